"""Elements, yielding storeys, P-delta, tuned masses and collapse."""

import math
from pathlib import Path

import numpy as np
import opensees_frames
import pytest
from scipy import optimize
from support import assert_agree, changed, cli, example, needs, system

import dfp
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.readout import (
    ABSOLUTE_ACCELERATION,
    COLLAPSE,
    DISPLACEMENT,
    ENERGY,
    ENERGY_OVER_YIELD,
    FORCE,
    VELOCITY,
    Readout,
)
from dfp.input.case.validation import validate

BARE = {"mass": 1e5, "stiffness": [9e7, 7e7, 5e7], "damping": {"ratio": 0.03}}
HEAVY = {"height": 3.5, "gravity": 9.81}
STRENGTHS = [7e5, 6e5, 4e5]
YIELDING = {"stiffness": 6e7, "yield_force": 2e5, "alpha": 0.05}
FALLING = {"kind": "peak-oriented", "cap": 1.5, "falling": 0.1, "residual": 0.4}


def record(time):
    """Six seconds of a few harmonics that swell and fade."""
    omega = np.array([3.1, 5.3, 7.9, 11.3, 14.7, 19.1, 27.7])
    return 1.1 * np.sin(np.pi * time / 6) ** 2 * np.sin(np.outer(time, omega) + omega**2).sum(axis=1)


def frame(**keys):
    return dfp.ShearFrame(**BARE | keys)


def single(*elements, **keys):
    return dfp.ShearFrame(**{"mass": [1.0], "stiffness": 40.0, "damping": {}, "elements": elements} | keys)


def shaken(structure, **changes):
    problem = dfp.Problem(
        duration=6.0,
        dt=0.01,
        structure=structure,
        excitation=dfp.KanaiTajimi(omega=15.0, zeta=0.6, intensity=0.05),
        failure=dfp.Failure(thresholds=[0.05], at=1),
    )
    return changed(problem, **changes)


def reading(structure, order):
    """Of every degree of freedom, or of every member."""
    if order < FORCE:
        return Readout(np.eye(structure.dofs), np.full(structure.dofs, order))
    rows = structure.rows([member.entries for member in structure.members])
    return Readout(rows, np.full(len(rows), order), np.arange(len(rows)), np.ones(len(rows)))


def under(structure, order, step=0.002, ground=record, duration=6.0, draws=None, dtype=np.float32):
    """The history (step, place) under a `ground` motion, with the 64 paths last if there are `draws`."""
    stepper = mechanics_of(shaken(structure)).stepper(step, reading(structure, order), HELD, dtype is np.float64)
    coefficients = stepper.coefficients(np.empty((0, 64)) if draws is None else draws)
    load = np.tile(ground((np.arange(round(duration / step)) + 0.5) * step)[:, None, None], 64)
    history = stepper.advance(stepper.at_rest(coefficients, 64), coefficients, load, 1).astype(float)
    return history[..., 0] if draws is None else history


def peaks(history):
    return np.abs(history).max(axis=0)


def with_elements(**element):
    return frame(elements=[{"between": [0, 1]} | element, {"between": [3, 1]} | element])


