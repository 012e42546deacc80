"""The stationary responses of a linear structure, synthesised straight from their spectra.

The loads are projected on the modes, and those on the monitored responses, before anything is synthesised. That is
exact, and a path then costs one transform for each response, however many loads and modes there are.
"""

import collections
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, Frequencies, Normals, Responses, Times
from dfp.dynamics.extreme_loads import extreme_load_cases
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.band_limited import synthesise
from dfp.dynamics.loads.field import Field, as_complex, hermitian_root, sum_over_period
from dfp.dynamics.loads.harmonic import PerHarmonic
from dfp.dynamics.loads.load import Load
from dfp.dynamics.loads.source import LoadGrid, LoadSource
from dfp.dynamics.noise import Noise
from dfp.dynamics.paths import Paths
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.kernels.loads.convolution import SPLINE_TAPS
from dfp.model.loads.excitation import Excitation
from dfp.model.memo import remembered

HarmonicGains = Annotated[Array, "harmonic, channel, source"]

PERIOD_MARGIN = 5.0  # correlation times by which the period outlasts the duration, so that the end forgets the start
_LOST_VARIANCE = 5e-5  # the share of a response's variance above the band; it is worth 0.1 % of P at 1e-10
_LOST_RATE_VARIANCE = 2e-3  # the same for its rate, and worth as much
_VARIANCE_TOLERANCE = 3e-4  # of the harmonics' variance against that of closer ones; 0.6 % of P at 1e-10
_CHECK_RATIO = 2.7  # how much closer those are; no whole number, so that they lie at other frequencies
_PERIOD_GROWTH = 1.4  # after each failed check; less takes more checks, and more wastes harmonics
_MOST_PERIOD_CHECKS = 10  # the period may then have grown 29 times
_MANY_HARMONICS = 50_000  # so many are close enough without a check
_BAND_WITHOUT_SPLINE = 2.9  # rad per value, where no spline follows: just below the Nyquist frequency
_SINGLE_PRECISION_MEAN = 100.0  # standard deviations; a larger mean leaves single precision too few digits
_SINGLE_PRECISION_RANGE = 1e12  # a standard deviation within this factor of 1 has a square that single precision holds
_GAINS_AT_ONCE = 1_000_000  # bounds the memory of the transfer functions
_MOST_CACHED = 16  # sets of harmonics; enough for the cases that are under way at once
_CHUNKS_AT_ONCE = 3  # of a stepped system's, since no load lies in the cache beside the responses


def response_band(spectrum: ResponseSpectrum) -> float:
    """The frequency above which the responses and their rates have no variance that matters."""
    matters = np.zeros(len(spectrum.omega), bool)
    for power, lost in ((0, _LOST_VARIANCE), (2, _LOST_RATE_VARIANCE)):
        above = np.cumsum((spectrum.omega[:, None] ** power * spectrum.variances)[::-1], axis=0)[::-1]
        matters |= np.any(above * spectrum.importance > lost * above[0], axis=1)
    if not matters.any():
        return 1 / spectrum.problem.duration
    return float(spectrum.edges[np.flatnonzero(matters)[-1] + 1])


def _period_for(spectrum: ResponseSpectrum, band: float) -> float:
    """One whose harmonics are close enough to give the responses their variances."""

    def variances(period: float) -> Array:
        omega = 2 * math.pi / period * np.arange(math.ceil(band * period / (2 * math.pi)) + 1)
        return spectrum.load_harmonics(spectrum.level.excitation, omega[1], len(omega)) @ spectrum.powers(omega)

    period = spectrum.problem.duration + PERIOD_MARGIN * spectrum.correlation_time
    for _ in range(_MOST_PERIOD_CHECKS):
        if band * period > 2 * math.pi * _MANY_HARMONICS:
            break
        reference = variances(_CHECK_RATIO * period)
        if np.all(np.abs(variances(period) - reference) * spectrum.importance <= _VARIANCE_TOLERANCE * reference):
            break
        period *= _PERIOD_GROWTH
    return period


