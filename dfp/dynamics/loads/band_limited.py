"""A sum of harmonics within a band, transformed at its own rate. A spline fills in the steps.

The steps of a nonlinear structure are usually ten times finer than its load's band needs. So this takes far fewer
normals than a harmonic for every frequency that the steps could carry, and a far shorter transform.
"""

import functools
import math
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, LoadValues, Normals
from dfp.dynamics.discretisation import spline_gain
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.field import Field, as_complex
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.loads.source import Draw, LoadGrid, LoadSource, Memory
from dfp.dynamics.noise import Noise
from dfp.kernels.loads.convolution import SPLINE_TAPS
from dfp.kernels.loads.harmonics import sum_harmonics
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation

_BAND_MARGIN = 1.2  # harmonics go on to this many times the band, where the spline's images are still only 1 % of them
_SPARE_HARMONICS = 2  # beyond the spectrum's end, since the last band's variance may belong to the next harmonic


@functools.lru_cache(maxsize=16)
def _fft_tables(size: int, dtype: np.dtype) -> tuple[Array, Array]:
    """The twiddle factors and the bit-reversed order, as `sum_harmonics` takes them."""
    half = size // 2
    order = np.zeros(1, np.int64)
    while len(order) < half:
        order = np.concatenate([2 * order, 2 * order + 1])
    return np.exp(1j * math.pi / half * np.arange(half)).astype(dtype), order


def synthesise(
    amplitudes: Annotated[Array, "harmonic × 2 × source, path"],
    gains: Annotated[Array, "harmonic, row"],
    means: Annotated[Array, "row, path"],
    size: int,
    count: int,
) -> Annotated[Array, "time, row, path"]:
    """The first `count` values of means + 2 Re Σ gain · amplitude · exp(2πi harmonic · time / size).

    The `size` is a power of two. There is one source for all rows, or one for each.
    """
    values = aligned(count, *means.shape, dtype=means.dtype)
    gains = np.ascontiguousarray(gains, np.result_type(means.dtype, np.complex64))
    sum_harmonics(amplitudes, gains, means, *_fft_tables(size, gains.dtype), values.reshape(-1, means.shape[1]))
    return values


def fits_band(excitation: Excitation, phase: float) -> bool:
    """Whether it is a stationary process of one shape, and a spline carries a band with this `phase` per step."""
    return 0 < phase <= spline.BAND and excitation.is_separable and not excitation.has_random_shape


class BandLimitedSource(LoadSource):
    """Its memory (coarse value, input, path) holds the spline's coefficients, or the values if the `ratio` is 1."""

    is_gaussian = True
    is_joint = True

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        self.field = Field(self.excitation)
        period_steps = max(grid.period / grid.step, grid.values)
        most_ratio = int(spline.BAND / (grid.band * grid.step))
        self.size = 2 ** math.ceil(math.log2(period_steps / most_ratio + SPLINE_TAPS))
        # What that power of two leaves over goes to finer values, and not to more harmonics.
        self.ratio = math.ceil(period_steps / (self.size - SPLINE_TAPS))
        spacing = 2 * math.pi / (self.size * self.ratio * grid.step)
        top = min(_BAND_MARGIN * grid.band, (grid.layout.nominal() if grid.layout else self.excitation).band_end)
        self.omega = spacing * np.arange(min(int(top / spacing) + _SPARE_HARMONICS, self.size // 2))
        self.innovation_count = 2 * len(self.omega) * self.field.sources

    @functools.cached_property
    def _gains(self) -> Annotated[Array, "harmonic, input"]:
        """They make up for the smoothing that follows, and are halved since the transform adds their mirror images."""
        step = self.grid.step
        variances = np.maximum(harmonic_variances(self.excitation, self.omega[1], len(self.omega)), 0.0)
        if self.grid.hold.needs_gain:
            variances *= spline_gain(self.omega * step)
        gains = 0.5 * np.sqrt(variances)
        if self.ratio > 1:
            gains /= spline.smoothing(self.omega * step * self.ratio)
        if self.field.sources > 1:
            return np.repeat(gains[:, None], self.field.rows, axis=1)
        # A load's value is that of the middle of its step, and a structure's code is run at the end.
        return gains[:, None] * self.field.root(self.omega, step / 2)[..., 0]

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        amplitudes = noise.take(self.innovation_count, None, dtype)
        if self.field.sources > 1:
            independent = as_complex(amplitudes.reshape(len(self.omega), 2, self.field.sources, -1))
            correlated = self.field.correlate(self.omega, independent, self.grid.step / 2)
            amplitudes = np.stack([correlated.real, correlated.imag], axis=1).reshape(-1, amplitudes.shape[1])
        means = np.zeros((self.field.rows, amplitudes.shape[1]), dtype)
        return synthesise(amplitudes, self._gains, means, self.size, spline.coarse_count(self.grid.values, self.ratio))

    def next(self, draw: Draw, noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        if self.ratio == 1:
            return draw.memory[first : first + count].copy()
        return spline.interpolate(draw.memory, self.ratio, first, count)
