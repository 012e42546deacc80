"""The stationary responses of a linear structure, made straight from their spectra.

The loads are projected on the modes, and those on the watched responses, before anything is synthesised. That is exact,
and a path then costs one transform for each response, however many loads and modes there are.
"""

import collections
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.extreme_loads import far_loads
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.field import Field, as_complex, root_of, summed_harmonics
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.noise import Noise
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.kernels.loads.convolution import SPLINE_TAPS
from dfp.kernels.loads.harmonics import sum_harmonics
from dfp.kernels.simd.arrays import aligned
from dfp.model.loads.excitation import Excitation
from dfp.model.problem import Problem

_LOST_VARIANCE, _LOST_RATE_VARIANCE = 5e-5, 2e-3  # above the band; each is worth 0.1 % of P at 1e-10
_FORGETTING = 5.0  # correlation times between the record's end and its start's return
_VARIANCE_ERROR, _GROWTH, _MOST_GROWTH = 3e-4, 1.4, 10
_MANY_HARMONICS = 50_000  # so many are close enough without a check
_UNREFINED_BAND = 2.9  # rad per value, where no spline follows
_SINGLE_MEAN, _SINGLE_RANGE = 100.0, 1e12  # in deviations, and in itself: what single precision carries
_VALUES_AT_ONCE = 1_000_000
_MOST_REMEMBERED = 16
_CHUNKS_AT_ONCE = 3  # of a stepped system, since no load lies in the cache beside the responses


def band_of(spectrum: ResponseSpectrum) -> float:
    """The frequency above which the responses have nothing that matters."""
    above = [np.cumsum((spectrum.omega[:, None] ** power * spectrum.variances)[::-1], axis=0)[::-1] for power in (0, 2)]
    shares = [
        each * spectrum.importance > lost * each[0]
        for each, lost in zip(above, (_LOST_VARIANCE, _LOST_RATE_VARIANCE), strict=True)
    ]
    felt = np.flatnonzero(np.any(shares, axis=(0, 2)))
    return float(spectrum.edges[felt[-1] + 1]) if len(felt) else 1 / spectrum.problem.duration


def _period(spectrum: ResponseSpectrum, band: float) -> float:
    """The harmonics must be close enough to give the responses their variances."""
    period = spectrum.problem.duration + _FORGETTING * spectrum.correlation_time

    def variances(period: float) -> Array:
        omega = 2 * math.pi / period * np.arange(math.ceil(band * period / (2 * math.pi)) + 1)
        return harmonic_variances(spectrum.level.excitation, omega[1], len(omega)) @ spectrum.powers(omega)

    for _ in range(_MOST_GROWTH):
        if band * period > 2 * math.pi * _MANY_HARMONICS:
            break
        own, better = variances(period), variances(2.7 * period)
        if np.all(np.abs(own - better) * spectrum.importance <= _VARIANCE_ERROR * better):
            break
        period *= _GROWTH
    return period


