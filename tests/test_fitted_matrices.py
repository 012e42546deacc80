"""Elements on structures of matrices, against frames, closed forms and a plain integrator."""

import runpy

import numpy as np
import pytest
import slow_models
from scipy import linalg
from support import EXAMPLES, changed, example, histories, system

import dfp
from dfp.dynamics.readout import (
    ABSOLUTE_ACCELERATION,
    DISPLACEMENT,
    ENERGY,
    ENERGY_OVER_YIELD,
    FORCE,
    VELOCITY,
    Readout,
)
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup

MASS, STIFFNESS = [3.0, 2.0, 1.5], [900.0, 700.0, 400.0]
M, C, K, _ = slow_models.frame_matrices(MASS, STIFFNESS, 0.05)
RAYLEIGH = {"ratio": 0.05, "modes": [1, 2]}
QUAKE = dfp.KanaiTajimi(omega=15.6, zeta=0.6, intensity=0.1)
LOGNORMAL = {"law": "lognormal", "mean": 5.0, "cov": 0.3}
DEVICES = [
    {"kind": "bilinear", "between": [0, 1], "stiffness": 600.0, "yield_force": 5.0, "alpha": 0.05},
    {"kind": "viscous", "between": [1, 2], "coefficient": 8.0, "exponent": 0.5, "stiffness": 2000.0},
    {"kind": "friction", "between": [2, 3], "yield_force": 1.0, "stiffness": 1500.0},
    {"kind": "gap", "between": [0, 3], "gap": 0.05, "stiffness": 300.0},
]
LINEAR = [
    {"kind": "spring", "between": [0, 2], "stiffness": 300.0},
    {"kind": "dashpot", "between": [1, 3], "coefficient": LOGNORMAL},
]


def shaken(structure, **changes):
    failure = {"at": 1, "thresholds": [0.1]}
    problem = dfp.Problem(duration=4.0, dt=0.01, substeps=16, structure=structure, excitation=QUAKE, failure=failure)
    return changed(problem, **changes)


def read(problem, orders, paths=32):
    """Each of `orders` for each element: its deformation, rate and so on. As (time, order and element, path)."""
    setup = prepare_setup(problem).stepped(double=True, sharpening=0)  # each scheme would sharpen the load differently
    members = [index for index, member in enumerate(setup.structure.members) if not member.is_storey]
    rows = setup.structure.rows([setup.structure.members[index].entries for index in members] * len(orders))
    simulated = System(setup, Readout(rows, np.repeat(orders, len(members)), np.tile(members, len(orders))))
    return simulated.histories(simulated.seeded("test", np.arange(paths)))


def error(computed, expected):
    """The largest in any channel, as a share of that channel's peak."""
    return np.max(np.abs(computed - expected).max(axis=(0, 2)) / np.maximum(np.abs(expected).max(axis=(0, 2)), 1e-300))


@pytest.mark.parametrize("damping", [RAYLEIGH, C + np.diag([4.0, 0, 0])])
@pytest.mark.parametrize(("elements", "tolerance"), [(DEVICES, 2e-3), (LINEAR, 1e-8)])
@pytest.mark.slow
def test_matrices_with_elements_move_as_the_same_frame_does(elements, tolerance, damping):
    dashpots = [0.0 if damping is RAYLEIGH else 4.0, 0, 0]
    frame = dfp.ShearFrame(mass=MASS, stiffness=STIFFNESS, damping=RAYLEIGH | {"dashpots": dashpots}, elements=elements)
    matrices = dfp.Matrices(mass=M, stiffness=K, damping=damping, elements=elements)
    assert matrices.is_linear == (elements is LINEAR)
    orders = [DISPLACEMENT, VELOCITY, ABSOLUTE_ACCELERATION, FORCE, ENERGY, ENERGY_OVER_YIELD]
    assert error(read(shaken(matrices), orders), read(shaken(frame), orders)) < tolerance


@pytest.mark.slow
def test_an_isolator_supplies_the_stiffness_that_the_matrices_lack():
    free = K - np.diag([STIFFNESS[0], 0, 0])
    isolator = [{"kind": "bouc-wen", "between": [0, 1], "stiffness": 400.0, "yield_force": 3.0, "alpha": 0.1}]
    damping = {"ratio": 0.05, "modes": [1, 2]}
    frame = dfp.ShearFrame(mass=MASS, stiffness=[0, *STIFFNESS[1:]], damping=damping, elements=isolator)
    matrices = dfp.Matrices(mass=M, stiffness=free, damping=damping, elements=isolator)
    assert error(*(read(shaken(model), [DISPLACEMENT, FORCE]) for model in (matrices, frame))) < 1e-3


