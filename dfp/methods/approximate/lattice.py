"""The path-integral solver for x' = v, v' = a(x, v, t) + white noise, with absorbing barriers.

Displacements live at whole steps and velocities at half steps, which makes the split second order.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from dfp.arrays import Array
from dfp.errors import NotApplicable
from dfp.kernels.methods import lattice as kernels
from dfp.kernels.simd.arrays import aligned, whole_blocks
from dfp.methods.estimate import Variable, cumulative_hazard
from dfp.model.failure import Failure

MOST_CELLS = 4_000_000
MOST_UPDATES = 2e10  # cells × steps, about a minute
DENSITY_TIMES = 101
FINER = math.sqrt(2)  # halves a second-order error, so two such answers differ by the finer one's error


@dataclass(frozen=True)
class Lattice:
    step: float
    times: Array  # from any lead before t = 0 up to the duration
    x: Array
    v: Array
    origin: float = 0.0  # where the motion starts

    @classmethod
    def spanning(
        cls,
        duration: float,
        step: float,
        cell: float,
        x: tuple[float, float],
        v: float,
        lead: float = 0.0,
        origin: float = 0.0,
    ) -> "Lattice":
        """`cell` is the spacing in velocity, which covers ±`v`. That in displacement is `cell * step`."""
        steps = math.ceil(duration / step)
        step = duration / steps
        left = math.floor(min(x[0] - origin, 0) / (cell * step)) - 1
        right = math.ceil(max(x[1] - origin, 0) / (cell * step)) + 1
        rows, columns, before = math.ceil(v / cell), whole_blocks(right - left + 1), math.ceil(lead / step)
        cells = (2 * rows + 1) * columns
        if cells > MOST_CELLS or cells * (steps + before) > MOST_UPDATES:
            raise NotApplicable(
                f"the path integral would need {cells:,} grid cells for {steps + before:,} steps, and the limits are "
                f"{MOST_CELLS:,} cells and {MOST_UPDATES:.0e} updates; lower resolution, or use auto"
            )
        x_nodes, v_nodes = (left + np.arange(columns)) * cell * step, np.arange(-rows, rows + 1) * cell
        return cls(step, np.arange(-before, steps + 1) * step, origin + x_nodes, v_nodes, origin)

    @property
    def dx(self) -> float:
        return float(self.x[1] - self.x[0])

    @property
    def dv(self) -> float:
        return float(self.v[1] - self.v[0])

    def starting_near(self, time: float) -> "Lattice":
        return replace(self, times=self.times[np.abs(self.times[:-1] - time).argmin() :])

    def zeros(self) -> Array:
        array = aligned(len(self.v), len(self.x))
        array[:] = 0.0
        return array

    def at_rest(self) -> Array:
        mass = self.zeros()
        mass[len(self.v) // 2, np.argmin(np.abs(self.x - self.origin))] = 1.0
        return mass


class Reduced(Protocol):
    """A two-dimensional diffusion whose drift is constant within each slab of time."""

    is_symmetric: bool  # the equation and its barriers alike

    def slab_at(self, time: Array) -> Array: ...

    def kick(self, slab: int, lattice: Lattice) -> tuple[Array, Array]:
        """`kick_tables` on the lattice, as (v, x)."""

    def diffusion(self, time: Array) -> Array: ...

    def force(self, time: Array) -> Array: ...


def kick_tables(
    a: Array, dx: Array | float, dv: Array | float, diffusion: Array | float, h: float
) -> tuple[Array, Array]:
    """The mean change of velocity over a step, and the factor on its variance, from a(…, v, x) on even axes.

    The middle of the velocity axis must be near zero.
    """
    slope = np.gradient(a, axis=-2) / dv
    bend = np.gradient(slope, axis=-2) / dv
    y = np.clip(h * slope, -3.0, 0.7)
    y = np.where(np.abs(y) < 1e-8, 1e-8, y)
    relaxed = np.expm1(y) / y
    # Leapfrog makes a spring seem softer by (ωh)²/4, which the tail would amplify fifty times. This undoes it.
    rows = a.shape[-2]
    spring = (a[..., [(rows - 1) // 2], :] + a[..., [rows // 2], :]) / 2
    stiffer = spring * np.clip(-h * h / 4 * np.gradient(spring, axis=-1) / dx, -0.2, 0.2)
    return h * relaxed * (a + stiffer + h / 4 * diffusion * bend), relaxed * (1 + y * relaxed / 2)


Barriers = Callable[[Array], tuple[Array, Array]]  # lower and upper, infinite where there is none


def barriers_of(failure: Failure, threshold: float) -> Barriers:
    def at(time: Array) -> tuple[Array, Array]:
        ends = threshold / failure.reach(np.maximum(time, 0.0))
        watching = time > -1e-9 * np.ptp(time)
        lower = np.where(watching & (failure.side != "upper"), ends[:, -1], -np.inf)
        return lower, np.where(watching & (failure.side != "lower"), ends[:, 0], np.inf)

    return at


def no_barriers(time: Array) -> tuple[Array, Array]:
    return np.full_like(time, -np.inf), np.full_like(time, np.inf)


def _schedule(model: Reduced, lattice: Lattice, barriers: Barriers) -> Array:
    h, kicks = lattice.step, lattice.times[:-1]
    within = kicks[:, None] + (np.arange(4) - 1.5) / 4 * h
    begun = within > lattice.times[0]  # the first kick is half a step long
    variance = np.mean(model.diffusion(within) * begun, axis=1) * h / lattice.dv**2
    push = np.mean(model.force(within) * begun, axis=1) * h / lattice.dv
    lower, upper = ((side - lattice.x[0]) / lattice.dx for side in barriers(lattice.times[1:]))
    # A barrier beyond the lattice is out of reach, and must not catch what piles up at the edge.
    lower, upper = np.where(lower < 0, -np.inf, lower), np.where(upper > len(lattice.x) - 1, np.inf, upper)
    return np.column_stack([begun.mean(axis=1) / lattice.dv, variance, push, lower, upper])


def _runs(labels: Array) -> Iterator[slice]:
    cuts = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return map(slice, cuts[:-1], cuts[1:])


class Solution(NamedTuple):
    lattice: Lattice
    failed: Array  # the absorbed mass by each of the lattice's times
    mass_error: float  # absorbed plus remaining, less one
    snapshots: dict[int, Array]  # the mass over x at some of the times

    def failed_by(self, time: Array) -> Array:
        # Sharpened kicks can ripple by rounding-sized amounts while the density is still narrow.
        return np.interp(time, self.lattice.times, np.maximum.accumulate(np.clip(self.failed, 0.0, 1.0)))

    def density(self) -> dict[str, Array]:
        """The snapshots, on at most 256 columns."""
        lattice, merge = self.lattice, 2 ** min(max(math.ceil(math.log2(len(self.lattice.x) / 256)), 0), 5)
        masses = np.array(list(self.snapshots.values())).reshape(len(self.snapshots), -1, merge).sum(axis=2)
        return {
            "density": np.maximum(masses, 0.0) / (merge * lattice.dx),
            "density_time": lattice.times[list(self.snapshots)],
            "response": lattice.x.reshape(-1, merge).mean(axis=1),
        }


def extrapolated(fine: Array, coarse: Array) -> Array:
    """Richardson's step for grids that differ by `FINER`. It acts on the cumulative hazard, to keep P below 1."""
    better, worse = cumulative_hazard(fine), cumulative_hazard(coarse)
    ratio = np.clip(better / np.maximum(worse, 1e-300), 0.7, 1.4)
    return -np.expm1(-np.maximum.accumulate(better * ratio, axis=-1))


