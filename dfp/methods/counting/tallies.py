"""What is counted of plain paths, and the details that follow from those counts."""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.postprocess.breakdown import response_axis
from dfp.methods.postprocess.failure_modes import event_counts
from dfp.methods.work import Record

_PER_OCTAVE, _PEAK_STEPS = 32, np.arange(-320, 193)  # the levels at which peaks are counted


def _peak_unit(problem: Setup) -> float:
    return abs(problem.failure.thresholds[-1]) or 1.0


def _peak_counts(problem: Setup, peaks: Array) -> Array:
    """How many lie below the first of the peak levels, between each two, and from the last up."""
    position = _PER_OCTAVE * np.log2(np.maximum(peaks / _peak_unit(problem), 1e-30)) + (1 - _PEAK_STEPS[0])
    return np.bincount(position.clip(0, len(_PEAK_STEPS)).astype(np.int64), minlength=len(_PEAK_STEPS) + 1)


def counted(system: System, found: list[Passages]) -> Record:
    problem, times = system.setup, system.setup.stored_count
    first = np.hstack([each.first for each in found])
    peaks, diverged = np.hstack([each.peak for each in found]), np.hstack([each.diverged for each in found])
    counts = {
        "new_failures": np.array([np.bincount(row, minlength=times + 1)[:-1] for row in problem.stored_index(first)]),
        "peaks": _peak_counts(problem, peaks),
        "diverged": diverged.sum(),
        "doubtful": np.sum([each.doubtful for each in found], axis=0),
    }
    if not system.limit_states.is_plain:
        counts |= _failure_modes_counted(system, found)
    return counts


def _failure_modes_counted(system: System, found: list[Passages]) -> Record:
    reached, governs, fell, *_ = (
        np.concatenate(each, axis=-1) for each in zip(*(own.failure_modes or () for own in found), strict=True)
    )
    events = [event_counts(system.limit_states, reached[:, level], own) for level, own in enumerate(governs)]
    return {"events": np.array(events), "fallen": np.searchsorted(np.sort(fell), system.setup.stored_observations)}


def add_details(problem: Setup, total: Record, paths: int, estimate: Estimate) -> None:
    """The paths that diverged, the responses' moments and the law of the peak."""
    estimate.flag_diverged(total["diverged"], total["doubtful"], paths)
    if 0 < (lost := total["diverged"]) < paths:
        estimate.add_without_diverged((total["new_failures"].sum(axis=1) - lost) / (paths - lost))
    limit_states = LimitStates(problem)
    sound = np.reshape(paths - total["diverged"] - total.get("fallen", 0), (-1, 1))
    with np.errstate(all="ignore"):
        mean, square = np.moveaxis(total["sums"][:, limit_states.shown], -1, 0) / sound
        deviation = np.sqrt(np.maximum(square - mean**2, 0.0) * sound / (sound - 1))
    exceeding = 1 - np.cumsum(total["peaks"])[:-1] / paths
    peak_levels = total.get("peak_unit", _peak_unit(problem)) * 2.0 ** (_PEAK_STEPS / _PER_OCTAVE)
    estimate.details |= response_axis(limit_states) | {
        "response_mean": Variable(("time", "at"), mean, "mean of the response"),
        "response_std": Variable(("time", "at"), deviation, "standard deviation of the response"),
        "peak": Variable(("peak",), peak_levels, "level of the peak response, on the threshold's scale"),
        "peak_exceedance": Variable(("peak",), exceeding, "share of paths whose peak reached the level"),
    }
