"""Learned sampling, the linear samplers with random variables, and how far those shift at failure."""

import math
import re

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import assert_agree, assert_same_result, changed, example, expects, oscillator, reference

import dfp
from dfp.dynamics.setup import FirShape
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.methods.importance.learned import network
from dfp.methods.importance.learned.exploration import causal_shape

LEARNED = dfp.LearnedSampling(samples=100_000, target_cov=0.07)


@pytest.mark.slow
def test_one_training_serves_the_duffing_oscillator_down_to_1e_12():
    result = dfp.solve(example("duffing-rare"), LEARNED)
    for row, truth in zip(result.rows, reference("duffing-rare"), strict=True):
        assert_agree(row, truth, 0.02)
        assert row.status == "ok"
    details = result.details()
    assert (np.abs(details.typical_response).max("typical_time") >= 0.97 * result.rows[-1].threshold).all()
    assert np.isfinite(details.typical_load.isel(typical_time=slice(20))).all()


def rice(omega, barrier, duration, intensity=0.4, zeta=0.1):
    """Both sides. At the barriers here, crossings hardly come in clumps."""
    return duration * omega / math.pi * np.exp(-0.5 * barrier**2 * 4 * zeta * omega**3 / intensity)


def hard_and_soft(x, v, z, p, a, dz):
    a[0] = -0.6 * v[0] - x[0] * (1 + x[0] * x[0])
    a[1] = -1.8 * v[1] - 9 * x[1] * (0.25 + 0.75 / (1 + 6 * x[1] * x[1]))


@expects("is coarse")
@pytest.mark.slow
def test_a_failure_mode_that_only_rare_motions_take_is_not_lost():
    """Each of the two oscillators has an exact stationary density, which bounds P through its crossing rate."""
    limits = [{"name": "hard", "at": 1, "limit": 1.68}, {"name": "soft", "at": 2, "limit": 0.66}]
    problem = dfp.Problem(
        duration=20.0,
        start="stationary",
        structure={"kind": "python", "function": hard_and_soft, "dofs": 2, "symmetric": True},
        excitation=dfp.WhiteNoise(intensity=0.3),
        failure={"limits": [limit | {"response": "displacement"} for limit in limits]},
    )

    def crossings(potential, damping, barrier):
        variance = 0.3 / (2 * damping)
        total = integrate.quad(lambda x: math.exp(-potential(x) / variance), -5, 5)[0]
        return 20 * 2 * math.sqrt(variance / (2 * math.pi)) * math.exp(-potential(barrier) / variance) / total

    hard = crossings(lambda x: x**2 / 2 + x**4 / 4, 0.6, 1.68)
    soft = crossings(lambda x: 9 * (x**2 / 8 + math.log1p(6 * x**2) / 16), 1.8, 0.66)
    assert 0.2 < hard / soft < 5
    assert_agree(dfp.solve(problem, LEARNED).rows[0], hard + soft, 0.05)


@pytest.mark.parametrize("load", [dfp.WhiteNoise(intensity=1.2), dfp.BandLimited(band=[0, 12], intensity=1.2)])
@pytest.mark.slow
def test_a_long_steady_duration_takes_no_more_training(load):
    problem = oscillator(dt=None, duration=600.0, start="stationary", excitation=load, structure={"zeta": 0.3})
    result = dfp.solve(changed(problem, failure={"thresholds": [5.2]}), LEARNED.model_copy(update={"target_cov": 0.1}))
    assert_agree(result.rows[0], float(rice(1.0, 5.2, 600.0, 1.2, 0.3)), 0.05)
    trained = re.search(r"took ([\d,]+) paths to train", " ".join(result.notes))[1]
    assert int(trained.replace(",", "")) < 6000  # of the 30,000 or more that are run
    curve = result.dataset.probability.values.ravel()
    assert curve[len(curve) // 2] / curve[-1] == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize(
    ("load", "threshold"),
    [
        (dfp.Jonswap(significant_height=4.0, peak_period=3.5), 4.0),
        (dfp.KanaiTajimi(omega=2.0, zeta=0.04, intensity=0.04), 2.6),
    ],
)
@pytest.mark.slow
def test_a_load_with_a_long_memory_fails_most_in_the_first_swings_from_rest(load, threshold):
    problem = oscillator(excitation=load, duration=12.0, dt=0.1, failure={"thresholds": [threshold]})
    learned, exact = dfp.solve(problem, [LEARNED, "domain-decomposition"]).rows
    assert exact.probability < 1e-4
    assert_agree(learned, exact)


def lognormal(cov, normals):
    """With a mean of 1."""
    variance = math.log1p(cov**2)
    return np.exp(math.sqrt(variance) * normals - variance / 2)


UNCERTAIN = oscillator(
    dt=None,
    start="stationary",
    duration=20.0,
    structure={"zeta": 0.3, "omega": {"law": "lognormal", "mean": 1.0, "cov": 0.08}},
    excitation=dfp.WhiteNoise(intensity=1.2),
    failure={"thresholds": [7.5]},
)


@pytest.mark.parametrize("method", [LEARNED, "importance-sampling", "domain-decomposition", "subset"])
@pytest.mark.slow
def test_a_random_frequency_far_in_the_tail_and_how_far_it_moves(method):
    normals = np.linspace(-9, 9, 2001)
    density = stats.norm.pdf(normals) * -special.expm1(-rice(lognormal(0.08, normals), 7.5, 20.0, 1.2, 0.3))
    options = {} if method is LEARNED else {"samples": 150_000 if method == "subset" else 4000}
    result = dfp.solve(UNCERTAIN, method, **options)
    assert_agree(result.rows[0], float(np.trapezoid(density, normals)), 0.08)
    details = result.details().squeeze()
    assert str(details.law.values) == "structure.omega"
    assert abs(details.law_shift - normals @ density / density.sum()) < 4 * details.law_shift_error + 0.03


