"""A vector process: how its components move together at each frequency, and their synthesis from harmonics."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import fft

from dfp.arrays import Array
from dfp.dynamics.loads.harmonic import period_steps, variances_within
from dfp.dynamics.noise import Noise
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.wind import Wind

# Between coherences of wind that are worked out, in the logarithm of the frequency. Straight lines then err by 1e-4.
_NODE_SPACING = 0.04
_COHERENT = 1e-3  # below this exponent of the coherence, a straight line leads to the frequency 0
_INCOHERENT = 60.0  # beyond this one, numbers would only become so small that they are slow


def root_of(matrices: Array) -> Array:
    """The Hermitian square roots, which change smoothly with the matrices. Negative eigenvalues count as 0."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :] @ vectors.conj().mT


def _node_coherence(lags: Array, node: int) -> Array:
    """`lags` are at most 1. Node 0 is at the frequency 0."""
    exponents = lags * (-_COHERENT * math.exp(_NODE_SPACING * (node - 1)) if node else 0.0)
    return np.exp(np.maximum(exponents, -_INCOHERENT))


@functools.lru_cache(maxsize=4)
def _node_roots(lags: bytes) -> dict[int, Array]:
    """Filled as they are needed. One geometry serves every mean speed."""
    return {}


class Field:
    """The cross-spectrum of the inputs' G is `psd` · root · root*. The excitation has no laws."""

    def __init__(self, excitation: Excitation) -> None:
        self.excitation, self.sources = excitation, excitation.load_count or 1
        self.rows = self.sources + len(excitation.seen)

    def _wind_bands(self, wind: Wind, omega: Array) -> Iterator[tuple[Array, Array, int, Array]]:
        """For each node: the scaled lags, the frequencies from it to the next, the node, and how far they lie."""
        lags = wind.lags
        longest = lags.max() or 1.0
        ratio = omega * longest / wind.mean_speed / _COHERENT
        place = np.where(ratio < 1, ratio, 1 + np.log(np.maximum(ratio, 1.0)) / _NODE_SPACING)
        nodes, scaled = place.astype(int), (lags / longest).round(12)
        order = np.argsort(nodes, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1):
            node = int(nodes[own[0]])
            yield scaled, own, node, (place[own] - node)[:, None, None]

    def folded(self, omega: Array, gains: Array) -> Array:
        """From `gains` (frequency, channel, input) to those on the loads' G alone."""
        folded = gains[..., : self.sources].astype(complex)
        for row, process in enumerate(self.excitation.seen, self.sources):
            folded[..., process.load_number - 1] += gains[..., row] * process.transfer(omega)[:, None]
        return folded

    def with_loads(self, omega: Array, folded: Array) -> Array:
        """The cross-spectra (frequency, channel, load) over `psd` of the responses with these `folded` gains."""
        if not isinstance(wind := self.excitation, Wind):
            return folded @ wind.coherence(omega)
        out, profile, known = np.empty_like(folded), wind.profile, dict[int, Array]()
        for lags, own, node, share in self._wind_bands(wind, omega):
            known = {each: known[each] if each in known else _node_coherence(lags, each) for each in (node, node + 1)}
            gains = folded[own] / profile
            parts = np.stack([gains.real, gains.imag])
            below, above = ((parts.reshape(-1, self.sources) @ each).reshape(parts.shape) for each in known.values())
            real, imaginary = (below + share * (above - below)) / profile
            out[own] = real + 1j * imaginary
        return out

    def powers(self, omega: Array, gains: Array) -> Array:
        """The responses' own spectra over `psd`, as (frequency, channel)."""
        folded = self.folded(omega, gains)
        return np.maximum(np.sum(self.with_loads(omega, folded) * folded.conj(), axis=-1).real, 0.0)

    def _loads_from(self, omega: Array, numbers: Array) -> Array:
        if not isinstance(wind := self.excitation, Wind):
            return numbers if self.sources == 1 else root_of(wind.coherence(omega)).astype(numbers.dtype) @ numbers
        out, roots, profile = np.empty_like(numbers), None, wind.profile[:, None]
        for lags, own, node, share in self._wind_bands(wind, omega):
            roots = _node_roots(lags.tobytes()) if roots is None else roots
            for each in {node, node + 1} - roots.keys():
                roots[each] = root_of(_node_coherence(lags, each)).astype(np.float32)
            # Real and imaginary parts lie side by side, so a real product serves for both.
            parts = numbers[own].view(numbers.real.dtype)
            between = (roots[node] + share.astype(np.float32) * (roots[node + 1] - roots[node])) / profile
            out[own] = (between.astype(parts.dtype) @ parts).view(numbers.dtype)
        return out

    def mixed(self, omega: Array, numbers: Array, lead: float = 0.0) -> Array:
        """The root times complex `numbers` (frequency, source, column). Seen processes are taken `lead` later."""
        loads = self._loads_from(omega, numbers)
        if not self.excitation.seen:
            return loads
        later = np.exp(1j * omega * lead)
        seen = [
            (process.transfer(omega) * later).astype(loads.dtype)[:, None] * loads[:, process.load_number - 1]
            for process in self.excitation.seen
        ]
        return np.concatenate([loads, np.stack(seen, axis=1)], axis=1)

    def root(self, omega: Array, lead: float = 0.0) -> Array:
        """As (frequency, input, source)."""
        return self.mixed(omega, np.tile(np.eye(self.sources, dtype=complex), (len(omega), 1, 1)), lead)

    def own_powers(self, omega: Array) -> Array:
        """The spectrum over `psd` of each process that is seen, as (frequency, process)."""
        rows = np.eye(self.rows)[self.sources :]
        return self.powers(omega, np.broadcast_to(rows, (len(omega), *rows.shape)))


