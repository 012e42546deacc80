"""The steps of a structure that dfp does not integrate itself. They follow from `dt`, and can only be checked."""

import math

import numpy as np

from dfp.dynamics.extreme_loads import extreme_load_cases, short_duration_cautions
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.residual_window import residual_cautions
from dfp.dynamics.setup import Caution, Stepping, time_text
from dfp.dynamics.timestep.discard import discard_of, discarded_lead
from dfp.dynamics.timestep.grids import storage_stride
from dfp.dynamics.timestep.harmonic_period import period_for
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.model.problem import Problem, interval_count

NO_DT = "dt: missing; it cannot be chosen for a structure that dfp does not integrate itself"

_MOST_LOST_VARIANCE = 0.1  # of the load, above the Nyquist frequency; from here no result can be trusted
_MOST_PHASE = 1.5  # per step at the load's top frequency; holding the values then loses 17 % of the variance there
_ADVISED_PHASE = 0.3  # the same for the step that is advised, which loses under 1 %
_ADVISED_SHARE = 0.95  # of the load's variance lies below the Nyquist frequency of that step


def outside_stepping(problem: Problem, traits: Traits) -> Stepping:
    if problem.dt is None:
        raise InputError(NO_DT)
    if problem.start == "stationary" and traits.recorded is None and not discard_of(problem):
        raise InputError(
            "start: an outside solver begins at rest, and dfp cannot know how soon it settles; give that time as "
            "structure.discard"
        )
    intervals = interval_count(problem.duration, problem.dt)
    substeps = problem.substeps or 1
    cautions = residual_cautions(traits)
    if traits.recorded is None:
        step = problem.duration / (intervals * substeps)
        cautions += lost_band_cautions(problem, step, "multiply substeps by {}")
    return Stepping(
        intervals=intervals,
        stride=storage_stride(problem, intervals, traits.channels),
        substeps=substeps,
        lead=discarded_lead(problem),
        period=0.0 if traits.is_time_stepped else outside_period(problem),
        cautions=(*cautions, *short_duration_cautions(problem)),
    )


def outside_period(problem: Problem) -> float:
    """Of the load's harmonics, for a structure of which nothing is known."""
    span = discarded_lead(problem) + problem.duration
    return max(period_for(case, span, None) for case in extreme_load_cases(problem))


def lost_band_cautions(problem: Problem, step: float, remedy: str) -> list[Caution]:
    """A caution, if values that are held for a `step` each cannot carry the load. `remedy` has a place for a factor."""
    excitation = problem.excitation
    if excitation.random_variables:
        # Only a loss at the medians spoils every result.
        at_medians, *at_extremes = (lost_band_cautions(case, step, remedy) for case in extreme_load_cases(problem))
        texts = [caution.text for cautions in at_extremes for caution in cautions]
        return at_medians or [Caution(f"In rare draws of the load: {text}") for text in texts[:1]]
    if excitation.is_white or excitation.is_silent:
        return []
    level = LoadLevel.of(problem)
    nyquist = math.pi / step
    lost = 1 - excitation.band_variances(np.array([0.0, nyquist]))[0] / level.process_variance
    top = excitation.degree * excitation.top_frequency
    if lost < _MOST_LOST_VARIANCE and top * step < _MOST_PHASE:
        return []
    if top > nyquist or lost >= _MOST_LOST_VARIANCE:
        harm = f"{lost:.0%} of its variance lies above {nyquist:.3g} rad/s and is lost"
    else:
        harm = f"its variance at {top:.3g} rad/s is weakened by {1 - np.sinc(top * step / (2 * math.pi)) ** 2:.0%}"
    factor = math.ceil(step * max(top / _ADVISED_PHASE, level.frequency_below(_ADVISED_SHARE) / math.pi))
    text = (
        f"Steps of {time_text(problem, step)} cannot carry this load: {harm}. "
        f"Unless the structure does not respond to that, {remedy.format(factor)}."
    )
    return [Caution(text, is_unreliable=lost >= _MOST_LOST_VARIANCE)]
