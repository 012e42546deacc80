"""Counting the records of a suite that cause failure. However often each is run, the records are the sample."""

from typing import Annotated

import numpy as np
from scipy import special

from dfp.arrays import Array, PerThreshold
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.loads.records import scale_factors, suite_of
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.records import peak_demands, suite_batch
from dfp.dynamics.traits import Traits
from dfp.methods.counting.tallies import add_details, count_passages
from dfp.methods.estimate import LOWER_TAIL, Estimate, FailureShares, Variable, cumulative_failures, thresholds_text
from dfp.methods.method import Cost, SamplingMethod
from dfp.methods.work import Record, Reduce, Rounds, Shards, add, do, join

_DEFAULT_DRAWS = 100  # for each record: they then add at most 1 % to the variance that so many records can have
_MAX_DRAWS = 10_000  # each is stored, and more would change nothing
_STEP_CHECK_RUNS = 4  # about what verifying the time step costs, for each record
_MAX_VARIANCE = 0.25  # of a share between 0 and 1; assumed where a single record can show none
_KEYS_BY_PATH = ("first", "peak", "reached")  # these are joined, and the others added

RecordShares = Annotated[Array, "threshold, record"]  # the share of each record's runs that fail


def run_suite(method: SamplingMethod, problem: Setup) -> Rounds[Estimate]:
    records = Traits(problem).records
    draws = _draws_per_record(method, problem)
    total = yield from do(Reduce(shard, (problem,), records * draws, Shards.for_cost(path_seconds(problem)), merge))
    first = total["first"].reshape(draws, records, -1)
    estimate = _mean_over_records(first, problem.stored_count, total["doubtful"] / draws)

    is_unreached = estimate.probability[:, -1] == 0
    unreached = thresholds_text(np.array(problem.failure.thresholds)[is_unreached])
    estimate.flag(is_unreached, "upper-bound", f"No record reached {unreached}, so only an upper bound is known.")
    if method.target_cov is not None and "target_cov" in method.model_fields_set:
        advice = f"target_cov = {method.target_cov:g} was not met by {records} records; only more of them can meet it."
        estimate.flag(estimate.cov > method.target_cov, "target-not-met", advice)

    add_details(problem, total, records * draws, estimate)
    failed = np.mean(first < problem.stored_count, axis=0).T
    _add_failure_modes(estimate, total, failed, draws)
    _describe_records(problem, estimate, failed, total["peak"].reshape(draws, records))
    return estimate


def suite_cost(method: SamplingMethod, problem: Setup) -> Cost:
    traits = Traits(problem)
    runs = _draws_per_record(method, problem)
    if traits.is_resumable:
        runs += _STEP_CHECK_RUNS
    return SamplingMethod.cost(method.model_copy(update={"samples": runs * traits.records}), problem)


def _has_random_variables(problem: Setup) -> bool:
    return bool(problem.structure.variable_count or problem.failure.capacity_count(problem.structure))


