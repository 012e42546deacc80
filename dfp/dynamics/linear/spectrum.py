"""The power spectral densities of a linear structure's responses, and the statistics that follow from them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated

import numpy as np

from dfp.arrays import Array, Frequencies
from dfp.dynamics.linear.poles import RIGID_BODY_PHASE, Poles
from dfp.dynamics.linear.state_space import OutputMatrices, StateSpace
from dfp.dynamics.loads.field import Field
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.loads.strength import LoadLevel
from dfp.model.loads.excitation import Excitation
from dfp.model.problem import Problem

# The frequency grid. The counts are for a fineness of 1, and trade accuracy against time.
_LOWEST_FREQUENCY = 0.02  # times the slowest feature of the structure or the load; the spectra are flat below
_HIGHEST_FREQUENCY = 300  # times the fastest one, to hold the variance of a slowly falling tail
_BANDS_PER_E_FOLD = 20  # of the logarithmic grid: each is 5 % wide
_RESONANCE_POINTS = 7  # for each unit of a resonance's span in asinh(offset / half-width)
_MOST_RESONANCES = 60  # the strongest get a local grid; bounds the cost for a large model
_VALUES_AT_ONCE = 500_000  # of a transfer matrix; bounds memory

_DETERMINISTIC_SCALE = 0.02  # of its mean: stands for the standard deviation of a response that is not random
_RARE_PEAK_FACTOR = 6  # standard deviations above the mean: the size of a response near a rare failure
_NEGLIGIBLE_CHANNEL = 1e-6  # of its group's largest scale: a smaller channel holds only rounding error
_SETTLED_TRANSIENT = 5e-3  # of a standard deviation: what may be left of a transient that counts as gone
_UNDAMPED_RATIO = 1e-8  # a lower damping ratio is what perturbing an undamped pole leaves

# In median frequencies of a response.
_TAIL_CORNER = 3  # where the model of a rough response's ω⁻² tail sets in
_ROUGH_CUTOFF = 5  # where the second moment of a rough response is cut off, as it would diverge
_SMOOTH_CUTOFF = 1000  # the same for a differentiable one, whose moment has converged by then

PerChannel = Annotated[Array, "channel"]
BandsByChannel = Annotated[Array, "band, channel"]


def roughness_of(level: LoadLevel, model: StateSpace, output_matrices: OutputMatrices) -> PerChannel:
    """The variance per unit time of each response's short-time increments. It is zero if the response has a rate."""
    if level.intensity:
        noise_in_rates = model.rate_of(output_matrices.states).direct @ level.excitation.mixing
        return level.intensity * np.sum(noise_in_rates**2, axis=-1)
    return level.roughness * np.sum((output_matrices.direct @ level.excitation.mixing) ** 2, axis=-1)


