"""The mean size of a clump of crossings, from the response's whole autocorrelation.

Vanmarcke's formula sees one bandwidth. A little fast motion, or a slow background, makes that wide, although a lightly
damped mode still rings for many cycles. Its clumps are then far too small, as they also are under very light damping
alone. He's (2007) sum over the later peaks, taken at the crests of the autocorrelation, shows where that happens.
"""

import math
from typing import Annotated

import numpy as np
from scipy import fft, special

from dfp.arrays import Array, PerThreshold
from dfp.dynamics.linear.spectrum import ResponseSpectrum

_LAGS_PER_PERIOD = 16  # finds the height of a crest of the autocorrelation to 2 %
_MOST_PERIODS = 256  # of lag; bounds the cost under very light damping
_FFT_LENGTH = 4 * _LAGS_PER_PERIOD * _MOST_PERIODS  # so that the last lag is far from the transform's wrap-around
_LARGEST_CORRELATION = 1 - 1e-9  # keeps the conditional variance above zero


def conditional_exceedance(correlation: Array | float, level: Array, other: Array) -> Array:
    """The probability that a peak beyond `level` is followed by one beyond `other` (He 2007, eq. 28).

    Both are in standard deviations.
    """
    return np.minimum(2 * special.ndtr((correlation * level - other) / np.sqrt(1 - correlation * correlation)), 1.0)


def _autocorrelation(spectrum: ResponseSpectrum, step: float, lags: int) -> Annotated[Array, "lag"]:
    edges = np.maximum(np.arange(_FFT_LENGTH // 2 + 1) - 0.5, 0.0) * 2 * math.pi / (_FFT_LENGTH * step)
    cumulative_variance = np.append(0.0, np.cumsum(spectrum.variances[:, 0]))
    shares = np.diff(np.interp(edges, spectrum.edges, cumulative_variance)) / cumulative_variance[-1]
    return np.clip(fft.rfft(shares, _FFT_LENGTH)[:lags].real, -_LARGEST_CORRELATION, _LARGEST_CORRELATION)


def mean_clump_sizes(spectrum: ResponseSpectrum, levels: Annotated[Array, "side, threshold"]) -> PerThreshold:
    """`levels` are the barriers' distances in standard deviations, the nearer first."""
    sizes = np.ones(levels.shape[1])
    if not spectrum.frequencies[0]:
        return sizes
    step = 2 * math.pi / spectrum.frequencies[0] / _LAGS_PER_PERIOD
    span = spectrum.level.peak_duration
    correlation = _autocorrelation(spectrum, step, min(math.ceil(span / step), _LAGS_PER_PERIOD * _MOST_PERIODS))
    levels = np.maximum(levels, 0.0)[..., None]
    # Crests lead to the same barrier again, and troughs to the opposite one.
    for other, signed in zip(levels, (correlation, -correlation), strict=False):
        inner = signed[1:-1]
        crests = 1 + np.flatnonzero((inner > signed[:-2]) & (inner > signed[2:]) & (inner > 0))
        above_independent = conditional_exceedance(signed[crests], levels[0], other) - 2 * special.ndtr(-other)
        sizes += np.maximum(above_independent, 0.0) @ (1 - crests * step / span)
    return sizes
