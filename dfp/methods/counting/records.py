"""Counting the records of a suite that fail. However often each is run, the records are the sample."""

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.loads.records import scale_factors, suite_of
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.records import peak_demands, suite_batch
from dfp.dynamics.traits import Traits
from dfp.methods.counting.tallies import add_details, counted
from dfp.methods.estimate import Estimate, Split, Variable, cumulative, listed
from dfp.methods.method import Cost, SamplingMethod
from dfp.methods.work import Record, Reduce, Rounds, Shards, add, do, join

_USUAL_DRAWS = 100  # for each record: they then add at most 1 % to the variance that so many records can have
_MOST_DRAWS = 10_000  # each is stored, and more would change nothing
_TRIAL_RUNS = 4  # about what checking the step costs
_OF_EACH_PATH = ("first", "peak", "reached")


def draws_for(method: SamplingMethod, problem: Setup) -> int:
    """How often each record is run."""
    if not _is_random(problem):
        return 1
    most = _MOST_DRAWS if "samples" in method.model_fields_set else _USUAL_DRAWS
    return int(np.clip(method.samples // Traits(problem).records, 1, most))


def suite_cost(method: SamplingMethod, problem: Setup) -> Cost:
    traits = Traits(problem)
    runs = draws_for(method, problem) + _TRIAL_RUNS * traits.is_resumable
    return SamplingMethod.cost(method.model_copy(update={"samples": runs * traits.records}), problem)


def shard(problem: Setup, start: int, stop: int) -> Record:
    system, levels = System(problem), np.array(problem.failure.thresholds)
    sums = np.zeros((problem.stored_count, system.channels, 2))
    batches = system.batches(start, stop, suite_batch(system))
    found = [system.run(system.seeded(STREAM, paths), levels, sums) for paths in batches]
    first = np.concatenate([problem.stored_index(each.first).T for each in found]).astype(np.int32)
    peak = np.concatenate([peak_demands(each, problem.observations) for each in found])
    record: Record = counted(system, found) | {"sums": sums, "first": first, "peak": peak}
    if reached := [each.failure_modes.reached.T for each in found if each.failure_modes is not None]:
        record["reached"] = np.concatenate(reached)
    return record


def merge(left: Record, right: Record) -> Record:
    summed = add({name: value for name, value in left.items() if name not in _OF_EACH_PATH}, right)
    return summed | join({name: left[name] for name in _OF_EACH_PATH if name in left}, right)


def run_suite(method: SamplingMethod, problem: Setup) -> Rounds[Estimate]:
    records, draws = Traits(problem).records, draws_for(method, problem)
    total = yield from do(Reduce(shard, (problem,), records * draws, Shards.costing(path_seconds(problem)), merge))
    first = total["first"].reshape(draws, records, -1)
    estimate = _over_records(first, problem.stored_count, total["doubtful"] / draws)
    unseen = estimate.probability[:, -1] == 0
    thresholds = listed(np.array(problem.failure.thresholds)[unseen])
    estimate.flag(unseen, "upper-bound", f"No record reached {thresholds}, so only an upper bound is known.")
    if method.target_cov is not None and "target_cov" in method.model_fields_set:
        advice = f"target_cov = {method.target_cov:g} was not met by {records} records; only more of them can meet it."
        estimate.flag(estimate.cov > method.target_cov, "target-not-met", advice)
    add_details(problem, total, records * draws, estimate)
    failed = np.mean(first < problem.stored_count, axis=0).T
    for index, counts in enumerate(total.get("events", ())):
        # The runs of one record may all fail alike, so together they are worth no more than one.
        split = Split.of_counts(counts, draws * failed[index].sum(), failed[index].sum())
        spared = 1 - total["reached"][:, index].reshape(draws, records, -1).mean(axis=0)
        ceilings = 1 - _lower_end(spared.sum(axis=0), np.sum(spared**2, axis=0), records)
        estimate.splits[index] = split._replace(ceilings=ceilings)
    _describe_records(problem, estimate, failed, total["peak"].reshape(draws, records))
    return estimate


def _over_records(first: Array, times: int, unproven: Array) -> Estimate:
    """From the stored time (draw, record, threshold) at which each run fails.

    The interval's ends are those of a Bayesian bootstrap with one more record, which never fails for the lower end and
    always does for the upper. Where each record simply fails or not, that is Clopper and Pearson's interval.
    """
    draws, records, thresholds = first.shape
    # The k-th failure of a record raises the square of its count by 2k − 1.
    rises = np.repeat(2.0 * np.arange(draws) + 1, records) / draws**2
    ordered = np.sort(first, axis=0).reshape(-1, thresholds).T
    total = np.array([cumulative(each, times) for each in ordered]) / draws
    squares = np.array([cumulative(each, times, rises) for each in ordered])
    p = total / records
    # Records that all agree still leave the error of one that does not.
    least = (1 - 0.5 / records) / records
    variance = np.maximum(squares / records - p**2, least * (1 - least) if records > 1 else 0.25)
    estimate = Estimate.of(p, np.sqrt(variance / records), records * draws)
    proven = np.maximum(total - unproven[:, None], 0.0)
    estimate.lower = _lower_end(proven, np.minimum(squares, proven), records)
    estimate.upper = 1 - _lower_end(records - total, records - 2 * total + squares, records)
    return estimate


def _lower_end(total: Array, squares: Array, records: int) -> Array:
    """Of the beta law with the mean and variance of the shares, and of a zero, under evenly random weights."""
    mean = total / (records + 1)
    with np.errstate(all="ignore"):
        size = mean * (1 - mean) * (records + 2) / (squares / (records + 1) - mean**2) - 1
        return np.where(total > 0, special.betaincinv(mean * size, (1 - mean) * size, 0.025), 0.0)


def _describe_records(problem: Setup, estimate: Estimate, failed: Array, peaks: Array) -> None:
    suite, (draws, records) = suite_of(problem), peaks.shape
    assert suite is not None
    factors, median = scale_factors(suite, problem.length_unit), np.quantile(peaks, 0.5, axis=0, method="lower")
    estimate.details |= {
        "record": Variable(("record",), suite.names, "name of the record"),
        "record_scale": Variable(("record",), np.array(factors), "factor on the record as it was recorded"),
        "record_peak": Variable(("record",), median, "median peak demand on the thresholds' scale; inf for collapse"),
        "record_failure": Variable(("threshold", "record"), failed, "share of the record's runs that fail"),
    }
    runs = f"with {draws:,} draw(s)" if _is_random(problem) else "once, since nothing else is random"
    estimate.notes.append(f"Each of {records} record(s) was run {runs}. The error reflects the number of records.")


def _is_random(problem: Setup) -> bool:
    return bool(problem.structure.variable_count or problem.failure.capacity_count(problem.structure))
