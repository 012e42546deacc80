"""Maximum likelihood for exponentially distributed powers, such as a periodogram's ordinates or a mean square."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array

Parameters = Annotated[Array, "parameter"]
Powers = Annotated[Array, "observation"]

_MOST_ITERATIONS = 80  # bounds the time of a fit that creeps along a flat ridge
_CONVERGED_GAIN = 1e-7  # a gain in the mean log-likelihood that moves no parameter by a tenth of its error
_DIFFERENCE_STEP = 1e-5  # for derivatives; the parameters are logarithms or fractions, so one step suits all
_FIRST_DAMPING = 0.01  # small beside an information of order 1, so that the first step is nearly Fisher's
_LEAST_DAMPING = 1e-5  # keeps the information matrix invertible
_MOST_DAMPING = 1e3  # if so short a step still fails, the fit is at its optimum
_RIDGE = 1e-6  # gives a parameter without effect a huge error instead of a singular matrix


class PowerFit(NamedTuple):
    parameters: Parameters
    misfit: float  # the mean negative log-likelihood
    jacobian: Annotated[Array, "parameter, observation"]  # of the logarithm of the expected power

    @property
    def covariance(self) -> Annotated[Array, "parameter, parameter"]:
        """The inverse of the Fisher information, as if the observations were independent."""
        return np.linalg.inv(self.jacobian @ self.jacobian.T + _RIDGE * np.eye(len(self.parameters)))


def fit_power(
    observed: Powers, model: Callable[[Parameters], Powers], start: Parameters, lower: Parameters, upper: Parameters
) -> PowerFit:
    """Fit the expected power that `model` gives, by Fisher scoring with Levenberg-Marquardt damping, within bounds."""

    def misfit_of(expected: Powers) -> float:
        return float(np.mean(np.log(expected) + observed / expected))

    identity = np.eye(len(start))
    parameters = np.clip(start, lower, upper)
    expected = model(parameters)
    damping = _FIRST_DAMPING
    for _ in range(_MOST_ITERATIONS):
        misfit = misfit_of(expected)
        ratios = [model(parameters + _DIFFERENCE_STEP * axis) / expected for axis in identity]
        jacobian = np.log(ratios) / _DIFFERENCE_STEP
        score = jacobian @ (observed / expected - 1) / len(observed)
        is_free = np.where(score > 0, parameters < upper, parameters > lower)  # not pressed against a bound
        information = jacobian @ jacobian.T / len(observed) * np.outer(is_free, is_free)
        while damping < _MOST_DAMPING:
            step = np.linalg.solve(information + damping * identity, score * is_free)
            step /= max(1.0, np.abs(step).max())  # no parameter moves by more than 1
            trial = np.clip(parameters + step, lower, upper)
            trial_expected = model(trial)
            if misfit_of(trial_expected) < misfit:
                parameters = trial
                expected = trial_expected
                damping = max(damping / 5, _LEAST_DAMPING)
                break
            damping *= 10
        if misfit - misfit_of(expected) < _CONVERGED_GAIN:
            break
    return PowerFit(parameters, misfit_of(expected), jacobian)
