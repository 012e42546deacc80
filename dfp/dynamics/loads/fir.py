"""Any spectrum as a finite impulse response (FIR) filter on white noise, so that a load is made in time chunks.

Normals on a coarse grid pass through the filter, and a spline fills in the steps. Memory does not grow with the
duration, and the load has a state, which a controller can read and a copy of a path can take along.
"""

import functools
import math
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from dfp.arrays import Array, Frequencies, LoadValues, Normals, Values
from dfp.dynamics.discretisation import SPLINE
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.field import Field
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.loads.source import Draw, LoadGrid, LoadSource, Memory
from dfp.dynamics.noise import Noise
from dfp.dynamics.setup import FirShape
from dfp.kernels.loads.convolution import SPLINE_TAPS, convolve
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation

Taps = Annotated[Array, "lag, input, load"]

FREQUENCIES_PER_TAP = 4  # at which a filter is designed; more reduce the wrap-around of its impulse response
_GAIN_FLOOR = 1e-3  # of the largest gain, when the phase is found; no causal filter has a band of exact zeros
_ROLL_OFF_END = 2.5  # rad per coarse step: from `spline.BAND` to here the gain falls smoothly to zero
_BESIDE_CORNER = 1e-9  # of its frequency: where the density is read on either side
_LEAST_JUMP = 0.5  # of the density on the higher side; a smaller one rings too little to matter
_JUMP_HARMONICS = 2 * FREQUENCIES_PER_TAP  # a jump is spread over twice what the filter's length can resolve
_TAPERED_SHARE = 0.25  # of the taps, at the old end; a longer taper leaks less and blurs the spectrum more


