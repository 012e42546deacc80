import numpy as np
import pytest
from support import assert_agree, example, expects, histories, oscillator, reference, system

import dfp
from dfp.methods.approximate.gdee import grids, regression
from dfp.methods.approximate.gdee.error_model import FailureCount, combine_with_count
from dfp.methods.approximate.gdee.layout import layout_from, pilot_shard


@pytest.mark.parametrize(
    ("name", "limits"), [("frame-white-noise", [0.03, 0.08, 0.12]), ("frame-kanai-tajimi", [0.05] * 4)]
)
@pytest.mark.slow
def test_reference_answers(name, limits):
    result = dfp.solve(example(name), "ge-gdee", samples=20_000)
    for row, truth, limit in zip(result.rows, reference(name), limits, strict=False):
        assert (row.samples, row.status, row.approximate) == (20_000, "ok", True)
        assert_agree(row, truth, limit)


@pytest.mark.many_seeds
def test_the_reported_error_is_about_the_scatter():
    problem = example("frame-white-noise", failure={"thresholds": [0.14]}, sweep={"seed": list(range(16))})
    data = dfp.solve(problem, "ge-gdee").dataset
    # Sixteen runs know their own scatter to 18 %.
    assert 0.5 < np.sqrt(np.mean(data.final_std_error**2)) / data.final_probability.std(ddof=1) < 2


@expects("far beyond the paths")
def test_the_error_covers_the_lattice_where_the_drift_is_exact():
    problem = oscillator(dt=0.025, structure={"cubic": 0.0}, failure={"thresholds": [2.0, 3.5, 5.0]})
    rows = dfp.solve(problem, [dfp.GeGdee(weighted=False), "path-integral"]).rows
    for estimated, exact in zip(rows[:3], rows[3:], strict=True):
        assert estimated.lower <= exact.probability <= estimated.upper


def test_grids_hold_the_plain_sums_however_they_are_sharded():
    problem = system(oscillator(structure={"cubic": 0.3}, failure={"side": "upper"})).setup
    layout, levels = layout_from(problem, pilot_shard(problem, 0, 64)), np.array([1.5])
    whole = grids.grid_shard(problem, layout, levels, 0, 0, 200)
    merged = grids.merge(*(grids.grid_shard(problem, layout, levels, 0, *span) for span in ((0, 77), (77, 200))))
    np.testing.assert_array_equal(whole["cells"], merged["cells"])
    np.testing.assert_allclose(whole["sums"], merged["sums"], rtol=1e-5, atol=1e-4)
    x = histories(problem, 200, "ensemble")[:, 0]
    alive, in_slab = np.maximum.accumulate(x, axis=0) < 1.5, layout.slab_at(problem.observation_times) == 30
    scaled = (x[in_slab][alive[in_slab]] - layout.x_centre[30]) / layout.x_scale[30]
    sums = grids.sums_by_group(whole, layout, 0)[:, :, 30].sum(axis=(0, 2, 3))
    np.testing.assert_allclose(sums[[0, 1, 3]], [len(scaled), scaled.sum(), scaled @ scaled], rtol=1e-4)


def test_the_regression_recovers_a_known_drift():
    problem = system(oscillator(structure={"cubic": 0.3}, start="stationary")).setup
    layout = layout_from(problem, pilot_shard(problem, 0, 64))
    sums = grids.sums_by_level(grids.grid_shard(problem, layout, np.array([9.0]), 0, 0, 4000), layout).sum(axis=0)
    field = regression.fit_drift(sums, layout, regression.STAGES_WITHOUT_LOAD, 4000, 0.05).at_nodes()[20, 10:22, 10:22]
    x, v = layout.x_scale[20] * grids.NODES[10:22, None], layout.v_scale[20] * grids.NODES[10:22]
    np.testing.assert_allclose(field, system(problem).oscillator.acceleration(x, v), atol=0.06)


VARIATIONS = {
    "one side": {"failure": {"side": "upper"}},
    "stationary": {"start": "stationary"},
    "steady force": {"excitation": {"polynomial": [0.5, 0.8]}},
    "irrational spectrum": {"excitation": dfp.BandLimited(band=[0.2, 4.0], intensity=0.4)},
    "uncertain": {"structure": {"omega": dfp.Distribution(law="lognormal", mean=1, cov=0.1)}},
}


