"""The rounds of `multi-fidelity`: calibration, a pilot, the low-fidelity model's population, and the solver's runs."""

import functools
import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from dfp.arrays import PerThreshold
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.stand_in import Factors, calibrated_keys, has_stand_in, stand_in_problem, stand_in_steps
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable, RunError
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.external.reference import CHECKING_RUNS
from dfp.methods.method import MAX_SAMPLES, SamplingMethod
from dfp.methods.multi_fidelity import calibration, ranking
from dfp.methods.multi_fidelity.agreement import Agreement
from dfp.methods.multi_fidelity.comparison import add_comparison
from dfp.methods.multi_fidelity.pilot import NEGLIGIBLE_SHARE, Pilot, run_pilot
from dfp.methods.multi_fidelity.population import SPLITTING_FACTOR, Population
from dfp.methods.multi_fidelity.runs import solver_histories, solver_runs, state_normals
from dfp.methods.multi_fidelity.strata import (
    PerStratum,
    Stratum,
    allocate_runs,
    neyman_shares,
    predicted_variances,
    probability_covariance,
    strata_of,
)
from dfp.methods.multi_fidelity.totals import StratifiedSample, stratified_estimate
from dfp.methods.replay import Failures, PathSource
from dfp.methods.sizing import Pilot as SizingPilot
from dfp.methods.work import Call, Record, Reduce, Rounds, Shards, call, do, join
from dfp.model.spec import Count

STREAM = "multi-fidelity"

# Runs of the solver.
_MIN_SAMPLES = 100  # fewer leave too few runs for each stratum
_DEFAULT_SAMPLES = 1000  # with a good low-fidelity model, they resolve 1e-6
_MAX_SAMPLES = 100_000  # each needs samples of the low-fidelity model, which are held in memory
_SAMPLES_PER_LEVEL = 20  # at least; this bounds the pilots' depth, so that they leave most runs to the estimate
_PILOT_RUNS = 8  # on each level. It seldom changes with the samples, so that more of them reuse the stored runs
_SMALL_PILOT_RUNS = 4  # on each level, for a calibration or a small budget
_SMALL_BUDGET = 400  # below it the usual pilot would take too large a share
_LEAST_RUNS_PER_STRATUM = 16  # on average, if there is a target
_SIZE_MARGIN = 1.3  # on the runs that the regression asks for: it rests on some dozens, and omits what may be missed
_RUN_INCREMENT = Shards(16, 16)  # the total grows by multiples of this, which hardly overshoots a target
_RUNS_PER_WORK = 128  # a stratum's runs are divided into fixed blocks, which a larger budget reuses

# Samples of the low-fidelity model.
_DEFAULT_COV = 0.1  # what auto aims at, and what the low-fidelity model's levels are sized for without a target
_LEVEL_VARIANCE = 50.0  # over a level's size: twice the relative variance that it adds, which leaves half to the runs
_LEVEL_SIZE_RANGE = (10_000, 400_000)  # trades the error of the strata's probabilities against time and memory
_SCORE_GRID = np.linspace(
    -3.0, 8.0, 111
)  # normal scores of the low-fidelity model's peak, for integrating the regression

_AT_BOUND = 0.95  # of the largest calibration factor: the fit has run into its bound


