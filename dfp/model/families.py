"""Quantile functions of the common distributions, which spare the import of scipy.stats.

Each maps standard normal values `u` to F⁻¹(Φ(u)), and stays accurate in both tails.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from dfp.arrays import Array

_GUMBEL_SCALE = math.sqrt(6) / math.pi  # in standard deviations
_BISECTIONS = 100  # enough to reach rounding error from either bracket below
_LARGEST_WEIBULL_EXPONENT = 100.0  # 1 / shape; its coefficient of variation is far beyond any in use
_LOWEST_FRECHET_EXPONENT = -0.5  # −1 / shape, at which the variance becomes infinite


def _exponential(u: Array) -> Array:
    """The quantile of the unit exponential distribution."""
    return -special.log_ndtr(-u)


def _by_tails(u: Array, inverse_cdf: Callable[[Array], Array], inverse_survival: Callable[[Array], Array]) -> Array:
    """Invert each half from its tail probability, because a probability near 1 has lost its digits."""
    values = np.empty_like(u)
    is_lower = u < 0
    values[is_lower] = inverse_cdf(special.ndtr(u[is_lower]))
    values[~is_lower] = inverse_survival(special.ndtr(-u[~is_lower]))
    return values


def normal(u: Array, mean: float, std: float) -> Array:
    return mean + std * u


def lognormal(u: Array, mean: float, std: float) -> Array:
    log_std = math.sqrt(math.log1p((std / mean) ** 2))
    return mean * np.exp(log_std * (u - log_std / 2))


def gumbel(u: Array, mean: float, std: float) -> Array:
    return mean - _GUMBEL_SCALE * std * (np.euler_gamma + np.log(_exponential(-u)))


def gumbel_of_minima(u: Array, mean: float, std: float) -> Array:
    return -gumbel(-u, -mean, std)


@functools.lru_cache(maxsize=1024)
def _exponent_with_cov(cov: float, bound: float) -> float:
    """The p between 0 and `bound` for which E^p has this coefficient of variation, where E is exponential."""
    target = math.log1p(cov**2)
    inner, outer = 0.0, bound
    for _ in range(_BISECTIONS):
        power = (inner + outer) / 2
        if math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) < target:
            inner = power
        else:
            outer = power
    return inner


def weibull(u: Array, mean: float, std: float) -> Array:
    power = _exponent_with_cov(std / mean, _LARGEST_WEIBULL_EXPONENT)
    return mean / math.gamma(1 + power) * _exponential(u) ** power


def frechet(u: Array, mean: float, std: float) -> Array:
    power = _exponent_with_cov(std / mean, _LOWEST_FRECHET_EXPONENT)
    return mean / math.gamma(1 + power) * _exponential(-u) ** power


def gamma(u: Array, mean: float, std: float) -> Array:
    shape = (mean / std) ** 2
    standard = _by_tails(u, lambda p: special.gammaincinv(shape, p), lambda p: special.gammainccinv(shape, p))
    return mean / shape * standard


def uniform(u: Array, mean: float, std: float) -> Array:
    return mean + math.sqrt(3) * std * special.erf(u / math.sqrt(2))


def beta(u: Array, mean: float, std: float) -> Array:
    """On the interval from 0 to 1."""
    total = mean * (1 - mean) / std**2 - 1
    a, b = mean * total, (1 - mean) * total
    return _by_tails(u, lambda p: special.betaincinv(a, b, p), lambda p: special.betainccinv(a, b, p))


def gutenberg_richter(u: Array, b: float, low: float, high: float) -> Array:
    """Magnitudes of the Gutenberg-Richter relation, log N = a − b M, truncated at `low` and `high`."""
    rate = b * math.log(10)
    return np.maximum(high - np.log1p(special.ndtr(-u) * math.expm1(rate * (high - low))) / rate, low)


def disc(u: Array, inner: float, outer: float) -> Array:
    """The distance from the centre of an annulus to a point that is uniformly distributed over it."""
    return np.sqrt(inner**2 + (outer**2 - inner**2) * special.ndtr(u))


BY_MOMENTS = {
    "normal": normal,
    "lognormal": lognormal,
    "gumbel": gumbel,
    "gumbel-min": gumbel_of_minima,
    "weibull": weibull,
    "frechet": frechet,
    "gamma": gamma,
    "uniform": uniform,
    "beta": beta,
}
ALWAYS_POSITIVE = ("lognormal", "weibull", "frechet", "gamma")
