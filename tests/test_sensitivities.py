"""d ln P / d ln value, against closed forms, exact identities and differences of separate runs."""

import json
import logging
import math
from pathlib import Path

import numpy as np
import pytest
from plain_solver import outside_oscillator
from scipy import integrate, optimize, special
from support import changed, cli, example, expects, oscillator

import dfp
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.variation import changed as variation
from dfp.methods import analysis, replay
from dfp.methods.sensitivity import results
from dfp.model.variation.keys import value_of, with_values

THRESHOLD = "failure.thresholds"


def twice_observed(threshold=3.0, **changes):
    """Stationary, and checked at two times so far apart that they are independent."""
    keys = {
        "structure": dfp.Oscillator(omega=1.0, zeta=0.5),
        "excitation": dfp.WhiteNoise(intensity=2.0),
        "failure": dfp.Failure(thresholds=[threshold]),
        "sensitivities": True,
    }
    return oscillator(duration=14.0, dt=14.0, start="stationary", **keys | changes)


def twice_observed_probability(threshold=3.0, omega=1.0, zeta=0.5, intensity=2.0):
    once = 2 * special.ndtr(-threshold / math.sqrt(intensity / (4 * zeta * omega**3)))
    return once * (2 - once)


def elasticity_of(function, **at):
    """Of `function` in the one argument that is given."""
    [(name, value)] = at.items()
    return math.log(function(**{name: value * 1.0001}) / function(**{name: value / 1.0001})) / (2 * math.log(1.0001))


def twice_observed_elasticities(threshold):
    def probability(**changes):
        return twice_observed_probability(**{"threshold": threshold} | changes)

    return {
        "structure.omega": elasticity_of(probability, omega=1.0),
        "structure.zeta": elasticity_of(probability, zeta=0.5),
        "excitation.intensity": elasticity_of(probability, intensity=2.0),
        THRESHOLD: elasticity_of(probability, threshold=threshold),
    }


def by_key(rows):
    assert len({row.key for row in rows}) == len(rows)
    return {row.key: row for row in rows}


def solved(problem, method, **options):
    return by_key(dfp.solve(problem, {method: options}, workers=1).sensitivities)


def assert_near(row, truth, truth_error=0.0):
    allowed = 3.5 * math.hypot(row.std_error, truth_error)
    assert allowed < abs(truth), "the comparison is too loose to tell the sign"
    assert abs(row.elasticity - truth) <= allowed, (row, truth)


coarse_grid = expects("dt")


@coarse_grid
@pytest.mark.parametrize(
    ("method", "threshold", "options"),
    [
        ("monte-carlo", 1.0, {"samples": 2000}),
        pytest.param("monte-carlo", 2.5, {"samples": 20_000}, marks=pytest.mark.slow),
        pytest.param("importance-sampling", 6.0, {}, marks=pytest.mark.slow),
        pytest.param("subset", 4.0, {"samples": 20_000}, marks=pytest.mark.slow),
    ],
)
def test_the_closed_form(method, threshold, options):
    rows = solved(twice_observed(threshold), method, **options)
    truths = twice_observed_elasticities(threshold)
    assert rows.keys() == truths.keys()
    for key, truth in truths.items():
        assert_near(rows[key], truth)
    # A linear structure's response is in proportion to the root of the intensity, on every path.
    assert rows[THRESHOLD].elasticity == pytest.approx(-2 * rows["excitation.intensity"].elasticity, rel=0.002)


@pytest.mark.many_seeds
@coarse_grid
@pytest.mark.parametrize(("method", "threshold"), [("monte-carlo", 2.3), ("subset", 4.0)])
def test_the_errors_are_true(method, threshold):
    truths = twice_observed_elasticities(threshold)
    problem = twice_observed(threshold, sensitivities=["structure.omega", THRESHOLD], sweep={"seed": list(range(16))})
    rows = dfp.solve(problem, method, samples=10_000, workers=1).sensitivities
    for key in ("structure.omega", THRESHOLD):
        misses = np.array([(row.elasticity - truths[key]) / row.std_error for row in rows if row.key == key])
        assert abs(misses.mean()) < 3.5 / math.sqrt(16)
        assert 0.4 < misses.std() < 1.6


