"""Each limit's own probability and share of the first failures, as they are stored."""

import math
from typing import Any

import numpy as np

from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Estimate, Split, Variable
from dfp.methods.postprocess.failure_modes import with_failure_modes

_FEWEST_FAILURES = 3  # effective ones; with fewer, a limit's estimate means little
_OF_LIMITS = {
    "probability": "probability of reaching this limit, whether or not another was reached first",
    "std_error": "its standard error",
    "lower": "lower end of its 95 % interval",
    "upper": "upper end of its 95 % interval",
    "status": "status of that estimate",
    "share": "share of the failures in which this limit was reached first",
    "share_error": "standard error of that share",
}


def response_axis(limit_states: LimitStates) -> dict[str, Variable]:
    """The coordinate of the shown responses."""
    if not limit_states.failure.limits:
        numbers = [demand.number for demand in limit_states.demands if demand.failure_mode == 0]
        return {"at": Variable(("at",), numbers, "storey, or row of failure.weights")}
    names = [limit_states.channels[index].name for index in limit_states.shown]
    return {
        "at": Variable(("at",), np.arange(1, len(names) + 1), "number of the response"),
        "response_name": Variable(("at",), names, "limit and place of the response, which is a share of that limit"),
    }


def add_breakdown(problem: Setup, estimate: Estimate) -> None:
    """Fill in `estimate.limits` and the details that go with it."""
    limit_states = LimitStates(problem)
    if limit_states.is_plain:
        return
    failure_modes, place_shares = len(limit_states.names), []
    for index, threshold in enumerate(problem.failure.thresholds):
        split = estimate.splits.get(index) or _unsplit(limit_states, estimate.probability[index, -1])
        place_shares.append(split.shares[2 * failure_modes :])
        for failure_mode, name in enumerate(limit_states.names):
            pairs = zip(limit_states.demands, place_shares[-1], strict=True)
            places = {
                demand.label: float(share)
                for demand, share in pairs
                if demand.failure_mode == failure_mode and share > 0
            }
            failed = estimate.probability[index, -1] > 0
            share, error = (
                _number(each[failure_modes + failure_mode]) if failed else None for each in (split.shares, split.errors)
            )
            if error is not None and failure_modes > 1:
                error = max(error, min(1 / split.effective_size, 0.5))  # a share of none or all is still not certain
            own = _of_failure_mode(estimate, index, split, failure_mode) | {
                "share": share,
                "share_error": error,
                "places": places,
            }
            estimate.limits.append({"threshold": threshold, "limit": name, **own})
    for key, text in _OF_LIMITS.items():
        values = np.array([row[key] for row in estimate.limits], str if key == "status" else float)
        estimate.details[f"limit_{key}"] = Variable(("threshold", "limit"), values.reshape(-1, failure_modes), text)
    labels = [f"{limit_states.names[demand.failure_mode]}: {demand.label}" for demand in limit_states.demands]
    estimate.details |= {
        "limit": Variable(("limit",), limit_states.names, "way to fail"),
        "place": Variable(("place",), labels, "limit and place"),
        "place_share": Variable(("threshold", "place"), np.array(place_shares), "share of the first failures"),
    }


def _unsplit(limit_states: LimitStates, probability: float) -> Split:
    """Where there is one place, or where nothing had to be solved."""
    only = float(len(limit_states.demands) == 1)
    reached = np.full(len(limit_states.names), 1.0 if only or probability == 0 else np.nan)
    if probability == 1:
        reached[0] = 1.0  # only a single response can start outside its barrier
    shares = with_failure_modes(limit_states, reached, np.full(len(limit_states.demands), only or np.nan))
    return Split(shares, 0 * shares, math.inf)


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _of_failure_mode(estimate: Estimate, index: int, split: Split, failure_mode: int) -> dict[str, Any]:
    curves = (estimate.probability, estimate.std_error, estimate.lower, estimate.upper)
    (p, error, lower, upper), status = (each[index, -1] for each in curves), estimate.status[index]
    share = split.shares[failure_mode]
    if math.isnan(error) or math.isnan(share):
        p, error, lower, upper = (share * each for each in (p, error, lower, upper))
    elif p > 0 and share < 1 - 1e-12:
        own = Estimate.of(
            np.array([[share * p]]), np.array([[math.hypot(share * error, p * split.errors[failure_mode])]])
        )
        own.widen_where_few(np.array(math.hypot(p, 2 * error) / split.effective_size))
        upper = min(own.upper[0, 0], upper, math.inf if split.ceilings is None else split.ceilings[failure_mode])
        p, error, lower = min(share * p, upper), own.std_error[0, 0], min(own.lower[0, 0], lower, upper)
        if share * split.effective_size < min(_FEWEST_FAILURES, split.effective_size) and status in (
            "ok",
            "target-not-met",
        ):
            status = "unreliable" if share else "upper-bound"
    values = {"probability": p, "std_error": error, "lower": lower, "upper": upper}
    return {key: _number(value) for key, value in values.items()} | {"status": status}
