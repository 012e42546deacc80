from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, assert_agree, changed, expects, needs, oscillator

import dfp
from dfp.dynamics.mechanics import external as outside
from dfp.dynamics.stand_in import matching_solver_variables, stand_in_problem
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.methods.multi_fidelity.population import Population, SplittingStep
from dfp.methods.multi_fidelity.strata import allocate_runs, probability_covariance, strata_of
from dfp.methods.work import Reduce

# The exact step of the oscillator in `support` under a held load, so that the solver has a known answer.
SOLVER = """\
import numpy as np

def solve(load, dt, omega=1.0, second=0.0):
    with open("runs.log", "a") as log:
        log.write(".")
    pole = omega * complex(-0.1, 0.99**0.5)
    powers = np.exp(pole * dt * np.arange(len(load) + 1))
    pulse = (np.diff(powers) / pole).imag / pole.imag
    x = np.append(0.0, np.convolve(load, pulse)[: len(load)])
    if second < 0 and np.abs(x).max() > -second:
        raise ArithmeticError("no convergence")
    return x * (1 + 10 * (second > 0 and load[0] > second))
"""


@pytest.fixture(autouse=True)
def _in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plain(thresholds=(3.0, 4.5), **changes):
    return oscillator(dt=0.2, **{"failure": {"thresholds": thresholds}} | changes)


def with_stand_in(problem, omega=1.0, zeta=0.1, **keys):
    stand_in = dfp.Oscillator(omega=omega, zeta=zeta)
    return changed(
        problem, structure=dfp.External(function={"source": SOLVER, "name": "solve"}, stand_in=stand_in, **keys)
    )


def exact(problem):
    return dfp.solve(problem, "domain-decomposition", samples=2000).rows


def runs_so_far():
    return Path("runs.log").stat().st_size


@pytest.mark.slow
def test_a_good_stand_in_reaches_the_tail_and_more_samples_reuse_the_runs(monkeypatch):
    monkeypatch.setattr(outside, "_SPEED_CLASSES", ((np.inf, 1.0),))  # as if it were slow: a shard for each run
    problem = with_stand_in(plain(), omega=1.02)
    dfp.solve(problem, dfp.MultiFidelity(samples=500), out="out.zarr")
    assert runs_so_far() <= 500
    result = dfp.solve(problem, dfp.MultiFidelity(samples=1000), out="out.zarr")
    assert runs_so_far() <= 1005
    for row, truth in zip(result.rows, exact(plain()), strict=True):
        assert (row.status, row.approximate) == ("ok", False)
        assert_agree(row, truth)
    details = result.details()
    assert truth.probability < 2e-5
    assert any(f"The {row.samples:,} paths are runs of the solver" in note for note in result.notes)
    assert details.correlation > 0.98
    assert float(details.stratum_probability.sum()) == pytest.approx(1)
    assert float(details.run_weight @ (details.solver_peak >= 4.5)) == pytest.approx(row.probability)


@pytest.mark.slow
def test_auto_calibrates_the_stand_in_and_finds_the_true_numbers():
    problem = with_stand_in(plain([4.0]), omega=1.6, zeta=0.05, calibrate=["omega", "zeta"])
    result = dfp.solve(problem)
    np.testing.assert_allclose(result.details().calibration_factor, [1 / 1.6, 2.0], rtol=0.01)
    assert result.rows[0].samples <= runs_so_far() <= 1000
    assert_agree(result.rows[0], exact(plain([4.0]))[0])


@expects("only an upper bound", "Do not trust")
@pytest.mark.slow
def test_a_useless_stand_in_gives_a_plain_count_and_a_true_bound():
    problem, method = plain([1.5, 4.5]), dfp.MultiFidelity(samples=600, stand_in_samples=2000)
    (common, rare), truths = dfp.solve(with_stand_in(problem, omega=12.0), method).rows, exact(problem)
    assert_agree(common, truths[0])
    assert rare.status != "ok"
    assert rare.upper > truths[1].probability


@expects("Do not trust")
@pytest.mark.slow
def test_a_failure_mode_that_the_stand_in_lacks_is_not_passed_over():
    # One load in fifteen trips it, whatever the low-fidelity model's peak.
    problem = with_stand_in(plain([4.5]), parameters={"second": 1.5 * (0.4 / 0.2) ** 0.5})
    row = dfp.solve(problem, dfp.MultiFidelity(stand_in_samples=2000)).rows[0]
    assert row.lower < 0.0668 < row.upper
    assert row.probability > 0.01