def test_rice_formula():
    """P = 2 ν T exp(−β² / 2), with β² = 4 ζ ω³ b² / D."""
    problem = oscillator(dt=None, start="stationary", failure=dfp.Failure(thresholds=[6.0]), sensitivities=True)
    rows = solved(problem, "poisson")
    truths = {"structure.omega": -53.0, "structure.zeta": -18.0, "excitation.intensity": 18.0, THRESHOLD: -36.0}
    assert {key: row.elasticity for key, row in rows.items()} == pytest.approx(truths, rel=0.005)
    assert {row.std_error for row in rows.values()} == {None}


@pytest.mark.slow
def test_the_reference_oscillator():
    rows = solved(example("linear-oscillator", failure={"thresholds": [0.04]}, sensitivities=True), "auto")
    for key, truth in {"structure.omega": -73.7, "structure.zeta": -23.2, "excitation.psd_two_sided": 25.6}.items():
        assert_near(rows[key], truth)


@pytest.mark.slow
def test_a_long_sea_is_sampled_over_a_short_time():
    """Here P is 0.24, and that of the sampled time far less. So broad a response hardly crosses in clumps."""
    keys = ["structure.omega", "excitation.peak_period", "excitation.polynomial.1"]
    problem = example("wind-and-waves/three-hour-sea", sensitivities=keys, structure={"zeta": 0.4})
    threshold = dfp.solve(changed(problem, sensitivities=False, failure={"probabilities": [0.24]}), "poisson").quantiles
    problem = changed(problem, failure={"thresholds": [threshold[0].threshold], "probabilities": []})
    rice = solved(problem, "poisson")
    for key, row in solved(problem, "domain-decomposition").items():
        assert_near(row, rice[key].elasticity, 0.01 * rice[key].elasticity)


@pytest.mark.slow
@coarse_grid
@pytest.mark.parametrize("method", ["monte-carlo", "importance-sampling"])
def test_the_parameters_of_a_distribution(method):
    def probability(mean=1.0, cov=0.2):
        spread = math.sqrt(math.log1p(cov**2))

        def weighted(normal):
            capacity = mean * math.exp(spread * normal - spread**2 / 2)
            return twice_observed_probability(3.0 * capacity) * math.exp(-(normal**2) / 2)

        return integrate.quad(weighted, -8, 8)[0]

    capacity = {"law": "lognormal", "mean": 1.0, "cov": 0.2}
    problem = twice_observed(failure={"thresholds": [3.0], "capacity": capacity}, sensitivities=["failure.capacity"])
    rows = solved(problem, method, samples=20_000 if method == "monte-carlo" else 2000)
    assert_near(rows["failure.capacity.mean"], elasticity_of(probability, mean=1.0))
    assert_near(rows["failure.capacity.cov"], elasticity_of(probability, cov=0.2))


@pytest.mark.slow
@coarse_grid
def test_a_year_and_its_design_value():
    def rate(threshold=4.0, zeta=0.5):
        calm = twice_observed_probability(threshold, zeta=zeta)
        return 500 * calm + 2 * twice_observed_probability(threshold, zeta=zeta, intensity=5.0)

    def ten_year_value(zeta):
        return optimize.brentq(lambda threshold: rate(threshold, zeta) - 0.1, 2, 9)

    def probability(**at):
        return -math.expm1(-rate(**at))

    cases = {"calm": {"rate": 500.0}, "storm": {"rate": 2.0, "excitation.intensity": 5.0}}
    problem = twice_observed(cases=cases, failure={"thresholds": [4.0], "return_periods": [10]})
    result = dfp.solve(problem, "importance-sampling", workers=1)
    rows = by_key([row for row in result.sensitivities if row.threshold == 4])
    assert_near(rows["structure.zeta"], elasticity_of(probability, zeta=0.5))
    assert_near(rows[THRESHOLD], elasticity_of(probability, threshold=4.0))
    assert rows["excitation.intensity"].value is None
    of_value = by_key(result.quantile_sensitivities)
    assert of_value["structure.zeta"].return_period == 10
    assert_near(of_value["structure.zeta"], elasticity_of(ten_year_value, zeta=0.5))
    assert of_value["excitation.intensity"].elasticity == pytest.approx(0.5, abs=0.002)
    assert "the 10-year value" in repr(result)


