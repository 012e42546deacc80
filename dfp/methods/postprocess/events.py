"""The annual rate of failure and its disaggregation, as they are stored, for a load that is an event with a rate."""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Disaggregation, Estimate, Variable
from dfp.methods.postprocess.disaggregation import DisaggregationBins
from dfp.methods.rows import CauseJson, EventJson, JointCauseJson, json_number

_MIN_FAILURES = 10  # effective failures; fewer say nothing of their causes
_EDGE_DECIMALS = 12  # removes the rounding error from round numbers
_SHARE_DECIMALS = 6  # keeps the JSON short


def add_events(problem: Setup, estimate: Estimate, approximate: bool) -> None:
    """Fill in `estimate.events` and the details that go with it."""
    events_per_year = problem.excitation.events_per_year
    if not events_per_year:
        return
    rate = events_per_year * estimate.probability[:, -1]
    error = events_per_year * estimate.std_error[:, -1]
    lower = events_per_year * estimate.lower[:, -1]
    upper = events_per_year * estimate.upper[:, -1]
    dims = ("threshold",)
    estimate.details |= {
        "annual_rate": Variable(dims, rate, "failures a year: the rate of events times the chance of failing in one"),
        "annual_rate_std_error": Variable(dims, error, "standard error of the annual rate"),
        "annual_rate_lower": Variable(dims, lower, "lower end of its 95 % interval"),
        "annual_rate_upper": Variable(dims, upper, "upper end of its 95 % interval"),
    }

    tally = DisaggregationBins(problem)
    known = {
        index: causes
        for index, causes in estimate.causes.items()
        if causes.means[0] and causes.effective_size >= _MIN_FAILURES
    }
    for index, threshold in enumerate(problem.failure.thresholds):
        row: EventJson = {
            "threshold": threshold,
            "events_per_year": events_per_year,
            "annual_rate": json_number(rate[index]),
            "std_error": json_number(error[index]),
            "lower": json_number(lower[index]),
            "upper": json_number(upper[index]),
            "status": estimate.status[index],
            "approximate": approximate,
            "causes": _marginals(tally, known[index]) if index in known else {},
            "table": _joint_table(tally, known[index]) if index in known else None,
        }
        estimate.events.append(row)
    if known:
        estimate.details |= _disaggregation_details(tally, known, len(estimate.status))


def _centres(edges: Annotated[Array, "edge"]) -> Annotated[Array, "bin"]:
    return ((edges[1:] + edges[:-1]) / 2).round(_EDGE_DECIMALS)


def _marginals(tally: DisaggregationBins, causes: Disaggregation) -> dict[str, CauseJson]:
    statistics = tally.statistics(causes)
    marginals: dict[str, CauseJson] = {}
    for index, key in enumerate(tally.keys):
        edges = tally.edges[index]
        shares = statistics.shares[index]
        deviation = statistics.deviations[index]
        marginals[key] = {
            "mean": float(statistics.means[index]),
            "mean_error": float(deviation / math.sqrt(causes.effective_size)),
            "std": float(deviation),
            "mode": float(_centres(edges)[shares.argmax()]),
            "edges": edges.round(_EDGE_DECIMALS).tolist(),
            "shares": shares.round(_SHARE_DECIMALS).tolist(),
        }
    return marginals


def _joint_table(tally: DisaggregationBins, causes: Disaggregation) -> JointCauseJson | None:
    shares = tally.statistics(causes).joint_shares
    if shares is None:
        return None
    modal_cell = np.unravel_index(shares.argmax(), shares.shape)
    mode = [float(_centres(edges)[index]) for edges, index in zip(tally.edges, modal_cell, strict=False)]
    return {"keys": tally.keys[:2], "mode": mode, "shares": shares.round(_SHARE_DECIMALS).tolist()}


def _disaggregation_details(
    tally: DisaggregationBins, known: dict[int, Disaggregation], thresholds: int
) -> dict[str, Variable]:
    """With NaN at the thresholds whose causes are not `known`."""
    unknown = Disaggregation(np.nan * next(iter(known.values())).means, 1.0)
    by_threshold = [tally.statistics(known.get(index, unknown)) for index in range(thresholds)]
    means = np.array([statistics.means for statistics in by_threshold])
    names = [f"load_{key.replace('.', '_')}" for key in tally.keys]
    details = {}
    for index, (name, key) in enumerate(zip(names, tally.keys, strict=True)):
        shares = np.array([statistics.shares[index] for statistics in by_threshold])
        details[name] = Variable((name,), _centres(tally.edges[index]), f"middle of a bin of excitation.{key}")
        details[f"{name}_share"] = Variable(("threshold", name), shares, "share of the failures")
        details[f"{name}_mean"] = Variable(("threshold",), means[:, index], "mean among the failures")
    if len(names) > 1:
        joint_shares = np.array([statistics.joint_shares for statistics in by_threshold])
        details["cause_share"] = Variable(("threshold", *names[:2]), joint_shares, "share of the failures")
    return details
