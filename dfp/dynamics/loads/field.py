"""A vector process: the cross-spectrum of its components, and their synthesis from harmonics."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from dfp.arrays import Array, Frequencies, Normals
from dfp.dynamics.loads.harmonic import WholeHistorySource, period_steps, variances_on_grid
from dfp.dynamics.loads.source import Draw, LoadGrid, Memory
from dfp.dynamics.noise import Noise
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.wind import Wind

InputGains = Annotated[Array, "frequency, channel, input"]
LoadGains = Annotated[Array, "frequency, channel, load"]
Amplitudes = Annotated[Array, "frequency, input, column"]  # complex

# The coherence of wind is computed at nodes this far apart in ln(frequency). Straight lines between them err by 1e-4.
_NODE_SPACING = 0.04
_LEAST_EXPONENT = 1e-3  # of the coherence, at the first node; a straight line leads from there to the frequency 0
_MOST_EXPONENT = 60.0  # a larger one would only give numbers so small that arithmetic on them is slow


def hermitian_root(matrices: Array) -> Array:
    """The Hermitian square roots, which change smoothly with the matrices. Negative eigenvalues count as 0."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :] @ vectors.conj().mT


class _WindBand(NamedTuple):
    """The frequencies between one node and the next."""

    lags: Annotated[Array, "load, load"]  # scaled to at most 1
    node: int  # node 0 is at the frequency 0
    indices: Array  # of the frequencies
    shares: Annotated[Array, "frequency, 1, 1"]  # of the way to the next node

    def coherence(self, node: int) -> Annotated[Array, "load, load"]:
        rate = -_LEAST_EXPONENT * math.exp(_NODE_SPACING * (node - 1)) if node else 0.0
        return np.exp(np.maximum(self.lags * rate, -_MOST_EXPONENT))


def _wind_bands(wind: Wind, omega: Frequencies) -> Iterator[_WindBand]:
    lags = wind.lags
    longest = lags.max() or 1.0
    scaled_lags = (lags / longest).round(12)
    ratio = omega * longest / wind.mean_speed / _LEAST_EXPONENT
    position = np.where(ratio < 1, ratio, 1 + np.log(np.maximum(ratio, 1.0)) / _NODE_SPACING)
    nodes = position.astype(int)
    order = np.argsort(nodes, kind="stable")
    for indices in np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1):
        node = int(nodes[indices[0]])
        yield _WindBand(scaled_lags, node, indices, (position[indices] - node)[:, None, None])


@functools.lru_cache(maxsize=4)
def _node_roots(lags: bytes) -> dict[int, Array]:
    """The roots of the coherence by node, filled in as they are needed. One geometry serves every mean speed."""
    return {}


