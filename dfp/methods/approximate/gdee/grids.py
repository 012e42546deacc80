"""Conditional-moment grids: made by each shard, and merged by addition.

A grid is kept sparse, as the `cells` that hold data and their `sums`, since most are empty. Paths fall into
`GROUPS` by their index, and leaving out one group at a time gives the standard error.
"""

import itertools
from typing import Protocol

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.kernels.methods.binning import BLOCK, CELL_WIDTH, CELLS, SUMS, add_lagged, add_points
from dfp.methods.approximate.gdee.layout import Layout
from dfp.methods.approximate.gdee.signals import Observer, Signals, Weighted
from dfp.methods.estimate import cumulative
from dfp.methods.work import Record, add

GROUPS = 8
_DRAWN_VALUES = 500_000
NODES = (np.arange(CELLS) - (CELLS - 1) / 2) * CELL_WIDTH
_ODD = np.array([len(name) == 1 for name in SUMS])  # the sums that change sign in a mirror


class Grid:
    """Accumulates the regression of some `a` on `x` and `v`."""

    def __init__(self, layout: Layout, time: Array, levels: int, paths: int, is_weighted: bool = False) -> None:
        self.mirror, self.fastest, self.slab = layout.mirror, layout.fastest, layout.slab_at(time)
        columns = (layout.x_centre, 1 / layout.x_scale, layout.v_centre, 1 / layout.v_scale, 1 / layout.a_scale)
        self.scales = np.column_stack(columns)
        self.rows = np.zeros((GROUPS, levels + 1, len(self.scales), BLOCK), dtype=np.int32)
        self.sums = np.zeros((min(self.rows.size, paths * len(time)) + 1, len(SUMS) + is_weighted))

    def add(self, x: Array, v: Array, a: Array, first: Array, paths: Array, weights: Array | None = None) -> None:
        weights = np.ones((1, len(paths))) if weights is None else np.ascontiguousarray(weights, float)
        where = (self.fastest, self.slab, self.scales, first, paths % GROUPS, self.mirror)
        add_points(x, v, a, weights, *where, self.rows, self.sums)

    def record(self, prefix: str = "") -> Record:
        cells = np.flatnonzero(self.rows != 0)
        # Single precision halves what is sent and stored; its 1e-7 is far below the sampling error.
        return {
            f"{prefix}cells": cells.astype(np.int32),
            f"{prefix}sums": self.sums[self.rows.flat[cells]].astype("f4"),
        }


def tallies(signals: Signals, layout: Layout, problem: Setup, weighted: Weighted | None = None) -> Record:
    """The counts, and the moments at the start of each slab. Those are of the plain paths alone."""
    passages, time, times = signals.passages, problem.observation_times, problem.stored_count
    starts = np.searchsorted(time, layout.edges[:-1])
    sound = ~passages.diverged & (weighted.plain if weighted else True)
    x, v = signals.x[starts][:, sound], signals.v[starts][:, sound]
    weights = np.ones(passages.first.shape)
    if weighted:
        weights = np.take_along_axis(weighted.weights, np.minimum(passages.first, len(weighted.weights) - 1), axis=0)
    failed, stored = passages.first < len(time), problem.stored_index(passages.first)
    return {
        "failures": failed.sum(axis=1),
        "failed": np.array([cumulative(own, times, weight) for own, weight in zip(stored, weights, strict=True)]),
        "failed_power": np.sum(failed * weights**2, axis=1),
        "plain": np.sum(weighted.plain) if weighted else np.array(len(sound)),
        "diverged": passages.diverged.sum(),
        "escaped": cumulative(stored[-1, passages.diverged], times),
        "unproven": passages.unproven,
        "doubtful": passages.doubtful,
        "at_edges": np.column_stack([each.sum(axis=1) for each in (x**0, x, v, x * x, x * v, v * v)]),
    }


class Source(Protocol):
    def weighted(self, observer: Observer, levels: Array, paths: Array) -> Weighted: ...


def grid_shard(problem: Setup, layout: Layout, levels: Array, offset: int, start: int, stop: int) -> Record:
    return _filled(problem, layout, levels, None, offset + start, offset + stop)


def weighted_shard(problem: Setup, layout: Layout, levels: Array, source: Source, start: int, stop: int) -> Record:
    return _filled(problem, layout, levels, source, start, stop)


