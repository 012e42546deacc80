"""Fixed loads that stand in for one with random variables, when its steps are chosen."""

import itertools

import numpy as np

from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.setup import Caution
from dfp.dynamics.traits import Traits
from dfp.model.loads.excitation import Excitation
from dfp.model.problem import P, Problem

_EXTREME_RANK = 4.0  # standard deviations of one variable alone: a chance of 3e-5
_JOINT_EXTREME_RANK = 3.0  # of each of several together; two are then about as unlikely
_MOST_VARIABLES_FOR_CORNERS = 3  # up to which all 2ⁿ corners are tried; each costs a response spectrum
_MOST_VARIABLES_ALONE = 12  # up to which each is also tried alone, at the same cost
_FASTER = 1.3  # a response with this many times the frequency at the medians gets a separate trial run
_STILL_STRONG = 0.3  # of an event's strongest shaking, at the end of the duration: worth a warning
_HARDLY_FADED = 0.7  # the same, from which no result can be trusted
_SEARCHED_TIMES = np.geomspace(1e-3, 1e3, 601)  # in durations, 2 % apart: where the end of an event is looked for


def with_load(problem: P, excitation: Excitation) -> P:
    return problem.model_copy(update={"excitation": excitation})


def extreme_load_cases(problem: P) -> list[P]:
    """The problem with the load's random variables at their medians first, and then far out in their tails."""
    count = len(problem.excitation.random_variables)
    if not count:
        return [problem]
    draws = [np.zeros(count)]
    if count <= _MOST_VARIABLES_ALONE:
        draws += [*(_EXTREME_RANK * np.eye(count)), *(-_EXTREME_RANK * np.eye(count))]
    if count > _MOST_VARIABLES_FOR_CORNERS:
        draws += [np.full(count, sign * _JOINT_EXTREME_RANK) for sign in (-1, 1)]
    elif count > 1:
        draws += [_JOINT_EXTREME_RANK * np.array(signs) for signs in itertools.product((-1, 1), repeat=count)]
    return [with_load(problem, problem.excitation.drawn(normals)) for normals in draws]


def governing_loads(problem: Problem) -> list[Excitation]:
    """The extreme draw that gives the largest response, and one that gives a much faster response, if any does."""

    def size(spectrum: ResponseSpectrum) -> float:
        return float(np.max((spectrum.scale + np.abs(spectrum.mean) / _EXTREME_RANK) * spectrum.importance))

    median, *extremes = (Traits(case).spectrum for case in extreme_load_cases(problem))
    largest = max(extremes, key=size)
    fastest = max(extremes, key=lambda spectrum: spectrum.frequency)
    loads: list[Excitation] = [largest.level.excitation]
    if fastest is not largest and fastest.frequency > _FASTER * median.frequency:
        loads.append(fastest.level.excitation)
    return loads


def short_duration_cautions(problem: Problem) -> list[Caution]:
    """A caution, if the duration ends while an earthquake whose model sets its length is still strong."""
    if problem.excitation.envelope is not None or not problem.excitation.is_modulated:
        return []
    time = problem.duration * _SEARCHED_TIMES
    envelopes = np.array([case.excitation.modulation(time) for case in extreme_load_cases(problem)])
    strength = (envelopes / envelopes.max(axis=1, keepdims=True)).max(axis=0)
    afterwards = strength[time >= problem.duration * 0.999].max()
    if afterwards < _STILL_STRONG:
        return []
    needed = time[strength >= _STILL_STRONG][-1] * 1.05  # safely past the next searched time
    text = f"The longest earthquake still shakes when the duration ends, so P may be low; give at least {needed:.3g}."
    return [Caution(text, is_unreliable=bool(afterwards > _HARDLY_FADED))]
