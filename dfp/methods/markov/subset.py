"""The levels of subset simulation, and how the budget of simulations is shared among them."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.counting.monte_carlo import binomial_estimate
from dfp.methods.estimate import Causes, Estimate, Split, Variable, cumulative, listed
from dfp.methods.markov.chains import (
    FIRST_SPREAD,
    PATHS_PER_LEVEL,
    Level,
    Recipes,
    chain_shard,
    first_shard,
    next_spread,
    recipes_of,
    states_of,
)
from dfp.methods.markov.failure_modes import Part, planned, summed
from dfp.methods.markov.genealogy import Generation, relative_variance
from dfp.methods.method import MOST_SAMPLES, SamplingMethod
from dfp.methods.postprocess.causes import Tally
from dfp.methods.postprocess.failure_modes import event_counts
from dfp.methods.postprocess.parameter_shifts import add_moves, move_sums
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join, together
from dfp.model.spec import Count, Number

_SMALLEST = 1e-25  # a threshold that is still not reached here gets an upper bound
_MOST_VALUES = 4_000_000  # samples × thresholds in a level; a larger budget goes to independent runs
_ACCEPTANCE, _STUCK = 0.4, 0.05  # shares of the moves: the aim, and what leaves a chain all but where it began
_MOST_MOVES = 200  # in a chain
_SURVEY_SHARE, _LONGEST_SURVEY = 5, 5000  # one in so many samples, and so many for each way, find which ways matter
_MOST_COV = 0.4  # beyond it the estimate is so skewed that a low one comes with too small an error


@dataclass
class _Run:
    """One pass through the levels. Arrays are per threshold; a `bound` stands where P is zero."""

    size: int
    probability: Array
    variance: Array
    bound: Array
    unit: Array  # what one more failing chain would add to P
    spent: int = 0
    diverged: int = 0
    doubtful: Array = field(default_factory=lambda: np.zeros(1, int))
    floors: list[float] = field(default_factory=list)
    acceptance: list[float] = field(default_factory=list)
    smallest: float = 1.0
    splits: dict[int, Split] = field(default_factory=dict)
    causes: dict[int, Causes] = field(default_factory=dict)
    moves: dict[int, Array] = field(default_factory=dict)  # sums for one failure


class Subset(SamplingMethod):
    """For any model at all, but at 1e-6 it needs hundreds of times the simulations of steered sampling.

    All thresholds share one run.

    Args:
        level_probability: The share of its samples, the highest, that each level keeps.

    Example:
        Subset(samples=200_000)
    """

    name: ClassVar[str] = "subset"
    draws_capacity: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    takes_spectra: ClassVar[bool] = True
    draws_load: ClassVar[bool] = True
    takes_non_gaussian_source: ClassVar[bool] = True
    holds: ClassVar[str] = "noise"

    samples: Count = Field(100_000, le=MOST_SAMPLES)
    level_probability: Number = Field(0.1, ge=0.01, le=0.5)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        names = LimitStates(problem).names
        if len(names) == 1:
            return (yield from self._climbs(problem, Part()))
        brief = self._with(min(self.samples / (_SURVEY_SHARE * len(names)), _LONGEST_SURVEY), None)
        surveys = yield from together(
            [
                brief._climbs(problem, Part(f"subset/survey {failure_mode}", failure_mode))
                for failure_mode in range(len(names))
            ]
        )
        (parts, shares), spent = planned(surveys), sum(int(survey.samples[0]) for survey in surveys)
        methods = [self._with(share * (self.samples - spent), self.target_cov) for share in shares]
        found = yield from together([each._climbs(problem, part) for each, part in zip(methods, parts, strict=True)])
        spent += sum(int(each.samples[0]) for each in found)
        estimate = summed(found, names, np.array(problem.failure.thresholds), spent)
        self.flag_missed_target(estimate)
        return estimate

    def _with(self, samples: float, target_cov: float | None) -> "Subset":
        return self.model_copy(update={"samples": max(int(samples), 1), "target_cov": target_cov})

    def _climbs(self, problem: Setup, part: Part) -> Rounds[Estimate]:
        keep, left, runs = self.level_probability, self.samples, list[_Run]()
        if left < 2000:
            runs.append((yield from self._levels(problem, part, "", max(left // 5, min(left, 50)), left)))
            return self._pooled(problem, runs, runs)
        # A small pilot finds how many levels there are, and so how large each may be.
        pilot = yield from self._levels(problem, part, "/pilot", int(np.clip(left // 120, 50, 1000)), left // 4)
        left, depth = left - pilot.spent, math.log(pilot.smallest) / math.log(keep)
        cost = 1 + (1 - keep) * max(math.ceil(depth * (1 + pilot.size**-0.5) - 1), 0)
        size, largest = 1000 if self.target_cov else left, _MOST_VALUES // (len(problem.failure.thresholds) + 3)
        while not runs or left / cost > runs[0].size / 4:
            runs.append(
                (yield from self._levels(problem, part, f"/{len(runs)}", int(min(size, largest, left / cost)), left))
            )
            left -= runs[-1].spent
            estimate = self._pooled(problem, runs, [pilot, *runs])
            if self.target_cov:
                shortfall = (
                    self.shortfall(estimate) if part.failure_mode is None else part.shortfall(estimate, self.target_cov)
                )
                if shortfall <= 1:
                    break
                size = int(sum(run.size for run in runs) * np.clip(1.1 * shortfall - 1, 0.3, 30))
        return estimate

    def _levels(self, problem: Setup, part: Part, suffix: str, size: int, budget: int) -> Rounds[_Run]:
        stream, smallest = part.stream + suffix, max(_SMALLEST, part.negligible, problem.negligible)
        thresholds, times = np.array(problem.failure.thresholds), problem.stored_count
        probability, variance = np.zeros((2, len(thresholds), times))
        run = _Run(size, probability, variance, bound=np.ones(len(thresholds)), unit=np.ones(len(thresholds)))
        seconds, waiting = path_seconds(problem, True), np.ones(len(thresholds), bool)
        states = yield from do(
            Reduce(first_shard, (problem, stream, part.failure_mode), size, Shards.costing(seconds), join)
        )
        run.spent, run.diverged = size, int(states["diverged"].sum())
        run.doubtful = states["doubtful"].sum(axis=0)
        chain, past, reached, spread = np.arange(size), list[Generation](), 1.0, FIRST_SPREAD
        level, accepted, limit_states = None, np.empty((0, 0), bool), LimitStates(problem)
        tally = Tally(problem)
        while True:
            floor = _next_floor(states["peak"], self.level_probability)
            hit = states["peak"] > floor
            seeds = int(hit.sum())
            moves = min(round(size / max(seeds, 1)) - 1, _MOST_MOVES, (budget - run.spent) // max(seeds, 1))
            last = not 0 < seeds < len(hit) or moves < 1 or reached < smallest
            for index in np.flatnonzero(waiting & ((thresholds <= floor) | last)).tolist():
                _settle(run, index, states["first"][:, index], chain, past, reached)
                if not limit_states.is_plain:
                    run.splits[index] = _split(limit_states, run, index, states)
                failed = states["first"][:, index] < times
                if "draws" in states:
                    run.moves[index] = move_sums(problem, states["draws"].T, failed) / max(failed.sum(), 1)
                if tally.keys:
                    sums = tally.sums(states["draws"].T[-len(tally.keys) :], failed)
                    run.causes[index] = Causes.of_sums(sums, min(_worth(run, index), sums[0]))
                waiting[index] = False
            if not waiting.any():
                run.smallest = max(float(run.probability[-1, -1]), reached / size)
                return run
            past.append(Generation(chain, hit))
            reached *= hit.mean()
            chosen = np.flatnonzero(hit)
            recipes = recipes_of(level, accepted, chosen) if level else Recipes(chosen[:, None], np.ones((seeds, 1)))
            level = Level(recipes, floor, spread, moves, len(past) * PATHS_PER_LEVEL)
            shards = Shards.costing(seconds * (moves + 1))
            proposals = yield from do(
                Reduce(chain_shard, (problem, stream, part.failure_mode, level), seeds, shards, join)
            )
            accepted = proposals["peak"] > floor
            states = states_of(level, {name: value[hit] for name, value in states.items()}, proposals)
            chain = np.repeat(np.arange(seeds), moves + 1)
            run.spent, run.diverged = run.spent + accepted.size, run.diverged + int(proposals["diverged"].sum())
            run.doubtful += proposals["doubtful"].sum(axis=(0, 1))
            run.floors.append(floor)
            run.acceptance.append(float(accepted.mean()))
            spread = next_spread(spread, len(past), run.acceptance[-1], _ACCEPTANCE)

    def _pooled(self, problem: Setup, runs: list[_Run], spent_on: list[_Run]) -> Estimate:
        thresholds, main = np.array(problem.failure.thresholds), max(runs, key=lambda run: run.size)
        weights = np.array([run.size for run in runs]) / sum(run.size for run in runs)
        probability = np.tensordot(weights, [run.probability for run in runs], 1)
        variance = np.tensordot(weights**2, [run.variance for run in runs], 1)
        spent = sum(run.spent for run in spent_on)
        estimate = Estimate.of(probability, np.sqrt(variance), spent, width=2.1)
        estimate.widen_where_few(
            np.max([weight * run.unit for weight, run in zip(weights, runs, strict=True)], axis=0)[:, None]
        )
        parts = weights * np.array([run.probability[:, -1] for run in runs]).T  # of P, as (threshold, run)
        for index in main.splits:
            estimate.splits[index] = Split.mixed([run.splits[index] for run in runs], parts[index])
        for index in main.causes:
            estimate.causes[index] = Causes.mixed([run.causes[index] for run in runs], parts[index])
        if main.moves:
            sums = [np.tensordot(own, [run.moves[index] for run in runs], 1) for index, own in enumerate(parts)]
            add_moves(problem, estimate, np.array(sums), 1 / np.maximum(estimate.cov**2, 1 / main.size))
        unseen = probability[:, -1] == 0
        estimate.upper[unseen] = main.bound[unseen, None]
        estimate.std_error[unseen] = main.bound[unseen, None] / 2
        why = "the samples ran out" if spent > 0.9 * self.samples else "the levels stopped rising"
        estimate.flag(unseen, "upper-bound", f"{listed(thresholds[unseen])} was not reached before {why}.")
        stuck = min(
            (floor for floor, rate in zip(main.floors, main.acceptance, strict=True) if rate < _STUCK), default=np.inf
        )
        doubtful = ~unseen & ((thresholds > stuck) | (estimate.cov > _MOST_COV) | (main.size < 100))
        advice = (
            f"The chains were too few or moved too little to trust P at {listed(thresholds[doubtful])}; raise samples."
        )
        estimate.flag(doubtful, "unreliable", advice)
        estimate.flag_diverged(sum(run.diverged for run in runs), np.sum([run.doubtful for run in runs], axis=0), spent)
        self.flag_missed_target(estimate)
        estimate.details |= {
            "level": Variable(("level",), np.array(main.floors, dtype=float), "peak that the level's samples exceed"),
            "acceptance": Variable(("level",), np.array(main.acceptance, dtype=float), "share of moves accepted"),
        }
        return estimate


def _next_floor(peaks: Array, keep: float) -> float:
    """The peak that about `keep` of the samples exceed. Tied samples go on together, or not at all."""
    ordered = np.sort(peaks)
    floor = ordered[max(len(peaks) - 1 - max(int(keep * len(peaks)), 1), 0)]
    return float(floor if floor < ordered[-1] else ordered[max(np.searchsorted(ordered, floor) - 1, 0)])


def _worth(run: _Run, index: int) -> float:
    """How many independent failures would give this threshold's error."""
    return float(run.probability[index, -1] ** 2 / max(run.variance[index, -1], 1e-300))


