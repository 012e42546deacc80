"""The tasks that fit a control to the states of Markov chains, and test it on those that are held out."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dfp.arrays import Normals, PerPath
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.importance.learned import features, network
from dfp.methods.importance.learned.failure_samples import FailureSample
from dfp.methods.importance.learned.features import FeatureMap
from dfp.methods.importance.learned.network import Rows
from dfp.methods.importance.learned.resolution import longest_interval
from dfp.methods.importance.learned.rollout import (
    WIDEST_BATCH,
    Control,
    Controller,
    Decision,
    SteppedSystem,
    advance,
    no_control,
    run_controlled,
)
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.importance.mixture import Mixture, fit_gaussian
from dfp.methods.markov.chains import rebuild_normals
from dfp.methods.markov.simulator import is_odd
from dfp.methods.work import Record

_MOST_HELD_VALUES = 10_000_000  # normals of the states that are replayed at once; bounds the memory
_MOST_ROWS = 800_000  # in a fit; likewise
_LARGEST_FEATURE = 30.0  # a path that runs away must not dominate a fit
_FEATURE_PATHS = 128  # for the choice of the features and the interval; each gives a row for every decision
_STRONG_BURST = 2.8  # a self-weighted mean squared shift, beyond which decisions must come more often,
_MILD_BURST = 1.5  # so as to bring it down to this


def _batches(sample: FailureSample) -> Iterator[tuple[Normals, PerPath]]:
    """The normals of the states, and which of them are held out."""
    simulator = sample.model.simulator()
    system = simulator.system
    blocks = np.clip(_MOST_HELD_VALUES // (system.dimension * system.block), 1, WIDEST_BATCH // system.block)
    for states in system.batches(0, len(sample.is_held_out), int(blocks) * system.block):
        normals = rebuild_normals(simulator, sample.stream, sample.terms.chosen(states))
        yield normals[:, : len(states)], sample.is_held_out[states]


def _decisions(controller: Controller, normals: Normals, weights: PerPath, stride: int) -> list[Rows]:
    """One in `stride` of the decisions of the paths that have a weight."""
    tables: list[Rows] = []
    paths = np.flatnonzero(weights)
    row_weights = np.pad(stride * weights, (0, -len(weights) % controller.system.block)).astype(normals.dtype)

    def keep(decision: Decision) -> None:
        drawn = paths[len(tables) % stride :: stride]
        live = drawn[decision.gain[drawn] > 0]
        tables.append(np.vstack([decision.features, decision.noise, decision.gain, row_weights]).T[live])

    run_controlled(controller, controller.replayed(normals), keep)
    return tables


class _Fit(NamedTuple):
    control: Control
    burst: float  # its squared shift, averaged with itself as the weight
    held_out: Normals


def _fitted(problem: Setup, control: Control, samples: Sequence[FailureSample], steps: int) -> _Fit:
    """The control after so many more `steps`."""
    controller = Controller(SteppedSystem(problem, control.schedule.prelude), control)
    states = sum(np.count_nonzero(~sample.is_held_out) for sample in samples)
    stride = math.ceil(states * np.count_nonzero(controller.gains) / _MOST_ROWS) or 1
    variables = control.mixture.variables
    tables = [np.empty((0, controller.sizes.column_count), np.float32)]
    draws, weights, held_out = [], [], []
    for sample in samples:
        for normals, is_held_out in _batches(sample):
            weights.append(~is_held_out * sample.effective_size / np.count_nonzero(~sample.is_held_out))
            tables += _decisions(controller, normals, weights[-1], stride)
            draws.append(normals[:variables].T.astype(float))
            held_out.append(normals[:, is_held_out])
    if variables:
        gaussian = fit_gaussian(np.vstack(draws), np.concatenate(weights))
        control = control._replace(mixture=Mixture.defensive([gaussian], variables))
    rows = np.concatenate(tables, dtype=np.float32)
    if not len(rows):  # the random variables alone have failed, before any noise
        return _Fit(control, 0.0, np.hstack(held_out))

    rows[np.isnan(rows)] = 0.0
    rows.clip(-_LARGEST_FEATURE, _LARGEST_FEATURE, out=rows)
    parameters = network.fit(controller.sizes, control.network, rows, steps, problem.seed)
    burst = network.burst(controller.sizes, parameters, rows)
    return _Fit(control._replace(network=parameters), burst, np.hstack(held_out))


def _fit_features(system: System, schedule: Schedule, normals: Normals) -> FeatureMap:
    noise = system.given(normals)
    paths = system.start(noise)
    end = system.observations * system.substeps
    reached = -system.lead
    threshold = system.setup.failure.thresholds[-1]
    monitor, scan = system.monitor_for(noise, paths, np.array([threshold]))
    states, responses, is_live = [], [], []
    for mark in [*range(schedule.first_step(0, system.lead), end, schedule.every), end]:
        if mark > reached:
            advance(system, paths, noise, reached, mark, scan)
        reached = mark
        states.append(paths.stepper.without_time(paths.state).copy())
        responses.append(paths.responses()[0])
        is_live.append(monitor.highest < threshold)
    return features.fit_feature_map(
        system, np.array(states), np.array(responses), np.array(is_live), is_odd(system.setup)
    )


def _tested(problem: Setup, control: Control, held_out: Normals) -> Record:
    """The control, with the log likelihood ratios that it would give the states that are held out."""
    controller = Controller(SteppedSystem(problem, control.schedule.prelude), control)
    _, log_weights = run_controlled(controller, controller.replayed(held_out))
    record = {"every": np.array(control.schedule.every), "network": control.network, "held_out": log_weights[-1]}
    return record | features.as_record(control.feature_map) | control.mixture._asdict()


def check_control(problem: Setup, control: Control, sample: FailureSample) -> Record:
    """A task: only the test."""
    return _tested(problem, control, np.hstack([normals[:, is_held_out] for normals, is_held_out in _batches(sample)]))


def _spread_states(sample: FailureSample) -> Normals:
    """A few states from all over the sample."""
    states = np.unique(np.linspace(0, len(sample.is_held_out) - 1, _FEATURE_PATHS).astype(int))
    few = sample._replace(terms=sample.terms.chosen(states), is_held_out=sample.is_held_out[states])
    return np.ascontiguousarray(next(_batches(few))[0])


def _untrained(problem: Setup, schedule: Schedule, normals: Normals) -> Control:
    return no_control(problem, schedule, _fit_features(SteppedSystem(problem, schedule.prelude), schedule, normals))


def refit_control(problem: Setup, control: Control, samples: Sequence[FailureSample], steps: int) -> Record:
    """A task: continue a control's fit, and test it. If its shifts come in bursts, fit one that decides more often."""
    fit = _fitted(problem, control, samples, steps)
    schedule = control.schedule
    finer = schedule.with_interval(schedule.every * _MILD_BURST / max(fit.burst, _MILD_BURST))
    if fit.burst > _STRONG_BURST and finer != schedule:
        fit = _fitted(problem, _untrained(problem, finer, _spread_states(samples[-1])), samples, steps)
    return _tested(problem, fit.control, fit.held_out)


def first_control(problem: Setup, schedule: Schedule, sample: FailureSample, steps: int) -> Record:
    """A task: choose how often a control decides and what it sees, fit it, and test it."""
    system = SteppedSystem(problem, schedule.prelude)
    normals = _spread_states(sample)
    directions = features.shift_directions(system).astype(normals.dtype)
    innovations = normals[system.initial_count :]
    times = len(innovations) // len(directions)
    along = directions.T @ innovations[: times * len(directions)].reshape(times, len(directions), normals.shape[1])
    schedule = schedule.with_interval(min(longest_interval(along) * schedule.hold, schedule.every))
    return refit_control(problem, _untrained(problem, schedule, normals), [sample], steps)


def control_from(record: Record, schedule: Schedule) -> Control:
    mixture = Mixture(*(record[name] for name in Mixture._fields))
    return Control(
        schedule._replace(every=int(record["every"])), features.from_record(record), record["network"], mixture
    )
