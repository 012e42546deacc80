"""A structure that is known only by a table of its transfer functions."""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array, Frequencies
from dfp.dynamics.limit_states.limit_states import limit_state_readout
from dfp.dynamics.linear.poles import Poles
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.base import NonResumableMechanics
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, Readout
from dfp.dynamics.setup import Caution
from dfp.errors import InputError
from dfp.model.problem import Problem
from dfp.model.structures.transfer import TransferFunction

# The frequency grid, for each unit of fineness. More bands are more accurate, and slower.
_BANDS = 200  # over the table's range, evenly spaced and again geometrically
_BANDS_PER_ROW = 4  # between neighbouring rows of the table
_MAX_ROW_BANDS = 20_000  # in all, whatever the fineness, so that a long table stays cheap
_LOWEST_BAND_SHARE = 1e-3  # of the table's second frequency, where the geometric grid starts
_EXTENSION_FACTOR = 10  # on the load's top frequency, up to which the table's last value is held
_NEGLIGIBLE_DECAY = 1e-9  # over the duration; it stands for zero, since the response is stationary

_WARNING_SHARE = 0.002  # of a standard deviation that may lie outside the table, before the user is told
_UNRELIABLE_SHARE = 0.03  # the same, before the result is marked unreliable
_UNRESOLVED_PEAK_RATIO = 0.5  # a peak whose neighbours are both below this share of it may be much higher


class TabulatedSpectrum(ResponseSpectrum):
    """Response spectra without poles. With `hold_ends` the table's end values continue beyond it."""

    def __init__(
        self,
        problem: Problem,
        table: TransferFunction,
        readout: Readout,
        fineness: int = 1,
        groups: Annotated[Array, "channel"] | None = None,
        hold_ends: bool = False,
    ) -> None:
        channels = len(readout.weights)
        self.problem = problem
        self.level = LoadLevel.of(problem)
        self.table = table
        self.readout = readout
        self.hold_ends = hold_ends
        self.groups = np.zeros(channels, int) if groups is None else groups
        self.added_decay = self.negligible_rate = _NEGLIGIBLE_DECAY / problem.duration
        no_poles = Poles(np.empty(0, complex), np.empty((0, 1)), np.empty((channels, 0)), np.zeros((channels, 1)))
        self.poles = self.unmixed = no_poles
        self.static_residues = self.poles.residues
        self.roughness = self.rate_gain = self.direct = np.zeros(channels)
        self.mean = self.level.mean * self.transfer(np.zeros(1))[0, :, 0].real
        self._set_bands(self._band_edges(fineness))

    def transfer(self, omega: Frequencies) -> Annotated[Array, "frequency, channel, input"]:
        derivatives = np.minimum(self.readout.orders, ABSOLUTE_ACCELERATION)
        factors = (1j * omega[:, None]) ** derivatives
        # Beyond the table it is the velocity or the acceleration itself that is held.
        capped_ratio = np.minimum(omega, self.table.omega[-1])[:, None] / np.maximum(omega, 1e-300)[:, None]
        factors *= np.where(omega[:, None] > 0, capped_ratio, 1.0) ** derivatives
        displacements = self.table.at(omega, self.hold_ends) @ self.readout.weights.T
        return (displacements * factors * self.level.gains)[..., None]

    def _band_edges(self, fineness: int) -> Frequencies:
        rows, excitation = self.table.omega, self.level.excitation
        per_row = max(min(fineness * _BANDS_PER_ROW, _MAX_ROW_BANDS // len(rows)), 1)
        positions = np.arange((len(rows) - 1) * per_row + 1) / per_row
        between_rows = np.interp(positions, np.arange(len(rows)), rows)
        top = rows[-1]
        if self.hold_ends and not excitation.is_white:
            top = max(top, _EXTENSION_FACTOR * excitation.top_frequency)
        even = np.linspace(0, top, fineness * _BANDS)
        geometric = np.geomspace(_LOWEST_BAND_SHARE * rows[1], top, fineness * _BANDS)
        return np.unique(np.concatenate([between_rows, even, geometric, np.minimum(excitation.corners, top)]))


class TransferFunctionMechanics(NonResumableMechanics):
    structure: TransferFunction
    is_tabulated = True

    def spectrum(
        self, problem: Problem, readout: Readout, fineness: int = 1, groups: Annotated[Array, "channel"] | None = None
    ) -> TabulatedSpectrum:
        return TabulatedSpectrum(problem, self.structure, readout, fineness, groups)

    @property
    def rests_unloaded(self) -> bool:
        return True

    def cautions(self) -> list[Caution]:
        readout = limit_state_readout(self.problem)
        cautions = self._phase_cautions(readout)
        spectrum = self.spectrum(self.problem, readout)
        return cautions + self._range_cautions(spectrum) + self._resolution_cautions(spectrum)

    def _phase_cautions(self, readout: Readout) -> list[Caution]:
        if self.structure.phases is not None:
            return []
        has_combination = np.count_nonzero(readout.weights, axis=1).max() > 1
        if has_combination or any(limit.resultant for limit in self.problem.failure.limits):
            raise InputError("structure.phases: missing; responses can be combined only if their phases are known")
        if readout.weights.any(axis=0).sum() <= 1:
            return []
        text = "Without structure.phases the responses are taken to move in step, so P for any of them may be low."
        return [Caution(text, is_unreliable=True, of_paths=True)]

    def _range_cautions(self, spectrum: TabulatedSpectrum) -> list[Caution]:
        """Whether the load has power where the table has no rows."""
        table = self.structure
        extended = TabulatedSpectrum(self.problem, table, spectrum.readout, hold_ends=True)
        shortfall = 1 - spectrum.deviation / np.maximum(extended.deviation, 1e-300)
        missed = float(np.max(shortfall * extended.importance))
        if not missed:
            return []
        text = (
            f"The load reaches beyond the table, {table.frequencies[0]:g} to {table.frequencies[-1]:g} "
            f"{table.frequency_unit}, where the response is taken as zero. If it kept the table's end values, its "
            f"deviation would be {missed:.1%} more. Extend the table, if need be with zeros."
        )
        return [Caution(text, is_unreliable=missed > _UNRELIABLE_SHARE, error=missed, quiet=missed < _WARNING_SHARE)]

    def _resolution_cautions(self, spectrum: TabulatedSpectrum) -> list[Caution]:
        """Whether a resonance that matters rests on a single row."""
        table = self.structure
        omega = table.omega
        gains = np.abs(spectrum.transfer(omega)[..., 0]) ** 2
        is_lone_peak = gains[1:-1] * _UNRESOLVED_PEAK_RATIO**2 > np.maximum(gains[:-2], gains[2:])
        load_variances = spectrum.level.band_variances((omega[1:] + omega[:-1]) / 2)
        peak_variances = load_variances[:, None] * gains[1:-1] * is_lone_peak
        shares = peak_variances / np.maximum(spectrum.deviation**2, 1e-300) * spectrum.importance
        if shares.max(initial=0.0) < math.sqrt(_WARNING_SHARE):
            return []
        row = 1 + int(shares.max(axis=1).argmax())
        where = f"{table.frequencies[row]:g} {table.frequency_unit}"
        text = f"One row of the table, at {where}, makes a whole resonance. Give more rows near it."
        return [Caution(text, is_unreliable=True)]
