"""The paper's pairing under a filtered load (its eq. 15-16): the response x with the filter's velocity u.

Both drifts, E[v | x, u] and E[u' | x, u], are regressed, and only u diffuses. The equation is exact, but near a
barrier its drift has a thin layer that no smooth estimate holds, so the probability is off by factors of two or more.
"""

import math
from typing import Any

import numpy as np
import scipy

from dfp.arrays import Array
from dfp.dynamics.ensemble import STREAM
from dfp.dynamics.setup import Setup
from dfp.kernels.methods.binning import on_grid
from dfp.kernels.methods.lattice import kick
from dfp.methods.approximate.gdee import regression
from dfp.methods.approximate.gdee.grids import Grid, tallies
from dfp.methods.approximate.gdee.layout import Layout
from dfp.methods.approximate.gdee.signals import Observer
from dfp.methods.approximate.lattice import barriers_of
from dfp.methods.work import Record, add

_X_CELLS, _GHOSTS, _U_CELLS, _U_REACH = 128, 8, 32, 5.5
PREFIXES = ("x_", "u_")


def _filter(problem: Setup) -> Any:
    found = problem.excitation.filter()
    assert found is not None
    return found


def paired_layout(problem: Setup, layout: Layout) -> Layout:
    """`layout` with u in the place of v."""
    a, b, _ = _filter(problem)
    deviation = math.sqrt(scipy.linalg.solve_continuous_lyapunov(a, -np.outer(b, b))[1, 1])
    return layout._replace(v_centre=0 * layout.v_centre, v_scale=np.full_like(layout.v_scale, deviation))


def paired_shard(problem: Setup, layout: Layout, levels: Array, offset: int, start: int, stop: int) -> Record:
    observer, shaping = Observer(problem), _filter(problem)
    system, counts = observer.system, None
    grids = [Grid(layout, observer.time, len(levels), stop - start) for _ in PREFIXES]
    outputs = [
        system.load.filtered_by(lambda _, c=c: shaping._replace(c=c)) for c in (np.eye(len(shaping.a))[1], shaping.a[1])
    ]
    steps = np.arange(len(observer.time)) * system.substeps
    for paths in system.batches(offset + start, offset + stop):
        signals, noise = observer.signals(paths, levels, None), system.seeded(STREAM, paths)
        numbers = np.vstack(
            [noise.initial_normals(system.initial_count)[system.load_rows], noise.take(system.load.innovation_count)]
        )
        means = (np.pad(each.apply(numbers[:, : len(paths)]), ((1, 1), (0, 0)), mode="edge") for each in outputs)
        u, u_rate = ((mean[steps] + mean[steps + 1]) / 2 for mean in means)
        for grid, rate in zip(grids, (signals.v, u_rate), strict=True):
            grid.add(signals.x, u, rate, signals.passages.first, paths)
        new = tallies(signals, layout, problem)
        counts = new if counts is None else add(counts, new)
    return grids[0].record(PREFIXES[0]) | grids[1].record(PREFIXES[1]) | (counts or {})


def solve_paired(problem: Setup, layout: Layout, sums: list[Array], threshold: float, paths: int) -> Array:
    """P on the time grid. Neither drift is a whole number of cells, so both axes take kicks."""
    a, b, _ = _filter(problem)
    grid = problem.observation_times
    fields = [regression.fit(each, layout, regression.FOR_FORCES_AND_LOAD, paths, grid[1]) for each in sums]
    at_nodes = [field.at_nodes().transpose(0, 2, 1) for field in fields]
    times = np.linspace(0, problem.duration, math.ceil(problem.duration * np.abs(np.linalg.eigvals(a)).max() / 0.3) + 1)
    h, (lower, upper) = times[1], barriers_of(problem.failure, threshold)(times)
    low, high = np.clip([lower.min(), upper.max()], *(12 * layout.x_scale.max() * np.array([-1, 1])))
    dx, du = (high - low) / (_X_CELLS - 2 * _GHOSTS), 2 * _U_REACH * layout.v_scale[0] / _U_CELLS
    x, u = low + (np.arange(_X_CELLS) - _GHOSTS + 0.5) * dx, (np.arange(_U_CELLS) - (_U_CELLS - 1) / 2) * du
    # As in the other pairing, the solution starts once the grid can resolve the density.
    slab = int(np.argmax(layout.x_scale >= min(2 * dx, layout.x_scale.max())))
    times, lower, upper = (each[times >= layout.edges[slab]] for each in (times, lower, upper))
    spread = max(layout.x_scale[slab], dx)
    mass = np.exp(-0.5 * ((u[:, None] / layout.v_scale[0]) ** 2 + ((x - layout.x_centre[slab]) / spread) ** 2))
    mass /= mass.sum()
    relax, absorbed, current = math.expm1(h * a[1, 1]) / (h * a[1, 1]), np.zeros(len(times)), -1
    variance = (b[1] / du) ** 2 * math.expm1(2 * h * a[1, 1]) / (2 * a[1, 1])
    along_u, along_x, ones = np.empty_like(mass), np.empty(mass.T.shape), np.ones_like(mass)
    for index, slab in enumerate(layout.slab_at(times[1:] - h / 2), 1):
        if slab != current:
            points, current = layout.scaled(slab, x, u), slab
            x_rate, u_rate = (on_grid(each[slab].copy(), 0.0, 0.0, *points) for each in at_nodes)
            x_rate = np.ascontiguousarray(x_rate.T)
        kick(mass, u_rate, ones, relax * h / du, variance, 0.0, 1e-14, along_u)
        kick(np.ascontiguousarray(along_u.T), x_rate, ones.reshape(x_rate.shape), h / dx, 0.0, 0.0, 1e-14, along_x)
        outside = (x <= lower[index]) | (x >= upper[index])
        absorbed[index], along_x[outside] = along_x[outside].sum(), 0.0
        mass = np.ascontiguousarray(along_x.T)
    return np.interp(grid, times, np.maximum.accumulate(np.clip(np.cumsum(absorbed), 0, 1)))
