"""Samples of the noise given failure, to which a control is fitted: the states of Markov chains."""

import functools
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, Normals, PerPath
from dfp.dynamics.noise import SeededNoise
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.kernels.simd.arrays import aligned, whole_blocks
from dfp.methods.importance import estimator
from dfp.methods.importance.learned.rollout import (
    WIDEST_BATCH,
    Control,
    Controller,
    Decision,
    SteppedSystem,
    run_controlled,
)
from dfp.methods.markov.chains import StateTerms
from dfp.methods.markov.simulator import Simulator
from dfp.methods.replay import Failures, Kept, PathSource, Rows, failures_of
from dfp.methods.work import Record
from dfp.model.problem import with_thresholds


class _RecordedNoise(SeededNoise):
    """Keeps the innovations that it has given."""

    def __init__(self, system: System, stream: str, indices: PerPath) -> None:
        super().__init__(system.setup.seed, stream, indices, system.dtype)
        self.numbers = aligned(system.dimension, len(self.indices), dtype=system.dtype)
        self._row = system.initial_count

    def take(self, rows: int, scale: Array | None = None, dtype: DTypeLike = np.float64) -> Normals:
        numbers = super().take(rows, None, dtype)
        self.numbers[self._row : self._row + rows] = numbers
        self._row += rows
        return numbers if scale is None else np.multiply(numbers, scale[:, None], out=numbers)

    def keep_shifted(self, decision: Decision) -> None:
        self.numbers[self._row - len(decision.numbers) : self._row] = decision.numbers


def shifted_normals(controller: Controller, stream: str, indices: PerPath) -> Normals:
    """The normals under which a plain path does what these controlled paths do. They are padded to whole blocks."""
    system = controller.system
    recorded = _RecordedNoise(system, stream, indices)
    noise = controller.following(recorded)
    run_controlled(controller, noise, recorded.keep_shifted)
    recorded.numbers[: system.initial_count] = noise.initial_normals(system.initial_count)
    return recorded.numbers


def reported_normals(_system: System, problem: Setup, control: Control, stream: str, rows: Rows) -> Normals:
    """Of the paths whose indices are the first column, as if the `problem`'s last threshold had ended the control."""
    controller = Controller(SteppedSystem(problem, control.schedule.prelude), control)
    return shifted_normals(controller, stream, rows[:, 0].astype(np.int64))[:, : len(rows)]


def reported_failures(
    problem: Setup, control: Control, stream: str, kept: Kept, paths: int
) -> dict[int, list[Failures]]:
    """For `Estimate.failures`. A failure's weight holds up to its passage, so its noise is shifted no further."""
    failures = {}
    for index, threshold in enumerate(problem.failure.thresholds):
        source = PathSource.of(reported_normals, with_thresholds(problem, [threshold]), control, stream)
        source = source.run_by(SteppedSystem, control.schedule.prelude)._replace(sampled=problem)
        failures[index] = failures_of(source, kept[index : index + 1], paths)[0]
    return failures


class _RestartedSimulator(Simulator):
    def __init__(self, system: System, control: Control, stream: str) -> None:
        super().__init__(system, by_component=False)
        self._controller = Controller(system, control)
        self._stream = stream

    def ancestor_normals(self, stream: str, paths: PerPath) -> Normals:
        distinct, columns = np.unique(paths, return_inverse=True)
        columns = columns.take(np.arange(whole_blocks(len(paths), self.system.dtype)), mode="clip")
        return shifted_normals(self._controller, self._stream, distinct).take(columns, axis=1)


class SteppedPaths(NamedTuple):
    """Plain paths, whose noise is laid out as a control needs it."""

    problem: Setup
    prelude_steps: int

    def simulator(self) -> Simulator:
        return Simulator(SteppedSystem(self.problem, self.prelude_steps))


class RestartedPaths(NamedTuple):
    """The same, for chains that start from the paths of a `stream` under a `control`."""

    problem: Setup
    control: Control
    stream: str

    def simulator(self) -> Simulator:
        return _RestartedSimulator(
            SteppedSystem(self.problem, self.control.schedule.prelude), self.control, self.stream
        )


class FailureSample(NamedTuple):
    """The last states of some chains."""

    model: SteppedPaths | RestartedPaths
    stream: str
    terms: StateTerms
    is_held_out: Annotated[Array, "state"]  # of every fit, so that it can test the control
    effective_size: float  # in independent failures


def weighted_paths(problem: Setup, control: Control, stream: str, start: int, stop: int) -> Record:
    """A task: the estimator's sums over controlled paths, and each path's weight at the highest threshold."""
    system = SteppedSystem(problem, control.schedule.prelude)
    controller = Controller(system, control)
    records = []
    for indices in system.batches(start, stop, WIDEST_BATCH):
        noise = controller.following(system.seeded(stream, indices))
        passages, log_weights = run_controlled(controller, noise)
        weights = np.exp(np.where(passages.first <= system.observations, log_weights, -np.inf))
        sums = estimator.batch_sums(
            system, indices, noise.draws[:, : len(indices)], [estimator.Scores(passages, weights)]
        )
        records.append(sums | {"weights": weights[-1]})
    return functools.reduce(merge_weighted, records)


def merge_weighted(left: Record, right: Record) -> Record:
    sums = estimator.merge({name: value for name, value in left.items() if name != "weights"}, right)
    return sums | {"weights": np.concatenate([left["weights"], right["weights"]])}
