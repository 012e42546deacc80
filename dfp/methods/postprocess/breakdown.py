"""Each failure mode's probability and share of the first failures, as they are stored."""

import math
from typing import NamedTuple

import numpy as np

from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Estimate, FailureShares, Variable
from dfp.methods.postprocess.failure_modes import join_outcomes
from dfp.methods.rows import LimitJson, json_number

_MIN_FAILURES = 3  # effective failures; with fewer, a failure mode's estimate means little
_WHOLE_SHARE = 1 - 1e-12  # a share this large is all of P, up to rounding
_DESCRIPTIONS = {
    "probability": "probability of reaching this limit, whether or not another was reached first",
    "std_error": "its standard error",
    "lower": "lower end of its 95 % interval",
    "upper": "upper end of its 95 % interval",
    "status": "status of that estimate",
    "share": "share of the failures in which this limit was reached first",
    "share_error": "standard error of that share",
}


class _FinalValue(NamedTuple):
    """One probability at the final time."""

    probability: float
    std_error: float
    lower: float
    upper: float
    status: str


def response_axis(limit_states: LimitStates) -> dict[str, Variable]:
    """The coordinate of the responses whose statistics are reported."""
    if not limit_states.failure.limits:
        numbers = [demand.number for demand in limit_states.demands if demand.failure_mode == 0]
        return {"at": Variable(("at",), numbers, "storey, or row of failure.weights")}
    names = [limit_states.channels[index].name for index in limit_states.reported_channels]
    return {
        "at": Variable(("at",), np.arange(1, len(names) + 1), "number of the response"),
        "response_name": Variable(("at",), names, "limit and place of the response, which is a share of that limit"),
    }


def add_breakdown(problem: Setup, estimate: Estimate) -> None:
    """Fill in `estimate.limits` and the details that go with it."""
    limit_states = LimitStates.of(problem)
    if limit_states.is_plain:
        return
    mode_count = len(limit_states.names)
    place_shares = []
    for index, threshold in enumerate(problem.failure.thresholds):
        system = _final_value(estimate, index)
        split = estimate.failure_shares.get(index) or _default_split(limit_states, system.probability)
        place_shares.append(split.shares[2 * mode_count :])
        estimate.limits += [_limit_row(limit_states, threshold, system, split, mode) for mode in range(mode_count)]

    for key, description in _DESCRIPTIONS.items():
        values = np.array([row.get(key) for row in estimate.limits], str if key == "status" else float)
        estimate.details[f"limit_{key}"] = Variable(("threshold", "limit"), values.reshape(-1, mode_count), description)
    labels = [f"{limit_states.names[demand.failure_mode]}: {demand.label}" for demand in limit_states.demands]
    estimate.details |= {
        "limit": Variable(("limit",), limit_states.names, "failure mode"),
        "place": Variable(("place",), labels, "limit and place"),
        "place_share": Variable(("threshold", "place"), np.array(place_shares), "share of the first failures"),
    }


def _final_value(estimate: Estimate, index: int) -> _FinalValue:
    return _FinalValue(
        estimate.probability[index, -1],
        estimate.std_error[index, -1],
        estimate.lower[index, -1],
        estimate.upper[index, -1],
        estimate.status[index],
    )


def _default_split(limit_states: LimitStates, probability: float) -> FailureShares:
    """For a method that gave none: there is only one place, or the outcome was certain. Unknown shares are NaN."""
    has_one_place = len(limit_states.demands) == 1
    reached = np.full(len(limit_states.names), 1.0 if has_one_place or probability == 0 else np.nan)
    if probability == 1:
        reached[0] = 1.0  # only a single response can start outside its barrier
    places = np.full(len(limit_states.demands), 1.0 if has_one_place else np.nan)
    shares = join_outcomes(limit_states, reached, places)
    return FailureShares(shares, 0 * shares, math.inf)


def _limit_row(
    limit_states: LimitStates, threshold: float, system: _FinalValue, split: FailureShares, mode: int
) -> LimitJson:
    mode_count = len(limit_states.names)
    share = share_error = None
    if system.probability > 0:
        share = json_number(split.shares[mode_count + mode])
        share_error = json_number(split.errors[mode_count + mode])
    if share_error is not None and mode_count > 1:
        share_error = max(share_error, min(1 / split.effective_size, 0.5))  # a share of 0 or 1 is still not certain
    places = {
        demand.label: float(place_share)
        for demand, place_share in zip(limit_states.demands, split.shares[2 * mode_count :], strict=True)
        if demand.failure_mode == mode and place_share > 0
    }
    value = _mode_probability(system, split, mode)
    return {
        "threshold": threshold,
        "limit": limit_states.names[mode],
        "probability": json_number(value.probability),
        "std_error": json_number(value.std_error),
        "lower": json_number(value.lower),
        "upper": json_number(value.upper),
        "status": value.status,
        "share": share,
        "share_error": share_error,
        "places": places,
    }


def _mode_probability(system: _FinalValue, split: FailureShares, mode: int) -> _FinalValue:
    """The probability of reaching one limit: that of the whole system times the mode's share, with both errors."""
    p, error, lower, upper, status = system
    share = split.shares[mode]
    if math.isnan(error) or math.isnan(share):
        return _FinalValue(share * p, share * error, share * lower, share * upper, status)
    if not (p > 0 and share < _WHOLE_SHARE):
        return system

    combined_error = math.hypot(share * error, p * split.errors[mode])
    product = Estimate.of(np.array([[share * p]]), np.array([[combined_error]]))
    product.widen_where_few(np.array(math.hypot(p, 2 * error) / split.effective_size))
    ceiling = math.inf if split.ceilings is None else split.ceilings[mode]
    upper = min(product.upper[0, 0], upper, ceiling)
    lower = min(product.lower[0, 0], lower, upper)
    has_few_failures = share * split.effective_size < min(_MIN_FAILURES, split.effective_size)
    if has_few_failures and status in ("ok", "target-not-met"):
        status = "unreliable" if share else "upper-bound"
    return _FinalValue(min(share * p, upper), product.std_error[0, 0], lower, upper, status)
