"""The derivatives of ln P by the crossing rates, which have no noise, and so are differenced directly."""

import math

import numpy as np

from dfp.dynamics.setup import Setup
from dfp.dynamics.variation.changed import changed, needs_calibration, stated_problem
from dfp.dynamics.variation.numbers import THRESHOLD
from dfp.errors import InputError
from dfp.methods.capacity import run_with_capacity
from dfp.methods.estimate import TINY
from dfp.methods.method import Method
from dfp.methods.sensitivity.boundary import ZERO, Derivative
from dfp.methods.sensitivity.derivatives import Derivatives
from dfp.methods.sensitivity.replays import (
    CALIBRATED_STEP,
    NO_EFFECT,
    STEPS_FROM_ZERO,
    Change,
    allowed_change,
    reason_from,
)
from dfp.methods.work import Rounds, together
from dfp.model.problem import Problem, with_thresholds

_STEP = 0.005  # of a value: well inside a resonance, and well above the error of the spectra's quadrature
_NOTICED_CHANGE = 0.002  # of ln P: a step from zero that gives so much is long enough


def is_crossing_rate(method: Method) -> bool:
    return method.name in ("poisson", "vanmarcke")


def _log_probability(method: Method, problem: Setup) -> Rounds[float]:
    estimate = yield from run_with_capacity(method, method.reformulate(problem))
    return math.log(max(estimate.probability[0, -1], TINY))


def _derivative(method: Method, problem: Setup, stated: Problem, key: str, value: float) -> Rounds[Derivative | str]:
    def problem_with(other: float) -> Setup:
        case = with_thresholds(problem, [other]) if key == THRESHOLD else changed(problem, stated, {key: other})
        method.check_applicable(case)
        return case

    def both_problems(change: Change) -> list[Setup]:
        return [problem_with(change.low), problem_with(change.high)]

    # By symmetry, both sides of a zero may change P alike.
    unchanged = 0.0 if value else (yield from _log_probability(method, problem))
    relative_step = CALIBRATED_STEP if needs_calibration(stated, key) else _STEP
    for step in [relative_step * abs(value)] if value else STEPS_FROM_ZERO.tolist():
        try:
            change, cases = allowed_change(key, value, step, both_problems)
            low, high = yield from together([_log_probability(method, case) for case in cases])
        except InputError as error:
            return reason_from(error, stated)
        if value or max(abs(high - unchanged), abs(low - unchanged)) > _NOTICED_CHANGE:
            slope = (high - low) / (change.high - change.low)
            return Derivative(np.full_like(ZERO.replicates, slope * (value or 1.0)))
    return NO_EFFECT


def differenced_derivatives(method: Method, problem: Setup, values: dict[str, float]) -> Rounds[Derivatives]:
    """At the `problem`'s one threshold."""
    stated = stated_problem(problem)
    results = yield from together([_derivative(method, problem, stated, *number) for number in values.items()])
    derivatives = Derivatives({}, {})
    for key, result in zip(values, results, strict=True):
        if isinstance(result, str):
            derivatives.left_out[key] = result
        else:
            derivatives.by_key[key] = result
    return derivatives
