"""The time over which a residual response is averaged, so that vibration which is still going on drops out."""

import math

import numpy as np

from dfp.dynamics.extreme_loads import far_loads
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.setup import Caution, time_text
from dfp.dynamics.traits import Traits
from dfp.errors import InputError

_PERIODS = 4  # a Hann window of so many passes at most 0.4 % of a steady vibration, and less of a faster one
_FEWEST_PERIODS = 2  # a shorter one passes much of it
_FELT = 0.01  # of a response's deviation: a mode with less is not waited for
_QUIET = 0.1  # of the strongest load; below this, a structure that yielded under that has ceased to


def _longest_period(traits: Traits, failure_mode: int) -> float:
    spectrum, own = traits.spectrum, traits.limit_states.groups == 2 * failure_mode
    felt = np.any(spectrum.transients(True)[own] > _FELT * spectrum.deviation[own, None], axis=0)
    swings = spectrum.poles.values[felt & (spectrum.poles.values.imag > -spectrum.poles.values.real)].imag
    return 2 * math.pi / float(swings.min(initial=spectrum.frequency))


def windows(traits: Traits) -> list[float]:
    """For each limit; zero unless its response is residual."""
    found = []
    for failure_mode, limit in enumerate(traits.limit_states.limits):
        if not limit.is_residual or limit.window:
            found.append(limit.window or 0.0)
        elif traits.is_resumable:
            found.append(min(_PERIODS * _longest_period(traits, failure_mode), traits.problem.duration / 2))
        else:
            advice = f"give about {_PERIODS} of the structure's longest periods, which dfp cannot know"
            raise InputError(f"{traits.problem.failure.key_of(failure_mode)}.window: missing; {advice}")
    return found


def residual_cautions(traits: Traits) -> list[Caution]:
    problem, cautions = traits.problem, []
    for failure_mode, window in enumerate(windows(traits)):
        if not window:
            continue
        name, last = traits.limit_states.names[failure_mode], time_text(problem, window)
        start = f"The limit '{name}' takes the mean over the last {last} for what is left"
        times, levels = problem.duration - np.linspace(0, window, 200), map(LoadLevel, far_loads(problem))
        late = max(level.excitation.modulation(times).max() / (level.strongest or 1.0) for level in levels)
        if late > _QUIET:
            share = f"the load is then still at {late:.0%} of its strongest"
            cautions.append(Caution(f"{start}, but {share}. Lengthen the duration until it has died away."))
        if traits.is_resumable and window < _FEWEST_PERIODS * (period := _longest_period(traits, failure_mode)):
            advice = f"Lengthen the duration or the window, to {_PERIODS} periods."
            harm = f"vibration with a period of {time_text(problem, period)} passes for it"
            cautions.append(Caution(f"{start}, so {harm}. {advice}", grave=True))
    return cautions
