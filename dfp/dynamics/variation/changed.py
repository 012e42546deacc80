"""A problem with other values, which keeps the steps and the normals of the original."""

from collections.abc import Mapping

import numpy as np

from dfp.dynamics.calibration.level import calibrate_load
from dfp.dynamics.extreme_loads import with_load
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.model_reduction import place_load, with_reduced_model
from dfp.dynamics.traits import Traits
from dfp.model.loads.level import is_level_key
from dfp.model.problem import Problem
from dfp.model.variation.keys import with_values

_SIZE_KEYS = ("ag", "alpha_max")  # of a design spectrum; like a level, they only scale the calibrated load


def stated_problem(setup: Setup) -> Problem:
    """As the user gave it."""
    stated = setup.as_stated
    return Problem.model_construct(**{key: getattr(stated, key) for key in Problem.model_fields})


def changed(setup: Setup, stated: Problem, values: Mapping[str, float]) -> Setup:
    """`setup`, had its `stated` problem had these `values`. Raises `InputError` if they are not allowed."""
    problem = with_values(stated, values, stated.name)
    problem = with_reduced_model(place_load(with_load(problem, calibrate_load(problem).load)))
    load = problem.excitation
    if load.cutoff is None and setup.excitation.cutoff is not None:  # it was chosen with the steps
        load = load.model_copy(update={"cutoff": setup.excitation.cutoff})
    failure = problem.failure.model_copy(update={"thresholds": setup.failure.thresholds, "probabilities": ()})
    parts = {"structure": problem.structure, "excitation": load, "failure": failure, "layout": setup.layout or setup}
    return _with_scaled_roughness(setup, setup.model_copy(update=parts))


def _with_scaled_roughness(original: Setup, problem: Setup) -> Setup:
    """The continuity correction follows the changed number. It is scaled, since trial paths may have measured it."""
    if not original.stepping.roughness:
        return problem
    before, after = (Traits(case).spectrum.roughness for case in (original, problem))
    if before.shape != after.shape:
        return problem.stepped(roughness=tuple(after.tolist()))
    ratios = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    return problem.stepped(roughness=tuple((ratios * original.stepping.roughness).tolist()))


def needs_calibration(stated: Problem, key: str) -> bool:
    """Whether a change of this number has the load scaled to its level afresh, which has a sampling error."""
    is_size = any(is_level_key(key[:end]) for end in (len(key), key.rfind(".")))
    is_size = is_size or not set(key.split(".")).isdisjoint(_SIZE_KEYS)
    return stated.excitation.is_earthquake and key.startswith("excitation.") and not is_size
