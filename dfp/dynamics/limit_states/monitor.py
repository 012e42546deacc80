"""Following a batch of paths while they run: their peak demands and their first passages."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, PerPath, PerThreshold, Responses
from dfp.dynamics.limit_states.demands import Collapse
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.kernels.limit_states import demands as kernels
from dfp.kernels.limit_states.passage import FINITE_CHECK, INVERSE_CAPACITY, NEXT_LEVEL, PEAK, scan

# A rough response's peak exceeds that of its samples by this many deviations of its change over a step.
# For samples of Brownian motion it is −ζ(1/2)/√(2π) (Siegmund 1979; Broadie, Glasserman and Kou 1997).
OVERSHOOT = 0.5826
READ_OVERSHOOT = 1.03  # for a filtered load read between two step means, which smooths it; measured by simulation
LEAST_CAPACITY = 1e-20  # keeps its inverse finite in single precision; a path with less fails at once

# The factors that turn a response into a demand on the upper and the lower side, and that on the correction.
DemandFactors = Annotated[Array, "time, 3"]
Corrections = Annotated[Array, "channel, path"]


class FailureModes(NamedTuple):
    """How the paths failed, where there are several limits or places."""

    reached: Annotated[Array, "mode, threshold, path"]  # at any time; collapse or overflow reaches every limit
    governing: Annotated[Array, "threshold, path"]  # the demand that failed first; -1 if none was seen to
    collapse_time: PerPath  # the observation at which it collapsed
    peaks: Annotated[Array, "mode, path"]  # the largest demand; that of collapse is infinite, with either sign
    collapse_ratio: PerPath  # the largest share of the deformation at collapse


class Passages(NamedTuple):
    """First passages as indices of observations, whose number means never. A path that overflowed always fails."""

    first: Annotated[Array, "threshold, path"]
    peak: PerPath  # the largest demand; infinite for a path that overflowed
    diverged: PerPath
    unproven: PerThreshold  # how many overflowed before they were seen to reach it
    doubtful: PerThreshold  # those, and any whose overflow may be a numerical fault and no real escape
    failure_modes: FailureModes | None = None


class Monitor(ABC):
    """The running peaks and the first passages of the ascending `levels`, for a batch of paths.

    The `continuity_correction` makes up for the peaks of a rough response that fall between two observations.
    """

    overflow: PerPath  # the observation at which each path ceased to be finite

    def __init__(
        self, levels: PerThreshold, never: int, width: int, dtype: DTypeLike, continuity_correction: Corrections | None
    ) -> None:
        self.levels = levels
        self.never = never
        corrections = np.empty((0, width)) if continuity_correction is None else continuity_correction
        self.continuity_correction = np.ascontiguousarray(corrections, dtype)

    @abstractmethod
    def scan(self, begin: int, responses: Responses, factors: DemandFactors) -> None:
        """Take in a chunk of responses, the first of which is at the observation `begin`."""

    @abstractmethod
    def passages(self, paths: int) -> Passages:
        """Of the first so many paths; the others only fill the last block."""

    @abstractmethod
    def _finite_peaks(self) -> PerPath: ...

    @property
    def highest(self) -> PerPath:
        """The largest demand so far. It is infinite once a path has collapsed or overflowed."""
        return np.where(self.overflow < self.never, np.inf, self._finite_peaks())

    def _counting_overflows(
        self, first: Annotated[Array, "threshold, path"], peak: PerPath, failure_modes: FailureModes | None = None
    ) -> Passages:
        """A path that overflowed is counted and reported, and never taken as safe."""
        overflow = self.overflow[: len(peak)]
        diverged = overflow < self.never
        doubtful = np.full(len(first), diverged.sum())
        if not diverged.any():
            return Passages(first, peak, diverged, doubtful, doubtful, failure_modes)
        unproven = np.sum(overflow < first, axis=1)
        peak = np.where(diverged, np.inf, peak)
        return Passages(np.minimum(first, overflow), peak, diverged, unproven, doubtful, failure_modes)


class SingleResponseMonitor(Monitor):
    """For one response at one place, which has a quicker kernel."""

    def __init__(
        self,
        levels: PerThreshold,
        never: int,
        width: int,
        dtype: DTypeLike,
        capacity: PerPath | None,
        continuity_correction: Corrections | None,
    ) -> None:
        super().__init__(levels, never, width, dtype, continuity_correction)
        self.capacity = capacity
        self.first = np.full((len(levels) + 1, width), never)
        self.overflow = self.first[-1]
        self.passed = np.zeros(width, np.int64)
        self.running = np.empty((4, width), dtype)
        self.running[PEAK] = -np.inf
        self.running[NEXT_LEVEL] = levels[0]
        self.running[FINITE_CHECK] = 0.0
        self.running[INVERSE_CAPACITY] = 1.0 if capacity is None else 1 / np.maximum(capacity, LEAST_CAPACITY)

    def scan(self, begin: int, responses: Responses, factors: DemandFactors) -> None:
        rows = responses.reshape(-1, responses.shape[-1])
        scan(rows, begin, factors, self.continuity_correction, self.levels, self.running, self.passed, self.first)

    def _finite_peaks(self) -> PerPath:
        return self.running[PEAK]

    def passages(self, paths: int) -> Passages:
        first = self.first[:-1, :paths]
        peak = self.running[PEAK, :paths].astype(float)
        if self.capacity is not None:
            without_capacity = self.capacity[:paths] <= 0
            first[:, without_capacity] = 0
            peak[without_capacity] = np.inf
        return self._counting_overflows(first, peak)


class DemandSide(NamedTuple):
    """A demand's index, and that of one of its sides or None for all."""

    demand: int
    side: int | None


