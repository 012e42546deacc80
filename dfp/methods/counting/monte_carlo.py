"""Plain Monte Carlo: count the paths that fail. It suits any problem, down to about 100 / samples."""

import math
from typing import ClassVar

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.rough_probability import likely_probabilities
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.traits import Traits
from dfp.methods.counting import peaks
from dfp.methods.counting.records import run_suite, suite_cost
from dfp.methods.counting.tallies import add_details, counted
from dfp.methods.estimate import DIVERGED, Causes, Estimate, Quantile, Split, listed
from dfp.methods.method import Cost, SamplingMethod
from dfp.methods.postprocess.causes import Tally
from dfp.methods.postprocess.parameter_shifts import add_moves, move_sums
from dfp.methods.work import Record, Reduce, Rounds, Shards, do

_COUNTED_AT_ONCE = 30_000


class MonteCarlo(SamplingMethod):
    """Unbiased, with exact binomial intervals. Also gives response deviations and the law of the peak.

    Example:
        MonteCarlo(samples=100_000)
    """

    name: ClassVar[str] = "monte-carlo"
    draws_capacity: ClassVar[bool] = True
    takes_histories: ClassVar[bool] = True
    takes_records: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    takes_spectra: ClassVar[bool] = True
    draws_load: ClassVar[bool] = True
    takes_non_gaussian_source: ClassVar[bool] = True
    holds: ClassVar[str] = "nothing"

    def cost(self, problem: Setup) -> Cost:
        traits = Traits(problem)
        if traits.records:
            return suite_cost(self, problem)
        if self.target_cov is None or not traits.has_spectrum:
            return super().cost(problem)
        guess = likely_probabilities(traits, np.array(problem.failure.thresholds[-1:]))[0]
        paths = self.likely_samples(1.2 * (1 - guess) / max(guess, 1e-300))
        return super().cost(problem)._replace(seconds=0.05 + paths * path_seconds(problem, True))

    def run(self, problem: Setup) -> Rounds[Estimate]:
        if Traits(problem).records:
            return run_suite(self, problem)
        shards = Shards.costing(path_seconds(problem, True))

        def estimate_from(paths: int) -> Rounds[Estimate]:
            return finish(problem, (yield from do(Reduce(shard, (problem,), paths, shards, peaks.merge))), paths)

        return self.to_target(estimate_from, shards)

    def quantiles(self, problem: Setup) -> Rounds[list[Quantile | None]]:
        if Traits(problem).records:
            return (yield from super().quantiles(problem))
        probabilities, shards, paths = (
            problem.failure.probabilities,
            Shards.costing(path_seconds(problem, True)),
            self.samples,
        )
        if self.target_cov is not None:
            needed = max(max(p / (1 - p), (1 - p) / p) for p in probabilities) / self.target_cov**2
            paths = min(shards.round_up(math.ceil(needed)), paths)
        total = yield from do(Reduce(shard, (problem,), paths, shards, peaks.merge))
        found = [peaks.quantile_of(total, probability) for probability in probabilities]
        if doubtful := int(total["doubtful"].max()):
            text = f"{doubtful:,} of {paths:,} {DIVERGED}."
            return [each._replace(status="diverged", warnings=(*each.warnings, text)) for each in found]
        return list(found)


def shard(problem: Setup, start: int, stop: int) -> Record:
    system, levels, times = system_of(problem), np.array(problem.failure.thresholds), problem.stored_count
    sums = np.zeros((times, system.channels, 2))
    total: Record = {}
    tally = Tally(problem)
    # Counting waits for many batches, since a small structure's batch takes less time than a few numpy calls.
    piece = max(_COUNTED_AT_ONCE // (len(levels) * system.wide_batch), 1) * system.wide_batch
    for begin in range(start, stop, piece):
        batches = system.batches(begin, min(begin + piece, stop), system.wide_batch)
        found = [system.run(system.seeded(STREAM, paths), levels, sums) for paths in batches]
        counts = counted(system, found)
        if laws := system.load_draws.stop:
            failed = np.hstack([each.first for each in found]) <= system.observations
            draws = system.seeded(STREAM, begin + np.arange(failed.shape[1])).initial_normals(system.initial_count)[
                :laws
            ]
            counts["moves"] = np.array([move_sums(problem, draws, row) for row in failed])
            if tally.keys:
                counts["causes"] = np.array([tally.sums(draws[system.load_draws], row) for row in failed])
        if problem.failure.probabilities:
            counts |= peaks.tallied(np.concatenate([each.peak for each in found]))
        total = peaks.merge(total, counts) if total else counts
    return total | {"sums": sums}


def binomial_estimate(failures: Array, paths: int, unproven: Array | int = 0) -> Estimate:
    """Clopper-Pearson intervals, which hold at 0 and 1. `unproven` failures raise only the upper end."""

    def lower_end(counts: Array) -> Array:
        distinct, where = np.unique(counts, return_inverse=True)
        ends = special.betaincinv(np.maximum(distinct, 1), paths - distinct + 1, 0.025)
        return np.where(distinct > 0, ends, 0.0)[where].reshape(counts.shape)

    # With no failures, or no survivors, the error is that of one: never zero.
    cautious = np.clip(failures, 1 - 0.5 / paths, paths - 1 + 0.5 / paths) / paths
    estimate = Estimate.of(failures / paths, np.sqrt(cautious * (1 - cautious) / paths), paths)
    estimate.lower = lower_end(np.maximum(failures - unproven, 0))
    estimate.upper = 1 - lower_end(paths - failures)
    return estimate


def finish(problem: Setup, total: Record, paths: int) -> Estimate:
    failures = np.cumsum(total["new_failures"], axis=1)
    estimate = binomial_estimate(failures, paths, total["doubtful"][:, None])
    unseen = failures[:, -1] == 0
    estimate.flag(
        unseen,
        "upper-bound",
        f"No path reached {listed(np.array(problem.failure.thresholds)[unseen])}, so only an upper bound is known. "
        "The method auto reaches smaller probabilities.",
    )
    for index, counts in enumerate(total.get("events", ())):
        estimate.splits[index] = Split.of_counts(counts, failures[index, -1], failures[index, -1])
    for index, sums in enumerate(total.get("causes", ())):
        estimate.causes[index] = Causes.of_sums(sums, failures[index, -1])
    if "moves" in total:
        add_moves(problem, estimate, total["moves"], failures[:, -1])
    add_details(problem, total, paths, estimate)
    return estimate
