"""How the solver's peak follows the stand-in's. It steers the runs and widens the interval, but never moves P."""

import math

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.methods.multi_fidelity.runs import Pairs

_BANDWIDTH = 2.0  # in normal scores, times the number of runs to the power −1/5
_SMALLEST_PEAK = 0.01  # of the threshold; it keeps the logarithm of a one-sided response finite
_LEAST_SCATTER = 0.003
_WIDER = 1.15  # on a pilot's scatter, since too wide a spread of runs costs far less than too narrow a one
_TAIL = 0.1  # the share of the residuals to which an exponential tail is fitted
_NORMAL_DECAY = 0.47  # the mean excess of a normal law over its upper decile
_FEWEST = 6


class Agreement:
    """A local linear fit of the logarithm of the solver's peak to the stand-in's score, with its local scatter."""

    def __init__(self, pairs: Pairs, thresholds: Array) -> None:
        sound = np.isfinite(pairs.costly)
        self.is_known = np.count_nonzero(sound) >= _FEWEST
        self._least = _SMALLEST_PEAK * thresholds[0]
        self._thresholds, self._scores = self._scaled(thresholds), pairs.score[sound]
        if not self.is_known:
            return
        values, width = self._scaled(pairs.costly[sound]), _BANDWIDTH * len(self._scores) ** -0.2
        self._grid = np.linspace(min(self._scores.min(), -2.0), self._scores.max() + 1.5, 64)
        near = np.exp(-0.5 * ((self._grid[:, None] - self._scores) / width) ** 2) + 1e-9
        near /= near.sum(axis=1, keepdims=True)
        centre, level = near @ self._scores, near @ values
        apart = self._scores - centre[:, None]
        slope = (near * apart) @ values / (np.sum(near * apart**2, axis=1) + 1e-6)
        self._mean = level + slope * (self._grid - centre)
        residuals = values - np.interp(self._scores, self._grid, self._mean)
        wide = np.sqrt(near) / np.sqrt(near).sum(axis=1, keepdims=True)
        # A peak that stops short does no harm, so the upper residuals count alone where they are the larger.
        variance = np.maximum(wide @ residuals**2, 2 * wide @ np.maximum(residuals, 0.0) ** 2)
        self._scatter = np.maximum(np.sqrt(variance * len(values) / (len(values) - 4)), _LEAST_SCATTER)
        self._standard = np.sort(residuals / np.interp(self._scores, self._grid, self._scatter))

    def _scaled(self, peaks: Array) -> Array:
        return np.log(np.maximum(peaks, 0.0) + self._least)

    def scatter_at(self, score: float) -> float:
        return float(np.interp(score, self._grid, self._scatter))

    def _gaps(self, scores: Array) -> Array:
        """(threshold, …): by how many scatters the solver must beat its usual peak to fail."""
        mean, scatter = (np.interp(scores, self._grid, each) for each in (self._mean, self._scatter))
        return (self._thresholds[:, None, None] - mean) / scatter

    def likely(self, points: Array) -> Array:
        """The chance (threshold, stratum) of failing, from each stratum's `points`, if the residuals are normal."""
        if not self.is_known:
            return np.full((len(self._thresholds), len(points)), 0.5)
        return special.ndtr(-self._gaps(points) / _WIDER).mean(axis=-1)

    def at_most(self, points: Array) -> Array:
        """The same if they have an exponential tail, as heavy as those seen allow."""
        if not self.is_known:
            return np.ones((len(self._thresholds), len(points)))
        count = max(int(_TAIL * len(self._standard)), 3)
        onset, largest = self._standard[-count - 1], self._standard[-count:]
        # The very largest residuals have a say too, as a second and rarer kind of motion would show there first.
        few = min(count, 5)
        decays = (largest.mean() - onset, np.mean(largest[-few:]) - self._standard[-few - 1], _NORMAL_DECAY)
        decay = max(decays[0] * (1 + 1 / math.sqrt(count)), *decays[1:])
        gaps = self._gaps(points)
        tail = count / len(self._standard) * np.exp(-np.maximum(gaps - onset, 0.0) / decay)
        return np.maximum(tail, special.ndtr(-gaps)).mean(axis=-1)


def correlation(pairs: Pairs, weights: Array) -> float:
    """Between the two peaks' normal scores, under the true law, in which each run has this weight."""
    sound = np.isfinite(pairs.costly)
    if np.count_nonzero(sound) < _FEWEST or np.ptp(pairs.costly[sound]) == 0 or np.ptp(pairs.cheap[sound]) == 0:
        return math.nan
    weights = weights[sound] / weights[sound].sum()

    def scores(peaks: Array) -> Array:
        order, own = np.argsort(-peaks, kind="stable"), np.empty(len(peaks))
        own[order] = -special.ndtri(np.minimum(np.cumsum(weights[order]) - weights[order] / 2, 1 - 1e-12))
        return own - weights @ own

    one, other = scores(pairs.cheap[sound]), scores(pairs.costly[sound])
    return float(weights @ (one * other) / math.sqrt((weights @ one**2) * (weights @ other**2)))
