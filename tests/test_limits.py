"""Several limits: each kind of demand against numpy, and the probabilities against independent answers."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from support import SMALL_CASE, assert_agree, changed, cli, expects, oscillator, system

import dfp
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
from dfp.dynamics.timestep.selection import prepare_setup

PATHS = 256
DRIFTS = np.eye(2) - np.eye(2, k=-1)
SCATTER = {"law": "lognormal", "mean": 1.0, "cov": 0.15}
DRIFT = {"name": "drift", "response": "drift-ratio", "at": "any", "limit": [0.06, 0.07]}
EQUIPMENT = {"name": "equipment", "response": "acceleration", "at": 2, "limit": 11.0, "side": "upper"}


def frame(limits, thresholds=(1.0,), **changes):
    structure = {"kind": "shear-frame", "mass": 1.0, "stiffness": [100, 60], "height": [3, 2.5]}
    problem = dfp.Problem(
        duration=4.0,
        dt=0.01,
        structure=structure | {"damping": {"ratio": 0.05}},
        excitation=dfp.KanaiTajimi(omega=15.6, zeta=0.6, intensity=0.15),
        failure=dfp.Failure(limits=[DRIFT]),
    )
    return changed(problem, failure=dfp.Failure(limits=limits, thresholds=thresholds), **changes)


def yielding(limits, thresholds=(1.0,), gravity=0.0):
    structure = {
        "hysteresis": {"kind": "bilinear", "yield_force": [4.0, 2.5], "alpha": 0.01},
        "elements": [{"kind": "viscous", "name": "damper", "between": [0, 1], "coefficient": 0.3, "exponent": 0.5}],
        "gravity": gravity,
    }
    envelope = dfp.TableEnvelope(times=[0, 4, 4.5, 8], values=[1, 1, 0, 0])
    return frame(limits, thresholds, structure=structure, duration=8.0, excitation={"envelope": envelope})


def whole(simulator, weights, order, members=None):
    """Histories (time, channel, path) of the same paths, in the problem's units."""
    members, factors = (None, None) if members is None else (np.array(members), np.ones(len(members)))
    other = type(simulator)(
        simulator.setup, Readout(np.array(weights, float), np.full(len(weights), order), members, factors)
    )
    return other.histories(other.seeded("test", np.arange(PATHS))).astype(float)


def lognormal(cov, normals):
    return np.exp(math.sqrt(math.log1p(cov**2)) * normals) / math.hypot(1, cov)


def first_times(demand, levels):
    """From (time, …, path) to (level, …, path)."""
    failed = np.array([demand >= level for level in levels])
    return np.where(failed.any(axis=1), failed.argmax(axis=1), len(demand))


def assert_nearly_all_equal(actual, expected):
    """Single precision may move a passage that only grazes its level."""
    assert np.mean(actual != expected) < 0.005


def test_every_kind_of_demand_matches_numpy():
    limits = [
        DRIFT | {"capacity": SCATTER, "capacity_draws": "each"},
        EQUIPMENT | {"limit": 3.6, "side": "lower"},
        {"response": "velocity", "at": [2, 1], "resultant": True, "limit": 1.3, "capacity": SCATTER},
        {"response": "force", "elements": "damper", "limit": 0.3, "lower_ratio": 0.9},
        {"response": "deformation", "at": [2, 1], "limit": [0.15, 0.2]},
        {"response": "energy", "at": "any", "limit": 0.4},
        {"response": "park-ang", "at": "any", "ultimate": [0.4, 0.3], "beta": 0.15, "limit": 0.7},
        {"response": "residual-drift", "at": "any", "limit": 0.1, "window": 3.0},
    ]
    simulator, levels = system(yielding(limits)), np.array([0.7, 1.0, 1.3])
    passages = simulator.run(simulator.seeded("test", np.arange(PATHS)), levels)
    capacity = lognormal(0.15, simulator.seeded("test", np.arange(PATHS)).initial_normals(3))
    drift, force = whole(simulator, DRIFTS, DISPLACEMENT), whole(simulator, [[1, 0]], FORCE, [2])
    residual, weights = np.zeros_like(drift), np.hanning(301)
    residual[-1] = np.abs(np.tensordot(weights / weights.sum(), drift[-301:], 1)) / 0.1
    damage = np.maximum.accumulate(np.abs(drift)) + 0.15 * whole(simulator, DRIFTS, ENERGY_OVER_YIELD, [0, 1])
    demands = [
        np.abs(drift) / [[3 * 0.06], [2.5 * 0.07]] / capacity[:2],
        -whole(simulator, [[0, 1]], ABSOLUTE_ACCELERATION) / 3.6,
        np.linalg.norm(whole(simulator, np.eye(2), VELOCITY), axis=1, keepdims=True) / 1.3 / capacity[2],
        np.maximum(force, -force / 0.9) / 0.3,
        np.abs(drift[:, ::-1]) / [[0.15], [0.2]],
        whole(simulator, DRIFTS, ENERGY, [0, 1]) / 0.4,
        damage / [[0.4], [0.3]] / 0.7,
        residual,
    ]
    for way, demand in enumerate(demands):
        reached = demand.max(axis=(0, 1)) >= levels[:, None]
        assert 0.03 < reached.mean() < 0.97, way
        assert_nearly_all_equal(passages.failure_modes.reached[way], reached)
    demand = np.concatenate(demands, axis=1)
    first = first_times(demand.max(axis=1), levels)
    governing = np.where(first < len(demand), demand[first % len(demand), :, np.arange(PATHS)].argmax(axis=-1), -1)
    assert_nearly_all_equal(passages.first, first)
    assert_nearly_all_equal(passages.failure_modes.governing, governing)
    np.testing.assert_allclose(passages.peak, demand.max(axis=(0, 1)), rtol=1e-4)


