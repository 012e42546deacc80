"""A single limit as the plain criterion that it stands for, so that every method can take it."""

from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.setup import Setup
from dfp.model.failure import Failure
from dfp.model.limit import at_place


def with_common_capacity(problem: Setup) -> Setup:
    """The one capacity of the only limit is that of the whole criterion, which any method can integrate."""
    failure = problem.failure
    if len(failure.limits) != 1 or failure.capacity or failure.capacity_count(problem.structure) != 1:
        return problem
    limit = failure.limits[0]
    limits = (limit.model_copy(update={"capacity": None, "capacity_draws": "one"}),)
    failure = failure.model_copy(update={"limits": limits, "capacity": limit.capacity})
    return problem.model_copy(update={"failure": failure})


def as_plain(problem: Setup) -> Setup:
    """`problem` with barriers in the response's own units in place of its one simple limit; otherwise unchanged."""
    failure = with_common_capacity(problem).failure
    if len(failure.limits) != 1:
        return problem
    limit, limit_states = failure.limits[0], LimitStates(problem)
    if len(limit_states.demands) > 1 or limit.capacity or not limit.is_linear or limit.response == "force":
        return problem
    keys = {key: getattr(limit, key) for key in ("response", "at", "weights", "side", "lower_ratio")}
    if limit.response == "deformation":
        entries = limit_states.channels[0].entries
        keys |= {"response": "displacement", "at": None, "weights": {"at": [*entries], "weights": [*entries.values()]}}
    scale = at_place(limit.limit, 0)
    thresholds = [scale * factor for factor in failure.thresholds]
    plain = Failure(thresholds=thresholds, profile=failure.profile, capacity=failure.capacity, **keys)  # type: ignore[arg-type]
    roughness = problem.stepping.roughness and tuple(scale**2 * each for each in problem.stepping.roughness)
    return problem.model_copy(update={"failure": plain}).stepped(roughness=roughness)
