"""Path-integral steps on a lattice of (velocity, displacement), in units of its cells.

A step is a kick, which moves and spreads the velocity at a fixed displacement, and then a drift. The cells
are sized so that row j drifts a whole number of columns: nothing is interpolated in displacement, and no
numerical diffusion reaches the tail. Columns come in whole blocks.
"""

from typing import Any

import numpy as np

from dfp.kernels.simd.blocks import block, lane_count, release, scratch
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import any_lane, lane_max, lane_min

RESOLVED = 0.81  # the least variance, in cells², at which a sampled Gaussian keeps its moments to 1e-5
MOST_TAPS = 256  # cells that one kick may spread over
_HALF_WIDTH = 4.7  # deviations of a kick that are kept; less than 3e-6 lies beyond
_SHARPENED_HALF_WIDTH = 6.0  # the Hermite terms reach further
_MEAN_SPREAD = 16  # cells between the means of a block; further out, the recurrence would start from an underflow
_LEAST_BACKWARD_VARIANCE = 0.3  # cells²; the adjoint is not sharpened, and must still spread over its neighbours
_LEAST_PROBABILITY = 1e-60  # keeps its logarithm finite


@inline
def _weights(mean: Any, variance: Any, least: float, taps: Any) -> tuple[int, int, Any]:
    """Fill `taps` with a Gaussian sampled at whole cells. Returns the first cell, their count and their sum.

    A Gaussian narrower than `least` cannot be sampled. A wider one is then sharpened by Hermite terms, which
    restores its first seven moments at the price of small negative weights.
    """
    wide = min(max(variance, least), (MOST_TAPS / 13) ** 2)
    sharpen = any_lane(variance < 0.999 * least)
    low = lane_min(mean)
    mean = min(mean, low + _MEAN_SPREAD)
    half_width = (_SHARPENED_HALF_WIDTH if sharpen else _HALF_WIDTH) * np.sqrt(lane_max(wide))
    first = int(np.ceil(low - half_width))
    count = min(int(np.floor(lane_max(mean) + half_width)) - first + 1, MOST_TAPS)
    precision, distance = 1 / wide, first - mean
    weight = np.exp(-0.5 * precision * distance * distance)
    ratio, curvature = np.exp(-precision * (distance + 0.5)), np.exp(-precision)
    total = 0.0
    if sharpen:
        a = 0.5 * (min(variance * precision, 1.0) - 1)
        b, c = a * a / 2, a * a * a / 6
        c0, c1, c2 = 1 - a + 3 * b - 15 * c, a - 6 * b + 45 * c, b - 15 * c
        for tap in range(count):
            z2 = distance * distance * precision
            value = weight * (c0 + z2 * (c1 + z2 * (c2 + z2 * c)))
            taps[tap], total = value, total + value
            weight, ratio, distance = weight * ratio, ratio * curvature, distance + 1
    else:
        for tap in range(count):
            taps[tap], total = weight, total + weight
            weight, ratio = weight * ratio, ratio * curvature
    return first, count, total


@kernel
def kick(
    mass: Any, shift: Any, widening: Any, scale: float, variance: float, forcing: float, floor: float, out: Any
) -> None:
    """Move `mass` along its rows by `scale * shift + forcing`, with a variance of `variance * widening`.

    The outermost rows keep what would leave. Blocks that hold less than `floor` everywhere are dropped.
    """
    memory, last = scratch(MOST_TAPS, mass), len(mass) - 1
    out[:] = 0.0
    for start in range(0, mass.shape[1], lane_count(mass)):
        taps, source, target = block(memory, 0), block(mass, start), block(out, start)
        for row in range(len(mass)):
            if any_lane(abs(source[row]) > floor):
                widen = block(widening, start)[row]
                mean = scale * block(shift, start)[row] + forcing * 0.5 * (1 + widen)
                first, count, total = _weights(mean, variance * widen, RESOLVED, taps)
                share = source[row] / total
                for tap in range(count):
                    target[min(max(row + first + tap, 0), last)] += share * taps[tap]
    release(memory)


@inline
def _safe_share(column: int, lower: float, upper: float) -> float:
    return min(max(min(upper - column, 0.5) + min(column - lower, 0.5), 0.0), 1.0)


