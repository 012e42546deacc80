"""One path's peaks at every step, and its history at fewer."""

import numpy as np

from dfp.arrays import Array


class Trace:
    """Takes (time, column) a stretch at a time. It ends where a column of `collapses` reaches 1, or values overflow.

    The peak of a `signed` column is its largest value, and that of any other its largest size.
    """

    def __init__(self, step: float, every: int, signed: Array, collapses: Array) -> None:
        self.step, self.every, self.signed, self.collapses = step, every, signed, collapses
        self.peaks, self.peak_times = np.full(len(signed), -np.inf), np.zeros(len(signed))
        self.final = np.zeros(len(signed))
        self.count, self.collapsed, self.overflowed = 0, False, False
        self._kept: list[Array] = []

    @property
    def has_ended(self) -> bool:
        return self.collapsed or self.overflowed

    @property
    def end(self) -> float:
        return max(self.count - 1, 0) * self.step

    def add(self, values: Array) -> None:
        if len(lost := np.flatnonzero(~np.isfinite(values).all(axis=1))):
            values, self.overflowed = values[: lost[0]], True
        if len(fallen := np.flatnonzero((np.abs(values[:, self.collapses]) >= 1).any(axis=1))):
            values, self.collapsed, self.overflowed = values[: fallen[0] + 1], True, False
        if not len(values):
            return
        sizes = np.where(self.signed, values, np.abs(values))
        higher = sizes.max(axis=0) > self.peaks
        self.peak_times[higher] = (self.count + sizes.argmax(axis=0)[higher]) * self.step
        self.peaks[higher] = sizes.max(axis=0)[higher]
        self._kept.append(values[-self.count % self.every :: self.every].copy())
        self.count, self.final = self.count + len(values), values[-1].copy()

    def history(self) -> tuple[Array, Array]:
        """The times that were kept and the last, and the values there."""
        steps = np.union1d(np.arange(0, self.count, self.every), [self.count - 1])
        return steps * self.step, np.vstack([*self._kept, self.final])[: len(steps)]
