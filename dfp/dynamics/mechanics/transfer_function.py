"""A structure that is known only by a table of its transfer functions."""

import math
from typing import Annotated

import numpy as np
import scipy

from dfp.arrays import Array, Frequencies
from dfp.dynamics.limit_states.limit_states import limit_state_readout
from dfp.dynamics.linear.poles import Poles
from dfp.dynamics.linear.spectrum import PerChannel, ResponseSpectrum
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.base import NonResumableMechanics
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, Readout
from dfp.dynamics.setup import Caution
from dfp.errors import InputError
from dfp.model.loads.excitation import Excitation
from dfp.model.problem import Problem
from dfp.model.structures.transfer import TransferFunction, encounter_frequencies, wave_frequencies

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
_FLANK_ROWS = 3  # on each side of a peak, over which a resonance is compared with the straight lines
_SHARP_PEAK_RATIO = 0.7  # a peak that stays above this share of itself for two rows loses under 0.4 % between them
_HIGHEST_HIDDEN_GAIN = 100.0  # over that of the highest row; it stands for a resonance with no damping at all
_POINTS_PER_ROW = 16  # of that comparison
_FEWEST_CURVED_ROWS = 10  # a shorter table is a sketch in straight lines, and says nothing of a curve through it
_MOST_CURVED_ROWS = 2000  # a longer one is fine enough, and costly to refine
_CURVE_POINTS_PER_ROW = 4  # which leave a sixteenth of the straight lines' error


class TabulatedSpectrum(ResponseSpectrum):
    """Response spectra without poles. With `hold_ends` the table's end values continue beyond it.

    For a ship under way its frequencies are those of encounter, while the table's and the load's are the waves'.
    """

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
        wave_edges = self._band_edges(fineness)
        self._set_bands(np.unique(encounter_frequencies(wave_edges, table.speed_term)))
        if table.speed_term:
            self.load = self.level.band_variances(wave_frequencies(self.edges, table.speed_term))
            self.variances = self.load[:, None] * self.gains

    def load_harmonics(self, excitation: Excitation, spacing: float, count: int) -> Annotated[Array, "harmonic"]:
        if not self.table.speed_term:
            return super().load_harmonics(excitation, spacing, count)
        edges = np.maximum(np.arange(count + 1) - 0.5, 0.0) * spacing
        return excitation.band_variances(wave_frequencies(edges, self.table.speed_term))

    def transfer(self, omega: Frequencies) -> Annotated[Array, "frequency, channel, input"]:
        derivatives = np.minimum(self.readout.orders, ABSOLUTE_ACCELERATION)
        factors = (1j * omega[:, None]) ** derivatives
        # Beyond the table it is the velocity or the acceleration itself that is held.
        top = encounter_frequencies(self.table.omega[-1:], self.table.speed_term)
        capped_ratio = np.minimum(omega, top)[:, None] / np.maximum(omega, 1e-300)[:, None]
        factors *= np.where(omega[:, None] > 0, capped_ratio, 1.0) ** derivatives
        of_waves = wave_frequencies(omega, self.table.speed_term)
        displacements = self.table.at(of_waves, self.hold_ends) @ self.readout.weights.T
        return (displacements * factors * self.level.gains)[..., None]

    def wave_gains(self, omega: Frequencies) -> Annotated[Array, "frequency, channel"]:
        """|H|² at these frequencies of the load."""
        inside = np.clip(omega, self.table.omega[0] * (1 + 1e-12), self.table.omega[-1] * (1 - 1e-12))  # for rounding
        return np.abs(self.transfer(encounter_frequencies(inside, self.table.speed_term))[..., 0]) ** 2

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
        self._check_following_seas()
        return TabulatedSpectrum(problem, self.structure, readout, fineness, groups)

    def _check_following_seas(self) -> None:
        """Beyond the frequency 1 / (2 `speed_term`), shorter waves are met at the same frequencies as longer ones."""
        table = self.structure
        if 2 * table.speed_term * table.omega[-1] <= 1:
            return
        turn = table.frequencies[-1] / (2 * table.speed_term * table.omega[-1])
        raise InputError(
            f"structure.heading: at this speed, waves above {turn:.3g} {table.frequency_unit} are met at the same "
            "frequencies as longer ones, which dfp cannot yet combine. End the table below that; or leave out speed "
            "and heading, which keeps a displacement's deviation but overstates its number of cycles"
        )

    @property
    def rests_unloaded(self) -> bool:
        return True

    def cautions(self) -> list[Caution]:
        readout = limit_state_readout(self.problem)
        cautions = self._phase_cautions(readout)
        spectrum = self.spectrum(self.problem, readout)
        # These two estimate the same error, the first for a sharp peak and the second for a gentle curve.
        of_coarseness = self._coarse_peak_cautions(spectrum) + self._curvature_cautions(spectrum)
        largest = sorted(of_coarseness, key=lambda caution: caution.error)[-1:]
        of_resolution = self._lone_peak_cautions(spectrum) or largest
        return cautions + self._range_cautions(spectrum) + of_resolution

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
        if table.speed_term > 0:  # the encounter frequency turns back beyond the table, so compare them at rest
            table = table.model_copy(update={"speed": None, "heading": None})
            spectrum = TabulatedSpectrum(self.problem, table, spectrum.readout)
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

    def _lone_peak_cautions(self, spectrum: TabulatedSpectrum) -> list[Caution]:
        """Whether a resonance that matters rests on a single row."""
        table = self.structure
        omega = table.omega
        gains = spectrum.wave_gains(omega)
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

    def _coarse_peak_cautions(self, spectrum: TabulatedSpectrum) -> list[Caution]:
        """Whether the straight lines between the rows cut off a resonance that matters."""
        table = self.structure
        gains = spectrum.wave_gains(table.omega)
        changes = np.zeros_like(gains)  # of the variance, by the row of the peak
        for row, channel in _sharp_peaks(gains):
            changes[row, channel] = _variance_cut_off(spectrum, gains[:, channel], row, channel)
        shares = changes / np.maximum(spectrum.deviation**2, 1e-300) * spectrum.importance
        totals = np.abs(shares).sum(axis=0)
        error = math.sqrt(1 + totals.max()) - 1
        if not error:
            return []
        row = int(np.abs(shares[:, totals.argmax()]).argmax())
        size = f"by about {error:.1%}" if error < 1 else "many times over"
        text = (
            f"The table's rows are too far apart for the resonance near {table.frequencies[row]:g} "
            f"{table.frequency_unit}, so the response's deviation may be off {size}. Give more rows near it."
        )
        is_unreliable = error > _UNRELIABLE_SHARE
        return [Caution(text, is_unreliable=is_unreliable, error=error, quiet=not is_unreliable)]

    def _curvature_cautions(self, spectrum: TabulatedSpectrum) -> list[Caution]:
        """How much the straight lines between the rows differ from a smooth curve through them."""
        table = self.structure
        if not _FEWEST_CURVED_ROWS <= len(table.frequencies) <= _MOST_CURVED_ROWS:
            return []
        smooth = TabulatedSpectrum(self.problem, _smoothly_refined(table), spectrum.readout)

        def difference(straight: PerChannel, curved: PerChannel) -> float:
            return float(np.max(np.abs(straight - curved) / np.maximum(curved, 1e-300) * spectrum.importance))

        error = difference(spectrum.deviation, smooth.deviation)
        text = (
            f"Straight lines between the table's {len(table.frequencies)} rows give a deviation that differs by "
            f"{error:.2%} from that of a smooth curve. Give more rows where the load is strong."
        )
        return [Caution(text, error=error, quiet=True, rate_error=difference(spectrum.frequencies, smooth.frequencies))]


