"""How far each uncertain number of the structure, a capacity or the load lies from its usual value, given failure."""

from collections.abc import Sequence

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.postprocess.causes import load_variables
from dfp.model.distribution import Distribution, distributions_in
from dfp.model.problem import Problem

_FEWEST_FAILURES = 10  # effective ones


def random_variables_of(problem: Problem) -> list[tuple[str, Distribution]]:
    """By key, in the order of a path's opening numbers."""
    failure, laws = problem.failure, list(distributions_in(problem.structure, "structure"))
    laws += [("failure.capacity", failure.capacity)] if failure.capacity else []
    for failure_mode, limit in enumerate(failure.limits):
        if limit.capacity is not None:
            places = [
                f", {demand.label}" for demand in LimitStates(problem).demands if demand.failure_mode == failure_mode
            ]
            laws += [
                (f"capacity of {limit.called}{place}", limit.capacity)
                for place in (places if limit.capacity_draws == "each" else [""])
            ]
    return laws + [(f"excitation.{key}", law) for key, law in load_variables(problem).items()]


def move_sums(problem: Problem, draws: Array, weights: Array) -> Array:
    """As (sum, law): of the weights, and of those times each rank, its square, and the value."""
    failed, count = np.flatnonzero(weights), problem.structure.variable_count
    ranks, weights = draws[:, failed].astype(float), weights[failed].astype(float)
    if not len(draws):
        return np.zeros((4, 0))
    ranks[:count] = problem.structure.correlated(ranks[:count])
    values = np.array([law.from_normal(own) for (_, law), own in zip(random_variables_of(problem), ranks, strict=True)])
    return np.array([np.full(len(ranks), weights.sum()), ranks @ weights, ranks**2 @ weights, values @ weights])


def add_moves(problem: Problem, estimate: Estimate, sums: Array, effective_size: Array) -> None:
    """`sums` are those of each threshold, whose failures are `effective_size` so many independent ones."""
    if not sums.shape[-1]:
        return
    with np.errstate(all="ignore"):
        ranks, squares, values = np.where(
            np.reshape(effective_size, (-1, 1)) >= _FEWEST_FAILURES,
            np.moveaxis(sums[:, 1:] / sums[:, :1], 1, 0),
            np.nan,
        )
        errors = np.sqrt(np.maximum(squares - ranks**2, 0.0) / np.reshape(effective_size, (-1, 1)))
    laws, dims = random_variables_of(problem), ("threshold", "law")
    estimate.details |= {
        "law": Variable(("law",), [key for key, _ in laws], "uncertain parameter"),
        "law_median": Variable(("law",), [float(law.from_normal(0.0)) for _, law in laws], "its median"),
        "law_given_failure": Variable(dims, values, "its mean among the failures"),
        "law_shift": Variable(dims, ranks, "its mean rank among the failures, in standard normal deviations"),
        "law_shift_error": Variable(dims, errors, "standard error of that rank"),
    }


def add_mixed_moves(estimate: Estimate, parts: Sequence[Estimate]) -> None:
    """From independent `parts` whose probabilities add up to the estimate's."""
    if "law" not in parts[0].details:
        return
    estimate.details |= {name: each for name, each in parts[0].details.items() if name.startswith("law")}
    for name, power in (("law_given_failure", 1), ("law_shift", 1), ("law_shift_error", 2)):
        values = np.array([part.details[name].values for part in parts])
        shares = np.array([part.probability[:, -1:] for part in parts]) * np.isfinite(values)
        with np.errstate(invalid="ignore"):
            terms = np.nan_to_num(values) * (shares / shares.sum(axis=0))
        estimate.details[name] = estimate.details[name]._replace(values=np.sum(terms**power, axis=0) ** (1 / power))