@pytest.mark.parametrize("name", VARIATIONS)
@pytest.mark.slow
def test_it_agrees_with_sampling_beyond_the_reference_cases(name):
    methods = {"ge-gdee": {"samples": 8000}, "monte-carlo": {"samples": 100_000}}
    assert_agree(*dfp.solve(oscillator(**VARIATIONS[name]), methods).rows, 0.06)


@pytest.mark.parametrize("cubic", [-0.06, -0.1])
def test_paths_that_escape_past_the_barrier_do_not_spoil_the_drift(cubic):
    problem = oscillator(duration=30.0, structure={"cubic": cubic}, failure={"thresholds": [2.5]})
    estimated, exact = dfp.solve(problem, ["ge-gdee", "path-integral"]).rows
    assert estimated.status == "ok"
    assert_agree(estimated, exact, 0.02)


@expects("far beyond the paths")
def test_a_barrier_beyond_the_lattice_gets_the_bound_of_the_count():
    row = dfp.solve(oscillator(failure={"thresholds": [60.0]}), "ge-gdee").rows[0]
    assert (row.probability, row.status) == (0, "unreliable")
    assert row.upper == pytest.approx(3.7 / 736, rel=0.01)


@pytest.mark.slow
def test_many_thresholds_and_the_density():
    problem = oscillator(failure={"thresholds": np.linspace(1.5, 3, 20)})
    result = dfp.solve(problem, {"ge-gdee": {}, "monte-carlo": {"samples": 200_000}})
    for solved, counted in zip(result.rows[:20], result.rows[20:], strict=True):
        assert_agree(solved, counted, 0.04)
    density = result.details("ge-gdee").density[-1]
    assert density.integrate("response") == pytest.approx(1, abs=1e-3)
    deviation = np.sqrt((density * density.response**2).integrate("response"))
    assert deviation == pytest.approx(float(result.details("monte-carlo").response_std[-1, 0]), rel=0.03)


@expects("count of failures disagrees", "far beyond the paths", "few paths reach", "filter pairing")
@pytest.mark.slow
def test_unreliable_answers_are_marked():
    upper = {"response": "drift", "at": 5, "thresholds": [0.015, 0.03]}  # some 350 and 6 of 800 paths get there
    rows = dfp.solve(example("frame-kanai-tajimi", failure=upper, sweep={"seed": [1, 2, 3]}), "ge-gdee").rows
    assert [row.status for row in rows] == ["ok", "unreliable"] * 3
    assert dfp.solve(oscillator(failure={"thresholds": [6.0]}), dfp.GeGdee(weighted=False)).rows[0].status != "ok"
    paired = dfp.solve(example("frame-kanai-tajimi", failure={"thresholds": [0.2]}), dfp.GeGdee(pairing="filter")).rows[
        0
    ]
    assert paired.status == "unreliable"
    assert 0.1 < paired.probability < 0.9


@pytest.mark.parametrize("failure", [{"at": "any"}, {"response": "acceleration"}])
def test_refusals_name_a_method_that_fits(failure):
    with pytest.raises(dfp.NotApplicable, match="use auto"):
        dfp.solve(example("frame-white-noise", failure=failure), "ge-gdee")


def test_the_band_does_not_flare_where_the_probability_is_still_tiny():
    curves = dfp.solve(example("frame-white-noise"), "ge-gdee").details()
    assert (curves.upper.diff("time") >= 0).all()
    assert ((curves.lower <= curves.probability * (1 + 1e-9)) & (curves.probability <= curves.upper * (1 + 1e-9))).all()