FRAMES = {
    "bilinear storeys": frame(hysteresis={"kind": "bilinear", "yield_force": STRENGTHS, "alpha": 0.05}, **HEAVY),
    "bouc-wen storeys": frame(hysteresis={"yield_force": STRENGTHS, "alpha": 0.05, "n": 2}, **HEAVY),
    "falling storeys": frame(hysteresis=FALLING | {"yield_force": [1.1e6, 9e5, 6e5], "alpha": 0.03}, **HEAVY),
    "bilinear": with_elements(kind="bilinear", **YIELDING),
    "bouc-wen": with_elements(kind="bouc-wen", **YIELDING),
    "sharp bouc-wen": with_elements(kind="bouc-wen", n=6, **YIELDING),
    "peak-oriented": with_elements(**FALLING, **YIELDING),
    "braced damper": with_elements(kind="viscous", coefficient=4e5, exponent=0.3, stiffness=8e7),
    "square-root damper": with_elements(kind="viscous", coefficient=4e5, exponent=0.5, stiffness=8e7),
    "quadratic damper": with_elements(kind="viscous", coefficient=2e6, exponent=2),
    "linear damper on a brace": with_elements(kind="viscous", coefficient=2e6, stiffness=3e7),
    "friction": with_elements(kind="friction", yield_force=1e5, stiffness=1e8),
    "gap": with_elements(kind="gap", gap=0.012, stiffness=1e8, side="lower"),
    "dashpot": with_elements(kind="dashpot", coefficient=1e6),
    "isolator and tuned mass": frame(
        stiffness=[0, 7e7, 5e7],
        elements=[{"kind": "bilinear", "between": [0, 1]} | YIELDING, dfp.Spring(between=[1, 3], stiffness=1e7)],
        tuned_masses=[{"floor": 2, "mass": 1e4, "stiffness": 3e5, "dashpot": 1e4}],
        hysteresis={"yield_force": 6e5, "alpha": 0.1},
        **HEAVY,
    ),
}


@pytest.mark.parametrize("name", FRAMES)
@pytest.mark.slow
def test_peaks_match_opensees(name):
    ops, structure = needs("openseespy.opensees"), FRAMES[name]
    step = 0.00025 if "bouc-wen" in name or "isolator" in name else 0.001  # its Bouc-Wen model is of first order
    reference = opensees_frames.respond(ops, structure, record(np.arange(round(6 / step) + 1) * step), step)
    for order, history in zip((DISPLACEMENT, ABSOLUTE_ACCELERATION, FORCE), reference, strict=True):
        np.testing.assert_allclose(peaks(under(structure, order)), peaks(history), rtol=0.01)
    assert np.abs(peaks(reference[0])[:3] / peaks(under(frame(), DISPLACEMENT)) - 1).max() > 0.1


def slow_single(coefficient, exponent, step=2e-4):
    """`single` with a bare damper, by an implicit step for the velocity. Returns displacements and forces."""
    x, v, rows = 0.0, 0.0, []
    for ground in record((np.arange(round(6 / step)) + 0.5) * step):
        free = v - step * (40 * x + ground)
        if exponent and free:
            size = optimize.brentq(lambda s, f: s + step * coefficient * s**exponent - f, 0, abs(free), (abs(free),))
        else:
            size = max(abs(free) - step * coefficient, 0.0)
        v = math.copysign(size, free)
        x += step * v
        rows.append((x, (free - v) / step))
    return np.array(rows).T


@pytest.mark.parametrize(
    ("exponent", "element"),
    [
        (0.2, {"kind": "viscous", "coefficient": 2.0, "exponent": 0.2}),
        (0.2, {"kind": "viscous", "coefficient": 2.0, "exponent": 0.2, "stiffness": 1e12}),
        (0.0, {"kind": "friction", "yield_force": 2.0}),
    ],
)
@pytest.mark.slow
def test_nearly_rigid_dampers_neither_chatter_nor_need_short_steps(exponent, element):
    structure = single(element | {"between": [0, 1]})
    displacement, force = slow_single(2.0, exponent)
    assert peaks(under(structure, DISPLACEMENT))[0] == pytest.approx(peaks(displacement), rel=0.01)
    computed = under(structure, FORCE)[:, 1]
    assert peaks(computed) == pytest.approx(peaks(force), rel=0.01)
    assert np.abs(np.diff(computed)).sum() < 1.5 * np.abs(np.diff(force)).sum()
    for response in ("displacement", "acceleration"):
        assert system(shaken(structure, failure={"response": response})).substeps <= 32


def test_many_sliders_on_the_same_masses_stay_stuck():
    pairs = [[0, 1], [0, 1], [1, 2], [2, 3], [0, 3], [1, 3]]
    structure = frame(elements=[dfp.Friction(between=ends, yield_force=1e8) for ends in pairs])
    ground = peaks(record(np.linspace(0, 6, 3000)))
    np.testing.assert_allclose(peaks(under(structure, ABSOLUTE_ACCELERATION)), ground, rtol=0.02)