def test_the_factors_scale_the_matrices_and_not_the_elements():
    keys = {"damping": RAYLEIGH, "elements": DEVICES, "forces": [0, 1, 5]}
    scaled = dfp.Matrices(mass=M / 2, stiffness=K / 3, mass_factor=2, stiffness_factor=3, **keys)
    orders = [DISPLACEMENT, ABSOLUTE_ACCELERATION, FORCE]
    assert error(*(read(shaken(model), orders) for model in (scaled, dfp.Matrices(mass=M, stiffness=K, **keys)))) < 1e-6


@pytest.mark.parametrize("damping", [RAYLEIGH | {"ratio": LOGNORMAL | {"mean": 0.05}}, C + np.diag([4.0, 0, 0])])
def test_each_path_gets_the_tables_of_its_draws(damping):
    factors = {"stiffness_factor": LOGNORMAL, "mass_factor": LOGNORMAL} if isinstance(damping, dict) else {}
    elements = [DEVICES[0] | {"yield_force": LOGNORMAL}, DEVICES[1] | {"coefficient": LOGNORMAL}]
    problem = shaken(dfp.Matrices(mass=M, stiffness=K, damping=damping, elements=elements, **factors))
    readout = Readout(np.eye(3)[:2], np.array([ENERGY_OVER_YIELD, ABSOLUTE_ACCELERATION]), np.zeros(2, int))
    tables = System(prepare_setup(problem), readout).stepper.tables
    draws = np.random.default_rng(1).normal(size=(problem.structure.variable_count, 3))
    together = tables(draws)
    for path in range(3):
        np.testing.assert_allclose(together.parameters[path], tables(draws[:, path]).parameters[0], 1e-9, 1e-20)
        np.testing.assert_allclose(together.readout[path], tables(draws[:, path]).readout)
    assert not np.allclose(together.readout[0], together.readout[1])


def test_a_nonlinear_models_missing_mass_moves_with_the_ground():
    tall, _, stiffness, _ = slow_models.frame_matrices(np.ones(30), np.full(30, 4e6), 0.0)
    keys = {"mass": tall, "stiffness": stiffness, "damping": {"ratio": 0.05}, "elements": DEVICES[:1]}
    slow = {"excitation": dfp.BandLimited(band=(0.0, 10.0), intensity=1.0), "substeps": 32, "duration": 2.0}
    problems = [shaken(dfp.Matrices(**keys, modes=n), failure={"response": "acceleration"}, **slow) for n in (2, None)]
    reduced, whole = (histories(problem)[100:] for problem in problems)
    assert error(reduced, whole) < 0.02


def test_a_trial_finds_that_a_nonlinear_model_keeps_too_few_modes():
    def truncation_cautions(modes):
        problem = example("buildings/finite-elements", structure={"modes": modes}, failure=failure)
        cautions = system(problem).setup.stepping.cautions
        return [caution for caution in cautions if "Raise structure.modes" in caution.text]

    failure = {"weights": None, "at": 190, "response": "acceleration", "thresholds": [10.0]}
    assert truncation_cautions(1)[0].is_unreliable
    assert not truncation_cautions(30)


