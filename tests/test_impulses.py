"""Poisson impulses, and a load from outside the package."""

import math

import numpy as np
import pytest
from plain_impulses import probabilities
from support import EXAMPLES, changed, cli, cli_rows, example, system

import dfp
from dfp.dynamics.loads.load import Load
from dfp.dynamics.noise import SeededNoise
from dfp.dynamics.system import System
from dfp.dynamics.timestep.error_estimate import TOLERANCE
from dfp.dynamics.traits import Traits

CASE = EXAMPLES / "loads" / "impacts-of-ice.toml"
SIZE = dfp.Distribution(law="lognormal", mean=1.0, cov=0.4)


def ice(**changes):
    return example("loads/impacts-of-ice", **changes)


def assert_within_errors(row, probability, error):
    allowed = 3.5 * math.hypot(row.std_error, error)
    assert allowed < 0.7 * probability, "the comparison is too loose to fail"
    assert abs(row.probability - probability) < allowed, (row, probability, error)
    assert row.status == "ok"


def load_histories(excitation, step, duration=20.0, paths=64):
    load = Load(excitation, step, round(duration / step), 0.0)
    noise = SeededNoise(0, "test", np.arange(paths), np.float64)
    return load.times(np.arange(load.values)), load.history(noise.initial_normals(load.initial_count), noise)[:, 0]


def test_the_example_meets_its_reference():
    """The reference has exact transitions and impulses at exact times, on 2e6 paths."""
    common, rare = dfp.solve(ice(), "monte-carlo", samples=60_000).rows
    assert_within_errors(common, 0.1753, 0.0003)
    assert_within_errors(rare, 1.138e-3, 0.024e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [dfp.Subset, dfp.Auto])
def test_a_rare_threshold_agrees_with_a_plain_simulation(method):
    """The figures are those of `probabilities([1.3], 20_000_000, seed=1)`, which takes over a minute."""
    (row,) = dfp.solve(ice(failure={"thresholds": [1.3]}), method(samples=400_000, target_cov=0.14)).rows
    assert_within_errors(row, 1.82e-5, 0.095e-5)


@pytest.mark.slow
def test_a_hardening_oscillator_agrees_with_a_plain_simulation():
    problem = ice(duration=5.0, dt=0.01, structure={"cubic": 10.0}, failure={"thresholds": [0.25, 0.4]})
    expected = probabilities([0.25, 0.4], 40_000, duration=5.0, dt=0.01, cubic=10.0)
    for row, probability, error in zip(dfp.solve(problem, "monte-carlo", samples=40_000).rows, *expected, strict=True):
        assert_within_errors(row, probability, error)


def test_a_velocity_in_continuous_time_takes_no_continuity_correction():
    problem = ice(duration=3.0, dt=None, failure={"response": "velocity", "thresholds": [1.5, 2.5]})
    assert system(problem).continuity_correction() is None
    expected = probabilities([1.5, 2.5], 100_000, duration=3.0, dt=0.002, of_velocity=True)
    for row, probability, error in zip(dfp.solve(problem, "monte-carlo", samples=30_000).rows, *expected, strict=True):
        assert_within_errors(row, probability, error)


def test_the_impulses_and_their_centroids_are_the_same_at_any_step():
    def integrals(step):
        time, values = load_histories(dfp.Impulses(rate=2.0, size=SIZE), step)
        window = np.sin(np.pi * time / 20.0) ** 2
        return step * window @ values

    np.testing.assert_allclose(integrals(0.02), integrals(0.003125), rtol=1e-5)


@pytest.mark.parametrize("response", ["displacement", "velocity"])
@pytest.mark.parametrize("dt", [0.02, None])
def test_the_step_leaves_the_highest_peaks_within_tolerance(response, dt):
    """Against a step that is four times shorter, under the same impulses."""
    chosen = system(ice(duration=3.0, dt=dt, failure={"response": response}))
    coarse, fine = (
        simulator.run(simulator.seeded("test", np.arange(2048)), np.array([100.0])).peak
        for simulator in (chosen, System(chosen.setup.halved(2)))
    )
    is_high = fine > np.quantile(fine, 0.9)
    assert abs(np.mean(coarse[is_high] / fine[is_high] - 1)) < 1.1 * TOLERANCE


def test_a_transfer_function_refuses_impulses():
    table = dfp.TransferFunction(frequencies=[0, 1, 10], frequency_unit="rad/s", amplitudes=[1, 1, 0])
    with pytest.raises((ValueError, dfp.InputError), match="Gaussian"):
        dfp.solve(ice(structure=table, start="stationary"))


def test_time_chunks_change_nothing():
    load = Load(dfp.Impulses(rate=20.0, size=SIZE), 0.05, 200, 0.0)
    _, whole = load_histories(load.excitation, 0.05, 10.0)
    noise = SeededNoise(0, "test", np.arange(64), np.float64)
    draw = load.start(noise.initial_normals(0), noise, np.float64)
    chunks = [load.next(draw, noise, first, count, np.float64) for first, count in ((0, 1), (1, 7), (8, 1), (9, 191))]
    np.testing.assert_array_equal(np.concatenate(chunks)[:, 0], whole)


