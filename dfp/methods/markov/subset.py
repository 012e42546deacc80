"""Subset simulation: dividing the samples among failure modes and independent runs, and pooling those runs."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from dfp.arrays import Array
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Disaggregation, Estimate, FailureShares, Variable, thresholds_text
from dfp.methods.markov.failure_modes import Part, plan_parts, sum_parts
from dfp.methods.markov.levels import SubsetRun
from dfp.methods.method import MAX_SAMPLES, SamplingMethod
from dfp.methods.postprocess.parameter_shifts import add_shifts
from dfp.methods.work import Rounds, together
from dfp.model.spec import Count, Number

# Screening runs find which failure modes matter. These limits keep most samples for the estimate itself.
_SCREENING_DIVISOR = 5  # they take one in so many samples in all
_MAX_SCREENING_SAMPLES = 5000  # and at most so many for each mode

# Level sizes.
_MIN_LEVEL_SIZE = 50  # five chains at the default level probability
_MIN_PILOTED_SAMPLES = 2000  # fewer cannot spare a pilot
_ASSUMED_LEVELS = 5  # without a pilot
_PILOT_SIZE_DIVISOR = 120  # a pilot's level has one in so many samples, so that 30 levels fit in its budget
_PILOT_BUDGET_DIVISOR = 4  # which is one in so many samples
_MAX_PILOT_SIZE = 1000  # enough to count the levels
_FIRST_SIZE = 1000  # with a target: the first run, whose error sizes the next
_MIN_RUN_DIVISOR = 4  # a run that is this much smaller than the first would add little but bias
_SHORTFALL_MARGIN = 1.1  # aims beyond the target, so that one more run usually meets it
_NEXT_SIZE_RANGE = (0.3, 30)  # times all runs so far; trades the number of runs against overshooting
_MAX_VALUES = 4_000_000  # in a level, to bound the memory; a larger budget goes to independent runs
_MAX_SPENT_SAMPLES = 10**9  # every sample is kept for resuming, and so many take tens of gigabytes
_VALUES_PER_SAMPLE = 3  # besides one for each threshold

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
        names = LimitStates.of(problem).names
        if len(names) == 1:
            return (yield from self._estimate_part(problem, Part()))

        screening_samples = min(self.samples / (_SCREENING_DIVISOR * len(names)), _MAX_SCREENING_SAMPLES)
        screening = self._with_budget(screening_samples, None)
        parts = [Part(f"subset/survey {mode}", mode) for mode in range(len(names))]
        screenings = yield from together([screening._estimate_part(problem, part) for part in parts])
        spent = sum(int(estimate.samples[0]) for estimate in screenings)

        parts, shares = plan_parts(screenings)
        runs = [
            self._with_budget(share * (self.samples - spent), self.target_cov)._estimate_part(problem, part)
            for part, share in zip(parts, shares, strict=True)
        ]
        estimates = yield from together(runs)
        spent += sum(int(estimate.samples[0]) for estimate in estimates)
        total = sum_parts(estimates, names, np.array(problem.failure.thresholds), spent)
        self.flag_missed_target(total)
        return total

    def _with_budget(self, samples: float, target_cov: float | None) -> "Subset":
        return self.model_copy(update={"samples": max(int(samples), 1), "target_cov": target_cov})

    def _simulate(self, problem: Setup, part: Part, stream_suffix: str, size: int, budget: int) -> Rounds[SubsetRun]:
        run = SubsetRun(problem, part, size)
        yield from run.simulate(part.stream + stream_suffix, self.level_probability, budget)
        return run

    def _estimate_part(self, problem: Setup, part: Part) -> Rounds[Estimate]:
        """Pool independent runs until the target is met or the samples are spent."""
        remaining = self.samples
        if remaining < _MIN_PILOTED_SAMPLES:
            size = max(remaining // _ASSUMED_LEVELS, min(remaining, _MIN_LEVEL_SIZE))
            run = yield from self._simulate(problem, part, "", size, remaining)
            return self._pool(problem, [run], [])

        # A small pilot finds how many levels there are, and so how large each may be.
        size = int(np.clip(remaining // _PILOT_SIZE_DIVISOR, _MIN_LEVEL_SIZE, _MAX_PILOT_SIZE))
        pilot = yield from self._simulate(problem, part, "/pilot", size, remaining // _PILOT_BUDGET_DIVISOR)
        remaining -= pilot.spent
        paths_per_sample = self._paths_per_sample(pilot)
        max_size = _MAX_VALUES // (len(problem.failure.thresholds) + _VALUES_PER_SAMPLE)
        size = _FIRST_SIZE if self.target_cov else remaining
        runs: list[SubsetRun] = []
        while not runs or remaining / paths_per_sample > runs[0].size / _MIN_RUN_DIVISOR:
            affordable_size = int(min(size, max_size, remaining / paths_per_sample))
            run = yield from self._simulate(problem, part, f"/{len(runs)}", affordable_size, remaining)
            runs.append(run)
            remaining -= run.spent
            estimate = self._pool(problem, runs, [pilot])
            if self.target_cov:
                is_whole = part.failure_mode is None
                shortfall = self.shortfall(estimate) if is_whole else part.shortfall(estimate, self.target_cov)
                if shortfall <= 1:
                    break
                growth = np.clip(_SHORTFALL_MARGIN * shortfall - 1, *_NEXT_SIZE_RANGE)
                size = int(sum(run.size for run in runs) * growth)
        return estimate

    def _paths_per_sample(self, pilot: SubsetRun) -> float:
        """The cost of a run over its level size, with a margin for the pilot's error in the number of levels."""
        levels = math.log(pilot.smallest_probability) / math.log(self.level_probability)
        chain_levels = max(math.ceil(levels * (1 + pilot.size**-0.5) - 1), 0)
        return 1 + (1 - self.level_probability) * chain_levels

    def _pool(self, problem: Setup, runs: list[SubsetRun], pilots: list[SubsetRun]) -> Estimate:
        """The mean of independent runs, weighted by their sizes. The `pilots` only add to the samples spent."""
        largest = max(runs, key=lambda run: run.size)
        weights = np.array([run.size for run in runs]) / sum(run.size for run in runs)
        probability = np.tensordot(weights, [run.probability for run in runs], 1)
        variance = np.tensordot(weights**2, [run.variance for run in runs], 1)
        spent = sum(run.spent for run in [*pilots, *runs])
        estimate = Estimate.of(probability, np.sqrt(variance), spent, width=_INTERVAL_WIDTH)
        unit = np.max([weight * run.unit for weight, run in zip(weights, runs, strict=True)], axis=0)
        estimate.widen_where_few(unit[:, None])
        _pool_failures(problem, estimate, runs, weights, largest)

        self._flag_levels(problem, estimate, largest, spent)
        unconfirmed = np.sum([run.unconfirmed for run in runs], axis=0)
        estimate.flag_diverged(sum(run.diverged for run in runs), unconfirmed, spent)
        self.flag_missed_target(estimate)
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
        warning = f"{thresholds_text(thresholds[is_unreached])} was not reached before {cause}."
        estimate.flag(is_unreached, "upper-bound", warning)

        is_stuck = np.array(largest.acceptance) < _STUCK_ACCEPTANCE
        first_stuck = np.array(largest.level_thresholds)[is_stuck].min(initial=np.inf)
        is_poor = (thresholds > first_stuck) | (estimate.cov > _MAX_COV) | (largest.size < _MIN_RELIABLE_SIZE)
        is_poor &= ~is_unreached
        at = thresholds_text(thresholds[is_poor])
        advice = f"The chains were too few or moved too little to trust P at {at}; raise samples."
        estimate.flag(is_poor, "unreliable", advice)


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
