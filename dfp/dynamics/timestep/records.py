"""The step under a suite of records: chosen from their samples, and checked by running them all at half of it."""

from typing import Annotated

import numpy as np

from dfp.arrays import Array, PerPath
from dfp.dynamics.cost import path_steps
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.loads.records import suite_of
from dfp.dynamics.readout import VELOCITY
from dfp.dynamics.residual_window import residual_cautions
from dfp.dynamics.setup import Caution, Setup, Stepping, time_text
from dfp.dynamics.system import System
from dfp.dynamics.timestep.error_estimate import StepError
from dfp.dynamics.timestep.grids import (
    MOST_STEPS,
    RARE_ENERGY,
    USUAL_PHASE,
    coarse_grid_cautions,
    extreme_draws,
    steps_within,
    storage_stride,
)
from dfp.dynamics.timestep.outside import NO_DT
from dfp.dynamics.traits import Traits
from dfp.errors import InputError
from dfp.model.problem import Problem, interval_count

_STORED_TIMES = 500  # about so many are stored: a curve has only one jump for each record
_OUTSIDE_STEPS = 2  # for each sample of a record; held values then lose under 1 % up to a third of its band
_CONVERGED_CHANGE = 0.003  # in a peak, on halving the step; the finer step is then off by about a third of it
_CONVERGED_SHARE = 0.9  # of the records must converge: one that all but collapses is chaotic, and never does
_SMALL_PEAK = 0.1  # of the lowest threshold: a change in a smaller peak is measured against this
_WARNED_CHANGE = 0.01  # a larger one that is left is worth a warning
_UNRELIABLE_CHANGE = 0.05  # and from here P cannot be trusted
_MOST_HALVINGS = 5  # bounds the cost, which doubles with each
_BATCH_BLOCKS = 8  # of paths, which share the cost of reading their records


def suite_stepping(problem: Problem, traits: Traits) -> Stepping:
    """Steps that end on the samples of the finest record, if they can. `verify_suite_step` then halves them."""
    suite = suite_of(problem)
    assert suite is not None
    is_continuous = problem.dt is None
    intervals = interval_count(problem.duration, problem.dt or suite.finest_step)
    interval = problem.duration / intervals
    cautions = residual_cautions(traits)
    if traits.is_resumable:
        cautions += traits.mechanics.cautions()
        longest = min(suite.finest_step, _step_for_structure(problem, traits))
        if not is_continuous:
            cautions += coarse_grid_cautions(StepError(traits.spectrum, HELD), interval)
    elif is_continuous:
        raise InputError(NO_DT)
    else:
        longest = suite.finest_step / _OUTSIDE_STEPS
    count = steps_within(interval, longest)
    if problem.substeps is not None:
        count = max(count, problem.substeps) if is_continuous else problem.substeps
    if not traits.is_resumable and count < steps_within(interval, suite.finest_step):
        step = time_text(problem, interval / count)
        text = f"Steps of {step} pass over some of the records' values; leave substeps out."
        cautions.append(Caution(text, is_unreliable=True))
    stride = storage_stride(problem, intervals, traits.channels)
    if is_continuous and not problem.store_every:
        stride = max(stride, intervals // _STORED_TIMES)
    return Stepping(
        intervals=intervals,
        stride=stride,
        observations=count if is_continuous else 1,
        substeps=1 if is_continuous else count,
        double=True,  # records are few, so single precision would save little
        cautions=tuple(cautions),
    )


def _step_for_structure(problem: Problem, traits: Traits) -> float:
    longest = USUAL_PHASE / traits.spectrum.frequency
    if traits.is_linear:
        return longest
    velocities = Traits(problem, traits.limit_states.readout(scaled=False).of_order(VELOCITY)).spectrum
    energy = RARE_ENERGY * float(velocities.deviation.max() ** 2)
    return min(longest, *(traits.mechanics.longest_step(draws, energy) for draws in extreme_draws(problem)))


def suite_batch(system: System) -> int:
    return _BATCH_BLOCKS * system.block if system.is_resumable else system.batch


def peak_demands(passages: Passages, observations: int) -> PerPath:
    """On the thresholds' scale. That of a path which collapsed is infinite."""
    if passages.failure_modes is None:
        return passages.peak
    return np.where(passages.failure_modes.collapse_time <= observations, np.inf, passages.peak)


def _suite_peaks(problem: Setup) -> Annotated[Array, "record"]:
    system = System(problem.model_copy(update={"seed": 0}))
    levels = np.array(problem.failure.thresholds)
    batches = system.batches(0, system.records, suite_batch(system))
    runs = (system.run(system.seeded("step probe", paths), levels) for paths in batches)
    return np.concatenate([peak_demands(passages, problem.observations) for passages in runs])


def _peak_change(problem: Setup, coarse: Array, fine: Array) -> float:
    """The relative change of most peaks, and of any that moved across a threshold."""
    thresholds = np.array(problem.failure.thresholds)
    with np.errstate(all="ignore"):
        changes = np.abs(coarse - fine) / np.maximum(np.abs(fine), _SMALL_PEAK * abs(thresholds[0]))
    changes = np.where(coarse == fine, 0.0, np.fmin(changes, 1.0))
    has_crossed = np.searchsorted(thresholds, coarse, "right") != np.searchsorted(thresholds, fine, "right")
    return float(max(np.quantile(changes, _CONVERGED_SHARE, method="higher"), changes[has_crossed].max(initial=0.0)))


def verify_suite_step(problem: Setup) -> Setup:
    """`problem` with its step halved until the peaks converge. Given `substeps` beside a `dt` are only checked."""
    is_step_given = problem.substeps is not None and not problem.is_continuous
    finer = problem
    peaks = _suite_peaks(problem)
    for _ in range(1 if is_step_given else _MOST_HALVINGS):
        finer = finer.halved()
        coarse_peaks = peaks
        peaks = _suite_peaks(finer)
        change = _peak_change(problem, coarse_peaks, peaks)
        if change <= _CONVERGED_CHANGE or path_steps(finer) > MOST_STEPS:
            break
    if not is_step_given:
        problem = finer
    if change <= _WARNED_CHANGE:
        return problem
    step = time_text(problem, finer.step)
    text = f"Halving the step to {step} still moves a record's peak by {change:.1%}; try more substeps."
    return problem.with_cautions(Caution(text, is_unreliable=change > _UNRELIABLE_CHANGE, of_paths=True))