def _minimum_phase(gains: Array) -> Array:
    """The factors of unit size that give a filter with these gains the minimum phase, from the real cepstrum."""
    floor = _GAIN_FLOOR * gains.max() or 1.0
    cepstrum = fft.irfft(np.log(np.hypot(gains, floor)))
    cepstrum[1:] *= 2
    cepstrum[len(cepstrum) // 2 :] = 0.0
    return np.exp(1j * fft.rfft(cepstrum).imag)


def _jumps(excitation: Excitation) -> Frequencies:
    """Where the spectrum jumps, as at a cutoff."""
    corners = np.union1d(excitation.corners, [excitation.band_end])
    corners = corners[np.isfinite(corners) & (corners > 0)]
    below, above = (excitation.psd(corners * (1 + side * _BESIDE_CORNER)) for side in (-1, 1))
    return corners[np.abs(above - below) > _LEAST_JUMP * np.maximum(above, below)]


def _round_jumps(variances: Array, jumps: Array) -> Array:
    """With the `jumps` at these harmonics spread over a few on each side, which keeps their total.

    A jump rings for ever, so a filter of any length would lose a part of it.
    """
    reach = 3 * _JUMP_HARMONICS  # no variance may be spread past either end
    inner = jumps[(jumps > reach) & (jumps < len(variances) - reach)]
    if not len(inner):
        return variances
    distances = np.abs(np.arange(len(variances))[:, None] - inner).min(axis=1) / _JUMP_HARMONICS
    kept = np.sin(math.pi / 2 * np.clip(distances - 1, 0, 1)) ** 2
    window = np.hanning(_JUMP_HARMONICS + 3)
    return variances * kept + np.convolve(variances * (1 - kept), window / window.sum(), "same")


def hold_gain(shape: FirShape, phase: Array) -> Values:
    """What the structure's spline hold leaves of a harmonic with this `phase` per step."""
    if not shape.for_spline:
        return 1.0
    return np.sinc(np.minimum(phase, math.pi) / (2 * math.pi)) ** len(SPLINE.pieces)


def impulse_response(excitation: Excitation, shape: FirShape, step: float) -> Taps:
    """Over the whole design period, whose end stands for negative lags."""
    period = FREQUENCIES_PER_TAP * shape.length
    phase = 2 * math.pi / period * np.arange(period // 2 + 1)
    omega = phase / shape.interval
    transfer = excitation.transfer(omega, np.float64) if excitation.windows_noise else None
    if transfer is not None:
        gains = np.ravel(transfer) * math.sqrt(2 * math.pi / shape.interval)
    else:
        variances = harmonic_variances(excitation, omega[1], len(omega))
        variances = _round_jumps(variances, _jumps(excitation) / omega[1])
        variances[1:] /= 2  # each stands for a negative frequency too
        gains = np.sqrt(period * np.maximum(variances, 0.0))
    rolled_off = np.clip((phase - spline.BAND) / (_ROLL_OFF_END - spline.BAND), 0, 1)
    gains = gains * np.cos(math.pi / 2 * rolled_off) ** 2
    gains = gains / spline.smoothing(phase) / hold_gain(shape, omega * step)
    if not excitation.windows_noise:  # after a window, the phase is part of the load's distribution
        gains = gains * _minimum_phase(gains)
    return fft.irfft(gains[:, None, None] * Field(excitation).root(omega, step / 2), period, axis=0)


def design_taps(excitation: Excitation, shape: FirShape, step: float) -> Taps:
    """The impulse response, cut to the filter's length and tapered at both ends. The newest lag comes first."""
    response = impulse_response(excitation, shape, step)
    lags = np.arange(shape.length)
    rising = np.minimum((lags + 1) / (shape.ahead / 2 + 1), 1.0)
    falling = np.minimum((shape.length - lags) / (_TAPERED_SHARE * (shape.length - shape.ahead)), 1.0)
    return response[lags - shape.ahead] * (np.sin(math.pi / 2 * rising * falling) ** 2)[:, None, None]


def _pack(taps: Taps) -> Array:
    """As `convolve` takes them."""
    return taps[::-1].transpose(1, 0, 2).ravel()


class FirSource(LoadSource):
    """Its memory (row, path) holds the latest normals, the spline's latest coefficients, and any taps of the path."""

    is_gaussian = True
    is_joint = True

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        assert grid.fir is not None
        self.shape = grid.fir
        self.ratio = round(self.shape.interval / grid.step)  # steps for each coarse value
        field = Field(self.excitation)
        self.rows = field.rows
        self.sources = field.sources
        self.remembered = (self.shape.length - 1) * self.sources  # normals
        self.initial_count = self.remembered + SPLINE_TAPS * self.sources
        self.innovation_count = self._innovations_before(grid.values)

    @functools.cached_property
    def taps(self) -> Taps:
        return design_taps(self.excitation, self.shape, self.grid.step)

    @functools.cached_property
    def delay(self) -> int:
        """Until half of the energy has come, in the slowest input."""
        energy = np.cumsum(np.sum(self.taps**2, axis=2), axis=0)
        lag = int(np.argmax(energy >= energy[-1] / 2, axis=0).max())
        return (lag + SPLINE_TAPS - 1 - spline.DELAY) * self.sources

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        normals = self._apply_window(initial_normals.astype(dtype), SPLINE_TAPS - 1, draw.excitation)
        if self.has_random_shape:
            columns = [_pack(design_taps(load, self.shape, self.grid.step)) for load in draw.path_loads()]
            path_taps = np.stack(columns, axis=1, dtype=dtype)
        else:
            path_taps = np.empty((0, draw.width), dtype)
        return np.vstack([normals[-self.remembered :], self._convolve(normals, path_taps), path_taps])

    def next(self, draw: Draw, noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        memory = draw.memory
        taps_row = self.remembered + SPLINE_TAPS * self.rows
        coarse = memory[self.remembered : taps_row]
        knot = max(first - 1, 0) // self.ratio
        needed = self.innovations_for(first, count)
        if needed:
            newest = knot + needed // self.sources + SPLINE_TAPS - 1
            innovations = self._apply_window(noise.take(needed, None, memory.dtype), newest, draw.excitation)
            signal = aligned(self.remembered + needed, draw.width, dtype=memory.dtype)
            np.concatenate([memory[: self.remembered], innovations], out=signal)
            coarse = np.vstack([coarse, self._convolve(signal, memory[taps_row:])])
            memory[: self.remembered] = signal[needed:]
            memory[self.remembered : taps_row] = coarse[-SPLINE_TAPS * self.rows :]
        by_input = coarse.reshape(-1, self.rows, draw.width)
        return spline.interpolate(by_input, self.ratio, first - knot * self.ratio, count)

    def innovations_for(self, first: int, count: int) -> int:
        return self._innovations_before(first + count) - self._innovations_before(first)

    def _innovations_before(self, index: int) -> int:
        return max(index - 1, 0) // self.ratio * self.sources

    @functools.cached_property
    def _shared_taps(self) -> dict[np.dtype, Array]:
        return {np.dtype(dtype): _pack(self.taps).astype(dtype) for dtype in (np.float32, np.float64)}

    def _apply_window(self, normals: Normals, newest: int, load: Excitation) -> Array:
        """In place. `newest` is the index of the spline's coefficient that the last normal leads to."""
        if load.windows_noise:
            knots = newest - np.arange(len(normals) // self.sources)[::-1] + self.shape.ahead - spline.DELAY
            window = load.modulation(self.times(knots * self.ratio)[:, None])
            normals *= np.repeat(window, self.sources, axis=0).astype(normals.dtype)
        return normals

    def _convolve(self, signal: Array, path_taps: Array) -> Array:
        count = (len(signal) - self.remembered) // self.sources
        coarse = aligned(count * self.rows, signal.shape[1], dtype=signal.dtype)
        taps = path_taps if len(path_taps) else self._shared_taps[signal.dtype]
        convolve(taps, self.rows, self.sources, signal, coarse)
        return coarse
