"""How often a control must decide, from the frequencies at which the noise of failing paths is unusually strong.

The linearised response cannot tell: a squared or a parametric load fails through waves that are much quicker than it.
"""

import math
from typing import Annotated

import numpy as np
from scipy import fft

from dfp.arrays import Array

_PHASE = 1.3  # of the highest such frequency between two decisions; a level and a slope follow it to 1 %
_BAND_RATIO = math.sqrt(2)  # of the ends of a band of frequencies
_LEAST_HARMONICS = 4  # in the lowest band
_SIGNIFICANCE = 3.5  # standard deviations, by which a band's energy must exceed that of white noise
_LEAST_SHARE = 0.05  # of the excess in all bands, for a band to count


def longest_interval(innovations: Annotated[Array, "time, direction, path"]) -> float:
    """In times. It is infinite if the noise is as usual, as when random variables alone cause failure."""
    times, directions, paths = innovations.shape
    if times < 2 * _LEAST_HARMONICS:
        return math.inf
    flat = innovations.reshape(-1, paths)
    correlations = flat.T @ flat / len(flat)
    effective_paths = paths**2 / np.sum(correlations**2)  # chains with a common ancestor repeat each other
    spectrum = fft.rfft(innovations, axis=0)
    excess = 2 * ((spectrum.real**2 + spectrum.imag**2).mean(axis=2, dtype=float).sum(axis=1) / times - directions)

    bands = math.ceil(math.log(len(excess) / _LEAST_HARMONICS, _BAND_RATIO))
    ends = np.unique(np.geomspace(_LEAST_HARMONICS, len(excess), bands + 1).round().astype(int))
    starts = np.append(0, ends[:-1])
    band_excess = np.add.reduceat(excess, starts)
    deviation = np.sqrt(4 * directions * (ends - starts) / effective_paths)
    is_strong = band_excess > _SIGNIFICANCE * deviation
    is_strong &= band_excess > _LEAST_SHARE * band_excess[is_strong].sum()
    if not is_strong.any():
        return math.inf
    return _PHASE * times / (2 * math.pi * ends[is_strong][-1])