def _smoothly_refined(table: TransferFunction) -> TransferFunction:
    """With more rows, from Akima's interpolant, which does not ring at a corner."""
    rows = np.arange(len(table.frequencies))
    frequencies = np.interp(np.linspace(0, rows[-1], rows[-1] * _CURVE_POINTS_PER_ROW + 1), rows, table.frequencies)

    def refined(values: Annotated[Array, "response, row"]) -> Annotated[Array, "response, row"]:
        return scipy.interpolate.Akima1DInterpolator(table.frequencies, values, axis=1, method="makima")(frequencies)

    amplitudes = np.maximum(refined(np.array(table.amplitudes)), 0.0)
    phases = table.phases and refined(np.unwrap(table.phases, period=360)).tolist()
    return table.model_copy(
        update={"frequencies": tuple(frequencies), "amplitudes": amplitudes.tolist(), "phases": phases}
    )


def _sharp_peaks(gains: Annotated[Array, "row, channel"]) -> Annotated[Array, "peak, 2"]:
    """The row and the channel of each local maximum from which the gain falls steeply within two rows on both sides."""
    middle = gains[2:-2]
    is_peak = (middle > gains[1:-3]) & (middle >= gains[3:-1]) & (np.minimum(gains[1:-3], gains[3:-1]) > 0)
    is_sharp = np.maximum(gains[:-4], gains[4:]) < _SHARP_PEAK_RATIO**2 * middle
    return np.argwhere(is_peak & is_sharp) + np.array([2, 0])


def _variance_cut_off(spectrum: TabulatedSpectrum, gains: Annotated[Array, "row"], peak: int, channel: int) -> float:
    """The variance of a resonance through the rows about a peak, less that of the table.

    About a resonance 1 / |H|² is a parabola in ω². Each interval takes the one through its ends and the next row
    towards the peak.
    """
    omega = spectrum.table.omega
    change = 0.0
    for left in range(max(peak - _FLANK_ROWS, 0), min(peak + _FLANK_ROWS, len(omega) - 1)):
        rows = np.arange(3) + (left if left < peak else left - 1)
        if gains[rows].min() <= 0:
            continue
        edges = np.linspace(omega[left], omega[left + 1], _POINTS_PER_ROW + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        parabola = np.polynomial.Polynomial.fit(omega[rows] ** 2, gains[peak] / gains[rows], 2)
        straight = spectrum.wave_gains(middles)[:, channel]
        inverse = parabola(middles**2)
        if left in (peak - 1, peak):
            resonant = gains[peak] / np.maximum(inverse, 1 / _HIGHEST_HIDDEN_GAIN)
        else:  # a flank holds no peak, whatever the parabola says
            ends = gains[peak] / gains[left : left + 2]
            resonant = gains[peak] / np.clip(inverse, ends.min(), ends.max())
        change += float(spectrum.level.band_variances(edges) @ (resonant - straight))
    return change
