import math

import numpy as np
import pytest
from scipy import stats
from support import (
    assert_agree,
    changed,
    example,
    expects,
    oscillator,
    reference,
    respond,
    system,
)

import dfp
from dfp.dynamics.gaussian_response import GaussianResponse
from dfp.methods.markov import chains
from dfp.methods.markov.intermediate import next_thresholds
from dfp.methods.markov.simulator import PlainPaths
from dfp.methods.steered import guide

LINEAR = ["importance-sampling", "domain-decomposition"]
WEAK_STOREYS = dfp.Problem(
    duration=8.0,
    structure=dfp.ShearFrame(mass=1e5, stiffness=[1.04e8, 2e8, 6.85e7, 2e8], damping={"ratio": 0.04}),
    excitation=dfp.KanaiTajimi(omega=15, zeta=0.6, intensity=0.02, envelope=dfp.GammaEnvelope(power=1, decay=0.4)),
    failure=dfp.Failure(response="drift", at="any", thresholds=[0.015]),
)


def unit_cov(row):
    return row.std_error / row.probability * math.sqrt(row.samples)


@pytest.mark.parametrize("method", [*LINEAR, dfp.DomainDecomposition(radius="normal")])
@pytest.mark.slow
def test_linear_reference_answers(method):
    rows = dfp.solve(example("linear-oscillator"), method, samples=4000).rows
    for row, truth in zip(rows, reference("linear-oscillator"), strict=True):
        assert_agree(row, truth, 0.01)
    assert unit_cov(rows[0]) < 1.3
    assert unit_cov(rows[2]) < 0.85


@pytest.mark.slow
def test_all_unbiased_methods_agree_on_two_weak_storeys():
    methods = {name: {} for name in LINEAR} | {"subset": {"samples": 20_000}, "monte-carlo": {"samples": 40_000}}
    rows = dfp.solve(WEAK_STOREYS, methods).rows
    for row in rows[1:]:
        assert_agree(row, rows[0])
    alone = [dfp.solve(changed(WEAK_STOREYS, failure={"at": at}), LINEAR[1]).rows[0].probability for at in (1, 3)]
    assert 0.3 < alone[0] / alone[1] < 3


VARIATIONS = {
    "band, stationary": {"excitation": dfp.BandLimited(band=[0.5, 2], intensity=0.4), "start": "stationary"},
    "moving filter": {"excitation": dfp.KanaiTajimi(omega=4, zeta=0.5, intensity=0.3, omega_end=1, omega_end_time=8)},
    "mean, one side": {"excitation": {"polynomial": [-0.3, 1]}, "failure": {"side": "lower"}},
    "uneven, velocity": {"failure": {"lower_ratio": 1.3, "response": "velocity"}},
    "moving barrier": {"failure": {"profile": dfp.TableEnvelope(times=[0, 10], values=[0.6, 1.3])}},
}


@pytest.mark.parametrize("name", VARIATIONS)
@expects("is coarse")
def test_linear_methods_give_the_whole_curve(name):
    methods = {name: {} for name in LINEAR} | {"monte-carlo": {"samples": 40_000}}
    data = dfp.solve(oscillator(**VARIATIONS[name]), methods).dataset.isel(case=0, threshold=0, time=[120, -1])
    difference = np.abs(data.probability[:2] - data.probability[2])
    assert (difference < 4 * np.hypot(data.std_error[:2], data.std_error[2])).all()
    assert (data.std_error < 0.2 * data.probability).all()


