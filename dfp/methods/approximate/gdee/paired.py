"""The paper's pairing under a filtered load (its eq. 15-16): the response x with the filter's velocity u.

Both drifts, E[v | x, u] and E[u' | x, u], are regressed, and only u diffuses. The equation is exact, but near a
barrier its drift has a thin layer that no smooth estimate holds, so the probability is off by factors of two or more.
"""

import math
from collections.abc import Callable
from typing import Annotated, TypeVar

import numpy as np
import scipy

from dfp.arrays import Array, Times, Values
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.setup import Setup
from dfp.kernels.methods.binning import on_grid
from dfp.kernels.methods.lattice import kick
from dfp.methods.approximate.gdee import regression
from dfp.methods.approximate.gdee.grids import Grid, Levels, Sums, failure_counts
from dfp.methods.approximate.gdee.layout import Layout, Observer
from dfp.methods.approximate.lattice import barriers_of
from dfp.methods.work import Record, add

_X_CELLS = 128  # the grid's error is small beside this pairing's model error
_GHOST_CELLS = 8  # of them lie beyond each barrier, and catch the mass that a step carries across
_U_CELLS = 32  # as many as the regression has
_U_EXTENT = 5.5  # standard deviations either side of zero
_X_EXTENT = 12  # standard deviations at which the grid ends if no barrier is nearer
_STEP_PHASE = 0.3  # radians of the filter's motion in a step
_FLOOR = 1e-14  # the least mass that is followed
PREFIXES = ("x_", "u_")  # of the two grids' keys in a record


Shaping = TypeVar("Shaping")


def _steady(shaping: Shaping) -> Callable[[Values], Shaping]:
    return lambda time: shaping


def _filter(problem: Setup) -> tuple[Annotated[Array, "state, state"], Annotated[Array, "state"]]:
    """The matrices of the load's filter, s' = a s + b W."""
    shaping = problem.excitation.filter()
    assert shaping is not None
    return shaping.a, shaping.b


def paired_layout(problem: Setup, layout: Layout) -> Layout:
    """`layout` with u in the place of v."""
    a, b = _filter(problem)
    deviation = math.sqrt(scipy.linalg.solve_continuous_lyapunov(a, -np.outer(b, b))[1, 1])
    return layout._replace(v_centre=0 * layout.v_centre, v_scale=np.full_like(layout.v_scale, deviation))


def paired_shard(problem: Setup, layout: Layout, levels: Levels, offset: int, start: int, stop: int) -> Record:
    """Two grids over (x, u): one for the rate of x, and one for that of u."""
    observer = Observer(problem)
    shaping = problem.excitation.filter()
    assert shaping is not None
    system = observer.system
    counts = None
    grids = [Grid(layout, observer.time, len(levels), stop - start) for _ in PREFIXES]
    # Loads whose values are u and its drift, from the same noise as the real load.
    output_rows = (np.eye(len(shaping.a))[1], shaping.a[1])
    outputs = [system.load.filtered_by(_steady(shaping._replace(c=row))) for row in output_rows]
    steps = np.arange(len(observer.time)) * system.substeps
    for paths in system.batches(offset + start, offset + stop):
        histories = observer.histories(paths, levels, None)
        noise = system.seeded(STREAM, paths)
        numbers = np.vstack(
            [noise.initial_normals(system.initial_count)[system.load_rows], noise.take(system.load.innovation_count)]
        )
        means = (np.pad(output.apply(numbers[:, : len(paths)]), ((1, 1), (0, 0)), mode="edge") for output in outputs)
        u, u_rate = ((mean[steps] + mean[steps + 1]) / 2 for mean in means)
        for grid, rate in zip(grids, (histories.v, u_rate), strict=True):
            grid.add(histories.x, u, rate, histories.passages.first, paths)
        batch_counts = failure_counts(histories, layout, problem)
        counts = batch_counts if counts is None else add(counts, batch_counts)
    return grids[0].record(PREFIXES[0]) | grids[1].record(PREFIXES[1]) | (counts or {})


def solve_paired(problem: Setup, layout: Layout, sums: list[Sums], threshold: float, paths: int) -> Times:
    """P on the time grid. Neither drift is a whole number of cells, so both axes take kicks."""
    a, b = _filter(problem)
    grid = problem.observation_times
    fields = [regression.fit_drift(values, layout, regression.STAGES_WITH_LOAD, paths, grid[1]) for values in sums]
    at_nodes = [field.at_nodes().transpose(0, 2, 1) for field in fields]

    filter_frequency = np.abs(np.linalg.eigvals(a)).max()
    times = np.linspace(0, problem.duration, math.ceil(problem.duration * filter_frequency / _STEP_PHASE) + 1)
    step = times[1]
    lower, upper = barriers_of(problem.failure, threshold)(times)
    low, high = np.clip([lower.min(), upper.max()], *(_X_EXTENT * layout.x_scale.max() * np.array([-1, 1])))
    dx = (high - low) / (_X_CELLS - 2 * _GHOST_CELLS)
    du = 2 * _U_EXTENT * layout.v_scale[0] / _U_CELLS
    x = low + (np.arange(_X_CELLS) - _GHOST_CELLS + 0.5) * dx
    u = (np.arange(_U_CELLS) - (_U_CELLS - 1) / 2) * du

    # As in the other pairing, the solution starts once the grid can resolve the density.
    slab = int(np.argmax(layout.x_scale >= min(2 * dx, layout.x_scale.max())))
    times, lower, upper = (values[times >= layout.edges[slab]] for values in (times, lower, upper))
    spread = max(layout.x_scale[slab], dx)
    mass = np.exp(-0.5 * ((u[:, None] / layout.v_scale[0]) ** 2 + ((x - layout.x_centre[slab]) / spread) ** 2))
    mass /= mass.sum()

    # Over a step, u relaxes and diffuses as an Ornstein-Uhlenbeck process.
    relaxation = math.expm1(step * a[1, 1]) / (step * a[1, 1])
    absorbed = np.zeros(len(times))
    tabulated_slab = -1
    variance = (b[1] / du) ** 2 * math.expm1(2 * step * a[1, 1]) / (2 * a[1, 1])
    along_u = np.empty_like(mass)
    along_x = np.empty(mass.T.shape)
    ones = np.ones_like(mass)
    for index, slab in enumerate(layout.slab_at(times[1:] - step / 2), 1):
        if slab != tabulated_slab:
            points = layout.scaled(slab, x, u)
            tabulated_slab = slab
            x_rate, u_rate = (on_grid(values[slab].copy(), 0.0, 0.0, *points) for values in at_nodes)
            x_rate = np.ascontiguousarray(x_rate.T)
        kick(mass, u_rate, ones, relaxation * step / du, variance, 0.0, _FLOOR, along_u)
        kick(np.ascontiguousarray(along_u.T), x_rate, ones.reshape(x_rate.shape), step / dx, 0.0, 0.0, _FLOOR, along_x)
        outside = (x <= lower[index]) | (x >= upper[index])
        absorbed[index] = along_x[outside].sum()
        along_x[outside] = 0.0
        mass = np.ascontiguousarray(along_x.T)
    return np.interp(grid, times, np.maximum.accumulate(np.clip(np.cumsum(absorbed), 0, 1)))
