"""How the failures at a threshold divide among the ways to fail, and among their places."""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.limit_states.monitor import FailureModes


def event_counts(limit_states: LimitStates, reached: Array, governs: Array, weights: Array | None = None) -> Array:
    """The sums over paths, in the order of `Split.shares`, from `reached` (way, path) and the gauge that `governs`."""
    weights = np.ones(len(governs)) if weights is None else weights
    places = np.bincount(governs + 1, weights, len(limit_states.demands) + 1)[1:]
    return with_failure_modes(limit_states, reached @ weights, places)


def event_scores(limit_states: LimitStates, reached: Array, governs: Array, scores: Array) -> Array:
    """The sums that `Split.of_scores` takes, from each path's score."""
    return np.array(
        [np.append(event_counts(limit_states, reached, governs, own), own.sum()) for own in (scores, scores**2)]
    )


def failure_mode_scores(limit_states: LimitStates, failure_modes: FailureModes, scores: Array) -> Array:
    """The same at each threshold, from `scores` (threshold, path)."""
    return np.array(
        [
            event_scores(limit_states, failure_modes.reached[:, at], failure_modes.governs[at], own)
            for at, own in enumerate(scores)
        ]
    )


def with_failure_modes(limit_states: LimitStates, reached: Array, places: Array) -> Array:
    """The order of `Split.shares`, from the values for reaching each way and for failing first at each place."""
    return np.concatenate(
        [reached, np.bincount([demand.failure_mode for demand in limit_states.demands], places), places]
    )