@pytest.mark.parametrize("start", ["rest", "stationary"])
@pytest.mark.parametrize("envelope", [None, dfp.TableEnvelope(times=[0, 1, 2], values=[0.5, 1, 0.2])])
@pytest.mark.parametrize(
    "load",
    [
        dfp.WhiteNoise(intensity=1),
        dfp.CloughPenzien(omega=5, zeta=0.6, omega_f=1, zeta_f=0.6, intensity=1),
        dfp.KanaiTajimi(omega=5, zeta=0.6, intensity=1, omega_end=3, omega_end_time=1),
        dfp.BandLimited(band=[1, 6], intensity=1),
    ],
    ids=["white", "filter", "moving", "band"],
)
def test_variances_and_gradients_match_the_responses_to_every_normal_number(load, envelope, start):
    structure = dfp.Matrices(mass=[1, 2], stiffness=[[30, -9], [-9, 9]], damping=[[3, -1], [-1, 2]], forces=np.eye(2))
    failure = {"at": "any", "response": "velocity" if load.is_white else "acceleration"}
    load = load.model_copy(update={"envelope": envelope, "correlation": ((1, 0.4), (0.4, 1))})
    compiled = system(
        oscillator(structure=structure, excitation=load, start=start, duration=2.0, substeps=2, failure=failure)
    )
    plain, response = respond(compiled, np.eye(compiled.dimension)), GaussianResponse(compiled)
    # A lead-in leaves a trace of the start.
    tolerance = 1e-3 if compiled.is_stationary and compiled.lead else 1e-6
    np.testing.assert_allclose(response.deviation(), np.linalg.norm(plain, axis=2), rtol=tolerance, atol=1e-9)
    observations, channels = np.array([0, 1, 17, 40]), np.array([0, 1, 1, 0])
    np.testing.assert_allclose(response.gradient(observations, channels).T, plain[observations, channels], atol=1e-9)


def test_the_design_point_just_reaches_the_barrier():
    details = dfp.solve(example("linear-oscillator"), "importance-sampling", samples=64).details()
    np.testing.assert_allclose(np.abs(details.design_response).max("time"), details.threshold, rtol=1e-9)
    energy = (details.design_load**2).sum("load_time") * 0.01 / (2 * math.pi * 1e-4)
    np.testing.assert_allclose(np.sqrt(energy), details.reliability_index, rtol=1e-9)


@pytest.mark.parametrize(("name", "omega"), [("weak", 1.310625), ("strong", 2.163694), ("rare", 1.863287)])
@expects("unsafe side")
def test_equivalent_linear_reference_answers(name, omega):
    result = dfp.solve(example(f"duffing-{name}"), "equivalent-linear")
    assert result.details().omega[0] == pytest.approx(omega, rel=1e-6)
    assert_agree(result.rows[0], reference(f"duffing-{name}", "equivalent-linear")[0], 0.01)
    assert result.rows[0].approximate
    assert any("unsafe side" in text for text in result.warnings)


@expects("So low a barrier", "unsafe side")
def test_a_barrier_crossed_in_most_cycles_has_no_equivalent_oscillator():
    problem = example("duffing-strong", failure={"thresholds": [0.3]})
    approximate, counted = dfp.solve(problem, ["equivalent-linear", "monte-carlo"]).rows
    assert approximate.status == "unreliable"
    assert_agree(approximate, counted, 0.05)


@expects("unsafe side")
@pytest.mark.slow
def test_a_simulated_crossing_rate_matches_the_closed_form():
    negligible = dfp.Damper(coefficient=1e-9, exponent=1)
    problem = example("duffing-strong", structure={"damper": negligible})
    result = dfp.solve(problem, "equivalent-linear", samples=30_000)
    assert_agree(result.rows[0], reference("duffing-strong", "equivalent-linear")[0], 0.03)


@pytest.mark.parametrize("dt", [0.05, 0.0125])
@pytest.mark.slow
def test_steered_sampling_down_to_1e_12(dt):
    problem = example("duffing-rare", dt=dt)
    result = dfp.solve(problem, "steered-sampling")
    truths = reference("duffing-rare") if dt == 0.05 else dfp.solve(problem, "path-integral").rows
    for row, truth in zip(result.rows, truths, strict=True):
        assert_agree(row, truth, 0.03)
        assert unit_cov(row) < 5
    assert (result.details().effective_samples > 400).all()


