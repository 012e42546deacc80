"""The motion of each kind of structure. `Mechanics` is the interface, and each `Structure` names its subclass."""

import collections
import pkgutil

from dfp.dynamics.mechanics.base import Mechanics
from dfp.model.problem import Problem

_CACHE_SIZE = 16  # enough for the copies of the problems that are being planned or run at once

_recent: collections.deque[Mechanics] = collections.deque(maxlen=_CACHE_SIZE)


def mechanics_of(problem: Problem) -> Mechanics:
    """Copies of a problem share their mechanics, so that its modes are computed once."""
    for mechanics in tuple(_recent):
        if _have_same_mechanics(mechanics.problem, problem):
            return mechanics
    named = problem.structure.mechanics_class
    mechanics_class = pkgutil.resolve_name(named) if isinstance(named, str) else named
    mechanics = mechanics_class(problem)
    _recent.appendleft(mechanics)
    return mechanics


def _have_same_mechanics(one: Problem, other: Problem) -> bool:
    """Compares all that `Mechanics` may read. Tables are compared by identity, which is much quicker."""
    return (
        one.structure is other.structure
        and one.excitation is other.excitation
        and one.failure is other.failure
        and (one.duration, one.dt, one.start) == (other.duration, other.dt, other.start)
    )
