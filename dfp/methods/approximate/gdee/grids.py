"""Conditional-moment grids: made by each shard, and merged by addition.

A grid is kept sparse, as the `cells` that hold data and their `sums`, since most are empty. Paths fall into
`GROUPS` by their index, and leaving out one group at a time gives the standard error.
"""

import itertools
from typing import Annotated, Protocol

import numpy as np

from dfp.arrays import Array, PerPath, Times
from dfp.dynamics.setup import Setup
from dfp.kernels.methods.binning import BLOCK, CELL_WIDTH, CELLS, SUMS, add_lagged, add_points
from dfp.methods.approximate.gdee.layout import Histories, History, Layout, Observer, WeightedPaths
from dfp.methods.estimate import cumulative_failures
from dfp.methods.work import Record, add

GROUPS = 8  # for the jackknife: more give a steadier error, and each costs a solution of the equation
_BATCH_NORMALS = 500_000  # held at once for weighted paths, whose drawing has a cost for each batch
NODES = (np.arange(CELLS) - (CELLS - 1) / 2) * CELL_WIDTH  # the cells' centres, in scaled units
_IS_ODD = np.array([len(name) == 1 for name in SUMS])  # the sums that change sign in a mirror

Levels = Annotated[Array, "level"]  # the thresholds for which the equation is solved
Sums = Annotated[Array, "sum, slab, x, v"]


class Grid:
    """Accumulates, cell by cell, the sums for a regression of `a` on `x` and `v`.

    A point is also filed under the number of levels that its path has passed, so that one ensemble gives the absorbing
    boundary process of every level.
    """

    def __init__(self, layout: Layout, time: Times, levels: int, paths: int, is_weighted: bool = False) -> None:
        self.is_symmetric = layout.is_symmetric
        self.top_speed = layout.top_speed
        self.slab = layout.slab_at(time)
        columns = (layout.x_centre, 1 / layout.x_scale, layout.v_centre, 1 / layout.v_scale, 1 / layout.a_scale)
        self.scales = np.column_stack(columns)
        self.rows = np.zeros((GROUPS, levels + 1, len(self.scales), BLOCK), dtype=np.int32)
        self.sums = np.zeros((min(self.rows.size, paths * len(time)) + 1, len(SUMS) + is_weighted))

    def add(
        self,
        x: History,
        v: History,
        a: History,
        first: Annotated[Array, "level, path"],
        paths: PerPath,
        weights: History | None = None,
    ) -> None:
        weights = np.ones((1, len(paths))) if weights is None else np.ascontiguousarray(weights, float)
        binning = (self.top_speed, self.slab, self.scales, first, paths % GROUPS, self.is_symmetric)
        add_points(x, v, a, weights, *binning, self.rows, self.sums)

    def record(self, prefix: str = "") -> Record:
        cells = np.flatnonzero(self.rows != 0)
        # Single precision halves what is sent and stored; its 1e-7 is far below the sampling error.
        return {
            f"{prefix}cells": cells.astype(np.int32),
            f"{prefix}sums": self.sums[self.rows.flat[cells]].astype("f4"),
        }


def failure_counts(
    histories: Histories, layout: Layout, problem: Setup, weighted: WeightedPaths | None = None
) -> Record:
    """The counts of failures, and the plain paths' moments at the start of each slab."""
    passages = histories.passages
    time = problem.observation_times
    times = problem.stored_count
    starts = np.searchsorted(time, layout.edges[:-1])
    is_kept = ~passages.diverged & (weighted.is_plain if weighted else True)
    x = histories.x[starts][:, is_kept]
    v = histories.v[starts][:, is_kept]
    weights = np.ones(passages.first.shape)
    if weighted:
        weights = np.take_along_axis(weighted.weights, np.minimum(passages.first, len(weighted.weights) - 1), axis=0)
    failed = passages.first < len(time)
    stored = problem.stored_index(passages.first)
    return {
        "failures": failed.sum(axis=1),
        "failed": np.array(
            [cumulative_failures(row, times, weight) for row, weight in zip(stored, weights, strict=True)]
        ),
        "failed_power": np.sum(failed * weights**2, axis=1),
        "plain": np.sum(weighted.is_plain) if weighted else np.array(len(is_kept)),
        "diverged": passages.diverged.sum(),
        "escaped": cumulative_failures(stored[-1, passages.diverged], times),
        "unproven": passages.unproven,
        "doubtful": passages.doubtful,
        "at_edges": np.column_stack([values.sum(axis=1) for values in (x**0, x, v, x * x, x * v, v * v)]),
    }


class PathSampler(Protocol):
    """Draws paths towards the thresholds, by importance sampling."""

    def draw(self, observer: Observer, levels: Levels, paths: PerPath) -> WeightedPaths: ...


def grid_shard(problem: Setup, layout: Layout, levels: Levels, offset: int, start: int, stop: int) -> Record:
    return _fill_grid(problem, layout, levels, None, offset + start, offset + stop)


def weighted_shard(
    problem: Setup, layout: Layout, levels: Levels, sampler: PathSampler, start: int, stop: int
) -> Record:
    return _fill_grid(problem, layout, levels, sampler, start, stop)