def test_a_rigid_stop_needs_no_endless_steps():
    structure = single(dfp.Gap(between=[0, 1], gap=0.05, stiffness=1e14))
    assert mechanics_of(shaken(structure)).longest_step(np.empty(0), 0.0) > 0.003
    assert 0.05 < peaks(under(structure, DISPLACEMENT))[0] < 0.053
    for response, is_unreliable in (("displacement", False), ("acceleration", True)):
        cautions = system(shaken(structure, substeps=4, failure={"response": response})).setup.stepping.cautions
        assert [caution.is_unreliable for caution in cautions if "'element 1' is too stiff" in caution.text] == [
            is_unreliable
        ]


@pytest.mark.parametrize("name", [name for name in FRAMES if not FRAMES[name].is_linear and name != "gap"])
def test_dissipated_energy_is_the_work_that_stays(name):
    structure = FRAMES[name]
    rows = structure.rows([member.entries for member in structure.members])
    force, energy = under(structure, FORCE), under(structure, ENERGY)[-1]
    deformation = under(structure, DISPLACEMENT) @ rows.T
    work = np.trapezoid(force, deformation, axis=0)
    stored = np.array([part.final_stiffness for part in structure.parts[: len(rows)]]) * deformation[-1] ** 2 / 2
    np.testing.assert_allclose(energy, work - stored, atol=0.02 * energy.max())


@pytest.mark.parametrize("kind", ["bilinear", "bouc-wen"])
@pytest.mark.slow
def test_parameters_are_drawn_for_every_path(kind):
    variable = dfp.Distribution(law="lognormal", mean=1.0, cov=0.2)
    draws = np.random.default_rng(0).normal(size=(5, 64))
    damper = {"kind": "viscous", "between": [0, 1], "coefficient": variable, "exponent": 0.3}
    structure = single(
        damper,
        mass=[variable],
        stiffness=dfp.Distribution(law="uniform", low=30, high=50),
        hysteresis={"kind": kind, "yield_force": variable, "alpha": 0.02},
        tuned_masses=[{"floor": 1, "mass": 0.1, "stiffness": variable}],
        **HEAVY,
    )
    for order in (FORCE, ENERGY_OVER_YIELD, COLLAPSE):
        alone = under(structure.drawn(draws[:, 7]), order)
        np.testing.assert_allclose(under(structure, order, draws=draws)[..., 7], alone, atol=1e-3 * alone.max())


def test_linear_elements_keep_a_frame_linear_and_their_forces_exact():
    variable = dfp.Distribution(law="lognormal", mean=2e7, cov=0.2)
    elements = [
        dfp.Spring(along=[1, 0, -0.5, 0], stiffness=variable),
        dfp.Dashpot(along={"at": [4, 1], "weights": [1, -1]}, coefficient=2e4),
        dfp.Viscous(between=[1, 2], coefficient=1e6, stiffness=variable),
    ]
    structure = frame(elements=elements, tuned_masses=[{"floor": 3, "mass": 1e4, "stiffness": 1e6}], **HEAVY)
    assert structure.is_linear
    draws = np.random.default_rng(0).normal(size=(2, 64))
    force, x, v = (under(structure, order, draws=draws) for order in (FORCE, DISPLACEMENT, VELOCITY))
    spring, brace = variable.from_normal(draws)
    np.testing.assert_allclose(force[:, 1], 7e7 * (x[:, 1] - x[:, 0]), atol=1e-3)
    np.testing.assert_allclose(force[:, 3], spring * (x[:, 0] - 0.5 * x[:, 2]), atol=1e-3)
    np.testing.assert_allclose(force[:, 4], 2e4 * (v[:, 3] - v[:, 0]), atol=1e-3)
    deformation = force[:, 5] / brace + 0.002 * (np.cumsum(force[:, 5], axis=0) - force[:, 5] / 2) / 1e6
    np.testing.assert_allclose(deformation, x[:, 1] - x[:, 0], atol=1e-5)


