"""How strong a load is at its strongest, and how that strength spreads over time and frequency."""

import math
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Frequencies
from dfp.dynamics.loads.field import Field, polynomial_loads
from dfp.model.memo import remembered
from dfp.model.problem import Problem

_RARE_POWER = 40  # β² near P = 1e-10: the rate of failure there goes as this power of the envelope
_ENVELOPE_TIMES = 1001  # at which the envelope is sampled, besides its landmarks
_BAND_EDGES = np.geomspace(1e-5, 1e6, 500)  # times the top frequency: bands 5 % wide, far into any tail
_HERMITE_NODES = 12  # exact up to degree 23, and so for the square of any polynomial that a load may have
_BAND_SHARE = 0.9  # of G's variance: the frequency below which it lies is taken as the end of its band


def normal_quadrature() -> tuple[Array, Array]:
    """The nodes and weights of Gauss-Hermite quadrature for a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
    return nodes, weights / weights.sum()


class _Bands(NamedTuple):
    edges: Frequencies
    variances: Annotated[Array, "band"]  # of G between them


class _Linearisation(NamedTuple):
    """The statistical linearisation of the polynomial."""

    mean: float
    slope: float  # of the regression on G
    residual_variance: float


class LoadLevel:
    """Exact for a Gaussian load. For a polynomial the mean and the variance are exact, and the spectrum is rough.

    Random variables are at their medians, and an envelope before the filter is taken to come after it.

    Attributes:
        strongest: The envelope's peak, which it reaches at `strongest_time`.
        initial_share: The envelope at t = 0, over its peak.
        steepest: Its largest slope, over its peak.
        strong_duration: The duration of a steady load with the same peak and energy.
        peak_duration: The time in which rare failures gather.
        sharpest_bend: The largest change of slope within that time.
    """

    def __init__(self, problem: Problem) -> None:
        self.excitation = problem.excitation.nominal()
        duration = problem.duration
        time = np.linspace(0, duration, _ENVELOPE_TIMES)
        if self.excitation.modulator is not None:
            time = np.union1d(time, np.clip(self.excitation.modulator.landmarks, 0, duration))
        modulation = self.excitation.modulation(time)
        self.strongest = float(modulation.max())
        self.strongest_time = float(time[modulation.argmax()])
        shape = modulation / self.strongest if self.strongest else np.ones_like(time)
        slopes = np.diff(shape) / np.maximum(np.diff(time), 1e-12 * duration)
        self.initial_share = float(shape[0])
        self.steepest = float(np.abs(slopes).max())
        self.strong_duration = float(np.trapezoid(shape**2, time))
        self.peak_duration = float(np.trapezoid(shape**_RARE_POWER, time))
        self.sharpest_bend = float(np.max(np.abs(np.diff(slopes)) * shape[1:-1] ** _RARE_POWER))

    @staticmethod
    @remembered(lambda problem: (problem.excitation, problem.duration))
    def of(problem: Problem) -> "LoadLevel":
        """Shared by the copies of a problem."""
        return LoadLevel(problem)

    @cached_property
    def _bands(self) -> _Bands:
        edges = np.append(0.0, self.excitation.top_frequency * _BAND_EDGES)
        return _Bands(edges, self.excitation.band_variances(edges))

    @property
    def process_variance(self) -> float:
        """Of G."""
        return math.inf if self.excitation.is_white else float(self._bands.variances.sum())

    def frequency_below(self, share: float) -> float:
        """The frequency below which this `share` of G's variance lies."""
        edges, variances = self._bands
        band = np.searchsorted(np.cumsum(variances), share * variances.sum())
        return float(edges[1:][min(band, len(variances) - 1)])

    @property
    def correlation_time(self) -> float:
        """That of G, from its peak density over its variance."""
        edges, variances = self._bands
        return math.pi * float(np.max(variances / np.diff(edges)) / max(variances.sum(), 1e-300))

    @cached_property
    def _linearisation(self) -> _Linearisation:
        excitation = self.excitation
        if excitation.is_affine or not self.process_variance:
            mean = excitation.offset + excitation.slope * excitation.process_mean
            return _Linearisation(float(mean), excitation.slope, 0.0)
        nodes, weights = normal_quadrature()
        process = math.sqrt(self.process_variance) * nodes
        values = np.polynomial.polynomial.polyval(process, excitation.polynomial)
        mean = weights @ values
        slope = weights @ (values * process) / self.process_variance
        return _Linearisation(float(mean), float(slope), float(weights @ (values - mean - slope * process) ** 2))

    @property
    def mean(self) -> float:
        return self.strongest * self._linearisation.mean

    @cached_property
    def scales(self) -> Annotated[Array, "input"]:
        """The factor on each input that goes through the polynomial, and 0 for the others."""
        scales = self.excitation.scales[polynomial_loads(self.excitation)]
        return np.pad(scales, (0, len(self.excitation.mixing) - len(scales)))

    @property
    def gains(self) -> Annotated[Array, "input"]:
        """Each input's factor on its G, over the factor that `band_variances` holds."""
        has_polynomial = np.arange(len(self.scales)) < len(polynomial_loads(self.excitation))
        return np.where(has_polynomial, self.scales, 1 / (self._linearisation.slope or 1.0))

    @cached_property
    def seen_variances(self) -> tuple[Frequencies, Annotated[Array, "band, process"]]:
        """The edges of bands, and the variance in them of each process that the structure sees."""
        edges = self._bands.edges
        powers = Field(self.excitation).seen_powers((edges[1:] + edges[:-1]) / 2)
        return edges, self.band_variances(edges)[:, None] * powers * self.gains[-powers.shape[1] :] ** 2

    @property
    def deviation(self) -> float:
        _, slope, residual_variance = self._linearisation
        if not self.strongest or not (slope or residual_variance):
            return 0.0
        return self.strongest * math.sqrt(slope**2 * self.process_variance + residual_variance)

    @property
    def intensity(self) -> float:
        """D of a white load, and otherwise zero."""
        excitation = self.excitation
        if not excitation.is_white:
            return 0.0
        return excitation.white_intensity * (self.strongest * excitation.slope) ** 2

    def roughness_at(self, time: float) -> float:
        """The variance per unit time of a filtered load's short increments, with the envelope at its peak."""
        shaping = self.excitation.filter(time)
        if shaping is None or not self.process_variance:
            return 0.0
        return float(shaping.c @ shaping.b) ** 2 * self.deviation**2 / self.process_variance

    @cached_property
    def roughness(self) -> float:
        """The larger of those before and after a filter has moved."""
        return max(self.roughness_at(0.0), self.roughness_at(math.inf))

    def linear_band_variances(self, edges: Frequencies) -> Annotated[Array, "band"]:
        """Of the part of the load that is linear in G."""
        return (self.strongest * self._linearisation.slope) ** 2 * self.excitation.band_variances(edges)

    def band_variances(self, edges: Frequencies) -> Annotated[Array, "band"]:
        """Of the load, between each pair of `edges`."""
        residual_variance = self._linearisation.residual_variance
        linear = self.linear_band_variances(edges)
        if not residual_variance:
            return linear
        # Powers of a load spread its variance down to zero and up to a multiple of its band.
        degree = self.excitation.degree
        band_end = degree * self.frequency_below(_BAND_SHARE)
        flat = np.diff(np.minimum(edges, band_end)) / band_end
        widened = self.excitation.band_variances(edges / degree) / self.process_variance
        return linear + self.strongest**2 * residual_variance * (flat + widened) / 2
