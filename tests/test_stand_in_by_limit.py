"""A low-fidelity model that misjudges one limit, place or side never gives a wrong P that is marked ok."""

import math

import numpy as np
import pytest
from support import ROOT, expects

import dfp

DT, STEPS = 0.25, 80
SOLVER = """\
import numpy as np

def mode(load, dt, omega):
    pole = omega * complex(-0.1, 0.99**0.5)
    pulse = (np.diff(np.exp(pole * dt * np.arange(len(load) + 1))) / pole).imag / pole.imag
    lags = np.arange(len(load) + 1)[:, None] - np.arange(len(load)) - 1
    return omega**1.5 * np.where(lags >= 0, pulse[lags], 0.0) @ load

def solve(load, dt, slam=0.0, sign=1.0):
    slow, fast = mode(load, dt, 1.0), mode(load, dt, 3.0)
    return sign * np.stack([slow + slam * np.maximum(fast, 0.0) ** 6, fast], axis=1)
"""


def two_modes(failure, second=1.0, **parameters):
    """Both deviations are about 1. The low-fidelity model is 2 % too stiff, with `second` times the second's load."""
    stand_in = dfp.Matrices(
        mass=[1.0, 1.0], stiffness=[[1.02, 0.0], [0.0, 9.18]], damping={"ratio": 0.1}, forces=[[1.0, second * 3**1.5]]
    )
    solver = dfp.External(
        function={"source": SOLVER, "name": "solve"}, outputs=2, parameters=parameters, stand_in=stand_in
    )
    load = dfp.WhiteNoise(intensity=0.4)
    return dfp.Problem(duration=DT * STEPS, dt=DT, structure=solver, excitation=load, failure=failure)


def counted(limits, **parameters):
    """P and its standard error by a plain count."""
    namespace = {}
    exec(SOLVER, namespace)
    random, batches, size = np.random.default_rng(1), 10, 40_000
    failures = 0
    for _ in range(batches):
        responses = namespace["solve"](random.normal(0, math.sqrt(0.4 / DT), (STEPS, size)), DT, **parameters)
        failures += np.any(np.abs(responses).max(axis=0) >= np.array(limits)[:, None], axis=0).sum()
    return failures / (batches * size), math.sqrt(failures) / (batches * size)


def assert_right(row, count):
    probability, error = count
    assert row.status == "ok"
    assert abs(row.probability - probability) < 4 * math.hypot(row.std_error, error)
    assert row.std_error < 0.22 * probability


def limits(slow, fast):
    return dfp.Failure(limits=[{"name": "slow", "at": 1, "limit": slow}, {"name": "fast", "at": 2, "limit": fast}])


METHOD = dfp.MultiFidelity(samples=500, stand_in_samples=6000)


@pytest.mark.slow
@expects("Do not trust")
@pytest.mark.parametrize("seed", range(1, 9))
def test_ringing_that_the_stand_in_lacks_is_named(seed):
    result = dfp.solve(dfp.load(ROOT / "tests/data/faults/stand-in-ringing.toml"), seed=seed, workers=1)
    assert result.rows[0].status == "unreliable"
    assert any("limit 'ringing'" in warning and "'surge'" not in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_good_stand_in_needs_no_second_pilot(sign):
    result = dfp.solve(two_modes(limits(4.0, 4.3), sign=sign), METHOD, workers=1)
    assert_right(result.rows[0], counted([4.0, 4.3]))
    assert not any("misjudges" in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("second", [0.5, 2.0])
def test_a_misjudged_place_is_rescaled(second):
    result = dfp.solve(two_modes(dfp.Failure(at="any", thresholds=[4.2]), second), METHOD, workers=1)
    assert_right(result.rows[0], counted([4.2, 4.2]))
    assert result.rows[0].samples <= METHOD.samples
    assert any("misjudges" in note and "the displacement at 2" in note for note in result.notes)


@pytest.mark.slow
@expects("Do not trust")
def test_a_limit_that_the_stand_in_does_not_feel_is_named():
    result = dfp.solve(two_modes(limits(4.5, 4.2), second=0.0), METHOD, workers=1)
    assert result.rows[0].status == "unreliable"
    assert result.rows[0].upper > counted([4.5, 4.2])[0]
    assert any("limit 'fast'" in warning for warning in result.warnings)


@pytest.mark.slow
def test_such_a_limit_does_no_harm_if_it_is_far_from_failing():
    result = dfp.solve(two_modes(limits(4.0, 20.0), second=0.0), METHOD, workers=1)
    assert_right(result.rows[0], counted([4.0, 20.0]))


@pytest.mark.slow
@expects("Do not trust")
def test_a_side_that_the_stand_in_underrates_is_named():
    result = dfp.solve(two_modes(dfp.Failure(at=1, thresholds=[4.5]), slam=2e-3), METHOD, workers=1)
    assert result.rows[0].status == "unreliable"
    assert any("upper side" in warning and "lower side" not in warning for warning in result.warnings)
