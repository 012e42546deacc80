"""A structure that is known only by a table of its transfer functions."""

import math
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import watched
from dfp.dynamics.linear.poles import Poles
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, Readout
from dfp.dynamics.setup import Caution
from dfp.errors import InputError
from dfp.model.problem import Problem

_BANDS = 200  # over the table for each unit of fineness, evenly and again by ratio
_PARTS = 4  # of each of the table's own intervals, likewise
_MOST_PARTS = 20_000
_NOTICED, _WRONG = 0.002, 0.03  # of a deviation that may lie outside the table
_COARSE = 0.5  # of a peak: a table that falls to less on both sides has not found its height


class TableSpectrum(ResponseSpectrum):
    """With None for `beyond`, the table's ends are taken to go on."""

    def __init__(
        self, problem: Problem, readout: Readout, fineness: int, groups: Array | None, beyond: float | None = 0.0
    ) -> None:
        channels, none = len(readout.weights), np.empty((0, 1))
        self.problem, self.level, self.readout, self.beyond = problem, LoadLevel(problem), readout, beyond
        self.table: Any = problem.structure
        self.groups = np.zeros(channels, int) if groups is None else groups
        self.fade = self.slowest = 1e-9 / problem.duration
        self.poles = self.unmixed = Poles(np.empty(0, complex), none, np.empty((channels, 0)), np.zeros((channels, 1)))
        self.static_residues = self.poles.residues
        self.roughness = self.push = self.direct = np.zeros(channels)
        self.mean = self.level.mean * self.transfer(np.zeros(1))[0, :, 0].real
        self._divide(self._edges(fineness))

    def transfer(self, omega: Array) -> Array:
        rates = (1j * omega[:, None]) ** np.minimum(self.readout.orders, ABSOLUTE_ACCELERATION)
        held = np.minimum(omega, self.table.omega[-1])[:, None] / np.maximum(omega, 1e-300)[:, None]
        rates *= np.where(omega[:, None] > 0, held, 1.0) ** np.minimum(self.readout.orders, ABSOLUTE_ACCELERATION)
        return (self.table.at(omega, self.beyond) @ self.readout.weights.T * rates * self.level.gains)[..., None]

    def _edges(self, fineness: int) -> Array:
        own, excitation = self.table.omega, self.level.excitation
        parts = max(min(fineness * _PARTS, _MOST_PARTS // len(own)), 1)
        inside = np.interp(np.arange((len(own) - 1) * parts + 1) / parts, np.arange(len(own)), own)
        top = own[-1] if self.beyond == 0 or excitation.is_white else max(own[-1], 10 * excitation.top_frequency)
        even, by_ratio = np.linspace(0, top, fineness * _BANDS), np.geomspace(1e-3 * own[1], top, fineness * _BANDS)
        return np.unique(np.concatenate([inside, even, by_ratio, np.minimum(excitation.corners, top)]))


class TableMechanics(Mechanics):
    is_resumable = False
    is_tabulated = True

    def spectrum(self, problem: Problem, readout: Readout, fineness: int = 1, groups: Array | None = None) -> Any:
        return TableSpectrum(problem, readout, fineness, groups)

    def cautions(self) -> list[Caution]:
        readout = watched(self.problem)
        return self._of_phases(readout) + self._of_range(readout) + self._of_peaks(readout)

    def _of_phases(self, readout: Readout) -> list[Caution]:
        if self.structure.phases is not None:
            return []
        if np.count_nonzero(readout.weights, axis=1).max() > 1 or any(
            each.resultant for each in self.problem.failure.limits
        ):
            raise InputError("structure.phases: missing; responses can be combined only if their phases are known")
        text = "Without structure.phases the responses are taken to move in step, so P for any of them may be low."
        return [Caution(text, grave=True, of_paths=True)] * bool(readout.weights.any(axis=0).sum() > 1)

    def _of_range(self, readout: Readout) -> list[Caution]:
        own, wider = (TableSpectrum(self.problem, readout, 1, None, beyond) for beyond in (0.0, None))
        missed = float(np.max((1 - own.deviation / np.maximum(wider.deviation, 1e-300)) * wider.importance))
        low, high = self.structure.frequencies[0], self.structure.frequencies[-1]
        text = (
            f"The load reaches beyond the table, {low:g} to {high:g} {self.structure.frequency_unit}, where the "
            f"response is taken as zero. If it kept the table's end values, its deviation would be {missed:.1%} more. "
            "Extend the table, if need be with zeros."
        )
        return [Caution(text, grave=missed > _WRONG, error=missed, quiet=missed < _NOTICED)] if missed else []

    def _of_peaks(self, readout: Readout) -> list[Caution]:
        spectrum, omega = TableSpectrum(self.problem, readout, 1, None), self.structure.omega
        powers = np.abs(spectrum.transfer(omega)[..., 0]) ** 2
        lone = powers[1:-1] * _COARSE**2 > np.maximum(powers[:-2], powers[2:])
        shares = spectrum.level.band_variances((omega[1:] + omega[:-1]) / 2)[:, None] * powers[1:-1] * lone
        shares = shares / np.maximum(spectrum.deviation**2, 1e-300) * spectrum.importance
        if shares.max(initial=0.0) < math.sqrt(_NOTICED):
            return []
        where = f"{self.structure.frequencies[1 + int(shares.max(axis=1).argmax())]:g} {self.structure.frequency_unit}"
        return [
            Caution(f"One row of the table, at {where}, makes a whole resonance. Give more rows near it.", grave=True)
        ]
