"""Importance sampling under the frozen control: the weighted paths that give P."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, PerPath, Responses
from dfp.dynamics.limit_states.monitor import Monitor, Passages
from dfp.dynamics.noise import Noise, generator
from dfp.dynamics.paths import Paths
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.importance import estimator
from dfp.methods.importance.learned.rollout import WIDEST_BATCH, Control, Controller, Rollout, Scan, advance
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.importance.mixture import Draws
from dfp.methods.work import Record

_MOST_WINDOWS = 12  # that are tried on each path of a long duration, which costs about as much as that many


class WindowFailures(NamedTuple):
    """A batch's passages in one window, and their likelihood ratios, which are 0 where they do not count."""

    passages: Passages
    weights: Annotated[Array, "threshold, path"]
    draws: Draws
    start: int  # the window's first step
    stride: int  # how many windows it stands for


def window_count(system: System, schedule: Schedule) -> int:
    return -(-system.observations * system.substeps // schedule.window)


def windows_per_path(problem: Setup, schedule: Schedule) -> int:
    """How many windows are tried on each path."""
    return min(-(-problem.observations * problem.stepping.substeps // schedule.window), _MOST_WINDOWS + 1)


def paths_per_sample(problem: Setup, schedule: Schedule) -> float:
    """How many whole paths' steps one sample takes."""
    tried = schedule.has_windows * windows_per_path(problem, schedule) * (schedule.before + schedule.window)
    return 1 + tried / (problem.observations * problem.stepping.substeps)


class Sampler:
    """`system` may read other responses after the watched ones, if `on_chunk` is to see them."""

    def __init__(self, system: System, control: Control, stream: str) -> None:
        self.system = system
        self.control = control
        self.stream = stream
        self.levels = np.array(system.setup.failure.thresholds)
        self.controller = Controller(system, control)
        self.on_chunk: Scan | None = None  # sees every time chunk of the responses

    def _windows(self, batch: int) -> list[tuple[int, int]]:
        """The first window, and one by chance from each later group, with the size of that group."""
        count = window_count(self.system, self.control.schedule)
        edges = np.unique(np.linspace(1, count, _MOST_WINDOWS + 1).round().astype(int))
        picks = generator(self.system.setup.seed, f"{self.stream}/windows {batch}").integers(edges[:-1], edges[1:])
        return [(0, 1), *zip(picks.tolist(), np.diff(edges).tolist(), strict=True)]

    def _monitor(self, noise: Noise, paths: Paths) -> tuple[Monitor, Scan]:
        monitor, scan = self.system.monitor_for(noise, paths, self.levels)
        on_chunk = self.on_chunk
        if on_chunk is None:
            return monitor, scan

        def notify_and_scan(begin: int, responses: Responses) -> None:
            on_chunk(begin, responses)
            scan(begin, np.ascontiguousarray(responses[:, : len(self.system.limit_states.channels)]))

        return monitor, notify_and_scan

    def batch(self, indices: PerPath, only: int | None = None) -> Iterator[WindowFailures]:
        """For each window that is tried, or `only` the one with that number."""
        system = self.system
        schedule = self.control.schedule
        noise = self.controller.following(system.seeded(self.stream, indices))
        rollout = Rollout(self.controller, noise)
        paths = rollout.start(noise)
        reached = -system.lead
        trunk_monitor, scan = self._monitor(noise, paths)
        if not system.lead:
            scan(0, paths.responses())
        for window, stride in self._windows(int(indices[0])) if only is None else [(only, 1)]:
            start = window * schedule.window
            fork = schedule.first_step(start, system.lead)
            advance(system, paths, noise, reached, fork, scan)
            reached = max(fork, reached)
            if not schedule.has_windows:
                yield _run_window(rollout, paths, noise, 0, trunk_monitor, scan)
                return
            window_noise = system.seeded(f"{self.stream}/window {window}", indices)
            twin = paths.twin()
            monitor, window_scan = self._monitor(noise, twin)
            if fork == 0:
                window_scan(0, twin.responses())
            failures = _run_window(Rollout(self.controller, noise), twin, window_noise, start, monitor, window_scan)
            # Only a first failure counts: none before the fork, and none between that and the window.
            earliest = np.minimum(trunk_monitor.passages(len(indices)).first, failures.passages.first)
            is_first = earliest > (start // system.substeps if window else -1)
            yield failures._replace(weights=failures.weights * is_first * stride, stride=stride)


def _run_window(
    rollout: Rollout, paths: Paths, noise: Noise, start: int, monitor: Monitor, scan: Scan
) -> WindowFailures:
    rollout.steer(paths, noise, start, monitor, scan)
    passages = monitor.passages(noise.paths)
    has_failed = passages.first <= rollout.controller.system.observations
    weights = np.exp(np.where(has_failed, rollout.log_weights(passages.first, start), -np.inf))
    return WindowFailures(passages, weights, rollout.draws[:, : noise.paths], start, 1)


def _spread_over_windows(system: System, failures: WindowFailures, indices: PerPath, window: int) -> Array:
    """The observations at which the failures are counted: anywhere in the windows that theirs stands for."""
    if failures.stride == 1:
        return failures.passages.first
    count = -(-system.observations * system.substeps // window)
    edges = np.unique(np.linspace(1, count, _MOST_WINDOWS + 1).round().astype(int))
    first = edges[np.searchsorted(edges, failures.start // window, side="right") - 1]
    shift = (first + indices % failures.stride - failures.start // window) * (window // system.substeps)
    return np.where(
        failures.weights > 0, np.minimum(failures.passages.first + shift, system.observations), system.observations + 1
    )


def shard(problem: Setup, control: Control, stream: str, start: int, stop: int) -> Record:
    sampler = Sampler(System(problem, lead_in=True), control, stream)
    system = sampler.system
    records = []
    for indices in system.batches(start, stop, WIDEST_BATCH):
        results = list(sampler.batch(indices))
        window = control.schedule.window
        spread = [
            result.passages._replace(first=_spread_over_windows(system, result, indices, window)) for result in results
        ]
        tried = [
            estimator.Scores(passages, result.weights, result.start // window)
            for passages, result in zip(spread, results, strict=True)
        ]
        records.append(estimator.batch_sums(system, indices, results[0].draws, tried))
    return functools.reduce(estimator.merge, records)


def typical_failures(problem: Setup, control: Control, stream: str, chosen: Annotated[Array, "failure, 2"]) -> Record:
    """The load and the largest demand over time of the paths with these (index, window), at the stored times."""
    system = System(problem, lead_in=True)
    stored = problem.stored_observations
    sampler = Sampler(system, control, stream)
    schedule = control.schedule
    observations = (
        stored if not schedule.has_windows else np.arange(0, (schedule.before + schedule.window) // system.substeps)
    )
    observations = observations[:: math.ceil(len(observations) / 2000)]
    loads, responses = np.full((2, len(chosen), len(observations)), np.nan)
    places = np.zeros(len(chosen), int)
    for row, (index, window) in enumerate(chosen.tolist()):
        origin = max(window * schedule.window - schedule.before, 0) // system.substeps if schedule.has_windows else 0
        recorded = np.full((system.observations + 1 - origin, system.channels), np.nan)[: observations[-1] + 1]
        values: dict[int, Array] = {}

        def keep(begin: int, chunk: Array, recorded: Array = recorded, origin: int = origin) -> None:
            new = chunk[max(origin - begin, 0) :, :, 0][: max(len(recorded) - max(begin - origin, 0), 0)]
            recorded[max(begin - origin, 0) :][: len(new)] = new

        def note(first: int, load: Array, values: dict[int, Array] = values) -> None:
            values[first] = load[:, system.load.leading_input, 0].copy()

        sampler.on_chunk = keep
        system.load.listener = note
        failures = list(sampler.batch(np.array([index]), window))[-1]
        demand = (
            0
            if failures.passages.failure_modes is None
            else max(int(failures.passages.failure_modes.governing[-1, 0]), 0)
        )
        history = np.full(system.load.values + schedule.every, np.nan)
        for first, chunk_load in values.items():
            history[first : first + len(chunk_load)] = chunk_load
        steps = np.minimum(
            (origin + observations) * system.substeps + system.lead + system.hold.before, system.load.values - 1
        )
        loads[row] = history[steps]
        places[row] = demand
        responses[row, : np.count_nonzero(observations < len(recorded))] = recorded[
            observations[observations < len(recorded)], system.limit_states.demands[demand].channel
        ]
    return {
        "time": observations * problem.duration / problem.observations,
        "load": loads,
        "response": responses,
        "demand": places,
    }
