"""Pilot paths, which find the failure modes before any control is trained.

A control that raises the largest demand follows the mode that governs common events, and may never meet another that
governs rare ones. So pilot paths run with amplified noise, which favours no mode. Places that then come near their
limits, and that do not move together, get separate controls.
"""

from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, Normals, PerPath
from dfp.dynamics.limit_states.demands import Collapse
from dfp.dynamics.limit_states.monitor import DemandSide
from dfp.dynamics.noise import SeededNoise
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.dynamics.traits import Traits
from dfp.methods.importance.learned.features import as_record, fit_feature_map
from dfp.methods.importance.learned.rollout import advance, is_odd
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join

PATHS = 256  # in each pilot run; gives a correlation to about 0.06
_FEATURE_PATHS = 96  # for the fit of the features, to which each gives a row for every decision
_FAILING = (0.3, 0.9)  # the range of the share of amplified paths that should fail
_MOST_TRIES = 4  # to find such an amplification
_MOST_AMPLIFICATION = 12.0  # of the noise; the upper end of that search
_MOST_VARIABLE_AMPLIFICATION = 2.0  # of the random variables, whose extreme values may make no physical sense
_NEAR = 2.6  # standard deviations of an amplified peak from its limit, within which a place gets a control
_NEAR_ALONE = 4.0  # the same for the nearest place of each limit
_TOGETHER = 0.45  # the rank correlation of two places' peaks from which one control serves both
_MOST_MODES = 6  # each needs a training

ModeCells = tuple[DemandSide, ...]  # the places and sides that one control serves; empty for collapse


class _AmplifiedNoise(SeededNoise):
    amplification = 1.0
    draws = 0  # how many of the initial normals are random variables

    def initial_normals(self, rows: int) -> Normals:
        numbers = super().initial_normals(rows)
        numbers[: self.draws] *= min(self.amplification, _MOST_VARIABLE_AMPLIFICATION)
        numbers[self.draws :] *= self.amplification
        return numbers

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Normals:
        return super().take(rows, self.amplification * (np.ones(rows) if scale is None else scale), dtype)


def _amplified_noise(system: System, stream: str, indices: PerPath, amplification: float) -> _AmplifiedNoise:
    noise = _AmplifiedNoise(system.setup.seed, stream, indices, system.dtype)
    noise.amplification = amplification
    noise.draws = system.load_draws.stop
    return noise


def cells_of(problem: Setup) -> list[DemandSide]:
    """Each place, and unless the problem is symmetric each of its sides. A collapse's places are taken as one."""
    cells = []
    for index, demand in enumerate(Traits(problem).limit_states.demands):
        if demand.has_sides and len(demand.signs) > 1 and not is_odd(problem):
            cells += [DemandSide(index, 0), DemandSide(index, 1)]
        elif not isinstance(demand, Collapse):
            cells.append(DemandSide(index, None))
    return cells


def peak_shard(problem: Setup, amplification: float, start: int, stop: int) -> Record:
    """The peaks (path, cell) over the highest threshold, and last any nearness to collapse."""
    system = System(problem, lead_in=True)
    batches = []
    top = problem.failure.thresholds[-1]
    for indices in system.batches(start, stop, PATHS):
        noise = _amplified_noise(system, f"learned/scout {amplification}", indices, amplification)
        paths = system.start(noise)
        monitor, scan = system.monitor_for(noise, paths, np.array([np.inf]), [(cell,) for cell in cells_of(problem)])
        for begin, responses in system.chunks(noise, paths):
            scan(begin, responses)
        peaks = (
            np.vstack([monitor.peaks[:-1] / top, monitor.collapse_ratio])
            if system.limit_states.collapses
            else monitor.peaks / top
        )
        batches.append(
            np.where(monitor.overflow > system.observations, peaks, np.maximum(peaks, 1.0))[:, : len(indices)].T
        )
    return {"peaks": np.vstack(batches)}