@pytest.mark.slow
def test_linear_methods_take_a_frame_with_dashpots():
    problem = shaken(with_elements(kind="dashpot", coefficient=1e6), failure={"thresholds": [0.014]})
    counted, weighed = dfp.solve(problem, {"monte-carlo": {"samples": 40_000}, "importance-sampling": {}}).rows
    assert_agree(weighed, counted)


def push(time):
    return -0.1 * time


@pytest.mark.parametrize(
    ("keys", "drift"),
    [
        ({"hysteresis": {"kind": "bilinear", "yield_force": 1.0, "alpha": 0.02}}, 0.98 / (2.5 - 0.8)),
        ({"hysteresis": {"yield_force": 1.0, "alpha": 0.02}}, 0.98 / (2.5 - 0.8)),
        ({"hysteresis": FALLING | {"yield_force": 1.0}}, 1.15 / (4 + 2.5)),
        ({"hysteresis": FALLING | {"yield_force": 1.0, "residual": 0.0}, "gravity": 0.0}, 11.5 / 40),
    ],
)
def test_a_storey_collapses_where_its_resistance_ends_and_stays_there(keys, drift):
    structure = single(**{"height": 4.0, "gravity": 10.0} | keys)
    assert structure.members[0].collapses and structure.degrades
    x, ratio = (under(structure, order, 0.01, push, 200.0)[:, 0] for order in (DISPLACEMENT, COLLAPSE))
    np.testing.assert_allclose(ratio, x / drift, rtol=1e-3)
    assert 1 < ratio[-1] == ratio.max() < 1.002


def test_what_holds_a_storey_puts_off_its_collapse():
    keys = {"height": 4.0, "gravity": 10.0, "hysteresis": {"kind": "bilinear", "yield_force": 1.0}}
    assert not single(dfp.Spring(between=[0, 1], stiffness=3.0), **keys).members[0].collapses
    stopped = single(dfp.Gap(between=[0, 1], gap=0.1, stiffness=100.0, side="upper"), **keys)
    assert not stopped.is_odd
    assert under(stopped, COLLAPSE, 0.01, push, 30.0).max() < 0.1
    assert under(stopped, DISPLACEMENT, 0.01, lambda time: -push(time), 30.0)[-1, 0] == pytest.approx(-0.4, rel=0.002)


def test_a_draw_that_cannot_stand_collapses():
    structure = single(stiffness=dfp.Distribution(law="uniform", low=1.0, high=9.0), height=4.0, gravity=10.0)
    draws = np.linspace(-2, 2, 64)[None]
    for ground in (lambda time: 0.01 * record(time), lambda time: 0.01 * np.cos(9 * time)):
        ratio = under(structure, COLLAPSE, 0.01, ground, draws=draws)[-1, 0]
        np.testing.assert_array_equal(np.abs(ratio) >= 1, structure.stiffness.from_normal(draws[0]) < 2.5)


@pytest.mark.slow
def test_collapse_fails_whatever_is_limited_and_is_no_fault():
    problem = example("buildings/collapse", duration=8.0, excitation={"intensity": 0.6})
    collapsing = system(problem, reading(problem.structure, COLLAPSE))
    fallen = np.mean(np.abs(collapsing.histories(collapsing.seeded("count", np.arange(1024)))).max(axis=(0, 1)) >= 1)
    never = dfp.Failure(thresholds=[1e3], response="velocity", at=3, side="upper")
    (row,) = dfp.solve(changed(problem, failure=never), "monte-carlo", samples=1024).rows
    assert row.status == "ok"
    assert_agree(row, float(fallen), tolerance=4 / math.sqrt(1024 * fallen))


@pytest.mark.slow
def test_the_damped_building_meets_its_reference():
    """Of 1.2 million paths by an independent leapfrog scheme, at a step of 0.00125."""
    row = dfp.solve(example("buildings/damped-building"), "monte-carlo", samples=40_000).rows[0]
    assert_agree(row, 0.01557, tolerance=0.02)


