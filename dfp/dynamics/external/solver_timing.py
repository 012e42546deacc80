"""What methods may ask and tell about a problem's outside solver."""

from typing import Any

from dfp.dynamics.setup import Setup
from dfp.model.problem import Problem
from dfp.model.structures.external import External, Watched


def runs_solver(problem: Problem) -> bool:
    return isinstance(problem.structure, External) and problem.structure.has_solver


def solver_key(problem: Problem) -> str:
    structure: Any = problem.structure
    return structure.key


def timed(problem: Setup, seconds: float) -> Setup:
    """With what one run of the solver was measured to take."""
    structure: Any = problem.structure
    return problem.model_copy(update={"structure": structure.with_watched(Watched(seconds))})
