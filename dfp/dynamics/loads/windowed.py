"""White noise that is shaped in time first, and then in frequency by a transform (Boore 1983)."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from dfp.arrays import Array
from dfp.dynamics.discretisation import spline_gain
from dfp.dynamics.loads.harmonic import period_steps, pieces, variances_within
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation


class WindowedSource:
    """A source whose driving numbers are the noise itself, one for each step.

    A spectrum alone gives a filter without phase, which looks ahead as far as it looks back. The noise then fills the
    whole period, and the end of that stands for the time before the record.
    """

    initial_count = 0

    def __init__(
        self,
        excitation: Excitation,
        step: float,
        values: int,
        period: float,
        for_spline: bool,
        times: Callable[[Array], Array],
    ) -> None:
        self.excitation, self.step, self.values, self.for_spline = excitation, step, values, for_spline
        self.period = period_steps(period, step, values)
        self.innovation_count = values if excitation.is_causal else self.period
        indices = np.arange(self.innovation_count)
        self.times = times(np.where(indices < (values + self.period) / 2, indices, indices - self.period))

    @cached_property
    def _per_harmonic(self) -> tuple[Array, Array]:
        """The frequencies, and the factors that turn the root of a density into a gain on normal numbers."""
        phases = 2 * math.pi / self.period * np.arange((self.period + 1) // 2)
        gains = 2 * math.pi / self.step * (spline_gain(phases) if self.for_spline else np.ones_like(phases))
        return phases[gains > 0] / self.step, np.sqrt(gains[gains > 0])

    def gains_of(self, excitation: Excitation, dtype: DTypeLike = np.float64) -> Array:
        """(path, harmonic). Only a kind with its own `transfer` may hold numbers for several paths."""
        omega, factors = self._per_harmonic
        if (transfer := excitation.transfer(omega, dtype)) is not None:
            return transfer * factors.astype(dtype)
        variances = variances_within(excitation, self.step, self.period, self.for_spline)
        variances[1:] /= 2  # each stands for a negative frequency too
        return np.sqrt(self.period * variances)[None]

    @cached_property
    def gains(self) -> Array:
        return self.gains_of(self.excitation)

    @cached_property
    def window(self) -> Array:
        return self.excitation.modulation(self.times[:, None])

    def _filtered(self, signal: Array, gains: Array, count: int) -> Array:
        out = aligned(count, signal.shape[1], dtype=signal.dtype)
        for piece in pieces(signal.shape[1], self.period):
            spectrum = fft.rfft(signal[:, piece].T, self.period)[:, : gains.shape[1]]
            spectrum *= gains if len(gains) == 1 else gains[piece]
            out[:, piece] = fft.irfft(spectrum, self.period, overwrite_x=True)[:, :count].T
        return out

    def shaped(self, numbers: Array, window: Array, gains: Array, dtype: DTypeLike) -> Array:
        """Under a `window` (number, path) and `gains` that may be each path's own."""
        return self._filtered(np.multiply(numbers, window, dtype=dtype), gains, self.values)

    def apply(self, numbers: Array, dtype: DTypeLike = np.float64) -> Array:
        return self.shaped(numbers, self.window, self.gains, dtype)

    def transpose(self, weights: Array) -> Array:
        return self.window * self._filtered(weights, self.gains.conj(), self.innovation_count)
