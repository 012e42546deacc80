"""Fitting the load to the structure, and reducing a large model, once, before any work is sent out."""

from dfp.errors import InputError
from dfp.model.placing import placed_parts
from dfp.model.problem import Problem
from dfp.model.spec import BadValue
from dfp.model.structures.matrices import Matrices


def place_load(problem: Problem) -> Problem:
    """`problem` with its load joined to the structure, such as wind to its floors."""
    parts = placed_parts(problem.structure, problem.excitation, problem.length_unit)
    problem = problem.model_copy(update=parts) if parts else problem
    try:
        if "structure" in parts and isinstance(problem.structure, Matrices):
            _ = problem.structure.modal  # computing the modes checks the new forces
    except BadValue as error:
        raise InputError(f"excitation.at: {error.advice}") from None
    return problem


def with_reduced_model(problem: Problem) -> Problem:
    """`problem` with its matrices reduced to the modes that are kept and the responses that can fail."""
    structure = problem.structure
    if not isinstance(structure, Matrices):
        return problem
    try:
        return problem.model_copy(update={"structure": structure.reduced(problem.failure.combinations(structure))})
    except BadValue as error:
        raise InputError(f"structure.{error}") from None
