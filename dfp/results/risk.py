"""The annual failure rate: a fragility curve integrated over a hazard curve."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from dfp.arrays import Array

_CLASSES, _CLASSES_FOR_MANY = 4000, 200  # of events: the fewer are ample for the scatter of a rate
_LAST_MATTERS = 0.02  # of the rate: if the events beyond the hazard curve give more, their P is in question
_CERTAIN = 0.99  # a P above this is right however the points are extended


class Events(NamedTuple):
    """A hazard curve as narrow classes of events. Those beyond its last point are given the probability there."""

    log_x: Array
    rates: Array

    @classmethod
    def of(cls, hazard: Array, classes: int = _CLASSES) -> "Events":
        edges = np.linspace(math.log(hazard[0, 0]), math.log(hazard[-1, 0]), classes + 1)
        exceeding = np.exp(np.interp(edges, *np.log(hazard).T))
        return cls(np.append((edges[1:] + edges[:-1]) / 2, edges[-1]), np.append(-np.diff(exceeding), exceeding[-1]))


def _extended(at: Array, log_x: Array, within: Array, slopes: tuple[float, float]) -> Array:
    """P, from the probits `within` the points, which go on with these `slopes` below and above them."""
    return special.ndtr(within + slopes[0] * np.minimum(at - log_x[0], 0) + slopes[1] * np.maximum(at - log_x[-1], 0))


def annual_rate(log_x: Array, probit: Array, slope: float, hazard: Array) -> tuple[float, float, float]:
    """∫ P dλ; the share from beyond the points; and a measure of what the hazard curve's ends leave out."""
    at, events = Events.of(hazard)
    p = _extended(at, log_x, np.interp(at, log_x, probit), (slope, slope))
    parts = p * events
    rate = max(float(parts.sum()), 1e-300)
    above = (1 - p[-1]) * events[-1] * (parts[-1] > _LAST_MATTERS * rate)
    omitted = above + p[0] * events.sum()
    outside = (at < log_x[0]) | (at > log_x[-1])
    return rate, float(parts[outside & (p < _CERTAIN)].sum() / rate), float(omitted / rate)


def interpolation_error(log_x: Array, probit: Array, slope: float, hazard: Array) -> float:
    """How far `annual_rate` may be off for joining the probits by straight lines, and extending them by the `slope`.

    A spline through the points shows the bend that the lines miss. Two points show none, and are given that of a
    Gaussian response's peak, whose probit goes as 1 / x.
    """
    (at, events), (log_x, first) = Events.of(hazard), np.unique(log_x, return_index=True)
    probit, inside = probit[first], np.clip(at, log_x[0], log_x[-1])
    straight = _extended(at, log_x, np.interp(at, log_x, probit), (slope, slope))
    if len(log_x) == 2:
        shape = np.expm1(log_x[0] - at) / np.expm1(log_x[0] - log_x[1])
        bent = special.ndtr(probit[0] + (probit[1] - probit[0]) * shape)
    else:
        spline = scipy.interpolate.CubicSpline(log_x, probit)
        low, high = np.maximum(spline(log_x[[0, -1]], 1), 0.0)
        bent = _extended(at, log_x, spline(inside), (low, high))
    return float(np.abs(bent - straight) @ events)


def lognormal_rates(log_median: Array, dispersion: Array, hazard: Array) -> Array:
    """∫ P dλ for each of many lognormals. One without dispersion is a step."""
    at, events = Events.of(hazard, _CLASSES_FOR_MANY)
    with np.errstate(invalid="ignore"):
        return special.ndtr((at - log_median[:, None]) / np.maximum(dispersion, 1e-9)[:, None]) @ events
