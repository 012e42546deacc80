"""A longer step for a structure that moves more slowly near failure than its linearisation does.

A ship's small roll follows the waves, but its large roll has its own far longer period. The longer step is taken only
if trial paths have the same peaks near each threshold at that step and at half of it.
"""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array, LoadValues, PerThreshold
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.timestep.error_estimate import TOLERANCE
from dfp.dynamics.timestep.fir_fit import fir_shape_for
from dfp.dynamics.timestep.grids import USUAL_PHASE, steps_within
from dfp.dynamics.timestep.measurement import STREAM
from dfp.dynamics.timestep.selection import longest_step_at_any_frequency
from dfp.dynamics.timestep.trial import TRIAL_PATHS
from dfp.dynamics.traits import Traits

ChunkPeaks = Annotated[Array, "run, chunk, path"]  # at the step, at half of it, and under a stronger load

_LEAST_SAVING = 1.3  # times the step; less would not repay the trial
_MOST_SAVING = 4.0  # the small motions then still have 0.3 rad in a step
_STRONGER = 1.01  # the factor on the load that shows how a peak depends on it
_CHUNK_STEPS = 512  # about six periods, in which the load has its full effect on a peak
_NEAR_FACTOR = 2.0  # a peak that is further than this from a threshold says nothing about it
_FEWEST_PEAKS = 64  # must lie near each threshold
_GAINS = (1.0, 1.25, 1.6, 2.0, 2.5, 3.2)  # on the load; one that must be stronger still has a P below 1e-12
_STANDARD_ERRORS = 2.0  # are added to the error, and the sum must be within
_MOST_ERROR = 1.5 * TOLERANCE  # 3 % of P at 1e-10


def lengthened(problem: Setup, frequency: float, levels: PerThreshold) -> Setup:
    """With a step that suits the `frequency` of motions near failure, if that is accurate at the `levels`."""
    step = min(USUAL_PHASE / frequency, _MOST_SAVING * problem.step)
    if step < _LEAST_SAVING * problem.step or not len(levels) or not _may_lengthen(problem):
        return problem
    interval = problem.duration / problem.stepping.intervals
    count = steps_within(interval, min(step, longest_step_at_any_frequency(problem)))
    candidate = problem.with_steps_per_interval(count).stepped(causal=None)
    if candidate.step < _LEAST_SAVING * problem.step:
        return problem
    if problem.stepping.causal:
        candidate = candidate.stepped(causal=fir_shape_for(candidate))
        if not candidate.stepping.causal:
            return problem
    with np.errstate(all="ignore"):  # some paths may escape
        is_accurate = _is_accurate(System(candidate.model_copy(update={"seed": 0})), levels)
    return candidate if is_accurate else problem


def _may_lengthen(problem: Setup) -> bool:
    """Whether the load is smooth, and a few paths show all that the step must serve."""
    traits = Traits(problem)
    is_alike = traits.is_fixed and traits.has_fixed_load and not traits.mechanics.depends_on_time
    is_plain = traits.limit_states.is_plain and traits.reads_displacements and problem.failure.profile is None
    is_free = problem.is_continuous and problem.substeps is None
    has_capacity = problem.failure.capacity_count(problem.structure) > 0
    return bool(problem.stepping.band) and is_alike and is_plain and is_free and not has_capacity


def _at_half_steps(load: LoadValues, seen: int) -> LoadValues:
    """By cubic interpolation. The last inputs are `seen` at the end of each step, the others at its middle."""
    padded = np.pad(load, ((2, 2), (0, 0), (0, 0)), "reflect", reflect_type="odd")
    far_before, before, here, after, far_after = (padded[first : first + len(load)] for first in range(5))
    halves = np.empty((2 * len(load), *load.shape[1:]), load.dtype)
    halves[::2] = (105 * here + 35 * before - 7 * after - 5 * far_before) / 128
    halves[1::2] = (105 * here + 35 * after - 7 * before - 5 * far_after) / 128
    if seen:
        halves[::2, -seen:] = (9 * (before + here)[:, -seen:] - (far_before + after)[:, -seen:]) / 16
        halves[1::2, -seen:] = here[:, -seen:]
    return halves


def _chunk_peaks(system: System, gain: float) -> ChunkPeaks:
    """All runs start each chunk from the same state, so that a drift in phase does not count as an error."""
    noise = system.seeded(STREAM, np.arange(TRIAL_PATHS))
    paths = system.start(noise)
    steppers = (system.stepper, system.stepper_for(system.step / 2), system.stepper)
    coefficients = [stepper.coefficients(np.empty(0)) for stepper in steppers]
    signs = system.setup.failure.signs
    peaks = []
    for first in range(0, system.steps, _CHUNK_STEPS):
        load = gain * paths.next_load(noise, min(_CHUNK_STEPS, system.steps - first))
        states = (paths.state, paths.state.copy(), paths.state.copy())
        loads = (load, _at_half_steps(load, len(system.setup.excitation.seen)), _STRONGER * load)
        runs = zip(steppers, states, coefficients, loads, strict=True)
        responses = [stepper.advance(state, table, values, 1) for stepper, state, table, values in runs]
        responses[1] = responses[1][1:]  # the first half step has no observation before it in the other runs
        peaks.append([np.max([(sign * run).max(axis=(0, 1)) for sign in signs], axis=0) for run in responses])
    return np.array(peaks, float).swapaxes(0, 1)


def _is_accurate(system: System, levels: PerThreshold) -> bool:
    """Each level is judged under the weakest load that brings enough peaks near it, which is most like a failure."""
    unjudged = list(levels)
    for gain in _GAINS:
        peaks = _chunk_peaks(system, gain)
        errors = [_load_error(peaks, level) for level in unjudged]
        if any(error is not None and not error <= _MOST_ERROR for error in errors):
            return False
        unjudged = [level for level, error in zip(unjudged, errors, strict=True) if error is None]
        if not unjudged:
            return True
    return False


def _load_error(peaks: ChunkPeaks, level: float) -> float | None:
    """An upper bound on the share by which the load must change, to move the peaks at this `level` as the step does.

    That moves P by β² times as much, however steeply the response grows with the load. None if too few are near.
    """
    is_near = (peaks[0] > level / _NEAR_FACTOR) & (peaks[0] < level * _NEAR_FACTOR)
    is_near[1:] &= peaks[0, 1:] > peaks[0, :-1]  # a failure comes while the motion grows
    if np.count_nonzero(is_near) < _FEWEST_PEAKS:
        return None
    coarse, fine, stronger = np.log(peaks[:, is_near])
    elasticity = np.mean(stronger - coarse) / math.log(_STRONGER)
    shifts = 4 / 3 * (fine - coarse)  # halving the step removes three quarters of its error
    bound = abs(shifts.mean()) + _STANDARD_ERRORS * shifts.std(ddof=1) / math.sqrt(len(shifts))
    return float(bound / elasticity) if elasticity > 0 else math.inf
