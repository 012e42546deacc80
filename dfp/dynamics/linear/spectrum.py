"""The spectrum of a linear structure's responses, and the sizes and time scales that follow from it."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.linear.poles import Poles
from dfp.dynamics.linear.state_space import OutputMatrices, StateSpace
from dfp.dynamics.loads.field import Field
from dfp.dynamics.loads.strength import LoadLevel
from dfp.model.problem import Problem

_MOST_PEAKS = 60  # resonances that get a grid of their own
_VALUES_AT_ONCE = 500_000
_STEADY_SCALE = 0.02  # of its mean: what stands for the deviation of a response that is not random
_FORGOTTEN = 5e-3  # of a deviation: what may be left of a start that is said to be forgotten


def roughness_of(level: LoadLevel, model: StateSpace, output_matrices: OutputMatrices) -> Array:
    """The variance per unit time of each response's changes over a very short time. Zero if it has a rate."""
    if level.intensity:
        return level.intensity * np.sum(
            (model.rate_of(output_matrices.states).direct @ level.excitation.mixing) ** 2, axis=-1
        )
    return level.roughness * np.sum((output_matrices.direct @ level.excitation.mixing) ** 2, axis=-1)


class ResponseSpectrum:
    """Under the strongest part of the load. `variances` (band, channel) lie at the frequencies `omega`.

    A start from rest acts as damping of the rate `fade`, which also keeps an undamped resonance finite.
    A larger `fineness` gives narrower bands: 1 serves for scales, and 8 for a variance to 1e-4.
    Channels are compared only with those that have the same number in `groups`.
    """

    def __init__(
        self,
        problem: Problem,
        model: StateSpace,
        output_matrices: OutputMatrices,
        fineness: int = 1,
        groups: Array | None = None,
    ) -> None:
        self.groups = np.zeros(output_matrices.direct.shape[-2], int) if groups is None else groups
        self.problem, self.level, mixing = problem, LoadLevel(problem), problem.excitation.mixing
        self.slowest = 1e-9 / problem.duration
        settled = problem.start == "stationary" and problem.structure.is_linear
        self.fade = self.slowest if settled else 0.5 / self.level.strong_duration
        poles = Poles.of(model, output_matrices, 1 / problem.duration)
        self.mean = self.level.mean * poles.static(1e3 * self.slowest, self.level.scales)
        self.static_residues = np.abs(poles.right * (poles.left @ self.level.scales))
        self.unmixed = poles.mixed(np.diag(self.level.gains))
        self.poles = self.unmixed.mixed(mixing)
        self._divide(self._edges(fineness))
        if len(mixings := problem.excitation.mixings) > 1:  # `load` then only bounds each one's spectrum
            levels = (
                LoadLevel(problem.model_copy(update={"excitation": own})) for own in problem.excitation.by_spectrum
            )
            gains = (poles.mixed(each).gains(self.fade + 1j * self.omega) for each in mixings)
            parts = [level.band_variances(self.edges)[:, None] * own for level, own in zip(levels, gains, strict=True)]
            self.variances = np.sum(parts, axis=0)
        self.roughness = roughness_of(self.level, model, output_matrices)
        # How hard the load pushes each response's rate, and how much of the load the response itself holds.
        self.push = np.linalg.norm(model.rate_of(output_matrices.states).direct * self.level.gains @ mixing, axis=-1)
        self.direct = np.linalg.norm(self.poles.direct, axis=-1)

    def transfer(self, omega: Array) -> Array:
        """The responses' gains on the inputs' G, as (frequency, channel, input)."""
        return self.unmixed.transfer(self.fade + 1j * omega)

    def powers(self, omega: Array) -> Array:
        """The responses' spectra over that of the load, as (frequency, channel)."""
        field, points = Field(self.level.excitation), max(_VALUES_AT_ONCE // self.poles.direct.size, 1)
        return np.vstack(
            [field.powers(own, self.transfer(own)) for own in np.split(omega, range(points, len(omega), points))]
        )

    def _divide(self, edges: Array) -> None:
        self.edges, self.omega = edges, (edges[1:] + edges[:-1]) / 2
        self.load = self.level.band_variances(edges)
        is_plain = len(self.poles.values) and not self.level.excitation.is_field
        self.gains = self.poles.gains(self.fade + 1j * self.omega) if is_plain else self.powers(self.omega)
        self.variances = self.load[:, None] * self.gains

    @cached_property
    def deviation(self) -> Array:
        return np.sqrt(self.variances.sum(axis=0))

    @cached_property
    def scale(self) -> Array:
        return np.where(self.deviation > 0, self.deviation, _STEADY_SCALE * np.abs(self.mean))

    @property
    def bandwidths(self) -> Array:
        """Vanmarcke's: 0 for a harmonic, and near 1 for a wide band."""
        zeroth, first, second = (self.omega**power @ self.variances for power in range(3))
        return np.sqrt(
            np.maximum(1 - (first / np.sqrt(np.maximum(zeroth, 1e-300))) ** 2 / np.maximum(second, 1e-300), 0)
        )

    @property
    def correlation_time(self) -> float:
        """About how long the envelopes of the responses that matter remember themselves."""
        peaks = np.max(self.variances / np.diff(self.edges)[:, None], axis=0)
        return math.pi * float(np.max(peaks / np.maximum(self.deviation**2, 1e-300) * self.importance**0.25))

    def _edges(self, fineness: int) -> Array:
        excitation, values = self.level.excitation, self.poles.values
        sizes = np.abs(values[np.abs(values) > 1e-4 / self.problem.duration])
        landmarks = np.append(sizes, [excitation.top_frequency or np.nan, 1 / self.problem.duration])
        low, top = 0.02 * np.nanmin(landmarks), min(300 * np.nanmax(landmarks), excitation.degree * excitation.band_end)
        top = max(top, 2 * low)
        points: list[Any] = [
            [0.0],
            np.geomspace(low, top, math.ceil(fineness * 20 * math.log(top / low))),
            excitation.corners,
            *(process.frequencies or () for process in excitation.seen),
        ]
        upper = np.flatnonzero(values.imag > 0)
        widths, centres = self.fade - values[upper].real, values[upper].imag
        heights = np.ones(len(upper))
        if len(upper) > _MOST_PEAKS:
            power = self.level.band_variances(np.unique(points[1]))
            density = np.interp(centres, points[1][1:], power / np.diff(points[1]), right=0.0)
            heights = (self.poles.residues[:, upper] ** 2).max(axis=0, initial=0.0) * density / np.abs(widths)
        for peak in np.argsort(-heights)[:_MOST_PEAKS]:
            if centres[peak] > 2 * top:
                continue
            span = math.asinh(0.5 * centres[peak] / abs(widths[peak]))
            points.append(
                centres[peak] + widths[peak] * np.sinh(np.linspace(-span, span, 2 + int(7 * fineness * span)))
            )
        return np.unique(np.clip(np.concatenate(points), 0, top))

    @cached_property
    def importance(self) -> Array:
        """How much each channel's error matters: one that is far smaller than its group's largest never fails."""
        sizes = np.array([self.scale, np.abs(self.mean) + 6 * self.scale])
        largest = np.zeros((self.groups.max() + 1, 2))
        np.maximum.at(largest, self.groups, sizes.T)
        shares = sizes / np.maximum(largest[self.groups].T, 1e-300)
        return np.where(shares[0] > 1e-6, shares.max(axis=0) ** 4, 0.0)

    @cached_property
    def medians(self) -> Array:
        """Each response's median frequency."""
        halfway = np.cumsum(self.variances, axis=0) >= self.deviation**2 / 2
        return self.omega[halfway.argmax(axis=0)]

    @cached_property
    def smooth_variances(self) -> Array:
        """The size of what is left of `variances` without the tail that `roughness` accounts for."""
        if not self.roughness.any():
            return self.variances
        tail = np.diff(self.edges)[:, None] / (self.omega[:, None] ** 2 + (3 * self.medians) ** 2)
        return np.abs(self.variances - self.roughness / math.pi * tail)

    @cached_property
    def frequencies(self) -> Array:
        """Each response's mean frequency, leaving out a tail that has none."""
        within = self.omega[:, None] < np.where(self.roughness > 0, 5, 1000) * self.medians
        second = self.omega**2 @ (self.variances * within)
        return np.sqrt(second) / np.maximum(self.deviation, 1e-300)

    @property
    def frequency(self) -> float:
        """The highest of those that matter."""
        return max(float(np.max(self.frequencies * self.importance**0.25)), 2 * math.pi / self.problem.duration)

    def transients(self, resonant: bool) -> Array:
        """The deviation (channel, pole) of the free vibration that a start from rest sets off.

        The part that the load drives at `resonant` frequencies only builds up; the rest overshoots.
        """
        values, omega = self.poles.values, self.omega[:, None]
        if resonant:
            distances = (omega - np.abs(values.imag)) ** 2 + (self.fade - values.real) ** 2
        else:
            distances = omega**2 + np.abs(values) ** 2 + self.fade**2
        return self.poles.residues * np.sqrt(self.load @ (1 / distances))

    @cached_property
    def memory(self) -> float:
        """How long the responses take to forget a start from rest. Infinite if a mode that matters has no damping."""
        shares = self.importance[:, None] * self.transients(True) / np.maximum(self.deviation, 1e-300)[:, None]
        share, values = 2 * shares.max(axis=0), self.poles.values
        felt = share > _FORGOTTEN
        decay = -values.real[felt]
        if np.any(decay <= 1e-8 * (np.abs(values[felt]) + 1 / self.problem.duration)):
            return math.inf
        return float(np.max(np.log(share[felt] / _FORGOTTEN) / decay, initial=0.0))
