"""The weighted paths that give P, under controls that are frozen."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.monitor import Passages
from dfp.dynamics.noise import Noise, generator
from dfp.dynamics.paths import Paths
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.importance import estimator
from dfp.methods.importance.learned.features import Features
from dfp.methods.importance.learned.rollout import Control, Controller, Rollout, run_plainly
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.importance.mixture import MixedNoise
from dfp.methods.work import Record

_MOST_WINDOWS = 12  # that are tried on each path of a long duration, which costs about as much as that many


class Policy(NamedTuple):
    """Each path follows one of the `controls`, by their `shares`."""

    schedule: Schedule
    senses: Features
    controls: tuple[Control, ...]
    shares: Array

    def halved(self) -> "Policy":
        """The same, for steps of half the length."""
        counts = {name: 2 * getattr(self.schedule, name) for name in ("every", "before", "window", "unit")}
        controls = tuple(each._replace(every=2 * each.every) for each in self.controls)
        return self._replace(schedule=self.schedule._replace(**counts), controls=controls)


class Steered(NamedTuple):
    """A batch's passages in one window, and their weights (threshold, path), which are 0 where they do not count."""

    passages: Passages
    weights: Array
    draws: Array
    start: int  # the window's first step
    stride: int  # how many windows it stands for


def window_count(system: System, schedule: Schedule) -> int:
    return -(-system.observations * system.substeps // schedule.window)


def tries_each(problem: Setup, schedule: Schedule) -> int:
    """How many windows are tried on each path."""
    return min(-(-problem.observations * problem.stepping.substeps // schedule.window), _MOST_WINDOWS + 1)


def paths_each(problem: Setup, schedule: Schedule) -> float:
    """How many whole paths' steps one sample takes."""
    tried = schedule.has_windows * tries_each(problem, schedule) * (schedule.before + schedule.window)
    return 1 + tried / (problem.observations * problem.stepping.substeps)


class Sampler:
    """`system` may read other responses after the watched ones, if `shown` is to see them."""

    def __init__(self, system: System, policy: Policy, stream: str) -> None:
        self.system, self.policy, self.stream, self.levels = (
            system,
            policy,
            stream,
            np.array(system.setup.failure.thresholds),
        )
        self.pilot = Controller(system, *policy)
        self.shown: Any = None  # is called with each stretch's first look and its responses

    def _windows(self, batch: int) -> list[tuple[int, int]]:
        """The first window, and one by chance from each later group, with the size of that group."""
        count = window_count(self.system, self.policy.schedule)
        edges = np.unique(np.linspace(1, count, _MOST_WINDOWS + 1).round().astype(int))
        picks = generator(self.system.setup.seed, f"{self.stream}/windows {batch}").integers(edges[:-1], edges[1:])
        return [(0, 1), *zip(picks.tolist(), np.diff(edges).tolist(), strict=True)]

    def _watched(self, noise: Noise, paths: Paths) -> tuple[Any, Any]:
        monitor, scan = self.system.monitor_for(noise, paths, self.levels)
        if self.shown is None:
            return monitor, scan

        def show_and_scan(begin: int, responses: Array) -> None:
            self.shown(begin, responses)
            scan(begin, np.ascontiguousarray(responses[:, : len(self.system.limit_states.channels)]))

        return monitor, show_and_scan

    def batch(self, indices: Array, only: int | None = None) -> Iterator[Steered]:
        """For each window that is tried, or `only` the one with that number."""
        system, schedule = self.system, self.policy.schedule
        noise, shares = self.pilot.noise(self.stream, indices)
        (paths, flight), reached = self.pilot.start(noise, shares), -system.lead
        trunk, scan = self._watched(noise, paths)
        if not system.lead:
            scan(0, paths.responses())
        for window, stride in self._windows(int(indices[0])) if only is None else [(only, 1)]:
            start = window * schedule.window
            fork = max(start - schedule.before, -(system.lead // schedule.every) * schedule.every)
            run_plainly(system, paths, noise, reached, fork, scan)
            reached = max(fork, reached)
            if not schedule.has_windows:
                yield self._through(paths, noise, noise, flight, 0, trunk, scan)
                return
            own, twin = system.seeded(f"{self.stream}/window {window}", indices), paths.twin()
            monitor, own_scan = self._watched(noise, twin)
            if fork == 0:
                own_scan(0, twin.responses())
            found = self._through(twin, noise, own, Rollout(self.pilot, noise.draws, shares), start, monitor, own_scan)
            # Only a first failure counts: none before the fork, and none between that and the window.
            earliest = np.minimum(trunk.passages(len(indices)).first, found.passages.first)
            counts = earliest > (start // system.substeps if window else -1)
            yield found._replace(weights=found.weights * counts * stride, stride=stride)

    def _through(
        self, paths: Paths, noise: MixedNoise, own: Noise, flight: Rollout, start: int, monitor: Any, scan: Any
    ) -> Steered:
        system, schedule, count = self.system, self.policy.schedule, noise.paths
        steered = flight.steer(paths, own, start, scan, lambda: monitor.highest, self.levels[-1])
        ratios = np.array([decision.log_ratios[:, :count].copy() for decision in steered])
        passages, draws = monitor.passages(count), noise.draws[:, :count]
        # A passage is weighted by the noise up to the decision in which it came.
        decisions = np.clip(
            (passages.first * system.substeps - 1 - start + schedule.before) // schedule.every, 0, len(ratios) - 1
        )
        at_passages = ratios[decisions, :, np.arange(count)].swapaxes(1, 2).astype(float)
        weights = self.pilot.log_weights(at_passages, draws)
        return Steered(passages, np.exp(weights) * (passages.first <= system.observations), draws, start, 1)


def _spread(system: System, found: Steered, indices: Array, window: int) -> Array:
    """The looks at which the failures are counted: anywhere in the windows that theirs stands for."""
    if found.stride == 1:
        return found.passages.first
    count = -(-system.observations * system.substeps // window)
    edges = np.unique(np.linspace(1, count, _MOST_WINDOWS + 1).round().astype(int))
    first = edges[np.searchsorted(edges, found.start // window, side="right") - 1]
    shift = (first + indices % found.stride - found.start // window) * (window // system.substeps)
    return np.where(
        found.weights > 0, np.minimum(found.passages.first + shift, system.observations), system.observations + 1
    )


def shard(problem: Setup, policy: Policy, stream: str, start: int, stop: int) -> Record:
    sampler = Sampler(System(problem, lead_in=True), policy, stream)
    system, records = sampler.system, []
    for indices in system.batches(start, stop, sampler.pilot.width):
        found, window = list(sampler.batch(indices)), policy.schedule.window
        spread = [each.passages._replace(first=_spread(system, each, indices, window)) for each in found]
        tried = [
            estimator.Scores(own, each.weights, each.start // window) for own, each in zip(spread, found, strict=True)
        ]
        records.append(estimator.summed(system, indices, found[0].draws, tried))
    return functools.reduce(estimator.merge, records)


def typical_failures(problem: Setup, policy: Policy, stream: str, picks: Array) -> Record:
    """The load and the largest demand over time of the paths with these (index, window), at the stored times."""
    system, stored = System(problem, lead_in=True), problem.stored_observations
    sampler, schedule = Sampler(system, policy, stream), policy.schedule
    observations = (
        stored if not schedule.has_windows else np.arange(0, (schedule.before + schedule.window) // system.substeps)
    )
    observations = observations[:: math.ceil(len(observations) / 2000)]
    loads, responses = np.full((2, len(picks), len(observations)), np.nan)
    places = np.zeros(len(picks), int)
    for row, (index, window) in enumerate(picks.tolist()):
        origin = max(window * schedule.window - schedule.before, 0) // system.substeps if schedule.has_windows else 0
        seen, values = (
            np.full((system.observations + 1 - origin, system.channels), np.nan)[: observations[-1] + 1],
            dict[int, Array](),
        )

        def keep(begin: int, chunk: Array, seen: Array = seen, origin: int = origin) -> None:
            own = chunk[max(origin - begin, 0) :, :, 0][: max(len(seen) - max(begin - origin, 0), 0)]
            seen[max(begin - origin, 0) :][: len(own)] = own

        def note(first: int, load: Array, values: dict[int, Array] = values) -> None:
            values[first] = load[:, system.load.leading_input, 0].copy()

        sampler.shown, system.load.listener = keep, note
        found = list(sampler.batch(np.array([index]), window))[-1]
        demand = 0 if found.passages.failure_modes is None else max(int(found.passages.failure_modes.governs[-1, 0]), 0)
        history = np.full(system.load.values + schedule.every, np.nan)
        for first, part in values.items():
            history[first : first + len(part)] = part
        steps = np.minimum(
            (origin + observations) * system.substeps + system.lead + system.hold.before, system.load.values - 1
        )
        loads[row], places[row] = history[steps], demand
        responses[row, : np.count_nonzero(observations < len(seen))] = seen[
            observations[observations < len(seen)], system.limit_states.demands[demand].channel
        ]
    return {
        "time": observations * problem.duration / problem.observations,
        "load": loads,
        "response": responses,
        "gauge": places,
    }
