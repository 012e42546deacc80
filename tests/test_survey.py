"""The quick version of `python benchmarks/survey`, and checks of its references against each other."""

import math
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

BENCHMARKS = Path(__file__).parent.parent / "benchmarks"
sys.path.insert(0, str(BENCHMARKS))

from survey import problems, trials, verdicts  # noqa: E402
from survey.reference import duffing, gaussian, stepping  # noqa: E402

# Duffing in the tail, a mean load, equations in Python, a stiff mode, frames, a massless node, and a force.
QUICK = (9, 10, 11, 12, 13, 14, 24, 49)
OSCILLATOR = {"kind": "oscillator", "omega": 1.0, "zeta": 0.1}
UNIT_NOISE = {"kind": "white-noise", "intensity": 0.4}
SOIL = {"kind": "clough-penzien", "omega": 2.0, "zeta": 0.6, "omega_f": 0.2, "zeta_f": 0.6, "intensity": 0.2}
PULSE = {"kind": "amin-ang", "rise_end": 3.0, "decay_start": 9.0, "decay": 0.3}


def case(load, thresholds, structure=OSCILLATOR, failure=(), **keys):
    failure = {"thresholds": thresholds, **dict(failure)}
    return {"duration": 15.0, "structure": structure, "excitation": load, "failure": failure, **keys}


def assert_agree(one, other):
    for first, second in zip(one.truth, other.truth, strict=True):
        for time in (9.0, 15.0):
            (left, left_error), (right, right_error) = first.at(time), second.at(time)
            assert abs(left - right) < 4 * math.hypot(left_error, right_error) < 0.3 * right


@pytest.mark.parametrize("number", QUICK)
@pytest.mark.slow
def test_a_drawn_problem_is_answered_rightly(number):
    problem = problems.prepare(number, cache=None, effort=0.5)
    done = [trials.run(problem, method) for method in ["auto"] + ["poisson"] * bool(problem.reference.rice)]
    assert verdicts.refusals(done) + verdicts.not_ok(done) + verdicts.misses(done) == []


@pytest.mark.slow
def test_the_references_do_not_import_dfp():
    code = "import sys; from survey import problems; sys.exit('dfp' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=BENCHMARKS, check=True)


def test_rice_has_its_closed_form_when_stationary():
    reference = gaussian.solve(case(UNIT_NOISE, [6.0], start="stationary"), [], seed=1, effort=0.02)
    expected = 2 * stats.norm.sf(6) + 15 / math.pi * math.exp(-18)
    assert reference.rice[0].final[0] == pytest.approx(expected, rel=1e-5)


def test_conditional_paths_agree_with_time_reversal_in_the_tail():
    settled = case(UNIT_NOISE, [3.0, 6.5], OSCILLATOR | {"cubic": 0.0}, start="stationary")
    assert_agree(gaussian.solve(settled, [], seed=1), duffing.solve(settled, [], seed=2))


def test_lyapunov_equations_agree_with_quadrature():
    load = SOIL | {"envelope": PULSE, "polynomial": [0.5, 1.0]}
    exact = gaussian.solve(case(load, [7.0]), [], seed=1)
    summed = gaussian.solve(case(load | {"cutoff": 200.0}, [7.0]), [], seed=2)
    assert_agree(exact, summed)
    assert summed.rice[0].final[0] == pytest.approx(exact.rice[0].final[0], rel=0.005)


def test_conditional_paths_agree_with_counting():
    frame = {"kind": "shear-frame", "storeys": 2, "mass": 1.0, "stiffness": 3.0, "damping": {"ratio": 0.1}}
    failure = {"response": "acceleration", "at": "any", "capacity": {"law": "lognormal", "mean": 1.0, "cov": 0.1}}
    shaken = case(SOIL | {"envelope": PULSE}, [2.2], frame, failure)
    assert_agree(gaussian.solve(shaken, [], seed=1), stepping.solve(shaken, [], seed=2))


def test_a_rough_response_has_its_limit_on_a_coarse_grid():
    rough = case(UNIT_NOISE, [5.0], failure={"response": "velocity"})
    assert_agree(gaussian.solve(rough, [], seed=1, refinement=0.25), gaussian.solve(rough, [], seed=2))


@pytest.mark.parametrize(
    ("method", "status", "probability", "missed"),
    [
        ("auto", "ok", 1.08e-6, False),
        ("auto", "ok", 1.10e-6, True),
        ("auto", "ok", math.nan, True),
        ("auto", "unreliable", 1e-3, False),
        ("poisson", "ok", 0.97e-6, True),
    ],
)
def test_what_counts_as_a_miss(method, status, probability, missed):
    result = trials.Comparison(1.0, status, probability, error=1e-8, truth=1e-6, truth_error=0.0)
    assert bool(verdicts.misses([trials.Trial(0, "oscillator", method, [result])])) == missed


def test_intervals_that_seldom_cover_early_are_a_miss():
    result = trials.Comparison(1.0, "ok", 0.1, 0.01, 0.1, 0.0, [True] * 85 + [False] * 15, [True] * 100)
    misses = verdicts.misses([trials.Trial(0, "oscillator", "auto", [result])])
    assert misses == ["auto: 85 of 100 intervals cover at early times"]


def test_a_reduction_that_moves_the_crossing_rate_is_doubted():
    # Five modes of sixteen keep this response's deviation, and raise its mean frequency by over 2 %.
    problem = problems.prepare(339, cache=None, effort=0.02)
    trial = trials.run(problem, "poisson")
    assert len(verdicts.not_ok([trial])) == 2
    assert "mean frequency" in trial.warnings[0]