class MultiFidelity(SamplingMethod):
    """For an external solver with a `stand_in`. Unbiased however poor that is; a good one reaches 1e-6 in 1,000 runs.

    The low-fidelity model's tail is sampled by splitting, and divided into strata by its peak. The solver is run on a
    few loads of each stratum, and most often where its failure is least predictable.

    Args:
        samples: The most runs of the solver, calibration and checks included. Low-fidelity runs are not counted.
        target_cov: The coefficient of variation that is wanted of P. A pilot finds how many runs it takes.
        stand_in_samples: Low-fidelity paths for each factor of ten in P. By default they suit `target_cov`, or 10 %.

    Example:
        MultiFidelity(samples=1500)
    """

    name: ClassVar[str] = "multi-fidelity"
    takes_random_load: ClassVar[bool] = True
    draws_capacity: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True

    samples: Count = Field(_DEFAULT_SAMPLES, le=MAX_SAMPLES)
    stand_in_samples: Count | None = Field(None, ge=1000, le=2_000_000)

    def check(self, problem: Setup) -> None:
        self.require(has_stand_in(problem), "an external solver with a [structure.stand_in]", "auto")
        self.require(self.samples >= _MIN_SAMPLES, f"at least {_MIN_SAMPLES} samples", "more, or monte-carlo")
        self.require(self.samples <= _MAX_SAMPLES, f"at most {_MAX_SAMPLES:,} samples", "fewer")
        is_positive = problem.failure.side == "both" or problem.failure.thresholds[0] > 0
        self.require(is_positive, "thresholds above zero", "monte-carlo")

    def run(self, problem: Setup) -> Rounds[Estimate]:
        fit = yield from self._calibrate(problem)
        factors = dict(zip(calibrated_keys(problem), fit["factors"].tolist(), strict=True))
        stand_in = yield from _stand_in_problem(problem, factors)

        pilots = [(yield from self._pilot(problem, stand_in, "pilot"))]
        first = pilots[0].record
        demand_factors = ranking.demand_factors(problem, first["barriers_of_solver"], first["barriers_of_stand_in"])
        if demand_factors is not None:
            stand_in = ranking.with_demand_factors(stand_in, demand_factors)
            pilots.append((yield from self._pilot(problem, stand_in, "second-pilot")))
        pilot = pilots[-1]
        agreement = Agreement(pilot.pairs, np.array(problem.failure.thresholds))
        population = yield from self._sample_population(stand_in, pilot, agreement)
        strata = strata_of(population, problem.seed)
        shares = neyman_shares(strata, agreement)
        covariance = probability_covariance(strata, population.size)

        def estimate_from(problem: Setup, runs: int) -> Rounds[Estimate]:
            sample = yield from _run_solver(problem, stand_in, strata, allocate_runs(strata, shares, runs))
            estimate = stratified_estimate(problem, sample, covariance, pilot.pairs)
            add_comparison(problem, estimate, sample, population)
            if problem.sensitivities:
                estimate.failures = _failures(problem, sample)
            return estimate

        without_checks = self.model_copy(update={"samples": self.samples - CHECKING_RUNS})
        spent = int(fit["runs"]) + sum(len(run.pairs.solver_peak) for run in pilots)
        least = _LEAST_RUNS_PER_STRATUM * len(strata)
        stages = without_checks.two_stages(problem, estimate_from, _RUN_INCREMENT, least, spent)
        estimate = yield from stages.final(self._forecast(*predicted_variances(strata, shares, agreement, covariance)))
        if demand_factors is not None:
            estimate.notes.insert(0, ranking.describe_factors(problem, demand_factors))
        _describe_calibration(estimate, factors, fit)
        in_pilots = sum(run.stand_in_runs for run in pilots)
        _describe_run_counts(estimate, int(fit["stand_in_runs"]) + in_pilots + population.spent)
        return estimate

    def _forecast(self, per_run: PerThreshold, fixed: PerThreshold) -> SizingPilot:
        """The regression on the pilot's runs stands for a pilot of the strata, which would cost further runs."""
        left_to_runs = 1 - fixed / (self.target_cov or _DEFAULT_COV) ** 2
        variance = np.divide(per_run, left_to_runs, out=np.full_like(per_run, np.inf), where=left_to_runs > 0)
        return SizingPilot(variance, np.full_like(variance, _SIZE_MARGIN), np.zeros(len(variance), bool), paths=0)

    @property
    def _max_levels(self) -> int:
        return self.samples // _SAMPLES_PER_LEVEL

    def _pilot(self, problem: Setup, stand_in: Setup, name: str) -> Rounds[Pilot]:
        runs_per_level = _PILOT_RUNS if self.samples >= _SMALL_BUDGET else _SMALL_PILOT_RUNS
        return run_pilot(problem, stand_in, f"{STREAM}/{name}", solver_runs, runs_per_level, self._max_levels)

    def _calibrate(self, problem: Setup) -> Rounds[Record]:
        """The factors on the low-fidelity model's keys, with the misfits and the runs of both models that they took."""
        if not calibrated_keys(problem):
            return {"factors": np.empty(0), "runs": np.array(0), "stand_in_runs": np.array(0)}
        steps = yield from call(steps_of_stand_in, problem, {})
        stand_in = yield from _stand_in_problem(problem, {})
        pilot = yield from run_pilot(
            problem, stand_in, f"{STREAM}/calibration", solver_histories, _SMALL_PILOT_RUNS, self._max_levels
        )
        runs = pilot.record
        chosen = calibration.select_runs(runs["peak"], problem.failure.thresholds[-1])
        if not len(chosen):
            raise RunError("structure.calibrate: no run of the solver gave a response to calibrate on; try monte-carlo")
        arguments = (problem, int(steps["substeps"]), runs["noise"][chosen], runs["histories"][chosen])
        fit = yield from do(Call(calibration.calibrate, arguments, kept=True))
        return fit | {"runs": np.array(len(runs["peak"])), "stand_in_runs": np.array(pilot.stand_in_runs)}

    def _sample_population(self, stand_in: Setup, pilot: Pilot, agreement: Agreement) -> Rounds[Population]:
        """With the pilot's steps, down to the level that is negligible beside the P that the regression predicts."""
        density = np.exp(-(_SCORE_GRID**2) / 2)
        predicted = agreement.failure_probability(_SCORE_GRID[:, None])[-1] @ density / density.sum()
        negligible = NEGLIGIBLE_SHARE * predicted
        steps = [step for depth, step in enumerate(pilot.steps, 1) if SPLITTING_FACTOR**-depth >= negligible]

        size_for_target = _LEVEL_VARIANCE * (len(steps) + 1) / (self.target_cov or _DEFAULT_COV) ** 2
        size = self.stand_in_samples or int(np.clip(size_for_target, *_LEVEL_SIZE_RANGE))
        min_size = 1 << math.ceil(math.log2(2 * self.samples))  # so that the strata do not run out of states
        population = Population(stand_in, STREAM, max(size, min_size))
        yield from population.sample_first_level()
        for step in steps:
            was_added = yield from population.add_level(step)
            if not was_added:
                break
        return population