def test_collapse_fails_every_threshold_whatever_the_limits():
    failure = dfp.Failure(response="acceleration", at=2, thresholds=[50.0, 60.0])
    problem = changed(yielding([DRIFT], gravity=25.0), failure=failure)
    simulator = system(problem)
    passages = simulator.run(simulator.seeded("test", np.arange(PATHS)), np.array(failure.thresholds))
    collapse_time = first_times(np.abs(whole(simulator, DRIFTS, COLLAPSE, [0, 1])).max(axis=1), [1.0, 1.0])
    assert 0.05 < np.mean(collapse_time <= simulator.observations) < 0.95
    np.testing.assert_array_equal(passages.first, collapse_time)
    result = dfp.solve(problem, "monte-carlo", samples=500)
    assert {row.status for row in result.rows} == {"ok"}
    assert [(row.limit, row.share) for row in result.limits[:2]] == [("acceleration", 0.0), ("collapse", 1.0)]
    assert result.limits[1].probability == result.rows[0].probability
    assert np.isfinite(result.details().response_std).all()
    with pytest.raises(dfp.NotApplicable, match="collapse"):
        dfp.solve(problem, "moment")


def test_vibration_does_not_pass_for_residual_drift():
    """A linear structure has none, however it still rings."""
    envelope = dfp.TableEnvelope(times=[0, 4, 4.1, 9], values=[1, 1, 0, 0])
    limits = [{"response": "residual-drift", "at": 1, "limit": 1.0}]
    simulator = system(frame(limits, duration=9.0, excitation={"envelope": envelope}))
    assert simulator.setup.stepping.cautions == ()
    left = simulator.run(simulator.seeded("test", np.arange(PATHS)), np.ones(1)).peak
    assert left.max() < 0.05 * np.abs(whole(simulator, [[1, 0]], DISPLACEMENT)[-1]).max()
    still_loaded, too_short = prepare_setup(frame(limits, duration=3.0)).stepping.cautions
    assert "died away" in still_loaded.text and too_short.is_unreliable


def two_directions(limit, thresholds, **changes):
    """Two equal oscillators under independent noises, each with unit deviations."""
    eye = np.eye(2)
    structure = dfp.Matrices(mass=eye, stiffness=eye, damping=eye, forces=eye)
    failure = dfp.Failure(limits=[{"at": [1, 2], "resultant": True, "limit": 1.0} | limit], thresholds=thresholds)
    load = dfp.WhiteNoise(intensity=2.0, correlation=eye)
    return dfp.Problem(
        duration=6.0, start="stationary", structure=structure, excitation=load, failure=failure, **changes
    )


@pytest.mark.slow
def test_a_resultant_meets_rice_in_the_tail():
    """Its length is a Rayleigh process, and with heavy damping its crossings of a high level come singly."""
    b, problem = 5.0, two_directions({}, [5.0])
    expected = math.exp(-b * b / 2) * (1 + problem.duration * b / math.sqrt(2 * math.pi))
    assert_agree(dfp.solve(problem, "subset", samples=150_000).rows[0], expected, 0.05)


@pytest.mark.slow
def test_a_rough_resultant_is_corrected_along_its_direction():
    """With both directions on one velocity, the resultant is that velocity scaled."""
    vector = {"response": "velocity", "weights": [[3.0], [-4.0]], "resultant": True, "limit": 5.0}
    peaks = []
    for failure in (dfp.Failure(limits=[vector]), dfp.Failure(response="velocity", thresholds=1.0)):
        simulator = system(oscillator(dt=None, failure=failure))
        peaks.append(simulator.run(simulator.seeded("test", np.arange(64)), np.ones(1)).peak)
    assert simulator.continuity_correction() > 0.01
    np.testing.assert_allclose(*peaks, rtol=1e-6)


