"""The responses to load histories that are given, such as records, whose values are joined by straight lines."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD_AND_READ, STRAIGHT
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.readout import Readout
from dfp.kernels.simd.arrays import whole_blocks
from dfp.model.problem import Problem

_VALUES_AT_ONCE = 500_000  # of the responses in one stretch
_LEAST_SUBSTEPS = 4  # a smooth peak then lies within about 1 % of a step's end, up to half the record's band


def _between(loads: Array, places: Array) -> Array:
    """The loads at `places`, which count their values from 0."""
    below = np.minimum(places.astype(int), len(loads) - 2)
    share = np.minimum(places - below, 1.0)[:, None, None]
    return loads[below] * (1 - share) + loads[below + 1] * share


def responses_to(
    problem: Problem, readout: Readout, loads: Array, interval: float, substeps: int, draws: Array
) -> Iterator[Array]:
    """The responses (time, channel, path) at rest and then after every step, a stretch at a time.

    `loads` (value, input, path) lie `interval` apart, and each interval takes `substeps`. `draws` (law, path) set the
    uncertain parameters.
    """
    mechanics: Any = mechanics_of(problem)
    step, steps, paths = interval / substeps, (len(loads) - 1) * substeps, loads.shape[-1]
    if not mechanics.is_resumable:
        yield mechanics.respond(_between(loads, (np.arange(steps) + 0.5) / substeps), step, draws, readout, 1)
        return
    # An explicit scheme holds each step's middle value.
    hold, offset = (STRAIGHT, 0.0) if problem.structure.is_linear else (HELD_AND_READ, 0.5)
    stepper = mechanics.stepper(step, readout, hold, True)
    wide = np.pad(loads, ((0, 0), (0, 0), (0, whole_blocks(paths, stepper.dtype) - paths)))
    coefficients = stepper.coefficients(np.pad(draws, ((0, 0), (0, wide.shape[-1] - paths))))
    state = stepper.at_rest(coefficients, wide.shape[-1])
    state[: stepper.window] = np.tile(_between(wide, np.array([offset / substeps]))[0], (hold.taps, 1))
    yield stepper.read(state, coefficients)[..., :paths]
    chunk = max(_VALUES_AT_ONCE // (len(readout.weights) * wide.shape[-1]), 1)
    for done in range(0, steps, chunk):
        places = (np.arange(done, min(done + chunk, steps)) + 1 + offset) / substeps
        yield stepper.advance(state, coefficients, _between(wide, places), 1)[..., :paths]


def first_substeps(problem: Problem, loads: Array, interval: float) -> int:
    """A power of two from which to start halving the step, for the structure with its parameters at their medians."""
    mechanics, structure = mechanics_of(problem), problem.structure
    if not mechanics.is_resumable:
        longest = (problem.dt or interval) / (problem.substeps or 1)
    elif structure.is_linear:
        longest = interval
    else:
        velocity = interval * np.ptp(np.cumsum(loads, axis=0), axis=0).max()
        longest = mechanics.longest_step(np.zeros(structure.variable_count), velocity**2)
    return 2 ** math.ceil(math.log2(max(interval / longest, _LEAST_SUBSTEPS)) - 1e-9)