@pytest.mark.slow
def test_a_load_with_a_level_is_scaled_again():
    load = dfp.KanaiTajimi(omega=15.0, zeta=0.6, level=dfp.Level(pga=3.0, unit="case"))
    keys = ["excitation.zeta", "excitation.level.pga", THRESHOLD]
    changes = {"structure": {"omega": 15.0, "zeta": 0.3}, "failure": {"thresholds": [0.035]}, "sensitivities": keys}
    problem = oscillator(duration=4.0, dt=None, excitation=load, **changes)
    rows, rice = solved(problem, "importance-sampling"), solved(problem, "poisson")
    assert rows["excitation.level.pga"].elasticity == pytest.approx(-rows[THRESHOLD].elasticity, rel=0.002)
    assert_near(rows["excitation.zeta"], rice["excitation.zeta"].elasticity)


def counted_difference(problem, key, low, high, samples):
    """d ln P / d value, and its error, from two counts on separate noise."""
    cases = {"low": {key: low, "seed": 11}, "high": {key: high, "seed": 12}}
    lower, higher = dfp.solve(changed(problem, sensitivities=False, cases=cases), "monte-carlo", samples=samples).rows
    error = math.hypot(lower.std_error / lower.probability, higher.std_error / higher.probability)
    return math.log(higher.probability / lower.probability) / (high - low), error / (high - low)


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [2.6, 30.0])
def test_escapes_are_counted(threshold):
    """The saddle is at 3.16. Below it a third of the failures escape, and beyond it all do."""
    failure = {"thresholds": [threshold]}
    problem = oscillator(structure={"cubic": -0.1}, failure=failure, sensitivities=["structure.zeta", "excitation"])
    rows = solved(problem, "monte-carlo", samples=20_000)
    for key, value in (("structure.zeta", 0.1), ("excitation.intensity", 0.4)):
        slope, error = counted_difference(problem, key, 0.9 * value, 1.1 * value, 100_000)
        assert_near(rows[key], slope * value, error * value)


@pytest.mark.slow
def test_a_number_at_zero_gets_a_plain_derivative():
    problem = oscillator(structure={"cubic": 0.0}, failure={"thresholds": [2.5]}, sensitivities=True)
    result = dfp.solve(problem, "importance-sampling", workers=1)
    row = by_key(result.sensitivities)["structure.cubic"]
    assert row.value == 0
    assert_near(row, *counted_difference(problem, "structure.cubic", -0.01, 0.01, 100_000))
    assert "d ln P / d value" in repr(result)


SEA = {"kind": "jonswap", "significant_height": 4.0, "peak_period": 6.0}


@pytest.mark.parametrize(
    ("load", "structure", "key"),
    [
        (SEA, {}, "excitation.peak_period"),
        (SEA, {}, "structure.omega"),
        (SEA | {"cutoff": 2.0}, {}, "excitation.cutoff"),
        (SEA | {"cutoff": 2.0}, {"cubic": 0.01}, "excitation.cutoff"),
        ({"kind": "impulses", "rate": 9.0, "size": 1.0}, {}, "excitation.rate"),
    ],
)
def test_a_changed_problem_takes_the_same_normals(load, structure, key):
    problem = oscillator(dt=None, duration=60.0, start="stationary", structure=structure)
    problem = dfp.Problem(**dict(problem) | {"excitation": load})
    setup = prepare_setup(problem)
    other = variation.changed(setup, problem, {key: 0.97 * value_of(problem, key)})
    for build in (system_of, System):
        systems = build(setup), build(other)
        assert systems[0].dimension == systems[1].dimension
        normals = systems[0].numbers("test", np.arange(64))
        peaks = [system.run(system.given(normals), np.array([1e3])).peak for system in systems]
        assert np.corrcoef(peaks)[0, 1] > 0.85
        assert not np.array_equal(*peaks)


