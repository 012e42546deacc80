"""A filtered load makes up for being averaged, so that a nonlinear structure takes fewer steps and errs less."""

import numpy as np
import pytest
from support import example, system

import dfp
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.trial import run_trial
from dfp.dynamics.timestep.verification import _with_fewest_steps

GROUND = dfp.KanaiTajimi(omega=15.6, zeta=0.6, intensity=0.1)
DAMPING = 0.1


def deviation_error(structure, omega, **failure):
    """Of a structure that stays elastic, at the longest step that may be chosen, against quadrature."""
    failure = dfp.Failure(thresholds=[1.0], **failure)
    problem = dfp.Problem(duration=64 / omega, dt=0.08 / omega, structure=structure, excitation=GROUND, failure=failure)
    setup = prepare_setup(problem)
    assert setup.stepping.substeps == 1
    simulator = System(setup)
    # Under unit vectors of noise, the responses' squares add up to their exact variance.
    responses = simulator.histories(simulator.given(np.eye(simulator.dimension)))[-1, 0]
    frequencies = np.linspace(0, 600, 200_000)
    gains = np.abs(omega**2 - frequencies**2 + 2j * DAMPING * omega * frequencies) ** -2.0
    return np.linalg.norm(responses) / np.sqrt(2 * np.trapezoid(GROUND.psd(frequencies) * gains, frequencies)) - 1


@pytest.mark.parametrize("omega", [4.0, 16.0, 60.0])
def test_an_oscillator_keeps_its_variance(omega):
    """Without sharpening it lost 8e-4."""
    assert abs(deviation_error(dfp.Oscillator(omega=omega, zeta=DAMPING, cubic=1e-9), omega)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("omega", [4.0, 16.0, 60.0])
def test_an_elastic_frame_is_within_three_per_cent_of_p_at_1e_minus_10(omega):
    hysteresis = {"kind": "bilinear", "yield_force": 1e6, "alpha": 0.1}
    frame = dfp.ShearFrame(mass=1.0, stiffness=[omega**2], damping={"ratio": DAMPING}, hysteresis=hysteresis)
    assert abs(deviation_error(frame, omega, response="drift", at=1)) < 0.03 / 40


@pytest.mark.slow
def test_a_building_with_dampers_takes_two_substeps():
    assert system(example("buildings/damped-building")).substeps == 2


@pytest.mark.slow
def test_a_halving_that_went_too_far_is_taken_back_in_part():
    setup = prepare_setup(example("buildings/damped-building")).stepped(sharpening=0, substeps=4)
    assert run_trial(setup.stepped(substeps=2), 2.5).excess > 1
    coarser, trial = _with_fewest_steps(setup, run_trial(setup, 2.5), 2.5)
    assert coarser.stepping.substeps == 3
    assert trial.excess <= 1