def test_counting_gives_how_far_a_capacity_moves():
    capacity = {"law": "lognormal", "mean": 1.0, "cov": 0.2}
    problem = changed(UNCERTAIN, structure={"omega": 1.0}, failure={"thresholds": [4.5], "capacity": capacity})
    normals = np.linspace(-6, 6, 1001)
    density = stats.norm.pdf(normals) * -special.expm1(-rice(1.0, 4.5 * lognormal(0.2, normals), 20.0, 1.2, 0.3))
    details = dfp.solve(problem, "monte-carlo", samples=40_000).details().squeeze()
    assert abs(details.law_shift - normals @ density / density.sum()) < 4 * details.law_shift_error + 0.05


@expects("is coarse")
@pytest.mark.slow
def test_a_sweep_shares_one_training_and_any_number_of_workers_gives_the_same_bits(tmp_path):
    problem = example("duffing-rare", failure={"thresholds": [3.061862]})
    level = problem.excitation.intensity
    swept = changed(problem, sweep={"excitation.intensity": [0.9 * level, level, 1.1 * level, 1.2 * level]})
    one, two = (dfp.solve(swept, LEARNED, workers=workers) for workers in (1, 2))
    assert_same_result(one, two)
    assert_agree(one.rows[1], reference("duffing-rare")[0], 0.02)
    assert np.mean([row.samples for row in one.rows]) < 0.75 * dfp.solve(problem, LEARNED).rows[0].samples


@expects("did not reach", "was not met")
def test_a_training_that_runs_out_says_so():
    row = dfp.solve(example("duffing-rare", failure={"thresholds": [4.5]}), "learned-sampling", samples=6200).rows[0]
    assert (row.status, row.probability) == ("upper-bound", 0)
    assert row.upper > 0


@expects("weights dominate", "was not met")
@pytest.mark.slow
def test_a_control_whose_mean_shift_is_too_large_is_flagged(monkeypatch):
    def overdone(sizes, start, *arguments, original=network.fit):
        parameters = original(sizes, network.untrained(sizes, 0), *arguments)
        sizes.layers(parameters)[3][:] *= 4
        return parameters

    monkeypatch.setattr(network, "fit", overdone)
    problem = example("duffing-rare", failure={"thresholds": [3.061862]})
    assert dfp.solve(problem, "learned-sampling", samples=16_000).rows[0].status == "unreliable"


@pytest.mark.slow
def test_a_capsize_is_a_failure_and_no_fault_of_the_numbers():
    problem = oscillator(structure={"cubic": -0.06}, excitation={"intensity": 0.2}, failure={"thresholds": [3.5]})
    learned, counted = dfp.solve(problem, [LEARNED, dfp.MonteCarlo(samples=2_000_000)]).rows
    assert learned.status == "ok"
    assert_agree(learned, counted)


@pytest.mark.filterwarnings("ignore:.*(A few weights dominate|was not met)")
@pytest.mark.slow
def test_a_step_that_only_steered_paths_find_too_long_is_halved():
    result = dfp.solve(example("models/isolator", failure={"thresholds": [0.4]}), LEARNED)
    assert result.rows[0].status != "diverged"
    assert any("half the step" in text for text in result.notes)


def test_an_outside_solver_is_refused_by_name():
    with pytest.raises(dfp.NotApplicable, match="integrates itself"):
        dfp.solve(oscillator(structure=dfp.External(function=np.cumsum)), "learned-sampling")


def test_the_filter_that_makes_a_tabulated_load_serves_a_frame_that_has_softened():
    """One that was fitted to small motions alone lacked 2 % of the variance at 4 rad/s, and left P 28 % low."""
    knots, values = [0.5, 3, 10, 20, 35], [0.0, 1.3, 0.65, 0.6, 0.0]
    hysteresis = {"kind": "bouc-wen", "yield_force": [3.4, 2.04], "alpha": 0.16}
    frame = dfp.ShearFrame(mass=1.0, stiffness=[390.0, 234.0], damping={"ratio": 0.036}, hysteresis=hysteresis)
    load = dfp.Spectrum(frequencies=knots, values=values, frequency_unit="rad/s", intensity=2 * np.pi)
    failure = dfp.Failure(response="drift", at="any", thresholds=[0.05])
    problem = prepare_setup(dfp.Problem(duration=9.0, dt=0.02, structure=frame, excitation=load, failure=failure))
    interval, length, ahead, _ = causal_shape(problem)["shape"].tolist()
    system = System(problem.stepped(causal=FirShape(interval, int(length), int(ahead))))
    # Under unit vectors of noise, the loads' squares add up to their exact variances.
    loads = system.load_history(system.given(np.eye(system.dimension)))[:, 0]
    time, omega = np.arange(len(loads))[::-1] * system.step, np.linspace(0, 35, 20_000)
    for natural in (4.0, 6.0, 8.0, 12.0):
        ring = natural * np.sqrt(1 - 0.2**2)
        response = system.step * (np.exp(-0.2 * natural * time) * np.sin(ring * time) / ring) @ loads
        gains = np.abs(natural**2 - omega**2 + 0.4j * natural * omega) ** -2.0
        variance = 2 * np.trapezoid(np.interp(omega, knots, values) * gains, omega)
        assert response @ response == pytest.approx(variance, rel=0.006)