def test_kept_failures_keep_the_total_weight():
    weights = np.random.default_rng(1).lognormal(0.0, 1.5, (1, 20_000)) * (np.arange(20_000) % 2)
    batches = [replay.keep_failures(0, paths, weights[:, paths]) for paths in np.split(np.arange(20_000), 4)]
    kept = replay.merge_kept(replay.merge_kept(*batches[:2]), replay.merge_kept(*batches[2:]))
    [failures] = replay.failures_of(replay.PathSource.of(replay.plain_normals, "test"), kept, 20_000)[0]
    assert len(failures.weights) == replay.KEPT_FAILURES
    assert np.all(failures.rows[:, 0] % 2 == 1)
    assert failures.weights.sum() == pytest.approx(weights.mean(), rel=3 / math.sqrt(replay.KEPT_FAILURES))


def handed_over(problem, method, monkeypatch):
    """The estimate's P at each threshold, the failures that came with it, and the problem as it was run."""
    seen = {}

    def keep(method, problem, solvers, estimate):
        seen.update(problem=problem, failures=estimate.failures, probability=estimate.probability[:, -1])
        yield from ()

    monkeypatch.setattr(analysis, "add_sensitivities", keep)
    dfp.solve(changed(problem, sensitivities=[THRESHOLD]), [method], workers=1)
    return seen["probability"], seen["failures"], seen["problem"]


KANAI_TAJIMI = dfp.KanaiTajimi(omega=2.0, zeta=0.6, intensity=0.3)
RANDOM_LEVEL = {"intensity": {"law": "lognormal", "mean": 0.4, "cov": 2.0}, "events_per_year": 1.0}
HAND_OVERS = {
    "counted": (oscillator(structure={"cubic": 0.1}, failure={"thresholds": [1.5, 2.0]}), dfp.MonteCarlo(samples=5000)),
    "linear": (oscillator(failure={"thresholds": [3.0, 5.0]}), dfp.DomainDecomposition()),
    "subset": (oscillator(structure={"cubic": 0.1}, failure={"thresholds": [2.5, 3.5]}), dfp.Subset(samples=20_000)),
    "learned": (
        oscillator(structure={"cubic": 0.02}, excitation=KANAI_TAJIMI, failure={"thresholds": [4.0, 4.4]}),
        dfp.LearnedSampling(target_cov=0.1),
    ),
    "random level": (
        oscillator(structure={"cubic": 1e-5}, excitation=RANDOM_LEVEL, failure={"thresholds": [16.0]}),
        dfp.Auto(samples=100_000, target_cov=0.1),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HAND_OVERS)
def test_the_failures_that_are_handed_over_fail_again(name, monkeypatch):
    probabilities, failures, problem = handed_over(*HAND_OVERS[name], monkeypatch)
    for index, threshold in enumerate(problem.failure.thresholds):
        total = 0.0
        for part in failures[index]:
            system = part.source.system_for(part.source.as_sampled(problem))
            peaks = system.run(system.given(part.source.normals(system, part.rows)), np.array([threshold])).peak
            assert np.mean(peaks >= threshold) > 0.99
            total += part.weights.sum()
        assert total == pytest.approx(probabilities[index], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("has_stand_in", [False, True])
def test_an_external_solver_is_told_its_cost(has_stand_in, caplog):
    stand_in = {"stand_in": dfp.Oscillator(omega=1.0, zeta=0.1)} if has_stand_in else {}
    structure = dfp.External(function=outside_oscillator, parameters={"stiffness": 1.0}, **stand_in)
    failure = {"thresholds": [3.5 if has_stand_in else 2.0]}
    problem = oscillator(dt=0.1, structure=structure, failure=failure, sensitivities=["structure", "excitation"])
    with caplog.at_level(logging.WARNING, "dfp"):
        rows = solved(problem, "multi-fidelity" if has_stand_in else "monte-carlo", samples=1000)
    assert "more runs of the solver" in caplog.text
    assert rows.keys() == {"structure.parameters.stiffness", "excitation.intensity"}
    truth = solved(oscillator(dt=0.1, failure=failure, sensitivities=["excitation"]), "importance-sampling")
    assert_near(rows["excitation.intensity"], truth["excitation.intensity"].elasticity)
    with pytest.raises(dfp.InputError, match="so list them"):
        dfp.solve(changed(problem, sensitivities=True))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["structure.omga"], "sensitivities: structure.omga: there is no 'omga'; did you mean 'omega'"),
        (["structure.omega.2"], "a single value has no part '2'"),
        (["structure.damper.exponent"], "gives nothing that holds 'exponent'"),
        (["duration"], "must begin with structure, excitation or failure"),
        (["failure.side"], "holds no number"),
        (["failure.thresholds.1"], "give failure.thresholds"),
    ],
)
def test_a_key_without_a_number_is_refused(keys, message):
    with pytest.raises(dfp.InputError, match=message):
        dfp.solve(oscillator(sensitivities=keys))


