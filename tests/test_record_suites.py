"""A suite of records as the load, and incremental dynamic analysis."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, signal, stats
from support import EXAMPLES, cli, expects

import dfp
from dfp.methods.counting.records import _mean_over_records
from dfp.methods.registry import METHODS
from dfp.planning import plan_jobs
from dfp.report.plots.ida import fractile

G, OMEGA, ZETA = 9.80665, 9.0, 0.05
IDA = EXAMPLES / "earthquakes" / "ida.toml"


def motions(count=3, components=1):
    """In g, with different steps and lengths."""
    generator, records = np.random.default_rng(0), []
    for number in range(count):
        dt, size = (0.02, 0.01, 0.0137)[number % 3], (130, 290, 160)[number % 3]
        values = signal.lfilter([0.1], [1, -0.7], generator.standard_normal((size, components)), axis=0)
        records.append(dfp.Record(acceleration=values * np.hanning(size)[:, None], dt=dt))
    return records


def problem(records=None, load=None, **changes):
    keys = {
        "duration": 5.0,
        "length_unit": "m",
        "structure": dfp.Oscillator(omega=OMEGA, zeta=ZETA),
        "excitation": {"kind": "records", "records": records or motions(), "units": "g"} | (load or {}),
        "failure": {"thresholds": [1e-4]},
    }
    return dfp.Problem(**keys | changes)


def peaks(case):
    return dfp.solve(case).details()["record_peak"].values


def ground(record, time, component=0):
    return G * np.interp(time, np.arange(len(record.values)) * record.dt, record.values[:, component], right=0.0)


def exact(record, output=(1, 0), component=0, omega=OMEGA):
    time, rates = np.linspace(0, 5, 5001), [-(omega**2), -2 * ZETA * omega]
    return signal.lsim(([[0, 1], rates], [[0], [-1]], [output], [[0]]), ground(record, time, component), time)[1]


def test_linear_peaks_match_an_independent_integrator():
    histories = np.array([exact(record) for record in motions()])
    np.testing.assert_allclose(peaks(problem()), np.abs(histories).max(axis=1), rtol=2e-3)
    one_side = problem(failure={"thresholds": [1e-4], "side": "upper"})
    np.testing.assert_allclose(peaks(one_side), histories.max(axis=1), rtol=2e-3)
    absolute = [np.abs(exact(record, (-(OMEGA**2), -2 * ZETA * OMEGA))).max() for record in motions()]
    accelerations = problem(failure={"thresholds": [0.01], "response": "acceleration"})
    np.testing.assert_allclose(peaks(accelerations), absolute, rtol=2e-3)


def test_yielding_peaks_match_an_independent_integrator():
    stiffness, strength, alpha, damping = OMEGA**2, 0.5, 0.05, 2 * ZETA * OMEGA

    def slow(record, step=2e-4):
        x = v = slip = peak = 0.0
        for load in ground(record, np.arange(0, 5, step)).tolist():  # central differences, with a return map
            v = (v * (1 - damping * step / 2) - step * (load + alpha * stiffness * x + slip)) / (1 + damping * step / 2)
            bound = (1 - alpha) * strength
            slip = min(max(slip + (1 - alpha) * stiffness * v * step, -bound), bound)
            x += v * step
            peak = max(peak, abs(x))
        return peak

    hysteresis = {"kind": "bilinear", "yield_force": strength, "alpha": alpha}
    frame = dfp.ShearFrame(mass=1.0, stiffness=[stiffness], damping={"ratio": ZETA}, hysteresis=hysteresis)
    expected = [slow(record) for record in motions()]
    assert min(expected) > 2 * strength / stiffness
    np.testing.assert_allclose(peaks(problem(structure=frame)), expected, rtol=4e-3)


@pytest.mark.parametrize(("unit", "metres"), [("m", 1.0), ("in", 0.0254)])
def test_a_level_of_sa_sets_that_oscillators_peak(unit, metres):
    level = {"sa": 0.4, "period": 2 * math.pi / OMEGA, "unit": "g"}
    computed = peaks(problem(load={"level": level}, length_unit=unit))
    np.testing.assert_allclose(computed, 0.4 * G / OMEGA**2 / metres, rtol=2e-3)


def test_two_components_are_scaled_by_their_geometric_mean():
    records = motions(components=2)
    stiffness = np.diag([OMEGA**2, 4 * OMEGA**2])
    structure = dfp.Matrices(mass=np.eye(2), stiffness=stiffness, damping={"ratio": ZETA}, influence=np.eye(2))
    failure = {"thresholds": [1e-4], "at": 2}
    computed = peaks(problem(records, {"level": {"pga": 0.3, "unit": "g"}}, structure=structure, failure=failure))
    factors = [0.3 / np.sqrt(np.abs(record.values).max(axis=0).prod()) for record in records]
    unscaled = [np.abs(exact(record, component=1, omega=2 * OMEGA)).max() for record in records]
    np.testing.assert_allclose(computed, np.multiply(factors, unscaled), rtol=3e-3)


def test_an_outside_solver_is_given_the_records():
    def ground_velocity(load, dt):
        import numpy as np

        return np.append(0.0, np.cumsum(load) * dt)

    time = np.linspace(0, 5, 20001)
    expected = [np.abs(integrate.cumulative_trapezoid(ground(record, time), time)).max() for record in motions()]
    computed = peaks(problem(structure=dfp.External(function=ground_velocity), dt=0.005))
    np.testing.assert_allclose(computed, expected, rtol=0.01)


def test_the_share_that_fails_has_the_binomial_interval():
    records = motions(9)
    threshold = np.mean(np.sort([np.abs(exact(record)).max() for record in records])[5:7])
    (row,) = dfp.solve(problem(records, failure={"thresholds": [threshold]}), "monte-carlo").rows
    assert (row.probability, row.samples, row.status) == (pytest.approx(3 / 9), 9, "ok")
    assert (row.lower, row.upper) == pytest.approx(tuple(stats.binomtest(3, 9).proportion_ci()))
    assert row.std_error == pytest.approx(math.sqrt(3 / 9 * 6 / 9 / 9))


def test_many_draws_do_not_pass_for_many_records():
    records, draws = motions(9), 400
    demands = np.array([np.abs(exact(record)).max() for record in records])
    failure = {"thresholds": [np.median(demands)], "capacity": {"law": "lognormal", "mean": 1.0, "std": 0.1}}
    result = dfp.solve(problem(records, failure=failure), "monte-carlo", samples=9 * draws)
    shares = stats.lognorm.cdf(demands / np.median(demands), math.sqrt(math.log(1.01)), scale=1.01**-0.5)
    np.testing.assert_allclose(result.details()["record_failure"][0], shares, atol=4 * 0.5 / math.sqrt(draws))
    assert result.rows[0].std_error == pytest.approx(shares.std() / 3, rel=0.1)


@pytest.mark.parametrize("shape", [(0.05, 1.0), (0.3, 0.3), (5.0, 5.0)])
def test_the_interval_covers_the_mean_over_all_records(shape):
    generator, suites = np.random.default_rng(1), 500
    survives = generator.random((30, 10, suites)) > generator.beta(*shape, (10, suites))
    estimate, truth = _mean_over_records(survives.astype(int), 1, np.zeros(suites)), shape[0] / sum(shape)
    assert np.sum((estimate.lower < truth) & (truth < estimate.upper)) >= stats.binom.ppf(0.001, suites, 0.95)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"auto", "monte-carlo"}))
def test_other_methods_refuse_by_name(method):
    with pytest.raises(dfp.InputError, match=f"{method} needs a random load, and not a suite of records"):
        dfp.solve(problem(), method)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"duration": 2.7}, "duration: would cut record 2, which lasts 2.89 s"),
        ({"length_unit": None}, "length_unit: missing"),
        ({"start": "stationary"}, "from rest"),
        ({"load": {"units": None}}, "units: missing"),
        ({"load": {"acts_as": "force"}}, "makes the load a force"),
        ({"load": {"cutoff": 30.0}}, "cutoff: shapes a random load"),
        ({"load": {"scale": [1, 2]}}, "one for each of 3"),
        ({"records": motions(2) * 2}, "record 3 repeats record 1"),
        ({"records": motions(components=2)}, "takes 1 load"),
    ],
)
def test_bad_suites(changes, words):
    with pytest.raises(ValueError, match=words):
        problem(**changes)


def test_files_are_paired_and_keep_their_own_units():
    generator = np.random.default_rng(0)
    values = {
        name: generator.standard_normal(size) for name, size in {"ax": 200, "ay": 150, "bx": 140, "by": 140}.items()
    }
    for (name, motion), heading in zip(values.items(), ["t, a (g)", "t, a (cm/s2)", "", ""], strict=True):
        np.savetxt(
            f"{name}.csv", np.column_stack([0.01 * np.arange(len(motion)), motion]), delimiter=",", header=heading
        )
    text = """duration = 3.0\nlength_unit = "m"\nfailure = { thresholds = [1], at = 1 }
        structure = { kind = "matrices", mass = [[1, 0], [0, 1]], stiffness = [[9, 0], [0, 9]], influence = [[1, 0], [0, 1]], damping = { ratio = 0.1 } }
        excitation = { kind = "records", files = [["*x.csv", "*y.csv"]], units = "m/s2" }"""  # noqa: E501
    Path("case.toml").write_text(text)
    suite = dfp.load("case.toml").excitation
    assert (suite.names, suite.record_units) == (["ax.csv + ay.csv", "bx.csv + by.csv"], ["g", "m/s2"])
    np.testing.assert_allclose(suite.records[0].values[:, 1], np.pad(values["ay"], (0, 50)) / 100 / G)
    for wrong, words in {"*z.csv": "no file matches", "ay.csv": "cannot be paired"}.items():
        Path("case.toml").write_text(text.replace("*y.csv", wrong))
        with pytest.raises(dfp.InputError, match=f"excitation.files: .*{words}"):
            dfp.load("case.toml")


def test_a_sweep_shares_the_values_and_a_store_knows_them_by_fingerprint():
    whole = problem(load={"level": {"pga": 1, "unit": "g"}}, sweep={"excitation.level.pga": [0.1, 0.2]})
    for job in plan_jobs([whole], None, None, None):
        assert job.case.problem.excitation.records[0].values is whole.excitation.records[0].values
    stored = json.loads(dfp.solve(problem(), out="a.zarr").dataset.attrs["problem"])
    assert stored["excitation"]["records"][0]["acceleration"].keys() == {"shape", "sha256"}
    for other, key in ((problem(motions(4)[1:]), "excitation.records"), (problem(length_unit="cm"), "length_unit")):
        with pytest.raises(dfp.InputError, match=f"a different {key}"):
            dfp.solve(other, out="a.zarr")


def test_fractiles_count_collapses_as_the_largest():
    demands = np.array([[1.0, 2, 3, 4, 5], [1, 2, 3, np.inf, np.inf]]).T
    np.testing.assert_allclose([fractile(demands, 50), fractile(demands, 84)], [[3, 3], [4.36, np.inf]])


@expects("No record reached")
@pytest.mark.slow
def test_an_incremental_analysis_from_files_to_a_report():
    whole, levels = dfp.load(IDA), [0.3, 0.6, 0.9, 1.5]
    result = dfp.solve(whole.model_copy(update={"sweep": {"excitation.level.sa": levels}}), out="a.zarr")
    details = [result.details(case=name) for name in result.dataset["case"].values]
    demands = np.array([case["record_peak"] for case in details])
    curve = result.fragility(hazard=IDA.with_name("ida-hazard.csv"))[1]
    np.testing.assert_allclose(curve.probability, np.mean(demands >= 0.04, axis=1))
    assert np.isinf(demands[-1]).any() and curve.records == 12
    assert curve.annual_rate_interval[0] < curve.annual_rate < curve.annual_rate_interval[1]

    scale = float(details[0]["record_scale"][0])
    alone = dfp.respond(whole, IDA.parent / "records" / "synthetic-01.AT2", scale=scale, free=5)
    drift = max(abs(peak.peak) for peak in alone.peaks if peak.quantity == "drift")
    assert demands[0, 0] == pytest.approx(drift / 3.5, rel=5e-3)

    median = next(line for line in result.plot("ida").axes[0].lines if line.get_label().startswith("50"))
    np.testing.assert_allclose(median.get_xdata()[1:4], np.median(demands, axis=1)[:3])
    assert re.search(rf"{curve.median:.4g} ± {curve.median_error:.2g}", cli("fragility", "a.zarr").stdout)
