"""The path-integral solver for the diffusion x' = v, v' = a(x, v, t) + white noise, with absorbing barriers.

A step is a kick, which shifts and spreads the velocity, and then a drift of the displacement. Displacements are held at
whole steps and velocities at half steps, as in the leapfrog scheme, which makes the splitting second order.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from dfp.arrays import Array, Times, Values
from dfp.errors import NotApplicable
from dfp.kernels.methods import lattice as kernels
from dfp.kernels.simd.arrays import aligned, whole_blocks
from dfp.methods.estimate import Variable, cumulative_hazard
from dfp.methods.work import Record
from dfp.model.failure import Failure

MOST_CELLS = 4_000_000  # some hundreds of megabytes, with the tables and work arrays
MOST_UPDATES = 2e10  # cells × steps, about a minute
DENSITY_TIMES = 101  # at which the density is stored: every hundredth of the duration
_DENSITY_COLUMNS = 256  # about the most at which it is stored
_RICHARDSON_RANGE = (0.7, 1.4)  # limits the correction where the two lattices are too coarse to show their order
FINER = math.sqrt(2)  # halves a second-order error, so two such answers differ by the finer one's error
_EXPONENT_RANGE = (-3.0, 0.7)  # of the velocity's change by damping in a step; a noisy drift must not make it explode
_MOST_STIFFENING = 0.2  # of a spring: the correction is of first order, and holds only while it is small

OnLattice = Annotated[Array, "v, x"]


@dataclass(frozen=True)
class Lattice:
    """Even grids in time, displacement and velocity."""

    step: float
    times: Times  # from any lead-in before t = 0 up to the duration
    x: Annotated[Array, "x"]
    v: Annotated[Array, "v"]
    origin: float = 0.0  # where the motion starts

    @classmethod
    def spanning(
        cls,
        duration: float,
        step: float,
        dv: float,
        x_range: tuple[float, float],
        top_speed: float,
        lead: float = 0.0,
        origin: float = 0.0,
    ) -> "Lattice":
        """The spacing in displacement is `dv * step`, so that each row moves by whole cells in a step."""
        steps = math.ceil(duration / step)
        step = duration / steps
        lead_steps = math.ceil(lead / step)
        left = math.floor(min(x_range[0] - origin, 0) / (dv * step)) - 1
        right = math.ceil(max(x_range[1] - origin, 0) / (dv * step)) + 1
        columns = whole_blocks(right - left + 1)
        half_rows = math.ceil(top_speed / dv)
        cells = (2 * half_rows + 1) * columns
        if cells > MOST_CELLS or cells * (steps + lead_steps) > MOST_UPDATES:
            raise NotApplicable(
                f"the path integral would need {cells:,} grid cells for {steps + lead_steps:,} steps, and the limits "
                f"are {MOST_CELLS:,} cells and {MOST_UPDATES:.0e} updates; lower resolution, or use auto"
            )
        x = origin + (left + np.arange(columns)) * dv * step
        v = np.arange(-half_rows, half_rows + 1) * dv
        return cls(step, np.arange(-lead_steps, steps + 1) * step, x, v, origin)

    @property
    def dx(self) -> float:
        return float(self.x[1] - self.x[0])

    @property
    def dv(self) -> float:
        return float(self.v[1] - self.v[0])

    def starting_near(self, time: float) -> "Lattice":
        return replace(self, times=self.times[np.abs(self.times[:-1] - time).argmin() :])

    def zeros(self) -> OnLattice:
        array = aligned(len(self.v), len(self.x))
        array[:] = 0.0
        return array

    def at_rest(self) -> OnLattice:
        """All the probability mass at the origin."""
        mass = self.zeros()
        mass[len(self.v) // 2, np.argmin(np.abs(self.x - self.origin))] = 1.0
        return mass


class Diffusion(Protocol):
    """A diffusion process in (x, v) whose drift coefficient is constant within each slab of time."""

    is_symmetric: bool  # the equation and its barriers alike

    def slab_at(self, time: Times) -> Times: ...

    def kick(self, slab: int, lattice: Lattice) -> tuple[OnLattice, OnLattice]:
        """The `kick_tables` of a slab."""

    def diffusion(self, time: Times) -> Times:
        """The diffusion coefficient of v."""

    def force(self, time: Times) -> Times:
        """The part of the drift of v that depends on time alone."""


def kick_tables(
    drift: Annotated[Array, "..., v, x"], dx: Values, dv: Values, diffusion: Values, step: float
) -> tuple[Annotated[Array, "..., v, x"], Annotated[Array, "..., v, x"]]:
    """The mean change of velocity over a step, and the factor on its variance, by local linearisation in v.

    The axes are even, and the middle of the velocity axis must be near zero.
    """
    slope = np.gradient(drift, axis=-2) / dv
    curvature = np.gradient(slope, axis=-2) / dv
    exponent = np.clip(step * slope, *_EXPONENT_RANGE)
    exponent = np.where(np.abs(exponent) < 1e-8, 1e-8, exponent)
    relaxation = np.expm1(exponent) / exponent
    # Leapfrog makes a spring seem softer by (ωh)²/4, which the tail would amplify fifty times. This undoes it.
    rows = drift.shape[-2]
    spring = (drift[..., [(rows - 1) // 2], :] + drift[..., [rows // 2], :]) / 2
    softening = -step * step / 4 * np.gradient(spring, axis=-1) / dx
    stiffening = spring * np.clip(softening, -_MOST_STIFFENING, _MOST_STIFFENING)
    mean_change = step * relaxation * (drift + stiffening + step / 4 * diffusion * curvature)
    return mean_change, relaxation * (1 + exponent * relaxation / 2)


Barriers = Callable[[Times], tuple[Times, Times]]  # lower and upper, infinite where there is none


def barriers_of(failure: Failure, threshold: float) -> Barriers:
    def at(time: Times) -> tuple[Times, Times]:
        positions = threshold / failure.demand_factors(np.maximum(time, 0.0))
        is_observed = time > -1e-9 * np.ptp(time)
        lower = np.where(is_observed & (failure.side != "upper"), positions[:, -1], -np.inf)
        return lower, np.where(is_observed & (failure.side != "lower"), positions[:, 0], np.inf)

    return at


def no_barriers(time: Times) -> tuple[Times, Times]:
    return np.full_like(time, -np.inf), np.full_like(time, np.inf)


def _step_table(model: Diffusion, lattice: Lattice, barriers: Barriers) -> Annotated[Array, "step, 5"]:
    """For each step, in cells: the factor on the kick's mean, its variance, the force's shift, and the two barriers."""
    step = lattice.step
    kick_times = lattice.times[:-1]
    quadrature_times = kick_times[:, None] + (np.arange(4) - 1.5) / 4 * step
    has_begun = quadrature_times > lattice.times[0]  # the first kick is half a step long
    variance = np.mean(model.diffusion(quadrature_times) * has_begun, axis=1) * step / lattice.dv**2
    shift = np.mean(model.force(quadrature_times) * has_begun, axis=1) * step / lattice.dv
    lower, upper = ((side - lattice.x[0]) / lattice.dx for side in barriers(lattice.times[1:]))
    # A barrier beyond the lattice cannot be reached, and must not absorb what piles up at the edge.
    lower = np.where(lower < 0, -np.inf, lower)
    upper = np.where(upper > len(lattice.x) - 1, np.inf, upper)
    return np.column_stack([has_begun.mean(axis=1) / lattice.dv, variance, shift, lower, upper])


def _constant_runs(labels: Annotated[Array, "step"]) -> Iterator[slice]:
    cuts = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return map(slice, cuts[:-1], cuts[1:])


class Solution(NamedTuple):
    lattice: Lattice
    failed: Times  # the absorbed mass by each of the lattice's times
    mass_error: float  # absorbed plus remaining, less one
    snapshots: dict[int, Array]  # the mass over x at some of the times

    def failed_by(self, time: Times) -> Times:
        # Sharpened kicks can ripple by rounding-sized amounts while the density is still narrow.
        return np.interp(time, self.lattice.times, np.maximum.accumulate(np.clip(self.failed, 0.0, 1.0)))

    def density(self) -> Record:
        """The density of x at the snapshots, with neighbouring columns merged."""
        lattice = self.lattice
        halvings = math.ceil(math.log2(len(lattice.x) / _DENSITY_COLUMNS))
        merged = 2 ** min(max(halvings, 0), 5)  # a row is whole blocks, so it divides by up to 32
        masses = np.array(list(self.snapshots.values())).reshape(len(self.snapshots), -1, merged).sum(axis=2)
        return {
            "density": np.maximum(masses, 0.0) / (merged * lattice.dx),
            "density_time": lattice.times[list(self.snapshots)],
            "response": lattice.x.reshape(-1, merged).mean(axis=1),
        }


def richardson(
    fine: Annotated[Array, "..., time"], coarse: Annotated[Array, "..., time"]
) -> Annotated[Array, "..., time"]:
    """Richardson extrapolation from lattices that differ by `FINER`, on the cumulative hazard to keep P below 1."""
    fine_hazard = cumulative_hazard(fine)
    coarse_hazard = cumulative_hazard(coarse)
    ratio = np.clip(fine_hazard / np.maximum(coarse_hazard, 1e-300), *_RICHARDSON_RANGE)
    return -np.expm1(-np.maximum.accumulate(fine_hazard * ratio, axis=-1))


def density_details(record: Record) -> dict[str, Variable]:
    return {
        "density_time": Variable(("density_time",), record["density_time"], "time"),
        "response": Variable(("response",), record["response"], "value of the response"),
        "density": Variable(("density_time", "response"), record["density"], "density of the response, no barrier"),
    }


def solve_forward(
    model: Diffusion,
    lattice: Lattice,
    barriers: Barriers,
    floor: float,
    mass: OnLattice | None = None,
    keep_density: bool = False,
) -> Solution:
    """Solve the Fokker-Planck equation from `mass`, by default at rest. Cells with less than `floor` are dropped.

    The mass is never renormalised, and the absorbed flux is summed, so a tiny probability keeps its digits.
    """
    if mass is None:
        mass = lattice.at_rest()
    step_table = _step_table(model, lattice, barriers)
    mirror_column = int(np.argmin(np.abs(lattice.x)))  # a symmetric problem needs the kicks of one half only
    has_two_barriers = np.isfinite(step_table[:, 3:]).all()
    if not (model.is_symmetric and has_two_barriers and 2 * mirror_column < len(lattice.x)):
        mirror_column = -1

    time_zero = int(np.argmin(np.abs(lattice.times)))
    stops = np.unique(np.linspace(time_zero, len(step_table), DENSITY_TIMES if keep_density else 2).round().astype(int))
    snapshot_steps = set(stops.tolist())
    snapshots = {0: mass.sum(axis=0)} if time_zero == 0 else {}

    # The kernel runs until the slab changes or a snapshot is due.
    slabs = model.slab_at(lattice.times[:-1])
    intervals = np.searchsorted(stops, np.arange(len(step_table)), side="right")
    absorbed = np.zeros(len(lattice.times))
    work = lattice.zeros()
    tables_slab = None
    for run in _constant_runs(slabs * (len(stops) + 1) + intervals):
        slab = int(slabs[run.start])
        if slab != tables_slab:
            tables = model.kick(slab, lattice)
            tables_slab = slab
        kernels.step_forward(mass, *tables, mirror_column, floor, step_table[run], work, absorbed[1:][run])
        if run.stop in snapshot_steps:
            snapshots[run.stop] = mass.sum(axis=0)
    return Solution(lattice, np.cumsum(absorbed), float(absorbed.sum() + mass.sum() - 1), snapshots)


def solve_backward(
    model: Diffusion, lattice: Lattice, barriers: Barriers
) -> Iterator[tuple[int, OnLattice, OnLattice]]:
    """Solve the backward Kolmogorov equation, from the last step to the first.

    Yields each step's index, the probability of failing later, and the slope of its logarithm per row.
    """
    step_table = _step_table(model, lattice, barriers)
    slabs = model.slab_at(lattice.times[:-1])
    probability = lattice.zeros()
    work = lattice.zeros()
    log_slope = lattice.zeros()
    for run in reversed(list(_constant_runs(slabs))):
        tables = model.kick(slabs[run.start], lattice)
        for index in reversed(range(run.start, run.stop)):
            kernels.step_back(probability, *tables, len(lattice.v) // 2, step_table[index], work, log_slope)
            yield index, probability, log_slope
