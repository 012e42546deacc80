"""The estimator of all weighted samplers: sums over independent scores, and P with its interval.

A score is the weight of one path, the sum of those of an island, or a weighted conditional P. Whether the weights can
be trusted is for a pilot to say: see `dfp.methods.sizing`.
"""

import functools
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, PerPath
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.noise import normals
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.estimate import (
    SLOWEST_SHAPE,
    TINY,
    UPPER_TAIL,
    Disaggregation,
    Estimate,
    FailureShares,
    Tail,
    Variable,
    cumulative_failures,
    flag_uneven_weights,
)
from dfp.methods.importance.mixture import Draws
from dfp.methods.postprocess.disaggregation import DisaggregationBins
from dfp.methods.postprocess.failure_modes import failure_mode_scores
from dfp.methods.postprocess.parameter_shifts import add_shifts, random_variables_of, shift_sums
from dfp.methods.replay import keep_failures, merge_kept
from dfp.methods.work import Record, add

_TAIL_SCORES = 65  # the largest are kept for each threshold, for Hill's estimator on up to 64 of them
_LEAST_TAIL_SCORES = 4  # for that estimator; with too few failures for it, no tail is assumed
_TAIL_SHARE = 0.04  # of the failures are fitted: nearer the bulk, any lognormal weights would look heavy
_TYPICAL_FAILURES = 3  # are kept for the report
# Effective failures. With fewer the error is as uncertain as P, whatever a pilot showed.
_LEAST_EFFECTIVE_RANGE = (8, 30)
_LEAST_EFFECTIVE_SHARE = 1 / 3  # of the scores, within that range: a few must be nearly equal, as means of paths are
_EARLY_WEIGHT = 3.0  # times the typical weight: paths are led to fail at any time, so early failures weigh more


class Scores(NamedTuple):
    """A batch's failures in one time window. `weights` are likelihood ratios, or 0 where a path does not fail."""

    passages: Passages
    weights: Annotated[Array, "threshold, path"]
    window: int = 0


def batch_sums(system: System, indices: PerPath, draws: Draws, windows: Sequence[Scores]) -> Record:
    """The sums over one batch. A path's score is the sum of its weights in all `windows`."""
    problem = system.setup
    weights = np.array([window.weights for window in windows])
    scores = weights.sum(axis=0)
    record = {
        "scores": _sums_over_time(problem, windows, weights),
        **tail_sums(scores),
        "typical": _sample_failures(problem, indices, windows),
        "diverged": np.sum([window.passages.diverged for window in windows]),
        "doubtful": np.sum([window.passages.doubtful for window in windows], axis=0),
        "unproven": np.sum([window.passages.unproven for window in windows], axis=0),
    }
    if problem.sensitivities:
        kept = [keep_failures(problem.seed, indices, window.weights, window.window) for window in windows]
        record["kept"] = functools.reduce(merge_kept, kept)
    if len(draws) in (0, len(random_variables_of(problem))):
        record["moves"] = np.array([shift_sums(problem, draws, row) for row in scores])
    tally = DisaggregationBins(problem)
    if tally.keys:
        record["causes"] = np.array([tally.sums(draws[-len(tally.keys) :], row) for row in scores])
    if not system.limit_states.is_plain:
        by_window = [_failure_mode_sums(system.limit_states, window) for window in windows]
        record["failure_modes"] = np.sum(by_window, axis=0)
    return record


def _sums_over_time(
    problem: Setup, windows: Sequence[Scores], weights: Annotated[Array, "window, threshold, path"]
) -> Annotated[Array, "power, threshold, time"]:
    """The sums of the scores and of their squares."""
    first = problem.stored_index(np.array([window.passages.first for window in windows]))
    order = np.argsort(first, axis=0, kind="stable")
    first = np.take_along_axis(first, order, 0)
    weights = np.take_along_axis(weights, order, 0)
    # A score's square grows by w (2 s − w) when a failure of weight w brings it to s.
    square_increments = weights * (2 * np.cumsum(weights, axis=0) - weights)
    levels = range(weights.shape[1])
    curves = [
        [
            cumulative_failures(first[:, level].ravel(), problem.stored_count, increments[:, level].ravel())
            for level in levels
        ]
        for increments in (weights, square_increments)
    ]
    return np.array(curves)


def tail_sums(scores: Annotated[Array, "threshold, path"]) -> Record:
    """What `estimate_from_sums` needs of the final scores, beside the `scores` that are summed over time."""
    padded = np.pad(scores, ((0, 0), (0, _TAIL_SCORES)))
    return {"largest": _largest_scores(padded), "nonzero": np.count_nonzero(scores, axis=1)}


def _largest_scores(scores: Annotated[Array, "threshold, path"]) -> Annotated[Array, "threshold, rank"]:
    return -np.sort(-scores, axis=1)[:, :_TAIL_SCORES]


