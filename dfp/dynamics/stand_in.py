"""The problem in which an outside solver's stand-in takes its place."""

import math
from collections.abc import Mapping
from typing import Any

from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.model_reduction import reduced
from dfp.dynamics.timestep.selection import prepared
from dfp.dynamics.timestep.verification import refined
from dfp.errors import InputError
from dfp.model.distribution import distributions_in
from dfp.model.factors import with_factors
from dfp.model.problem import Problem, with_thresholds
from dfp.model.structures.external import Standing, Watched

Factors = Mapping[str, float]  # on the stand-in's numbers, by their keys


def has_stand_in(problem: Problem) -> bool:
    return getattr(problem.structure, "stand_in", None) is not None


def calibrated_keys(problem: Problem) -> tuple[str, ...]:
    return getattr(problem.structure, "calibrate", ())


def followed_variables(problem: Problem) -> dict[str, str | None]:
    """For each law of the stand-in, that of the solver which it follows: one of its name, or else one just like it."""
    structure: Any = problem.structure
    theirs = {key.removeprefix("parameters."): law.model_dump() for key, law in distributions_in(structure)}
    followed: dict[str, str | None] = {}
    for key, law in distributions_in(structure.stand_in):
        named = [name for name in theirs if f".{key}".endswith(f".{name}")]
        alike = [name for name, other in theirs.items() if other == law.model_dump()]
        free = [name for name in alike if name not in followed.values()]
        followed[key] = next(iter(named + free + alike), None)
    return followed


def _alone(problem: Setup, factors: Factors) -> Problem:
    """The stand-in as a structure in its own right."""
    structure: Any = problem.structure
    stand_in = with_factors(structure.stand_in, factors).model_copy(update={"correlations": ()})
    keys: Any = {key: getattr(problem, key) for key in Problem.model_fields}
    return Problem.model_construct(**keys | {"structure": stand_in, "substeps": None})


def stand_in_steps(problem: Setup, factors: Factors) -> tuple[int, bool]:
    """The stand-in's steps in each of the solver's, and whether it needs double precision."""
    try:
        own = refined(prepared(_alone(problem, factors)))
    except InputError as error:
        raise InputError(f"structure.stand_in: {str(error).removeprefix('structure.')}") from None
    return math.ceil(0.999 * problem.step / own.step), own.stepping.double


def stood_in(problem: Setup, factors: Factors, substeps: int, double: bool) -> Setup:
    """With the solver's noise, load and limits. Only its peaks are used, so it keeps a single threshold."""
    structure: Any = problem.structure
    names = [key.removeprefix("parameters.") for key, _ in distributions_in(structure)]
    follows = tuple(-1 if name is None else names.index(name) for name in followed_variables(problem).values())
    stand_in = reduced(_alone(problem, factors)).structure
    cheap = structure.model_copy(update={"function": None, "command": (), "depends": (), "stand_in": stand_in})
    cheap = cheap.with_watched(Watched(standing=Standing(substeps, double, follows)))
    return with_thresholds(problem, problem.failure.thresholds[-1:]).model_copy(update={"structure": cheap})
