"""Roughly what a path costs on one core. It sizes shards and forecasts, and never changes an answer."""

import math

from dfp.dynamics.loads import spline
from dfp.dynamics.loads.band_limited import fits_band
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import PERIOD_MARGIN, response_band
from dfp.dynamics.traits import Traits

# Seconds for a path that is stepped in time.
_WHITE_STEP = 2e-9  # one value of white noise
_FILTER_STEP = 5e-9  # one value through a filter in state space
_FIR_STEP = 1e-9  # one value of the spline after an FIR filter or a band-limited sum
_FIR_TAP = 2e-11  # one product in that filter
_HARMONIC_STEP = 1.3e-8  # one value of the period of a sum of harmonics
_COARSE_VALUE = 5e-9  # one coarse value of the period of a band-limited sum, with its normals
_RANDOM_FILTER = 5e-5  # setting up a path's filter, where its shape is random
_RANDOM_SPECTRUM = 5e-4  # integrating a path's spectrum instead

# Seconds for a path that is synthesised from the responses' spectra.
_TRANSFORMED_VALUE = 8e-9  # one value of the transform
_COMBINED_SOURCE = 1e-10  # and more for each source that goes into it
_OBSERVED_VALUE = 5e-10  # interpolating and monitoring one response at one time
_RANDOM_HARMONICS = 3e-4  # integrating a path's spectrum, where its shape is random


def path_steps(problem: Setup) -> int:
    """How many steps a path takes, with any lead-in."""
    lead_steps = 0 if Traits(problem).starts_exactly else problem.lead_steps
    return problem.observations * problem.stepping.substeps + lead_steps


def spectral_values(problem: Setup) -> float:
    """About how many values are transformed for a path that is synthesised from the responses' spectra."""
    traits = Traits(problem)
    span = problem.duration + PERIOD_MARGIN * traits.spectrum.correlation_time
    return traits.channels * span * min(response_band(traits.spectrum) / spline.BAND, 1 / problem.step)


def path_seconds(problem: Setup, by_spectra: bool = False) -> float:
    """A method that takes spectra has its paths made `by_spectra`, where the problem allows it."""
    traits = Traits(problem)
    if by_spectra and traits.is_spectral:
        seconds = _synthesis_seconds(problem, traits)
    else:
        steps = path_steps(problem)
        load_seconds = _load_seconds(problem, traits, steps) * len(problem.excitation.mixing)
        seconds = steps * traits.mechanics.step_seconds + load_seconds
    return seconds * (problem.pilot.pace if problem.pilot else 1.0)


def _synthesis_seconds(problem: Setup, traits: Traits) -> float:
    sources = min(traits.channels, problem.excitation.load_count or 1)
    transform = spectral_values(problem) * (_TRANSFORMED_VALUE + _COMBINED_SOURCE * sources)
    shape = _RANDOM_HARMONICS if problem.excitation.has_random_shape else 0.0
    return transform + _OBSERVED_VALUE * problem.observations * traits.channels + shape


def _load_seconds(problem: Setup, traits: Traits, steps: int) -> float:
    """For one input."""
    excitation = problem.excitation
    fir = problem.stepping.causal
    if fir is not None:
        taps = fir.length * (excitation.load_count or 1) * problem.step / fir.interval
        seconds = steps * (_FIR_STEP + _FIR_TAP * taps)
    elif fits_band(excitation, problem.stepping.band * problem.step):
        coarse_values = problem.stepping.period * problem.stepping.band / spline.BAND
        seconds = steps * _FIR_STEP + _COARSE_VALUE * coarse_values
    elif traits.is_time_stepped:
        seconds = steps * (_WHITE_STEP if excitation.is_white else _FILTER_STEP)
    else:
        seconds = _HARMONIC_STEP * max(math.ceil(problem.stepping.period / problem.step), steps)
    if excitation.has_random_shape and traits.source_type.is_gaussian:
        has_filter = traits.is_time_stepped or excitation.is_causal
        seconds = 2 * seconds + (_RANDOM_FILTER if has_filter else _RANDOM_SPECTRUM)
    return seconds + traits.source_type.start_seconds(excitation, steps * problem.step)