@pytest.mark.slow
def test_other_refusals():
    for value in ("structure", [], [1], 3):
        with pytest.raises(dfp.InputError, match="sensitivities: must be true, or a list"):
            with_values(oscillator(), {"sensitivities": value}, "case")
    with pytest.raises(dfp.InputError, match="sensitivities: under a suite of records"):
        dfp.solve(example("earthquakes/ida", sensitivities=True))
    with pytest.warns(dfp.DfpWarning, match="path-integral gives no sensitivities"):
        assert dfp.solve(
            oscillator(duration=1.0, failure={"thresholds": [0.5]}, sensitivities=True), "path-integral"
        ).rows
    with pytest.warns(dfp.DfpWarning, match="no sensitivities at 2: too few independent paths failed"):
        assert not solved(oscillator(failure={"thresholds": [2.0]}, sensitivities=True), "monte-carlo", samples=20)


@pytest.mark.slow
def test_what_cannot_be_varied_is_left_out_with_its_reason():
    structure = dfp.Matrices(mass=[1.0], stiffness=[[1.0]], damping=dfp.ModalDamping(ratio=0.1))
    result = dfp.solve(
        oscillator(structure=structure, excitation={"events_per_year": 2.0}, sensitivities=True), "poisson"
    )
    rows = by_key(result.sensitivities)
    assert {"structure.stiffness_factor", "structure.mass_factor", "structure.damping.ratio"} < rows.keys()
    assert rows["structure.stiffness_factor"].elasticity == pytest.approx(
        -rows["structure.mass_factor"].elasticity, 0.01
    )
    notes = " ".join(result.notes)
    assert "leave out structure.mass, structure.stiffness: it is a table" in notes
    assert "leave out excitation.events_per_year: P does not depend on it" in notes
    with pytest.warns(dfp.DfpWarning, match="leave out structure.cubic: poisson needs a linear structure"):
        dfp.solve(oscillator(sensitivities=["structure.cubic"]), "poisson")


def test_many_thresholds_are_thinned():
    taken = results._taken_indices(np.linspace(0.5, 2.0, 31).round(2).tolist())
    assert {10, 30} <= set(taken)
    assert len(taken) <= 9


@pytest.mark.slow
def test_the_command_and_the_report(case):
    assert cli("run", case, "--no-plot", "--workers", 1).exit_code == 0
    before = json.loads(cli("show", "small.zarr", "--json").stdout)
    printed = cli("run", case, "--no-plot", "--workers", 1, "--sensitivities").stdout
    assert "Store: small.zarr" in printed
    assert "10 % more natural frequency" in " ".join(printed.split())
    assert "█" in printed
    after = json.loads(cli("show", "small.zarr", "--json").stdout)
    assert "sensitivities" not in before
    assert after["results"] == before["results"]
    assert list(after["sensitivities"][0]) == ["case", "method", "threshold", "key", "value", "elasticity", "std_error"]
    dfp.open("small.zarr").report("small.html")
    assert "What to change" in Path("small.html").read_text()
    assert dfp.open("small.zarr").plot("sensitivities").axes[0].patches
