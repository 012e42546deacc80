"""A stated damping ratio holds in the modes that a structure moves in, or a warning says how to make it hold."""

import re

import numpy as np
import pytest
from support import ROOT, assert_agree, cli

import dfp
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.mechanics.storeys import storey_damping

CASE = ROOT / "tests/data/faults/isolated-rayleigh.toml"
MASSES = [4e5, 3e5, 3e5]
BEARINGS = {"kind": "bilinear", "between": [0, 1], "stiffness": 6e7, "yield_force": 5e5, "alpha": 0.1}


def chain(springs):
    drifts = np.eye(len(springs)) - np.eye(len(springs), k=-1)
    return drifts.T @ np.diag(springs) @ drifts


def frame(springs, damping, masses=MASSES, **keys):
    return dfp.ShearFrame(mass=masses, stiffness=springs, damping=damping, **keys)


def matrices(springs, damping, masses=MASSES, **keys):
    influence = [[1.0] * len(springs)]
    return dfp.Matrices(mass=masses, stiffness=chain(springs).tolist(), damping=damping, influence=influence, **keys)


def mechanics(structure):
    failure = dfp.Failure(at=1, thresholds=[0.1])
    load = dfp.WhiteNoise(intensity=0.1)
    return mechanics_of(dfp.Problem(duration=10.0, structure=structure, excitation=load, failure=failure))


def warnings_of(structure):
    return [caution.text for caution in mechanics(structure).cautions()]


def lowest_ratio(structure):
    poles = np.linalg.eigvals(mechanics(structure).nominal.a).ravel()
    lowest = poles[np.argmin(np.abs(poles))]
    return -lowest.real / abs(lowest)


@pytest.mark.slow
def test_the_isolated_frame_has_stiffness_proportional_damping():
    assert_agree(dfp.solve(dfp.load(CASE), workers=1).rows[0], 0.81)


@pytest.mark.parametrize(
    ("springs", "modes"),
    [
        ([0, 6e8, 5e8], [2, 3]),
        ([0, 6e8, 5e8], [3, 2]),
        ([0, 6e8, 5e8], [2]),
        ([0, 6e8, 0], [3]),
        ([6e8, 0, 5e8], [2, 3]),
    ],
)
def test_a_storey_without_stiffness_leaves_no_damping_on_the_mass(springs, modes):
    isolators = [BEARINGS | {"between": [index, index + 1]} for index, spring in enumerate(springs) if not spring]
    mass = dfp.Distribution(law="lognormal", mean=3e5, cov=0.2)
    structure = frame(springs, {"ratio": 0.05, "modes": modes}, mass, elements=isolators)
    drawn = structure.drawn(np.array([[-1.0, 2.0]]))
    on_mass, dashpots = storey_damping(drawn)
    omega = np.sqrt(np.linalg.eigvalsh(chain(springs))[max(modes) - 1] / drawn.masses[:, :1])
    assert not on_mass.any()
    np.testing.assert_allclose(dashpots, 0.1 / omega * springs)
    assert not warnings_of(structure)


def test_matrices_keep_the_named_modes_and_warn():
    structure = matrices([0, 6e8, 5e8], {"ratio": 0.05, "modes": [2, 3]}, elements=[BEARINGS])
    (warning,) = warnings_of(structure)
    assert float(re.search(r"puts ([\d.]+) %", warning)[1]) == pytest.approx(100 * lowest_ratio(structure), rel=0.01)
    assert "damping.modes = [1, 3]" in warning
    mended = matrices([0, 6e8, 5e8], {"ratio": 0.05, "modes": [1, 3]}, elements=[BEARINGS])
    as_frame = frame([0, 6e8, 5e8], {"ratio": 0.05, "modes": [2, 3]}, elements=[BEARINGS])
    assert not warnings_of(mended)
    assert lowest_ratio(mended) == pytest.approx(lowest_ratio(as_frame))


def test_a_stiff_slider_is_judged_once_it_has_yielded():
    slider = BEARINGS | {"stiffness": 3e9, "alpha": 0.002}
    (warning,) = warnings_of(matrices([0, 6e8, 5e8], {"ratio": 0.05, "modes": [2, 3]}, elements=[slider]))
    assert "yielded" in warning


@pytest.mark.parametrize("kind", [frame, matrices])
@pytest.mark.parametrize(("springs", "modes"), [([3e8] * 10, [3, 5]), ([1e7] + [6e8] * 9, [2, 3])])
def test_modes_named_far_above_the_first(kind, springs, modes):
    (warning,) = warnings_of(kind(springs, {"ratio": 0.05, "modes": modes}, [3e5] * 10))
    assert f"damping.modes = [1, {modes[1]}]" in warning
    mended = kind(springs, {"ratio": 0.05, "modes": [1, modes[1]]}, [3e5] * 10)
    assert not warnings_of(mended)
    assert lowest_ratio(mended) == pytest.approx(0.05)


@pytest.mark.parametrize("stiffness", [6e7, 6e8])
def test_an_isolator_written_as_a_storey(stiffness):
    hysteresis = {"kind": "bilinear", "alpha": 6e6 / stiffness, "yield_force": [5e5, 1e7, 1e7]}
    (warning,) = warnings_of(frame([stiffness, 6e8, 5e8], {"ratio": 0.05}, hysteresis=hysteresis))
    assert "storey 1" in warning
    assert "between = [0, 1]" in warning
    bearings = BEARINGS | {"stiffness": stiffness, "alpha": 6e6 / stiffness}
    assert not warnings_of(frame([0, 6e8, 5e8], {"ratio": 0.05}, hysteresis=hysteresis, elements=[bearings]))


def test_an_ordinary_yielding_frame_has_no_warning():
    hysteresis = {"kind": "bilinear", "alpha": 0.02, "yield_force": [2e6, 3e6, 1e6]}
    assert not warnings_of(frame([4e8, 6e8, 5e8], {"ratio": 0.05}, hysteresis=hysteresis, height=3.0, gravity=9.81))


@pytest.mark.parametrize("kind", [frame, matrices])
def test_a_soft_spring_that_nothing_damps(kind):
    spring = {"kind": "spring", "between": [0, 1], "stiffness": 6e6}
    (warning,) = warnings_of(kind([0, 6e8, 5e8], {"ratio": 0.05}, elements=[spring]))
    factor = float(re.search(r"coefficient is ([\d.]+) times", warning)[1])
    dashpot = {"kind": "dashpot", "between": [0, 1], "coefficient": factor * 6e6}
    mended = kind([0, 6e8, 5e8], {"ratio": 0.05}, elements=[spring, dashpot])
    assert not warnings_of(mended)
    assert lowest_ratio(mended) == pytest.approx(0.05, rel=0.01)


@pytest.mark.slow
def test_check_shows_the_warning(tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(re.sub(r"elements=.*\n", "", CASE.read_text()).replace("[0,6e8", "[6e7,6e8"))
    assert "damping.modes = [1, 3]" in " ".join(cli("check", case).output.split())
