"""Choosing a load's band, and the length of an FIR filter, so that the responses keep their variance."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from scipy import fft

from dfp.arrays import Array, Frequencies
from dfp.dynamics.extreme_loads import extreme_load_cases
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.loads import spline
from dfp.dynamics.loads.field import Field, polynomial_loads
from dfp.dynamics.loads.fir import FREQUENCIES_PER_TAP, design_taps, hold_gain
from dfp.dynamics.loads.harmonic import harmonic_variances
from dfp.dynamics.setup import FirShape, Setup
from dfp.dynamics.traits import Traits

_LENGTHS = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)  # in taps; tried in turn
_MOST_TAPS = 400_000  # over all inputs and loads, which bounds the cost of a step
_MOST_CHANNELS = 8  # that are checked, the most important first

# Tolerances, as shares of a response's variance.
_LOST_ABOVE_BAND = 2e-4  # what the coarse grid cannot carry
_NET_ERROR = 8e-4  # over all frequencies; it is worth 1.5 % of P at 1e-10
_ABSOLUTE_ERROR = 0.02  # with the parts that cancel, which distort only the shape of the spectrum
_LOAD_LOST_ABOVE_BAND = 0.01  # of the load's variance, since a stiffening structure responds above its linear band
_FASTEST_PHASE = 0.5  # per step; but no faster than this, since the trial runs would then have shortened the step

_INPUT_WEIGHT = 0.5  # of an input that enters nonlinearly, beside the most important response
# A structure that yields or hardens responds at other frequencies than its linearisation. So the filter must also serve
# one whose frequencies are all shifted by these factors, each with its weight.
_SHIFT_WEIGHTS = {0.35: 0.12, 0.5: 0.3, 0.7: 0.3, 1.0: 0.3, 1.4: 0.15}
_SHIFTED_DAMPING = 0.15  # a further damping ratio of that structure, which widens its peaks to fill the gaps
_MEASURED_WEIGHT = 0.3  # of an oscillator with that damping at a frequency that trial paths showed
_SQUARE_WEIGHT = 0.25  # of the slow part of a load's square, which as a variance moves P half as much as G's does

# The share of the taps that may come before the main part. Processes of one sea lead and lag each other, and a filter
# that is cut too close leaks to frequencies where the load has nothing. A symmetric filter is the last resort.
_LEAD_SHARES = (0.2, 0.5)
_LEAD_SHRINKAGE = 0.75  # of the taps before the main part, as long as the filter still serves
_PROMPT_LEAD = 3  # taps before the main part of a prompt filter. A controller must act before the load comes,
_LONGEST_PROMPT = 1024  # so a prompt filter is preferred up to this length


def _checked_gains(
    spectrum: ResponseSpectrum, omega: Frequencies, measured: Sequence[float]
) -> tuple[Annotated[Array, "frequency, quantity, input"], Annotated[Array, "quantity"]]:
    """The gains on G and the weights of what is checked: the main responses, and inputs that enter nonlinearly.

    Every input is also checked about the `measured` frequencies of the real response, and any that the structure sees
    about twice those, where it excites the structure parametrically.
    """
    excitation = spectrum.level.excitation
    structure = spectrum.problem.structure
    channels = np.argsort(-spectrum.importance * (spectrum.deviation > 0))[:_MOST_CHANNELS]
    poles = spectrum.unmixed._replace(right=spectrum.unmixed.right[channels], direct=spectrum.unmixed.direct[channels])
    first_nonlinear = (excitation.load_count or 1) if excitation.is_affine else 0
    inputs = np.eye(Field(excitation).rows)[first_nonlinear:][-_MOST_CHANNELS:]
    gains = [poles.transfer(spectrum.added_decay + 1j * omega), np.broadcast_to(inputs, (len(omega), *inputs.shape))]
    linear_shares = spectrum.linear_shares[channels]
    weights = np.append(spectrum.importance[channels] * linear_shares, np.full(len(inputs), _INPUT_WEIGHT))
    if not structure.is_linear or structure.variable_count:
        main = poles._replace(right=poles.right[:1], direct=poles.direct[:1])
        decay = spectrum.added_decay + _SHIFTED_DAMPING * spectrum.frequencies[channels[0]]
        gains += [main.transfer(decay + 1j * omega / shift) for shift in _SHIFT_WEIGHTS]
        weights = np.append(weights, linear_shares[0] * np.array(list(_SHIFT_WEIGHTS.values())))
    rows = np.eye(Field(excitation).rows)
    seen = rows[excitation.load_count or 1 :][:_MOST_CHANNELS]
    for frequency in measured:
        for ratio, checked in ((omega / frequency, rows[:_MOST_CHANNELS]), (omega / (2 * frequency), seen)):
            resonance = 1 / (1 - ratio**2 + 2j * _SHIFTED_DAMPING * ratio)
            gains.append(resonance[:, None, None] * checked)
            weights = np.append(weights, np.full(len(checked), _MEASURED_WEIGHT))
    return np.concatenate(gains, axis=1), weights


def _needed_band(spectrum: ResponseSpectrum, step: float, measured: Sequence[float]) -> float:
    """The highest frequency that the load must carry."""
    excitation = spectrum.level.excitation
    field = Field(excitation)
    gains, weights = _checked_gains(spectrum, spectrum.omega, measured)
    load_variances = excitation.band_variances(spectrum.edges)
    variances = load_variances[:, None] * field.powers(spectrum.omega, gains)
    band = _band_of(spectrum.edges, variances, weights / _LOST_ABOVE_BAND)
    if len(polynomial_loads(excitation)) == field.rows:  # every input is a load
        of_load = _band_of(spectrum.edges, load_variances[:, None], np.array([1 / _LOAD_LOST_ABOVE_BAND]))
        band = max(band, min(of_load, _FASTEST_PHASE / step) if step else of_load)
    return min(band, excitation.band_end)


def _band_of(edges: Frequencies, variances: Annotated[Array, "band, quantity"], strictness: Array) -> float:
    """Above it, each quantity has less of its variance than one over its `strictness`."""
    above = np.cumsum(variances[::-1], axis=0)[::-1]
    matters = np.any(above * strictness > above[0], axis=1)
    return float(edges[1:][np.flatnonzero(matters)[-1]]) if matters.any() else 0.0


def load_band(spectra: Sequence[ResponseSpectrum], step: float = 0.0, measured: Sequence[float] = ()) -> float:
    """The highest frequency of the load that matters to any of these responses, at this `step` or else at any."""
    return max(_needed_band(spectrum, step, measured) for spectrum in spectra)


def _excess_error(spectrum: ResponseSpectrum, shape: FirShape, step: float, measured: Sequence[float]) -> float:
    """The filter's error, with the spline's spectral images, in multiples of what is allowed."""
    excitation = spectrum.level.excitation
    field = Field(excitation)
    period = FREQUENCIES_PER_TAP * shape.length
    phase = 2 * math.pi / period * np.arange(period)
    omega = phase / shape.interval
    gains, weights = _checked_gains(spectrum, omega, measured)
    target = harmonic_variances(excitation, omega[1], period)[:, None] * field.powers(omega, gains)
    is_seen = np.arange(gains.shape[2]) >= field.sources  # the filter makes those half a step later
    gains = gains * np.exp(-0.5j * step * omega[:, None, None] * is_seen)
    achieved = np.sum(np.abs(gains @ fft.fft(design_taps(excitation, shape, step), period, axis=0)) ** 2, axis=2)
    smoothing = spline.smoothing(phase) * hold_gain(shape, omega * step)
    achieved *= (smoothing**2 * np.where(phase > 0, 2, 1) / period)[:, None]
    errors = (achieved - target) * weights / np.maximum(target.sum(axis=0), 1e-300)
    net_excess = np.abs(errors.sum(axis=0)) / _NET_ERROR
    absolute_excess = np.abs(errors).sum(axis=0) / _ABSOLUTE_ERROR
    excess = float(np.max(np.maximum(net_excess, absolute_excess)))
    if not Traits(spectrum.problem).has_polynomial_load:
        return excess
    # A square's density at low frequencies is the integral of G's squared density, which a blurred peak lowers.
    first_input = min(len(spectrum.importance), _MOST_CHANNELS)
    squares = [np.sum(variances[:, first_input] ** 2) for variances in (achieved, target)]
    return max(excess, _SQUARE_WEIGHT * abs(squares[0] - squares[1]) / max(squares[1], 1e-300) / _NET_ERROR)


def _spectra(problem: Setup) -> list[ResponseSpectrum]:
    return [Traits(load_case).spectrum for load_case in extreme_load_cases(problem)]


def band_for(problem: Setup) -> float:
    """The problem's band, widened to serve its present step and the frequencies that trial paths showed."""
    stepping = problem.stepping
    return max(stepping.band, load_band(_spectra(problem), problem.step, stepping.measured_frequencies))


