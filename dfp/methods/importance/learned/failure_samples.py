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
from dfp.methods.work import Record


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
