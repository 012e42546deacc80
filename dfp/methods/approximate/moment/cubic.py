"""Fleishman's cubic, which turns a standard normal U into a response with given skewness and kurtosis."""

from typing import NamedTuple

import numpy as np
import scipy

from dfp.arrays import Array

_LEAST_BRANCH = 2.0  # standard deviations either side of zero, over which the cubic must be monotone
_WIDEST_BRANCH = 38.0  # a normal density underflows beyond it
_CONTINUATION = (0.2, 0.4, 0.6, 0.8, 1.0)  # shares of the moments; each is near enough to start the next
_ROUNDING = 1e-13  # of the coefficients, which are of order 1
_MOST_RESIDUAL = 1e-8  # of the moment equations; a larger one shows that they have no root here
_BISECTIONS = 48  # narrow that range to under 1e-12


class Cubic(NamedTuple):
    """The standardised response is −a3 + a2 U + a3 U² + a4 U³, and rises for U from `low` to `high`."""

    a2: float
    a3: float
    a4: float
    low: float
    high: float

    def at(self, u: Array | float) -> Array | float:
        return -self.a3 + u * (self.a2 + u * (self.a3 + u * self.a4))

    def inverse(self, standardised: Array) -> Array:
        """The U that gives each value, or the end of the branch if none does.

        Bisection replaces the paper's eq. 11-12, which are misprinted and divide by a4.
        """
        low = np.full_like(standardised, self.low)
        high = np.full_like(standardised, self.high)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            above = self.at(middle) > standardised
            low = np.where(above, low, middle)
            high = np.where(above, middle, high)
        return (low + high) / 2


def _moment_residuals(coefficients: Array, skewness: float, excess: float) -> list[float]:
    """He (2007), eq. 8-10."""
    b, c, d = coefficients
    return [
        b * b + 6 * b * d + 2 * c * c + 15 * d * d - 1,
        2 * c * (b * b + 24 * b * d + 105 * d * d + 2) - skewness,
        24 * (b * d + c * c * (1 + b * b + 28 * b * d) + d * d * (12 + 48 * b * d + 141 * c * c + 225 * d * d))
        - excess,
    ]


def fit_cubic(skewness: float, excess: float) -> Cubic | None:
    """None if no cubic rises over at least ±2 deviations of U."""
    coefficients = np.array([1.0, 0.0, 0.0])
    # Continuation from the Gaussian case follows the right root; the equations have others.
    for share in _CONTINUATION:
        coefficients = scipy.optimize.root(
            _moment_residuals, coefficients, (share * skewness, share * excess), tol=_ROUNDING
        ).x
    if np.abs(_moment_residuals(coefficients, skewness, excess)).max() > _MOST_RESIDUAL or coefficients[0] <= 0:
        return None
    turning_points = np.roots(np.where(np.abs(coefficients) > _ROUNDING, coefficients * [1, 2, 3], 0.0)[::-1])
    turning_points = turning_points[np.isreal(turning_points)].real
    low = turning_points[turning_points < 0].max(initial=-_WIDEST_BRANCH)
    high = turning_points[turning_points > 0].min(initial=_WIDEST_BRANCH)
    return (
        Cubic(coefficients[0], coefficients[1], coefficients[2], low, high)
        if min(-low, high) >= _LEAST_BRANCH
        else None
    )


def no_cubic_message(skewness: float, excess: float) -> str:
    return (
        f"no monotone cubic has skewness {skewness:.3g} and excess kurtosis {excess:.3g}; the excess must be above "
        "about 1.6 skewness² − 1.1, and below about 40"
    )
