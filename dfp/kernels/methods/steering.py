"""One step of steered sampling: interpolate the control, shift the noise and update the likelihood ratio."""

from typing import Any

from dfp.kernels.simd.jit import inline, kernel

_MOST_SHIFT = 2.0  # deviations in one step; a larger one would make a few weights enormous


@inline
def _look_up(table: Any, axes: Any, x: float, v: float) -> float:
    """Bilinear in a (v, x) table. `axes` holds the origin and the inverse spacing of x, then of v."""
    column, row = (x - axes[0]) * axes[1], (v - axes[2]) * axes[3]
    # Written so that a NaN lands in the corner, not outside the table.
    column = min(column, table.shape[1] - 1.001) if column > 0 else 0.0
    row = min(row, table.shape[0] - 1.001) if row > 0 else 0.0
    i, j = int(row), int(column)
    low = table[i, j] + (column - j) * (table[i, j + 1] - table[i, j])
    high = table[i + 1, j] + (column - j) * (table[i + 1, j + 1] - table[i + 1, j])
    return low + (row - i) * (high - low)


@kernel
def look_up(table: Any, axes: Any, motion: Any, leads: Any, out: Any) -> None:
    """`motion` is (x, v, a) by path. The table's x and v lie `leads` later in time."""
    for path in range(len(out)):
        x, v, a = motion[0, path], motion[1, path], motion[2, path]
        out[path] = _look_up(table, axes, x + leads[0] * v, v + leads[1] * a)


@kernel
def steer(
    log_slope: Any, axes: Any, motion: Any, leads: Any, row: Any, time: int, first: Any, log_weight: Any, noise: Any
) -> None:
    """Note which paths have just failed, then shift the others' `noise` for the next step, in place.

    `row` holds the lower and upper barrier, and the velocity that a unit of noise gives. `first` is negative for a
    path that has not failed. A failed path keeps its weight.
    """
    lower, upper, gain = row
    for path in range(len(noise)):
        x, v, a = motion[0, path], motion[1, path], motion[2, path]
        if first[path] < 0 and (x <= lower or x >= upper):
            first[path] = time
        if first[path] < 0:
            shift = gain * _look_up(log_slope, axes, x + leads[0] * v, v + leads[1] * a)
            shift = min(max(shift, -_MOST_SHIFT), _MOST_SHIFT)
            log_weight[path] -= shift * (noise[path] + 0.5 * shift)
            noise[path] += shift
