"""Linear maps from standard normal numbers to the Gaussian process G, one value per step.

A source's numbers are `opening` ones, which set its first state, and then `driving` ones.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from dfp.arrays import Array
from dfp.dynamics.holds import spline_gain
from dfp.dynamics.linear import exact_step
from dfp.dynamics.recurrence import square_root, stationary_covariance
from dfp.kernels.arrays import aligned, padded
from dfp.kernels.linear import run_filter
from dfp.model.loads.excitation import Excitation, Filter

_PAGE, _PAGES = 4096, 32
_LEAST_SINGLE_DECAY = 2e-3  # of a filter in a step; rounding its matrix then moves a variance by under 1e-4
_TRANSFORMED_AT_ONCE = 2**18  # values, so that a long period's transform stays in the cache


def paged(rows_at: Callable[[Array], Array], total: int) -> Callable[[int, int], Array]:
    """`rows_at(indices)` for a span of them, remembered a page at a time so that no long run is held whole."""

    @functools.lru_cache(_PAGES)
    def page(number: int) -> Array:
        return rows_at(np.arange(number * _PAGE, min((number + 1) * _PAGE, total)))

    def rows(start: int, stop: int) -> Array:
        first, last = start // _PAGE, (stop - 1) // _PAGE
        joined = page(first) if first == last else np.concatenate([page(each) for each in range(first, last + 1)])
        return joined[start - first * _PAGE : stop - first * _PAGE]

    return rows


def discretised(filters: Filter, step: float) -> Array:
    """[next state, mean output] = matrix · [state, number], for each of the `filters`."""
    count, size = filters.b.shape
    a, b = np.zeros((count, size + 1, size + 1)), np.zeros((count, size + 1, 1))
    a[:, :size, :size], b[:, :size, 0] = filters.a, filters.b
    a[:, size, :size] = filters.c / step  # one more state integrates the output
    transition, forced = exact_step(a, b / math.sqrt(step), step)
    return np.concatenate([transition[..., :size], forced[0]], axis=-1)


def stationary_basis(matrix: Array) -> Array:
    """The coordinates in which the stationary state of a `discretised` filter is standard normal."""
    size = matrix.shape[-1] - 1
    covariance = stationary_covariance(matrix[..., :size, :size], matrix[..., :size, size:])
    variances = covariance.diagonal(0, -2, -1)
    floor = np.where(variances > 0, 1e-14 * variances, 1.0)
    basis = np.zeros_like(matrix) + np.eye(size + 1)
    basis[..., :size, :size] = square_root(covariance + floor[..., None] * np.eye(size))
    return basis


def rebased(matrices: Array, basis: Array) -> Array:
    return np.ascontiguousarray(np.linalg.solve(basis, matrices @ basis))


class FilteredSource:
    """A filter's exact mean over each step, under held noise.

    Its state is kept in coordinates in which it starts, stationary, as the opening numbers themselves.
    """

    def __init__(
        self, filter_at: Callable[[float], Filter], times: Callable[[Array], Array] | None, step: float, values: int
    ) -> None:
        """`times` gives the time of each value, for a filter that moves."""
        self.driving, self.step = values, step
        first = self._discretised([filter_at(0.0)])
        self.opening, basis = len(first[0]) - 1, stationary_basis(first[0])
        self.first = rebased(first, basis)
        self.matrices: Callable[[int, int], Array] = lambda start, stop: self.first
        decay = 1 - np.abs(np.linalg.eigvals(self.first[0, :-1, :-1])).max()
        self.suits_singles = times is None and decay > _LEAST_SINGLE_DECAY
        if times is not None:
            self.matrices = paged(
                lambda at: rebased(self._discretised([filter_at(t) for t in times(at)]), basis), values
            )

    def _discretised(self, filters: list[Filter]) -> Array:
        return discretised(Filter(*map(np.array, zip(*filters, strict=True))), self.step)

    def advance(self, state: Array, numbers: Array, first: int) -> Array:
        """The values from index `first` on, for `numbers` (value, path). `state` moves with them."""
        out, own = aligned(*numbers.shape, dtype=numbers.dtype), state.astype(numbers.dtype, copy=False)
        run_filter(self.matrices(first, first + len(numbers)).astype(numbers.dtype, copy=False), own, numbers, out)
        state[:] = own
        return out

    def apply(self, numbers: Array) -> Array:
        wide = padded(numbers)
        return self.advance(wide[: self.opening].copy(), wide[self.opening :], 0)[:, : numbers.shape[1]]

    def transpose(self, weights: Array) -> Array:
        backwards = padded(weights[::-1])
        state, out = np.zeros((self.opening, backwards.shape[1])), aligned(*backwards.shape)
        run_filter(np.ascontiguousarray(self.matrices(0, self.driving)[::-1].mT), state, backwards, out)
        return np.vstack([state, out[::-1]])[:, : weights.shape[1]]


class WhiteSource:
    """White noise averaged over each step."""

    opening, suits_singles = 0, True

    def __init__(self, intensity: float, step: float, values: int) -> None:
        self.driving, self.deviation = values, math.sqrt(intensity / step)
        self.first = np.array([[[self.deviation]]])

    def advance(self, state: Array, numbers: Array, first: int) -> Array:
        return self.apply(numbers)

    def apply(self, numbers: Array) -> Array:
        return self.deviation * numbers

    transpose = apply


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

    opening = 0

    def __init__(self, excitation: Excitation, step: float, values: int, period: float, for_spline: bool) -> None:
        self.values, self.period = values, period_steps(period, step, values)
        variances = variances_within(excitation, step, self.period, for_spline)
        present = np.flatnonzero(variances > 0)
        self.harmonics = slice(present[0], present[-1] + 1) if len(present) else slice(0, 1)
        self.amplitudes = np.sqrt(variances[self.harmonics])
        self.driving = 2 * len(self.amplitudes)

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
        return out.reshape(self.driving, -1)


class SeparateSources:
    """A spectrum for each input. Columns are (input, path), and a source ignores the rows that it does not need."""

    opening = 0

    def __init__(self, sources: list[SpectralSource]) -> None:
        self.sources, self.driving = sources, max(source.driving for source in sources)

    def apply(self, numbers: Array, dtype: DTypeLike = np.float64) -> Array:
        out = aligned(self.sources[0].values, numbers.shape[1], dtype=dtype)
        for source, own, part in zip(self.sources, self._by_input(numbers), self._by_input(out), strict=True):
            part[:] = source.apply(own[: source.driving], dtype)
        return out

    def transpose(self, weights: Array) -> Array:
        out = np.zeros((self.driving, weights.shape[1]))
        for source, own, part in zip(self.sources, self._by_input(weights), self._by_input(out), strict=True):
            part[: source.driving] = source.transpose(own)
        return out

    def _by_input(self, columns: Array) -> list[Array]:
        return np.split(columns, len(self.sources), axis=1)
