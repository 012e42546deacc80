"""Response histories that were computed elsewhere."""

import hashlib
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from dfp.arrays import Array, Times
from dfp.model.spec import BadValue, Number
from dfp.model.structures.structure import Structure

MAX_HISTORY_VALUES = 50_000_000  # 400 MB, which are held in memory


def _as_table(value: object) -> Annotated[Array, "path, time"]:
    table = np.array(value, dtype=float, order="C")
    if table.ndim != 2 or min(table.shape) < 2 or table.size > MAX_HISTORY_VALUES:
        raise ValueError(f"must be paths × times, with at least 2 of each and at most {MAX_HISTORY_VALUES:,} values")
    table.flags.writeable = False
    return table


def _fingerprint(table: Array) -> dict[str, object]:
    return {"shape": list(table.shape), "sha256": hashlib.sha256(table.data).hexdigest()}


class Histories(Structure):
    """Histories of one response that were computed elsewhere, in place of a structure.

    Args:
        values: An array (path, time), from t = 0 on the problem's time grid. NaN marks a failed run.
        times: The time of each column, if known. They are checked against the problem's grid.
        symmetric: Whether reversing the load reverses the response, which doubles the effective sample size.

    Example:
        Histories(values=[[0.0, 0.4, -0.1], [0.0, -0.2, 0.3]])
    """

    kind: Literal["histories"] = "histories"
    values: Annotated[Any, PlainValidator(_as_table), PlainSerializer(_fingerprint), WithJsonSchema({"type": "array"})]
    times: tuple[Number, ...] | None = None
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
        expected = f"the {len(grid)} times from 0 to {grid[-1]:g}, every {grid[1]:g}"
        if self.values.shape[1] != len(grid):
            paths, times = self.values.shape
            raise BadValue("structure.file", f"holds {paths} paths of {times} values, but they must be at {expected}")
        if self.times is not None and not np.allclose(self.times, grid, rtol=0, atol=0.1 * grid[1]):
            raise BadValue("structure.file", f"its times are not {expected}; set duration and dt to match")

    @property
    def mechanics_class(self) -> str:
        return "dfp.dynamics.mechanics.external:RecordedMechanics"

    @property
    def dofs(self) -> int:
        return 1

    @property
    def is_odd(self) -> bool:
        return self.symmetric
