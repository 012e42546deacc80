"""A suite of records as a system's load. Path number p runs record number p modulo their count."""

import functools
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.loads.response_spectrum import response_spectrum
from dfp.errors import InputError
from dfp.model.loads.records import MOST_RECORDS, Record, Records
from dfp.model.problem import P, Problem
from dfp.model.units import in_case_units


def suite_of(problem: Problem) -> Records | None:
    return problem.excitation if isinstance(problem.excitation, Records) else None


@functools.lru_cache(maxsize=MOST_RECORDS)
def _own_level(record: Record, period: float, damping: float) -> float:
    """In the record's own unit: the geometric mean over its components. A sweep measures it once."""
    each = response_spectrum(record.values.T, record.dt, period, damping)[:, 0]
    return float(np.prod(each ** (1 / len(each))))


def _conversions(suite: Records, length_unit: str | None) -> Array:
    return np.array([in_case_units(unit, length_unit) for unit in suite.record_units])


def scale_factors(suite: Records, length_unit: str | None) -> Array:
    """How many times stronger than it was recorded each record is run."""
    if (level := suite.level) is None:
        return np.broadcast_to(np.array(suite.scale or 1.0), len(suite.records))
    own = np.array([_own_level(record, level.spectral_period, level.damping) for record in suite.records])
    if not own.all():
        raise InputError(f"excitation.level: a component of {suite.names[own.argmin()]} is zero; use scale instead")
    return level.value(length_unit) / (own * _conversions(suite, length_unit))


def scaled(problem: P) -> P:
    """`problem` with the gain of each of its records, if it has any. Their values are shared, not copied."""
    if (suite := suite_of(problem)) is None:
        return problem
    gains = scale_factors(suite, problem.length_unit) * _conversions(suite, problem.length_unit)
    return problem.model_copy(update={"excitation": suite.with_gains(gains)})


class RecordedLoad:
    """What `Load` is to a random load. It takes no random numbers, and remembers only each path's record."""

    initial_count = innovation_count = 0

    def __init__(self, problem: Problem, suite: Records, step: float, steps: int, hold: Hold) -> None:
        self.excitation, self.step, self.hold = suite, step, hold
        self.values, self.inputs = steps + hold.preload, suite.components
        sign = -1.0 if problem.structure.kind == "oscillator" else 1.0  # its load pushes, x″ + … = F
        self._gains = sign * np.array(suite.gains)

    def times(self, indices: Array) -> Array:
        """Values that are joined lie at the steps' ends, and those that are held in their middles."""
        return (indices + (0.0 if self.hold.is_smooth else 0.5)) * self.step

    def start(self, opening: Array, noise: Any, dtype: Any) -> Array:
        return noise.indices % len(self._gains)

    def next(self, memory: Array, noise: Any, first: int, count: int, dtype: Any) -> Array:
        """The load (value, input, path) from the index `first`."""
        time, (numbers, of_path) = self.times(np.arange(first, first + count)), np.unique(memory, return_inverse=True)
        table = np.zeros((count, self.inputs, len(numbers)), dtype)
        for column, number in enumerate(numbers if count else ()):
            record = self.excitation.records[number]
            places = time / record.dt
            begin = int(places[0])
            for component, values in enumerate(record.values[begin : int(places[-1]) + 2].T):
                knots = begin + np.arange(len(values) + 1)  # rest follows the last value
                table[:, component, column] = self._gains[number] * np.interp(places, knots, np.append(values, 0.0))
        return table.take(of_path, axis=-1)

    def history(self, opening: Array, noise: Any) -> Array:
        """All of it at once."""
        return self.next(self.start(opening, noise, np.float64)[: noise.paths], noise, 0, self.values, np.float64)
