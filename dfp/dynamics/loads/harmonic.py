"""The spectral representation method: a Gaussian process as a sum of harmonics with Gaussian amplitudes."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from dfp.arrays import Array, LoadValues, Normals, Values
from dfp.dynamics.discretisation import spline_gain
from dfp.dynamics.loads.source import Draw, LinearMap, LoadGrid, LoadSource, Memory
from dfp.dynamics.noise import Noise
from dfp.errors import InputError
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation

PerHarmonic = Annotated[Array, "harmonic"]

_TRANSFORMED_AT_ONCE = 2**18  # values, so that a long period's transform stays in the cache
_FEWEST_TRANSFORMED = 8  # paths at once, however long the period, so that they share the cost of a call
_LOST_SHARE = 1e-9  # of a changed load's variance may lie below the original's harmonics, as an underflow does
_SPARE_STEPS = 8  # by which a period outlasts the values, at the least


def harmonic_variances(excitation: Excitation, spacing: float, count: int) -> PerHarmonic:
    """The variance of G for each of the first `count` multiples of the frequency `spacing`."""
    edges = np.maximum(np.arange(count + 1) - 0.5, 0.0) * spacing
    variances = excitation.band_variances(edges)
    # Giving each band's variance to its centre blurs the spectrum. Moving a little of it uphill undoes that.
    heights = np.append(2 * variances[0], variances[1:])
    most_moved = np.minimum(variances[1:], variances[:-1]) / 2
    moved = np.clip(np.diff(heights) / 24, -most_moved, most_moved)
    return variances - np.diff(moved, prepend=0.0, append=0.0)


def period_steps(grid: LoadGrid) -> int:
    """The period in steps, rounded up to a length that transforms quickly."""
    return fft.next_fast_len(max(math.ceil(grid.period / grid.step), grid.values + _SPARE_STEPS), real=True)


def variances_on_grid(excitation: Excitation, grid: LoadGrid) -> PerHarmonic:
    """Those of all the harmonics of the grid's period, up to the end of the band."""
    period = period_steps(grid)
    spacing = 2 * math.pi / (period * grid.step)
    count = int(min((period + 1) // 2, excitation.band_end / spacing + 2))
    variances = harmonic_variances(excitation, spacing, count)
    if grid.hold.needs_gain:
        variances *= spline_gain(np.arange(count) * spacing * grid.step)
    return variances


def transform_groups(paths: int, period: int) -> list[slice]:
    """The paths that are transformed together."""
    size = max(_TRANSFORMED_AT_ONCE // period, _FEWEST_TRANSFORMED)
    return [slice(first, first + size) for first in range(0, paths, size)]


def stack_rows(rows: list[Array], length: int) -> Array:
    """As one matrix, with each row cut to this `length` or filled up with zeros."""
    matrix = np.zeros((len(rows), length))
    for index, row in enumerate(rows):
        matrix[index, : len(row)] = row[:length]
    return matrix


class HarmonicSum:
    """The `LinearMap` from the normals of the cosines, and then those of the sines, to the values.

    The period outlasts the values, so that their end is independent of their start.
    """

    initial_count = 0

    def __init__(self, variances: PerHarmonic, grid: LoadGrid, harmonics: slice | None = None) -> None:
        """The `harmonics` are by default those that have any variance."""
        self.values = grid.values
        self.period = period_steps(grid)
        present = np.flatnonzero(variances > 0)
        self.harmonics: slice = harmonics or (slice(present[0], present[-1] + 1) if len(present) else slice(0, 1))
        self.amplitudes = np.sqrt(np.pad(variances, (0, self.harmonics.stop))[self.harmonics])
        if harmonics and variances[: harmonics.start].sum() > _LOST_SHARE * variances.sum():
            raise InputError("it gives the load frequencies that the same noise does not hold")
        self.innovation_count = 2 * len(self.amplitudes)

    def apply(self, normals: Normals, dtype: DTypeLike = np.float64) -> Array:
        values = aligned(self.values, normals.shape[1], dtype=dtype)
        cosines, sines = np.split(normals, 2)
        # The transform adds the mirror image of every harmonic but the constant one.
        halves = self.amplitudes / np.where(np.arange(self.harmonics.start, self.harmonics.stop), 2, 1)
        for group in transform_groups(normals.shape[1], self.period):
            spectrum = np.zeros((cosines[:, group].shape[1], self.period // 2 + 1), np.result_type(dtype, np.complex64))
            spectrum.real[:, self.harmonics] = cosines[:, group].T * halves
            spectrum.imag[:, self.harmonics] = sines[:, group].T * halves
            values[:, group] = fft.irfft(spectrum, self.period, norm="forward", overwrite_x=True)[:, : self.values].T
        return values

    def transpose(self, weights: Array) -> Array:
        gradient = np.empty((2, len(self.amplitudes), weights.shape[1]))
        for group in transform_groups(weights.shape[1], self.period):
            spectrum = (self.amplitudes * fft.rfft(weights[:, group].T, self.period)[:, self.harmonics]).T
            gradient[0, :, group] = spectrum.real
            gradient[1, :, group] = spectrum.imag
        return gradient.reshape(self.innovation_count, -1)


class ComponentSums:
    """A `HarmonicSum` for each input. Columns are (input, path), and a sum ignores the rows that it does not need."""

    initial_count = 0

    def __init__(self, sums: list[HarmonicSum]) -> None:
        self.sums = sums
        self.innovation_count = max(component.innovation_count for component in sums)

    def apply(self, normals: Normals, dtype: DTypeLike = np.float64) -> Array:
        values = aligned(self.sums[0].values, normals.shape[1], dtype=dtype)
        for component, given, target in zip(self.sums, self._by_input(normals), self._by_input(values), strict=True):
            target[:] = component.apply(given[: component.innovation_count], dtype)
        return values

    def transpose(self, weights: Array) -> Array:
        gradient = np.zeros((self.innovation_count, weights.shape[1]))
        for component, given, target in zip(self.sums, self._by_input(weights), self._by_input(gradient), strict=True):
            target[: component.innovation_count] = component.transpose(given)
        return gradient

    def _by_input(self, columns: Array) -> list[Array]:
        return np.split(columns, len(self.sums), axis=1)


class WholeHistorySource(LoadSource):
    """A source that makes all of G in `start`, and keeps it as its memory (step, input, path)."""

    def next(self, draw: Draw, noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        return draw.memory[first : first + count].copy()


class HarmonicSource(WholeHistorySource):
    """Any stationary spectrum. With a random shape the harmonics have unit size, and each path scales its normals."""

    is_gaussian = True

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        original = self.original()
        self.sums: list[HarmonicSum] = []
        if self.has_random_shape:
            count = max(len(variances_on_grid(load, grid)) for load in (original or self).widest_loads())
            self.sums.append(HarmonicSum(np.ones(count), grid))
        else:
            for index, load in enumerate(self.excitation.by_spectrum):
                harmonics = original.sums[index].harmonics if original else None
                self.sums.append(HarmonicSum(variances_on_grid(load, grid), grid, harmonics))
        self._map = self.sums[0] if len(self.sums) == 1 else ComponentSums(self.sums)
        self.innovation_count = self._map.innovation_count

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        normals = noise.take(self.inputs * self.innovation_count, None, dtype).reshape(self.innovation_count, -1)
        if self.has_random_shape:
            normals *= np.tile(np.sqrt(draw.table("variances", self._path_variances)), (2, self.inputs))
        return self._map.apply(normals, dtype).reshape(self.grid.values, self.inputs, -1)

    @property
    def linear_map(self) -> LinearMap:
        return self._map

    @property
    def linear_maps(self) -> list[LinearMap]:
        return list(self.sums)

    def variance(self, draw: Draw) -> Values:
        if self.has_random_shape:
            return draw.table("variances", self._path_variances).sum(axis=0)
        return np.sum(self.sums[0].amplitudes ** 2)

    def _path_variances(self, draw: Draw) -> Annotated[Array, "harmonic, path"]:
        rows = [variances_on_grid(load, self.grid) for load in draw.path_loads()]
        return stack_rows(rows, len(self.sums[0].amplitudes)).T