def feature_map_record(problem: Setup, schedule: Schedule, amplification: float) -> Record:
    system = System(problem, lead_in=True)
    noise = _amplified_noise(system, "learned/senses", np.arange(_FEATURE_PATHS), amplification)
    paths = system.start(noise)
    end = system.observations * system.substeps
    first = max(end - schedule.window - schedule.before, -system.lead)
    marks = np.append(np.arange(first, end, schedule.every), end).tolist()
    states = []
    responses = []
    reached = -system.lead
    for mark in marks:
        advance(system, paths, noise, reached, mark, lambda *_: None)
        reached = mark
        states.append(paths.stepper.without_time(paths.state).copy())
        responses.append(paths.responses()[0])
    return as_record(fit_feature_map(system, np.array(states), np.array(responses), is_odd(problem)))


def _ranks(peaks: Annotated[Array, "path, cell"]) -> Annotated[Array, "path, cell"]:
    """Scaled so that their products are correlations. A place that never moves has none."""
    ranks = np.array([np.searchsorted(np.sort(column), column) for column in peaks.T], float).T
    ranks -= ranks.mean(axis=0)
    return ranks / np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)


def _group_into_modes(
    problem: Setup, plain: Annotated[Array, "path, cell"], amplified: Annotated[Array, "path, cell"]
) -> list[ModeCells]:
    """The likeliest first. The empty mode stands for collapse."""
    limit_states = Traits(problem).limit_states
    cells = cells_of(problem)
    peaks = np.clip(amplified, -3.0, 1.3)
    failure_modes = np.array(
        [limit_states.demands[cell.demand].failure_mode for cell in cells]
        + [len(limit_states.limits)] * limit_states.collapses
    )
    highest, median = np.quantile(peaks, [0.977, 0.5], axis=0)
    distances = (1 - median) / np.maximum((highest - median) / 2, 1e-9)
    distances = np.where(np.sum(amplified >= 1, axis=0) > 1, np.minimum(distances, _NEAR - 0.01), distances)
    correlation = np.maximum(*(_ranks(sample).T @ _ranks(sample) for sample in (plain, amplified))) - 2.0 * (
        failure_modes[:, None] != failure_modes
    )
    leaders: list[int] = []
    for cell in np.argsort(distances, kind="stable").tolist():
        near = _NEAR if failure_modes[cell] in failure_modes[leaders] else _NEAR_ALONE
        is_apart = correlation[cell, leaders].max(initial=-1.0) < _TOGETHER
        if not leaders or (distances[cell] < near and is_apart and len(leaders) < _MOST_MODES):
            leaders.append(cell)
    nearest = np.where(np.array(leaders) < len(cells), correlation[: len(cells), leaders], -9.0).argmax(axis=1)
    return [
        tuple(
            cell
            for cell, nearest_mode in zip(cells, nearest, strict=True)
            if nearest_mode == mode and leader < len(cells)
        )
        for mode, leader in enumerate(leaders)
    ]


def run_pilot(problem: Setup, shards: Shards) -> Rounds[tuple[list[ModeCells], float, int]]:
    """The failure modes, the amplification under which many paths fail, and the number of paths that were run."""

    def peaks_under(amplification: float) -> Rounds[Array]:
        return (yield from do(Reduce(peak_shard, (problem, amplification), PATHS, shards, join)))["peaks"]

    plain = amplified = yield from peaks_under(1.0)
    low, median = np.quantile(np.minimum(plain.max(axis=1), 1.0), [0.02, 0.5])
    # What does not grow with the noise, such as a mean load's share.
    steady = float(np.clip(low - 1.5 * (median - low), 0.0, 0.98))
    amplification = 1.0
    spent = PATHS
    bounds = [1.0, _MOST_AMPLIFICATION]
    for _ in range(_MOST_TRIES):
        failing = np.mean(amplified.max(axis=1) >= 1)
        if _FAILING[0] <= failing <= _FAILING[1] or (amplification == 1 and failing > _FAILING[0]):
            break
        bounds[int(failing > _FAILING[1])] = amplification
        wanted = amplification * (1.05 * (1 - steady) / max(np.median(amplified.max(axis=1)) - steady, 1e-3)) ** 0.9
        amplification = round(float(wanted if bounds[0] < wanted < bounds[1] else np.sqrt(np.prod(bounds))), 2)
        amplified = yield from peaks_under(amplification)
        spent = spent + PATHS
    return _group_into_modes(problem, plain, amplified), amplification, spent + _FEATURE_PATHS
