"""What methods need of a problem's external solver, without knowing the class of its structure."""

from dfp.dynamics.setup import Setup
from dfp.model.problem import Problem
from dfp.model.structures.external import External


def runs_solver(problem: Problem) -> bool:
    return problem.structure.has_solver


def _external_structure(problem: Problem) -> External:
    assert isinstance(problem.structure, External)
    return problem.structure


def solver_key(problem: Problem) -> str:
    """The key of the case file that names the solver."""
    return _external_structure(problem).key


def with_run_seconds(problem: Setup, seconds: float) -> Setup:
    """A copy that knows the measured time of one run of the solver."""
    return problem.model_copy(update={"structure": _external_structure(problem).with_run_seconds(seconds)})