@expects("diverged or crashed")
@pytest.mark.slow
def test_runs_that_fail_are_counted_and_left_out():
    problem = with_stand_in(plain([4.5]), parameters={"second": -4.0})
    result = dfp.solve(problem, dfp.MultiFidelity(samples=300))
    assert result.rows[0].status == "diverged"
    assert_agree(result.rows[0], exact(plain([4.0]))[0])
    assert result.details().probability_without_diverged[0] == 0
    assert set(result.details().failed_run_reason.values) == {"ArithmeticError: no convergence (line 11)"}


@pytest.mark.slow
def test_random_parameters_capacities_and_limits_reach_both_models():
    factor = dfp.Distribution(law="lognormal", mean=1.0, cov=0.15)
    limits = [{"name": "up", "side": "upper", "limit": 3.6}, {"name": "down", "side": "lower", "limit": 4.0}]
    built_in = changed(plain(), structure={"omega": factor}, failure=dfp.Failure(limits=limits, capacity=factor))
    problem = with_stand_in(built_in, omega=factor, parameters={"omega": factor})
    result, counted = (
        dfp.solve(problem, "multi-fidelity", samples=600),
        dfp.solve(built_in, "monte-carlo", samples=100_000),
    )
    assert result.details().correlation > 0.995
    assert_agree(result.rows[0], counted.rows[0])
    assert_agree(result.limits[0], counted.limits[0])


def test_the_stand_ins_random_variables_follow_the_solvers_by_name_or_by_likeness():
    one, other = (dfp.Distribution(law="lognormal", mean=mean, cov=0.1) for mean in (1.0, 0.1))
    problem = with_stand_in(plain(), omega=one, zeta=other, parameters={"a": other, "omega": other})
    assert matching_solver_variables(problem) == {"omega": "omega", "zeta": "a"}
    assert problem.structure.variable_count == 2
    assert matching_solver_variables(with_stand_in(plain(), omega=one)) == {"omega": None}


def run_locally(rounds):
    """Run a generator of work without an engine."""
    records = None
    try:
        while True:
            works = rounds.send(records)
            assert all(isinstance(work, Reduce) for work in works)
            records = [work.function(*work.arguments, 0, work.paths) for work in works]
    except StopIteration as end:
        return end.value


@pytest.mark.many_seeds
def test_the_population_is_unbiased_and_knows_its_error():
    stand_in = stand_in_problem(prepare_setup(with_stand_in(plain())), {}, 1, True)
    estimates, variances = [], []
    system = System(prepare_setup(changed(plain(), substeps=1)))
    noise = system.numbers("test", np.arange(3))
    np.testing.assert_allclose(
        System(stand_in).histories(system.given(noise)), system.histories(system.given(noise)), atol=1e-12
    )
    for seed in range(40):
        population = Population(stand_in, str(seed), 500)
        run_locally(population.sample_first_level())
        for threshold in (2.1, 2.9):
            run_locally(population.add_level(SplittingStep(threshold, 0.5)))
        strata = strata_of(population, seed)
        deepest = np.array([stratum.level is population.levels[-1] for stratum in strata])
        estimates.append(population.exceedance(2.9 + 1e-12))
        variances.append(deepest @ probability_covariance(strata, 500) @ deepest)
        assert (allocate_runs(strata, np.full(len(strata), 1 / len(strata)), 100).sum()) <= 100
    truth = exact(plain([2.9]))[0]
    assert abs(np.mean(estimates) - truth.probability) < 4 * np.hypot(np.std(estimates) / 40**0.5, truth.std_error)
    assert 0.6 < np.sqrt(np.mean(variances)) / np.std(estimates, ddof=1) < 1.6  # forty runs know their scatter to 11 %


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outputs": 2}, "has 1 degree"),
        ({"calibrate": ["omegga"]}, "did you mean 'omega'"),
        ({"calibrate": ["cubic"]}, "is zero"),
        ({"calibrate": ["kind"]}, "not a number"),
    ],
)
def test_a_stand_in_that_does_not_fit_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        with_stand_in(plain(), **keys)


def test_it_needs_a_stand_in():
    with pytest.raises(dfp.NotApplicable, match=r"structure\.stand_in"):
        dfp.solve(plain(), "multi-fidelity")


def test_the_steel_frame_runs_and_its_stand_in_follows_it():
    needs("openseespy.opensees")
    problem = prepare_setup(changed(dfp.load(EXAMPLES / "models" / "steel-frame.toml"), duration=4.0))
    factors = {"stiffness": 0.65, "damping.ratio": 1.4, "hysteresis.yield_force": 0.8, "hysteresis.alpha": 2.4}
    systems = System(problem), System(stand_in_problem(problem, factors, 1, True))
    theirs, ours = (system.histories(system.seeded("test", np.arange(2))) for system in systems)
    assert np.corrcoef(theirs.ravel(), ours.ravel())[0, 1] > 0.8
