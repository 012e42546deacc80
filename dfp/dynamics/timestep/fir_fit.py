"""Choosing the coarse grid and the length of a causal filter, so that the responses keep their variance."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from dfp.arrays import Array
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.field import Field, bent_rows
from dfp.dynamics.loads.fir import FINER, held_gain, impulse_response, taps_of
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.setup import FirShape

_LENGTHS = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
_MOST_TAPS = 400_000  # over all inputs and sources
# Shares of a variance: lost above the band, wrong in all, and wrong in parts that cancel. The second is worth 1.5 % of
# P at 1e-10.
_LOST, _NET, _PIECEWISE = 2e-4, 8e-4, 0.02
_LOAD_LOST = 0.01  # of the load's own variance, since a stiffening structure feels more than its small motions do
# A structure that yields or hardens feels other frequencies than its small motions do. So the filter must also serve
# one whose frequencies are all shifted by these factors, each with its say, and which is damped by this further ratio.
_SHIFTS, _SHIFTED_DAMPING = {0.35: 0.12, 0.5: 0.3, 0.7: 0.3, 1.0: 0.3, 1.4: 0.15}, 0.15
_UNUSED_AHEAD = 2e-5  # of a filter's energy
_MOST_CHANNELS = 8
_PROMPT, _LONGEST_PROMPT = 3, 1024  # taps before the main part of such a filter, and in all


def _parts(spectrum: ResponseSpectrum, omega: Array) -> tuple[Array, Array]:
    """Gains (frequency, part, input) on G and each part's say: the main responses, and inputs that are bent."""
    excitation = spectrum.level.excitation
    channels = np.argsort(-spectrum.importance * (spectrum.deviation > 0))[:_MOST_CHANNELS]
    poles = spectrum.unmixed._replace(right=spectrum.unmixed.right[channels], direct=spectrum.unmixed.direct[channels])
    gains, rows = poles.transfer(spectrum.fade + 1j * omega), np.eye(Field(excitation).rows)
    rows = rows[(excitation.load_count or 1) if excitation.is_gaussian else 0 :][-_MOST_CHANNELS:]
    says = np.append(spectrum.importance[channels], np.full(len(rows), 0.5))
    parts, structure = [gains, np.broadcast_to(rows, (len(omega), *rows.shape))], spectrum.problem.structure
    if not structure.is_linear or structure.variable_count:
        main = poles._replace(right=poles.right[:1], direct=poles.direct[:1])
        decay = spectrum.fade + _SHIFTED_DAMPING * spectrum.frequencies[channels[0]]
        parts += [main.transfer(decay + 1j * omega / shift) for shift in _SHIFTS]
        says = np.append(says, list(_SHIFTS.values()))
    return np.concatenate(parts, axis=1), says


def _band(spectrum: ResponseSpectrum) -> float:
    excitation = spectrum.level.excitation
    gains, says = _parts(spectrum, spectrum.omega)
    load = excitation.band_variances(spectrum.edges)
    variances = load[:, None] * Field(excitation).powers(spectrum.omega, gains)
    if len(bent_rows(excitation)) == Field(excitation).rows:
        variances, says = np.column_stack([variances, load]), np.append(says, _LOST / _LOAD_LOST)
    above = np.cumsum(variances[::-1], axis=0)[::-1]
    felt = np.any(above * says > _LOST * above[0], axis=1)
    return float(spectrum.edges[1:][np.flatnonzero(felt)[-1]]) if felt.any() else 0.0


def _ahead(spectrum: ResponseSpectrum, shape: FirShape, step: float) -> int:
    energy = np.sum(impulse_response(spectrum.level.excitation, shape, step) ** 2, axis=2)
    energy = (energy / np.maximum(energy.sum(axis=0), 1e-300)).max(axis=1)
    before = np.cumsum(energy[-shape.length // 2 :])
    return int(np.count_nonzero(before > _UNUSED_AHEAD))


def _excess(spectrum: ResponseSpectrum, shape: FirShape, step: float) -> float:
    """The filter's error, echoes included, in multiples of what is allowed."""
    excitation, period = spectrum.level.excitation, FINER * shape.length
    phase = 2 * math.pi / period * np.arange(period)
    omega = phase / shape.interval
    gains, says = _parts(spectrum, omega)
    wanted = harmonic_variances(excitation, omega[1], period)[:, None] * Field(excitation).powers(omega, gains)
    gains = gains * np.exp(
        -0.5j * step * omega[:, None, None] * (np.arange(gains.shape[2]) >= Field(excitation).sources)
    )
    made = np.sum(np.abs(gains @ fft.fft(taps_of(excitation, shape, step), period, axis=0)) ** 2, axis=2)
    smoothing = spline.smoothing(phase) * held_gain(shape, omega * step)
    made *= (smoothing**2 * np.where(phase > 0, 2, 1) / period)[:, None]
    wrong = (made - wanted) * says / np.maximum(wanted.sum(axis=0), 1e-300)
    return float(np.max(np.maximum(np.abs(wrong.sum(axis=0)) / _NET, np.abs(wrong).sum(axis=0) / _PIECEWISE)))


def fitted_shape(spectra: Sequence[ResponseSpectrum], step: float, substeps: int, for_spline: bool) -> FirShape | None:
    """The shortest filter that serves all these responses, if one does. Its grid fits that of the `substeps`."""
    field, band = Field(spectra[0].level.excitation), max(map(_band, spectra))
    most = max(int(spline.BAND / (band * step)), 1) if band else 1
    ratio = next(ratio for ratio in range(most, 0, -1) if ratio % substeps == 0 or substeps % ratio == 0)
    # A control must push before the load comes, so a prompt filter is worth a longer one.
    for length in _LENGTHS if field.rows == 1 else ():
        shape = FirShape(ratio * step, length, _PROMPT, for_spline)
        if length <= _LONGEST_PROMPT and all(_excess(each, shape, step) <= 1 for each in spectra):
            return shape
    for length in _LENGTHS:
        if length * field.rows * field.sources > _MOST_TAPS:
            break
        shape = FirShape(ratio * step, length, 0, for_spline)
        # A response far from the load's peak feels even the faint first taps, so more of them may be needed.
        least = max(_ahead(each, shape, step) for each in spectra)
        for ahead in sorted({min(factor * least + factor - 1, length // 2) for factor in (1, 2, 4, 8)}):
            if all(_excess(each, shape._replace(ahead=ahead), step) <= 1 for each in spectra):
                return shape._replace(ahead=ahead)
    return None
