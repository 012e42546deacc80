"""Maximum likelihood for powers that scatter in proportion to their mean, as periodograms and mean squares do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array

_MOST_STEPS = 80
_SETTLED = 1e-7  # a gain in the mean log-likelihood that moves no parameter by a tenth of its error
_NUDGE = 1e-5  # for slopes; the parameters are logarithms or fractions
_LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e3
_RIDGE = 1e-6  # gives a parameter without effect a huge error instead of a singular matrix


class PowerFit(NamedTuple):
    parameters: Array
    misfit: float  # the mean negative log-likelihood
    slopes: Array  # of the logarithm of the mean: (parameter, observation)

    @property
    def covariance(self) -> Array:
        """As if the observations were independent and exponential."""
        return np.linalg.inv(self.slopes @ self.slopes.T + _RIDGE * np.eye(len(self.parameters)))


def fit_power(observed: Array, mean: Callable[[Array], Array], start: Array, lower: Array, upper: Array) -> PowerFit:
    """Fisher scoring, damped whenever a step fails."""

    def misfit_of(expected: Array) -> float:
        return float(np.mean(np.log(expected) + observed / expected))

    parameters = np.clip(start, lower, upper)
    expected, damping, unit = mean(parameters), 0.01, np.eye(len(start))
    for _ in range(_MOST_STEPS):
        misfit = misfit_of(expected)
        slopes = np.log([mean(parameters + _NUDGE * axis) / expected for axis in unit]) / _NUDGE
        score = slopes @ (observed / expected - 1) / len(observed)
        free = np.where(score > 0, parameters < upper, parameters > lower)
        information = slopes @ slopes.T / len(observed) * np.outer(free, free)
        while damping < _MOST_DAMPING:
            step = np.linalg.solve(information + damping * unit, score * free)
            trial = np.clip(parameters + step / max(1.0, np.abs(step).max()), lower, upper)
            if misfit_of(tried := mean(trial)) < misfit:
                parameters, expected, damping = trial, tried, max(damping / 5, _LEAST_DAMPING)
                break
            damping *= 10
        if misfit - misfit_of(expected) < _SETTLED:
            break
    return PowerFit(parameters, misfit_of(expected), slopes)
