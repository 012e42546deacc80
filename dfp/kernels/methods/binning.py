"""Sums over cells of the phase plane, from which a local linear regression can be made."""

from typing import Any

import numpy as np

from dfp.kernels.simd.jit import inline, kernel

SUMS = ("count", "x", "v", "xx", "xv", "vv", "a", "ax", "av")
CELLS = 32  # on each axis
CELL_WIDTH = 0.375  # in deviations, so that the grid spans ±6
BLOCK = CELLS * CELLS  # cells in one grid
_DIVERGING = 1e3  # deviations; a path beyond that says nothing about the drift
# These keep the regression regular where single-precision sums hold only one outlier.
_LEAST_VARIANCE = 1e-4
_ROUNDING = 1e-5  # of a squared mean
_LEAST_DETERMINANT = 1e-3  # as a share of the product of the variances


@kernel
def add_points(
    x: Any,
    v: Any,
    a: Any,
    weights: Any,
    fastest: float,
    slab: Any,
    scales: Any,
    first: Any,
    group: Any,
    mirror: bool,
    rows: Any,
    sums: Any,
) -> int:
    """Add the points of histories (time, path) to their cells, and return how many rows of `sums` are in use.

    `scales` (slab, 5) holds the centre and the inverse scale of x and of v, and the inverse scale of a. A point
    is filed by how many levels its path has passed, which `first` (level, path) tells. `rows` (group, level,
    slab, cell) points into `sums`, whose row 0 holds the count in use; 0 there means none yet.
    `weights` are (time, path), or a single row for all times. A further column of `sums` gets their squares.
    """
    used = int(sums[0, 0])
    passed = np.zeros(x.shape[1], np.int64)
    for time in range(len(slab)):
        x_centre, x_inverse, v_centre, v_inverse, a_inverse = scales[slab[time]]
        for path in range(x.shape[1]):
            while passed[path] < len(first) and first[passed[path], path] <= time:
                passed[path] += 1
            p, q = (x[time, path] - x_centre) * x_inverse, (v[time, path] - v_centre) * v_inverse
            r = a[time, path] * a_inverse
            if not (abs(v[time, path]) < fastest and abs(p) + abs(q) + abs(r) < _DIVERGING):
                continue
            sign = np.copysign(1.0, p) if mirror else 1.0
            p, q, r = sign * p, sign * q, sign * r
            i = int(min(max(p * (1 / CELL_WIDTH) + CELLS / 2, 0), CELLS - 1))
            j = int(min(max(q * (1 / CELL_WIDTH) + CELLS / 2, 0), CELLS - 1))
            row = rows[group[path], passed[path], slab[time], i * CELLS + j]
            if row == 0:
                used += 1
                row = rows[group[path], passed[path], slab[time], i * CELLS + j] = used
            weight = weights[min(time, len(weights) - 1), path]
            for index, value in enumerate((1.0, p, q, p * p, p * q, q * q, r, r * p, r * q)):
                sums[row, index] += weight * value
            if sums.shape[1] > len(SUMS):
                sums[row, len(SUMS)] += weight * weight
    sums[0, 0] = used
    return used


@kernel
def add_lagged(x: Any, v: Any, lag: int, every: int, fastest: float, slab: Any, group: Any, gram: Any) -> None:
    """Add the products of (1, x, v, v a `lag` later) to `gram` (group, slab, 4, 4), at the middle time.

    Points with a speed above `fastest` are left out.
    """
    for time in range(0, len(x) - lag, every):
        for path in range(x.shape[1]):
            values = (1.0, x[time, path], v[time, path], v[time + lag, path])
            if abs(values[1]) < np.inf and abs(values[2]) < fastest and abs(values[3]) < fastest:
                target = gram[group[path], slab[time + lag // 2]]
                for i in range(4):
                    for j in range(4):
                        target[i, j] += values[i] * values[j]


@kernel
def fit_planes(sums: Any, ridge: float, x_nodes: Any, v_nodes: Any, out: Any) -> None:
    """The least-squares plane at each node, from smoothed `sums` (sum, slab, x, v).

    `out` (3, slab, x, v) gets its factors on 1, x and v. `ridge` points of zero height and slope are added at
    each node, so that the plane fades where there are no data.
    """
    for slab in range(sums.shape[1]):
        for i in range(len(x_nodes)):
            for j in range(len(v_nodes)):
                p, q = x_nodes[i], v_nodes[j]
                inverse = 1 / (sums[0, slab, i, j] + ridge)
                x, v = (sums[1, slab, i, j] + ridge * p) * inverse, (sums[2, slab, i, j] + ridge * q) * inverse
                xx = (sums[3, slab, i, j] + ridge * (p * p + 1)) * inverse - x * x
                xv = (sums[4, slab, i, j] + ridge * p * q) * inverse - x * v
                vv = (sums[5, slab, i, j] + ridge * (q * q + 1)) * inverse - v * v
                a = sums[6, slab, i, j] * inverse
                ax, av = sums[7, slab, i, j] * inverse - a * x, sums[8, slab, i, j] * inverse - a * v
                xx = abs(xx) + _LEAST_VARIANCE + _ROUNDING * x * x
                vv = abs(vv) + _LEAST_VARIANCE + _ROUNDING * v * v
                scale = 1 / max(xx * vv - xv * xv, _LEAST_DETERMINANT * xx * vv)
                on_x, on_v = (ax * vv - av * xv) * scale, (av * xx - ax * xv) * scale
                out[0, slab, i, j], out[1, slab, i, j], out[2, slab, i, j] = a - on_x * x - on_v * v, on_x, on_v


@inline
def _locate(point: float) -> tuple[int, float, float]:
    """The node below a scaled point, the share of the next one, and how far the point lies beyond the last."""
    position = point / CELL_WIDTH + (CELLS - 1) / 2
    inside = min(max(position, 0.0), CELLS - 1.0)
    below = min(int(inside), CELLS - 2)
    return below, inside - below, (position - inside) * CELL_WIDTH


@kernel
def on_grid(values: Any, x_slope: float, v_slope: float, x: Any, v: Any) -> Any:
    """Node `values` (v, x) at the scaled points `x` and `v`: bilinear inside, and with these slopes beyond."""
    along, out = np.empty((CELLS, len(x))), np.empty((len(v), len(x)))
    for column in range(len(x)):
        below, share, beyond = _locate(x[column])
        for node in range(CELLS):
            along[node, column] = (1 - share) * values[node, below] + share * values[node, below + 1] + x_slope * beyond
    for row in range(len(v)):
        below, share, beyond = _locate(v[row])
        for column in range(len(x)):
            out[row, column] = (1 - share) * along[below, column] + share * along[below + 1, column] + v_slope * beyond
    return out
