"""The annual failure rate: a fragility curve integrated over a hazard curve, ∫ P dλ.

A fragility curve is given by its probits, Φ⁻¹(P), against the logarithm of the intensity, where a lognormal is a line.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from scipy import special

from dfp.arrays import Array

HazardCurve = Annotated[Array, "point, 2"]  # intensities, and the annual rates of exceeding them
PerLevel = Annotated[Array, "level"]
PerSuite = Annotated[Array, "suite"]
_PerBin = Annotated[Array, "bin"]

_BINS = 4000  # of intensity, for the rate itself: accuracy against time
_BINS_FOR_RESAMPLING = 200  # ample for the scatter of a rate, which takes thousands of integrals
_SIGNIFICANT_TAIL = 0.02  # of the rate: if the events beyond the hazard curve give more, their P is in question
_CERTAIN = 0.99  # a P above this is right however the points are extrapolated


class HazardBins(NamedTuple):
    """A hazard curve as narrow bins of intensity. The last bin holds all events beyond the curve, at its end."""

    log_intensity: _PerBin
    rates: _PerBin

    @classmethod
    def of(cls, hazard: HazardCurve, count: int = _BINS) -> "HazardBins":
        edges = np.linspace(math.log(hazard[0, 0]), math.log(hazard[-1, 0]), count + 1)
        exceedance = np.exp(np.interp(edges, *np.log(hazard).T))
        centres = (edges[1:] + edges[:-1]) / 2
        return cls(np.append(centres, edges[-1]), np.append(-np.diff(exceedance), exceedance[-1]))


class AnnualRate(NamedTuple):
    rate: float
    extrapolated_share: float  # from intensities beyond the swept levels
    omitted_share: float  # a measure of what the hazard curve's ends leave out


def _extrapolate(log_bins: _PerBin, log_levels: PerLevel, probits: _PerBin, slopes: tuple[float, float]) -> _PerBin:
    """P, from `probits` that are constant outside the levels, by continuing them with `slopes` below and above."""
    below = slopes[0] * np.minimum(log_bins - log_levels[0], 0)
    above = slopes[1] * np.maximum(log_bins - log_levels[-1], 0)
    return special.ndtr(probits + below + above)


def annual_rate(log_levels: PerLevel, probits: PerLevel, slope: float, hazard: HazardCurve) -> AnnualRate:
    """The probits are interpolated linearly, and extrapolated with `slope`."""
    log_bins, rates = HazardBins.of(hazard)
    probability = _extrapolate(log_bins, log_levels, np.interp(log_bins, log_levels, probits), (slope, slope))
    contributions = probability * rates
    rate = max(float(contributions.sum()), 1e-300)
    omitted_above = 0.0
    if contributions[-1] > _SIGNIFICANT_TAIL * rate:
        omitted_above = (1 - probability[-1]) * rates[-1]
    omitted = omitted_above + probability[0] * rates.sum()
    is_outside = (log_bins < log_levels[0]) | (log_bins > log_levels[-1])
    extrapolated = contributions[is_outside & (probability < _CERTAIN)].sum()
    return AnnualRate(rate, float(extrapolated / rate), float(omitted / rate))


def interpolation_error(log_levels: PerLevel, probits: PerLevel, slope: float, hazard: HazardCurve) -> float:
    """The error that linear interpolation and extrapolation may leave in `annual_rate`.

    A spline through the points shows the curvature that the lines miss. Two points show none, and are given that of a
    Gaussian response's peak, whose probit goes as 1 / intensity.
    """
    log_bins, rates = HazardBins.of(hazard)
    log_levels, distinct = np.unique(log_levels, return_index=True)
    probits = probits[distinct]
    straight = _extrapolate(log_bins, log_levels, np.interp(log_bins, log_levels, probits), (slope, slope))
    if len(log_levels) == 2:
        shape = np.expm1(log_levels[0] - log_bins) / np.expm1(log_levels[0] - log_levels[1])
        curved = special.ndtr(probits[0] + (probits[1] - probits[0]) * shape)
    else:
        spline = scipy.interpolate.CubicSpline(log_levels, probits)
        low_slope, high_slope = np.maximum(spline(log_levels[[0, -1]], 1), 0.0)
        inside = np.clip(log_bins, log_levels[0], log_levels[-1])
        curved = _extrapolate(log_bins, log_levels, spline(inside), (low_slope, high_slope))
    return float(np.abs(curved - straight) @ rates)


def lognormal_rates(log_median: PerSuite, dispersion: PerSuite, hazard: HazardCurve) -> PerSuite:
    """The annual rate for each of many lognormals. One without dispersion is a step."""
    log_bins, rates = HazardBins.of(hazard, _BINS_FOR_RESAMPLING)
    with np.errstate(invalid="ignore"):
        return special.ndtr((log_bins - log_median[:, None]) / np.maximum(dispersion, 1e-9)[:, None]) @ rates
