"""One run of subset simulation: from direct Monte Carlo, level by level, up to the highest threshold."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Curves, PerThreshold
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.methods.counting.monte_carlo import binomial_estimate
from dfp.methods.estimate import TINY, Disaggregation, FailureShares, cumulative_failures
from dfp.methods.markov import chains
from dfp.methods.markov.chains import Level, StateTerms
from dfp.methods.markov.genealogy import Generation, relative_variance
from dfp.methods.markov.intermediate import PerComponent, next_thresholds, shares_by_progress
from dfp.methods.markov.simulator import Model
from dfp.methods.postprocess.disaggregation import DisaggregationBins
from dfp.methods.postprocess.failure_modes import outcome_counts
from dfp.methods.postprocess.parameter_shifts import shift_sums
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join, report

_MIN_PROBABILITY = 1e-25  # a threshold that is still not reached here gets an upper bound
_TARGET_ACCEPTANCE = 0.35  # of the moves; trades their length against their number
_MAX_MOVES = 200  # in a chain, which bounds its length where ties leave few seeds
_MAX_LOG_ALLOWANCE = 50  # keeps an exponential from overflowing
_MAX_KEPT_FAILURES = 2048  # for each threshold; more would mostly repeat their neighbours in a chain

PerSample = Annotated[Array, "sample"]


class FailedStates(NamedTuple):
    """Samples of the noise, conditional on failure at one threshold."""

    terms: StateTerms
    outcomes: Record
    chain: PerSample
    spread: float  # that suits further moves


class SubsetRun:
    """The results of one run with `size` samples on each level, which `simulate` fills in.

    The components of the series system keep samples by their `shares`, or else as they near their limits.
    """

    def __init__(self, model: Model, stream: str, size: int, shares: PerComponent | None = None) -> None:
        self.model = model
        self.problem = model.problem
        self.stream = stream
        self.size = size
        self.shares = shares
        thresholds = len(self.problem.failure.thresholds)
        self.probability: Curves = np.zeros((thresholds, self.problem.stored_count))
        self.variance: Curves = np.zeros((thresholds, self.problem.stored_count))
        self.upper_bound: PerThreshold = np.ones(thresholds)  # holds where no sample fails
        self.unit: PerThreshold = np.ones(thresholds)  # what one more failing chain would add to P
        self.smallest_probability = 1.0  # that the run has resolved
        self.is_negligible = False  # it stopped because no smaller P need be known
        self.spent = 0
        self.diverged = 0
        self.unconfirmed: PerThreshold = np.zeros(thresholds, int)  # diverged, and not known to have failed
        # For each level of chains.
        self.level_thresholds: list[float] = []  # the highest among the components
        self.acceptance: list[float] = []
        # By the threshold's index.
        self.failed_states: dict[int, FailedStates] = {}
        self.failure_shares: dict[int, FailureShares] = {}
        self.causes: dict[int, Disaggregation] = {}
        self.shift_means: dict[int, Annotated[Array, "sum, variable"]] = {}

    @property
    def relative_variance(self) -> PerThreshold:
        """Of the final P. It is infinite at a threshold that was not reached."""
        squares = self.probability[:, -1] ** 2
        return np.divide(self.variance[:, -1], squares, out=np.full(len(squares), np.inf), where=squares > 0)

    def simulate(self, level_probability: float, budget: int, expected_paths: float | None = None) -> Rounds[None]:
        """Add levels until every threshold is reached, the levels stop rising, or the `budget` of paths is spent.

        `expected_paths` are all that the analysis still needs, if that is known. They give the time that is left.
        """
        problem = self.problem
        thresholds = problem.failure.thresholds
        seconds = path_seconds(problem, True)
        first_level = Reduce(
            chains.independent_paths, (self.model, self.stream), self.size, Shards.for_cost(seconds), join
        )
        self._report_work(self.size, expected_paths)
        samples = yield from do(first_level)
        self._count_paths(samples)
        present = np.full(samples["peaks"].shape[1], -np.inf)
        usual = np.quantile(samples["peaks"], 0.5, axis=0, method="lower")
        chain = np.arange(self.size)  # of each sample
        ancestors: list[Generation] = []
        reached = 1.0  # the probability of the present level
        level: Level | None = None
        accepted = np.empty((0, 0), bool)
        spread = chains.FIRST_SPREAD

        def terms(states: PerSample) -> StateTerms:
            return chains.terms_of(level, accepted, states) if level else StateTerms.of_paths(states)

        def record(index: int) -> None:
            first = samples["first"][:, index]
            self._record_curve(index, first, chain, ancestors, reached)
            self._record_failures(index, samples)
            failed = np.flatnonzero(first < problem.stored_count)
            if len(failed):
                kept = failed[:: math.ceil(len(failed) / _MAX_KEPT_FAILURES)]
                outcomes = {name: values[kept] for name, values in samples.items()}
                self.failed_states[index] = FailedStates(terms(kept), outcomes, chain[kept], spread)

        pending = 0  # the index of the lowest threshold that is still to be reached
        while pending < len(thresholds):
            peaks = samples["peaks"]
            if np.mean(peaks.max(axis=1) >= thresholds[pending]) > level_probability:
                record(pending)
                pending += 1
                continue
            shares = shares_by_progress(usual, present, thresholds[pending]) if self.shares is None else self.shares
            present = next_thresholds(peaks, present, shares, thresholds[pending], level_probability)
            exceeds = np.any(peaks > present, axis=1)
            seeds = np.flatnonzero(exceeds)
            moves = self._chain_moves(len(seeds), budget)
            self.is_negligible = reached < max(_MIN_PROBABILITY, problem.negligible)
            if not 0 < len(seeds) < len(exceeds) or moves < 1 or self.is_negligible:
                for index in range(pending, len(thresholds)):
                    record(index)
                break

            ancestors.append(Generation(chain, exceeds))
            reached *= exceeds.mean()
            level = Level(terms(seeds), present, spread, moves, len(ancestors) * chains.PATHS_PER_LEVEL)
            shards = Shards.for_cost(seconds * (moves + 1))
            self._report_work(len(seeds) * moves, expected_paths, moves)
            proposals = yield from do(chains.chain_work(self.model, self.stream, level, shards))
            self._count_paths(proposals)
            accepted = proposals["accepted"]
            samples = chains.states_of({name: values[exceeds] for name, values in samples.items()}, proposals)
            chain = np.repeat(np.arange(len(seeds)), moves + 1)
            self.level_thresholds.append(float(present.max()))
            self.acceptance.append(float(accepted.mean()))
            spread = chains.next_spread(spread, len(ancestors), self.acceptance[-1], _TARGET_ACCEPTANCE)
        self.smallest_probability = max(float(self.probability[-1, -1]), reached / self.size)

    def _report_work(self, round_paths: int, expected_paths: float | None, paths_per_item: int = 1) -> None:
        if expected_paths is not None:
            report(self.problem, paths_after=max(expected_paths - self.spent - round_paths, 0) / paths_per_item)

    def _chain_moves(self, seeds: int, budget: int) -> int:
        """The moves in each chain that restore the level's size, as far as the budget allows."""
        seeds = max(seeds, 1)
        return min(round(self.size / seeds) - 1, _MAX_MOVES, (budget - self.spent) // seeds)

    def _count_paths(self, outcomes: Record) -> None:
        self.spent += outcomes["diverged"].size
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

    def _record_failures(self, index: int, samples: Record) -> None:
        """The failure modes and random variables among the samples that fail at one threshold.

        They drift from level to level as P does, so they have the effective sample size that P's error implies.
        """
        limit_states = LimitStates.of(self.problem)
        tally = DisaggregationBins(self.problem)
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
