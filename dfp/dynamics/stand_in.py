"""The low-fidelity problem, in which the `stand_in` takes an external solver's place."""

import math
from collections.abc import Mapping
from typing import Any

from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.model_reduction import with_reduced_model
from dfp.dynamics.timestep.selection import prepare_setup
from dfp.dynamics.timestep.verification import verify_steps
from dfp.errors import InputError
from dfp.model.distribution import Distribution, distributions_in
from dfp.model.factors import with_factors
from dfp.model.problem import Problem, with_thresholds
from dfp.model.structures.external import External, StandInSettings
from dfp.model.structures.structure import Structure

Factors = Mapping[str, float]  # on the low-fidelity model's numbers, by their keys

_STEP_RATIO_SLACK = 0.999  # keeps a ratio of steps that is whole but for rounding from being rounded up


def has_stand_in(problem: Problem) -> bool:
    return isinstance(problem.structure, External) and problem.structure.stand_in is not None


def calibrated_keys(problem: Problem) -> tuple[str, ...]:
    return problem.structure.calibrate if isinstance(problem.structure, External) else ()


def _solver_and_stand_in(problem: Problem) -> tuple[External, Structure]:
    solver = problem.structure
    assert isinstance(solver, External) and solver.stand_in is not None
    return solver, solver.stand_in


def _variables_by_name(solver: External) -> dict[str, Distribution]:
    return {key.removeprefix("parameters."): variable for key, variable in distributions_in(solver)}


def matching_solver_variables(problem: Problem) -> dict[str, str | None]:
    """For each random variable of the low-fidelity model, the solver's variable whose draws it shares, if any.

    That is one with the same name, or else one with the same distribution, preferably not yet taken.
    """
    solver, stand_in = _solver_and_stand_in(problem)
    distributions = {name: variable.model_dump() for name, variable in _variables_by_name(solver).items()}
    matches: dict[str, str | None] = {}
    for key, variable in distributions_in(stand_in):
        same_name = [name for name in distributions if f".{key}".endswith(f".{name}")]
        same_distribution = [name for name, keys in distributions.items() if keys == variable.model_dump()]
        not_taken = [name for name in same_distribution if name not in matches.values()]
        candidates = same_name + not_taken + same_distribution
        matches[key] = candidates[0] if candidates else None
    return matches


def _stand_in_alone(problem: Setup, factors: Factors) -> Problem:
    """The problem with the scaled low-fidelity model as an ordinary structure, and no steps chosen."""
    _, stand_in = _solver_and_stand_in(problem)
    stand_in = with_factors(stand_in, factors).model_copy(update={"correlations": ()})
    fields: dict[str, Any] = {key: getattr(problem, key) for key in Problem.model_fields}
    # It starts as the solver does, which runs from rest through any span that is discarded.
    fields.update(structure=stand_in, substeps=None, start="rest")
    return Problem.model_construct(**fields)


def stand_in_steps(problem: Setup, factors: Factors) -> tuple[int, bool]:
    """The low-fidelity model's steps in each of the solver's, and whether it needs double precision."""
    try:
        setup = verify_steps(prepare_setup(_stand_in_alone(problem, factors)))
    except InputError as error:
        raise InputError(f"structure.stand_in: {str(error).removeprefix('structure.')}") from None
    return math.ceil(_STEP_RATIO_SLACK * problem.step / setup.step), setup.stepping.double


def stand_in_problem(problem: Setup, factors: Factors, substeps: int, double: bool) -> Setup:
    """The low-fidelity model under the solver's noise, load and limits. Its peaks need only one threshold."""
    solver, _ = _solver_and_stand_in(problem)
    names = list(_variables_by_name(solver))
    indices = tuple(-1 if name is None else names.index(name) for name in matching_solver_variables(problem).values())
    stand_in = with_reduced_model(_stand_in_alone(problem, factors)).structure
    structure = solver.with_solver_replaced(stand_in, StandInSettings(substeps, double, indices))
    return with_thresholds(problem, problem.failure.thresholds[-1:]).model_copy(update={"structure": structure})
