"""One run of subset simulation: from direct Monte Carlo, level by level, up to the highest threshold."""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array, Curves, PerThreshold
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.counting.monte_carlo import binomial_estimate
from dfp.methods.estimate import TINY, Disaggregation, FailureShares, cumulative_failures
from dfp.methods.markov import chains
from dfp.methods.markov.failure_modes import Part
from dfp.methods.markov.genealogy import Generation, relative_variance
from dfp.methods.postprocess.disaggregation import DisaggregationBins
from dfp.methods.postprocess.failure_modes import outcome_counts
from dfp.methods.postprocess.parameter_shifts import shift_sums
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join

_MIN_PROBABILITY = 1e-25  # a threshold that is still not reached here gets an upper bound
_TARGET_ACCEPTANCE = 0.4  # of the moves; trades their length against their number
_MAX_MOVES = 200  # in a chain, which bounds its length where ties leave few seeds
_MAX_LOG_ALLOWANCE = 50  # keeps an exponential from overflowing

PerSample = Annotated[Array, "sample"]


def intermediate_threshold(peaks: PerSample, level_probability: float) -> float:
    """The peak that about this share of the samples exceed. Tied samples go on together, or not at all."""
    ordered = np.sort(peaks)
    exceeding = max(int(level_probability * len(peaks)), 1)
    threshold = ordered[max(len(peaks) - 1 - exceeding, 0)]
    if threshold < ordered[-1]:
        return float(threshold)
    return float(ordered[max(np.searchsorted(ordered, threshold) - 1, 0)])