def _draws_per_record(method: SamplingMethod, problem: Setup) -> int:
    if not _has_random_variables(problem):
        return 1
    limit = _MAX_DRAWS if "samples" in method.model_fields_set else _DEFAULT_DRAWS
    return int(np.clip(method.samples // Traits(problem).records, 1, limit))


def shard(problem: Setup, start: int, stop: int) -> Record:
    """A task: the usual counts, and each path's first passages and peak. Paths cycle through the records."""
    system = System(problem)
    thresholds = np.array(problem.failure.thresholds)
    response_sums = np.zeros((problem.stored_count, system.channels, 2))
    batches = [
        system.run(system.seeded(STREAM, paths), thresholds, response_sums)
        for paths in system.batches(start, stop, suite_batch(system))
    ]
    record = count_passages(system, batches)
    record["sums"] = response_sums
    record["first"] = np.concatenate([problem.stored_index(batch.first).T for batch in batches]).astype(np.int32)
    record["peak"] = np.concatenate([peak_demands(batch, problem.observations) for batch in batches])
    reached = [batch.failure_modes.reached.T for batch in batches if batch.failure_modes is not None]
    if reached:
        record["reached"] = np.concatenate(reached)
    return record


def merge(left: Record, right: Record) -> Record:
    sums = {name: value for name, value in left.items() if name not in _KEYS_BY_PATH}
    rows = {name: left[name] for name in _KEYS_BY_PATH if name in left}
    return add(sums, right) | join(rows, right)


def _mean_over_records(
    first: Annotated[Array, "draw, record, threshold"], times: int, unconfirmed: PerThreshold
) -> Estimate:
    """From the stored time at which each run fails. `unconfirmed` failures, per draw, do not raise the lower end.

    The interval's ends are those of a Bayesian bootstrap with one more record, which never fails for the lower end and
    always does for the upper. Where each record simply fails or not, that is the Clopper-Pearson interval.
    """
    draws, records, thresholds = first.shape
    # The k-th failure of a record raises the square of its count by 2k − 1.
    square_increments = np.repeat(2.0 * np.arange(draws) + 1, records) / draws**2
    in_order = np.sort(first, axis=0).reshape(-1, thresholds).T
    total = np.array([cumulative_failures(passages, times) for passages in in_order]) / draws
    squares = np.array([cumulative_failures(passages, times, square_increments) for passages in in_order])
    p = total / records
    # Records that all agree still leave the error of one that does not.
    one_record = (1 - 0.5 / records) / records
    min_variance = one_record * (1 - one_record) if records > 1 else _MAX_VARIANCE
    variance = np.maximum(squares / records - p**2, min_variance)
    estimate = Estimate.of(p, np.sqrt(variance / records), records * draws)
    confirmed = np.maximum(total - unconfirmed[:, None], 0.0)
    estimate.lower = _bootstrap_lower_end(confirmed, np.minimum(squares, confirmed), records)
    estimate.upper = 1 - _bootstrap_lower_end(records - total, records - 2 * total + squares, records)
    return estimate


def _bootstrap_lower_end(total: Array, squares: Array, records: int) -> Array:
    """From the sums of the records' shares and of their squares.

    A beta distribution is fitted to the mean and variance of the shares and one zero under uniform Dirichlet weights.
    """
    mean = total / (records + 1)
    with np.errstate(all="ignore"):
        concentration = mean * (1 - mean) * (records + 2) / (squares / (records + 1) - mean**2) - 1
        end = special.betaincinv(mean * concentration, (1 - mean) * concentration, LOWER_TAIL)
    return np.where(total > 0, end, 0.0)


def _add_failure_modes(estimate: Estimate, total: Record, failed: RecordShares, draws: int) -> None:
    records = failed.shape[1]
    for index, counts in enumerate(total.get("events", ())):
        # The runs of one record may all fail alike, so together they count as no more than one failure.
        failing_records = failed[index].sum()
        split = FailureShares.of_counts(counts, draws * failing_records, failing_records)
        survived = 1 - total["reached"][:, index].reshape(draws, records, -1).mean(axis=0)
        ceilings = 1 - _bootstrap_lower_end(survived.sum(axis=0), np.sum(survived**2, axis=0), records)
        estimate.failure_shares[index] = split._replace(ceilings=ceilings)


def _describe_records(
    problem: Setup, estimate: Estimate, failed: RecordShares, peaks: Annotated[Array, "draw, record"]
) -> None:
    suite = suite_of(problem)
    assert suite is not None
    draws, records = peaks.shape
    factors = np.array(scale_factors(suite, problem.length_unit))
    median = np.quantile(peaks, 0.5, axis=0, method="lower")
    estimate.details |= {
        "record": Variable(("record",), suite.names, "name of the record"),
        "record_scale": Variable(("record",), factors, "factor on the record as it was recorded"),
        "record_peak": Variable(("record",), median, "median peak demand on the thresholds' scale; inf for collapse"),
        "record_failure": Variable(("threshold", "record"), failed, "share of the record's runs that fail"),
    }
    runs = f"with {draws:,} draw(s)" if _has_random_variables(problem) else "once, since nothing else is random"
    estimate.notes.append(f"Each of {records} record(s) was run {runs}. The error reflects the number of records.")