@kernel
def drift(mass: Any, zero_row: int, lower: float, upper: float, out: Any) -> float:
    """Move row j by j − `zero_row` columns, and return the mass that is then past the barriers.

    Where there is no barrier, which infinity marks, the outermost column keeps what would leave.
    """
    columns, absorbed = mass.shape[1], 0.0
    low_edge = int(min(max(lower + 1.5, 0.0), columns))
    high_edge = int(min(max(upper - 0.5, low_edge), columns))
    for row in range(len(mass)):
        move = row - zero_row
        size = min(abs(move), columns)
        source, target = mass[row], out[row]
        if move >= 0:
            leaving, edge, open_side = source[columns - size :].sum(), columns - 1, np.isinf(upper)
            kept, moved = source[: columns - size], target[size:]
            target[:size] = 0.0
        else:
            leaving, edge, open_side = source[:size].sum(), 0, np.isinf(lower)
            kept, moved = source[size:], target[: columns - size]
            target[columns - size :] = 0.0
        for column in range(columns - size):
            moved[column] = kept[column]
        if open_side:
            target[edge] += leaving
        else:
            absorbed += leaving
        for begin, end in ((0, low_edge), (high_edge, columns)):
            for column in range(begin, end):
                safe = _safe_share(column, lower, upper)
                absorbed += (1 - safe) * target[column]
                target[column] *= safe
    return absorbed


@inline
def _add_mirror_image(mass: Any, centre: int) -> None:
    for row in range(len(mass) // 2 + 1):
        values, opposite = mass[row], mass[len(mass) - 1 - row]
        for column in range(2 * centre + 1 if row < len(mass) // 2 else centre + 1):
            total = values[column] + opposite[2 * centre - column]
            values[column], opposite[2 * centre - column] = total, total


@kernel
def step_forward(
    mass: Any, shift: Any, widening: Any, centre: int, floor: float, schedule: Any, work: Any, absorbed: Any
) -> None:
    """One kick and drift for each row of `schedule`: scale, variance, push, lower and upper barrier.

    If all is symmetric about the column `centre`, only half the rows are kicked; otherwise it is negative.
    """
    zero_row = len(mass) // 2
    for step in range(len(schedule)):
        scale, variance, forcing, lower, upper = schedule[step]
        if centre >= 0:
            mass[:zero_row] = 0.0
            for column in range(mass.shape[1]):  # numba takes seconds to compile a row that is assigned whole
                mass[zero_row, column] *= 0.5
        kick(mass, shift, widening, scale, variance, forcing, floor, work)
        if centre >= 0:
            _add_mirror_image(work, centre)
        absorbed[step] = drift(work, zero_row, lower, upper, mass)


@kernel
def step_back(
    probability: Any, shift: Any, widening: Any, zero_row: int, schedule: Any, work: Any, log_slope: Any
) -> None:
    """The adjoint of one step: turn the `probability` of failing later into that before the kick.

    `log_slope` becomes the mean of the kick's noise given that the path fails later, over its variance, in cells: a
    smoothed slope of log probability along the rows.
    """
    scale, variance, forcing, lower, upper = schedule
    rows, columns = probability.shape
    for row in range(rows):
        for column in range(columns):
            landing = column + row - zero_row
            safe = _safe_share(landing, lower, upper)
            work[row, column] = 1 - safe + safe * probability[row, min(max(landing, 0), columns - 1)]
    memory = scratch(MOST_TAPS, probability)
    for start in range(0, columns, lane_count(probability)):
        taps, later = block(memory, 0), block(work, start)
        for row in range(rows):
            widen = block(widening, start)[row]
            mean = scale * block(shift, start)[row] + forcing * 0.5 * (1 + widen)
            # Logarithms are taken of the result, so it must stay positive: no sharpening here.
            first, count, total = _weights(mean, max(variance * widen, _LEAST_BACKWARD_VARIANCE), 0.0, taps)
            value, moment = 0.0, 0.0
            for tap in range(count):
                term = taps[tap] * later[min(max(row + first + tap, 0), rows - 1)]
                value, moment = value + term, moment + term * (first + tap - mean)
            block(probability, start)[row] = max(value / total, _LEAST_PROBABILITY)
            block(log_slope, start)[row] = moment / max(value, 1e-300) / max(variance * widen, _LEAST_BACKWARD_VARIANCE)
    release(memory)
