"""The time over which a residual response is averaged, to remove the free vibration that remains."""

import math

import numpy as np

from dfp.dynamics.extreme_loads import extreme_load_cases
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Caution, Setup, time_text
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.model.problem import Problem

_WINDOW_PERIODS = 4  # a Hann window of so many passes at most 0.4 % of a steady vibration, and less of a faster one
_FEWEST_PERIODS = 2  # a shorter one passes much of it
_SIGNIFICANT_MODE = 0.01  # of a response's standard deviation: a mode that gives less does not set the window
QUIET_LOAD_SHARE = 0.1  # of the strongest load; below this, a structure is taken to have stopped yielding
_WINDOW_TIMES = 200  # at which the envelope is read within a window: many, for a window of a few periods


def _longest_period(traits: Traits, failure_mode: int) -> float:
    """Of the lightly damped modes that contribute to this failure mode's response."""
    spectrum = traits.spectrum
    poles = spectrum.poles.values
    channels = traits.limit_states.groups == 2 * failure_mode
    contributes = np.any(
        spectrum.transients(True)[channels] > _SIGNIFICANT_MODE * spectrum.deviation[channels, None], axis=0
    )
    frequencies = poles[contributes & (poles.imag > -poles.real)].imag
    return 2 * math.pi / float(frequencies.min(initial=spectrum.frequency))


def residual_windows(traits: Traits, factor: int | None = None) -> list[float]:
    """The averaging time of each limit. It is zero unless the response is residual.

    A default window is lengthened by the `factor`, or else by the one that trial paths called for.
    """
    problem = traits.problem
    factor = factor or (problem.stepping.window_factor if isinstance(problem, Setup) else 1)
    lengths = []
    for failure_mode, limit in enumerate(traits.limit_states.limits):
        if not limit.is_residual or limit.window:
            lengths.append(limit.window or 0.0)
        elif traits.is_resumable:
            lengths.append(min(factor * _WINDOW_PERIODS * _longest_period(traits, failure_mode), problem.duration / 2))
        else:
            advice = f"give about {_WINDOW_PERIODS} of the structure's longest periods, which dfp cannot know"
            raise InputError(f"{problem.failure.key_of(failure_mode)}.window: missing; {advice}")
    return lengths


def _load_share_in(problem: Problem, window: float) -> float:
    """The envelope's largest value in the final `window`, over its peak, for the worst of the extreme loads."""
    times = problem.duration - np.linspace(0, window, _WINDOW_TIMES)
    levels = [LoadLevel.of(extreme) for extreme in extreme_load_cases(problem)]
    return max(level.excitation.modulation(times).max() / (level.strongest or 1.0) for level in levels)


def residual_cautions(traits: Traits) -> list[Caution]:
    """About windows in which the load has not died away, or that are too short to remove the vibration."""
    problem = traits.problem
    cautions = []
    for failure_mode, window in enumerate(residual_windows(traits)):
        if not window:
            continue
        name = traits.limit_states.names[failure_mode]
        subject = f"The limit '{name}' takes the mean over the last {time_text(problem, window)} as the residual"
        load_share = _load_share_in(problem, window)
        if load_share > QUIET_LOAD_SHARE:
            fault = f"the load is then still at {load_share:.0%} of its strongest"
            cautions.append(Caution(f"{subject}, but {fault}. Lengthen the duration until it has died away."))
        if not traits.is_resumable:
            continue
        period = _longest_period(traits, failure_mode)
        if window < _FEWEST_PERIODS * period:
            fault = f"vibration with a period of {time_text(problem, period)} is not averaged out"
            advice = f"Lengthen the duration or the window, to {_WINDOW_PERIODS} periods."
            cautions.append(Caution(f"{subject}, so {fault}. {advice}", is_unreliable=True))
    return cautions