@pytest.fixture(scope="module")
def alone():
    """Each limit's probability from a plain run of its own, at the factors 0.8 and 1.3."""
    plain = {"weights": [[1 / 0.18, 0], [-1 / 0.175, 1 / 0.175]], "thresholds": [0.8, 1.3]}
    shaken = {"response": "acceleration", "at": 2, "side": "upper", "thresholds": [8.8, 14.3]}
    problems = [changed(frame([DRIFT]), failure=dfp.Failure(**keys)) for keys in (plain, shaken)]
    return [dfp.solve(problem, "importance-sampling", samples=2000).rows for problem in problems]


@pytest.mark.parametrize(
    ("method", "samples", "count"),
    [("monte-carlo", 30_000, 1), ("subset", 50_000, 1), ("importance-sampling", 2000, 2), ("auto", 50_000, 2)],
)
@pytest.mark.slow
def test_each_limit_has_the_probability_of_a_run_of_its_own(alone, method, samples, count):
    result = dfp.solve(frame([DRIFT, EQUIPMENT], [0.8, 1.3][:count]), method, samples=samples)
    for index in range(count):
        rows = result.limits[2 * index : 2 * index + 2]
        assert sum(row.share for row in rows) == pytest.approx(1.0)
        for row, single in zip(rows, alone, strict=True):
            assert_agree(row, single[index])
            assert row.lower < row.probability < row.upper <= result.rows[index].upper
            assert sum(row.places.values()) == pytest.approx(row.share)


def test_the_linear_sampler_finds_the_place_that_counting_does():
    problem = changed(
        frame([DRIFT]),
        failure=dfp.Failure(response="drift", at="any", thresholds=0.14),
        structure={"stiffness": [100, 65]},
    )
    result = dfp.solve(problem, {"monte-carlo": {"samples": 20_000}, "domain-decomposition": {"samples": 2000}})
    counted, sampled = (row.places["at 2"] for row in result.limits)
    failures = result.rows[0].probability * 20_000
    assert 0.1 < counted < 0.9
    assert abs(counted - sampled) < 4 * 0.5 * math.sqrt(1 / failures + 1 / 500)


@pytest.mark.slow
def test_subset_is_not_led_astray_by_a_force_that_levels_off():
    drift = DRIFT | {"limit": 0.1}
    alone = dfp.solve(yielding([drift]), "subset", samples=25_000).rows[0]
    both = dfp.solve(yielding([{"response": "force", "at": 1, "limit": 4.45}, drift]), "subset", samples=35_000)
    assert_agree(both.rows[0], alone)
    assert both.limits[1].share > 0.9


def test_a_linear_dashpot_has_no_energy_to_read():
    with pytest.raises(ValueError, match="only in a nonlinear structure"):
        dashpot = {"kind": "dashpot", "between": [0, 1], "coefficient": 1.0}
        frame([{"response": "energy", "elements": 1, "limit": 1.0}], structure={"elements": [dashpot]})


@pytest.mark.parametrize(
    ("method", "samples"), [("monte-carlo", 1000), ("subset", 5000), ("domain-decomposition", 1000)]
)
def test_a_limit_that_is_too_rare_gets_a_true_upper_bound(alone, method, samples):
    result = dfp.solve(frame([DRIFT | {"limit": 0.04}, EQUIPMENT | {"limit": 14.3}]), method, samples=samples)
    row = result.limits[1]
    assert (result.rows[0].status, row.status) == ("ok", "upper-bound")
    assert alone[1][1].lower < row.upper < 0.1 * result.rows[0].probability


@pytest.mark.parametrize("draws", ["one", "each"])
def test_capacities_match_quadrature(draws):
    """Over so short a time, the two independent responses keep their stationary values."""
    limit = {"resultant": False, "limit": 1.5, "capacity": SCATTER | {"cov": 1.0}, "capacity_draws": draws}
    problem = changed(two_directions(limit, [1.0]), duration=1e-3, dt=1e-3)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    safe, weights = special.erf(1.5 * lognormal(1.0, nodes) / math.sqrt(2)), weights / weights.sum()
    expected = 1 - (weights @ safe**2 if draws == "one" else (weights @ safe) ** 2)
    assert_agree(dfp.solve(problem, "monte-carlo", samples=20_000).rows[0], expected)


@pytest.mark.slow
def test_a_common_capacity_keeps_each_limit_apart():
    problem = changed(frame([DRIFT, EQUIPMENT]), failure={"capacity": SCATTER})
    rows = dfp.solve(problem, {"monte-carlo": {"samples": 30_000}, "domain-decomposition": {"samples": 3000}}).limits
    assert_agree(rows[0], rows[2])
    assert_agree(rows[1], rows[3])


