"""Several limits or places for the methods that take one at a time: their hazards are added."""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Estimate, Split, cumulative_hazard
from dfp.methods.postprocess.failure_modes import with_failure_modes
from dfp.model.failure import Failure
from dfp.model.limit import at_place


def each_place(problem: Setup) -> list[Setup]:
    """The problem with only one place of one linear limit watched, for each of them."""
    if LimitStates(problem).is_plain:
        return [problem]
    failure, problems = problem.failure, []
    for limit in failure.as_limits:
        for index, place in enumerate(limit.places(problem.structure)):
            if limit.weights:
                where: dict[str, object] = {"weights": (limit.weights[index],)}
            else:
                where = {"at" if limit.elements is None else "elements": place.number}
            limits = (limit.model_copy(update=where | {"limit": at_place(limit.limit, index)}),)
            alone = Failure.model_construct(thresholds=failure.thresholds, profile=failure.profile, limits=limits)
            problems.append(problem.model_copy(update={"failure": alone}))
    return problems


def summed_over_places(limit_states: LimitStates, curves: Array) -> Estimate:
    """From each place's own `curves` (place, threshold, time)."""
    hazards = cumulative_hazard(curves)
    estimate = Estimate.of(-np.expm1(-hazards.sum(axis=0)))
    rises, new = np.diff(hazards, prepend=0.0), np.diff(estimate.probability, prepend=0.0)
    firsts = np.sum(rises / np.maximum(rises.sum(axis=0), 1e-300) * new, axis=-1)
    for index, total in enumerate(estimate.probability[:, -1]):
        reached = -np.expm1(
            -np.bincount([demand.failure_mode for demand in limit_states.demands], hazards[:, index, -1])
        )
        shares = with_failure_modes(limit_states, reached, firsts[:, index]) / max(total, 1e-300)
        estimate.splits[index] = Split(shares, np.full_like(shares, np.nan), 1.0)
    estimate.notes.append(
        "The places' hazards were added, as if they failed independently. That errs on the safe side: "
        "places that move together fail together, and are then counted more than once."
    )
    return estimate
