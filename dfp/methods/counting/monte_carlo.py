"""Direct Monte Carlo simulation: count the paths that fail. It suits any problem, down to about P = 100 / samples."""

import functools
import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy import special

from dfp.arrays import Array, Curves
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.rough_probability import likely_probabilities
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.methods.counting import peaks
from dfp.methods.counting.records import run_suite, suite_cost
from dfp.methods.counting.tallies import add_details, count_passages
from dfp.methods.estimate import (
    DIVERGED,
    LOWER_TAIL,
    TINY,
    Disaggregation,
    Estimate,
    FailureShares,
    Quantile,
    Shortage,
    thresholds_text,
)
from dfp.methods.method import OVERHEAD_SECONDS, Cost, SamplingMethod
from dfp.methods.postprocess.disaggregation import DisaggregationBins
from dfp.methods.postprocess.parameter_shifts import add_shifts, shift_sums
from dfp.methods.replay import PathSource, failures_of, keep_failures, plain_normals
from dfp.methods.sizing import TwoStages, estimate_with_preview, pilot_problem
from dfp.methods.work import Record, Reduce, Rounds, Shards, do

SAMPLE_MARGIN = 1.45  # on the binomial sample size in a forecast: a pilot, and the margin for its error
_TOLERANCE = 1.1  # times the target; a count knows its error well, so it seldom exceeds this by chance
# Paths × thresholds that are counted together: a small structure's batch takes less time than a few numpy calls.
_COUNTED_AT_ONCE = 30_000


class MonteCarlo(SamplingMethod):
    """Unbiased, with exact binomial intervals. Also gives the response's moments and the distribution of its peak.

    Example:
        MonteCarlo(samples=100_000)
    """

    name: ClassVar[str] = "monte-carlo"
    takes_non_gaussian_source: ClassVar[bool] = True
    takes_random_load: ClassVar[bool] = True
    takes_records: ClassVar[bool] = True
    takes_histories: ClassVar[bool] = True
    takes_spectra: ClassVar[bool] = True
    draws_capacity: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    holds: ClassVar[str] = "nothing"

    def unused_options(self, problem: Setup) -> dict[str, str]:
        is_random = problem.structure.variable_count or problem.failure.capacity_count(problem.structure)
        if Traits(problem).records and not is_random:
            return {"samples": "nothing is random, and each record is run once"}
        return {}

    def run(self, problem: Setup) -> Rounds[Estimate]:
        if Traits(problem).records:
            return run_suite(self, problem)
        return self._stages(problem).run()

    def run_after_pilot(self, problem: Setup, pilot_paths: int) -> Rounds[Estimate]:
        """Continue from `count_pilot(problem, pilot_paths)`, whose paths are among the `samples`."""
        stages = self._stages(problem)
        return (yield from stages.final((yield from stages.pilot(pilot_paths))))

    def _stages(self, problem: Setup) -> TwoStages:
        return replace(self.two_stages(problem, _estimate_from, _shards(problem)), tolerance=_TOLERANCE)

    def quantiles(self, problem: Setup) -> Rounds[list[Quantile | None]]:
        """From the order statistics of the paths' peaks."""
        if Traits(problem).records:
            return (yield from super().quantiles(problem))
        probabilities = problem.failure.probabilities
        shards = _shards(problem)
        paths = self.samples
        if self.target_cov is not None:
            longest_odds = max(max(p / (1 - p), (1 - p) / p) for p in probabilities)
            paths = min(shards.round_up(math.ceil(longest_odds / self.target_cov**2)), paths)
        total = yield from do(_counting(problem, paths))

        diverged = int(total["doubtful"].max())
        quantiles: list[Quantile | None] = []
        for probability in probabilities:
            quantile = peaks.sample_quantile(total, probability)
            if diverged:
                warning = f"{diverged:,} of {paths:,} {DIVERGED}."
                quantile = quantile._replace(status="diverged", warnings=(*quantile.warnings, warning))
            quantiles.append(quantile)
        return quantiles

    def cost(self, problem: Setup) -> Cost:
        traits = Traits(problem)
        if traits.records:
            return suite_cost(self, problem)
        if self.target_cov is None or not traits.has_spectrum:
            return super().cost(problem)
        guess = likely_probabilities(traits, np.array(problem.failure.thresholds[-1:]))[0]
        paths = self.likely_samples(SAMPLE_MARGIN * (1 - guess) / max(guess, TINY))
        return super().cost(problem)._replace(seconds=OVERHEAD_SECONDS + paths * path_seconds(problem, True))


def _shards(problem: Setup) -> Shards:
    return Shards.for_cost(path_seconds(problem, True))