def _filled(problem: Setup, layout: Layout, levels: Array, source: Source | None, start: int, stop: int) -> Record:
    observer = Observer(problem)
    grid, counts = Grid(layout, observer.time, len(levels), stop - start, source is not None), None
    lagged = np.zeros((GROUPS, len(layout.x_scale), 4, 4))
    every = max(layout.lag // 4, 1)  # closer times add nothing to the lagged sums
    # Drawing has a cost for each batch, so its batches are larger, as far as memory allows.
    size = 16 * int(np.clip(_DRAWN_VALUES // (16 * observer.system.dimension), 1, 16)) if source else None
    for paths in observer.system.batches(start, stop, size):
        weighted = source.weighted(observer, levels, paths) if source else None
        signals = weighted.signals if weighted else observer.signals(paths, levels, layout.taps)
        grid.add(signals.x, signals.v, signals.a, signals.passages.first, paths, weighted.weights if weighted else None)
        x, v, groups = signals.x, signals.v, paths % GROUPS
        if weighted:
            x, v, groups = (each.compress(weighted.plain, axis=-1) for each in (x, v, groups))
        add_lagged(x, v, layout.lag, every, layout.fastest, grid.slab, groups, lagged)
        new = tallies(signals, layout, problem, weighted)
        counts = new if counts is None else add(counts, new)
    return grid.record() | {"lagged": lagged} | (counts or {})


def merge(left: Record, right: Record) -> Record:
    total = add({name: value for name, value in left.items() if not name.endswith(("cells", "sums"))}, right)
    for prefix in (name.removesuffix("cells") for name in left if name.endswith("cells")):
        both = np.concatenate([left[f"{prefix}cells"], right[f"{prefix}cells"]])
        order = np.argsort(both, kind="stable")
        cells, sums = both[order], np.concatenate([left[f"{prefix}sums"], right[f"{prefix}sums"]]).take(order, axis=0)
        again = np.flatnonzero(cells[1:] == cells[:-1])
        sums[again] += sums[again + 1]
        total |= {f"{prefix}cells": np.delete(cells, again + 1), f"{prefix}sums": np.delete(sums, again + 1, axis=0)}
    return total


def _dense(grids: Record, layout: Layout, prefix: str, level: int, per_group: bool) -> Array:
    """Sums (group or level, sum, slab, x, v) over the points whose path had passed at most `level` levels."""
    slabs, levels = len(layout.x_scale), len(grids["failures"]) + 1
    cells, sums = grids[f"{prefix}cells"], grids[f"{prefix}sums"][:, : len(SUMS)]
    starts = np.searchsorted(cells, np.arange(GROUPS * levels + 1) * slabs * BLOCK)
    dense = np.zeros((GROUPS if per_group else levels, slabs * BLOCK, len(SUMS)), dtype=np.float32)
    for group, passed in itertools.product(range(GROUPS), range(level + 1)):
        own = slice(*starts[group * levels + passed :][:2])
        dense[group if per_group else passed, cells[own] % (slabs * BLOCK)] += sums[own]
    return np.ascontiguousarray(dense.transpose(0, 2, 1)).reshape(-1, len(SUMS), slabs, CELLS, CELLS)


def by_group(grids: Record, layout: Layout, level: int, prefix: str = "") -> Array:
    """Each group's sums over the paths that still survive `level`, counted from 0."""
    return _dense(grids, layout, prefix, level, per_group=True)


def effective_size(grids: Record, layout: Layout, level: int) -> Array | None:
    """The factor (slab, x, v) that turns a cell's weight into the number of plain points which it is worth.

    A mean within a cell is the same under any such factor, but a regression then trusts the tail as its data deserve.
    """
    cells, sums, size = grids["cells"], grids["sums"], len(layout.x_scale) * BLOCK
    if sums.shape[1] == len(SUMS):
        return None
    alive = cells // size % (len(grids["failures"]) + 1) <= level
    weight, power = (np.bincount(cells[alive] % size, sums[alive, column], size) for column in (0, -1))
    return np.divide(weight, power, out=np.zeros(size), where=power > 1e-36).reshape(-1, CELLS, CELLS).astype("f4")


def by_level(grids: Record, layout: Layout) -> Array:
    """The unfolded sums, by how many levels the path had passed."""
    return unfolded(_dense(grids, layout, "", len(grids["failures"]), per_group=False), layout)


def mirrored(sums: Array) -> Array:
    """Sums (…, sum, slab, x, v) as they would be if every point's x, v and a changed sign."""
    return np.where(_ODD, -1, 1).astype(sums.dtype)[:, None, None, None] * sums[..., ::-1, ::-1]


def unfolded(sums: Array, layout: Layout) -> Array:
    """With each point's mirror image added, where the problem is symmetric."""
    return sums + mirrored(sums) if layout.mirror else sums
