"""Thresholds for given probabilities, and weighted load cases."""

import json
from typing import ClassVar

import fft_models as plain
import numpy as np
import pytest
from scipy import optimize
from support import EXAMPLES, assert_agree, changed, cli, example, expects, oscillator

import dfp
from dfp.dynamics.rough_probability import log_crossings
from dfp.dynamics.traits import Traits
from dfp.methods.analysis import analyse
from dfp.methods.estimate import Estimate
from dfp.methods.method import SamplingMethod
from dfp.methods.work import Call
from dfp.planning import plan_jobs

OMEGA = np.linspace(0.05, 4, 8000)
STATES = {"calm": (2.0, 7.0, 900.0), "rough": (7.0, 12.0, 95.0), "swell": (6.0, 17.0, 4.0), "storm": (13.0, 14.0, 1.0)}


def platform_rice(height, period, threshold):
    density = 0.01 * plain.jonswap(OMEGA, height, period) * np.abs(plain.oscillator(OMEGA, 0.35, 0.08)) ** 2
    return plain.rice(OMEGA, density, 10800.0, threshold)


def sea(**failure):
    return example("wind-and-waves/three-hour-sea", failure=failure)


def over_states(**failure):
    keys = ("excitation.significant_height", "excitation.peak_period", "weight")
    cases = {name: dict(zip(keys, values, strict=True)) for name, values in STATES.items()}
    return changed(sea(**{"probabilities": []} | failure), cases=cases)


def test_poissons_thresholds_invert_rices_formula():
    for row in dfp.solve(sea(thresholds=[], probabilities=[0.9, 1e-3, 1e-12]), "poisson").quantiles:
        assert platform_rice(12, 14, row.threshold) == pytest.approx(row.probability, rel=5e-3)
        assert (row.lower, row.upper, row.approximate) == (None, None, True)


@pytest.mark.parametrize("method", ["auto", dfp.MonteCarlo(samples=5000), dfp.ImportanceSampling(samples=600)])
def test_the_seas_thresholds_meet_their_references(method):
    for row, wanted in zip(dfp.solve(sea(thresholds=[18.0]), method).quantiles, (16.32, 19.11), strict=True):
        assert row.status == "ok" and row.upper - row.lower < 0.5
        assert abs(row.threshold - wanted) < (row.upper - row.lower) + 0.05


@pytest.mark.parametrize("method", [dfp.MonteCarlo(samples=1000), dfp.DomainDecomposition(samples=128)])
@pytest.mark.many_seeds
def test_a_thresholds_interval_covers(method):
    problem = oscillator(duration=5.0, dt=0.1, failure={"thresholds": [], "probabilities": [0.03]})
    truth = dfp.solve(problem, dfp.MonteCarlo(samples=1_000_000)).quantiles[0].threshold
    rows = dfp.solve(changed(problem, sweep={"seed": list(range(1, 61))}), method).quantiles
    assert sum(row.lower < truth < row.upper for row in rows) >= 51  # fewer has a chance of 1e-3
    scatter = np.std([row.threshold for row in rows])
    assert 0.65 < np.mean([row.upper - row.lower for row in rows]) / (3.92 * scatter) < 1.6


@pytest.mark.parametrize("method", ["path-integral"])
@pytest.mark.slow
def test_a_nonlinear_threshold_is_found_far_from_the_first_guess(method):
    problem = example("duffing-rare", failure={"thresholds": [], "probabilities": [2.51e-6]})
    assert dfp.solve(problem, method).quantiles[0].threshold == pytest.approx(3.061862, abs=0.015)


def test_too_few_paths_leave_the_interval_open():
    with pytest.warns(dfp.DfpWarning, match="too few"):
        row = dfp.solve(oscillator(failure={"probabilities": [1e-4]}), dfp.MonteCarlo(samples=1000)).quantiles[0]
    assert (row.status, row.upper) == ("unreliable", None) and row.lower > 2


def test_a_year_of_sea_states_is_the_sum_of_their_rates():
    counts = {name: weight / 1000 * 2922 for name, (_, _, weight) in STATES.items()}

    def rates(threshold):
        return {name: counts[name] * platform_rice(*STATES[name][:2], threshold) for name in STATES}

    result = dfp.solve(over_states(thresholds=[20.0, 35.0], return_periods=[100]), "poisson")
    for row in result.rows:
        case_rates = rates(row.threshold)
        assert row.probability == pytest.approx(-np.expm1(-sum(case_rates.values())), rel=0.01)
        for share in (item for item in result.shares if item.threshold == row.threshold):
            assert share.share == pytest.approx(case_rates[share.load_case] / sum(case_rates.values()), abs=0.003)
    wanted = optimize.brentq(lambda threshold: sum(rates(threshold).values()) - 0.01, 10, 50)
    assert result.quantiles[0].threshold == pytest.approx(wanted, rel=3e-4)
    assert result.shares[-1].threshold == result.quantiles[0].threshold


def test_auto_spends_its_paths_where_the_total_needs_them():
    result = dfp.solve(over_states(thresholds=[35.0]), ["auto", "poisson"])
    assert_agree(result.rows[0], result.rows[1].probability, 0.03)  # so far out, crossings hardly come in clumps
    spent = result.details("auto").case_samples.sel(threshold=35.0)
    assert spent.sel(load_case="calm") == 0 < spent.sel(load_case="storm")


@expects("No path reached")
def test_a_frequent_case_with_no_failures_leaves_the_total_unreliable():
    with pytest.warns(dfp.DfpWarning, match="Too little is known.*calm"):
        row = dfp.solve(over_states(thresholds=[22.0]), dfp.MonteCarlo(samples=256)).rows[0]
    assert row.status == "unreliable" and row.upper > 0.99


