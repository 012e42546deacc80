"""The annual rate of failure and its causes, as they are stored, for a load that comes so many times a year."""

import math
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Causes, Estimate, Variable
from dfp.methods.postprocess.causes import Tally

_OF_RATE = {
    "annual_rate": ("probability", "failures a year: the rate of events times the chance of failing in one"),
    "std_error": ("std_error", "standard error of the annual rate"),
    "lower": ("lower", "lower end of its 95 % interval"),
    "upper": ("upper", "upper end of its 95 % interval"),
}
_FEWEST_FAILURES = 10  # effective ones; fewer say nothing of their causes


def add_events(problem: Setup, estimate: Estimate, approximate: bool) -> None:
    """Fill in `estimate.events` and the details that go with it."""
    if not (rate := problem.excitation.events_per_year):
        return
    tally = Tally(problem)
    rates = {key: rate * getattr(estimate, curve)[:, -1] for key, (curve, _) in _OF_RATE.items()}
    for key, (_, text) in _OF_RATE.items():
        estimate.details["annual_rate" if key == "annual_rate" else f"annual_rate_{key}"] = Variable(
            ("threshold",), rates[key], text
        )
    known = {
        index: each
        for index, each in estimate.causes.items()
        if each.means[0] and each.effective_size >= _FEWEST_FAILURES
    }
    for index, threshold in enumerate(problem.failure.thresholds):
        row: dict[str, Any] = {"threshold": threshold, "events_per_year": rate}
        row |= {key: None if math.isnan(values[index]) else float(values[index]) for key, values in rates.items()}
        row |= {"status": estimate.status[index], "approximate": approximate, "causes": {}, "table": None}
        estimate.events.append(row | (_described(tally, known[index]) if index in known else {}))
    if known:
        estimate.details |= _details(tally, known, len(estimate.status))


def _middles(edges: Array) -> Array:
    return ((edges[1:] + edges[:-1]) / 2).round(12)


def _described(tally: Tally, causes: Causes) -> dict[str, Any]:
    means, deviations, shares, joint = tally.parts(causes)
    laws = {
        key: {
            "mean": float(mean),
            "mean_error": float(deviation / math.sqrt(causes.effective_size)),
            "std": float(deviation),
            "mode": float(_middles(edges)[own.argmax()]),
            "edges": edges.round(12).tolist(),
            "shares": own.round(6).tolist(),
        }
        for key, edges, mean, deviation, own in zip(tally.keys, tally.edges, means, deviations, shares, strict=True)
    }
    if joint is None:
        return {"causes": laws}
    cell = np.unravel_index(joint.argmax(), joint.shape)
    mode = [float(_middles(edges)[index]) for edges, index in zip(tally.edges, cell, strict=False)]
    return {"causes": laws, "table": {"keys": tally.keys[:2], "mode": mode, "shares": joint.round(6).tolist()}}


def _details(tally: Tally, known: dict[int, Causes], thresholds: int) -> dict[str, Variable]:
    unknown = Causes(np.nan * next(iter(known.values())).means, 1.0)
    means, _, shares, joints = zip(
        *(tally.parts(known.get(index, unknown)) for index in range(thresholds)), strict=True
    )
    names = [f"load_{key.replace('.', '_')}" for key in tally.keys]
    details = {}
    for index, (name, key) in enumerate(zip(names, tally.keys, strict=True)):
        own = np.array([each[index] for each in shares])
        details[name] = Variable((name,), _middles(tally.edges[index]), f"middle of a bin of excitation.{key}")
        details[f"{name}_share"] = Variable(("threshold", name), own, "share of the failures")
        details[f"{name}_mean"] = Variable(("threshold",), np.array(means)[:, index], "mean among the failures")
    if len(names) > 1:
        details["cause_share"] = Variable(("threshold", *names[:2]), np.array(joints), "share of the failures")
    return details