@pytest.mark.parametrize("broken", [False, True])
@expects("diverged or crashed")
def test_steering_stays_unbiased_where_paths_escape_or_the_guide_breaks_down(broken, monkeypatch):
    if broken:
        monkeypatch.setattr(guide, "solve_backward", lambda _, lattice, __: [(0, *[lattice.zeros() * np.nan] * 2)])
    problem = oscillator(structure={"cubic": -0.08}, failure={"thresholds": [2.2], "side": "upper"})
    assert_agree(*dfp.solve(problem, {"steered-sampling": {}, "monte-carlo": {"samples": 100_000}}).rows)


@pytest.mark.slow
def test_steering_and_subset_agree_on_the_hysteretic_frame():
    problem = example("frame-white-noise", failure={"thresholds": [0.3]})
    steered, subset = dfp.solve(problem, {"steered-sampling": {"samples": 20_000}, "subset": {}}).rows
    assert_agree(steered, subset)


@pytest.mark.parametrize(
    "changes",
    [
        {"excitation": dfp.KanaiTajimi(omega=4, zeta=0.5, intensity=0.3)},
        {"start": "stationary", "failure": {"side": "upper", "thresholds": [3.0]}},
        {"structure": {"zeta": dfp.Distribution(law="uniform", low=0.05, high=0.15)}},
    ],
)
@pytest.mark.slow
def test_steering_is_unbiased_whatever_the_guide(changes):
    problem = changed(oscillator(structure={"cubic": 0.1}, failure={"thresholds": [2.8]}), **changes)
    assert_agree(*dfp.solve(problem, {"steered-sampling": {}, "monte-carlo": {"samples": 1_000_000}}).rows)


@expects("weights dominate")
def test_dominant_weights_are_flagged():
    result = dfp.solve(example("duffing-rare", failure={"thresholds": [3.8]}), "steered-sampling", samples=20)
    assert result.rows[0].status == "unreliable"
    assert any("weights dominate" in text for text in result.warnings)


@expects("was not met")
@pytest.mark.slow
def test_auto_goes_on_to_the_next_method_when_the_guide_is_no_help(monkeypatch):
    def flat_guide(*arguments, original=guide.exact_guide):
        record = original(*arguments)
        return record | {"log_slope": 0 * record["log_slope"]}

    monkeypatch.setattr(guide, "exact_guide", flat_guide)
    result = dfp.solve(example("duffing-rare", failure={"thresholds": [3.061862]}), "auto")
    assert "gave no reliable result" in " ".join(result.notes)
    assert_agree(result.rows[0], reference("duffing-rare")[0], 0.03)


@pytest.mark.slow
def test_subset_reference_answers():
    rows = dfp.solve(example("duffing-rare", failure={"thresholds": [3.061862]}), "subset", samples=400_000).rows
    assert_agree(rows[0], reference("duffing-rare")[0])
    assert 0.8 * 400_000 < rows[0].samples <= 400_000


def test_a_state_is_rebuilt_from_its_terms():
    model = PlainPaths(system(oscillator()).setup)
    seeds = chains.independent_paths(model, "test", 0, 40)
    level = chains.Level(chains.StateTerms.of_paths(np.arange(40)), np.array([1.2]), 0.5, 5, 1000)
    proposals = chains.markov_chains(model, "test", level, 0, 40)
    assert 0.1 < proposals["accepted"].mean() < 0.9
    simulator = model.simulator()
    normals = chains.rebuild_normals(simulator, "test", chains.terms_of(level, proposals["accepted"], np.arange(240)))
    peaks = np.abs(respond(simulator.system, normals[:, :240])).max(axis=(0, 1))
    np.testing.assert_allclose(peaks, chains.states_of(seeds, proposals)["peaks"][:, 0], rtol=1e-5)


def thresholds_for(peaks, level_probability, limit=9.0):
    peaks = np.reshape(peaks, (len(peaks), -1))
    return next_thresholds(peaks, np.full(peaks.shape[1], -np.inf), np.ones(peaks.shape[1]), limit, level_probability)


