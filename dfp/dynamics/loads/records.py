"""A suite of recorded ground motions as a load, and their scaling to a level."""

import functools
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, LoadValues, Normals
from dfp.dynamics.loads.response_spectrum import response_spectrum
from dfp.dynamics.loads.source import Draw, LoadGrid, LoadSource, Memory
from dfp.dynamics.noise import Noise
from dfp.errors import InputError
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.records import MOST_RECORDS, Record, Records
from dfp.model.problem import P, Problem
from dfp.model.units import in_case_units

PerRecord = Annotated[Array, "record"]


def suite_of(problem: Problem) -> Records | None:
    return problem.excitation if isinstance(problem.excitation, Records) else None


@functools.lru_cache(maxsize=MOST_RECORDS)
def _recorded_level(record: Record, period: float, damping: float) -> float:
    """The geometric mean of its components' spectral accelerations, in its unit. A sweep measures it once."""
    by_component = response_spectrum(record.values.T, record.dt, period, damping)[:, 0]
    return float(np.prod(by_component ** (1 / len(by_component))))


def _unit_conversions(suite: Records, length_unit: str | None) -> PerRecord:
    return np.array([in_case_units(unit, length_unit) for unit in suite.record_units])


def scale_factors(suite: Records, length_unit: str | None) -> PerRecord:
    """How many times stronger than it was recorded each record is run."""
    level = suite.level
    if level is None:
        return np.broadcast_to(np.array(suite.scale or 1.0), len(suite.records))
    recorded = np.array([_recorded_level(record, level.spectral_period, level.damping) for record in suite.records])
    if not recorded.all():
        name = suite.names[recorded.argmin()]
        raise InputError(f"excitation.level: a component of {name} is zero; use scale instead")
    return level.value(length_unit) / (recorded * _unit_conversions(suite, length_unit))


def with_scaled_records(problem: P) -> P:
    """`problem` with the gain of each of its records, if it has any. Their values are shared, not copied."""
    suite = suite_of(problem)
    if suite is None:
        return problem
    gains = scale_factors(suite, problem.length_unit) * _unit_conversions(suite, problem.length_unit)
    return problem.model_copy(update={"excitation": suite.with_gains(gains)})


def signed_excitation(problem: Problem) -> Excitation:
    """The load as the equations take it. An oscillator's is x″ + … = F, so a record there has the opposite sign."""
    suite = suite_of(problem)
    if suite is None or problem.structure.kind != "oscillator":
        return problem.excitation
    return suite.with_gains(-np.array(suite.gains))


class RecordSource(LoadSource):
    """Path number p runs record number p modulo their count. Its memory is that number."""

    is_recorded = True
    is_joint = True
    excitation: Records

    def __init__(self, excitation: Excitation, grid: LoadGrid) -> None:
        super().__init__(excitation, grid)
        self._gains = np.array(self.excitation.gains)

    def times(self, indices: Array) -> Array:
        """Values that are joined by lines lie at the steps' ends, and those that are held in their middles."""
        return (indices + (0.0 if self.grid.hold.is_smooth else 0.5)) * self.grid.step

    def start(self, draw: Draw, initial_normals: Normals, noise: Noise, dtype: DTypeLike) -> Memory:
        return noise.indices % len(self._gains)

    def next(self, draw: Draw, noise: Noise, first: int, count: int, dtype: DTypeLike) -> LoadValues:
        time = self.times(np.arange(first, first + count))
        record_numbers, column_of_path = np.unique(draw.memory, return_inverse=True)
        table = np.zeros((count, self.inputs, len(record_numbers)), dtype)
        for column, number in enumerate(record_numbers if count else ()):
            record = self.excitation.records[number]
            positions = time / record.dt
            begin = int(positions[0])
            for component, samples in enumerate(record.values[begin : int(positions[-1]) + 2].T):
                knots = begin + np.arange(len(samples) + 1)
                accelerations = np.interp(positions, knots, np.append(samples, 0.0))  # rest follows the last sample
                table[:, component, column] = self._gains[number] * accelerations
        return table.take(column_of_path, axis=-1)