def _fill_grid(
    problem: Setup, layout: Layout, levels: Levels, sampler: PathSampler | None, start: int, stop: int
) -> Record:
    observer = Observer(problem)
    grid = Grid(layout, observer.time, len(levels), stop - start, sampler is not None)
    counts = None
    lagged = np.zeros((GROUPS, len(layout.x_scale), 4, 4))
    lagged_stride = max(layout.lag // 4, 1)  # closer times add nothing to the lagged sums
    batch_size = None
    if sampler:
        batch_size = 16 * int(np.clip(_BATCH_NORMALS // (16 * observer.system.dimension), 1, 16))
    for paths in observer.system.batches(start, stop, batch_size):
        weighted = sampler.draw(observer, levels, paths) if sampler else None
        histories = weighted.histories if weighted else observer.histories(paths, levels, layout.lag_coefficients)
        x, v, a, passages = histories
        grid.add(x, v, a, passages.first, paths, weighted.weights if weighted else None)
        groups = paths % GROUPS
        if weighted:  # the effective diffusion comes from the plain paths alone
            x, v, groups = (values.compress(weighted.is_plain, axis=-1) for values in (x, v, groups))
        add_lagged(x, v, layout.lag, lagged_stride, layout.top_speed, grid.slab, groups, lagged)
        batch_counts = failure_counts(histories, layout, problem, weighted)
        counts = batch_counts if counts is None else add(counts, batch_counts)
    return grid.record() | {"lagged": lagged} | (counts or {})


def merge(left: Record, right: Record) -> Record:
    """Add two records, whose grids are sparse."""
    total = add({name: value for name, value in left.items() if not name.endswith(("cells", "sums"))}, right)
    for prefix in (name.removesuffix("cells") for name in left if name.endswith("cells")):
        all_cells = np.concatenate([left[f"{prefix}cells"], right[f"{prefix}cells"]])
        order = np.argsort(all_cells, kind="stable")
        cells = all_cells[order]
        sums = np.concatenate([left[f"{prefix}sums"], right[f"{prefix}sums"]]).take(order, axis=0)
        repeated = np.flatnonzero(cells[1:] == cells[:-1])
        sums[repeated] += sums[repeated + 1]
        total |= {
            f"{prefix}cells": np.delete(cells, repeated + 1),
            f"{prefix}sums": np.delete(sums, repeated + 1, axis=0),
        }
    return total


def _dense_sums(
    grids: Record, layout: Layout, prefix: str, level: int, per_group: bool
) -> Annotated[Array, "group or passed, sum, slab, x, v"]:
    """Sums over the points whose path had passed at most `level` levels."""
    slabs = len(layout.x_scale)
    levels = len(grids["failures"]) + 1
    cells = grids[f"{prefix}cells"]
    sums = grids[f"{prefix}sums"][:, : len(SUMS)]
    starts = np.searchsorted(cells, np.arange(GROUPS * levels + 1) * slabs * BLOCK)
    dense = np.zeros((GROUPS if per_group else levels, slabs * BLOCK, len(SUMS)), dtype=np.float32)
    for group, passed in itertools.product(range(GROUPS), range(level + 1)):
        block = slice(*starts[group * levels + passed :][:2])
        dense[group if per_group else passed, cells[block] % (slabs * BLOCK)] += sums[block]
    return np.ascontiguousarray(dense.transpose(0, 2, 1)).reshape(-1, len(SUMS), slabs, CELLS, CELLS)


def sums_by_group(
    grids: Record, layout: Layout, level: int, prefix: str = ""
) -> Annotated[Array, "group, sum, slab, x, v"]:
    """Each group's sums over the paths that still survive `level`, counted from 0."""
    return _dense_sums(grids, layout, prefix, level, per_group=True)


def effective_counts(grids: Record, layout: Layout, level: int) -> Annotated[Array, "slab, x, v"] | None:
    """The factor that turns a cell's sum of weights into its effective sample size, or None for plain paths.

    The mean within a cell does not change, but a regression then weighs the tail by how much data it really has.
    """
    cells = grids["cells"]
    sums = grids["sums"]
    size = len(layout.x_scale) * BLOCK
    if sums.shape[1] == len(SUMS):
        return None
    alive = cells // size % (len(grids["failures"]) + 1) <= level
    weight, squares = (np.bincount(cells[alive] % size, sums[alive, column], size) for column in (0, -1))
    return np.divide(weight, squares, out=np.zeros(size), where=squares > 1e-36).reshape(-1, CELLS, CELLS).astype("f4")


def sums_by_level(grids: Record, layout: Layout) -> Annotated[Array, "passed, sum, slab, x, v"]:
    """The sums with their mirror image, by how many levels the path had passed."""
    return with_mirror_image(_dense_sums(grids, layout, "", len(grids["failures"]), per_group=False), layout)


def mirror_image(sums: Sums) -> Sums:
    """The sums as they would be if every point's x, v and a changed sign. Leading axes are kept."""
    return np.where(_IS_ODD, -1, 1).astype(sums.dtype)[:, None, None, None] * sums[..., ::-1, ::-1]


def with_mirror_image(sums: Sums, layout: Layout) -> Sums:
    """With each point's mirror image added, where the problem is symmetric."""
    return sums + mirror_image(sums) if layout.is_symmetric else sums
