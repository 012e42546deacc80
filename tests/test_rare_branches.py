"""Guards and special cases that few problems reach."""

import numpy as np
import pytest
from scipy import integrate
from support import changed, prepare_setup

import dfp
from dfp.dynamics.plausibility import plausibility_cautions
from dfp.input.case.unused_keys import unused_keys

OMEGA, ZETA, DURATION = 2.0, 0.1, 10.0
DEVIATION = (1 / (4 * ZETA * OMEGA**3)) ** 0.5  # of the stationary response to white noise of intensity 1
FRAME = {"kind": "shear-frame", "storeys": 2, "mass": 1.0, "stiffness": 100.0, "damping": {"ratio": 0.05}}


def stationary(**changes):
    keys = {
        "duration": DURATION,
        "start": "stationary",
        "structure": {"kind": "oscillator", "omega": OMEGA, "zeta": ZETA},
        "excitation": {"kind": "white-noise", "intensity": 1.0},
        "failure": {"thresholds": [2.5]},
    }
    return dfp.Problem(**keys | changes)


def poisson(problem):
    return dfp.solve(problem, "poisson", workers=1).rows[0].probability


def test_a_stationary_response_meets_a_moving_barrier_at_rices_rate():
    profile = {"kind": "table", "times": [0.0, DURATION], "values": [1.0, 0.9]}
    slope = -0.25 / DURATION / (OMEGA * DEVIATION)  # of the barrier, in deviations of the velocity

    def rate(time):
        barrier = 2.5 * (1 - 0.1 * time / DURATION) / DEVIATION
        return OMEGA / np.pi * np.exp(-(barrier**2) / 2) * (1 - slope * np.sqrt(np.pi / 2))

    outside = 2 * integrate.quad(lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi), 2.5 / DEVIATION, np.inf)[0]
    expected = 1 - (1 - outside) * np.exp(-integrate.quad(rate, 0, DURATION)[0])
    assert poisson(stationary(failure={"thresholds": [2.5], "profile": profile})) == pytest.approx(expected, rel=0.01)


def test_crossings_of_a_weighted_limit_are_those_of_the_scaled_response():
    limits = [{"weights": [2.0], "limit": 5.0}, {"name": "out of reach", "limit": 20.0}]
    assert poisson(stationary(failure={"limits": limits})) == pytest.approx(poisson(stationary()), rel=1e-3)


def test_the_path_integral_refuses_a_velocity():
    with pytest.raises(dfp.NotApplicable, match="the displacement as its response"):
        dfp.solve(stationary(failure={"response": "velocity", "thresholds": [5.0]}), "path-integral")


def test_weighted_load_cases_must_share_their_methods():
    calm = stationary(name="calm", weight=1.0, methods={"poisson": {}})
    storm = stationary(name="storm", weight=1.0, methods={"vanmarcke": {}})
    with pytest.raises(dfp.InputError, match="methods: must be the same in all weighted load cases"):
        dfp.solve([calm, storm])


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("year", {"year": 100.0}),
        ("store_every", {"dt": 0.1, "store_every": 0.05}),
        (
            "structure.damping.modes",
            {
                "structure": FRAME | {"damping": {"dashpots": 1.0, "modes": [1, 2]}},
                "failure": {"at": 2, "thresholds": [1]},
            },
        ),
    ],
)
def test_a_key_that_has_no_effect_is_named(key, changes):
    assert list(unused_keys(stationary(**changes))) == [key]


def test_a_drift_ratio_above_one_is_unreliable():
    failure = {"response": "drift-ratio", "at": "any", "thresholds": [0.02]}
    problem = stationary(structure=FRAME | {"height": 3.0}, failure=failure)
    problem = changed(problem, excitation={"intensity": 1e4})
    cautions = plausibility_cautions(problem, prepare_setup(problem))
    assert any(caution.is_unreliable and "more than the storey's height" in caution.text for caution in cautions)