def bent_rows(excitation: Excitation) -> Array:
    """Which load each input is that goes through the polynomial. Those inputs come first."""
    seen = [process.load_number - 1 for process in excitation.seen if process.is_load]
    return np.append(np.arange(excitation.load_count or 1), seen).astype(int)


def as_complex(numbers: Array) -> Array:
    """From (harmonic, 2, …) to (harmonic, …)."""
    out = np.empty(numbers[:, 0].shape, np.result_type(numbers, np.complex64))
    out.real, out.imag = numbers[:, 0], numbers[:, 1]
    return out


def summed_harmonics(amplitudes: Array, period: int) -> Array:
    """The real part of Σ amplitudes[k] · exp(2πi k n / period), for each n along the first axis. It uses them up."""
    amplitudes[1:] *= 0.5
    return fft.irfft(amplitudes, period, axis=0, norm="forward", overwrite_x=True)


class FieldSource:
    """Its memory is the whole history. `widest` are the loads whose bands it must hold."""

    initial_count = 0

    def __init__(self, widest: Sequence[Excitation], step: float, values: int, period: float, for_spline: bool) -> None:
        self.step, self.count, self.for_spline = step, values, for_spline
        self.period, self.field = period_steps(period, step, values), Field(widest[0])
        harmonics = max(len(variances_within(each, step, self.period, for_spline)) for each in widest)
        self.omega = 2 * math.pi / (self.period * step) * np.arange(harmonics)
        self.innovation_count = 2 * harmonics * self.field.sources

    def _mixed(self, field: Field, numbers: Array) -> Array:
        variances = variances_within(field.excitation, self.step, self.period, self.for_spline)[: len(numbers)]
        deviations = np.sqrt(np.pad(variances, (0, len(numbers) - len(variances)))).astype(numbers.real.dtype)
        # A load's value is that of the middle of its step, and a structure's code is run at the end.
        return field.mixed(self.omega, numbers * deviations[:, None, None], self.step / 2)

    def begin(self, opening: Array, noise: Noise, dtype: Any, own: Sequence[Excitation] = ()) -> Array:
        """`own` holds each path's load, if they differ in shape."""
        numbers = as_complex(
            noise.take(self.innovation_count, None, dtype).reshape(len(self.omega), 2, self.field.sources, -1)
        )
        if own:
            parts = [self._mixed(Field(each), numbers[..., [path]]) for path, each in enumerate(own)]
            amplitudes = np.concatenate(parts, axis=-1)
        else:
            amplitudes = self._mixed(self.field, numbers)
        out = np.empty((self.count, *amplitudes.shape[1:]), dtype)
        for row in range(out.shape[1]):
            out[:, row] = summed_harmonics(amplitudes[:, row], self.period)[: self.count]
        return out

    def values(self, memory: Array, noise: Noise, first: int, count: int) -> Array:
        return memory[first : first + count].copy()