class SubsetRun:
    """The results of one run with `size` samples on each level, which `simulate` fills in."""

    def __init__(self, problem: Setup, part: Part, size: int) -> None:
        self.problem = problem
        self.part = part
        self.size = size
        thresholds = len(problem.failure.thresholds)
        self.probability: Curves = np.zeros((thresholds, problem.stored_count))
        self.variance: Curves = np.zeros((thresholds, problem.stored_count))
        self.upper_bound: PerThreshold = np.ones(thresholds)  # holds where no sample fails
        self.unit: PerThreshold = np.ones(thresholds)  # what one more failing chain would add to P
        self.smallest_probability = 1.0  # that the run has resolved
        self.spent = 0
        self.diverged = 0
        self.unconfirmed: PerThreshold = np.zeros(thresholds, int)  # diverged, and not known to have failed
        # For each level of chains.
        self.level_thresholds: list[float] = []
        self.acceptance: list[float] = []
        # By the threshold's index.
        self.failure_shares: dict[int, FailureShares] = {}
        self.causes: dict[int, Disaggregation] = {}
        self.shift_means: dict[int, Annotated[Array, "sum, variable"]] = {}

    def simulate(self, stream: str, level_probability: float, budget: int) -> Rounds[None]:
        """Add levels until every threshold is reached, the levels stop rising, or the `budget` of paths is spent."""
        problem = self.problem
        thresholds = np.array(problem.failure.thresholds)
        negligible = max(_MIN_PROBABILITY, self.part.negligible, problem.negligible)
        seconds = path_seconds(problem, True)
        arguments = (problem, stream, self.part.failure_mode)
        limit_states = LimitStates.of(problem)
        tally = DisaggregationBins(problem)

        samples = yield from do(Reduce(chains.first_shard, arguments, self.size, Shards.for_cost(seconds), join))
        self._count_paths(samples)
        chain = np.arange(self.size)  # of each sample
        ancestors: list[Generation] = []
        reached = 1.0  # the probability of the present level
        is_pending = np.ones(len(thresholds), bool)
        level: chains.Level | None = None
        accepted = np.empty((0, 0), bool)
        spread = chains.FIRST_SPREAD
        while True:
            next_threshold = intermediate_threshold(samples["peak"], level_probability)
            exceeds = samples["peak"] > next_threshold
            seeds = np.flatnonzero(exceeds)
            moves = self._chain_moves(len(seeds), budget)
            is_last = not 0 < len(seeds) < len(exceeds) or moves < 1 or reached < negligible
            for index in np.flatnonzero(is_pending & ((thresholds <= next_threshold) | is_last)).tolist():
                self._record_curve(index, samples["first"][:, index], chain, ancestors, reached)
                self._record_failures(index, samples, limit_states, tally)
                is_pending[index] = False
            if not is_pending.any():
                self.smallest_probability = max(float(self.probability[-1, -1]), reached / self.size)
                return

            ancestors.append(Generation(chain, exceeds))
            reached *= exceeds.mean()
            seed_states = chains.terms_of(level, accepted, seeds) if level else chains.StateTerms.of_paths(seeds)
            level = chains.Level(seed_states, next_threshold, spread, moves, len(ancestors) * chains.PATHS_PER_LEVEL)
            shards = Shards.for_cost(seconds * (moves + 1))
            proposals = yield from do(Reduce(chains.chain_shard, (*arguments, level), len(seeds), shards, join))
            self._count_paths(proposals)
            accepted = proposals["peak"] > next_threshold
            samples = chains.states_of(level, {name: values[exceeds] for name, values in samples.items()}, proposals)
            chain = np.repeat(np.arange(len(seeds)), moves + 1)
            self.level_thresholds.append(next_threshold)
            self.acceptance.append(float(accepted.mean()))
            spread = chains.next_spread(spread, len(ancestors), self.acceptance[-1], _TARGET_ACCEPTANCE)

    def _chain_moves(self, seeds: int, budget: int) -> int:
        """The moves in each chain that restore the level's size, as far as the budget allows."""
        seeds = max(seeds, 1)
        return min(round(self.size / seeds) - 1, _MAX_MOVES, (budget - self.spent) // seeds)

    def _count_paths(self, outcomes: Record) -> None:
        self.spent += outcomes["peak"].size
        self.diverged += int(outcomes["diverged"].sum())
        self.unconfirmed += outcomes["doubtful"].reshape(-1, len(self.unconfirmed)).sum(axis=0)

    def _record_curve(
        self, index: int, first: PerSample, chain: PerSample, ancestors: list[Generation], reached: float
    ) -> None:
        """One threshold's P over time, from the first level whose samples exceed it often enough."""
        times = self.problem.stored_count
        count = len(first)
        failures = cumulative_failures(first, times)
        # Only the chains count as independent, and the earlier levels may have come out two deviations low.
        bound_given_level = binomial_estimate(np.zeros((1, 1), int), int(chain[-1]) + 1).upper[0, 0]
        allowance = math.exp(min(2 * math.sqrt(relative_variance(ancestors)), _MAX_LOG_ALLOWANCE))
        self.upper_bound[index] = min(reached * bound_given_level * allowance, 1.0)
        self.unit[index] = reached / count
        if not ancestors:
            self.probability[index] = failures / count
            self.variance[index] = binomial_estimate(failures[None], count).std_error ** 2
        elif failures[-1]:
            final_variance = relative_variance([*ancestors, Generation(chain, first < times)])
            # P at an earlier time is a further share of the failures, which come in clusters from the chains.
            cluster_size = np.sum(np.bincount(chain, first < times) ** 2) / failures[-1]
            share_variance = cluster_size * (1 / np.maximum(failures, 1) - 1 / failures[-1])
            self.unit[index] *= cluster_size
            self.probability[index] = reached * failures / count
            self.variance[index] = self.probability[index] ** 2 * (final_variance + share_variance)

    def _record_failures(
        self, index: int, samples: Record, limit_states: LimitStates, tally: DisaggregationBins
    ) -> None:
        """The failure modes and random variables among the samples that fail at one threshold.

        They drift from level to level as P does, so they have the effective sample size that P's error implies.
        """
        failed = samples["first"][:, index] < self.problem.stored_count
        failures = int(failed.sum())
        effective_size = float(self.probability[index, -1] ** 2 / max(self.variance[index, -1], TINY))
        if not limit_states.is_plain:
            counts = outcome_counts(limit_states, samples["reached"][:, index].T, samples["governs"][:, index])
            self.failure_shares[index] = FailureShares.of_counts(counts, failures, min(effective_size, failures))
        if "draws" in samples:
            self.shift_means[index] = shift_sums(self.problem, samples["draws"].T, failed) / max(failures, 1)
        if tally.keys:
            sums = tally.sums(samples["draws"].T[-len(tally.keys) :], failed)
            self.causes[index] = Disaggregation.of_sums(sums, min(effective_size, sums[0]))