class ResponseSpectrum:
    """The spectra of the responses under the strongest part of the load, as variances in frequency bands.

    A larger `fineness` gives narrower bands: 1 serves for scales, and 8 for a variance to 1e-4. Channels are compared
    only with those that have the same number in `groups`.
    """

    edges: Frequencies  # of the bands
    omega: Frequencies  # their middles
    load: Annotated[Array, "band"]  # the load's variance in each
    gains: BandsByChannel  # |H|²
    variances: BandsByChannel
    negligible_rate: float  # a rate too small to matter within the duration
    added_decay: float  # added damping that stands for a start from rest, and keeps an undamped resonance finite
    poles: Poles  # for the independent processes behind the loads
    unmixed: Poles  # for the loads' correlated processes
    rate_gain: PerChannel  # the direct gain from the load to each response's rate
    direct: PerChannel  # the direct gain from the load to each response

    def __init__(
        self,
        problem: Problem,
        model: StateSpace,
        output_matrices: OutputMatrices,
        fineness: int = 1,
        groups: PerChannel | None = None,
    ) -> None:
        self.problem = problem
        self.level = LoadLevel.of(problem)
        self.groups = np.zeros(output_matrices.direct.shape[-2], int) if groups is None else groups
        self.negligible_rate = 1e-9 / problem.duration
        is_steady_state = problem.start == "stationary" and problem.structure.is_linear
        self.added_decay = self.negligible_rate if is_steady_state else 0.5 / self.level.strong_duration

        mixing = problem.excitation.mixing
        poles = Poles.of(model, output_matrices, 1 / problem.duration)
        self.mean = self.level.mean * poles.static(1e3 * self.negligible_rate, self.level.scales)
        self.static_residues = np.abs(poles.right * (poles.left @ self.level.scales))
        self.unmixed = poles.mixed(np.diag(self.level.gains))
        self.poles = self.unmixed.mixed(mixing)
        self._set_bands(self._edges(fineness))
        if len(problem.excitation.mixings) > 1:  # `load` is then only an upper bound on each component's spectrum
            self.variances = self._sum_over_components(poles)

        self.roughness = roughness_of(self.level, model, output_matrices)
        self.rate_gain = np.linalg.norm(
            model.rate_of(output_matrices.states).direct * self.level.gains @ mixing, axis=-1
        )
        self.direct = np.linalg.norm(self.poles.direct, axis=-1)

    def _sum_over_components(self, poles: Poles) -> BandsByChannel:
        excitation = self.problem.excitation
        variances = []
        for component, mixing in zip(excitation.by_spectrum, excitation.mixings, strict=True):
            level = LoadLevel.of(self.problem.model_copy(update={"excitation": component}))
            gains = poles.mixed(mixing).gains(self.added_decay + 1j * self.omega)
            variances.append(level.band_variances(self.edges)[:, None] * gains)
        return np.sum(variances, axis=0)

    def transfer(self, omega: Frequencies) -> Annotated[Array, "frequency, channel, input"]:
        """The transfer functions from each input's process G to the responses."""
        return self.unmixed.transfer(self.added_decay + 1j * omega)

    def powers(self, omega: Frequencies) -> Annotated[Array, "frequency, channel"]:
        """The responses' spectral densities over that of the load."""
        field = Field(self.level.excitation)
        points = max(_VALUES_AT_ONCE // self.poles.direct.size, 1)
        batches = np.split(omega, range(points, len(omega), points))
        return np.vstack([field.powers(batch, self.transfer(batch)) for batch in batches])

    def load_harmonics(self, excitation: Excitation, spacing: float, count: int) -> Annotated[Array, "harmonic"]:
        """The load's variance at each multiple of `spacing`, as the structure meets it."""
        return harmonic_variances(excitation, spacing, count)

    def _set_bands(self, edges: Frequencies) -> None:
        """Set the bands, and the variances in them."""
        self.edges = edges
        self.omega = (edges[1:] + edges[:-1]) / 2
        self.load = self.level.band_variances(edges)
        if len(self.poles.values) and not self.level.excitation.is_field:
            self.gains = self.poles.gains(self.added_decay + 1j * self.omega)
        else:
            self.gains = self.powers(self.omega)
        self.variances = self.load[:, None] * self.gains

    def _edges(self, fineness: int) -> Frequencies:
        """A logarithmic grid, with the corners of the load's tables, and refined about each resonance."""
        excitation = self.level.excitation
        duration = self.problem.duration
        natural = np.abs(self.poles.values)
        natural = natural[natural > RIGID_BODY_PHASE / duration]
        features = np.append(natural, [excitation.top_frequency or np.nan, 1 / duration])
        low = _LOWEST_FREQUENCY * np.nanmin(features)
        top = min(_HIGHEST_FREQUENCY * np.nanmax(features), excitation.degree * excitation.band_end)
        top = max(top, 2 * low)
        logarithmic = np.geomspace(low, top, math.ceil(fineness * _BANDS_PER_E_FOLD * math.log(top / low)))
        grids: list[Array | Sequence[float]] = [[0.0], logarithmic, excitation.corners]
        grids += [process.frequencies or () for process in excitation.seen]
        grids += self._resonance_grids(logarithmic, top, fineness)
        return np.unique(np.clip(np.concatenate(grids), 0, top))

    def _resonance_grids(self, logarithmic: Frequencies, top: float, fineness: int) -> list[Frequencies]:
        """Points from half to one and a half times each resonant frequency, which are densest at the peak."""
        poles = self.poles.values
        resonant = np.flatnonzero(poles.imag > 0)
        centres = poles[resonant].imag
        widths = self.added_decay - poles[resonant].real
        strengths = np.ones(len(resonant))
        if len(resonant) > _MOST_RESONANCES:
            load_variances = self.level.band_variances(np.unique(logarithmic))
            density = np.interp(centres, logarithmic[1:], load_variances / np.diff(logarithmic), right=0.0)
            strengths = (self.poles.residues[:, resonant] ** 2).max(axis=0, initial=0.0) * density / np.abs(widths)
        grids = []
        for peak in np.argsort(-strengths)[:_MOST_RESONANCES]:
            if centres[peak] > 2 * top:
                continue
            span = math.asinh(0.5 * centres[peak] / abs(widths[peak]))
            offsets = np.sinh(np.linspace(-span, span, 2 + int(_RESONANCE_POINTS * fineness * span)))
            grids.append(centres[peak] + widths[peak] * offsets)
        return grids

    @cached_property
    def deviation(self) -> PerChannel:
        """The standard deviations."""
        return np.sqrt(self.variances.sum(axis=0))

    @cached_property
    def scale(self) -> PerChannel:
        """The standard deviation, or a share of the mean for a response that is not random."""
        return np.where(self.deviation > 0, self.deviation, _DETERMINISTIC_SCALE * np.abs(self.mean))

    @cached_property
    def linear_shares(self) -> PerChannel:
        """The share of each variance that is linear in G, and not made by its powers."""
        if self.level.excitation.is_affine or self.level.excitation.seen:  # seen processes may bypass the polynomial
            return np.ones(len(self.deviation))
        linear = self.level.linear_band_variances(self.edges) @ self.gains
        return np.clip(linear / np.maximum(self.deviation**2, 1e-300), 0.0, 1.0)

    @property
    def bandwidths(self) -> PerChannel:
        """Vanmarcke's bandwidth parameter: 0 for a harmonic, and near 1 for a wide band."""
        zeroth, first, second = (self.omega**power @ self.variances for power in range(3))
        ratio = (first / np.sqrt(np.maximum(zeroth, 1e-300))) ** 2 / np.maximum(second, 1e-300)
        return np.sqrt(np.maximum(1 - ratio, 0))

    @property
    def correlation_time(self) -> float:
        """The longest correlation time among the envelopes of the important responses."""
        peak_densities = np.max(self.variances / np.diff(self.edges)[:, None], axis=0)
        return math.pi * float(np.max(peak_densities / np.maximum(self.deviation**2, 1e-300) * self.importance**0.25))

    @cached_property
    def importance(self) -> PerChannel:
        """The weight of each channel's error: the fourth power of its size over the largest in its group.

        A channel that is far smaller than that largest one never fails.
        """
        sizes = np.array([self.scale, np.abs(self.mean) + _RARE_PEAK_FACTOR * self.scale])
        largest = np.zeros((self.groups.max() + 1, 2))
        np.maximum.at(largest, self.groups, sizes.T)
        shares = sizes / np.maximum(largest[self.groups].T, 1e-300)
        return np.where(shares[0] > _NEGLIGIBLE_CHANNEL, shares.max(axis=0) ** 4, 0.0)

    @cached_property
    def median_frequencies(self) -> PerChannel:
        """The frequency below which half of each response's variance lies."""
        halfway = np.cumsum(self.variances, axis=0) >= self.deviation**2 / 2
        return self.omega[halfway.argmax(axis=0)]

    @cached_property
    def smooth_variances(self) -> BandsByChannel:
        """The absolute `variances` after subtracting the ω⁻² tail that `roughness` accounts for."""
        if not self.roughness.any():
            return self.variances
        tail = np.diff(self.edges)[:, None] / (self.omega[:, None] ** 2 + (_TAIL_CORNER * self.median_frequencies) ** 2)
        return np.abs(self.variances - self.roughness / math.pi * tail)

    @cached_property
    def frequencies(self) -> PerChannel:
        """Each response's mean frequency √(λ₂ / λ₀), without a tail that would make λ₂ infinite."""
        cutoffs = np.where(self.roughness > 0, _ROUGH_CUTOFF, _SMOOTH_CUTOFF) * self.median_frequencies
        second_moments = self.omega**2 @ (self.variances * (self.omega[:, None] < cutoffs))
        return np.sqrt(second_moments) / np.maximum(self.deviation, 1e-300)

    @cached_property
    def frequency(self) -> float:
        """The highest mean frequency among the important responses, and at least one cycle in the duration."""
        return max(float(np.max(self.frequencies * self.importance**0.25)), 2 * math.pi / self.problem.duration)

    def transients(self, resonant: bool) -> Annotated[Array, "channel, pole"]:
        """The standard deviation of the free vibration that a start from rest sets off.

        `resonant` includes the part driven at resonance, which only builds up. The rest overshoots.
        """
        poles = self.poles.values
        omega = self.omega[:, None]
        if resonant:
            squared_distances = (omega - np.abs(poles.imag)) ** 2 + (self.added_decay - poles.real) ** 2
        else:
            squared_distances = omega**2 + np.abs(poles) ** 2 + self.added_decay**2
        return self.poles.residues * np.sqrt(self.load @ (1 / squared_distances))

    @cached_property
    def memory(self) -> float:
        """The time in which the transient of a start from rest dies away. Infinite if an important mode is undamped."""
        by_channel = self.importance[:, None] * self.transients(True) / np.maximum(self.deviation, 1e-300)[:, None]
        shares = 2 * by_channel.max(axis=0)  # a pole and its conjugate
        matters = shares > _SETTLED_TRANSIENT
        poles = self.poles.values[matters]
        decay_rates = -poles.real
        if np.any(decay_rates <= _UNDAMPED_RATIO * (np.abs(poles) + 1 / self.problem.duration)):
            return math.inf
        return float(np.max(np.log(shares[matters] / _SETTLED_TRANSIENT) / decay_rates, initial=0.0))
