"""The laws that are given by their mean and standard deviation.

Each turns standard normal numbers `u` into the values of the same rank, and keeps its digits in both tails.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from dfp.arrays import Array

_GUMBEL_SCALE = math.sqrt(6) / math.pi  # in standard deviations
_BISECTIONS = 100


def _exponential(u: Array) -> Array:
    """A unit exponential variable of the same rank."""
    return -special.log_ndtr(-u)


def _by_tails(u: Array, from_below: Callable[[Array], Array], from_above: Callable[[Array], Array]) -> Array:
    """Each function is given the chance of its own tail, which near 1 would have no digits left."""
    values, low = np.empty_like(u), u < 0
    values[low] = from_below(special.ndtr(u[low]))
    values[~low] = from_above(special.ndtr(-u[~low]))
    return values


def normal(u: Array, mean: float, std: float) -> Array:
    return mean + std * u


def lognormal(u: Array, mean: float, std: float) -> Array:
    spread = math.sqrt(math.log1p((std / mean) ** 2))
    return mean * np.exp(spread * (u - spread / 2))


def gumbel(u: Array, mean: float, std: float) -> Array:
    return mean - _GUMBEL_SCALE * std * (np.euler_gamma + np.log(_exponential(-u)))


def gumbel_of_minima(u: Array, mean: float, std: float) -> Array:
    return -gumbel(-u, -mean, std)


@functools.lru_cache(maxsize=1024)
def _power_for(cov: float, furthest: float) -> float:
    """The power, between 0 and `furthest`, that gives an exponential variable this coefficient of variation."""
    near, far, wanted = 0.0, furthest, math.log1p(cov**2)
    for _ in range(_BISECTIONS):
        power = (near + far) / 2
        if math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) < wanted:
            near = power
        else:
            far = power
    return near


def weibull(u: Array, mean: float, std: float) -> Array:
    power = _power_for(std / mean, 100.0)
    return mean / math.gamma(1 + power) * _exponential(u) ** power


def frechet(u: Array, mean: float, std: float) -> Array:
    power = _power_for(std / mean, -0.5)  # where the variance becomes infinite
    return mean / math.gamma(1 + power) * _exponential(-u) ** power


def gamma(u: Array, mean: float, std: float) -> Array:
    shape = (mean / std) ** 2
    standard = _by_tails(u, lambda p: special.gammaincinv(shape, p), lambda p: special.gammainccinv(shape, p))
    return mean / shape * standard


def uniform(u: Array, mean: float, std: float) -> Array:
    return mean + math.sqrt(3) * std * special.erf(u / math.sqrt(2))


def beta(u: Array, mean: float, std: float) -> Array:
    """Between 0 and 1."""
    total = mean * (1 - mean) / std**2 - 1
    a, b = mean * total, (1 - mean) * total
    return _by_tails(u, lambda p: special.betaincinv(a, b, p), lambda p: special.betainccinv(a, b, p))


def gutenberg_richter(u: Array, b: float, low: float, high: float) -> Array:
    """Magnitudes, each of which is exceeded 10^b times as often as the next, but for the end at `high`."""
    rate = b * math.log(10)
    return np.maximum(high - np.log1p(special.ndtr(-u) * math.expm1(rate * (high - low))) / rate, low)


def disc(u: Array, inner: float, outer: float) -> Array:
    """The distance from the centre to a point that is uniform between two circles."""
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