@pytest.mark.slow
def test_densities_follow_the_ensemble_with_and_without_a_barrier():
    result = dfp.solve(example("frame-white-noise"), {"ge-gdee": {"samples": 4000}, "monte-carlo": {}})
    solved, counted = result.details("ge-gdee"), result.details("monte-carlo")
    times = [2.0, 8.0, 14.0, 20.0]  # the first and the last are too quiet for the lattice
    deviation = np.sqrt((solved.density * solved.response**2).integrate("response")).sel(density_time=times)
    np.testing.assert_allclose(deviation, counted.response_std.sel(time=times)[:, 0], rtol=0.12)
    surviving = solved.surviving_density.sel(barrier=0.08, density_time=14.0)
    assert surviving.integrate("response") == pytest.approx(1 - float(counted.probability[0, 1400]), rel=0.06)
    assert not surviving.where(abs(solved.response) > 0.09, 0).any()


@expects("structure stiffens")
def test_a_stiffening_spring_beyond_the_paths_is_marked():
    problem = oscillator(structure={"cubic": 0.3}, failure={"thresholds": [2.0, 3.0]})
    assert [row.status for row in dfp.solve(problem, "ge-gdee", samples=2000).rows] == ["ok", "unreliable"]


@pytest.mark.parametrize(
    "changes", [{}, VARIATIONS["irrational spectrum"] | {"start": "stationary"}, VARIATIONS["steady force"]]
)
def test_weighted_paths_take_a_linear_structure_far_into_the_tail(changes):
    problem = oscillator(**changes | {"failure": {"thresholds": [5.5]}})
    result = dfp.solve(problem, ["ge-gdee", "domain-decomposition"])
    (row, truth), details = result.rows, result.details("ge-gdee")
    assert (row.status, row.samples) == ("ok", 800)
    assert truth.probability < 1e-6
    assert_agree(row, truth)
    # The weights restore the original distribution: the grids hold one unit for each path and time.
    total = float(details.moments.sel(sum="count").sum()) / (736 * 201 * (1 + problem.excitation.is_symmetric))
    assert total == pytest.approx(1, abs=4 * np.sqrt(1.5 / 736))


def test_a_motion_that_grows_from_nothing_under_an_envelope_is_followed():
    load = dfp.KanaiTajimi(omega=1.5, zeta=0.4, intensity=0.1, envelope={"kind": "gamma", "power": 2, "decay": 0.5})
    problem = oscillator(duration=16.0, start="stationary", excitation=load, failure={"thresholds": [3.5]})
    result = dfp.solve(problem, {"ge-gdee": {"samples": 3000}, "monte-carlo": {"samples": 50_000}})
    assert 0.5 < result.details("ge-gdee").solved_probability[0] / result.rows[1].probability < 2


@pytest.mark.parametrize("trials", [700, 20_000])
def test_the_count_corrects_the_equation_and_the_error_covers_both(trials):
    truth, model_error, sampling, generator = 0.02, 0.2, 0.1 * np.sqrt(700 / trials), np.random.default_rng(1)
    misses, errors = [], []
    for _ in range(400):
        common = truth * np.exp(sampling * generator.standard_normal())
        solved = np.array([common * np.exp(model_error * generator.standard_t(5))])
        spread = np.sqrt(1 - sampling**2 * trials * truth)  # what the count adds to the error that they share
        failures = max(trials * common + spread * np.sqrt(trials * common) * generator.standard_normal(), 0)
        p, error = combine_with_count(
            solved, sampling * solved, model_error, FailureCount(np.array([failures / trials]), trials)
        )
        misses.append(np.log(p[0] / truth))
        errors.append(error[0] / p[0])
    assert np.mean(np.abs(misses) < 2 * np.array(errors)) > 0.95 - 4 * 0.011
    assert np.std(misses) < 1.1 * min(np.hypot(1.3 * model_error, sampling), (trials * truth) ** -0.5)


@pytest.mark.slow
def test_a_learned_control_shows_how_a_spring_stiffens_where_plain_paths_never_go():
    problem = oscillator(duration=8.0, structure={"cubic": 0.3}, failure={"thresholds": [3.1]})
    result = dfp.solve(problem, {"ge-gdee": {"samples": 14_000}, "path-integral": {}})
    row, exact = result.rows
    assert (row.status, row.samples) == ("ok", 14_000)
    assert exact.probability < 1e-6
    assert_agree(row, exact, 0.05)
    assert 0.5 < result.details("ge-gdee").solved_probability[0] / exact.probability < 2