@pytest.mark.slow
def test_rates_over_a_nonlinear_structure():
    cases = {"weak": {"excitation.intensity": 0.05, "rate": 300}, "usual": {"rate": 2.0}}
    result = dfp.solve(changed(example("duffing-rare", failure={"thresholds": [3.061862]}), cases=cases), "auto")
    assert result.rows[0].status == "ok"
    assert_agree(result.rows[0], 2 * 2.51e-6, 0.03)


ANALYSES = []


class Counted(SamplingMethod):
    """Rice's formula for a response that is `factor` times the linearised one. It lists what it is asked for."""

    name: ClassVar[str] = "counted"
    factor: float = 1.0

    def run(self, problem):
        yield from ()
        ANALYSES.append(problem.name)
        crossings = np.exp(log_crossings(Traits(problem), np.array(problem.failure.thresholds) / self.factor))
        p = -np.expm1(-np.outer(crossings, problem.stored_times / problem.duration))
        return Estimate.of(p, 0.8 * self.target_cov * p)


def year_of_noise(method, cubic, rates, **failure):
    """The estimate for intensities with these `rates` a year, and the load cases that were analysed."""
    cases = {f"{intensity:g}": {"excitation.intensity": intensity, "rate": rate} for intensity, rate in rates.items()}
    problem = oscillator(duration=200.0, dt=0.2, structure={"cubic": cubic}, failure=failure)
    ANALYSES.clear()
    rounds, records = (
        analyse(method, plan_jobs([changed(problem, cases=cases)], "auto", None, None)[0].case.problem),
        None,
    )
    try:
        while True:
            works = rounds.send(records)
            records = [
                work.function(*work.arguments, *(() if isinstance(work, Call) else (0, work.paths))) for work in works
            ]
    except StopIteration as finished:
        return finished.value, list(ANALYSES)


@pytest.mark.parametrize(("factor", "analyses"), [(1.0, 2), (1.04, 2), (0.8, 4)])
def test_the_search_for_a_return_period_analyses_only_the_load_case_that_matters(factor, analyses):
    method = Counted(target_cov=0.1, factor=factor)
    estimate, asked = year_of_noise(method, 1e-9, {0.04: 1e4, 0.1: 1e3, 0.4: 50}, thresholds=[], return_periods=[100])
    cycles = 2 * (0.5 + 200 / (2 * np.pi))
    assert estimate.quantiles[0]["threshold"] == pytest.approx(
        factor * np.sqrt(2 * np.log(50 * cycles * 100)), rel=0.02
    )
    assert estimate.quantiles[0]["status"] == "ok"
    assert set(asked) == {"0.4"} and len(asked) <= analyses


def test_a_weak_load_case_that_can_capsize_is_analysed():
    """The linearised response of 0.5 is ten deviations from the threshold, but the potential's rim is at five."""
    _, asked = year_of_noise(Counted(target_cov=0.1), -0.16, {0.004: 1e4, 0.1: 1e3, 0.4: 50}, thresholds=[5.0])
    assert set(asked) == {"0.4", "0.1"}


def test_weights_are_checked():
    problem = over_states()
    for cases, text in [
        ({"a": {"weight": 1}, "b": {}}, "b: weight: missing"),
        ({"a": {"weight": 1}, "b": {"weight": 1, "failure.thresholds": [3]}}, "must be the same"),
        ({"a": {"failure.return_periods": [5]}}, "needs load cases with a weight"),
    ]:
        with pytest.raises(dfp.InputError, match=text):
            dfp.solve(changed(problem, cases=cases), "poisson")
    with pytest.warns(dfp.DfpWarning, match="add up to 0.3"):
        dfp.solve(changed(problem, cases={"a": {"weight": 0.3}}), "poisson")


@pytest.mark.slow
def test_a_case_that_asks_only_for_thresholds_is_stored_and_reported(tmp_path):
    (tmp_path / "states.csv").write_text("name,excitation.significant_height,weight\nlow,3,9\nhigh,9,1\n")
    text = (EXAMPLES / "wind-and-waves/hundred-years.toml").read_text()
    (tmp_path / "site.toml").write_text(text.replace("sea-states.csv", "states.csv"))
    printed = json.loads(cli("run", "site.toml", "--method", "vanmarcke", "--json").stdout)
    assert printed["results"] == [] and printed["shares"][0]["load_case"] == "high"
    assert {"case", "method", "probability", "threshold", "lower", "upper"} <= printed["quantiles"][0].keys()
    threshold = f"{printed['quantiles'][0]['threshold']:.5g}"
    assert threshold in cli("show", "site.zarr", "--csv", "site.csv").stdout
    assert cli("report", "site.zarr").exit_code == cli("check", "site.toml").exit_code == 0
    assert threshold in (tmp_path / "site.html").read_text() and (tmp_path / "site.png").exists()
    assert "return_period" in (tmp_path / "site.csv").read_text()
    assert dfp.open("site.zarr").dataset.sizes["threshold"] == 0


@pytest.mark.slow
def test_the_dry_run_costs_thresholds_that_are_sought_and_a_year_of_load_cases():
    def seconds(name, *options):
        outcome = cli("run", EXAMPLES / "wind-and-waves" / f"{name}.toml", "--dry-run", "--json", *options)
        return json.loads(outcome.stdout)["plan"][0]["seconds"]

    assert seconds("hundred-years", "--method", "monte-carlo") > 100 * seconds(
        "three-hour-sea", "--method", "monte-carlo"
    )
    assert seconds("three-hour-sea", "--method", "poisson") < 0.5
