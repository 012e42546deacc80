"""Users' equations and elements read the time as `p.t`."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dfp
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.verification import verify_steps
from dfp.dynamics.traits import Traits
from dfp.errors import DfpError, InputError
from dfp.methods.importance.learned.schedule import schedule_for

pytestmark = pytest.mark.slow

PARAMETERS = {"omega": 2.0, "zeta": 0.05, "force": 1.0, "forcing": 1.5, "growth": 0.0, "stiffening": 0.0}


def rotor(x, v, z, p, a, dz):
    stiffness = p.omega**2 * (1 + p.stiffening * p.t)
    a[0] = -stiffness * x[0] - 2 * p.zeta * p.omega * v[0] + (p.force + p.growth * p.t) * np.sin(p.forcing * p.t)


def shaker(u, v, z, p, dz):
    return -np.sin(1.5 * p.t)


def plate(x, v, z, p, a, dz):
    a[0] = -p.t * x[0] - 0.1 * v[0]


def problem_of(intensity=0.0, duration=20.0, threshold=1.0, structure=None, keys=None, **parameters):
    return dfp.Problem(
        duration=duration,
        structure=structure or dfp.Equations(function=rotor, parameters=PARAMETERS | parameters),
        excitation=dfp.WhiteNoise(intensity=intensity),
        failure=dfp.Failure(thresholds=[threshold]),
        **(keys or {}),
    )


def exact(times, start=0.0, **parameters):
    p = PARAMETERS | parameters

    def rates(t, y):
        force = (p["force"] + p["growth"] * t) * np.sin(p["forcing"] * t)
        return y[1], force - p["omega"] ** 2 * (1 + p["stiffening"] * t) * y[0] - 2 * p["zeta"] * p["omega"] * y[1]

    return solve_ivp(rates, (start, times[-1]), [0.0, 0.0], "DOP853", times, rtol=1e-8, atol=1e-11).y[0]


def history_of(problem):
    system = System(verify_steps(prepare_setup(problem)))
    return system.setup.observation_times, system.histories(system.seeded("test", np.arange(1)))[:, 0, 0]


@pytest.mark.parametrize(
    "parameters",
    [{}, {"forcing": 90.0}, {"stiffening": 30.0}, {"zeta": 0.01, "forcing": 2.06}],
    ids=["plain", "faster than the step", "stiffer with time", "beside a resonance"],
)
def test_the_peak_is_that_of_scipy(parameters):
    _, history = history_of(problem_of(duration=60.0, **parameters))
    reference = exact(np.linspace(0, 60, 40_000), **parameters)
    assert np.abs(history).max() == pytest.approx(np.abs(reference).max(), rel=0.005)


def test_the_time_is_negative_in_a_lead_in():
    times, history = history_of(problem_of(keys={"start": "stationary"}))
    reference = exact(times, start=-200.0)
    assert np.abs(history - reference).max() < 0.01 * np.abs(reference).max()


def test_the_clock_does_not_drift_over_millions_of_steps():
    traits = Traits(problem_of())
    stepper = traits.mechanics.stepper(0.0054, traits.readout, HELD, False)
    coefficients = stepper.coefficients(np.empty(0))
    state = stepper.at_rest(coefficients, 32, -5.4)
    for _ in range(200):
        stepper.advance(state, coefficients, np.zeros((10_000, 1, 32)), 10_000)
    assert state[-2] == pytest.approx(10_794.6, abs=1e-11)


@pytest.mark.parametrize("kind", ["frame", "matrices"])
def test_an_element_reads_the_time(kind):
    elements = [dfp.OwnElement(between=(0, 1), function=shaker)]
    if kind == "frame":
        structure = dfp.ShearFrame(mass=[1.0], stiffness=[4.0], damping={"ratio": 0.05}, elements=elements)
    else:
        structure = dfp.Matrices(mass=[[1.0]], stiffness=[[4.0]], damping=[[0.2]], elements=elements)
    times, history = history_of(problem_of(structure=structure))
    reference = exact(times)
    assert np.abs(history - reference).max() < 0.02 * np.abs(reference).max()


def test_a_parameter_named_t_keeps_its_meaning_and_its_precision():
    problem = problem_of(0.1, structure=dfp.Equations(function=plate, parameters={"t": 4.0}))
    system = System(verify_steps(prepare_setup(problem)))
    assert system.dtype == np.float32
    assert np.abs(np.linalg.eigvals(system.linearised.a)) == pytest.approx(2.0)


def test_a_force_in_time_fails_a_structure_without_load():
    assert dfp.solve(problem_of(threshold=0.5), "monte-carlo", samples=64, workers=1).rows[0].probability == 1


def test_a_long_duration_is_not_cut_into_windows():
    assert not schedule_for(prepare_setup(problem_of(0.1, duration=3000.0))).has_windows


def test_three_hours_of_a_growing_unbalance():
    """An exact linear recurrence gives a median peak of 3.17."""
    parameters = {"omega": 1.885, "zeta": 0.01, "forcing": 1.885, "force": 0.0, "growth": 0.2 / 10800}
    result = dfp.solve(problem_of(0.01, 10800.0, 3.17, **parameters), "monte-carlo", samples=128, workers=1)
    assert result.rows[0].probability == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(128))


def test_keys_that_contradict_the_time_are_refused():
    for key, value in {"symmetric": True, "precision": "single"}.items():
        structure = dfp.Equations(function=rotor, parameters=PARAMETERS, **{key: value})
        with pytest.raises(InputError, match=rf"structure.{key}: the function reads p.t"):
            history_of(problem_of(0.1, structure=structure))


@pytest.mark.parametrize("method", ["ge-gdee", "moment"])
def test_methods_that_average_over_time_refuse(method):
    with pytest.raises(DfpError, match=r"does not read p\.t"):
        dfp.solve(problem_of(0.1), method, workers=1)


@pytest.mark.parametrize(
    ("method", "samples"), [("subset", 4000), ("steered-sampling", 4000), ("learned-sampling", 20_000)]
)
def test_restarted_and_steered_paths_keep_the_time(method, samples):
    """The force grows, so failures come late, and a clock that started again would lose them."""
    problem = problem_of(0.02, 20.0, 0.85, force=0.0, growth=0.05)
    counted = dfp.solve(problem, "monte-carlo", samples=50_000, workers=1).rows[0]
    estimate = dfp.solve(problem, method, samples=samples, workers=1).rows[0]
    error = np.hypot(counted.std_error, estimate.std_error)
    assert estimate.probability == pytest.approx(counted.probability, abs=4 * error)