def _split(limit_states: LimitStates, run: _Run, index: int, states: Record) -> Split:
    """The shares drift from level to level as P does, so they are worth as many failures as P is."""
    failures = int(np.sum(states["first"][:, index] < run.probability.shape[1]))
    counts = event_counts(limit_states, states["reached"][:, index].T, states["governs"][:, index])
    return Split.of_counts(counts, failures, min(_worth(run, index), failures))


def _settle(run: _Run, index: int, first: Array, chain: Array, past: list[Generation], reached: float) -> None:
    """Record one threshold's curve, from the level whose samples first reach it often enough."""
    times, count = run.probability.shape[1], len(first)
    failures = cumulative(first, times)
    earlier = relative_variance(past) if past else 0.0
    # Only the chains count as independent, and the earlier levels may have come out low.
    unseen = binomial_estimate(np.zeros((1, 1), int), int(chain[-1]) + 1).upper[0, 0]
    run.bound[index] = min(reached * unseen * math.exp(min(2 * math.sqrt(earlier), 50)), 1.0)
    run.unit[index] = reached / count
    if not past:
        run.probability[index] = failures / count
        run.variance[index] = binomial_estimate(failures[None], count).std_error ** 2
    elif failures[-1]:
        whole = relative_variance([*past, Generation(chain, first < times)])
        # An earlier time is a further share of the failures, drawn from correlated chains.
        clumping = np.sum(np.bincount(chain, first < times) ** 2) / failures[-1]
        run.unit[index] *= clumping
        share = clumping * (1 / np.maximum(failures, 1) - 1 / failures[-1])
        run.probability[index] = reached * failures / count
        run.variance[index] = run.probability[index] ** 2 * (whole + share)
