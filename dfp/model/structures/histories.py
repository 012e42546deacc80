"""Response histories that were computed elsewhere."""

import hashlib
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from dfp.arrays import Array, Times
from dfp.model.spec import BadValue, NonNegative, Number
from dfp.model.structures.structure import Structure

MAX_HISTORY_VALUES = 50_000_000  # 400 MB, which are held in memory
TIME_TOLERANCE = 0.1  # of a step, by which a printed time may miss the grid through rounding


def _as_table(value: object) -> Annotated[Array, "path, time"]:
    table = np.array(value, dtype=float, order="C")
    if table.ndim != 2 or min(table.shape) < 2 or table.size > MAX_HISTORY_VALUES:
        raise ValueError(f"must be paths × times, with at least 2 of each and at most {MAX_HISTORY_VALUES:,} values")
    table.flags.writeable = False
    return table


def _fingerprint(table: Array) -> dict[str, object]:
    return {"shape": list(table.shape), "sha256": hashlib.sha256(table.data).hexdigest()}


def first_kept(times: Times, discard: float, step: float) -> int:
    """The index of the time that becomes t = 0: the first that is neither negative nor within `discard`."""
    return int(np.searchsorted(times, discard - TIME_TOLERANCE * step))


class Histories(Structure):
    """Histories of one response that were computed elsewhere, in place of a structure.

    Args:
        values: An array (path, time), with a value at every `dt`. NaN marks a failed run.
        times: The time of each column, if known. Then they may start late, and outlast the duration.
        discard: The time, on the histories' clock, at which their start-up has ended. It becomes t = 0.
        symmetric: Whether reversing the load reverses the response, which doubles the effective sample size.

    Example:
        Histories(values=[[0.0, 0.4, -0.1], [0.0, -0.2, 0.3]])
    """

    kind: Literal["histories"] = "histories"
    values: Annotated[Any, PlainValidator(_as_table), PlainSerializer(_fingerprint), WithJsonSchema({"type": "array"})]
    times: tuple[Number, ...] | None = None
    discard: NonNegative = 0.0
    symmetric: bool = False

    @classmethod
    def _before_validation(cls, key: str, value: object) -> object:
        return value if key == "values" else super()._before_validation(key, value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.times is not None and len(self.times) != self.values.shape[1]:
            raise BadValue("times", f"has {len(self.times)} entries, but each history has {self.values.shape[1]}")
        return self

    def check_fits(self, grid: Times | None, response: str) -> None:
        if response != "displacement":
            raise BadValue("failure.response", "the histories are the response itself; leave this key out")
        if grid is None:
            raise BadValue("dt", "missing; give the spacing of the histories")
        if self.times is None:
            self._check_count(grid)
        else:
            self._check_times(np.array(self.times), grid)

    def _check_count(self, grid: Times) -> None:
        """Without times, only the number of values can show that they are `dt` apart."""
        paths, count = self.values.shape
        step = grid[1]
        dropped = self._first_column(step)
        if count != dropped + len(grid):
            expected = f"the {dropped + len(grid)} times from 0 to {dropped * step + grid[-1]:g}, every {step:g}"
            fix = f"If they are {step:g} apart, make structure.discard and duration add up to {(count - 1) * step:.9g}"
            raise BadValue(
                "structure.file", f"holds {paths} paths of {count} values, but they must be at {expected}. {fix}"
            )

    def _check_times(self, times: Times, grid: Times) -> None:
        step = grid[1]
        tolerance = TIME_TOLERANCE * step
        if not np.allclose(times, times[0] + step * np.arange(len(times)), rtol=0, atol=2 * tolerance):
            spacing = (times[-1] - times[0]) / (len(times) - 1)
            is_even = spacing > 0 and np.allclose(np.diff(times), spacing, rtol=2 * TIME_TOLERANCE, atol=0)
            fix = f"set dt = {spacing:.9g}, and a duration that it divides" if is_even else "resample them evenly"
            raise BadValue("structure.file", f"its times are not {step:g} apart, as the case's are; {fix}")
        if 0 < self.discard < times[0] - tolerance:
            raise BadValue(
                "structure.discard",
                f"is a time on the histories' clock, and they only start at t = {times[0]:g}; leave it out, or give "
                f"{times[0] + self.discard:.9g} to drop their first {self.discard:g}",
            )
        first = self._first_column(step)
        if first >= len(times) - 1:
            raise BadValue("structure.discard", f"leaves nothing of histories that end at t = {times[-1]:g}; lower it")
        if first + len(grid) > len(times):
            raise BadValue(
                "duration",
                f"is {grid[-1]:g} from t = {times[first]:g} of the histories, but the longest run ends at t = "
                f"{times[-1]:g}; set duration = {(len(times) - 1 - first) * step:.9g}",
            )

    def _first_column(self, step: float) -> int:
        if self.times is None:
            return math.ceil(min(self.discard / step, MAX_HISTORY_VALUES) - TIME_TOLERANCE)
        return first_kept(np.array(self.times), self.discard, step)

    def kept_values(self, duration: float, intervals: int) -> Annotated[Array, "path, time"]:
        """Those at the problem's times."""
        first = self._first_column(duration / intervals)
        return self.values[:, first : first + intervals + 1]

    @property
    def mechanics_class(self) -> str:
        return "dfp.dynamics.mechanics.external:RecordedMechanics"

    @property
    def dofs(self) -> int:
        return 1

    @property
    def is_odd(self) -> bool:
        return self.symmetric
