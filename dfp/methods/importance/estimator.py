"""Sums over weighted paths, and the estimate that follows from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.noise import normals
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.estimate import Causes, Estimate, Split, Variable, cumulative, listed
from dfp.methods.postprocess.causes import Tally
from dfp.methods.postprocess.failure_modes import failure_mode_scores
from dfp.methods.postprocess.parameter_shifts import add_moves, move_sums
from dfp.methods.work import Record, add

_LARGEST, _TYPICAL = 65, 3  # scores that are kept for each threshold, and failures that are kept to be shown
_FEWEST_EFFECTIVE = 40  # failures; with fewer, the error is as unsure as P
_MOST_OF_ONE = 0.12  # of P, from one path
_HEAVY_TAIL = 0.7  # a Pareto shape from which a mean converges too slowly to be trusted (Vehtari et al. 2024)
_EARLY_WEIGHT = 3.0  # paths are led to fail at any time, so the few that fail early have larger weights
_KEPT = ("largest", "typical")


class Scores(NamedTuple):
    """One try of a batch. `weights` (threshold, path) are 0 where a path does not fail."""

    passages: Passages
    weights: Array
    window: int = 0


def _highest(rows: Array, most: int) -> Array:
    """The `most` rows with the highest first value, filled up with rows of −inf."""
    rows = np.concatenate([rows, np.full((most, *rows.shape[1:]), -np.inf)])
    return rows[np.argsort(-rows[:, 0], kind="stable")[:most]]


def summed(system: System, indices: Array, draws: Array, tries: Sequence[Scores]) -> Record:
    """A path's score is the sum of its `tries`. `draws` (law, path) are those of all laws."""
    problem, tally, times = system.setup, Tally(system.setup), system.setup.stored_count
    first = problem.stored_index(np.array([each.passages.first for each in tries]))
    weights = np.array([each.weights for each in tries])
    order = np.argsort(first, axis=0, kind="stable")
    first, ordered = (np.take_along_axis(each, order, 0) for each in (first, weights))
    # A score's square grows by w (2 s − w) when a failure of weight w brings it to s.
    rises, totals = ordered * (2 * np.cumsum(ordered, axis=0) - ordered), weights.sum(axis=0)
    curves = [
        [cumulative(first[:, level].ravel(), times, each[:, level].ravel()) for level in range(len(totals))]
        for each in (ordered, rises)
    ]
    # Keys with Gumbel's noise make the highest a draw in proportion to the weights.
    luck = -np.log(-special.log_ndtr(normals(problem.seed, "typical failures", indices, len(tries))))
    rows = []
    for each, own in zip(tries, luck, strict=True):
        keys = np.log(np.maximum(each.weights[-1], 1e-300)) + own
        rows.append(np.column_stack([keys, indices, np.full(len(indices), each.window)])[each.weights[-1] > 0])
    record = {
        "scores": np.array(curves),
        "largest": -np.sort(-np.pad(totals, ((0, 0), (0, _LARGEST))), axis=1)[:, :_LARGEST],
        "typical": _highest(np.vstack(rows), _TYPICAL),
        "diverged": np.sum([each.passages.diverged for each in tries]),
        "doubtful": np.sum([each.passages.doubtful for each in tries], axis=0),
        "unproven": np.sum([each.passages.unproven for each in tries], axis=0),
        "moves": np.array([move_sums(problem, draws, own) for own in totals]),
    }
    if tally.keys:
        record["causes"] = np.array([tally.sums(draws[-len(tally.keys) :], own) for own in totals])
    if not system.limit_states.is_plain:
        record["ways"] = np.sum([_failure_mode_sums(system.limit_states, each) for each in tries], axis=0)
    return record


def _failure_mode_sums(limit_states: LimitStates, scores: Scores) -> Array:
    assert scores.passages.failure_modes is not None
    return failure_mode_scores(limit_states, scores.passages.failure_modes, scores.weights)


def merge(left: Record, right: Record) -> Record:
    largest = -np.sort(-np.hstack([left["largest"], right["largest"]]), axis=1)[:, :_LARGEST]
    kept = {"largest": largest, "typical": _highest(np.vstack([left["typical"], right["typical"]]), _TYPICAL)}
    return add({name: value for name, value in left.items() if name not in _KEPT}, right) | kept


def has_heavy_tail(estimate: Estimate) -> Array:
    return np.asarray(estimate.details["tail_shape"].values) > _HEAVY_TAIL


def flag_uneven(problem: Setup, estimate: Estimate, uneven: Array) -> None:
    thresholds = listed(np.array(problem.failure.thresholds)[uneven])
    advice = f"A few weights dominate at {thresholds}, so P and its error may be too low; try subset."
    estimate.flag(uneven, "unreliable", advice)


def finish(problem: Setup, total: Record, paths: int) -> Estimate:
    scores, squares = total["scores"]
    estimate, sums = Estimate.of_sums(scores, squares, paths), np.maximum(scores[:, -1], 1e-300)
    effective, largest = scores[:, -1] ** 2 / np.maximum(squares[:, -1], 1e-300), total["largest"][:, 0]
    logs = np.log(np.maximum(total["largest"], 1e-300))
    tails = np.mean(logs[:, :-1] - logs[:, -1:], axis=1)  # Hill's estimate
    # A sample that lacks the rare large weights has a low mean and a low error at once, so the interval leans upward.
    # It does so by what a Pareto tail of that shape holds beyond the largest score.
    shapes = np.minimum(tails, _HEAVY_TAIL)
    estimate.upper = np.minimum(estimate.upper * (1 + shapes / (1 - shapes) * largest / sums)[:, None], 1.0)
    estimate.widen_where_few(_EARLY_WEIGHT * (squares[:, -1] / sums)[:, None] / paths)
    uneven = (effective < _FEWEST_EFFECTIVE) | (largest > _MOST_OF_ONE * sums) | (tails > _HEAVY_TAIL)
    flag_uneven(problem, estimate, uneven)
    estimate.details["effective_samples"] = Variable(("threshold",), effective, "effective sample size")
    estimate.details["tail_shape"] = Variable(("threshold",), tails, "Pareto shape of the largest weights")
    estimate.flag_diverged(total["diverged"], total["doubtful"], paths)
    add_moves(problem, estimate, total["moves"], effective)
    for index, own in enumerate(total.get("causes", ())):
        estimate.causes[index] = Causes.of_sums(own, effective[index])
    for index, own in enumerate(total.get("ways", ())):
        estimate.splits[index] = Split.of_scores(own, np.full(len(LimitStates(problem).names), np.inf))
    return estimate
