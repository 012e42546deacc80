"""Weighing the equation's P against the ensemble's own count of failures.

The equation has the smaller sampling error, but also an error of its own, which more paths do not remove. The count
has none. Both are estimates of the logarithm of the cumulative hazard, where Bayes's rule joins them. The equation's
own error has a heavy tail, so a count that clearly contradicts it prevails.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.methods.estimate import cumulative_hazard

_FREEDOM = 5  # of the Student law of the equation's own error
_SHARED = 0.6  # at most this share of the count's variance is the equation's too, as both come from the same paths
_FAR = 10.0  # a curve this many times below a count of as many failures has no shape worth keeping


class Count(NamedTuple):
    """As if so many plain `trials` had given this `curve`."""

    curve: Array
    trials: float

    @property
    def seen(self) -> float:
        return float(self.curve[-1] * self.trials)

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's, at the final time."""
        seen, spared = self.seen, self.trials - self.seen
        lower = special.betaincinv(seen, spared + 1, 0.025) if seen > 0 else 0.0
        return float(lower), float(special.betaincinv(seen + 1, spared, 0.975) if spared > 0 else 1.0)


def _hazard(probability: Array | float) -> Array:
    return cumulative_hazard(probability, surest=1 - 1e-12)


def _posterior(hazard: float, sampling: float, own: float, count: Count) -> tuple[float, float]:
    """The mean and the variance of the logarithm of the factor on `hazard`. The errors are in that logarithm."""
    counted = float(_hazard(min(max(count.curve[-1], 0.5 / count.trials), 1 - 0.5 / count.trials)))
    count_variance = math.expm1(counted) / (count.trials * counted**2)
    shared = min(sampling**2, _SHARED * count_variance)
    scale, apart = math.sqrt(own**2 + sampling**2 - shared), math.log(counted / hazard)
    steps = np.linspace(-10, 10, 201)
    logs = np.unique([scale * steps, apart + min(math.sqrt(count_variance), 1.0) * steps, apart * (steps / 20 + 0.5)])
    hazards = hazard * np.exp(logs)
    likelihood = count.seen * np.log(-np.expm1(-hazards)) - (count.trials - count.seen) * hazards
    prior = -(_FREEDOM + 1) / 2 * np.log1p((logs / scale) ** 2 / _FREEDOM)
    weights = prior + likelihood / (1 - shared / count_variance)
    weights = np.exp(weights - weights.max()) * np.gradient(logs)
    mean = float(np.average(logs, weights=weights))
    return mean, float(np.average((logs - mean) ** 2, weights=weights)) + shared


def corrected(solved: Array, error: Array, own: float, count: Count) -> tuple[Array, Array]:
    """P and its whole error over time, from the equation's curve, its sampling `error` and its `own` relative one."""
    hazard, counted = _hazard(solved), _hazard(count.curve)
    if count.seen > 0 and (hazard[-1] < 1e-100 or (count.seen > _FAR and hazard[-1] < counted[-1] / _FAR)):
        least = np.maximum(count.curve, 1 / count.trials)
        return count.curve, np.sqrt(least * (1 - np.minimum(least, 0.5)) / count.trials)
    if hazard[-1] < 1e-100:
        return solved, error
    relative = np.minimum(error / np.maximum((1 - solved) * hazard, 1e-300), 3.0)
    shift, variance = _posterior(float(hazard[-1]), float(relative[-1]), own, count)
    # The count at the end says less and less of ever earlier times.
    known = np.sqrt(hazard / hazard[-1])
    relative = np.sqrt(known * variance + (1 - known) * np.maximum(relative**2 + own**2 + shift**2, variance))
    hazard = hazard * math.exp(shift)
    probability = -np.expm1(-hazard)
    return probability, relative * hazard * (1 - probability)
