"""How strong a load is at its strongest, and how that strength spreads over time and frequency."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.loads.field import Field, bent_rows
from dfp.model.memo import shared_state
from dfp.model.problem import Problem

_RARE_POWER = 40  # near 1e-10, the rate of failure goes as this power of the envelope


class _Spread(NamedTuple):
    edges: Array
    variances: Array  # of G between them


class _Parts(NamedTuple):
    """Of the polynomial."""

    mean: float
    slope: float  # the best on G
    rest: float  # the variance that this slope leaves


class LoadLevel:
    """Exact for a Gaussian load. For a polynomial the mean and the variance are exact, and the spectrum is rough.

    Any laws are at their medians, and an envelope before the filter is taken to come after it.
    """

    @shared_state(lambda problem: (problem.excitation, problem.duration))
    def __init__(self, problem: Problem) -> None:
        self.excitation, duration = problem.excitation.nominal(), problem.duration
        time, envelope = np.linspace(0, duration, 1001), self.excitation.modulator
        if envelope is not None:
            time = np.union1d(time, np.clip(envelope.landmarks, 0, duration))
        modulation = self.excitation.modulation(time)
        self.strongest, self.strongest_time = float(modulation.max()), float(time[modulation.argmax()])
        shape = modulation / self.strongest if self.strongest else np.ones_like(time)
        self.initial_share = float(shape[0])  # as a share of the strongest, like the next
        slopes = np.diff(shape) / np.maximum(np.diff(time), 1e-12 * duration)
        self.steepest = float(np.abs(slopes).max())
        self.strong_duration = float(np.trapezoid(shape**2, time))
        self.peak_duration = float(np.trapezoid(shape**_RARE_POWER, time))  # in which rare failures gather
        self.sharpest_bend = float(np.max(np.abs(np.diff(slopes)) * shape[1:-1] ** _RARE_POWER))  # among those times

    @cached_property
    def _spread(self) -> _Spread:
        edges = np.append(0.0, self.excitation.top_frequency * np.geomspace(1e-5, 1e6, 500))
        return _Spread(edges, self.excitation.band_variances(edges))

    @property
    def process_variance(self) -> float:
        """Of G."""
        return math.inf if self.excitation.is_white else float(self._spread.variances.sum())

    def frequency_below(self, share: float) -> float:
        """The frequency below which this `share` of G's variance lies."""
        edges, variances = self._spread
        return float(edges[1:][min(np.searchsorted(np.cumsum(variances), share * variances.sum()), len(variances) - 1)])

    @property
    def correlation_time(self) -> float:
        """About how long G remembers itself."""
        edges, variances = self._spread
        return math.pi * float(np.max(variances / np.diff(edges)) / max(variances.sum(), 1e-300))

    @cached_property
    def _parts(self) -> _Parts:
        excitation = self.excitation
        if excitation.is_gaussian or not self.process_variance:
            return _Parts(excitation.offset, excitation.slope, 0.0)
        nodes, weights = np.polynomial.hermite_e.hermegauss(12)
        process, weights = math.sqrt(self.process_variance) * nodes, weights / weights.sum()
        values = np.polynomial.polynomial.polyval(process, excitation.polynomial)
        mean, slope = weights @ values, weights @ (values * process) / self.process_variance
        return _Parts(float(mean), float(slope), float(weights @ (values - mean - slope * process) ** 2))

    @property
    def mean(self) -> float:
        return self.strongest * self._parts.mean

    @cached_property
    def scales(self) -> Array:
        """The factor on each input that goes through the polynomial, and 0 for the others."""
        own = self.excitation.scales[bent_rows(self.excitation)]
        return np.pad(own, (0, len(self.excitation.mixing) - len(own)))

    @property
    def gains(self) -> Array:
        """Each input's factor on its G, over the factor that `band_variances` holds."""
        is_bent = np.arange(len(self.scales)) < len(bent_rows(self.excitation))
        return np.where(is_bent, self.scales, 1 / (self._parts.slope or 1.0))

    @cached_property
    def seen_variances(self) -> tuple[Array, Array]:
        """Edges, and the variance between them of each process that is seen, as (band, process)."""
        edges = self._spread.edges
        powers = Field(self.excitation).own_powers((edges[1:] + edges[:-1]) / 2)
        return edges, self.band_variances(edges)[:, None] * powers * self.gains[-powers.shape[1] :] ** 2

    @property
    def deviation(self) -> float:
        _, slope, rest = self._parts
        return (
            self.strongest * math.sqrt(slope**2 * self.process_variance + rest)
            if self.strongest and (slope or rest)
            else 0.0
        )

    @property
    def intensity(self) -> float:
        """D of a white load, and otherwise zero."""
        excitation = self.excitation
        return excitation.white_intensity * (self.strongest * excitation.slope) ** 2 if excitation.is_white else 0.0

    def roughness_at(self, time: float) -> float:
        """The variance per unit time of a filtered load's changes over a very short time, before the envelope."""
        shaping = self.excitation.filter(time)
        if shaping is None or not self.process_variance:
            return 0.0
        return float(shaping.c @ shaping.b) ** 2 * self.deviation**2 / self.process_variance

    @cached_property
    def roughness(self) -> float:
        return max(self.roughness_at(0.0), self.roughness_at(math.inf))

    def band_variances(self, edges: Array) -> Array:
        _, slope, rest = self._parts
        own = self.excitation.band_variances(edges)
        if not rest:
            return (self.strongest * slope) ** 2 * own
        # Powers of a load spread its variance down to zero and up to a multiple of its band.
        degree = self.excitation.degree
        reach = degree * self.frequency_below(0.9)
        flat = np.diff(np.minimum(edges, reach)) / reach
        stretched = self.excitation.band_variances(edges / degree) / self.process_variance
        return self.strongest**2 * (slope**2 * own + rest * (flat + stretched) / 2)
