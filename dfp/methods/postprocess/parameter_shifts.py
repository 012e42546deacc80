"""How far each random variable of the structure, a capacity or the load lies from its median, given failure.

The shift is the variable's mean among the failures in standard normal space, like a coordinate of a design point.
"""

from typing import Annotated

import numpy as np

from dfp.arrays import Array, PerPath, PerThreshold
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.postprocess.disaggregation import load_variables
from dfp.model.distribution import Distribution, distributions_in
from dfp.model.problem import Problem

_MIN_FAILURES = 10  # effective failures; with fewer, a shift's error exceeds about a third of a deviation


def random_variables_of(problem: Problem) -> list[tuple[str, Distribution]]:
    """With their keys, in the order of a path's initial normals."""
    failure = problem.failure
    variables = list(distributions_in(problem.structure, "structure"))
    if failure.capacity:
        variables.append(("failure.capacity", failure.capacity))
    for mode, limit in enumerate(failure.limits):
        if limit.capacity is None:
            continue
        key = f"capacity of {limit.display_name}"
        if limit.capacity_draws == "each":
            labels = [demand.label for demand in LimitStates.of(problem).demands if demand.failure_mode == mode]
            variables += [(f"{key}, {label}", limit.capacity) for label in labels]
        else:
            variables.append((key, limit.capacity))
    variables += [(f"excitation.{key}", distribution) for key, distribution in load_variables(problem).items()]
    return variables


def shift_sums(
    problem: Problem, draws: Annotated[Array, "variable, path"], weights: PerPath
) -> Annotated[Array, "sum, variable"]:
    """Four sums over the failures: the weights, and those times the normal score, its square and the value.

    `draws` are independent standard normals, and `weights` are zero where a path did not fail.
    """
    if not len(draws):
        return np.zeros((4, 0))
    failed = np.flatnonzero(weights)
    weights = weights[failed].astype(float)
    normals = draws[:, failed].astype(float)
    structural = slice(problem.structure.variable_count)
    normals[structural] = problem.structure.correlated(normals[structural])
    distributions = [distribution for _, distribution in random_variables_of(problem)]
    values = np.array([distribution.from_normal(row) for distribution, row in zip(distributions, normals, strict=True)])
    return np.array([np.full(len(normals), weights.sum()), normals @ weights, normals**2 @ weights, values @ weights])


def add_shifts(
    problem: Problem,
    estimate: Estimate,
    sums: Annotated[Array, "threshold, sum, variable"],
    effective_size: PerThreshold,
) -> None:
    """Add the shifts as details. `effective_size` is the number of independent failures behind the `sums`."""
    if not sums.shape[-1]:
        return
    effective_size = np.reshape(effective_size, (-1, 1))
    with np.errstate(all="ignore"):
        means = np.moveaxis(sums[:, 1:] / sums[:, :1], 1, 0)
        shifts, squares, values = np.where(effective_size >= _MIN_FAILURES, means, np.nan)
        errors = np.sqrt(np.maximum(squares - shifts**2, 0.0) / effective_size)
    variables = random_variables_of(problem)
    medians = [float(distribution.from_normal(0.0)) for _, distribution in variables]
    dims = ("threshold", "law")
    estimate.details |= {
        "law": Variable(("law",), [key for key, _ in variables], "uncertain parameter"),
        "law_median": Variable(("law",), medians, "its median"),
        "law_given_failure": Variable(dims, values, "its mean among the failures"),
        "law_shift": Variable(dims, shifts, "its mean among the failures in standard normal space"),
        "law_shift_error": Variable(dims, errors, "standard error of that shift"),
    }