def _counting(problem: Setup, paths: int) -> Reduce:
    """The counts over the first `paths`. Later work with more paths reuses them."""
    return Reduce(shard, (problem,), paths, _shards(problem), peaks.merge)


def count_pilot(problem: Setup, paths: int) -> Rounds[Record]:
    """The counts over the first `paths` of the pilot. They are never reported, so any choice may rest on them."""
    return do(_counting(pilot_problem(problem), paths))


def _estimate_from(problem: Setup, paths: int) -> Rounds[Estimate]:
    return estimate_with_preview(problem, _counting(problem, paths), functools.partial(_estimate_from_counts, problem))


def shard(problem: Setup, start: int, stop: int) -> Record:
    """A task: simulate these paths, and count their failures."""
    system = system_of(problem)
    thresholds = np.array(problem.failure.thresholds)
    tally = DisaggregationBins(problem)
    response_sums = np.zeros((problem.stored_count, system.channels, 2))
    group_size = max(_COUNTED_AT_ONCE // (len(thresholds) * system.wide_batch), 1) * system.wide_batch
    total: Record = {}
    for begin in range(start, stop, group_size):
        batches = [
            system.run(system.seeded(STREAM, paths), thresholds, response_sums)
            for paths in system.batches(begin, min(begin + group_size, stop), system.wide_batch)
        ]
        counts = count_passages(system, batches)
        if system.load_draws.stop:
            counts |= _random_variable_sums(system, tally, batches, begin)
        if problem.failure.probabilities:
            counts |= peaks.count_distinct(np.concatenate([batch.peak for batch in batches]))
        if problem.sensitivities:
            failed = np.hstack([batch.first for batch in batches]) <= system.observations
            counts["kept"] = keep_failures(problem.seed, begin + np.arange(failed.shape[1]), failed)
        total = peaks.merge(total, counts) if total else counts
    return total | {"sums": response_sums}


def _random_variable_sums(
    system: System, tally: DisaggregationBins, batches: list[Passages], first_path: int
) -> Record:
    """Sums of the random variables over the paths that fail at each threshold."""
    failed = np.hstack([batch.first for batch in batches]) <= system.observations
    noise = system.seeded(STREAM, first_path + np.arange(failed.shape[1]))
    draws = noise.initial_normals(system.initial_count)[: system.load_draws.stop]
    sums = {"moves": np.array([shift_sums(system.setup, draws, row) for row in failed])}
    if tally.keys:
        sums["causes"] = np.array([tally.sums(draws[system.load_draws], row) for row in failed])
    return sums


def binomial_estimate(failures: Curves, paths: int, unconfirmed: Array | int = 0) -> Estimate:
    """With Clopper-Pearson intervals, which hold at 0 and 1. `unconfirmed` failures do not raise the lower end."""

    def lower_end(counts: Curves) -> Curves:
        distinct, positions = np.unique(counts, return_inverse=True)
        ends = special.betaincinv(np.maximum(distinct, 1), paths - distinct + 1, LOWER_TAIL)
        return np.where(distinct > 0, ends, 0.0)[positions].reshape(counts.shape)

    # With no failures, or no survivors, the error is that of one: never zero.
    interior = np.clip(failures, 1 - 0.5 / paths, paths - 1 + 0.5 / paths) / paths
    estimate = Estimate.of(failures / paths, np.sqrt(interior * (1 - interior) / paths), paths)
    estimate.lower = lower_end(np.maximum(failures - unconfirmed, 0))
    estimate.upper = 1 - lower_end(paths - failures)
    return estimate


def _estimate_from_counts(problem: Setup, total: Record, paths: int) -> Estimate:
    failures = np.cumsum(total["new_failures"], axis=1)
    final = failures[:, -1]
    estimate = binomial_estimate(failures, paths, total["doubtful"][:, None])
    unreached = thresholds_text(np.array(problem.failure.thresholds)[final == 0])
    warning = Shortage(f"No path reached {unreached}, so only an upper bound is known.")
    estimate.flag(final == 0, "upper-bound", warning)
    for index, counts in enumerate(total.get("events", ())):
        estimate.failure_shares[index] = FailureShares.of_counts(counts, final[index], final[index])
    for index, sums in enumerate(total.get("causes", ())):
        estimate.causes[index] = Disaggregation.of_sums(sums, final[index])
    if "moves" in total:
        add_shifts(problem, estimate, total["moves"], final)
    if "kept" in total:
        estimate.failures = failures_of(PathSource.of(plain_normals, STREAM), total["kept"], paths)
    add_details(problem, total, paths, estimate)
    return estimate
