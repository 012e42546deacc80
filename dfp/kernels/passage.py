"""Scan response histories for first passages, peaks and divergence."""

from typing import Any

import numpy as np

from dfp.kernels import WIDTH
from dfp.kernels.jit import kernel
from dfp.kernels.lanes import any_lane, block, lane_sum, spread
from dfp.kernels.stepping import scratch


@kernel
def scan(responses: Any, reach: Any, capacity: Any, levels: Any, first: Any, peak: Any, lost: Any) -> None:
    """Compare `responses` (time × channel, path) with the ascending `levels`.

    The demand at a time is the largest of `reach[time, 0] * r` and `reach[time, 1] * r` over the channels,
    divided by the path's `capacity` (1, path). Writes the `first` time that it reaches each level, its
    finite `peak` (1, path), and the time at which the path was `lost` to overflow. Untouched means never.
    """
    channels = len(responses) // len(reach)
    memory = scratch(3)
    passed = np.empty(WIDTH, np.int64)
    for start in range(0, responses.shape[1], WIDTH):
        own, history = block(memory, 0), block(responses, start)
        inverse = 1 / block(capacity, start)[0]
        highest, watched, alive = spread(-np.inf), spread(levels[0]), spread(0.0)
        own[1], own[2] = watched, alive
        passed[:] = 0
        for time in range(len(reach)):
            demand, check = spread(-np.inf), spread(0.0)
            for channel in range(channels):
                r = history[time * channels + channel]
                demand = max(demand, max(reach[time, 0] * r, reach[time, 1] * r))
                check += r - r  # NaN once the response is not finite
            demand = np.where(check == 0, demand * inverse, np.nan)
            highest = max(highest, demand)
            if any_lane((demand >= watched) | ((check != 0) & (alive == 0))):
                own[0] = demand
                for lane in range(WIDTH):
                    if memory[0, lane] != memory[0, lane] and memory[2, lane] == 0:
                        lost[start + lane], memory[2, lane] = time, 1.0
                    while passed[lane] < len(levels) and memory[0, lane] >= levels[passed[lane]]:
                        first[passed[lane], start + lane] = time
                        passed[lane] += 1
                        memory[1, lane] = levels[passed[lane]] if passed[lane] < len(levels) else np.nan
                watched, alive = own[1], own[2]
        block(peak, start)[0] = highest


@kernel
def add_powers(values: Any, sums: Any) -> None:
    """Add each row's sum and sum of squares over paths to `sums` (2, row)."""
    for row in range(len(values)):
        total, squares = spread(0.0), spread(0.0)
        for start in range(0, values.shape[1], WIDTH):
            value = block(values, start)[row]
            total += value
            squares += value * value
        sums[0, row] += lane_sum(total)
        sums[1, row] += lane_sum(squares)
