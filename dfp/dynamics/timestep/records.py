"""Checking the step under records, by running them all at that step and at half of it."""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.cost import path_steps
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.setup import Caution, Setup, time_text
from dfp.dynamics.system import System
from dfp.dynamics.timestep.selection import MOST_STEPS

_SETTLED = 0.003  # the change in a peak, on halving the step; the finer step is then off by about a third of it
_SHARE = 0.9  # of the records must settle: one that all but collapses is chaotic, and never does
_SMALL = 0.1  # of the lowest threshold: a change in a smaller peak is measured against this
_DOUBTFUL, _GRAVE = 0.01, 0.05  # changes that are left: worth a warning, and too much to vouch for P
_MOST_HALVINGS = 5
_BLOCKS = 8  # of paths in a batch: they share the cost of reading their records


def suite_batch(system: System) -> int:
    return _BLOCKS * system.block if system.is_resumable else system.batch


def peak_demands(passages: Passages, observations: int) -> Array:
    """On the thresholds' scale. That of a path which collapsed is infinite."""
    return (
        passages.peak
        if passages.failure_modes is None
        else np.where(passages.failure_modes.fell <= observations, np.inf, passages.peak)
    )


def _peaks(problem: Setup) -> Array:
    system, levels = System(problem.model_copy(update={"seed": 0})), np.array(problem.failure.thresholds)
    batches = system.batches(0, system.records, suite_batch(system))
    found = (system.run(system.seeded("step probe", paths), levels) for paths in batches)
    return np.concatenate([peak_demands(each, problem.observations) for each in found])


def _change(problem: Setup, coarse: Array, fine: Array) -> float:
    """That of most peaks, and of any that passed a threshold, as a share of itself."""
    thresholds = np.array(problem.failure.thresholds)
    with np.errstate(all="ignore"):
        changes = np.abs(coarse - fine) / np.maximum(np.abs(fine), _SMALL * abs(thresholds[0]))
    changes = np.where(coarse == fine, 0.0, np.fmin(changes, 1.0))
    passed = np.searchsorted(thresholds, coarse, "right") != np.searchsorted(thresholds, fine, "right")
    return float(max(np.quantile(changes, _SHARE, method="higher"), changes[passed].max(initial=0.0)))


def fitted_to_suite(problem: Setup) -> Setup:
    """`problem` with its step halved until the peaks settle. Given `substeps` beside a `dt` are only checked."""
    is_fixed, finer, peaks = problem.substeps is not None and not problem.is_continuous, problem, _peaks(problem)
    for _ in range(1 if is_fixed else _MOST_HALVINGS):
        finer = finer.halved()
        coarse, peaks = peaks, _peaks(finer)
        change = _change(problem, coarse, peaks)
        if change <= _SETTLED or path_steps(finer) > MOST_STEPS:
            break
    problem = problem if is_fixed else finer
    if change <= _DOUBTFUL:
        return problem
    step = time_text(problem, finer.step)
    text = f"Halving the step to {step} still moves a record's peak by {change:.1%}; try more substeps."
    return problem.cautioned(Caution(text, grave=change > _GRAVE, of_paths=True))