class Field:
    """The cross-spectrum of the inputs' G is `psd` · root · root*. The excitation has no random variables.

    The inputs are the loads, which number `sources`, and then the processes that the structure sees: `rows` in all.
    """

    def __init__(self, excitation: Excitation) -> None:
        self.excitation = excitation
        self.sources = excitation.load_count or 1
        self.rows = self.sources + len(excitation.seen)

    def load_gains(self, omega: Frequencies, gains: InputGains) -> LoadGains:
        """The gains on the loads' G alone, since each seen process follows from one of those."""
        on_loads = gains[..., : self.sources].astype(complex)
        for row, process in enumerate(self.excitation.seen, self.sources):
            on_loads[..., process.load_number - 1] += gains[..., row] * process.transfer(omega)[:, None]
        return on_loads

    def cross_spectra(self, omega: Frequencies, gains: LoadGains) -> LoadGains:
        """Between the responses with these `gains` and the loads, over `psd`."""
        excitation = self.excitation
        if not isinstance(excitation, Wind):
            return gains @ excitation.coherence(omega)
        spectra = np.empty_like(gains)
        profile = excitation.profile
        coherences: dict[int, Array] = {}
        for band in _wind_bands(excitation, omega):
            ends = (band.node, band.node + 1)
            coherences = {node: coherences[node] if node in coherences else band.coherence(node) for node in ends}
            scaled = gains[band.indices] / profile
            parts = np.stack([scaled.real, scaled.imag])
            rows = parts.reshape(-1, self.sources)
            below, above = ((rows @ coherences[node]).reshape(parts.shape) for node in ends)
            real, imaginary = (below + band.shares * (above - below)) / profile
            spectra[band.indices] = real + 1j * imaginary
        return spectra

    def powers(self, omega: Frequencies, gains: InputGains) -> Annotated[Array, "frequency, channel"]:
        """The responses' auto-spectra over `psd`."""
        on_loads = self.load_gains(omega, gains)
        return np.maximum(np.sum(self.cross_spectra(omega, on_loads) * on_loads.conj(), axis=-1).real, 0.0)

    def seen_powers(self, omega: Frequencies) -> Annotated[Array, "frequency, process"]:
        """The auto-spectrum over `psd` of each process that the structure sees."""
        rows = np.eye(self.rows)[self.sources :]
        return self.powers(omega, np.broadcast_to(rows, (len(omega), *rows.shape)))

    def _correlate_loads(self, omega: Frequencies, independent: Amplitudes) -> Amplitudes:
        excitation = self.excitation
        if not isinstance(excitation, Wind):
            if self.sources == 1:
                return independent
            return hermitian_root(excitation.coherence(omega)).astype(independent.dtype) @ independent
        correlated = np.empty_like(independent)
        profile = excitation.profile[:, None]
        roots = None
        for band in _wind_bands(excitation, omega):
            if roots is None:
                roots = _node_roots(band.lags.tobytes())
            for node in {band.node, band.node + 1} - roots.keys():
                roots[node] = hermitian_root(band.coherence(node)).astype(np.float32)
            below, above = roots[band.node], roots[band.node + 1]
            root = (below + band.shares.astype(np.float32) * (above - below)) / profile
            # Real and imaginary parts lie side by side, so a real product serves for both.
            parts = independent[band.indices].view(independent.real.dtype)
            correlated[band.indices] = (root.astype(parts.dtype) @ parts).view(independent.dtype)
        return correlated

    def correlate(self, omega: Frequencies, independent: Amplitudes, lead: float = 0.0) -> Amplitudes:
        """The root times one `independent` amplitude for each load. Seen processes are taken a time `lead` later."""
        loads = self._correlate_loads(omega, independent)
        if not self.excitation.seen:
            return loads
        advance = np.exp(1j * omega * lead)
        seen = [
            (process.transfer(omega) * advance).astype(loads.dtype)[:, None] * loads[:, process.load_number - 1]
            for process in self.excitation.seen
        ]
        return np.concatenate([loads, np.stack(seen, axis=1)], axis=1)

    def root(self, omega: Frequencies, lead: float = 0.0) -> Annotated[Array, "frequency, input, load"]:
        return self.correlate(omega, np.tile(np.eye(self.sources, dtype=complex), (len(omega), 1, 1)), lead)


def polynomial_loads(excitation: Excitation) -> Array:
    """For each input that goes through the polynomial, the index of its load. Those inputs come first."""
    seen = [process.load_number - 1 for process in excitation.seen if process.is_load]
    return np.append(np.arange(excitation.load_count or 1), seen).astype(int)


def as_complex(parts: Annotated[Array, "harmonic, 2, ..."]) -> Annotated[Array, "harmonic, ..."]:
    amplitudes = np.empty(parts[:, 0].shape, np.result_type(parts, np.complex64))
    amplitudes.real = parts[:, 0]
    amplitudes.imag = parts[:, 1]
    return amplitudes


def sum_over_period(amplitudes: Annotated[Array, "harmonic, ..."], period: int) -> Annotated[Array, "step, ..."]:
    """The real part of Σ amplitudes[k] · exp(2πi k n / period) for each step n. It overwrites the amplitudes."""
    amplitudes[1:] *= 0.5
    return fft.irfft(amplitudes, period, axis=0, norm="forward", overwrite_x=True)


class FieldSource(WholeHistorySource):
    """Harmonics of all the inputs, correlated at each frequency."""

    is_gaussian = True
    is_joint = True

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        self.period = period_steps(grid)
        self.field = Field(self.excitation)
        harmonics = max(len(variances_on_grid(load, grid)) for load in (self.original() or self).widest_loads())
        self.omega = 2 * math.pi / (self.period * grid.step) * np.arange(harmonics)
        self.innovation_count = 2 * harmonics * self.field.sources

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        parts = noise.take(self.innovation_count, None, dtype).reshape(len(self.omega), 2, self.field.sources, -1)
        normals = as_complex(parts)
        if self.has_random_shape:
            loads = enumerate(draw.path_loads())
            amplitudes = np.concatenate([self._amplitudes(Field(load), normals[..., [at]]) for at, load in loads], -1)
        else:
            amplitudes = self._amplitudes(self.field, normals)
        history = np.empty((self.grid.values, *amplitudes.shape[1:]), dtype)
        for row in range(history.shape[1]):
            history[:, row] = sum_over_period(amplitudes[:, row], self.period)[: self.grid.values]
        return history

    def _amplitudes(self, field: Field, normals: Amplitudes) -> Amplitudes:
        variances = variances_on_grid(field.excitation, self.grid)[: len(normals)]
        deviations = np.sqrt(np.pad(variances, (0, len(normals) - len(variances)))).astype(normals.real.dtype)
        # A load's value is that of the middle of its step, and a structure's code is run at the end.
        return field.correlate(self.omega, normals * deviations[:, None, None], self.grid.step / 2)
