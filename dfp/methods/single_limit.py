"""A single limit as the plain barrier that it stands for, so that every method can take it."""

from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.setup import Setup
from dfp.model.failure import Failure
from dfp.model.limit import at_place

_RESPONSE_KEYS = ("response", "at", "weights", "side", "lower_ratio")  # a limit and a plain barrier both have these


def with_common_capacity(problem: Setup) -> Setup:
    """Move the only limit's one random capacity to `failure.capacity`, which any method can integrate over."""
    failure = problem.failure
    if len(failure.limits) != 1 or failure.capacity or failure.capacity_count(problem.structure) != 1:
        return problem
    limit = failure.limits[0]
    fixed_limit = limit.model_copy(update={"capacity": None, "capacity_draws": "one"})
    failure = failure.model_copy(update={"limits": (fixed_limit,), "capacity": limit.capacity})
    return problem.model_copy(update={"failure": failure})


def with_plain_barrier(problem: Setup) -> Setup:
    """Replace a single linear limit at one place by barriers in the response's units. Other problems are unchanged."""
    failure = with_common_capacity(problem).failure
    if len(failure.limits) != 1:
        return problem
    limit = failure.limits[0]
    limit_states = LimitStates.of(problem)
    if len(limit_states.demands) > 1 or limit.capacity or not limit.is_linear or limit.response == "force":
        return problem

    keys = {key: getattr(limit, key) for key in _RESPONSE_KEYS}
    if limit.response == "deformation":
        entries = limit_states.channels[0].entries
        weights = {"at": list(entries), "weights": list(entries.values())}
        keys |= {"response": "displacement", "at": None, "weights": weights}
    scale = at_place(limit.limit, 0)
    thresholds = tuple(scale * factor for factor in failure.thresholds)
    plain = Failure(thresholds=thresholds, profile=failure.profile, capacity=failure.capacity, **keys)

    roughness = problem.stepping.roughness
    if roughness:
        roughness = tuple(scale**2 * variance for variance in roughness)
    return problem.model_copy(update={"failure": plain}).stepped(roughness=roughness)
