"""One round of cross-entropy training: its paths, and the elite among them."""

import functools
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, PerPath
from dfp.dynamics.limit_states.monitor import LimitMonitor
from dfp.dynamics.noise import normals
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.importance.learned.features import FeatureMap
from dfp.methods.importance.learned.pilot_runs import ModeCells
from dfp.methods.importance.learned.rollout import Control, Controller, advance
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.work import Record, join

ELITE = 0.25  # the share of a round's paths that set the next level
# Only some paths' decisions are kept, so that the record stays small.
_HEAVIEST = 0.25  # the share of a batch that is kept for its large likelihood ratios
_HIGHEST = 0.08  # and the share that is kept for its high peaks
_QUIET_ROWS = 150  # about so many of a path's idle decisions are kept, and stand for the others
_IDLE = 0.02  # a decision with a smaller squared mean shift is idle,
_LAST_ROWS = 0.05  # unless it is among this share of the decisions just before the peak


def _peak_so_far(monitor: LimitMonitor, mode: ModeCells, scale: float) -> PerPath:
    """The mode's largest demand so far. Short of a collapse, its nearness leads up to below every threshold."""
    return monitor.highest if mode else np.maximum(monitor.highest, scale * (monitor.collapse_ratio - 1))


def round_shard(
    problem: Setup,
    schedule: Schedule,
    feature_map: FeatureMap,
    mode: ModeCells,
    control: Control,
    levels: tuple[float, float],
    stream: str,
    start: int,
    stop: int,
) -> Record:
    """Every path's peak, and the decisions of the highest.

    `levels` are the last round's level, and the one from which the control stops acting.
    """
    controller = Controller(System(problem, lead_in=True), schedule, feature_map, [control], np.ones(1))
    batches = controller.system.batches(start, stop, controller.width)
    return functools.reduce(join, (_batch(controller, mode, *levels, stream, indices) for indices in batches))


def _batch(controller: Controller, mode: ModeCells, low: float, top: float, stream: str, indices: PerPath) -> Record:
    system = controller.system
    schedule = controller.schedule
    problem = controller.system.setup
    noise, shares = controller.noise(stream, indices)
    paths, rollout = controller.start(noise, shares)
    begin = system.observations * system.substeps - schedule.window
    monitor, scan = system.monitor_for(noise, paths, np.array([np.inf]), [mode] if mode else [])
    peak = functools.partial(_peak_so_far, monitor, mode, problem.failure.thresholds[-1])
    if not system.lead:
        scan(0, paths.responses())
    advance(system, paths, noise, -system.lead, begin - schedule.before, scan)
    steered = rollout.steer(paths, noise, begin, scan, peak, top)
    history = [(*(array.copy() for array in decision), peak()) for decision in steered]
    features, shifted, ratios, efforts, peaks_so_far = zip(*history, strict=True)
    peaks_so_far, efforts = (np.array(series)[:, : len(indices)] for series in (peaks_so_far, efforts))
    peaks = peaks_so_far[-1]
    capped = np.minimum(peaks_so_far, top)
    rises = (capped > np.vstack([np.full(len(indices), -np.inf), capped[:-1]])) & (capped >= min(low, top))
    log_weights = controller.log_weights(np.array(ratios), noise.draws)[:, : len(indices)]
    counts = _row_counts(
        controller, low, capped, log_weights, efforts, normals(problem.seed, f"{stream}/rows", indices, 1)[0]
    )
    path, decision = np.nonzero(rises.T)
    row, row_path = np.nonzero(counts)
    features, shifted = (
        np.vstack([values.T[counts[at].nonzero()[0]] for at, values in enumerate(series)])
        for series in (features, shifted)
    )
    return {
        "peak": peaks,
        "draws": noise.draws[:, : len(indices)].T,
        "rises": np.column_stack(
            [indices[path], decision, peaks_so_far[decision, path], log_weights[decision, path]]
        ).astype(np.float32),
        "rows": np.column_stack([indices[row_path], row, counts[row, row_path]]).astype(np.int16),
        "efforts": efforts[row, row_path].astype(np.float16),
        "features": np.nan_to_num(features).clip(-30, 30).astype(np.float16),
        "noise": shifted.astype(np.float16),
    }


def _row_counts(
    controller: Controller,
    low: float,
    peaks_so_far: Annotated[Array, "decision, path"],
    log_weights: Annotated[Array, "decision, path"],
    efforts: Annotated[Array, "decision, path"],
    numbers: PerPath,
) -> Annotated[Array, "decision, path"]:
    """How many decisions each (decision, path) stands for in a fit. Most are left out, to keep the record small."""
    decisions = np.arange(len(peaks_so_far))[:, None]
    paths = np.arange(peaks_so_far.shape[1])
    peaks = peaks_so_far[-1]
    is_kept = peaks > np.quantile(peaks, 1 - _HIGHEST, method="lower")
    highest = np.quantile(peaks, 1 - ELITE, method="lower")
    for level in {float(highest), min(low, highest) if low > -np.inf else highest}:
        weights = np.where(peaks >= level, log_weights[(peaks_so_far >= level).argmax(axis=0), paths], -np.inf)
        is_kept |= (weights >= np.quantile(weights, 1 - _HEAVIEST, method="lower")) & (peaks >= level)
    stride = max(len(peaks_so_far) // _QUIET_ROWS, 1)
    last = peaks_so_far.argmax(axis=0)
    is_idle = (efforts < _IDLE) & (decisions < last - _LAST_ROWS * len(peaks_so_far))
    is_drawn = (decisions + (stride * special.ndtr(numbers)).astype(int)) % stride == 0
    return np.where(is_idle, stride * is_drawn, 1) * ((decisions <= last) & is_kept & (controller.gains > 0)[:, None])


class Elite(NamedTuple):
    """The paths of a round that reach a level, with the decision in which they do."""

    paths: Annotated[Array, "elite"]
    decisions: Annotated[Array, "elite"]
    log_weights: Annotated[Array, "elite"]

    @classmethod
    def of(cls, record: Record, level: float, schedule: Schedule) -> "Elite":
        rises = record["rises"][record["rises"][:, 2] >= np.float32(level)]
        firsts = rises[np.unique(rises[:, 0], return_index=True)[1]]
        in_window = firsts[firsts[:, 1] >= schedule.before // schedule.every * schedule.has_windows]
        return cls(in_window[:, 0].astype(int), in_window[:, 1].astype(int), in_window[:, 3].astype(float))

    def rows(self, record: Record, weights: Annotated[Array, "elite"], gains: Annotated[Array, "decision"]) -> Record:
        """Their decisions up to each passage, for paths with these `weights`."""
        path, decision, count = record["rows"].T
        by_path = np.zeros(len(record["peak"]), np.float32)
        last = np.full(len(record["peak"]), -1)
        by_path[self.paths] = weights
        last[self.paths] = self.decisions
        used = np.flatnonzero(decision <= last[path])
        rows = {name: record[name][used] for name in ("features", "noise", "efforts")}
        return rows | {"gain": gains[decision[used]].astype(np.float16), "weight": by_path[path[used]] * count[used]}
