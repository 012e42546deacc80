"""One round of training paths, and what a fit needs of them."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.limit_states.monitor import LimitMonitor
from dfp.dynamics.noise import normals
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.importance.learned.features import Features
from dfp.methods.importance.learned.pilot_runs import Part
from dfp.methods.importance.learned.rollout import Control, Controller, run_plainly
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.work import Record, join

ELITE = 0.25  # the share of a round's paths that set the next level
_HEAVIEST, _HIGHEST = 0.25, 0.08  # the shares of a batch whose decisions are kept
_QUIET_ROWS = 150  # about so many of a path's idle decisions are kept, and stand for the others
_IDLE, _LAST_ROWS = 0.02, 0.05  # a squared push below this is idle, unless in this share of the decisions before a peak


def _height(monitor: LimitMonitor, part: Part, scale: float) -> Array:
    """The part's largest demand so far. Short of a collapse, its nearness leads up to below every threshold."""
    return monitor.highest if part else np.maximum(monitor.highest, scale * (monitor.nearness - 1))


def round_shard(
    problem: Setup,
    schedule: Schedule,
    senses: Features,
    part: Part,
    control: Control,
    levels: tuple[float, float],
    stream: str,
    start: int,
    stop: int,
) -> Record:
    """Every path's peak, and the decisions of the highest. `levels` are the last one, and where the control lets go."""
    pilot = Controller(System(problem, lead_in=True), schedule, senses, [control], np.ones(1))
    batches = pilot.system.batches(start, stop, pilot.width)
    return functools.reduce(join, (_batch(pilot, part, *levels, stream, indices) for indices in batches))


def _batch(pilot: Controller, part: Part, low: float, top: float, stream: str, indices: Array) -> Record:
    system, schedule, problem = pilot.system, pilot.schedule, pilot.system.setup
    noise, shares = pilot.noise(stream, indices)
    (paths, flight), begin = pilot.start(noise, shares), system.observations * system.substeps - schedule.window
    monitor, scan = system.monitor_for(noise, paths, np.array([np.inf]), [part] if part else [])
    height = functools.partial(_height, monitor, part, problem.failure.thresholds[-1])
    if not system.lead:
        scan(0, paths.responses())
    run_plainly(system, paths, noise, -system.lead, begin - schedule.before, scan)
    steered = flight.steer(paths, noise, begin, scan, height, top)
    history = [(*(array.copy() for array in decision), height()) for decision in steered]
    features, seen, ratios, efforts, heights = zip(*history, strict=True)
    heights, efforts = (np.array(each)[:, : len(indices)] for each in (heights, efforts))
    peaks, capped = heights[-1], np.minimum(heights, top)
    rises = (capped > np.vstack([np.full(len(indices), -np.inf), capped[:-1]])) & (capped >= min(low, top))
    log_weights = pilot.log_weights(np.array(ratios), noise.draws)[:, : len(indices)]
    counts = _row_counts(
        pilot, low, capped, log_weights, efforts, normals(problem.seed, f"{stream}/rows", indices, 1)[0]
    )
    (path, decision), (row, row_path) = np.nonzero(rises.T), np.nonzero(counts)
    features, seen = (
        np.vstack([own.T[counts[at].nonzero()[0]] for at, own in enumerate(each)]) for each in (features, seen)
    )
    return {
        "peak": peaks,
        "draws": noise.draws[:, : len(indices)].T,
        "rises": np.column_stack(
            [indices[path], decision, heights[decision, path], log_weights[decision, path]]
        ).astype(np.float32),
        "rows": np.column_stack([indices[row_path], row, counts[row, row_path]]).astype(np.int16),
        "efforts": efforts[row, row_path].astype(np.float16),
        "features": np.nan_to_num(features).clip(-30, 30).astype(np.float16),
        "noise": seen.astype(np.float16),
    }


def _row_counts(
    pilot: Controller, low: float, heights: Array, log_weights: Array, efforts: Array, numbers: Array
) -> Array:
    """How many decisions each (decision, path) stands for in a fit. Most are left out, to keep the record small."""
    decisions, paths = np.arange(len(heights))[:, None], np.arange(heights.shape[1])
    peaks = heights[-1]
    is_kept = peaks > np.quantile(peaks, 1 - _HIGHEST, method="lower")
    highest = np.quantile(peaks, 1 - ELITE, method="lower")
    for level in {float(highest), min(low, highest) if low > -np.inf else highest}:
        weights = np.where(peaks >= level, log_weights[(heights >= level).argmax(axis=0), paths], -np.inf)
        is_kept |= (weights >= np.quantile(weights, 1 - _HEAVIEST, method="lower")) & (peaks >= level)
    stride, last = max(len(heights) // _QUIET_ROWS, 1), heights.argmax(axis=0)
    is_idle = (efforts < _IDLE) & (decisions < last - _LAST_ROWS * len(heights))
    is_drawn = (decisions + (stride * special.ndtr(numbers)).astype(int)) % stride == 0
    return np.where(is_idle, stride * is_drawn, 1) * ((decisions <= last) & is_kept & (pilot.says > 0)[:, None])


class Elite(NamedTuple):
    """The paths of a round that reach a level, with the decision in which they do."""

    paths: Array
    decisions: Array
    log_weights: Array

    @classmethod
    def of(cls, record: Record, level: float, schedule: Schedule) -> "Elite":
        rises = record["rises"][record["rises"][:, 2] >= np.float32(level)]
        firsts = rises[np.unique(rises[:, 0], return_index=True)[1]]
        own = firsts[firsts[:, 1] >= schedule.before // schedule.every * schedule.has_windows]
        return cls(own[:, 0].astype(int), own[:, 1].astype(int), own[:, 3].astype(float))

    def rows(self, record: Record, weights: Array, says: Array) -> Record:
        """Their decisions up to each passage, for paths with these `weights`."""
        path, decision, count = record["rows"].T
        by_path, last = np.zeros(len(record["peak"]), np.float32), np.full(len(record["peak"]), -1)
        by_path[self.paths], last[self.paths] = weights, self.decisions
        used = np.flatnonzero(decision <= last[path])
        rows = {name: record[name][used] for name in ("features", "noise", "efforts")}
        return rows | {"say": says[decision[used]].astype(np.float16), "weight": by_path[path[used]] * count[used]}
