"""A regression of the solver's peak on the low-fidelity model's.

It allocates runs and widens the interval, but never moves P.
"""

import math
from typing import Annotated

import numpy as np
from scipy import special

from dfp.arrays import Array, PerThreshold
from dfp.methods.multi_fidelity.runs import Pairs, PerRun

_MIN_RUNS = 6  # with finite peaks; the fit has about four parameters
_FITTED_PARAMETERS = 4  # degrees of freedom that the residual variance is corrected for
_BANDWIDTH = 2.0  # of the Gaussian kernel in normal scores, for one run
_BANDWIDTH_POWER = -0.2  # on the number of runs: the usual rate for a kernel regression
_GRID_POINTS = 64  # at which the fit is tabulated; finer than any bandwidth
_GRID_START = -2.0  # in normal scores, or the lowest run's: covers the bulk of the first stratum
_GRID_MARGIN = 1.5  # in normal scores beyond the highest run, so that the last stratum is covered
_KERNEL_FLOOR = 1e-9  # keeps the weights defined far from every run
_RIDGE = 1e-6  # keeps the slope defined where one run has all the weight
_PEAK_OFFSET = 0.01  # of the threshold; it keeps the logarithm of a one-sided response finite
_MIN_SCATTER = 0.003  # of the log peak, so that a perfect low-fidelity model still leaves some runs near the threshold
_SCATTER_MARGIN = 1.15  # on a pilot's scatter, since too wide a spread of runs costs far less than too narrow a one
_TAIL_SHARE = 0.1  # of the residuals, to which an exponential tail is fitted
_MIN_TAIL_COUNT = 3  # residuals, for a mean excess
_EXTREME_COUNT = 5  # the very largest residuals, where a second and rarer kind of motion would show first
_NORMAL_MEAN_EXCESS = 0.47  # of the standard normal distribution over its upper decile
_MAX_EXCEEDANCE = 1 - 1e-12  # keeps a normal score finite

StratumPoints = Annotated[Array, "stratum, point"]  # equally likely normal scores within each stratum
StratumProbabilities = Annotated[Array, "threshold, stratum"]


def log_peaks(peaks: Array, thresholds: PerThreshold) -> Array:
    return np.log(np.maximum(peaks, 0.0) + _PEAK_OFFSET * thresholds[0])


class Agreement:
    """A local linear fit of the solver's log peak to the low-fidelity model's normal score, with its local scatter."""

    def __init__(self, pairs: Pairs, thresholds: PerThreshold) -> None:
        self._log_thresholds = log_peaks(thresholds, thresholds)
        is_finite = np.isfinite(pairs.solver_peak)
        self._is_fitted = np.count_nonzero(is_finite) >= _MIN_RUNS
        if self._is_fitted:
            self._fit(pairs.score[is_finite], log_peaks(pairs.solver_peak[is_finite], thresholds))

    def _fit(self, scores: PerRun, logs: PerRun) -> None:
        count = len(scores)
        bandwidth = _BANDWIDTH * count**_BANDWIDTH_POWER
        self._grid = np.linspace(min(scores.min(), _GRID_START), scores.max() + _GRID_MARGIN, _GRID_POINTS)
        kernel = np.exp(-0.5 * ((self._grid[:, None] - scores) / bandwidth) ** 2) + _KERNEL_FLOOR
        kernel /= kernel.sum(axis=1, keepdims=True)
        mean_score = kernel @ scores
        offsets = scores - mean_score[:, None]
        slope = (kernel * offsets) @ logs / (np.sum(kernel * offsets**2, axis=1) + _RIDGE)
        self._mean = kernel @ logs + slope * (self._grid - mean_score)

        residuals = logs - np.interp(scores, self._grid, self._mean)
        wide_kernel = np.sqrt(kernel) / np.sqrt(kernel).sum(axis=1, keepdims=True)
        # A peak that stops short does no harm, so the upper residuals count alone where they are the larger.
        variance = np.maximum(wide_kernel @ residuals**2, 2 * wide_kernel @ np.maximum(residuals, 0.0) ** 2)
        self._scatter = np.maximum(np.sqrt(variance * count / (count - _FITTED_PARAMETERS)), _MIN_SCATTER)
        self._standard_residuals = np.sort(residuals / np.interp(scores, self._grid, self._scatter))

    def scatter_at(self, score: float) -> float:
        return float(np.interp(score, self._grid, self._scatter))

    def _margins(self, points: StratumPoints) -> Annotated[Array, "threshold, stratum, point"]:
        """The standardised residual that the solver needs in order to fail."""
        mean = np.interp(points, self._grid, self._mean)
        scatter = np.interp(points, self._grid, self._scatter)
        return (self._log_thresholds[:, None, None] - mean) / scatter

    def failure_probability(self, points: StratumPoints) -> StratumProbabilities:
        """Within each stratum, if the residuals are normal."""
        if not self._is_fitted:
            return np.full((len(self._log_thresholds), len(points)), 0.5)
        return special.ndtr(-self._margins(points) / _SCATTER_MARGIN).mean(axis=-1)

    def conservative_probability(self, points: StratumPoints) -> StratumProbabilities:
        """The same if the residuals have an exponential tail, as heavy as those seen allow."""
        if not self._is_fitted:
            return np.ones((len(self._log_thresholds), len(points)))
        residuals = self._standard_residuals
        count = max(int(_TAIL_SHARE * len(residuals)), _MIN_TAIL_COUNT)
        mean_excess = max(
            _mean_excess(residuals, count) * (1 + 1 / math.sqrt(count)),  # plus one standard error
            _mean_excess(residuals, min(count, _EXTREME_COUNT)),
            _NORMAL_MEAN_EXCESS,
        )
        margins = self._margins(points)
        beyond_onset = np.maximum(margins - residuals[-count - 1], 0.0)
        tail = count / len(residuals) * np.exp(-beyond_onset / mean_excess)
        return np.maximum(tail, special.ndtr(-margins)).mean(axis=-1)


def _mean_excess(ascending: PerRun, count: int) -> float:
    """Of the `count` largest values over the next."""
    return ascending[-count:].mean() - ascending[-count - 1]


def _centred_scores(peaks: PerRun, weights: PerRun) -> PerRun:
    """Normal scores from the weighted empirical distribution, less their mean."""
    order = np.argsort(-peaks, kind="stable")
    exceedance = np.cumsum(weights[order]) - weights[order] / 2
    scores = np.empty(len(peaks))
    scores[order] = -special.ndtri(np.minimum(exceedance, _MAX_EXCEEDANCE))
    return scores - weights @ scores


def correlation(pairs: Pairs, weights: PerRun) -> float:
    """Between the two peaks' normal scores, where each run stands for the probability in `weights`."""
    is_finite = np.isfinite(pairs.solver_peak)
    solver_peaks = pairs.solver_peak[is_finite]
    stand_in_peaks = pairs.stand_in_peak[is_finite]
    if len(solver_peaks) < _MIN_RUNS or np.ptp(solver_peaks) == 0 or np.ptp(stand_in_peaks) == 0:
        return math.nan
    weights = weights[is_finite] / weights[is_finite].sum()
    stand_in = _centred_scores(stand_in_peaks, weights)
    solver = _centred_scores(solver_peaks, weights)
    return float(weights @ (stand_in * solver) / math.sqrt((weights @ stand_in**2) * (weights @ solver**2)))
