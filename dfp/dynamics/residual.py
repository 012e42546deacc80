"""The time over which a residual response is averaged, so that vibration which is still going on drops out."""

import math

import numpy as np

from dfp.dynamics.far_loads import far_loads
from dfp.dynamics.level import LoadLevel
from dfp.dynamics.setup import Caution
from dfp.dynamics.traits import Traits
from dfp.dynamics.wording import time_text
from dfp.errors import InputError

_PERIODS = 4  # a Hann window of so many passes at most 0.4 % of a steady vibration, and less of a faster one
_FEWEST_PERIODS = 2  # a shorter one passes much of it
_FELT = 0.01  # of a response's deviation: a mode with less is not waited for
_QUIET = 0.1  # of the strongest load; below this, a structure that yielded under that has ceased to


def _longest_period(traits: Traits, way: int) -> float:
    spectrum, own = traits.spectrum, traits.watch.groups == 2 * way
    felt = np.any(spectrum.transients(True)[own] > _FELT * spectrum.deviation[own, None], axis=0)
    swings = spectrum.poles.values[felt & (spectrum.poles.values.imag > -spectrum.poles.values.real)].imag
    return 2 * math.pi / float(swings.min(initial=spectrum.frequency))


def windows(traits: Traits) -> list[float]:
    """For each limit; zero unless its response is residual."""
    found = []
    for way, limit in enumerate(traits.watch.limits):
        if not limit.is_residual or limit.window:
            found.append(limit.window or 0.0)
        elif traits.is_resumable:
            found.append(min(_PERIODS * _longest_period(traits, way), traits.problem.duration / 2))
        else:
            advice = f"give about {_PERIODS} of the structure's longest periods, which dfp cannot know"
            raise InputError(f"{traits.problem.failure.key_of(way)}.window: missing; {advice}")
    return found


def residual_cautions(traits: Traits) -> list[Caution]:
    problem, cautions = traits.problem, []
    for way, window in enumerate(windows(traits)):
        if not window:
            continue
        name, last = traits.watch.names[way], time_text(problem, window)
        start = f"The limit '{name}' takes the mean over the last {last} for what is left"
        times, levels = problem.duration - np.linspace(0, window, 200), map(LoadLevel, far_loads(problem))
        late = max(level.excitation.modulation(times).max() / (level.strongest or 1.0) for level in levels)
        if late > _QUIET:
            share = f"the load is then still at {late:.0%} of its strongest"
            cautions.append(Caution(f"{start}, but {share}. Lengthen the duration until it has died away."))
        if traits.is_resumable and window < _FEWEST_PERIODS * (period := _longest_period(traits, way)):
            advice = f"Lengthen the duration or the window, to {_PERIODS} periods."
            harm = f"vibration with a period of {time_text(problem, period)} passes for it"
            cautions.append(Caution(f"{start}, so {harm}. {advice}", grave=True))
    return cautions
