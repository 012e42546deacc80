"""White noise that is shaped in time first, and then in frequency by a transform (Boore 1983)."""

import math
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from dfp.arrays import Array, Frequencies, Normals
from dfp.dynamics.discretisation import spline_gain
from dfp.dynamics.loads.harmonic import (
    WholeHistorySource,
    period_steps,
    stack_rows,
    transform_groups,
    variances_on_grid,
)
from dfp.dynamics.loads.source import Draw, LinearMap, LoadGrid, Memory
from dfp.dynamics.noise import Noise
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation

Gains = Annotated[Array, "path, harmonic"]  # one row, where all paths share them


class WindowedSource(WholeHistorySource):
    """Its innovations are the white noise itself, one for each step.

    A spectrum alone gives a zero-phase filter, which looks ahead as far as it looks back. The noise then fills the
    whole period, whose end stands for the time before the first value.
    """

    is_gaussian = True

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        self.period = period_steps(grid)
        self.innovation_count = grid.values if excitation.is_causal else self.period
        indices = np.arange(self.innovation_count)
        is_wrapped = indices >= (grid.values + self.period) / 2
        self._noise_times = grid.times(np.where(is_wrapped, indices - self.period, indices))

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        normals = noise.take(self.inputs * self.innovation_count, None, dtype).reshape(self.innovation_count, -1)
        window = draw.excitation.modulation(self._noise_times[:, None]) if self.variable_count else self._window
        gains = self._path_gains(draw, dtype) if self.has_random_shape else self._gains
        windowed = np.multiply(normals, self._for_all_inputs(window), dtype=dtype)
        values = self._filter(windowed, self._for_all_inputs(gains.T).T, self.grid.values)
        return values.reshape(self.grid.values, self.inputs, -1)

    @property
    def linear_map(self) -> LinearMap:
        return self

    def apply(self, normals: Normals) -> Array:
        return self._filter(np.multiply(normals, self._window, dtype=np.float64), self._gains, self.grid.values)

    def transpose(self, weights: Array) -> Array:
        return self._window * self._filter(weights, self._gains.conj(), self.innovation_count)

    def _for_all_inputs(self, table: Array) -> Array:
        """From (row, path) to (row, input × path). What all paths share stays one column."""
        return table if 1 in (self.inputs, table.shape[1]) else np.tile(table, self.inputs)

    @cached_property
    def _harmonics(self) -> tuple[Frequencies, Array]:
        """The frequencies, and the factors that turn the root of a density into a gain on normals."""
        phases = 2 * math.pi / self.period * np.arange((self.period + 1) // 2)
        hold_gains = spline_gain(phases) if self.grid.hold.needs_gain else np.ones_like(phases)
        powers = 2 * math.pi / self.grid.step * hold_gains
        return phases[powers > 0] / self.grid.step, np.sqrt(powers[powers > 0])

    def _gains_of(self, excitation: Excitation, dtype: DTypeLike = np.float64) -> Gains:
        """Only a kind that has a `transfer` may hold values for several paths."""
        omega, factors = self._harmonics
        transfer = excitation.transfer(omega, dtype)
        if transfer is not None:
            return transfer * factors.astype(dtype)
        variances = variances_on_grid(excitation, self.grid)
        variances[1:] /= 2  # each stands for a negative frequency too
        return np.sqrt(self.period * variances)[None]

    def _path_gains(self, draw: Draw, dtype: DTypeLike) -> Gains:
        if self.excitation.is_causal:
            return self._gains_of(draw.excitation, dtype)
        rows = [self._gains_of(load)[0] for load in draw.path_loads()]
        return stack_rows(rows, max(map(len, rows)))

    @cached_property
    def _gains(self) -> Gains:
        return self._gains_of(self.excitation)

    @cached_property
    def _window(self) -> Annotated[Array, "step, 1"]:
        return self.excitation.modulation(self._noise_times[:, None])

    def _filter(self, signal: Annotated[Array, "step, path"], gains: Gains, count: int) -> Array:
        """The first `count` values of the circular convolution."""
        values = aligned(count, signal.shape[1], dtype=signal.dtype)
        for group in transform_groups(signal.shape[1], self.period):
            spectrum = fft.rfft(signal[:, group].T, self.period)[:, : gains.shape[1]]
            spectrum *= gains if len(gains) == 1 else gains[group]
            values[:, group] = fft.irfft(spectrum, self.period, overwrite_x=True)[:, :count].T
        return values