def test_tied_samples_go_on_together():
    assert thresholds_for([1.0] * 5 + [2.0] * 5, 0.1) == 1.0
    assert thresholds_for([1.0] * 9 + [2.0], 0.5) == 1.0


def test_a_component_with_small_demands_keeps_its_share_of_the_samples():
    peaks = np.random.default_rng(1).random((1000, 2)) * [1.0, 0.01]
    exceeds = peaks > thresholds_for(peaks, 0.1)
    assert exceeds.any(axis=1).sum() in (99, 100)
    assert abs(exceeds[:, 0].sum() - exceeds[:, 1].sum()) <= 1
    assert 0.915 < thresholds_for(peaks, 0.1, limit=0.92)[0] < 0.92


@pytest.mark.parametrize("samples", [1, 2, 7, 60, 2001])
@expects("chains were too few", "was not reached")
def test_subset_with_tiny_samples_ends_in_a_status(samples):
    result = dfp.solve(oscillator(failure={"thresholds": [0.01, 3.0, 40.0]}), "subset", samples=samples)
    certain, _, unreached = result.rows
    assert certain.probability == 1
    assert unreached.status == "upper-bound"
    assert 0 < unreached.upper <= 1
    assert unreached.samples <= samples
    assert np.isfinite(result.dataset.std_error).all()


@expects("was not reached")
def test_subset_on_a_response_that_saturates():
    def clipped(load, dt):
        return np.append(0.0, np.clip(np.cumsum(load) * dt, -1, 1))

    problem = oscillator(structure=dfp.External(function=clipped), duration=1.0)
    row = dfp.solve(problem, "subset", samples=1500).rows[0]
    assert (row.status, row.probability) == ("upper-bound", 0)


@pytest.mark.parametrize(
    ("method", "samples"),
    [("monte-carlo", 4000), *((name, 256) for name in LINEAR), ("subset", 8000), ("steered-sampling", 512)],
)
@expects("chains were too few")
@pytest.mark.many_seeds
def test_intervals_cover_the_truth(method, samples):
    """The quick version of `python benchmarks/verification accuracy coverage`."""
    problem = oscillator(duration=5.0, failure={"thresholds": [2.4 if method == "monte-carlo" else 3.6]})
    truth = dfp.solve(problem, "domain-decomposition", samples=100_000).rows[0].probability
    rows = dfp.solve(changed(problem, sweep={"seed": list(range(1, 61))}), method, samples=samples).rows
    covered = sum(row.lower <= truth <= row.upper for row in rows)
    assert covered >= stats.binom.ppf(0.001, 60, 0.93)
    assert np.median([row.upper / row.lower for row in rows]) < 6


@pytest.mark.parametrize(
    ("problem", "picks"),
    [
        (oscillator(failure={"thresholds": [1.0, 6.0]}), ["monte-carlo", "domain-decomposition"]),
        (example("duffing-weak"), ["steered-sampling"]),
        (oscillator(structure={"cubic": 0.1}, failure={"response": "velocity", "thresholds": [4.0]}), ["subset"]),
    ],
)
@expects("is coarse")
def test_auto_says_what_it_picked(problem, picks):
    result = dfp.solve(changed(problem, methods={}))
    assert [note.split()[2] for note in result.notes if note.startswith("auto: Used")] == picks
    assert all(row.std_error <= 0.05 * row.probability and row.status == "ok" for row in result.rows)


@pytest.mark.slow
def test_steering_does_not_overshoot_where_the_load_soon_passes_to_higher_floors():
    problem = dfp.Problem(
        duration=3.5,
        structure=dfp.ShearFrame(storeys=6, mass=1.0, stiffness=1e4, damping=dfp.Damping(ratio=0.1)),
        excitation=dfp.KanaiTajimi(omega=50, zeta=0.45, intensity=0.007),
        failure=dfp.Failure(response="drift", at=1, thresholds=[0.002]),
    )
    steered, exact = dfp.solve(problem, ["steered-sampling", "domain-decomposition"]).rows
    assert exact.probability < 1e-3
    assert_agree(steered, exact)
