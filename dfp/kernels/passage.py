"""Scan response histories for first passages, peaks and divergence."""

from typing import Any

import numpy as np

from dfp.kernels import BLOCK_BYTES
from dfp.kernels.jit import kernel
from dfp.kernels.lanes import any_lane, as_lanes, block, lane_sum
from dfp.kernels.stepping import scratch


@kernel
def scan(responses: Any, reach: Any, capacity: Any, levels: Any, first: Any, peak: Any) -> None:
    """Compare `responses` (time × channel, path) with the ascending `levels`.

    The demand at a time is the largest of `reach[time, 0] * r` and `reach[time, 1] * r` over the channels,
    divided by the path's `capacity` (1, path). Writes the `first` time that it reaches each level, if it
    does, and its `peak` (1, path), which is NaN for a path that overflowed.
    """
    channels, memory = len(responses) // len(reach), scratch(2, responses)
    width = memory.shape[1]
    passed = np.empty(width, np.int64)
    for start in range(0, responses.shape[1], width):
        own, history = block(memory, 0), block(responses, start)
        inverse = 1 / block(capacity, start)[0]
        # `check` turns to NaN for good once a response is not finite, and blanks the demand from then on.
        highest, watched, check = as_lanes(-np.inf, inverse), as_lanes(levels[0], inverse), as_lanes(0.0, inverse)
        own[1], passed[:] = watched, 0
        for time in range(len(reach)):
            demand = as_lanes(-np.inf, inverse)
            for channel in range(channels):
                r = history[time * channels + channel]
                demand, check = max(max(reach[time, 0] * r, reach[time, 1] * r), demand), check + 0 * r
            demand = demand * inverse + check
            highest = max(highest, demand)
            if any_lane(demand >= watched):
                own[0] = demand
                for lane in range(width):
                    while memory[0, lane] >= memory[1, lane]:
                        first[passed[lane], start + lane] = time
                        passed[lane] += 1
                        memory[1, lane] = levels[passed[lane]] if passed[lane] < len(levels) else np.nan
                watched = own[1]
        block(peak, start)[0] = highest + check
    memory[0, 0] = 0.0  # a block does not keep its array alive; this does


@kernel
def add_powers(values: Any, sums: Any) -> None:
    """Add each row's sum and sum of squares over paths to `sums` (2, row).

    They are taken about the row's first value, so that single precision survives a large mean.
    """
    for row in range(len(values)):
        origin = values[row, 0]
        total = squares = as_lanes(0.0, block(values, 0)[row])
        for start in range(0, values.shape[1], BLOCK_BYTES // values.itemsize):
            value = block(values, start)[row] - origin
            total, squares = total + value, squares + value * value
        shift, rest = np.float64(origin), np.float64(lane_sum(total))
        sums[0, row] += rest + values.shape[1] * shift
        sums[1, row] += lane_sum(squares) + shift * (2 * rest + values.shape[1] * shift)
