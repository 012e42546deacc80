"""The responses to given load histories, such as records, which are interpolated linearly."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from dfp.arrays import Array, LoadValues, Normals, Responses
from dfp.dynamics.discretisation import HELD_AND_READ, STRAIGHT
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.readout import Readout
from dfp.kernels.simd.arrays import whole_blocks
from dfp.model.problem import Problem

_VALUES_AT_ONCE = 500_000  # of the responses in one chunk; bounds memory
_LEAST_SUBSTEPS = 4  # a smooth peak then lies within about 1 % of a step's end, up to half the record's band


def _interpolated(loads: LoadValues, positions: Annotated[Array, "step"]) -> LoadValues:
    """The loads at fractional indices."""
    below = np.minimum(positions.astype(int), len(loads) - 2)
    fraction = np.minimum(positions - below, 1.0)[:, None, None]
    return loads[below] * (1 - fraction) + loads[below + 1] * fraction


def responses_to(
    problem: Problem, readout: Readout, loads: LoadValues, interval: float, substeps: int, draws: Normals
) -> Iterator[Responses]:
    """The responses at rest and then after every step, chunk by chunk.

    The `loads` lie `interval` apart, and each interval takes `substeps`. `draws` set the random parameters.
    """
    mechanics = mechanics_of(problem)
    step = interval / substeps
    steps = (len(loads) - 1) * substeps
    paths = loads.shape[-1]
    if not mechanics.is_resumable:
        yield mechanics.respond(_interpolated(loads, (np.arange(steps) + 0.5) / substeps), step, draws, readout, 1)
        return
    # An explicit scheme holds each step's middle value.
    hold, offset = (STRAIGHT, 0.0) if problem.structure.is_linear else (HELD_AND_READ, 0.5)
    stepper = mechanics.stepper(step, readout, hold, True)
    padding = whole_blocks(paths, stepper.dtype) - paths
    padded = np.pad(loads, ((0, 0), (0, 0), (0, padding)))
    coefficients = stepper.coefficients(np.pad(draws, ((0, 0), (0, padding))))
    state = stepper.at_rest(coefficients, padded.shape[-1])
    state[: stepper.window] = np.tile(_interpolated(padded, np.array([offset / substeps]))[0], (hold.taps, 1))
    yield stepper.read(state, coefficients)[..., :paths]
    chunk = max(_VALUES_AT_ONCE // (len(readout.weights) * padded.shape[-1]), 1)
    for done in range(0, steps, chunk):
        positions = (np.arange(done, min(done + chunk, steps)) + 1 + offset) / substeps
        yield stepper.advance(state, coefficients, _interpolated(padded, positions), 1)[..., :paths]


def first_substeps(problem: Problem, loads: LoadValues, interval: float) -> int:
    """A power of two from which to start halving the step, for the structure with its parameters at their medians."""
    mechanics = mechanics_of(problem)
    structure = problem.structure
    if not mechanics.is_resumable:
        longest = (problem.dt or interval) / (problem.substeps or 1)
    elif structure.is_linear:
        longest = interval
    else:
        velocity = interval * np.ptp(np.cumsum(loads, axis=0), axis=0).max()
        longest = mechanics.longest_step(np.zeros(structure.variable_count), velocity**2)
    return 2 ** math.ceil(math.log2(max(interval / longest, _LEAST_SUBSTEPS)) - 1e-9)