USER_ELEMENT = """\
import numpy as np

def bouc_wen(u, v, z, p, dz):
    dz[0] = v - 0.5 * (abs(v) * z[0] + v * abs(z[0])) * p.k / p.strength
    return p.k * (p.shares[0] * u + p.shares[1] * z[0])

def branching(u, v, z, p, dz):
    return u if u > 0 else 0.0

def overreaching(u, v, z, p, dz):
    return z[1]
"""
USER_ELEMENT_CASE = """\
duration = 6.0
excitation = { kind = "white-noise", intensity = 0.01 }
failure = { at = 1, thresholds = [0.05] }

[structure]
kind = "shear-frame"
mass = 1e5
stiffness = [9e7, 7e7, 5e7]
damping = { ratio = 0.03 }

[[structure.elements]]
kind = "bouc-wen"
between = [0, 1]
stiffness = 6e7
yield_force = 2e5
alpha = 0.05

[[structure.elements]]
kind = "python"
between = [3, 1]
function = "element.py:NAME"
states = 1
stiffness = 6e7
parameters = { k = 6e7, strength = 2e5, shares = [0.05, 0.95] }
"""


def user_element_case(name):
    Path("element.py").write_text(USER_ELEMENT)
    Path("element.toml").write_text(USER_ELEMENT_CASE.replace("NAME", name))
    return "element.toml"


@pytest.mark.slow
def test_a_users_element_matches_the_built_in_one():
    structure = dfp.load(user_element_case("bouc_wen")).structure
    assert not structure.is_odd
    np.testing.assert_allclose(peaks(under(structure, FORCE)), peaks(under(FRAMES["bouc-wen"], FORCE)), rtol=0.003)


@pytest.mark.parametrize(("name", "words"), [("branching", "np.where"), ("overreaching", "line 11"), ("lost", "lost")])
def test_a_broken_element_is_named(name, words):
    outcome = cli("run", user_element_case(name), "--method", "monte-carlo")
    assert outcome.exit_code == 2
    assert "structure.elements (entry 2).function" in outcome.stderr and words in outcome.stderr


SPRING = {"kind": "spring", "between": [0, 1], "stiffness": 1.0}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"elements": [SPRING, SPRING | {"between": [1, 4], "name": "tie"}]}, r"\(entry 2\).between: 'tie' reaches"),
        ({"elements": [SPRING | {"stiffness": -1}]}, r"elements \(entry 1\).stiffness: must be"),
        ({"elements": [SPRING | {"kind": "viscus"}]}, r"\(entry 1\).kind: .*did you mean 'viscous'"),
        ({"elements": [SPRING | {"between": [1, 1]}]}, "two different ends"),
        ({"elements": [SPRING | {"between": None, "along": [1, 2]}]}, "has 2 weights; give 3"),
        ({"hysteresis": {"kind": "bilinar"}}, "hysteresis.kind: .*did you mean 'bilinear'"),
        ({"hysteresis": {"kind": "bilinear", "yield_force": [1, 2]}}, "hysteresis.yield_force: has 2 values"),
        ({"hysteresis": {"alpha": 0.1, "beta": 1.0}}, "hysteresis.gamma: missing"),
        ({"gravity": 9.81}, "height: missing"),
        ({"stiffness": [9e7, 5e5, 5e7]} | HEAVY, "unstable under its own weight.*storey 2"),
        ({"stiffness": [9e7, 0, 5e7], "elements": [SPRING]}, "nothing holds storey 2"),
        ({"tuned_masses": [{"floor": 3, "mass": 1.0}]}, r"tuned_masses \(entry 1\).stiffness: nothing holds"),
    ],
)
def test_bad_input_is_named(keys, words):
    with pytest.raises(dfp.InputError, match=words):
        validate(dfp.ShearFrame, BARE | keys, "case.toml")