def test_the_step_is_of_second_order():
    elements = [{"kind": "bouc-wen", "between": [0, 1], "stiffness": 600.0, "yield_force": 5.0}, DEVICES[1]]
    simulated = system(shaken(dfp.Matrices(mass=M, stiffness=K, damping=RAYLEIGH, elements=elements)))
    simulated.setup = simulated.setup.stepped(double=True)

    def run(count):
        stepper, time = simulated.stepper_for(1 / count), (np.arange(count) + 0.5) / count
        coefficients, load = stepper.coefficients(np.empty((0, 64))), 9 * np.sin(7 * time)[:, None, None] * np.ones(64)
        return stepper.advance(stepper.at_rest(coefficients, 64), coefficients, load, count // 100)

    coarse, fine, exact = map(run, (200, 800, 12800))
    assert 12 < error(coarse, exact) / error(fine, exact) < 20


@pytest.mark.parametrize("kind", ["bilinear", "spring"])
def test_an_element_on_a_massless_node_acts_in_series_with_its_brace(kind):
    strength = {"yield_force": 2.0} if kind == "bilinear" else {}
    braced = [{"kind": kind, "between": [0, 2], "stiffness": 300.0} | strength]
    merged = [{"kind": kind, "between": [0, 1], "stiffness": 100.0} | strength]
    keys = {"mass": [1, 0], "stiffness": [[200, -150], [-150, 150]], "damping": [[0.5, 0], [0, 0]], "elements": braced}
    plain = dfp.Matrices(mass=[1], stiffness=[50], damping=[[0.5]], elements=merged)
    assert error(*(histories(shaken(model)) for model in (dfp.Matrices(**keys), plain))) < 2e-3
    if kind == "bilinear":
        with pytest.raises(dfp.InputError, match="without mass, which element 1 makes jump"):
            prepare_setup(shaken(dfp.Matrices(**keys), failure={"at": 2, "response": "acceleration"}))


def unreduced(problem, load, step):
    """The example's stresses and devices' forces by central differences, with the rotations condensed out."""
    mesh = runpy.run_path(str(EXAMPLES / "buildings/finite-elements/mesh.py"))
    stiffness, mass, influence, stresses = mesh["matrices"]()
    has_mass = mass > 0
    devices = problem.structure.elements
    spread = np.eye(len(mass))[:, has_mass]
    spread[~has_mass] = -np.linalg.solve(stiffness[~has_mass][:, ~has_mass], stiffness[~has_mass][:, has_mass])
    k, m = spread.T @ stiffness @ spread, mass[has_mass]
    along = problem.structure.rows([device.entries for device in devices])[:, has_mass]
    eigenvalues, shapes = linalg.eigh(k, np.diag(m))
    c = (m[:, None] * shapes) @ np.diag(2 * 0.02 * np.sqrt(eigenvalues)) @ (m[:, None] * shapes).T
    x, v, force, out, h = np.zeros(len(m)), np.zeros(len(m)), np.zeros(len(devices)), [], step / 10
    for ground in load:
        for _ in range(10):
            v += h * ((-k @ x - c @ v - along.T @ force) / m - influence[has_mass] * ground)
            x += h * v
            for i, (device, rate) in enumerate(zip(devices, along @ v, strict=True)):
                if device.kind == "viscous":
                    rate -= np.sign(force[i]) * abs(force[i] / device.coefficient) ** (1 / device.exponent)
                force[i] = np.clip(force[i] + h * device.stiffness * rate, -device.strength, device.strength)
        out.append([*(stresses @ spread @ x), *force])
    return np.array(out)


@pytest.mark.slow
def test_a_reduced_frame_follows_its_unreduced_history():
    strong = {"envelope": None, "intensity": 0.3}
    problem = prepare_setup(example("buildings/finite-elements", duration=3.0, dt=0.001, excitation=strong))
    structure = problem.structure
    assert len(structure.modal.eigenvalues) < structure.dofs / 5
    stresses = runpy.run_path(str(EXAMPLES / "buildings/finite-elements/mesh.py"))["matrices"]()[3]
    rows = np.vstack([stresses, structure.rows([element.entries for element in structure.elements])])
    simulated = System(problem, Readout(rows, np.repeat([DISPLACEMENT, FORCE], 4), np.arange(8) % 4))
    computed = simulated.histories(simulated.seeded("test", np.arange(1)))[1:]
    load = simulated.load_history(simulated.seeded("test", np.arange(1)))[:, 0, 0]
    expected = unreduced(problem, load, simulated.step)[simulated.substeps - 1 :: simulated.substeps]
    assert np.abs(expected[:, 4]).max() == structure.elements[0].yield_force
    assert error(computed, expected[..., None]) < 0.02


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"elements": [LINEAR[0] | {"between": [0, 4], "name": "tie"}]}, r"entry 1\).between: 'tie' reaches"),
        ({"stiffness": 0 * K}, "unsupported or unstable, even with its elements"),
        ({"stiffness": np.diag([0, 0, 1]), "damping": RAYLEIGH, "elements": "both"}, "mode 2 has no stiffness"),
        ({"stiffness": np.diag([1, 0, 1]), "mass": [1, 0, 1]}, r"entry 1\): holds a degree of freedom"),
    ],
)
def test_bad_elements_are_named(keys, message):
    if keys.get("elements") == "both":
        keys = keys | {"elements": [LINEAR[0], LINEAR[0] | {"between": [0, 1]}]}
    with pytest.raises(ValueError, match=message):
        dfp.Matrices(**{"mass": M, "stiffness": K, "damping": {"ratio": 0.05}, "elements": LINEAR[:1]} | keys)
