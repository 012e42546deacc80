"""The peaks of one path over all its steps, and its history at fewer times."""

from typing import Annotated

import numpy as np

from dfp.arrays import Array, Times

PerColumn = Annotated[Array, "column"]
ColumnHistories = Annotated[Array, "time, column"]


class Trace:
    """Accumulates a history chunk by chunk, and keeps one step in `every`.

    The history ends where a column that is marked in `collapses` reaches 1, or where values overflow. The peak of a
    `signed` column is its maximum, and that of any other its maximum absolute value.
    """

    def __init__(self, step: float, every: int, signed: PerColumn, collapses: PerColumn) -> None:
        self.step = step
        self.every = every
        self.signed = signed
        self.collapses = collapses
        self.peaks = np.full(len(signed), -np.inf)
        self.peak_times = np.zeros(len(signed))
        self.final = np.zeros(len(signed))
        self.count = 0  # of the times so far
        self.collapsed = False
        self.overflowed = False
        self._kept: list[ColumnHistories] = []

    @property
    def has_ended(self) -> bool:
        return self.collapsed or self.overflowed

    @property
    def end(self) -> float:
        """The last time."""
        return max(self.count - 1, 0) * self.step

    def add(self, values: ColumnHistories) -> None:
        values = self._until_end(values)
        if not len(values):
            return
        sizes = np.where(self.signed, values, np.abs(values))
        is_higher = sizes.max(axis=0) > self.peaks
        self.peak_times[is_higher] = (self.count + sizes.argmax(axis=0)[is_higher]) * self.step
        self.peaks[is_higher] = sizes.max(axis=0)[is_higher]
        self._kept.append(values[-self.count % self.every :: self.every].copy())
        self.count += len(values)
        self.final = values[-1].copy()

    def _until_end(self, values: ColumnHistories) -> ColumnHistories:
        """The `values` up to any overflow or collapse. Whichever comes first is recorded."""
        overflows = np.flatnonzero(~np.isfinite(values).all(axis=1))
        if len(overflows):
            values = values[: overflows[0]]
            self.overflowed = True
        collapses = np.flatnonzero((np.abs(values[:, self.collapses]) >= 1).any(axis=1))
        if len(collapses):
            values = values[: collapses[0] + 1]
            self.collapsed = True
            self.overflowed = False
        return values

    def history(self) -> tuple[Times, ColumnHistories]:
        """The times that were kept, with the last one, and the values at them."""
        steps = np.union1d(np.arange(0, self.count, self.every), [self.count - 1])
        return steps * self.step, np.vstack([*self._kept, self.final])[: len(steps)]
