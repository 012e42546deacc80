"""Finding the ways in which a structure can fail, before any control is trained.

A control that climbs the largest demand follows the way that governs common events, and may never meet another that
governs rare ones. So paths are run under plain noise that is simply louder, which favours no way over another. The
places that come near their limits there, and that do not move together, each get a control of their own.
"""

from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.monitor import Cell
from dfp.dynamics.noise import SeededNoise
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.kernels.limit_states.demands import FALL, LINEAR, RESIDUAL
from dfp.methods.importance.learned.features import as_record, features_from
from dfp.methods.importance.learned.rollout import is_odd, run_plainly
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join

PATHS = 256
_SENSED_PATHS = 96
_FAILING = (0.3, 0.9)  # the shares of the louder paths that should fail
_MOST_TRIES, _LOUDEST, _LOUDEST_DRAWS = 4, 12.0, 2.0
_NEAR, _NEAR_ALONE = 2.6, 4.0  # deviations of a louder peak from its limit: of any place, and of a limit's nearest
_TOGETHER = 0.45  # the correlation of two places' ranks from which one control serves both
_MOST_PARTS = 6

Part = tuple[Cell, ...]


class _Louder(SeededNoise):
    gain, draws = 1.0, 0

    def initial_normals(self, rows: int) -> Array:
        numbers = super().initial_normals(rows)
        numbers[: self.draws] *= min(self.gain, _LOUDEST_DRAWS)
        numbers[self.draws :] *= self.gain
        return numbers

    def take(self, rows: int, scale: Array | None = None, dtype: Any = np.float64) -> Array:
        return super().take(rows, self.gain * (np.ones(rows) if scale is None else scale), dtype)


def _louder(system: System, stream: str, indices: Array, gain: float) -> _Louder:
    noise = _Louder(system.setup.seed, stream, indices, system.dtype)
    noise.gain, noise.draws = gain, system.load_draws.stop
    return noise


def cells_of(problem: Setup) -> list[Cell]:
    """Each place, and unless the problem is symmetric each of its sides. A collapse's places are taken as one."""
    cells = []
    for index, demand in enumerate(Traits(problem).limit_states.demands):
        if demand.kind in (LINEAR, RESIDUAL) and len(demand.signs) > 1 and not is_odd(problem):
            cells += [Cell(index, 0), Cell(index, 1)]
        elif demand.kind != FALL:
            cells.append(Cell(index, None))
    return cells


def peak_shard(problem: Setup, gain: float, start: int, stop: int) -> Record:
    """The peaks (path, cell) over the highest threshold, and last any nearness to collapse."""
    system, found, top = System(problem, lead_in=True), [], problem.failure.thresholds[-1]
    for indices in system.batches(start, stop, PATHS):
        noise = _louder(system, f"learned/scout {gain}", indices, gain)
        paths = system.start(noise)
        monitor, scan = system.monitor_for(noise, paths, np.array([np.inf]), [(cell,) for cell in cells_of(problem)])
        for begin, responses in system.chunks(noise, paths):
            scan(begin, responses)
        peaks = (
            np.vstack([monitor.peaks[:-1] / top, monitor.nearness])
            if system.limit_states.collapses
            else monitor.peaks / top
        )
        found.append(
            np.where(monitor.overflow > system.observations, peaks, np.maximum(peaks, 1.0))[:, : len(indices)].T
        )
    return {"peaks": np.vstack(found)}


def find_features(problem: Setup, schedule: Schedule, gain: float) -> Record:
    system = System(problem, lead_in=True)
    noise = _louder(system, "learned/senses", np.arange(_SENSED_PATHS), gain)
    paths, end = system.start(noise), system.observations * system.substeps
    first = max(end - schedule.window - schedule.before, -system.lead)
    marks = np.append(np.arange(first, end, schedule.every), end).tolist()
    states, responses, reached = [], [], -system.lead
    for mark in marks:
        run_plainly(system, paths, noise, reached, mark, lambda *_: None)
        reached = mark
        states.append(paths.state.copy())
        responses.append(paths.responses()[0])
    return as_record(features_from(system, np.array(states), np.array(responses), is_odd(problem)))


def _ranks(peaks: Array) -> Array:
    """Scaled so that their products are correlations. A place that never moves has none."""
    ranks = np.array([np.searchsorted(np.sort(own), own) for own in peaks.T], float).T
    ranks -= ranks.mean(axis=0)
    return ranks / np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)


def _parts(problem: Setup, plain: Array, louder: Array) -> list[Part]:
    """The likeliest first. The empty part stands for collapse."""
    limit_states, cells, peaks = Traits(problem).limit_states, cells_of(problem), np.clip(louder, -3.0, 1.3)
    failure_modes = np.array(
        [limit_states.demands[cell.demand].failure_mode for cell in cells]
        + [len(limit_states.limits)] * limit_states.collapses
    )
    highest, middle = np.quantile(peaks, [0.977, 0.5], axis=0)
    distances = (1 - middle) / np.maximum((highest - middle) / 2, 1e-9)
    distances = np.where(np.sum(louder >= 1, axis=0) > 1, np.minimum(distances, _NEAR - 0.01), distances)
    together = np.maximum(*(_ranks(each).T @ _ranks(each) for each in (plain, louder))) - 2.0 * (
        failure_modes[:, None] != failure_modes
    )
    leaders: list[int] = []
    for cell in np.argsort(distances, kind="stable").tolist():
        near = _NEAR if failure_modes[cell] in failure_modes[leaders] else _NEAR_ALONE
        is_apart = together[cell, leaders].max(initial=-1.0) < _TOGETHER
        if not leaders or (distances[cell] < near and is_apart and len(leaders) < _MOST_PARTS):
            leaders.append(cell)
    nearest = np.where(np.array(leaders) < len(cells), together[: len(cells), leaders], -9.0).argmax(axis=1)
    return [
        tuple(cell for cell, own in zip(cells, nearest, strict=True) if own == part and leader < len(cells))
        for part, leader in enumerate(leaders)
    ]


def scout(problem: Setup, shards: Shards) -> Rounds[tuple[list[Part], float, int]]:
    """The parts, the gain under which many paths fail, and how many were run."""

    def peaks_under(gain: float) -> Rounds[Array]:
        return (yield from do(Reduce(peak_shard, (problem, gain), PATHS, shards, join)))["peaks"]

    plain = louder = yield from peaks_under(1.0)
    low, middle = np.quantile(np.minimum(plain.max(axis=1), 1.0), [0.02, 0.5])
    # What does not grow with the noise, such as a mean load's share.
    steady = float(np.clip(low - 1.5 * (middle - low), 0.0, 0.98))
    gain, spent, bounds = 1.0, PATHS, [1.0, _LOUDEST]
    for _ in range(_MOST_TRIES):
        failing = np.mean(louder.max(axis=1) >= 1)
        if _FAILING[0] <= failing <= _FAILING[1] or (gain == 1 and failing > _FAILING[0]):
            break
        bounds[int(failing > _FAILING[1])] = gain
        wanted = gain * (1.05 * (1 - steady) / max(np.median(louder.max(axis=1)) - steady, 1e-3)) ** 0.9
        gain = round(float(wanted if bounds[0] < wanted < bounds[1] else np.sqrt(np.prod(bounds))), 2)
        louder, spent = (yield from peaks_under(gain)), spent + PATHS
    return _parts(problem, plain, louder), gain, spent + _SENSED_PATHS
