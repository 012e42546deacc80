"""Sums over paths by failure mode and place, in the order of `PerOutcome`."""

from typing import Annotated

import numpy as np

from dfp.arrays import Array, PerPath
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.limit_states.monitor import FailureModes
from dfp.methods.estimate import PerOutcome

Reached = Annotated[Array, "failure_mode, path"]  # whether a path reached that limit at any time


def join_outcomes(
    limit_states: LimitStates, reached: Annotated[Array, "failure_mode"], places: Annotated[Array, "demand"]
) -> PerOutcome:
    """Join the values for reaching each failure mode and for failing first at each place."""
    modes = [demand.failure_mode for demand in limit_states.demands]
    first_by_mode = np.bincount(modes, places)
    return np.concatenate([reached, first_by_mode, places])


def outcome_counts(
    limit_states: LimitStates, reached: Reached, governing: PerPath, weights: PerPath | None = None
) -> PerOutcome:
    """The number, or the weight, of the paths with each outcome. `governing` is the demand that failed first, or -1."""
    if weights is None:
        weights = np.ones(len(governing))
    places = np.bincount(governing + 1, weights, len(limit_states.demands) + 1)[1:]
    return join_outcomes(limit_states, reached @ weights, places)


def outcome_scores(
    limit_states: LimitStates, reached: Reached, governing: PerPath, scores: PerPath
) -> Annotated[Array, "power, outcome"]:
    """The sums of the scores and of their squares for each outcome, and last for all failures."""
    rows = []
    for weights in (scores, scores**2):
        rows.append(np.append(outcome_counts(limit_states, reached, governing, weights), weights.sum()))
    return np.array(rows)


def failure_mode_scores(
    limit_states: LimitStates, failure_modes: FailureModes, scores: Annotated[Array, "threshold, path"]
) -> Annotated[Array, "threshold, power, outcome"]:
    """The same sums at each threshold."""
    sums = [
        outcome_scores(limit_states, failure_modes.reached[:, index], failure_modes.governing[index], row)
        for index, row in enumerate(scores)
    ]
    return np.array(sums)
