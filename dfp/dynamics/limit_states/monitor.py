"""Following paths against the barriers while they run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.kernels.limit_states.demands import LINEAR, NEAREST, WATCHED, limit_scanner
from dfp.kernels.limit_states.passage import CHECK, NEXT_LEVEL, PEAK, STRENGTH, scan

# A rough response's peak exceeds that of its samples by this many deviations of its change over a step.
# For samples of Brownian motion it is −ζ(1/2)/√(2π) (Siegmund 1979; Broadie, Glasserman and Kou 1997).
OVERSHOOT = 0.5826
READ_OVERSHOOT = 1.03  # for a filtered load read between two step means, which smooths it; found by simulation


class FailureModes(NamedTuple):
    """How the paths failed, where there are several limits or places."""

    reached: Array  # (way, level, path), at any time; a collapse or an overflow counts as reaching every limit
    governs: Array  # (level, path), the gauge that failed first; -1 if none was seen to
    fell: Array  # (path,), the index of the time of collapse
    peaks: Array  # (way, path), the largest demand; that of collapse is infinite, with either sign
    nearness: Array  # (path,), the largest share of the deformation at collapse


class Passages(NamedTuple):
    """Indices of judged times, where their number means never. A path that overflowed fails at every level."""

    first: Array  # (level, path)
    peak: Array  # (path,), the largest demand; infinite for a path that overflowed
    diverged: Array  # (path,)
    unproven: Array  # (level,), how many overflowed before they were seen to reach it
    doubtful: Array  # (level,), those and any whose overflow may be a fault of the numbers and no real escape
    failure_modes: FailureModes | None = None


class Monitor:
    """The running peaks and first passages of a batch of `width` paths.

    `continuity_correction` (channel, path) makes up for the peaks of a rough response that fall between two looks.
    """

    def __init__(
        self,
        levels: Array,
        never: int,
        width: int,
        dtype: Any,
        capacity: Array | None,
        continuity_correction: Array | None,
    ) -> None:
        self.levels, self.never, self.capacity = levels, never, capacity
        self.continuity_correction = (
            np.empty((0, width), dtype)
            if continuity_correction is None
            else np.ascontiguousarray(continuity_correction, dtype)
        )
        self.first, self.passed = np.full((len(levels) + 1, width), never), np.zeros(width, np.int64)
        self.running = np.empty((4, width), dtype)
        self.running[PEAK], self.running[NEXT_LEVEL], self.running[CHECK] = -np.inf, levels[0], 0.0
        self.running[STRENGTH] = 1.0 if capacity is None else 1 / np.maximum(capacity, 1e-20)

    def scan(self, begin: int, responses: Array, reach: Array) -> None:
        """`responses` (time, channel, path) begin at that judged time. `reach` is as `System.reach` gives it."""
        flat = responses.reshape(-1, responses.shape[-1])
        scan(flat, begin, reach, self.continuity_correction, self.levels, self.running, self.passed, self.first)

    @property
    def overflow(self) -> Array:
        """When each path ceased to be finite."""
        return self.first[-1]

    @property
    def highest(self) -> Array:
        """The largest demand so far. It is infinite once a path has overflowed."""
        return np.where(self.overflow < self.never, np.inf, self.running[PEAK])

    def passages(self, paths: int) -> Passages:
        first, lost, peak = self.first[:-1, :paths], self.overflow[:paths], self.running[PEAK, :paths].astype(float)
        if self.capacity is not None:
            broken = self.capacity[:paths] <= 0
            first[:, broken], peak[broken] = 0, np.inf
        diverged, none = lost < self.never, np.zeros(len(first), int)
        if not diverged.any():
            return Passages(first, peak, diverged, none, none)
        peak[diverged] = np.inf
        return Passages(np.minimum(first, lost), peak, diverged, np.sum(lost < first, axis=1), none + diverged.sum())


class Cell(NamedTuple):
    """A gauge's index, and that of one of its sides or None for all."""

    demand: int
    side: int | None


