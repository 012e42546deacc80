"""Equivalent linearisation: the fixed-point iteration between a linear model and its response's deviations.

These models choose time steps and starting points. They need not be accurate, so the tolerances are loose.
"""

from collections.abc import Callable
from typing import Annotated, Generic, TypeVar

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import OutputMatrices, StateSpace
from dfp.dynamics.readout import VELOCITY, Readout
from dfp.model.problem import Problem

_TOLERANCE = 0.05  # on the change in the logarithm of every deviation
_MODEL_TOLERANCE = 1e-3  # relative; a model that changes less hardly depends on the deviations
_MAX_STATE_ITERATIONS = 40  # the first guess may be wrong by many orders of magnitude
_MAX_RATE_ITERATIONS = 12  # the first guess, the structure without dampers, is close
_UNEXCITED_SHARE = 1e-9  # of its last deviation: a state below it is not excited, and keeps its guess
_MIN_RATE_SHARE = 1e-6  # of the largest rate, for an element that does not move; its dashpot must stay finite
_STUCK_RATE_SHARE = 0.05  # of its rate without dampers: a slider that sticks would become an infinite dashpot
_CACHE_SIZE = 64  # results, for the load cases and draws that are in use at once

StateDeviations = Annotated[Array, "state"]
RateDeviations = Annotated[Array, "element"]

_Result = TypeVar("_Result")


class LinearisationCache(Generic[_Result]):
    """Results by all that they depend on, so that problems which differ in their limits or steps share them."""

    def __init__(self) -> None:
        self._results: dict[tuple[str, str], _Result] = {}

    def get(self, problem: Problem, compute: Callable[[], _Result], variant: str = "") -> _Result:
        key = problem.model_dump_json(include={"structure", "excitation", "duration", "start", "length_unit"}), variant
        result = self._results.get(key)
        if result is None:
            result = compute()
            if len(self._results) >= _CACHE_SIZE:
                self._results.clear()
            self._results[key] = result
        return result


def _has_converged(new: Array, old: Array) -> bool:
    return bool(np.all(np.abs(np.log(new / old)) < _TOLERANCE))


def _relax(new: Array, old: Array) -> Array:
    """Half a step in the logarithm, since full steps can oscillate."""
    return np.sqrt(new * old)


def _are_close(one: StateSpace, other: StateSpace) -> bool:
    return np.allclose(one.a, other.a, rtol=_MODEL_TOLERANCE, atol=0)


def equivalent_linear_model(
    problem: Problem, model_at: Callable[[StateDeviations], StateSpace], first_guess: StateDeviations
) -> StateSpace:
    """The model whose states have the standard deviations for which `model_at` made it."""
    deviations = first_guess
    model = model_at(deviations)
    for _ in range(_MAX_STATE_ITERATIONS):
        every_state = np.eye(model.size).reshape(model.size, *model.a.shape[:2])
        outputs = OutputMatrices(every_state, np.zeros((model.size, model.b.shape[-1])))
        response = ResponseSpectrum(problem, model, outputs).deviation
        response = np.where(response > _UNEXCITED_SHARE * deviations, response, deviations)
        if _has_converged(response, deviations):
            break
        previous_model = model
        deviations = _relax(response, deviations)
        model = model_at(deviations)
        if _are_close(model, previous_model) and _are_close(model_at(response), model):
            break
    return model


def equivalent_rate_deviations(
    problem: Problem,
    deformations: Annotated[Array, "element, dof"],
    model_at: Callable[[RateDeviations | None], StateSpace],
) -> RateDeviations:
    """The standard deviations of the deformations' rates, in the model that `model_at` makes for them.

    `model_at(None)` is the model without dampers.
    """
    rates = Readout(deformations, np.full(len(deformations), VELOCITY))

    def deviations_in(model: StateSpace) -> RateDeviations:
        return ResponseSpectrum(problem, model, model.observed(rates)).deviation

    deviations = deviations_in(model_at(None))
    deviations = np.maximum(deviations, _MIN_RATE_SHARE * deviations.max() or 1.0)  # any serves if nothing moves
    floor = _STUCK_RATE_SHARE * deviations
    for _ in range(_MAX_RATE_ITERATIONS):
        response = np.maximum(deviations_in(model_at(deviations)), floor)
        if _has_converged(response, deviations):
            break
        deviations = _relax(response, deviations)
    return deviations
