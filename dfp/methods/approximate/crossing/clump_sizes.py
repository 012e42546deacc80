"""The mean size of a clump of crossings, from the response's whole autocorrelation.

Vanmarcke's formula sees one bandwidth. A little fast motion, or a slow background, makes that wide, although a lightly
damped mode still rings for many cycles. Its clumps are then far too small, as they also are under very light damping
alone. He's (2007) sum over the later peaks, taken at the crests of the autocorrelation, shows where that happens.
"""

import math

import numpy as np
from scipy import fft, special

from dfp.arrays import Array
from dfp.dynamics.linear.spectrum import ResponseSpectrum

_LAGS_PER_PERIOD, _MOST_PERIODS = 16, 256
_TRANSFORMED = 4 * _LAGS_PER_PERIOD * _MOST_PERIODS  # so that the last lag is far from the transform's wrap
_MOST_CORRELATED = 1 - 1e-9


def chance_of_following(correlation: Array | float, level: Array, other: Array) -> Array:
    """That a peak beyond `level` is followed by one beyond `other`, both in deviations (He 2007, eq. 28)."""
    return np.minimum(2 * special.ndtr((correlation * level - other) / np.sqrt(1 - correlation * correlation)), 1.0)


def _autocorrelation(spectrum: ResponseSpectrum, step: float, lags: int) -> Array:
    edges = np.maximum(np.arange(_TRANSFORMED // 2 + 1) - 0.5, 0.0) * 2 * math.pi / (_TRANSFORMED * step)
    below = np.append(0.0, np.cumsum(spectrum.variances[:, 0]))
    shares = np.diff(np.interp(edges, spectrum.edges, below)) / below[-1]
    return np.clip(fft.rfft(shares, _TRANSFORMED)[:lags].real, -_MOST_CORRELATED, _MOST_CORRELATED)


def clump_sizes(spectrum: ResponseSpectrum, levels: Array) -> Array:
    """For each threshold. `levels` (side, threshold) are the barriers' distances in deviations, the nearer first."""
    sizes = np.ones(levels.shape[1])
    if not spectrum.frequencies[0]:
        return sizes
    step, span = 2 * math.pi / spectrum.frequencies[0] / _LAGS_PER_PERIOD, spectrum.level.peak_duration
    correlation = _autocorrelation(spectrum, step, min(math.ceil(span / step), _LAGS_PER_PERIOD * _MOST_PERIODS))
    levels = np.maximum(levels, 0.0)[..., None]
    # Crests lead to the same barrier again, and troughs to the opposite one.
    for other, signed in zip(levels, (correlation, -correlation), strict=False):
        inner = signed[1:-1]
        crests = 1 + np.flatnonzero((inner > signed[:-2]) & (inner > signed[2:]) & (inner > 0))
        beyond_chance = chance_of_following(signed[crests], levels[0], other) - 2 * special.ndtr(-other)
        sizes += np.maximum(beyond_chance, 0.0) @ (1 - crests * step / span)
    return sizes
