"""Fixed loads that stand for one with laws, when its steps are chosen."""

import itertools

import numpy as np

from dfp.dynamics.setup import Caution
from dfp.dynamics.traits import Traits
from dfp.model.loads.excitation import Excitation
from dfp.model.problem import P, Problem

_FAR, _FAR_TOGETHER = 4.0, 3.0  # deviations, of one law and of each of several
_MOST_CORNERS, _MOST_APART = 3, 12  # laws, up to which every corner is tried, and each law alone
_FASTER = 1.3  # a response with this many times the frequency at the medians gets a trial of its own
_STILL_STRONG, _HARDLY_FADED = 0.3, 0.7  # of an event's strongest shaking, at the end of the duration


def with_load(problem: P, excitation: Excitation) -> P:
    return problem.model_copy(update={"excitation": excitation})


def far_loads(problem: P) -> list[P]:
    """With the load's laws at their medians first, and then far out in their tails."""
    count = len(problem.excitation.random_variables)
    if not count:
        return [problem]
    draws = [np.zeros(count)]
    if count <= _MOST_APART:
        draws += [*(_FAR * np.eye(count)), *(-_FAR * np.eye(count))]
    if count > 1:
        signs = itertools.product((-1, 1), repeat=count) if count <= _MOST_CORNERS else ([-1] * count, [1] * count)
        draws += [_FAR_TOGETHER * np.array(each) for each in signs]
    return [with_load(problem, problem.excitation.drawn(each)) for each in draws]


def telling_loads(problem: Problem) -> list[Excitation]:
    """The far draw that gives the largest response, and one that gives a much faster response, if any does."""
    nominal, *spectra = (Traits(each).spectrum for each in far_loads(problem))
    largest = max(spectra, key=lambda each: np.max((each.scale + np.abs(each.mean) / _FAR) * each.importance))
    fastest = max(spectra, key=lambda each: each.frequency)
    is_apart = fastest is not largest and fastest.frequency > _FASTER * nominal.frequency
    return [each.level.excitation for each in [largest] + [fastest] * is_apart]


def cut_short(problem: Problem) -> list[Caution]:
    """A caution, if the duration ends while an earthquake of its own length still shakes."""
    if problem.excitation.envelope is not None or not problem.excitation.is_modulated:
        return []
    time = problem.duration * np.geomspace(1e-3, 1e3, 601)
    shapes = np.array([each.excitation.modulation(time) for each in far_loads(problem)])
    shapes = (shapes / shapes.max(axis=1, keepdims=True)).max(axis=0)
    left = shapes[time >= problem.duration * 0.999].max()
    if left < _STILL_STRONG:
        return []
    needed = time[shapes >= _STILL_STRONG][-1] * 1.05
    text = f"The longest earthquake still shakes when the duration ends, so P may be low; give at least {needed:.3g}."
    return [Caution(text, grave=bool(left > _HARDLY_FADED))]