def _sample_failures(problem: Setup, indices: PerPath, windows: Sequence[Scores]) -> Annotated[Array, "failure, 3"]:
    """Rows of (key, path, window) for failures of the highest threshold, drawn in proportion to their weights.

    A key is the log weight plus Gumbel noise, so the largest keys stay such a sample when shards are merged.
    """
    gumbels = -np.log(-special.log_ndtr(normals(problem.seed, "typical failures", indices, len(windows))))
    rows = []
    for scores, gumbel in zip(windows, gumbels, strict=True):
        weights = scores.weights[-1]
        keys = np.log(np.maximum(weights, TINY)) + gumbel
        rows.append(np.column_stack([keys, indices, np.full(len(indices), scores.window)])[weights > 0])
    return _with_largest_keys(np.vstack(rows))


def _with_largest_keys(rows: Annotated[Array, "failure, 3"]) -> Annotated[Array, "failure, 3"]:
    """Padded with rows of −inf if there are too few."""
    rows = np.concatenate([rows, np.full((_TYPICAL_FAILURES, *rows.shape[1:]), -np.inf)])
    return rows[np.argsort(-rows[:, 0], kind="stable")[:_TYPICAL_FAILURES]]


def _failure_mode_sums(limit_states: LimitStates, scores: Scores) -> Annotated[Array, "threshold, power, event"]:
    assert scores.passages.failure_modes is not None
    return failure_mode_scores(limit_states, scores.passages.failure_modes, scores.weights)


def merge(left: Record, right: Record) -> Record:
    extremes = {"largest": _largest_scores(np.hstack([left["largest"], right["largest"]]))}
    if "typical" in left:
        extremes["typical"] = _with_largest_keys(np.vstack([left["typical"], right["typical"]]))
    if "kept" in left:
        extremes["kept"] = merge_kept(left["kept"], right["kept"])
    sums = {name: value for name, value in left.items() if name not in extremes}
    return add(sums, right) | extremes


def _fit_tail(total: Record) -> Tail:
    counts = np.clip(_TAIL_SHARE * total["nonzero"], _LEAST_TAIL_SCORES, _TAIL_SCORES - 1).astype(int)
    shapes = np.zeros(len(counts))
    for index, (largest, count) in enumerate(zip(total["largest"], counts, strict=True)):
        if largest[count] > 0:
            shapes[index] = np.mean(np.log(largest[:count]) - np.log(largest[count]))
    return Tail(shapes, counts)


def estimate_from_sums(problem: Setup, total: Record, count: int, widening: float = 1.0) -> Estimate:
    """From the sums over `count` scores. `widening` multiplies the interval's width."""
    scores, squares = total["scores"]
    score_sum = np.maximum(scores[:, -1], TINY)
    effective_size = scores[:, -1] ** 2 / np.maximum(squares[:, -1], TINY)
    student = special.stdtrit(np.maximum(effective_size - 1, 1), UPPER_TAIL)
    estimate = Estimate.of_sums(scores, squares, count, widening * student[:, None])
    estimate.tail = _fit_tail(total)

    # A sample that lacks the rare large weights has a low mean and a low error at once. So the interval's upper end is
    # raised by what a Pareto tail of that shape holds beyond the largest score.
    shape = np.minimum(estimate.tail.shape, SLOWEST_SHAPE)
    unseen_share = shape / (1 - shape) * total["largest"][:, 0] / score_sum
    estimate.upper = np.minimum(estimate.upper * (1 + unseen_share)[:, None], 1.0)
    estimate.widen_where_few(_EARLY_WEIGHT * (squares[:, -1] / score_sum)[:, None] / count)

    least_effective = np.clip(_LEAST_EFFECTIVE_SHARE * count, *_LEAST_EFFECTIVE_RANGE)
    is_uneven = (effective_size < least_effective) | estimate.tail.is_heavy
    flag_uneven_weights(estimate, problem.failure.thresholds, is_uneven)
    estimate.details["effective_samples"] = Variable(("threshold",), effective_size, "effective sample size")
    estimate.details["tail_shape"] = Variable(
        ("threshold",), estimate.tail.shape, "Pareto shape of the largest weights"
    )
    if "diverged" in total:
        estimate.flag_diverged(total["diverged"], total["doubtful"], count)
    if "moves" in total:
        add_shifts(problem, estimate, total["moves"], effective_size)
    for index, sums in enumerate(total.get("causes", ())):
        estimate.causes[index] = Disaggregation.of_sums(sums, effective_size[index])
    for index, sums in enumerate(total.get("failure_modes", ())):
        estimate.failure_shares[index] = FailureShares.of_scores(
            sums, np.full(len(LimitStates.of(problem).names), np.inf)
        )
    return estimate
