import numpy as np
import pytest
from scipy import special, stats
from support import (
    assert_agree,
    example,
    expects,
    histories,
    oscillator,
    reference,
)

import dfp
from dfp.methods.counting import monte_carlo
from dfp.methods.registry import METHODS

CASES = {
    "frame-white-noise": 30_000,
    "frame-kanai-tajimi": 30_000,
    "linear-oscillator": 60_000,
    "duffing-strong": 500_000,
    "step-noise": 40_000,
    "pulse-noise": 40_000,
    "quadratic-load": 6000,
}


@pytest.mark.parametrize("name", CASES)
@expects("No path reached")
@pytest.mark.slow
def test_reference_answers(name):
    for row, truth in zip(
        dfp.solve(example(name), "monte-carlo", samples=CASES[name]).rows, reference(name), strict=False
    ):
        if truth.probability > 1e-3:
            assert_agree(row, truth, 0.03)


def test_a_chosen_dt_meets_the_reference():
    rows = dfp.solve(example("step-noise", dt=None), "monte-carlo", samples=20_000).rows
    assert_agree(rows[1], reference("step-noise")[1], 0.03)


@pytest.mark.parametrize("p", [1e-4, 0.02, 0.5, 0.999])
def test_intervals_cover_at_least_as_often_as_they_say(p):
    counts = np.arange(201)
    estimate = monte_carlo.binomial_estimate(counts[None], 200)
    covered = (estimate.lower[0] <= p) & (p <= estimate.upper[0])
    assert stats.binom.pmf(counts, 200, p) @ covered >= 0.95
    assert estimate.std_error.min() > 0


@expects("No path reached")
def test_no_failures_give_an_upper_bound():
    result = dfp.solve(oscillator(failure={"thresholds": [9.0]}), "monte-carlo", samples=1000)
    assert (result.rows[0].status, result.rows[0].probability) == ("upper-bound", 0)
    assert result.rows[0].upper == pytest.approx(1 - 0.025 ** (1 / 1000))
    assert "< 3.68e-03" in repr(result)


@expects("No path reached")
def test_deviations_and_peaks_are_those_of_the_paths():
    problem = example("frame-white-noise", duration=5.0, failure={"at": [1, 10], "response": "drift"})
    paths = histories(problem, 333, "ensemble").astype(float)
    details = dfp.solve(problem, "monte-carlo", samples=333).details()
    np.testing.assert_allclose(details.response_std[100:], paths.std(axis=2, ddof=1)[100:], rtol=1e-4)
    peaks = np.abs(paths).max(axis=(0, 1))
    np.testing.assert_allclose(
        details.peak_exceedance, np.mean(peaks >= details.peak.values[:, None], axis=1), atol=1e-12
    )


def test_a_stationary_start_may_begin_outside():
    problem = oscillator(start="stationary", failure={"thresholds": [1.0], "side": "lower"})
    start = dfp.solve(problem, "monte-carlo", samples=20_000).details().isel(time=0, threshold=0)
    assert abs(start.probability - special.ndtr(-1)) < 4 * start.std_error


@pytest.mark.parametrize("method", [name for name in METHODS if name != "multi-fidelity"])
@expects("outside the barrier")
def test_certain_outcomes(method):
    outside = dfp.solve(oscillator(failure={"thresholds": [0.0]}), method)
    assert (outside.dataset.probability == 1).all()
    silent = dfp.solve(oscillator(excitation={"intensity": 0.0}), method)
    assert (silent.dataset.probability == 0).all()
    assert silent.rows[0].status == "ok"


@pytest.mark.parametrize("method", ["monte-carlo", "subset"])
@expects("diverged or crashed")
def test_diverged_paths_fail_and_are_reported(method):
    problem = oscillator(structure={"cubic": -0.1}, failure={"thresholds": [1e30]}, duration=20.0)
    result = dfp.solve(problem, method, samples=4000)
    assert result.rows[0].status == "diverged"
    assert result.rows[0].probability > 0.05
    assert any("counted as failures" in text for text in result.warnings)


@pytest.mark.parametrize(
    "method", ["monte-carlo", "importance-sampling", "domain-decomposition", "subset", "steered-sampling", "auto"]
)
@expects("was not met")
def test_target_cov_stops_early_or_says_that_it_failed(method):
    problem = oscillator(failure={"thresholds": [3.0]})
    met = dfp.solve(problem, {method: {"target_cov": 0.08, "samples": 10**7}}).rows[0]
    assert met.status == "ok"
    assert met.std_error / met.probability <= 0.08
    assert met.samples < 100_000
    missed = dfp.solve(problem, {method: {"target_cov": 0.001, "samples": 5000}}).rows[0]
    assert missed.status == "target-not-met"
    assert missed.samples <= 5000
