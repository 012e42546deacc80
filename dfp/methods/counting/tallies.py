"""What is counted of unweighted paths, and the details that follow from those counts."""

from typing import Annotated

import numpy as np

from dfp.arrays import Array, PerPath
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.postprocess.breakdown import response_axis
from dfp.methods.postprocess.failure_modes import outcome_counts
from dfp.methods.work import Record

_BINS_PER_OCTAVE = 32  # of the histogram of peaks, so that its edges lie 2.2 % apart
_EDGE_NUMBERS = np.arange(-320, 193)  # from 2⁻¹⁰ to 2⁶ times the highest threshold
_MIN_RELATIVE_PEAK = 1e-30  # keeps the logarithm finite where a peak is zero or negative


def count_passages(system: System, batches: list[Passages]) -> Record:
    """Counts that add up over shards.

    new_failures (threshold, time): first passages in each stored interval.
    peaks (bin): the histogram of the peaks.
    diverged, and doubtful (threshold): the paths that overflowed, and those of them not known to have failed.
    events (threshold, outcome) and fallen (time): the failures by mode and place, and the collapses so far.
    """
    problem = system.setup
    first = problem.stored_index(np.hstack([batch.first for batch in batches]))
    counts = {
        "new_failures": np.array([np.bincount(row, minlength=problem.stored_count + 1)[:-1] for row in first]),
        "peaks": _peak_histogram(problem, np.hstack([batch.peak for batch in batches])),
        "diverged": np.hstack([batch.diverged for batch in batches]).sum(),
        "doubtful": np.sum([batch.doubtful for batch in batches], axis=0),
    }
    if not system.limit_states.is_plain:
        counts |= _count_failure_modes(system, batches)
    return counts


def _peak_unit(problem: Setup) -> float:
    return abs(problem.failure.thresholds[-1]) or 1.0


def _peak_histogram(problem: Setup, peaks: PerPath) -> Annotated[Array, "bin"]:
    """How many peaks lie below the first edge, between each two, and from the last up."""
    octaves = np.log2(np.maximum(peaks / _peak_unit(problem), _MIN_RELATIVE_PEAK))
    position = _BINS_PER_OCTAVE * octaves + (1 - _EDGE_NUMBERS[0])
    return np.bincount(position.clip(0, len(_EDGE_NUMBERS)).astype(np.int64), minlength=len(_EDGE_NUMBERS) + 1)


def _count_failure_modes(system: System, batches: list[Passages]) -> Record:
    modes = [batch.failure_modes for batch in batches if batch.failure_modes is not None]
    reached = np.concatenate([batch.reached for batch in modes], axis=-1)
    governing = np.concatenate([batch.governing for batch in modes], axis=-1)
    collapse_times = np.concatenate([batch.collapse_time for batch in modes])
    events = [outcome_counts(system.limit_states, reached[:, index], row) for index, row in enumerate(governing)]
    collapsed = np.searchsorted(np.sort(collapse_times), system.setup.stored_observations)
    return {"events": np.array(events), "fallen": collapsed}


def add_details(problem: Setup, total: Record, paths: int, estimate: Estimate) -> None:
    """Add the paths that diverged, the responses' moments and the distribution of the peak."""
    diverged = total["diverged"]
    estimate.flag_diverged(diverged, total["doubtful"], paths)
    if 0 < diverged < paths:
        estimate.add_without_diverged((total["new_failures"].sum(axis=1) - diverged) / (paths - diverged))

    limit_states = LimitStates.of(problem)
    surviving = np.reshape(paths - diverged - total.get("fallen", 0), (-1, 1))
    with np.errstate(all="ignore"):
        mean, mean_square = np.moveaxis(total["sums"][:, limit_states.reported_channels], -1, 0) / surviving
        deviation = np.sqrt(np.maximum(mean_square - mean**2, 0.0) * surviving / (surviving - 1))
    exceedance = 1 - np.cumsum(total["peaks"])[:-1] / paths
    edges = total.get("peak_unit", _peak_unit(problem)) * 2.0 ** (_EDGE_NUMBERS / _BINS_PER_OCTAVE)
    estimate.details |= response_axis(limit_states) | {
        "response_mean": Variable(("time", "at"), mean, "mean of the response"),
        "response_std": Variable(("time", "at"), deviation, "standard deviation of the response"),
        "peak": Variable(("peak",), edges, "level of the peak response, on the threshold's scale"),
        "peak_exceedance": Variable(("peak",), exceedance, "share of paths whose peak reached the level"),
    }