class Harmonics:
    """The responses are `mean` + the real part of Σ deviation · `gains` · number · exp(i `omega` t).

    They are transformed at `size` times, of which every `skip`-th is judged, or between which `ratio` are filled in.
    """

    def __init__(self, problem: Setup, readout: Readout) -> None:
        watched = [Traits(each).steady_spectrum for each in far_loads(problem)]
        interval, band = problem.duration / problem.observations, max(map(band_of, watched))
        band = min(band, _UNREFINED_BAND / problem.step)
        self.ratio, self.skip = (
            max(int(spline.BAND / (band * interval)), 1),
            math.ceil(band * interval / _UNREFINED_BAND),
        )
        period = max(_period(each, band) for each in watched)
        least = max(period * self.skip / (interval * self.ratio), self._count(problem.observations), 4)
        self.size = 2 ** math.ceil(math.log2(least))
        if self.ratio > 1:  # what that power of two leaves over goes to finer values, and not to more harmonics
            needed = max(period / interval / self.size, problem.observations / max(self.size - SPLINE_TAPS, 1), 2)
            self.ratio = min(math.ceil(needed), self.ratio)
        between, self.values = interval * self.ratio / self.skip, self._count(problem.observations)
        spacing = 2 * math.pi / (self.size * between)
        self.omega = spacing * np.arange(min(math.ceil(band / spacing) + 2, (self.size + 1) // 2))
        self.spectrum = spectrum = Traits(problem, readout).steady_spectrum
        self.excitation, self.field = spectrum.level.excitation, Field(spectrum.level.excitation)
        self.deviations = self.deviations_of(self.excitation)
        points = max(_VALUES_AT_ONCE // (len(readout.weights) * self.field.rows), 1)
        self.gains = np.concatenate(
            [self._gains(own) for own in np.split(self.omega, range(points, len(self.omega), points))]
        )
        # What the spline will smooth away is put in first, and its delay is taken out.
        phase = self.omega * between
        self.sharpening = np.exp(-1j * spline.DELAY * phase) / spline.smoothing(phase) if self.ratio > 1 else 1.0

    def _count(self, observations: int) -> int:
        """How many of the transform's values the duration takes."""
        return observations * self.skip + 1 if self.ratio == 1 else spline.coarse_count(observations + 1, self.ratio)

    def _gains(self, omega: Array) -> Array:
        """As (harmonic, channel, source), with no more sources than channels."""
        transfer = self.spectrum.transfer(omega)
        if self.field.sources <= transfer.shape[1]:
            return transfer @ self.field.root(omega)
        folded = self.field.folded(omega, transfer)
        cross = self.field.with_loads(omega, folded) @ folded.conj().mT
        sizes = np.sqrt(np.maximum(cross.diagonal(0, 1, 2).real, 1e-280))[..., None]
        return sizes * root_of(cross / sizes / sizes.mT)

    def deviations_of(self, excitation: Excitation) -> Array:
        variances = harmonic_variances(excitation, self.omega[1], len(self.omega))
        return abs(excitation.slope) * np.sqrt(np.maximum(variances, 0.0))

    @cached_property
    def static(self) -> Array:
        """The responses to a unit of the polynomial's constant."""
        return self.spectrum.transfer(np.array([0.0]))[0].real.sum(axis=1)


_remembered: collections.OrderedDict[str, Harmonics] = collections.OrderedDict()


def harmonics_of(problem: Setup, readout: Readout) -> Harmonics:
    """Shards of one problem share them."""
    key = problem.model_dump_json(include={"structure", "excitation", "duration", "stepping"})
    key += problem.failure.model_dump_json(exclude={"thresholds"}) + str(
        hash(readout.weights.tobytes() + readout.orders.tobytes())
    )
    if (known := _remembered.get(key)) is None:
        known = _remembered[key] = Harmonics(problem, readout)
        while len(_remembered) > _MOST_REMEMBERED:
            _remembered.popitem(last=False)
    return known


class _Numbers:
    """What stands for the load: a draw of each law, and two numbers for each harmonic and source."""

    inputs = 1

    def __init__(self, problem: Problem, harmonics: Harmonics) -> None:
        self.excitation, self.initial_count = harmonics.excitation, len(problem.excitation.random_variables)
        self.innovation_count = 2 * len(harmonics.omega) * harmonics.gains.shape[2]


class SpectralSystem(System):
    """It has no state, so its paths cannot be stopped and copied."""

    def _load(self) -> Any:
        self.harmonics, self.is_resumable, self.lead = harmonics_of(self.setup, self.readout), False, 0
        return _Numbers(self.setup, self.harmonics)

    def _precision(self) -> Any:
        spectrum = self.harmonics.spectrum
        sizes = spectrum.deviation[spectrum.deviation > 0]
        is_blurred = np.any(np.abs(spectrum.mean) * spectrum.importance > _SINGLE_MEAN * spectrum.scale)
        return np.float64 if is_blurred or np.any(np.abs(np.log(sizes)) > math.log(_SINGLE_RANGE)) else np.float32

    @cached_property
    def _factors(self) -> Array:
        """(harmonic, channel, source). They are halved, since the transform adds their mirror images."""
        factors = 0.5 * self.harmonics.gains * np.reshape(self.harmonics.sharpening, (-1, 1, 1))
        return np.ascontiguousarray(factors, np.result_type(self.dtype, np.complex64))

    def _deviations(self, draws: Array) -> Array:
        """Of each path's harmonics, or one column for all."""
        own, uncertain = self.harmonics, self.setup.excitation
        if uncertain.has_random_shape:
            return np.column_stack([own.deviations_of(uncertain.drawn(each)) for each in draws.T])
        drawn = uncertain.drawn(draws)
        usual = own.excitation.amplitude * abs(own.excitation.slope)
        return own.deviations[:, None] * np.atleast_1d(drawn.amplitude * np.abs(drawn.slope) / (usual or 1.0))

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """As `sum_harmonics` takes them."""
        half, order = self.harmonics.size // 2, np.zeros(1, np.int64)
        while len(order) < half:
            order = np.concatenate([2 * order, 2 * order + 1])
        return np.exp(1j * math.pi / half * np.arange(half)).astype(self._factors.dtype), order

    def _coarse(self, noise: Noise) -> Array:
        own, draws = self.harmonics, noise.initial_normals(self.initial_count)[self.load_draws]
        if self.setup.excitation.random_variables:
            numbers = noise.take(self.load.innovation_count, None, self.dtype)
            by_harmonic = numbers.reshape(len(own.omega), -1, numbers.shape[1])
            by_harmonic *= self._deviations(draws).astype(self.dtype)[:, None]
        else:
            numbers = noise.take(
                self.load.innovation_count, np.repeat(own.deviations, 2 * own.gains.shape[2]), self.dtype
            )
        means = np.zeros((self.channels, numbers.shape[1]), self.dtype)
        if self.setup.excitation.offset:
            means[:] = own.static[:, None] * self.setup.excitation.drawn(draws).offset
        out = aligned(own.values, *means.shape, dtype=self.dtype)
        gains = self._factors[..., 0]
        if (sources := own.gains.shape[2]) > 1:
            mixed = self._factors @ as_complex(numbers.reshape(len(gains), 2, sources, -1))
            numbers, gains = np.stack([mixed.real, mixed.imag], axis=1).reshape(-1, means.shape[1]), np.ones_like(gains)
        sum_harmonics(numbers, np.ascontiguousarray(gains), means, *self._tables, out.reshape(-1, means.shape[1]))
        return out

    def chunks(self, noise: Noise, paths: Any = None) -> Iterator[tuple[int, Array]]:
        own, coarse = self.harmonics, self._coarse(noise)
        chunk = _CHUNKS_AT_ONCE * self.times_per_chunk(coarse.shape[-1], max(self.channels // 2, 1))
        for first in range(0, self.observations + 1, chunk):
            count = min(chunk, self.observations + 1 - first)
            if own.ratio > 1:
                yield first, spline.refined_values(coarse, own.ratio, first, count)
            else:
                yield first, np.ascontiguousarray(coarse[first * own.skip :: own.skip][:count])


def system_of(problem: Setup) -> System:
    """The quickest way to paths of the watched responses, for a method that needs nothing else."""
    return (SpectralSystem if Traits(problem).is_spectral else System)(problem)


class SpectralResponse:
    """As `GaussianResponse`, for a `SpectralSystem` with no laws."""

    def __init__(self, system: SpectralSystem) -> None:
        self.system, self.harmonics = system, system.harmonics
        self.amplitudes = self.harmonics.gains * self.harmonics.deviations[:, None, None]

    def _steady(self, values: Array) -> Array:
        return np.tile(values, (self.system.observations + 1, 1))

    def mean(self) -> Array:
        return self._steady(self.harmonics.static * self.harmonics.excitation.offset)

    def deviation(self) -> Array:
        return self._steady(np.linalg.norm(self.amplitudes, axis=(0, 2)))

    def _turns(self, observations: Array) -> Array:
        return np.exp(
            np.outer(1j * self.system.setup.duration / self.system.observations * self.harmonics.omega, observations)
        )

    def gradient(self, observations: Array, channels: Array) -> Array:
        own = self.amplitudes.transpose(0, 2, 1)[..., channels] * self._turns(observations)[:, None]
        return np.stack([own.real, -own.imag], axis=1).reshape(-1, len(observations))

    def load_towards(self, observation: int, channel: int, noise: Array) -> tuple[Array, Array]:
        """Times, and the mean load (time, load) given the response that this `noise` makes there."""
        own, problem = self.harmonics, self.system.setup
        gradient = self.gradient(np.array([observation]), np.array([channel]))[:, 0]
        folded = own.field.folded(own.omega, own.spectrum.transfer(own.omega)[:, [channel]])
        cross = (
            own.field.with_loads(own.omega, folded)[:, 0]
            * (own.deviations**2)[:, None]
            * self._turns(np.array([observation]))
        )
        load = summed_harmonics(cross.conj(), own.size) * (gradient @ noise[:, 0] / max(gradient @ gradient, 1e-300))
        time = np.arange(own.size) * (2 * math.pi / own.omega[1] / own.size)
        inside = time <= problem.duration
        return time[inside], (load[inside] + own.excitation.offset) * own.excitation.scales