def density_details(record: dict[str, Array]) -> dict[str, Variable]:
    return {
        "density_time": Variable(("density_time",), record["density_time"], "time"),
        "response": Variable(("response",), record["response"], "value of the response"),
        "density": Variable(("density_time", "response"), record["density"], "density of the response, no barrier"),
    }


def solve_forward(
    model: Reduced,
    lattice: Lattice,
    barriers: Barriers,
    floor: float,
    mass: Array | None = None,
    limit_states: bool = False,
) -> Solution:
    """The mass is never renormalised, and the absorbed flux is summed, so a tiny probability keeps its digits."""
    mass = lattice.at_rest() if mass is None else mass
    schedule, work = _schedule(model, lattice, barriers), lattice.zeros()
    centre = int(np.argmin(np.abs(lattice.x)))
    if not (model.is_symmetric and np.isfinite(schedule[:, 3:]).all() and 2 * centre < len(lattice.x)):
        centre = -1
    slabs, absorbed = model.slab_at(lattice.times[:-1]), np.zeros(len(lattice.times))
    zero = int(np.argmin(np.abs(lattice.times)))
    stops = np.unique(np.linspace(zero, len(schedule), DENSITY_TIMES if limit_states else 2).round().astype(int))
    pieces = np.searchsorted(stops, np.arange(len(schedule)), side="right")
    snapshots, tables, wanted = {0: mass.sum(axis=0)} if zero == 0 else {}, {}, set(stops.tolist())
    for run in _runs(slabs * (len(stops) + 1) + pieces):
        if (slab := int(slabs[run.start])) not in tables:
            tables = {slab: model.kick(slab, lattice)}
        kernels.step_forward(mass, *tables[slab], centre, floor, schedule[run], work, absorbed[1:][run])
        if run.stop in wanted:
            snapshots[run.stop] = mass.sum(axis=0)
    return Solution(lattice, np.cumsum(absorbed), float(absorbed.sum() + mass.sum() - 1), snapshots)


def solve_backward(model: Reduced, lattice: Lattice, barriers: Barriers) -> Iterator[tuple[int, Array, Array]]:
    """From the last kick to the first: its index, the chance of failing later, and its log slope per row."""
    schedule, slabs = _schedule(model, lattice, barriers), model.slab_at(lattice.times[:-1])
    chance, work, pull = lattice.zeros(), lattice.zeros(), lattice.zeros()
    for run in reversed(list(_runs(slabs))):
        tables = model.kick(slabs[run.start], lattice)
        for index in reversed(range(run.start, run.stop)):
            kernels.step_back(chance, *tables, len(lattice.v) // 2, schedule[index], work, pull)
            yield index, chance, pull
