"""dfp's own degrading, pinching frame as an external solver, so that its true probabilities are known."""

import functools

import numpy as np

from dfp.dynamics.discretisation import HELD
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.readout import DISPLACEMENT, Readout
from dfp.kernels.simd.arrays import whole_blocks
from dfp.model.problem import Problem


@functools.cache
def _stepper(problem: str, dt: float):
    mechanics = mechanics_of(Problem.model_validate_json(problem))
    floors = mechanics.structure.dofs
    return mechanics.stepper(dt, Readout(np.eye(floors), np.full(floors, DISPLACEMENT)), HELD, True)


def solve(problem: str, load, dt):
    stepper = _stepper(problem, dt)
    coefficients, width = stepper.coefficients(np.empty(0)), whole_blocks(1, stepper.dtype)
    loads = np.repeat(load[:, None, None], width, axis=2)
    moved = stepper.advance(stepper.at_rest(coefficients, width), coefficients, loads, 1)
    return np.pad(moved[..., 0], ((1, 0), (0, 0)))