class DemandTable:
    """Limit states as the kernel takes them. `windows` are the limits' averaging windows, in observations.

    With `groups`, those stand in for the limits as the failure modes.
    """

    def __init__(
        self,
        limit_states: LimitStates,
        windows: list[int],
        dtype: DTypeLike,
        groups: Sequence[Sequence[DemandSide]] | None = None,
    ) -> None:
        rows = [(demand.failure_mode, DemandSide(index, None)) for index, demand in enumerate(limit_states.demands)]
        if groups is not None:
            of_collapse = [(len(groups), cell) for mode, cell in rows if mode == len(limit_states.limits)]
            rows = [(mode, cell) for mode, group in enumerate(groups) for cell in group] + of_collapse
        self.collapses = limit_states.collapses
        self.failure_modes = np.array([mode for mode, _ in rows])
        self.starts = np.searchsorted(self.failure_modes, np.arange(self.failure_modes[-1] + 2))
        self.indices = [cell.demand for _, cell in rows]  # of each row's demand among the limit states'

        demands = [limit_states.demands[index] for index in self.indices]
        functions = tuple(dict.fromkeys(filter(None, (demand.function() for demand in demands))))
        self.scan = kernels.limit_scanner(functions, self.collapses)
        self.table = np.zeros((len(rows), 4), np.int64)
        self.signs = np.empty((len(rows), 2), dtype)
        self.slots = 0
        for row, (demand, (_, cell)) in enumerate(zip(demands, rows, strict=True)):
            if isinstance(demand, Collapse):
                self.table[row] = kernels.COLLAPSE, demand.channel, 0, 0
            else:
                function = demand.function()
                number = kernels.LINEAR if function is None else functions.index(function)
                self.table[row] = number, demand.channel, self.slots, windows[demand.failure_mode]
            self.signs[row] = (demand.signs[0], demand.signs[-1]) if cell.side is None else demand.signs[cell.side]
            self.slots += demand.slots


class LimitMonitor(Monitor):
    """For any limit states. It also tells which failure modes each path reached, and where it failed first."""

    def __init__(
        self,
        demands: DemandTable,
        levels: PerThreshold,
        never: int,
        width: int,
        capacity: Annotated[Array, "demand, path"] | None,
        continuity_correction: Corrections | None,
    ) -> None:
        dtype = demands.signs.dtype
        super().__init__(levels, never, width, dtype, continuity_correction)
        self.demands = demands
        modes = len(demands.starts) - 1
        self.overflow = np.full(width, never)
        self.passed = np.zeros((modes, width), np.int64)
        self.first = np.full((modes, len(levels), width), never)
        self.where = np.zeros(self.first.shape, np.int32)
        self.height = np.zeros(self.first.shape, dtype)
        self.states = np.zeros((demands.slots, width), dtype)
        self.running = np.zeros((kernels.NEXT_LEVELS + 2 * modes, width), dtype)
        self._next_levels, self.peaks = np.split(self.running[kernels.NEXT_LEVELS :], 2)
        self._next_levels[:] = levels[0]
        self.peaks[:] = -np.inf
        self.inverse_capacity = np.ones((len(demands.table), width), dtype)
        if capacity is not None:
            self._set_capacities(capacity[demands.indices])

    def _set_capacities(self, capacity: Annotated[Array, "demand, path"]) -> None:
        self.inverse_capacity[:] = 1 / np.maximum(capacity, LEAST_CAPACITY)
        for demand, path in np.argwhere(capacity <= 0):  # with no capacity at all, it fails at once
            mode = self.demands.failure_modes[demand]
            self.first[mode, :, path] = 0
            self.where[mode, :, path] = demand
            self.height[mode, :, path] = self.peaks[mode, path] = np.inf
            self._next_levels[mode, path] = np.nan

    def scan(self, begin: int, responses: Responses, factors: DemandFactors) -> None:
        """The responses of a path that has collapsed are set to zero, in place."""
        demands = self.demands
        rows = responses.reshape(-1, responses.shape[-1])
        barriers = (factors, self.continuity_correction, self.levels)
        tables = (demands.table, demands.signs, demands.starts, self.inverse_capacity)
        outputs = (self.states, self.running, self.passed, self.first, self.where, self.height, self.overflow)
        demands.scan(rows, begin, self.never - 1, *barriers, *tables, *outputs)

    @property
    def collapse_ratio(self) -> PerPath:
        """The largest share so far of the deformation at collapse."""
        return self.running[kernels.COLLAPSE_RATIO]

    def _finite_peaks(self) -> PerPath:
        return self.peaks.max(axis=0)

    def passages(self, paths: int) -> Passages:
        never = self.never
        first_by_mode = self.first[..., :paths]
        first = first_by_mode.min(axis=0)
        diverged = self.overflow[:paths] < never
        collapse = first_by_mode[-1, 0] if self.demands.collapses else np.full(paths, never)

        # Of limits that are reached at the same observation, the one that is furthest beyond got there first.
        leading_mode = np.where(first_by_mode == first, self.height[..., :paths], -np.inf).argmax(axis=0)
        leading_demand = np.take_along_axis(self.where[..., :paths], leading_mode[None], 0)[0]
        governing = np.where(first < never, leading_demand, -1)

        reached = first_by_mode < never
        limit_count = len(reached) - self.demands.collapses
        reached[:limit_count] |= diverged | (collapse < never)
        peaks = np.where(diverged, np.inf, self.peaks[:, :paths].astype(float))
        failure_modes = FailureModes(reached, governing, collapse, peaks, self.collapse_ratio[:paths].astype(float))
        return self._counting_overflows(first, peaks.max(axis=0), failure_modes)