def multi_fidelity_for(auto: SamplingMethod, problem: Setup) -> MultiFidelity | None:
    """`multi-fidelity` with the options that `auto` was given, if it applies."""
    samples = auto.samples if "samples" in auto.model_fields_set else _DEFAULT_SAMPLES
    target_cov = auto.target_cov if "target_cov" in auto.model_fields_set else _DEFAULT_COV
    method = MultiFidelity(samples=min(samples, _MAX_SAMPLES), target_cov=target_cov)
    try:
        method.check(method.reformulate(problem))
    except NotApplicable:
        return None
    return None if Traits(problem).records else method


def steps_of_stand_in(problem: Setup, factors: Factors) -> Record:
    """A task: the substeps and the precision that the low-fidelity model needs."""
    substeps, double = stand_in_steps(problem, factors)
    return {"substeps": np.array(substeps), "double": np.array(double)}


def _stand_in_problem(problem: Setup, factors: Factors) -> Rounds[Setup]:
    steps = yield from call(steps_of_stand_in, problem, factors)
    return stand_in_problem(problem, factors, int(steps["substeps"]), bool(steps["double"]))


def _run_solver(problem: Setup, stand_in: Setup, strata: list[Stratum], counts: PerStratum) -> Rounds[StratifiedSample]:
    shards = Shards.for_cost(path_seconds(problem))
    works = []
    for stratum, count in zip(strata, counts.tolist(), strict=True):
        for start in range(0, count, _RUNS_PER_WORK):
            states = stratum.level.terms(stratum.states[start : start + _RUNS_PER_WORK])
            runs = min(count - start, _RUNS_PER_WORK)
            works.append(Reduce(solver_runs, (problem, stand_in, STREAM, states), runs, shards, join))
    records = yield works
    return StratifiedSample(strata, counts, functools.reduce(join, records))


def _failures(problem: Setup, sample: StratifiedSample) -> dict[int, list[Failures]]:
    """The runs that failed, with a part for each stratum."""
    source = PathSource.of(state_normals, STREAM)
    failed = np.split(sample.runs["first"] < problem.stored_count, np.cumsum(sample.counts)[:-1])
    failures: dict[int, list[Failures]] = {index: [] for index in range(len(problem.failure.thresholds))}
    for stratum, by_run in zip(sample.strata, failed, strict=True):
        states = stratum.states[: len(by_run)]
        weights = np.full(len(states), stratum.probability / len(states))
        runs = Failures(source, np.stack(stratum.level.terms(states), axis=1), weights, stratum.level.family[states])
        for index, parts in failures.items():
            parts.append(runs.only(by_run[:, index]))
    return failures


def _describe_run_counts(estimate: Estimate, stand_in_runs: int) -> None:
    note = (
        f"The {int(estimate.samples.max()):,} paths are runs of the solver, and only they count towards samples. The "
        f"low-fidelity model ran {stand_in_runs:,} times besides. The progress line's 'new paths' are of both, "
        f"with a chain of {SPLITTING_FACTOR - 1} low-fidelity runs as one."
    )
    estimate.notes.insert(0, note)


def _describe_calibration(estimate: Estimate, factors: Factors, fit: Record) -> None:
    if not factors:
        return
    before, after = fit["misfits"]
    changes = ", ".join(f"{key} by {factor:.4g}" for key, factor in factors.items())
    note = (
        f"{fit['runs']} of the solver's runs calibrated the low-fidelity model, which multiplied {changes}. "
        f"The histories' misfit went from {before:.0%} to {after:.0%}."
    )
    estimate.notes.insert(0, note)
    for key, factor in factors.items():
        if max(factor, 1 / factor) > _AT_BOUND * calibration.MAX_FACTOR:
            estimate.notes.append(f"The calibration of {key} stopped at its limit; check that key's units.")
    estimate.details |= {
        "calibrated": Variable(("calibrated",), list(factors), "key of the low-fidelity model"),
        "calibration_factor": Variable(("calibrated",), fit["factors"], "factor on it"),
    }
