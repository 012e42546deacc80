"""Each limit's own probability and share of the first failures, as they are stored."""

import math
from typing import Any

import numpy as np

from dfp.dynamics.limits import Watch
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.ways import Split, with_ways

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


def response_axis(watch: Watch) -> dict[str, Variable]:
    """The coordinate of the shown responses."""
    if not watch.failure.limits:
        numbers = [gauge.number for gauge in watch.gauges if gauge.way == 0]
        return {"at": Variable(("at",), numbers, "storey, or row of failure.weights")}
    names = [watch.channels[index].name for index in watch.shown]
    return {
        "at": Variable(("at",), np.arange(1, len(names) + 1), "number of the response"),
        "response_name": Variable(("at",), names, "limit and place of the response, which is a share of that limit"),
    }


def add_breakdown(problem: Setup, estimate: Estimate) -> None:
    """Fill in `estimate.limits` and the details that go with it."""
    watch = Watch(problem)
    if watch.is_plain:
        return
    ways, place_shares = len(watch.names), []
    for index, threshold in enumerate(problem.failure.thresholds):
        split = estimate.splits.get(index) or _unsplit(watch, estimate.probability[index, -1])
        place_shares.append(split.shares[2 * ways :])
        for way, name in enumerate(watch.names):
            pairs = zip(watch.gauges, place_shares[-1], strict=True)
            places = {gauge.label: float(share) for gauge, share in pairs if gauge.way == way and share > 0}
            failed = estimate.probability[index, -1] > 0
            share, error = (_number(each[ways + way]) if failed else None for each in (split.shares, split.errors))
            if error is not None and ways > 1:
                error = max(error, min(1 / split.worth, 0.5))  # a share of none or all is still not certain
            own = _of_way(estimate, index, split, way) | {"share": share, "share_error": error, "places": places}
            estimate.limits.append({"threshold": threshold, "limit": name, **own})
    for key, text in _OF_LIMITS.items():
        values = np.array([row[key] for row in estimate.limits], str if key == "status" else float)
        estimate.details[f"limit_{key}"] = Variable(("threshold", "limit"), values.reshape(-1, ways), text)
    labels = [f"{watch.names[gauge.way]}: {gauge.label}" for gauge in watch.gauges]
    estimate.details |= {
        "limit": Variable(("limit",), watch.names, "way to fail"),
        "place": Variable(("place",), labels, "limit and place"),
        "place_share": Variable(("threshold", "place"), np.array(place_shares), "share of the first failures"),
    }


def _unsplit(watch: Watch, probability: float) -> Split:
    """Where there is one place, or where nothing had to be solved."""
    only = float(len(watch.gauges) == 1)
    reached = np.full(len(watch.names), 1.0 if only or probability == 0 else np.nan)
    if probability == 1:
        reached[0] = 1.0  # only a single response can start outside its barrier
    shares = with_ways(watch, reached, np.full(len(watch.gauges), only or np.nan))
    return Split(shares, 0 * shares, math.inf)


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _of_way(estimate: Estimate, index: int, split: Split, way: int) -> dict[str, Any]:
    curves = (estimate.probability, estimate.std_error, estimate.lower, estimate.upper)
    (p, error, lower, upper), status = (each[index, -1] for each in curves), estimate.status[index]
    share = split.shares[way]
    if math.isnan(error) or math.isnan(share):
        p, error, lower, upper = (share * each for each in (p, error, lower, upper))
    elif p > 0 and share < 1 - 1e-12:
        own = Estimate.of(np.array([[share * p]]), np.array([[math.hypot(share * error, p * split.errors[way])]]))
        own.widen_where_few(np.array(math.hypot(p, 2 * error) / split.worth))
        upper = min(own.upper[0, 0], upper, math.inf if split.ceilings is None else split.ceilings[way])
        p, error, lower = min(share * p, upper), own.std_error[0, 0], min(own.lower[0, 0], lower, upper)
        if share * split.worth < min(_FEWEST_FAILURES, split.worth) and status in ("ok", "target-not-met"):
            status = "unreliable" if share else "upper-bound"
    values = {"probability": p, "std_error": error, "lower": lower, "upper": upper}
    return {key: _number(value) for key, value in values.items()} | {"status": status}