@remembered()
def _band_and_period(problem: Setup) -> tuple[float, float]:
    spectra = [Traits(case).steady_spectrum for case in extreme_load_cases(problem)]
    band = min(max(map(response_band, spectra)), _BAND_WITHOUT_SPLINE / problem.step)
    return band, max(_period_for(spectrum, band) for spectrum in spectra)


class Harmonics:
    """The responses are their mean, plus the real part of Σ `deviations` · `gains` · normal · exp(i `omega` t).

    They are transformed at `size` times. Either every `skip`-th of those is an observation, or a spline fills in
    `ratio` observations for each.
    """

    def __init__(self, problem: Setup, readout: Readout) -> None:
        band, period = _band_and_period(problem.layout or problem)
        interval = problem.duration / problem.observations
        self.ratio = max(int(spline.BAND / (band * interval)), 1)
        self.skip = math.ceil(band * interval / _BAND_WITHOUT_SPLINE)
        least_size = max(period * self.skip / (interval * self.ratio), self._values_in(problem.observations), 4)
        self.size = 2 ** math.ceil(math.log2(least_size))
        if self.ratio > 1:  # what that power of two leaves over goes to finer values, and not to more harmonics
            needed = max(period / interval / self.size, problem.observations / max(self.size - SPLINE_TAPS, 1), 2)
            self.ratio = min(math.ceil(needed), self.ratio)
        self.values = self._values_in(problem.observations)

        transform_step = interval * self.ratio / self.skip
        spacing = 2 * math.pi / (self.size * transform_step)
        self.omega = spacing * np.arange(min(math.ceil(band / spacing) + 2, (self.size + 1) // 2))
        self.spectrum = Traits(problem, readout).steady_spectrum
        self.excitation = self.spectrum.level.excitation
        self.field = Field(self.excitation)
        self.deviations = self.deviations_of(self.excitation)
        points = max(_GAINS_AT_ONCE // (len(readout.weights) * self.field.rows), 1)
        pieces = np.split(self.omega, range(points, len(self.omega), points))
        self.gains = np.concatenate([self._gains_at(omega) for omega in pieces])
        # What the spline will smooth away is put in first, and its delay is taken out.
        phase = self.omega * transform_step
        self.prefilter = np.exp(-1j * spline.DELAY * phase) / spline.smoothing(phase) if self.ratio > 1 else 1.0

    def _values_in(self, observations: int) -> int:
        """How many of the transform's values the duration takes."""
        return observations * self.skip + 1 if self.ratio == 1 else spline.coarse_count(observations + 1, self.ratio)

    def _gains_at(self, omega: Frequencies) -> HarmonicGains:
        """With more loads than channels, the root of the responses' cross-spectrum takes fewer normals."""
        transfer = self.spectrum.transfer(omega)
        if self.field.sources <= transfer.shape[1]:
            return transfer @ self.field.root(omega)
        load_gains = self.field.load_gains(omega, transfer)
        cross = self.field.cross_spectra(omega, load_gains) @ load_gains.conj().mT
        sizes = np.sqrt(np.maximum(cross.diagonal(0, 1, 2).real, 1e-280))[..., None]
        return sizes * hermitian_root(cross / sizes / sizes.mT)

    def deviations_of(self, excitation: Excitation) -> PerHarmonic:
        variances = self.spectrum.load_harmonics(excitation, self.omega[1], len(self.omega))
        return abs(excitation.slope) * np.sqrt(np.maximum(variances, 0.0))

    @cached_property
    def static(self) -> Annotated[Array, "channel"]:
        """The responses to a unit of the polynomial's constant term."""
        return self.spectrum.transfer(np.array([0.0]))[0].real.sum(axis=1)


_cache: collections.OrderedDict[str, Harmonics] = collections.OrderedDict()


def _cached_harmonics(problem: Setup, readout: Readout) -> Harmonics:
    """The shards of one problem share them."""
    key = problem.model_dump_json(include={"structure", "excitation", "duration", "stepping"})
    key += problem.failure.model_dump_json(exclude={"thresholds"})
    key += str(_band_and_period(problem.layout)) if problem.layout else ""
    key += str(hash(readout.weights.tobytes() + readout.orders.tobytes()))
    harmonics = _cache.get(key)
    if harmonics is None:
        harmonics = _cache[key] = Harmonics(problem, readout)
        while len(_cache) > _MOST_CACHED:
            _cache.popitem(last=False)
    return harmonics


class _ResponseNormals(LoadSource):
    """Stands in for the load's source, to count two innovations for each harmonic and source. It makes no load."""

    is_gaussian = True
    is_joint = True

    def __init__(self, excitation: Excitation, grid: LoadGrid, harmonics: Harmonics) -> None:
        super().__init__(excitation, grid)
        self.inputs = 1
        self.innovation_count = 2 * len(harmonics.omega) * harmonics.gains.shape[2]

    def start(self, *arguments: object, **keywords: object) -> NoReturn:
        raise NotImplementedError("a SpectralSystem makes its responses without a load history")

    next = start


class SpectralSystem(System):
    """It has no state, so its paths cannot be stopped and copied."""

    def _build_load(self) -> Load:
        self.harmonics = _cached_harmonics(self.setup, self.readout)
        self.is_resumable = False
        self.lead = 0
        source = _ResponseNormals(self.setup.excitation, LoadGrid(self.step, self.steps), self.harmonics)
        return Load(self.setup.excitation, self.step, self.steps, 0.0, source=source)

    @property
    def _correction_varies_by_path(self) -> bool:
        return False

    def _precision(self) -> DTypeLike:
        spectrum = self.harmonics.spectrum
        deviations = spectrum.deviation[spectrum.deviation > 0]
        has_large_mean = np.any(np.abs(spectrum.mean) * spectrum.importance > _SINGLE_PRECISION_MEAN * spectrum.scale)
        is_out_of_range = np.any(np.abs(np.log(deviations)) > math.log(_SINGLE_PRECISION_RANGE))
        return np.float64 if has_large_mean or is_out_of_range else np.float32

    @cached_property
    def _factors(self) -> HarmonicGains:
        """They are halved, since the transform adds their mirror images."""
        factors = 0.5 * self.harmonics.gains * np.reshape(self.harmonics.prefilter, (-1, 1, 1))
        return np.ascontiguousarray(factors, np.result_type(self.dtype, np.complex64))

    def _path_deviations(self, draws: Normals) -> Annotated[Array, "harmonic, path"]:
        """One column serves for all, if only the mean is random."""
        harmonics = self.harmonics
        stated = self.setup.excitation
        if stated.has_random_shape:
            return np.column_stack([harmonics.deviations_of(stated.drawn(column)) for column in draws.T])
        drawn = stated.drawn(draws)
        median_level = harmonics.excitation.amplitude * abs(harmonics.excitation.slope)
        scales = drawn.amplitude * np.abs(drawn.slope) / (median_level or 1.0)
        return harmonics.deviations[:, None] * np.atleast_1d(scales)

    def _scaled_normals(self, noise: Noise, draws: Normals) -> Normals:
        """The innovations, each times the standard deviation of its harmonic."""
        harmonics = self.harmonics
        if self.has_fixed_load:
            deviations = np.repeat(harmonics.deviations, 2 * harmonics.gains.shape[2])
            return noise.take(self.load.innovation_count, deviations, self.dtype)
        normals = noise.take(self.load.innovation_count, None, self.dtype)
        by_harmonic = normals.reshape(len(harmonics.omega), -1, normals.shape[1])
        by_harmonic *= self._path_deviations(draws).astype(self.dtype)[:, None]
        return normals

    def _synthesise(self, noise: Noise) -> Responses:
        """At the transform's times."""
        harmonics = self.harmonics
        draws = noise.initial_normals(self.initial_count)[self.load_draws]
        amplitudes = self._scaled_normals(noise, draws)
        width = amplitudes.shape[1]
        means = np.zeros((self.channels, width), self.dtype)
        if self.setup.excitation.offset:
            means[:] = harmonics.static[:, None] * self.setup.excitation.drawn(draws).offset
        gains = self._factors[..., 0]
        sources = harmonics.gains.shape[2]
        if sources > 1:  # the kernel takes one source, so several are combined first
            combined = self._factors @ as_complex(amplitudes.reshape(len(gains), 2, sources, -1))
            amplitudes = np.stack([combined.real, combined.imag], axis=1).reshape(-1, width)
            gains = np.ones_like(gains)
        return synthesise(amplitudes, gains, means, harmonics.size, harmonics.values)

    def chunks(self, noise: Noise, paths: Paths | None = None) -> Iterator[tuple[int, Responses]]:
        ratio, skip = self.harmonics.ratio, self.harmonics.skip
        responses = self._synthesise(noise)
        chunk = _CHUNKS_AT_ONCE * self.times_per_chunk(responses.shape[-1], max(self.channels // 2, 1))
        for first in range(0, self.observations + 1, chunk):
            count = min(chunk, self.observations + 1 - first)
            if ratio > 1:
                yield first, spline.interpolate(responses, ratio, first, count)
            else:
                yield first, np.ascontiguousarray(responses[first * skip :: skip][:count])


def system_of(problem: Setup) -> System:
    """The quickest way to paths of the monitored responses, for a method that needs nothing else."""
    return SpectralSystem(problem) if Traits(problem).is_spectral else System(problem)


class SpectralResponse:
    """As `GaussianResponse`, for a `SpectralSystem` with no random variables."""

    def __init__(self, system: SpectralSystem) -> None:
        self.system = system
        self.harmonics = system.harmonics
        self.amplitudes = self.harmonics.gains * self.harmonics.deviations[:, None, None]

    def _at_all_times(self, values: Array) -> Annotated[Array, "time, channel"]:
        return np.tile(values, (self.system.observations + 1, 1))

    def mean(self) -> Annotated[Array, "time, channel"]:
        return self._at_all_times(self.harmonics.static * self.harmonics.excitation.offset)

    def deviation(self) -> Annotated[Array, "time, channel"]:
        return self._at_all_times(np.linalg.norm(self.amplitudes, axis=(0, 2)))

    def _phasors(self, observations: Array) -> Annotated[Array, "harmonic, time"]:
        exponents = 1j * self.system.setup.duration / self.system.observations * self.harmonics.omega
        return np.exp(np.outer(exponents, observations))

    def gradient(self, observations: Array, channels: Array) -> Annotated[Array, "number, path"]:
        """The gradients in the normals of these `channels` at these `observations`."""
        amplitudes = self.amplitudes.transpose(0, 2, 1)[..., channels] * self._phasors(observations)[:, None]
        return np.stack([amplitudes.real, -amplitudes.imag], axis=1).reshape(-1, len(observations))

    def load_towards(self, observation: int, channel: int, noise: Normals) -> tuple[Times, Array]:
        """Times, and the conditional mean load (time, load) given the response that this `noise` makes there."""
        harmonics = self.harmonics
        omega = harmonics.omega
        gradient = self.gradient(np.array([observation]), np.array([channel]))[:, 0]
        load_gains = harmonics.field.load_gains(omega, harmonics.spectrum.transfer(omega)[:, [channel]])
        cross = harmonics.field.cross_spectra(omega, load_gains)[:, 0] * (harmonics.deviations**2)[:, None]
        covariances = sum_over_period((cross * self._phasors(np.array([observation]))).conj(), harmonics.size)
        load = covariances * (gradient @ noise[:, 0] / max(gradient @ gradient, 1e-300))
        time = np.arange(harmonics.size) * (2 * math.pi / omega[1] / harmonics.size)
        inside = time <= self.system.setup.duration
        return time[inside], (load[inside] + harmonics.excitation.offset) * harmonics.excitation.scales
