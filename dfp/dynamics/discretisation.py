"""From continuous time to steps: how a load is held between its values, and the exact step of a linear system."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array

_SERIES_NORM = 0.25  # a matrix is halved until its norm is below this, before its exponential is summed
_SERIES_TERMS = 13  # of that Taylor series; the rest is then less than a rounding
_CONVERGED = 1e-13  # a doubling that adds less than this share to every variance ends the sum
_MOST_DOUBLINGS = 44  # beyond that, rounding alone would make an undamped mode grow


class Hold(NamedTuple):
    """How a load is continued between its values. Within a step it depends on a window of the latest ones."""

    pieces: Annotated[Array, "window, power"]  # each value's polynomial over the step
    at_end: Annotated[Array, "window"]  # the weights that give the load at the end of the step
    initial_window: Annotated[Array, "window, value"]  # the window before the first step, from the first values
    before: int  # how many values lie before the first step
    needs_gain: bool = False  # the source must make up for its smoothing, by `spline_gain`

    @property
    def taps(self) -> int:
        """How many values a structure must remember."""
        return len(self.at_end) if len(self.at_end) > 1 else 0

    @property
    def preload(self) -> int:
        """How many values are taken before the first step."""
        return self.initial_window.shape[1]

    @property
    def is_smooth(self) -> bool:
        return self.pieces.shape[1] > 1

    @property
    def rate_at_end(self) -> Array:
        """The load's change per step there, for a smooth hold."""
        return self.pieces @ np.arange(self.pieces.shape[1])


# A zero-order hold: each value lasts for its step.
HELD = Hold(np.ones((1, 1)), np.ones(1), np.empty((0, 0)), 0)

# Held too, but for a response that holds the load itself, which is read halfway between two values.
HELD_AND_READ = Hold(np.array([[1.0], [0.0]]), np.array([0.5, 0.5]), np.ones((2, 1)), 0)

# A first-order hold: the line between the values at a step's two ends, which a linear structure follows exactly.
STRAIGHT = Hold(np.array([[1.0, -1.0], [0.0, 1.0]]), np.array([0.0, 1.0]), np.ones((2, 1)), 0)

# A quartic B-spline. The jumps of a held load excite any stiff mode near a multiple of the sampling rate. The spline's
# spectral images fall with the fifth power of the frequency, which leaves even such a mode's acceleration clean.
_QUARTIC = np.array([[1, -4, 6, -4, 1], [11, -12, -6, 12, -4], [11, 12, -6, -12, 6], [1, 4, 6, 4, -4], [0, 0, 0, 0, 1]])
SPLINE = Hold(_QUARTIC / 24, _QUARTIC.sum(axis=1) / 24, np.eye(5, 4, k=-1), 2, needs_gain=True)
SPLINE_BAND = 2.0  # rad per step; nearer the Nyquist frequency, a harmonic's first image is as strong as itself

# The same spline after a filter that undoes its smoothing, for a polynomial of a process. A gain on the process would
# come before the polynomial, and so raise the mean and the slow part of a square, which no spline smooths.
# The filter is the series of the smoothing's inverse in u = sin²(phase / 2): 1 + 5u/6 + 47u²/72.
_SHARPENING = np.array([[0, 0, 1, 0, 0], [0, -1, 2, -1, 0], [1, -4, 6, -4, 1]]).T @ [1, 5 / 6 / 4, 47 / 72 / 16]
_SHARPENED = np.column_stack([np.convolve(power, _SHARPENING) for power in SPLINE.pieces.T])
SHARPENED_SPLINE = Hold(_SHARPENED, _SHARPENED.sum(axis=1), np.eye(9, 8, k=-1), 4)


def sharpened_loss(phase: Array) -> Array:
    """The share of a harmonic's amplitude that `SHARPENED_SPLINE` still loses at this `phase` per step."""
    sharpening = np.cos(np.multiply.outer(phase, np.arange(-2, 3))) @ _SHARPENING
    return np.abs(1 - sharpening * np.sinc(phase / (2 * np.pi)) ** len(SPLINE.pieces))


def spline_gain(phase: Array) -> Array:
    """The factor on the variance of values at this `phase` per step that makes up for the spline's smoothing."""
    return np.where(phase <= SPLINE_BAND, np.sinc(np.minimum(phase, SPLINE_BAND) / (2 * np.pi)) ** -10, 0.0)


def stationary_covariance(transition: Array, forcing: Array) -> Array:
    """Σ Φᵏ Γ Γᵀ Φᵏᵀ, summed by doubling. Leading axes are batches.

    Unlike scipy's solvers this takes batches, states of very different sizes, and undamped modes without a load.
    """
    covariance = forcing @ forcing.mT
    for _ in range(_MOST_DOUBLINGS):
        added = transition @ covariance @ transition.mT
        covariance = covariance + added
        if np.all(added.diagonal(0, -2, -1) <= _CONVERGED * covariance.diagonal(0, -2, -1)):
            break
        transition = transition @ transition
    return covariance


def square_root(covariance: Array) -> Array:
    """L with L Lᵀ = `covariance`, which may be singular. L changes smoothly with it. Leading axes are batches."""
    scale = np.sqrt(np.maximum(covariance.diagonal(0, -2, -1), 1e-280))[..., None]
    values, vectors = np.linalg.eigh(covariance / scale / scale.mT)
    return scale * (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :] @ vectors.mT)


def _double_phi(phis: list[Array], growth: Array, k: int) -> Array:
    """φₖ₊₁ at twice the argument, from φ₁ to φₖ₊₁ and the exponential less the identity."""
    lower_orders = sum(phis[j] / math.factorial(k - j) for j in range(k + 1))
    return (phis[k] + growth @ phis[k] + lower_orders) / 2 ** (k + 1)


def exact_step(a: Array, b: Array, step: float, powers: int = 1) -> tuple[Array, Array]:
    """exp(a · step), and the states (power, …) that s' = a s + b (t / step)^power reaches from rest in the step.

    Leading axes are batches. This is scaling and squaring, as in scipy, which is slow on many small matrices.
    """
    norm = float(np.abs(a).sum(axis=-2).max()) * step
    halvings = max(math.ceil(math.log2(max(norm, 1e-300) / _SERIES_NORM)), 0)
    small = a * (step / 2**halvings)
    identity = np.eye(a.shape[-1])
    series = identity / math.factorial(_SERIES_TERMS + powers)
    phis: list[Array] = []  # the functions φ of exponential integrators, times b, from the highest down to φ₁
    for order in range(_SERIES_TERMS + powers - 1, 0, -1):
        series = small @ series + identity / math.factorial(order)
        if order <= powers:
            phis.insert(0, series @ b)
    growth = small @ series  # the exponential less the identity, which keeps a slow mode's digits
    for _ in range(halvings):
        phis = [_double_phi(phis, growth, k) for k in range(len(phis))]
        growth = 2 * growth + growth @ growth
    return growth + identity, np.array([step * math.factorial(k) * phi for k, phi in enumerate(phis)])
