"""Linear maps from standard normal numbers to the Gaussian process G, one value per step.

A source's numbers are `opening` ones, which set its first state, and then `driving` ones.
"""

import math

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from dfp.arrays import Array
from dfp.dynamics.discretisation import spline_gain
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation

_TRANSFORMED_AT_ONCE = 2**18  # values, so that a long period's transform stays in the cache


def harmonic_variances(excitation: Excitation, spacing: float, count: int) -> Array:
    """The variance of G for each of the first `count` multiples of the `spacing`."""
    edges = np.maximum(np.arange(count + 1) - 0.5, 0.0) * spacing
    variances = excitation.band_variances(edges)
    # Giving each band's variance to its centre blurs the spectrum. Moving a little of it uphill undoes that.
    heights = np.append(2 * variances[0], variances[1:])
    most = np.minimum(variances[1:], variances[:-1]) / 2
    uphill = np.clip(np.diff(heights) / 24, -most, most)
    return variances - np.diff(uphill, prepend=0.0, append=0.0)


def period_steps(period: float, step: float, values: int) -> int:
    return fft.next_fast_len(max(math.ceil(period / step), values + 8), real=True)


def variances_within(excitation: Excitation, step: float, period: int, for_spline: bool) -> Array:
    """Those of all the harmonics of a `period` of steps, up to the end of the band."""
    spacing = 2 * math.pi / (period * step)
    count = int(min((period + 1) // 2, excitation.band_end / spacing + 2))
    variances = harmonic_variances(excitation, spacing, count)
    if for_spline:
        variances *= spline_gain(np.arange(count) * spacing * step)
    return variances


def pieces(paths: int, period: int) -> list[slice]:
    """The paths that are transformed together."""
    size = max(_TRANSFORMED_AT_ONCE // period, 8)
    return [slice(first, first + size) for first in range(0, paths, size)]


class SpectralSource:
    """Harmonics with Gaussian amplitudes. Their `period` outlasts the record, whose end is then free of its start."""

    initial_count = 0

    def __init__(self, excitation: Excitation, step: float, values: int, period: float, for_spline: bool) -> None:
        self.values, self.period = values, period_steps(period, step, values)
        variances = variances_within(excitation, step, self.period, for_spline)
        present = np.flatnonzero(variances > 0)
        self.harmonics = slice(present[0], present[-1] + 1) if len(present) else slice(0, 1)
        self.amplitudes = np.sqrt(variances[self.harmonics])
        self.innovation_count = 2 * len(self.amplitudes)

    def apply(self, numbers: Array, dtype: DTypeLike = np.float64) -> Array:
        out, (cosines, sines) = aligned(self.values, numbers.shape[1], dtype=dtype), np.split(numbers, 2)
        halves = self.amplitudes / np.where(np.arange(self.harmonics.start, self.harmonics.stop), 2, 1)
        for piece in pieces(numbers.shape[1], self.period):
            spectrum = np.zeros((cosines[:, piece].shape[1], self.period // 2 + 1), np.result_type(dtype, np.complex64))
            spectrum.real[:, self.harmonics] = cosines[:, piece].T * halves
            spectrum.imag[:, self.harmonics] = sines[:, piece].T * halves
            out[:, piece] = fft.irfft(spectrum, self.period, norm="forward", overwrite_x=True)[:, : self.values].T
        return out

    def transpose(self, weights: Array) -> Array:
        out = np.empty((2, len(self.amplitudes), weights.shape[1]))
        for piece in pieces(weights.shape[1], self.period):
            spectrum = (self.amplitudes * fft.rfft(weights[:, piece].T, self.period)[:, self.harmonics]).T
            out[0, :, piece], out[1, :, piece] = spectrum.real, spectrum.imag
        return out.reshape(self.innovation_count, -1)


class SeparateSources:
    """A spectrum for each input. Columns are (input, path), and a source ignores the rows that it does not need."""

    initial_count = 0

    def __init__(self, sources: list[SpectralSource]) -> None:
        self.sources, self.innovation_count = sources, max(source.innovation_count for source in sources)

    def apply(self, numbers: Array, dtype: DTypeLike = np.float64) -> Array:
        out = aligned(self.sources[0].values, numbers.shape[1], dtype=dtype)
        for source, own, part in zip(self.sources, self._by_input(numbers), self._by_input(out), strict=True):
            part[:] = source.apply(own[: source.innovation_count], dtype)
        return out

    def transpose(self, weights: Array) -> Array:
        out = np.zeros((self.innovation_count, weights.shape[1]))
        for source, own, part in zip(self.sources, self._by_input(weights), self._by_input(out), strict=True):
            part[: source.innovation_count] = source.transpose(own)
        return out

    def _by_input(self, columns: Array) -> list[Array]:
        return np.split(columns, len(self.sources), axis=1)
