"""The span before t = 0 that `structure.discard` drops: the lead-in of a structure that dfp does not integrate."""

from dfp.errors import InputError
from dfp.model.problem import Problem, interval_count
from dfp.model.structures.external import External
from dfp.model.structures.histories import Histories

_JUST_UNDER = 1 - 1e-12  # a lead-in is rounded up to whole steps, and rounding must not add one to it


def discard_of(problem: Problem) -> float:
    structure = problem.structure
    return structure.discard if isinstance(structure, External | Histories) else 0.0


def discarded_lead(problem: Problem) -> float:
    """How long the load acts before t = 0, which is a whole number of the intervals of `dt`."""
    if problem.dt is None or problem.excitation.is_earthquake:  # which begins at t = 0, whatever came before
        return 0.0
    interval = problem.duration / interval_count(problem.duration, problem.dt)
    return interval_count(discard_of(problem), interval) * interval * _JUST_UNDER


def with_start_after_discard(problem: Problem) -> Problem:
    """After the discarded span the structure is in motion, and methods must not take it to be at rest."""
    if not discard_of(problem):
        return problem
    if problem.structure.has_solver and problem.excitation.is_earthquake:
        raise InputError(
            "structure.discard: an earthquake finds the structure at rest, so there is no start-up to drop; leave it "
            "out, and let the solver apply gravity before it reads the load"
        )
    return problem.model_copy(update={"start": "stationary"})