def test_a_rate_is_drawn_for_each_path_and_a_size_for_each_impulse():
    excitation = dfp.Impulses(rate=dfp.Distribution(law="uniform", low=1.0, high=3.0), size=SIZE)
    assert list(excitation.random_variables) == ["rate"]
    totals = 0.05 * load_histories(excitation, 0.05, paths=8192)[1].sum(axis=0)
    assert totals.mean() == pytest.approx(40.0, abs=4 * totals.std() / math.sqrt(len(totals)))
    assert totals.var() == pytest.approx(40.0 * 1.16 + 20.0**2 / 3, rel=4 * math.sqrt(2 / len(totals)))


def test_the_envelope_and_the_polynomial_act_on_the_impulses():
    envelope = dfp.TableEnvelope(times=[0, 20], values=[1.0, 3.0])
    time, plain = load_histories(dfp.Impulses(rate=2.0, size=SIZE), 0.02)
    _, shaped = load_histories(dfp.Impulses(rate=2.0, size=SIZE, envelope=envelope, polynomial=[5.0, -2.0]), 0.02)
    np.testing.assert_allclose(shaped, (1 + time / 10)[:, None] * (5 - 2 * plain), rtol=1e-5)


@pytest.mark.parametrize("rate", [5.0, {"law": "uniform", "low": 4.99, "high": 5.01}])
def test_a_stationary_start_has_campbells_mean_and_variance(rate):
    simulator = system(ice(duration=1.0, start="stationary", excitation={"rate": rate}))
    first = simulator.histories(simulator.seeded("test", np.arange(8192)))[0, 0]
    variance = 5.0 * 1.16 / (4 * 0.03 * 6.0**3)
    assert first.mean() == pytest.approx(5.0 / 6.0**2, abs=4 * math.sqrt(variance / len(first)))
    assert first.var() == pytest.approx(variance, rel=4 * math.sqrt(2.2 / len(first)))


def test_a_frame_of_one_storey_is_the_oscillator():
    frame = dfp.ShearFrame(storeys=1, mass=1.0, stiffness=36.0, damping={"ratio": 0.03})
    problem = ice(duration=10.0, excitation={"acts_as": "ground"}, failure={"thresholds": [0.4]})
    expected, row = (
        dfp.solve(case, "monte-carlo", samples=2000).rows[0] for case in (problem, changed(problem, structure=frame))
    )
    assert row.probability == pytest.approx(expected.probability, abs=0.002)


@pytest.mark.parametrize("method", ["poisson", "importance-sampling", "path-integral", "learned-sampling", "ge-gdee"])
def test_methods_for_gaussian_loads_refuse_by_name(method):
    assert not Traits(ice()).is_gaussian
    with pytest.raises(dfp.NotApplicable, match=f"{method} needs a Gaussian load.*'impulses'"):
        dfp.solve(ice(), method)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"excitation": {"cutoff": 30.0}}, "cutoff"),
        ({"excitation": {"correlation": [[1.0]]}}, "correlation"),
        ({"excitation": {"envelope_first": True}}, "envelope_first"),
        ({"excitation": {"polynomial": [0, 1, 1]}}, "polynomial"),
        ({"excitation": {"level": {"pga": 1.0, "unit": "case"}}}, "level"),
        ({"excitation": {"size": 0.0}}, "size"),
        ({"excitation": {"rate": 1e6}}, "rate.*the limit is 50,000"),
        ({"failure": {"response": "acceleration"}}, "response.*no finite value"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(changes, words):
    with pytest.raises((ValueError, dfp.InputError), match=words):
        dfp.solve(ice(**changes), "monte-carlo", samples=64)


def test_the_exported_loads_are_the_paths_impulses():
    loads = dfp.sample_loads(ice(), 4).values
    simulator = system(ice())
    simulated = simulator.load_history(simulator.seeded("ensemble", np.arange(4)))[:, 0]
    np.testing.assert_allclose(0.02 * loads.sum(axis=1), simulator.step * simulated.sum(axis=0), rtol=1e-6)


@pytest.mark.slow
def test_the_commands_take_impulses(tmp_path):
    swept = tmp_path / "swept.toml"
    swept.write_text(CASE.read_text() + '\n[sweep]\n"excitation.rate" = [0.25, 0.5]\n')
    rows = cli_rows("run", swept, "--method", "monte-carlo", "--samples", 1000, "--out", "ice.zarr")
    assert rows[0]["probability"] < rows[2]["probability"]
    for command in (["check", CASE], ["respond", CASE], ["run", CASE, "--dry-run"], ["report", "ice.zarr"]):
        outcome = cli(*command)
        assert outcome.exit_code == 0, outcome.stderr