def fir_shape_for(problem: Setup) -> FirShape | None:
    """A filter that serves the frequencies that trial paths showed too. It is the problem's, if that does."""
    stepping = problem.stepping
    spectra = _spectra(problem)
    measured = stepping.measured_frequencies
    shape = stepping.causal
    if shape and all(_excess_error(spectrum, shape, problem.step, measured) <= 1 for spectrum in spectra):
        return shape
    return fit_fir_shape(spectra, problem.step, stepping.substeps, Traits(problem).hold.needs_gain, measured)


def fit_fir_shape(
    spectra: Sequence[ResponseSpectrum], step: float, substeps: int, for_spline: bool, measured: Sequence[float] = ()
) -> FirShape | None:
    """The shortest filter that serves all these responses, if one does. Its grid fits that of the `substeps`."""

    def serves(shape: FirShape) -> bool:
        return all(_excess_error(spectrum, shape, step, measured) <= 1 for spectrum in spectra)

    field = Field(spectra[0].level.excitation)
    band = load_band(spectra, step, measured)
    most_ratio = max(int(spline.BAND / (band * step)), 1) if band else 1
    ratio = next(ratio for ratio in range(most_ratio, 0, -1) if ratio % substeps == 0 or substeps % ratio == 0)
    if field.rows == 1:
        for length in _LENGTHS:
            shape = FirShape(ratio * step, length, _PROMPT_LEAD, for_spline)
            if length <= _LONGEST_PROMPT and serves(shape):
                return shape
    for share in _LEAD_SHARES:
        for length in _LENGTHS:
            if length * field.rows * field.sources > _MOST_TAPS:
                break
            shape = FirShape(ratio * step, length, int(share * length), for_spline)
            if serves(shape):
                while shape.ahead > _PROMPT_LEAD and serves(sooner := _with_shorter_lead(shape)):
                    shape = sooner
                return shape
    return None


def _with_shorter_lead(shape: FirShape) -> FirShape:
    return shape._replace(ahead=int(_LEAD_SHRINKAGE * shape.ahead))
