"""Input that is legal and almost surely not meant: each is warned of, and following the advice ends the warning."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, changed, cli, histories, oscillator, prepare_setup

import dfp
from dfp.dynamics.plausibility import plausibility_cautions
from dfp.dynamics.plausibility.application import applied_as
from dfp.dynamics.traits import Traits

DATA = Path(__file__).parent / "data" / "slips"
SOIL = {"kind": "kanai-tajimi", "omega": 15.6, "zeta": 0.6}
GUSTS = {"mean_speed": 30.0, "std": 4.5, "length_scale": 150.0}
SEA = dfp.Jonswap(significant_height=4.0, peak_period=12.0)
CHAIN = 1e8 * np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])


def slip(name, **changes):
    return changed(dfp.load(DATA / f"{name}.toml"), **changes)


def cautions(problem):
    return plausibility_cautions(problem, prepare_setup(problem))


def assert_warned(problem, words, is_unreliable=True):
    (caution,) = cautions(problem)
    assert re.search(words, caution.text), caution.text
    assert caution.is_unreliable == is_unreliable


def building(**changes):
    """Three storeys in metres and kilograms, under about 0.3 g."""
    problem = dfp.Problem(
        duration=10.0,
        length_unit="m",
        structure=dfp.ShearFrame(storeys=3, mass=2e5, stiffness=1e8, height=3.5, damping={"ratio": 0.05}),
        excitation=SOIL | {"intensity": 0.06},
        failure=dfp.Failure(response="drift", at="any", thresholds=[0.05]),
    )
    return changed(problem, **changes)


def matrices(stiffness, at, **keys):
    structure = dfp.Matrices(mass=[2e5] * len(stiffness), stiffness=stiffness, damping={"ratio": 0.05}, **keys)
    return building(structure=structure, failure={"at": at})


def spring(x, v, z, p, a, dz):
    a[0] = -0.08 * v[0] - 4 * x[0]


def test_a_force_that_shakes_the_ground_is_marked_and_the_advice_gives_what_was_meant():
    with pytest.warns(dfp.DfpWarning, match=r"ground acceleration.*forces = \[\[1\]\]"):
        assert dfp.solve(slip("wind-sign"), "poisson").rows[0].status == "unreliable"
    meant = slip("wind-sign", structure={"forces": [[1]]})
    assert Traits(prepare_setup(meant)).spectrum.mean[0] == pytest.approx(0.9 / 4)
    assert cautions(meant) == cautions(slip("wind-sign", excitation={"acts_as": "ground"})) == []
    assert [applied_as(prepare_setup(problem)) for problem in (slip("wind-sign"), meant)] == ["ground", "force"]


def test_a_wave_force_times_the_mass_is_absurd_even_if_the_ground_is_said_to_move():
    assert_warned(slip("wave-force-times-mass"), "multiplied by each mass")
    assert_warned(slip("wave-force-times-mass", excitation={"acts_as": "ground"}), "no structure survives")
    assert cautions(slip("wave-force-times-mass", structure={"forces": [[1]]})) == []


def test_a_force_on_equations_is_warned_of_only_where_its_sign_matters():
    problem = slip("wind-sign", structure=dfp.Equations(function=spring))
    assert_warned(problem, r"loading = \[\[1\]\]")
    assert cautions(changed(problem, structure={"loading": [[1]]})) == []
    assert cautions(changed(problem, excitation={"polynomial": [0, 0.06]})) == []


def test_an_earthquake_as_a_force():
    assert_warned(building(structure={"forces": [[1, 1, 1]]}), "not multiplied by the masses")
    assert_warned(matrices(CHAIN, 1, forces=[[1, 1, 1]]), "influence in place of")
    effective = building(structure={"forces": [[-2e5] * 3]})
    assert cautions(effective) == []
    felt = changed(effective, failure={"response": "acceleration", "thresholds": [9.0]})
    assert_warned(felt, "not absolute", is_unreliable=False)
    assert cautions(changed(felt, excitation={"acts_as": "force"})) == []


@pytest.mark.parametrize(
    ("changes", "words", "is_unreliable"),
    [
        ({"excitation": {"acts_as": "force"}}, "said to be a force", True),
        ({"structure": {"gravity": 1.0}}, "gravity = 9.807", True),
        ({"structure": {"gravity": 32.2}}, "gravity = 9.807", True),
        ({"structure": {"gravity": 20.0}}, "gravity = 9.807", False),
        ({"structure": {"height": 3500.0}}, "10500 m tall", True),
        ({"structure": {"height": 3500.0, "gravity": 9.81}, "length_unit": None}, "unit of structure.gravity", True),
        ({"excitation": {"intensity": 6e4}, "length_unit": "mm"}, "no storey taller than 3.5 mm", True),
        ({"structure": {"stiffness": 1e5}, "failure": {"thresholds": [0.5]}}, "could not carry its weight", True),
        ({"structure": {"damping": {"ratio": 5.0}}}, "give 0.05", False),
        ({"failure": {"response": "drift-ratio", "thresholds": [2.0]}}, "give 0.02", True),
        ({"excitation": {"intensity": 600.0}}, "beyond any earthquake", True),
        ({"failure": {"thresholds": [50.0]}}, "1/.* of the nearest threshold", False),
        ({"failure": {"thresholds": [5e-5]}}, "times the nearest threshold", False),
        ({"failure": dfp.Failure(limits=[{"response": "force", "at": 1, "limit": 5e3}])}, "times its limit", False),
    ],
)
def test_a_slip_in_a_building(changes, words, is_unreliable):
    caution = cautions(building(**changes))[0]
    assert re.search(words, caution.text), caution.text
    assert caution.is_unreliable == is_unreliable


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"structure": {"gravity": 1.2 * 9.81}},
        {"failure": {"thresholds": [3.0]}},
        {"failure": {"thresholds": [1e-3]}},
        {"failure": {"thresholds": [0.05, 50.0]}},
        {"failure": {"thresholds": [0.0], "side": "upper"}},
        {"excitation": {"intensity": 1e-9}, "weight": 1.0},
        {"structure": {"height": 3500.0, "gravity": 9810.0}, "excitation": {"intensity": 6e4}, "length_unit": "mm"}
        | {"failure": {"thresholds": [50.0]}},
    ],
)
def test_a_sound_building_is_left_alone_however_small_or_large_its_probability(changes):
    assert cautions(building(**changes)) == []


def test_a_drift_beyond_the_storey_needs_no_unit():
    assert_warned(building(length_unit=None, excitation={"intensity": 6e4}), "more than the storey's height")


def test_newtons_on_an_oscillator():
    load = dfp.Kaimal(**GUSTS, polynomial=[9e4, 6e3])
    problem = oscillator(dt=None, length_unit="m", excitation=load)
    assert_warned(problem, "divide excitation.polynomial by the mass")
    assert cautions(changed(problem, excitation={"polynomial": [0.9, 0.06]})) == []


def test_gusts_on_an_influence_vector():
    problem = slip("wind-sign", structure={"influence": [[1]]})
    assert_warned(problem, "structure.influence applies it", is_unreliable=False)
    assert cautions(changed(problem, excitation={"acts_as": "ground"})) == []


def test_a_sea_and_a_wind_in_metres_in_a_case_in_millimetres():
    rao = dfp.TransferFunction(frequencies=(0.1, 3.0), frequency_unit="rad/s", amplitudes=(1.0, 1.0))
    failure = dfp.Failure(thresholds=[4000.0])
    vessel = dfp.Problem(duration=600.0, length_unit="mm", structure=rao, excitation=SEA, failure=failure)
    assert_warned(vessel, "significant_height of 4 mm")
    assert cautions(changed(vessel, excitation={"significant_height": 4000.0})) == []
    profile = {"reference_height": 10.0, "profile_exponent": 0.2, "coherence_decay": 8.0}
    wind = dfp.Wind(spectrum="kaimal", drag=30.0, **GUSTS, **profile)
    assert_warned(building(length_unit="mm", structure={"height": 3500.0}, excitation=wind), "30 mm/s")


@pytest.mark.slow
def test_gravity_and_a_code_in_other_units():
    assert_warned(slip("gravity-mm"), "gravity = 9807")
    meant = slip("gravity-mm", structure={"gravity": 9807.0})
    assert cautions(meant) == []
    assert_warned(changed(meant, excitation={"ag": 1.5}), "taken as 1.5 g", is_unreliable=False)
    assert cautions(changed(meant, excitation={"ag": 1.5, "unit": "m/s2"})) == []
    assert_warned(changed(meant, excitation={"ag": 2.9, "unit": "case"}), "state its unit")


def test_a_drift_from_a_rotation():
    assert_warned(slip("matrices-drift"), "floor below 3 seems to be 1")
    forced = {"structure": {"influence": None, "forces": [[0, 0, 1, 0]]}, "excitation": {"acts_as": "force"}}
    assert_warned(slip("matrices-drift", **forced), "floor below 3 seems to be 1")
    assert_warned(slip("matrices-drift", failure={"at": 2}), "do not move in one direction")
    assert cautions(slip("matrices-drift", failure={"at": 1})) == []
    storey = {"response": "displacement", "at": None, "weights": [{"at": [1, 3], "weights": [-1, 1]}]}
    assert cautions(slip("matrices-drift", failure=storey)) == []


def test_drifts_of_other_matrices():
    assert cautions(matrices(CHAIN, "any")) == []
    assert cautions(matrices(CHAIN @ CHAIN / 2e7, "any", influence=[[1, 1, 1]])) == []  # condensed, as if in bending
    assert_warned(matrices(CHAIN[::-1, ::-1], "any"), "no spring joins it to the ground")
    assert_warned(matrices(np.kron(np.eye(2), CHAIN), 4), "no storey joins 4 to 3")
    assert_warned(matrices(np.kron(CHAIN, np.eye(2)), 3), "seems to be 1")
    floating = CHAIN - np.diag([1e8, 0, 0])
    bearing = {"kind": "spring", "between": [0, 1], "stiffness": 1e7}
    assert cautions(matrices(floating, "any", elements=[bearing])) == []


def test_an_intensity_in_metres_in_a_case_in_millimetres():
    assert_warned(slip("fit-mm"), r"multiply its intensity by 1e\+06")
    assert cautions(slip("fit-mm", excitation={"intensity": 69536.0})) == []


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--match-spectrum"]])
def test_a_fitted_block_is_right_in_any_case(flags):
    block = cli("fit", EXAMPLES / "earthquakes" / "synthetic-record.csv", "--no-plot", *flags).stdout

    def deviation(top):
        structure = 'structure = { kind = "oscillator", omega = 12.0, zeta = 0.05 }'
        Path("a.toml").write_text(f"duration = 22.0\n{top}\n{structure}\nfailure.probabilities = 0.5\n{block}")
        return Traits(prepare_setup(dfp.load("a.toml"))).spectrum.deviation[0]

    in_metres = deviation('length_unit = "m"')
    assert deviation('length_unit = "mm"') == pytest.approx(1000 * in_metres)
    assert deviation('length_unit = "ft"') == pytest.approx(in_metres / 0.3048)
    assert deviation("") == in_metres


@pytest.mark.slow
def test_every_command_shows_the_warning():
    case = DATA / "wind-sign.toml"
    words = "applied as a ground acceleration"
    checked = cli("check", case)
    assert words in " ".join(checked.stderr.split())
    assert "ground acceleration" in checked.stdout
    assert words in " ".join(cli("respond", case, "--no-plot").stderr.split())
    with pytest.warns(dfp.DfpWarning, match=words):
        dfp.solve(dfp.load(case), "poisson", out="a.zarr")
    cli("report", "a.zarr", "--out", "a.html")
    assert words in Path("a.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "probability"),
    [
        ("wind-sign", {"structure": {"forces": [[1]]}}, 0.995),
        ("gravity-mm", {"structure": {"gravity": 9807.0}}, 0.486),
    ],
)
def test_the_advice_gives_the_probability_that_was_meant(name, changes, probability):
    (row,) = dfp.solve(slip(name, **changes), "monte-carlo", samples=2000).rows
    assert row.status == "ok"
    # The reference is a count of about as many paths.
    assert row.probability == pytest.approx(probability, abs=4 * np.sqrt(2 * probability * (1 - probability) / 2000))


SECOND_STOREY = {"response": "displacement", "at": None, "weights": [{"at": [1, 3], "weights": [-1, 1]}]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "median"),
    [("matrices-drift", {"failure": SECOND_STOREY}, 0.0177), ("fit-mm", {"excitation": {"stated_in": "m"}}, 37.5)],
)
def test_the_advice_gives_the_median_peak_that_was_meant(name, changes, median):
    (row,) = dfp.solve(slip(name, **changes), "monte-carlo", samples=2000).quantiles
    assert row.status == "ok"
    assert row.threshold == pytest.approx(median, abs=1.5 * (row.upper - row.lower))  # four errors of the difference


@pytest.mark.slow
def test_a_polynomial_scales_the_sea_of_a_morison_element():
    half_the_sea = slip("morison-polynomial", excitation={"polynomial": [0, 1], "significant_height": 4.5})
    # The two get different grids, and so different paths.
    scaled, halved = (
        histories(problem).std(axis=0, dtype=float)[0] for problem in (slip("morison-polynomial"), half_the_sea)
    )
    assert scaled.mean() == pytest.approx(halved.mean(), abs=4 * np.hypot(scaled.std(), halved.std()) / 8)


def test_gusts_are_no_sea():
    with pytest.raises(dfp.InputError, match="must be the sea's elevation"):
        slip("morison-under-gusts")
