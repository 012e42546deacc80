"""Following paths against several limits, or several places, while they run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limits import Watch
from dfp.dynamics.monitor import Passages, Ways
from dfp.kernels.demands import LINEAR, NEAREST, WATCHED, limit_scanner


class Cell(NamedTuple):
    """A gauge's index, and that of one of its sides or None for all."""

    gauge: int
    side: int | None


class Gauges:
    """A `Watch` as the kernel takes it. `windows` are those of each way's residual response, in looks.

    With `groups`, those stand for the limits as the ways to fail. `picks` are then the gauges' indices in the `Watch`.
    """

    def __init__(
        self, watch: Watch, windows: list[int], dtype: Any, groups: Sequence[Sequence[Cell]] | None = None
    ) -> None:
        cells = [(gauge.way, Cell(index, None)) for index, gauge in enumerate(watch.gauges)]
        if groups is not None:
            falling = [(len(groups), cell) for way, cell in cells if way == len(watch.limits)]
            cells = [(way, cell) for way, group in enumerate(groups) for cell in group] + falling
        self.collapses, self.ways = watch.collapses, np.array([way for way, _ in cells])
        self.picks, windows = [cell.gauge for _, cell in cells], [*windows, 0]
        gauges = [watch.gauges[index] for index in self.picks]
        self.table = np.array([(gauge.kind, gauge.channel, windows[gauge.way]) for gauge in gauges], np.int64)
        self.scan = limit_scanner(any(gauge.kind != LINEAR for gauge in gauges))
        sides = [(0, -1) if cell.side is None else (cell.side, cell.side) for _, cell in cells]
        self.signs = np.array([np.take(gauge.signs, own) for gauge, own in zip(gauges, sides, strict=True)], dtype)
        self.starts = np.searchsorted(self.ways, np.arange(self.ways[-1] + 2))


class LimitMonitor:
    """As `Monitor`, with a `capacity` (gauge, path). It also tells which limits each path reached, and where first."""

    def __init__(
        self, gauges: Gauges, levels: Array, never: int, width: int, capacity: Array | None, lift: Array | None
    ):
        capacity = None if capacity is None else capacity[gauges.picks]
        self.gauges, self.levels, self.never, self.capacity = gauges, levels, never, capacity
        ways, dtype = len(gauges.starts) - 1, gauges.signs.dtype
        self.lift = np.empty((0, width), dtype) if lift is None else np.ascontiguousarray(lift, dtype)
        self.remembered = np.zeros((len(gauges.table), width), dtype)
        self.strength = np.ones_like(self.remembered)
        self.running = np.zeros((WATCHED + 2 * ways, width), dtype)
        next_levels, self.peaks = np.split(self.running[WATCHED:], 2)
        next_levels[:], self.peaks[:] = levels[0], -np.inf
        self.passed, self.overflow = np.zeros((ways, width), np.int64), np.full(width, never)
        self.first = np.full((ways, len(levels), width), never)
        self.where, self.height = np.zeros(self.first.shape, np.int32), np.zeros(self.first.shape, dtype)
        if capacity is not None:
            self.strength[:] = 1 / np.maximum(capacity, 1e-20)
            for gauge, path in np.argwhere(capacity <= 0):  # with no capacity at all, it fails at once
                way = gauges.ways[gauge]
                self.first[way, :, path], self.where[way, :, path], self.height[way, :, path] = 0, gauge, np.inf
                self.peaks[way, path], next_levels[way, path] = np.inf, np.nan

    def scan(self, begin: int, responses: Array, reach: Array) -> None:
        """The responses of a path that has collapsed are set to zero, in place."""
        flat, gauges = responses.reshape(-1, responses.shape[-1]), self.gauges
        given = (reach, self.lift, self.levels, gauges.table, gauges.signs, gauges.starts, self.strength)
        found = (self.remembered, self.running, self.passed, self.first, self.where, self.height, self.overflow)
        gauges.scan(flat, begin, self.never - 1, *given, *found)

    @property
    def nearness(self) -> Array:
        """The largest share so far of the deformation at collapse."""
        return self.running[NEAREST]

    @property
    def highest(self) -> Array:
        """The largest demand so far. It is infinite once a path has collapsed or overflowed."""
        return np.where(self.overflow < self.never, np.inf, self.peaks.max(axis=0))

    def passages(self, paths: int) -> Passages:
        own, lost, never = self.first[..., :paths], self.overflow[:paths], self.never
        first, diverged = own.min(axis=0), lost < never
        fell = own[-1, 0] if self.gauges.collapses else np.full(paths, never)
        # Of limits that are reached at the same look, the one that is furthest beyond got there first.
        leading = np.where(own == first, self.height[..., :paths], -np.inf).argmax(axis=0)
        governs = np.where(first < never, np.take_along_axis(self.where[..., :paths], leading[None], 0)[0], -1)
        reached = own < never
        reached[: len(own) - self.gauges.collapses] |= diverged | (fell < never)
        peaks = np.where(diverged, np.inf, self.peaks[:, :paths].astype(float))
        ways, peak = Ways(reached, governs, fell, peaks, self.running[NEAREST, :paths].astype(float)), peaks.max(axis=0)
        doubtful = np.full(len(first), diverged.sum())
        return Passages(np.minimum(first, lost), peak, diverged, np.sum(lost < first, axis=1), doubtful, ways)