class DemandTable:
    """A `LimitStates` as the kernel takes it. `windows` are those of each way's residual response, in looks.

    With `groups`, those stand for the limits as the failure modes. `picks` are then the indices of their demands.
    """

    def __init__(
        self, limit_states: LimitStates, windows: list[int], dtype: Any, groups: Sequence[Sequence[Cell]] | None = None
    ) -> None:
        cells = [(demand.failure_mode, Cell(index, None)) for index, demand in enumerate(limit_states.demands)]
        if groups is not None:
            falling = [(len(groups), cell) for failure_mode, cell in cells if failure_mode == len(limit_states.limits)]
            cells = [(failure_mode, cell) for failure_mode, group in enumerate(groups) for cell in group] + falling
        self.collapses, self.failure_modes = (
            limit_states.collapses,
            np.array([failure_mode for failure_mode, _ in cells]),
        )
        self.picks, windows = [cell.demand for _, cell in cells], [*windows, 0]
        demands = [limit_states.demands[index] for index in self.picks]
        self.table = np.array(
            [(demand.kind, demand.channel, windows[demand.failure_mode]) for demand in demands], np.int64
        )
        self.scan = limit_scanner(any(demand.kind != LINEAR for demand in demands))
        sides = [(0, -1) if cell.side is None else (cell.side, cell.side) for _, cell in cells]
        self.signs = np.array([np.take(demand.signs, own) for demand, own in zip(demands, sides, strict=True)], dtype)
        self.starts = np.searchsorted(self.failure_modes, np.arange(self.failure_modes[-1] + 2))


class LimitMonitor:
    """As `Monitor`, with a `capacity` (gauge, path). It also tells which limits each path reached, and where first."""

    def __init__(
        self,
        demands: DemandTable,
        levels: Array,
        never: int,
        width: int,
        capacity: Array | None,
        continuity_correction: Array | None,
    ):
        capacity = None if capacity is None else capacity[demands.picks]
        self.demands, self.levels, self.never, self.capacity = demands, levels, never, capacity
        failure_modes, dtype = len(demands.starts) - 1, demands.signs.dtype
        self.continuity_correction = (
            np.empty((0, width), dtype)
            if continuity_correction is None
            else np.ascontiguousarray(continuity_correction, dtype)
        )
        self.remembered = np.zeros((len(demands.table), width), dtype)
        self.strength = np.ones_like(self.remembered)
        self.running = np.zeros((WATCHED + 2 * failure_modes, width), dtype)
        next_levels, self.peaks = np.split(self.running[WATCHED:], 2)
        next_levels[:], self.peaks[:] = levels[0], -np.inf
        self.passed, self.overflow = np.zeros((failure_modes, width), np.int64), np.full(width, never)
        self.first = np.full((failure_modes, len(levels), width), never)
        self.where, self.height = np.zeros(self.first.shape, np.int32), np.zeros(self.first.shape, dtype)
        if capacity is not None:
            self.strength[:] = 1 / np.maximum(capacity, 1e-20)
            for demand, path in np.argwhere(capacity <= 0):  # with no capacity at all, it fails at once
                failure_mode = demands.failure_modes[demand]
                (
                    self.first[failure_mode, :, path],
                    self.where[failure_mode, :, path],
                    self.height[failure_mode, :, path],
                ) = 0, demand, np.inf
                self.peaks[failure_mode, path], next_levels[failure_mode, path] = np.inf, np.nan

    def scan(self, begin: int, responses: Array, reach: Array) -> None:
        """The responses of a path that has collapsed are set to zero, in place."""
        flat, demands = responses.reshape(-1, responses.shape[-1]), self.demands
        given = (
            reach,
            self.continuity_correction,
            self.levels,
            demands.table,
            demands.signs,
            demands.starts,
            self.strength,
        )
        found = (self.remembered, self.running, self.passed, self.first, self.where, self.height, self.overflow)
        demands.scan(flat, begin, self.never - 1, *given, *found)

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
        fell = own[-1, 0] if self.demands.collapses else np.full(paths, never)
        # Of limits that are reached at the same look, the one that is furthest beyond got there first.
        leading = np.where(own == first, self.height[..., :paths], -np.inf).argmax(axis=0)
        governs = np.where(first < never, np.take_along_axis(self.where[..., :paths], leading[None], 0)[0], -1)
        reached = own < never
        reached[: len(own) - self.demands.collapses] |= diverged | (fell < never)
        peaks = np.where(diverged, np.inf, self.peaks[:, :paths].astype(float))
        failure_modes, peak = (
            FailureModes(reached, governs, fell, peaks, self.running[NEAREST, :paths].astype(float)),
            peaks.max(axis=0),
        )
        doubtful = np.full(len(first), diverged.sum())
        return Passages(np.minimum(first, lost), peak, diverged, np.sum(lost < first, axis=1), doubtful, failure_modes)
