"""What a path costs. It sizes shards and forecasts, and never the answer."""

import math

from dfp.dynamics.loads import spline
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import band_of
from dfp.dynamics.traits import Traits


def path_steps(problem: Setup) -> int:
    """How many steps a path takes."""
    return problem.observations * problem.stepping.substeps + (
        0 if Traits(problem).starts_exactly else problem.lead_steps
    )


def spectral_values(problem: Setup) -> float:
    """About how many values are transformed for a path that is made from the responses' spectra."""
    traits = Traits(problem)
    span = problem.duration + 5 * traits.spectrum.correlation_time
    return traits.channels * span * min(band_of(traits.spectrum) / spline.BAND, 1 / problem.step)


def path_seconds(problem: Setup, by_spectra: bool = False) -> float:
    """Roughly what a path costs on one core. A method that takes spectra makes it `by_spectra` where it can."""
    return _by_formula(problem, by_spectra) * (problem.pilot.pace if problem.pilot else 1.0)


def _by_formula(problem: Setup, by_spectra: bool) -> float:
    traits, excitation, steps = Traits(problem), problem.excitation, path_steps(problem)
    if by_spectra and traits.is_spectral:
        mixed = min(traits.channels, excitation.load_count or 1)
        own = 3e-4 * excitation.has_random_shape
        return spectral_values(problem) * (8e-9 + 1e-10 * mixed) + 5e-10 * problem.observations * traits.channels + own
    if shape := problem.stepping.causal:
        taps = shape.length * (excitation.load_count or 1) * problem.step / shape.interval
        load = steps * (1e-9 + 2e-11 * taps)
    elif traits.is_time_stepped:
        load = steps * (2e-9 if excitation.is_white else 5e-9)
    else:
        load = 1.3e-8 * max(math.ceil(problem.stepping.period / problem.step), steps)
    if excitation.has_random_shape:
        load = 2 * load + (5e-5 if traits.is_time_stepped or excitation.is_causal else 5e-4)
    return steps * traits.mechanics.step_seconds + load * len(excitation.mixing)
