"""What auto does with its samples at a small probability: budgets, fallbacks, and two estimates of one P."""

import numpy as np
import pytest
from support import assert_agree, example, expects, oscillator, reference

import dfp
from dfp.methods.combining import at_threshold, best_of
from dfp.methods.estimate import Estimate
from dfp.methods.importance.learned import network


def estimate(method, probabilities, cov, status="ok"):
    final = np.array(probabilities, float).reshape(-1, 1)
    result = Estimate.of(final, cov * final, 1000)
    result.set_method_used(method)
    result.flag(status != "ok", status, f"{method} is {status}")
    return result


def test_two_estimates_that_agree_are_averaged_by_their_relative_errors():
    both = best_of(estimate("one", 1.0e-6, 0.1), estimate("other", 1.2e-6, 0.2), 1.0)
    assert both.probability[0, -1] == pytest.approx(0.8 * 1.0e-6 + 0.2 * 1.2e-6)
    assert both.std_error[0, -1] == pytest.approx(np.hypot(0.8 * 0.1e-6, 0.2 * 0.24e-6))
    assert both.lower[0, -1] < both.probability[0, -1] < both.upper[0, -1]
    assert both.status == ["ok"]


@pytest.mark.parametrize(
    ("other", "status", "probability"),
    [
        (estimate("other", 3e-6, 0.1), "unreliable", 3e-6),
        (estimate("other", 3e-6, 0.1, "unreliable"), "unreliable", 1e-6),
        (estimate("other", 0.2e-6, 0.1, "unreliable"), "target-not-met", 1e-6),
        (estimate("other", 0.0, 0.0, "upper-bound"), "target-not-met", 1e-6),
    ],
)
def test_the_better_estimate_is_kept_and_doubted_if_the_other_contradicts_it(other, status, probability):
    kept = best_of(other, estimate("one", 1e-6, 0.07, "target-not-met"), 1.0)
    assert kept.status == [status]
    assert kept.probability[0, -1] == probability


def test_one_threshold_is_taken_out_of_several():
    middle = at_threshold(estimate("one", [1e-3, 1e-5, 1e-7], 0.1), 1)
    assert middle.probability.tolist() == [[1e-5]]
    assert middle.details["method_used"].values.tolist() == ["one"]


@expects("was not met", "too few", "weights dominate")
@pytest.mark.slow
def test_a_small_budget_gives_an_estimate_and_is_not_overspent():
    result = dfp.solve(example("buildings/frame-any-drift"), dfp.Auto(samples=20_000, target_cov=0.02))
    for row, truth in zip(result.rows, (1.95e-6, 2.12e-9), strict=True):
        assert row.samples <= 20_000
        assert row.status in ("target-not-met", "unreliable")
        assert truth / 5 < row.probability < 5 * truth


@pytest.mark.filterwarnings("ignore::dfp.DfpWarning")
@pytest.mark.slow
def test_a_very_long_case_with_few_samples_ends_in_a_status(monkeypatch):
    """Its paths are too long for subset simulation, and the pilot leaves too few for a training."""
    monkeypatch.setattr("dfp.methods.method.MOST_STEPS", 1000)
    problem = oscillator(duration=100.0, dt=0.05, structure={"cubic": 0.1}, failure={"thresholds": [6.0]})
    row = dfp.solve(problem, dfp.Auto(samples=6200)).rows[0]
    assert row.samples <= 6200
    assert 0 < row.upper < 0.01


@expects("is coarse")
@pytest.mark.slow
def test_subset_simulation_continues_where_no_control_can_be_fitted(monkeypatch):
    monkeypatch.setattr(network, "fit", lambda sizes, start, *_: start)
    monkeypatch.setattr("dfp.methods.candidates._steered_sampling", lambda request: None)
    problem = example("duffing-rare", failure={"thresholds": [3.061862]})
    result = dfp.solve(problem, dfp.Auto(samples=3_000_000, target_cov=0.04))
    assert result.rows[0].status == "ok"
    assert_agree(result.rows[0], reference("duffing-rare")[0], 0.02)
    assert any("Used subset" in note and "too poor" in note for note in result.notes)
