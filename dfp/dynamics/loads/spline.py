"""Fine values of a band-limited process from coarse ones, by a B-spline of degree seven."""

import functools
import math

import numpy as np

from dfp.arrays import Array
from dfp.kernels.loads.convolution import SPLINE_TAPS, refine
from dfp.kernels.simd.arrays import aligned

BAND = 1.9  # rad between two coarse values; a harmonic's first spectral image is then about 1e-3 of it, or less
DELAY = SPLINE_TAPS // 2 - 1  # the first fine value lies at this coarse one


def smoothing(phase: Array) -> Array:
    """The factor that the spline puts on a harmonic with this `phase` per coarse step."""
    return np.sinc(phase / (2 * math.pi)) ** SPLINE_TAPS


@functools.lru_cache(maxsize=32)
def _weights(ratio: int, dtype: np.dtype) -> Array:
    """The B-spline's weights (fine value, tap), by the recurrence of Cox and de Boor."""
    shares = np.arange(ratio)[:, None] / ratio
    weights = np.ones((ratio, 1))
    for degree in range(1, SPLINE_TAPS):
        rising = (shares + np.arange(degree, -1, -1)) / degree
        before = np.pad(weights, ((0, 0), (1, 0)))
        after = np.pad(weights, ((0, 0), (0, 1)))
        weights = rising * before + ((degree + 1) / degree - rising) * after
    return weights.astype(dtype)


def coarse_count(values: int, ratio: int) -> int:
    """How many coefficients make that many fine values."""
    return (values - 1) // ratio + SPLINE_TAPS


def interpolate(coarse: Array, ratio: int, first: int, count: int) -> Array:
    """Fine values (value, row, path) from the index `first`. There are `ratio` for each of the `coarse` ones."""
    _, rows, width = coarse.shape
    fine = aligned(count, rows, width, dtype=coarse.dtype)
    refine(_weights(ratio, coarse.dtype), rows, first, coarse.reshape(-1, width), fine.reshape(-1, width))
    return fine
