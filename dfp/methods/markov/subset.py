"""Subset simulation: pilots that fix the size of the levels, and the independent runs that are reported."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from dfp.arrays import Array, Normals
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.estimate import Disaggregation, Estimate, FailureShares, Shortage, Variable, thresholds_text
from dfp.methods.markov.chains import StateTerms, rebuild_normals
from dfp.methods.markov.intermediate import PerComponent
from dfp.methods.markov.levels import SubsetRun
from dfp.methods.markov.simulator import PlainPaths, Simulator, components_of
from dfp.methods.method import MAX_SAMPLES, SamplingMethod
from dfp.methods.postprocess.parameter_shifts import add_shifts
from dfp.methods.replay import Failures, PathSource
from dfp.methods.sizing import Pilot, TwoStages
from dfp.methods.work import Rounds, Shards, report
from dfp.model.spec import Count, Number

# Level sizes.
_MIN_LEVEL_SIZE = 50  # five chains at the default level probability
_MIN_PILOTED_SAMPLES = 2000  # fewer cannot spare a pilot
_ASSUMED_LEVELS = 5  # without a pilot
_PILOT_SIZE_DIVISOR = 100  # a pilot's level has one in so many samples, so that 25 levels fit in its budget
_PILOT_BUDGET_DIVISOR = 4  # which is one in so many samples
_MAX_PILOT_SIZE = 1280  # enough to count the levels, and to find the components that matter
_SECOND_PILOT_SHARE = 0.1  # of the size that the first asks for, whose error is too uncertain to size the run
_SIZE_MARGIN = 1.35  # a pilot of some hundreds of chains knows its variance to about a fifth
_POOLED_PILOT_SHARE = 0.25  # of the reported size; a smaller pilot would add little but bias
_ANY_SIZE = Shards(1, 1)  # a level need not be rounded up to whole shards
_MAX_VALUES = 4_000_000  # in a level, to bound the memory; a larger budget goes to independent runs
_MAX_SPENT_SAMPLES = 10**9  # every sample is kept for resuming, and so many take tens of gigabytes
_VALUES_PER_SAMPLE = 3  # besides one for each threshold and component
_LEAST_SHARE = 0.1  # of the leading component's samples go to each other one, since a pilot may have missed it,
_LEAST_SHARES_TOTAL = 1.0  # but at most so many times its samples to all of them

# Diagnostics.
_INTERVAL_WIDTH = 2.1  # standard errors; above the normal 1.96, since the error is itself estimated
_STUCK_ACCEPTANCE = 0.05  # a lower rate leaves a chain all but where it began
_MAX_COV = 0.4  # beyond it the estimate is so skewed that a low one comes with too small an error
_MIN_RELIABLE_SIZE = 100  # of a level: ten chains, from which an error can just be estimated
_EXHAUSTED_SHARE = 0.9  # of the samples: a run that spent this much stopped for lack of them


class Subset(SamplingMethod):
    """Subset simulation. It takes any model, but at 1e-6 it needs hundreds of times the paths of steered sampling.

    All thresholds share one run.

    Args:
        level_probability: The conditional probability of each level: the share of samples that seed the next.

    Example:
        Subset(samples=200_000)
    """

    name: ClassVar[str] = "subset"
    takes_non_gaussian_source: ClassVar[bool] = True
    takes_random_load: ClassVar[bool] = True
    takes_spectra: ClassVar[bool] = True
    draws_capacity: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    holds: ClassVar[str] = "noise"

    samples: Count = Field(100_000, le=MAX_SAMPLES)
    level_probability: Number = Field(0.1, ge=0.01, le=0.5)

    def check(self, problem: Setup) -> None:
        fits = self.samples <= _MAX_SPENT_SAMPLES or self.target_cov is not None
        need = f"to keep every sample, so it takes at most {_MAX_SPENT_SAMPLES:,} samples"
        self.require(fits, need, "fewer, or a target_cov")

    def run(self, problem: Setup) -> Rounds[Estimate]:
        if self.samples < _MIN_PILOTED_SAMPLES:
            size = max(self.samples // _ASSUMED_LEVELS, min(self.samples, _MIN_LEVEL_SIZE))
            run = yield from self._simulate(problem, "subset", size, None, self.samples)
            estimate = self.pooled([run], run.spent)
            self.flag_missed_target(estimate)
            return estimate
        size = int(np.clip(self.samples // _PILOT_SIZE_DIVISOR, _MIN_LEVEL_SIZE, _MAX_PILOT_SIZE))
        pilot = yield from self._simulate(problem, "subset/pilot", size, None, self.samples // _PILOT_BUDGET_DIVISOR)
        return (yield from self.continue_from(problem, pilot, pilot.spent))

    def continue_from(self, problem: Setup, pilot: SubsetRun, spent: int) -> Rounds[Estimate]:
        """The `pilot` sets the size of the levels and the components' shares. So many samples are `spent` with it."""
        report(problem, self.pooled([pilot], spent))
        shares = _shares(pilot)
        needed = _sizing(pilot).variance.max() / self.target_cov**2 if self.target_cov else 0.0
        second_size = int(_SECOND_PILOT_SHARE * min(needed, self._affordable_size(pilot, spent)))
        if second_size > pilot.size:
            budget = (self.samples - spent) // _PILOT_BUDGET_DIVISOR
            pilot = yield from self._simulate(problem, "subset/second pilot", second_size, shares, budget)
            spent += pilot.spent
            report(problem, self.pooled([pilot], spent))

        def estimate_from(problem: Setup, size: int) -> Rounds[Estimate]:
            runs = yield from self._reported_runs(problem, size, shares, pilot, self.samples - spent)
            total = spent + sum(run.spent for run in runs)
            # Where the budget sets the size, the pilot has decided nothing, and a large one is too good to lose.
            is_pooled = size == affordable and _POOLED_PILOT_SHARE * size <= pilot.size
            is_pooled &= bool(np.isfinite(pilot.relative_variance).all())
            return self.pooled([*runs, pilot] if is_pooled else runs, total)

        affordable = self._affordable_size(pilot, spent)
        stages = TwoStages(problem, estimate_from, _ANY_SIZE, affordable, self.target_cov, least=pilot.size)
        sizing = _sizing(pilot)
        if stages.size(sizing) == affordable:  # the run then knows its error far better than the pilot does
            sizing = sizing._replace(variance=np.full_like(sizing.variance, np.inf))
        return (yield from stages.final(sizing))

    def _reported_runs(
        self, problem: Setup, size: int, shares: PerComponent | None, pilot: SubsetRun, budget: int
    ) -> Rounds[list[SubsetRun]]:
        """As few independent runs as fit in memory, whose levels have this `size` in all."""
        values_per_sample = len(problem.failure.thresholds) + len(components_of(problem)) + _VALUES_PER_SAMPLE
        count = math.ceil(size * values_per_sample / _MAX_VALUES)
        runs: list[SubsetRun] = []
        for index in range(count):
            run = SubsetRun(PlainPaths(problem), f"subset/{index}", size // count, shares)
            expected_paths = (count - index) * run.size * pilot.spent / pilot.size
            yield from run.simulate(self.level_probability, budget // (count - index), expected_paths)
            runs.append(run)
            budget -= run.spent
        return runs

    def _simulate(
        self, problem: Setup, stream: str, size: int, shares: PerComponent | None, budget: int
    ) -> Rounds[SubsetRun]:
        run = SubsetRun(PlainPaths(problem), stream, size, shares)
        yield from run.simulate(self.level_probability, budget)
        return run

    def _affordable_size(self, pilot: SubsetRun, spent: int) -> int:
        return max(int((self.samples - spent) / self._paths_per_sample(pilot)), 1)

    def _paths_per_sample(self, pilot: SubsetRun) -> float:
        """The cost of a run over its level size, with a margin for the pilot's error in the number of levels."""
        levels = math.log(pilot.smallest_probability) / math.log(self.level_probability)
        chain_levels = max(math.ceil(levels * (1 + pilot.size**-0.5) - 1), 0)
        return 1 + (1 - self.level_probability) * chain_levels

    def pooled(self, runs: list[SubsetRun], spent: int) -> Estimate:
        """The mean of independent runs, weighted by their sizes."""
        problem = runs[0].problem
        largest = max(runs, key=lambda run: run.size)
        weights = np.array([run.size for run in runs]) / sum(run.size for run in runs)
        probability = np.tensordot(weights, [run.probability for run in runs], 1)
        variance = np.tensordot(weights**2, [run.variance for run in runs], 1)
        estimate = Estimate.of(probability, np.sqrt(variance), spent, width=_INTERVAL_WIDTH)
        unit = np.max([weight * run.unit for weight, run in zip(weights, runs, strict=True)], axis=0)
        estimate.widen_where_few(unit[:, None])
        _pool_failures(problem, estimate, runs, weights, largest)
        if problem.sensitivities:
            estimate.failures = _handed_over(runs, weights)

        self._flag_levels(problem, estimate, largest, spent)
        unconfirmed = np.sum([run.unconfirmed for run in runs], axis=0)
        estimate.flag_diverged(sum(run.diverged for run in runs), unconfirmed, spent)
        levels = np.array(largest.level_thresholds, dtype=float)
        estimate.details |= {
            "level": Variable(("level",), levels, "peak that the level's samples exceed"),
            "acceptance": Variable(("level",), np.array(largest.acceptance, dtype=float), "share of moves accepted"),
        }
        return estimate

    def _flag_levels(self, problem: Setup, estimate: Estimate, largest: SubsetRun, spent: int) -> None:
        """Bound the thresholds that were not reached, and mark those that rest on poor chains."""
        thresholds = np.array(problem.failure.thresholds)
        is_unreached = estimate.probability[:, -1] == 0
        estimate.upper[is_unreached] = largest.upper_bound[is_unreached, None]
        estimate.std_error[is_unreached] = largest.upper_bound[is_unreached, None] / 2
        cause = "the samples ran out" if spent > _EXHAUSTED_SHARE * self.samples else "the levels stopped rising"
        why = "is rarer than need be known" if largest.is_negligible else f"was not reached before {cause}"
        warning = f"{thresholds_text(thresholds[is_unreached])} {why}."
        estimate.flag(is_unreached, "upper-bound", warning)

        is_stuck = np.array(largest.acceptance) < _STUCK_ACCEPTANCE
        first_stuck = np.array(largest.level_thresholds)[is_stuck].min(initial=np.inf)
        is_poor = (thresholds > first_stuck) | (estimate.cov > _MAX_COV) | (largest.size < _MIN_RELIABLE_SIZE)
        is_poor &= ~is_unreached
        at = thresholds_text(thresholds[is_poor])
        advice = Shortage(f"The chains were too few or moved too little to trust P at {at}.")
        estimate.flag(is_poor, "unreliable", advice)


def _sizing(run: SubsetRun) -> Pilot:
    """What a pilot says of a level's size. A threshold that is rarer than need be known asks for none."""
    variance = run.size * run.relative_variance
    if run.is_negligible:
        variance[np.isinf(variance)] = 0.0
    return Pilot(variance, np.full(len(variance), _SIZE_MARGIN), np.zeros(len(variance), bool), 0)


def _shares(pilot: SubsetRun) -> PerComponent | None:
    """In proportion to each component's failures in the pilot, at the threshold where it matters most."""
    thresholds = pilot.problem.failure.thresholds
    if len(pilot.failed_states) < len(thresholds):
        return None
    counts = np.array(
        [np.sum(states.outcomes["peaks"] >= thresholds[index], axis=0) for index, states in pilot.failed_states.items()]
    )
    shares = (counts / np.maximum(counts.max(axis=1, keepdims=True), 1)).max(axis=0)
    return np.maximum(shares, min(_LEAST_SHARE, _LEAST_SHARES_TOTAL / len(shares)))


def state_normals(system: System, stream: str, rows: Annotated[Array, "state, 2, term"]) -> Normals:
    """Of the states whose `StateTerms` are stacked in `rows`."""
    terms = StateTerms(rows[:, 0].astype(np.int64), rows[:, 1])
    return rebuild_normals(Simulator(system), stream, terms)[:, : len(rows)]


def _handed_over(runs: list[SubsetRun], weights: Annotated[Array, "run"]) -> dict[int, list[Failures]]:
    """States are independent if they descend from different paths of the first level."""
    failures: dict[int, list[Failures]] = {}
    for run, weight in zip(runs, weights, strict=True):
        if not isinstance(run.model, PlainPaths):  # a training's run lays its noise out in another way
            continue
        source = PathSource.of(state_normals, run.stream)._replace(sampled=run.problem)
        for index, (terms, *_) in run.failed_states.items():
            shares = np.full(len(terms.paths), weight * run.probability[index, -1] / len(terms.paths))
            failures.setdefault(index, []).append(Failures(source, np.stack(terms, axis=1), shares, terms.paths[:, 0]))
    return failures


def _pool_failures(
    problem: Setup, estimate: Estimate, runs: list[SubsetRun], weights: Annotated[Array, "run"], largest: SubsetRun
) -> None:
    """Mix the runs' failure modes, causes and parameter shifts by their contributions to P."""
    contributions = weights * np.array([run.probability[:, -1] for run in runs]).T  # (threshold, run)
    for index in largest.failure_shares:
        estimate.failure_shares[index] = FailureShares.mixed(
            [run.failure_shares[index] for run in runs], contributions[index]
        )
    for index in largest.causes:
        estimate.causes[index] = Disaggregation.mixed([run.causes[index] for run in runs], contributions[index])
    if largest.shift_means:
        sums = [
            np.tensordot(row, [run.shift_means[index] for run in runs], 1) for index, row in enumerate(contributions)
        ]
        effective_size = 1 / np.maximum(estimate.cov**2, 1 / largest.size)
        add_shifts(problem, estimate, np.array(sums), effective_size)