def test_crossing_rates_add_over_places():
    places = [DRIFT | {"at": 1, "limit": 0.06}, DRIFT | {"at": 2, "limit": 0.07}, EQUIPMENT]
    safe = [1 - dfp.solve(frame([limit]), "poisson").rows[0].probability for limit in places]
    result = dfp.solve(frame([DRIFT, EQUIPMENT]), "poisson")
    assert result.rows[0].probability == pytest.approx(1 - math.prod(safe), rel=2e-3)
    assert [row.probability for row in result.limits] == pytest.approx([1 - safe[0] * safe[1], 1 - safe[2]], rel=2e-3)
    assert any("safe side" in note for note in result.notes)


@pytest.mark.parametrize("method", ["moment", "vanmarcke"])
def test_a_single_limit_is_the_plain_criterion(method):
    plain = oscillator(failure={"thresholds": [2.5], "side": "lower"})
    limited = oscillator(failure=dfp.Failure(limits=[{"limit": 2.0, "side": "lower"}], thresholds=1.25))
    one, other = (dfp.solve(problem, method, samples=4000) for problem in (limited, plain))
    assert one.rows[0].probability == pytest.approx(other.rows[0].probability, rel=5e-3)
    assert (one.limits[0].threshold, one.limits[0].probability) == (1.25, one.rows[0].probability)


@pytest.mark.parametrize(
    ("method", "limit"),
    [
        ("ge-gdee", DRIFT),
        ("steered-sampling", DRIFT),
        ("importance-sampling", {"name": "drift", "at": [1, 2], "resultant": True, "limit": 1.0}),
        ("poisson", DRIFT | {"capacity": SCATTER, "capacity_draws": "each"}),
    ],
)
def test_methods_refuse_by_name(method, limit):
    with pytest.raises(dfp.NotApplicable, match=f"{method} needs .*'drift'"):
        dfp.solve(frame([limit]), method)


@pytest.mark.slow
def test_imported_histories_take_limits():
    values = np.array([[0, 3, 1, 1, 1], [0, -1, 0, 0, 0], [0, 1, 1, 1, 1], [0, -3, 0, 0, 0.0]])
    limits = [{"limit": 2.0, "side": "upper"}, {"response": "residual-displacement", "limit": 0.9, "window": 3.0}]
    problem = oscillator(duration=4.0, dt=1.0, structure=dfp.Histories(values=values), failure={"thresholds": 1})
    with pytest.warns(dfp.DfpWarning, match="died away"):
        result = dfp.solve(changed(problem, failure={"limits": limits}), "monte-carlo")
    assert [(row.probability, row.share) for row in result.limits] == [(0.25, 0.5), (0.5, 0.5)]


def write_case(limits, more=""):
    Path("case.toml").write_text(SMALL_CASE.replace("thresholds = [1.0, 1.5]", f"limits = [{limits}]") + more)


@expects("is coarse")
@pytest.mark.slow
def test_limits_are_swept_printed_stored_and_reported():
    limits = "{ name = '<b>sway', limit = 1.0 }, { response = 'velocity', limit = 1.5 }"
    write_case(limits, "[sweep]\n'failure.limits.1.limit' = [1.0, 1.5]\n")
    rows = json.loads(cli("run", "case.toml", "--out", "out.zarr", "--json").stdout)["limits"]
    assert [(row["threshold"], row["limit"]) for row in rows] == [(1.0, "<b>sway"), (1.0, "velocity")] * 2
    assert rows[0]["probability"] > rows[2]["probability"] and rows[0]["share"] > rows[2]["share"]
    stored = dfp.open("out.zarr")
    assert [row._asdict() for row in stored.limits] == rows
    assert stored.details(case=rows[0]["case"]).limit_probability.sel(limit="velocity") == rows[1]["probability"]
    assert "<b>sway" in repr(stored) and "&lt;b&gt;sway" in stored._repr_html_()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("limit = -1", ".limit: must be greater than 0"),
        ("limit = [1, 2]", ".limit: has 2 values for 1 places"),
        ("limit = 1, at = 2", ".at: there is no storey 2"),
        ("limit = 1, response = 'drift-ratio'", ".response: drift-ratio needs the storeys' heights"),
        ("limit = 1, response = 'park-ang'", ".ultimate: missing"),
        ("limit = 1, response = 'force'", ".response: force needs"),
        ("limit = 1, resultant = true", ".resultant: takes the places two by two"),
    ],
)
def test_bad_input_names_the_limit(keys, message):
    write_case(f"{{ limit = 1 }}, {{ name = 'roof', {keys} }}")
    assert f"failure.limits (entry 2, 'roof'){message}" in cli("run", "case.toml").stderr
