"""Any spectrum as a filter with a finite memory, so that a load is made a stretch at a time from white noise.

Normal numbers on a coarse grid pass through the filter, and a spline fills in the steps. Memory does not grow with the
duration, and the load has a state, which a control can look at and a copy of a path can take along.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import fft

from dfp.arrays import Array
from dfp.dynamics.discretisation import SPLINE
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.field import Field
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.noise import Noise
from dfp.dynamics.setup import FirShape
from dfp.kernels.loads.convolution import SPLINE_TAPS, convolve
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation

FINER = 4  # frequencies at which a filter is designed, for each of its taps
_FLOOR = 1e-3  # of the largest gain, when the phase is found; no causal filter has a band of exact zeros
_FADE_END = 2.5  # rad per coarse step: from `spline.BAND` to here the gain falls smoothly to zero
_TAPERED = 0.25  # of the taps, at the old end


def _least_phase(sizes: Array) -> Array:
    """The factors of unit size that make a filter with these gains answer as early as it can."""
    cepstrum = fft.irfft(np.log(np.hypot(sizes, _FLOOR * sizes.max() or 1.0)))
    cepstrum[1:] *= 2
    cepstrum[len(cepstrum) // 2 :] = 0.0
    return np.exp(1j * fft.rfft(cepstrum).imag)


def held_gain(shape: FirShape, phase: Array) -> Array | float:
    """What the structure's own spline leaves of a harmonic with this `phase` per step."""
    return np.sinc(np.minimum(phase, math.pi) / (2 * math.pi)) ** len(SPLINE.pieces) if shape.for_spline else 1.0


def impulse_response(excitation: Excitation, shape: FirShape, step: float) -> Array:
    """As (lag, input, source), over a period of `FINER` times the `length`, whose end stands for negative lags."""
    period, interval = FINER * shape.length, shape.interval
    phase = 2 * math.pi / period * np.arange(period // 2 + 1)
    omega = phase / interval
    if excitation.windows_noise and (own := excitation.transfer(omega, np.float64)) is not None:
        gains = np.ravel(own) * math.sqrt(2 * math.pi / interval)
    else:
        variances = harmonic_variances(excitation, omega[1], len(omega))
        variances[1:] /= 2  # each stands for a negative frequency too
        gains = np.sqrt(period * np.maximum(variances, 0.0))
    gains = gains * np.cos(math.pi / 2 * np.clip((phase - spline.BAND) / (_FADE_END - spline.BAND), 0, 1)) ** 2
    gains = gains / spline.smoothing(phase) / held_gain(shape, omega * step)
    if not excitation.windows_noise:  # after a window, the phase is part of the load's law
        gains = gains * _least_phase(gains)
    return fft.irfft(gains[:, None, None] * Field(excitation).root(omega, step / 2), period, axis=0)


def taps_of(excitation: Excitation, shape: FirShape, step: float) -> Array:
    """As (lag, input, source), the newest lag first."""
    whole = impulse_response(excitation, shape, step)
    lags = np.arange(shape.length)
    rising = np.minimum((lags + 1) / (shape.ahead / 2 + 1), 1.0)
    falling = np.minimum((shape.length - lags) / (_TAPERED * (shape.length - shape.ahead)), 1.0)
    return whole[lags - shape.ahead] * (np.sin(math.pi / 2 * rising * falling) ** 2)[:, None, None]


def _packed(taps: Array) -> Array:
    return taps[::-1].transpose(1, 0, 2).ravel()


class FirSource:
    """Its memory (row, path) holds the latest numbers, then the latest coefficients of the spline, then any own taps.

    `times` gives the time of a value's index, for an envelope that shapes the numbers.
    """

    def __init__(
        self, excitation: Excitation, shape: FirShape, step: float, values: int, times: Callable[[Array], Array]
    ) -> None:
        self.excitation, self.shape, self.step, self.times = excitation, shape, step, times
        self.ratio, field = round(shape.interval / step), Field(excitation)
        self.rows, self.sources = field.rows, field.sources
        self.remembered = (shape.length - 1) * self.sources
        self.initial_count = self.remembered + SPLINE_TAPS * self.sources
        self.innovation_count = self.numbers_by(values)

    @functools.cached_property
    def taps(self) -> Array:
        return taps_of(self.excitation, self.shape, self.step)

    @functools.cached_property
    def _shared_taps(self) -> dict[Any, Array]:
        return {np.dtype(dtype): _packed(self.taps).astype(dtype) for dtype in (np.float32, np.float64)}

    def numbers_by(self, values: int) -> int:
        """How many driving numbers the first `values` take."""
        return max(values - 1, 0) // self.ratio * self.sources

    def _windowed(self, numbers: Array, newest: int, load: Excitation) -> Array:
        """`newest` is the index of the spline's coefficient that the last number leads to."""
        if load.windows_noise:
            knots = newest - np.arange(len(numbers) // self.sources)[::-1] + self.shape.ahead - spline.DELAY
            window = load.modulation(self.times(knots * self.ratio)[:, None])
            numbers *= np.repeat(window, self.sources, axis=0).astype(numbers.dtype)
        return numbers

    def _filtered(self, signal: Array, own_taps: Array) -> Array:
        out = aligned((len(signal) - self.remembered) // self.sources * self.rows, signal.shape[1], dtype=signal.dtype)
        convolve(own_taps if len(own_taps) else self._shared_taps[signal.dtype], self.rows, self.sources, signal, out)
        return out

    def begin(
        self, opening: Array, noise: Noise, dtype: Any, own: Sequence[Excitation] = (), drawn: Excitation | None = None
    ) -> Array:
        """`own` holds each path's load if they differ in shape, and `drawn` the envelope's numbers for all."""
        numbers = self._windowed(opening.astype(dtype), SPLINE_TAPS - 1, drawn or self.excitation)
        taps = np.empty((0, numbers.shape[1]), dtype)
        if own:
            taps = np.stack([_packed(taps_of(each, self.shape, self.step)) for each in own], axis=1, dtype=dtype)
        return np.vstack([numbers[-self.remembered :], self._filtered(numbers, taps), taps])

    def values(self, memory: Array, noise: Noise, first: int, count: int, drawn: Excitation | None = None) -> Array:
        split = self.remembered + SPLINE_TAPS * self.rows
        numbers, coarse = memory[: self.remembered], memory[self.remembered : split]
        knot = max(first - 1, 0) // self.ratio
        if needed := self.numbers_by(first + count) - self.numbers_by(first):
            newest = knot + needed // self.sources + SPLINE_TAPS - 1
            fresh = self._windowed(noise.take(needed, None, memory.dtype), newest, drawn or self.excitation)
            signal = np.concatenate(
                [numbers, fresh], out=aligned(len(numbers) + needed, memory.shape[1], dtype=memory.dtype)
            )
            coarse = np.vstack([coarse, self._filtered(signal, memory[split:])])
            memory[: self.remembered], memory[self.remembered : split] = (
                signal[needed:],
                coarse[-SPLINE_TAPS * self.rows :],
            )
        by_row = coarse.reshape(-1, self.rows, memory.shape[1])
        return spline.refined_values(by_row, self.ratio, first - knot * self.ratio, count)
