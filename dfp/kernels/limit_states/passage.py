"""Follow responses, a chunk of time at once, for first passages, peaks and divergence."""

from typing import Any

import numpy as np

from dfp.kernels.simd.blocks import block, lane_count, release, scratch
from dfp.kernels.simd.jit import kernel
from dfp.kernels.simd.lanes import any_lane, as_lanes, lane_sum

# Rows of the running state of a scan.
PEAK, NEXT_LEVEL, FINITE_CHECK, INVERSE_CAPACITY = range(4)
_GROUP = 12  # observation times that are tested together for a passage, which spares most tests


@kernel
def scan(
    responses: Any, begin: int, factors: Any, correction: Any, levels: Any, running: Any, passed: Any, first: Any
) -> None:
    """Compare `responses` (time × channel, path), from the time index `begin`, with the ascending `levels`.

    The demand at a time is the largest of `factors[time, 0] * r` and `factors[time, 1] * r` over the channels, divided
    by the path's capacity. If the continuity `correction` (channel, path) has rows, each r is first moved outward by
    `factors[time, 2]` times that. `running` and `passed`, the count of levels reached, carry over between chunks.
    `first` (level + 1, path) gets the time at which each level is reached, and then that at which the path overflows.
    """
    channels, memory = len(responses) // len(factors), scratch(2, responses)
    width, overflow = memory.shape[1], len(levels)
    for start in range(0, responses.shape[1], width):
        work, history, state = block(memory, 0), block(responses, start), block(running, start)
        # `check` turns to NaN for good once a response is not finite, and blanks the demand from then on.
        highest, next_level, check, inverse_capacity = (
            state[PEAK],
            state[NEXT_LEVEL],
            state[FINITE_CHECK],
            state[INVERSE_CAPACITY],
        )
        work[1], time, singly_until = next_level, 0, 0
        while time < len(factors):
            # Passages are rare, so times are taken in groups, and one by one only in a group that holds a passage.
            stop = time + 1 if time < singly_until else min(time + _GROUP, len(factors))
            demand, later = as_lanes(-np.inf, inverse_capacity), check
            for channel in range(channels):
                for at in range(time, stop):
                    r = history[at * channels + channel]
                    upper, lower = factors[at, 0] * r, factors[at, 1] * r
                    if len(correction):
                        outward = factors[at, 2] * block(correction, start)[channel]
                        upper, lower = upper + abs(factors[at, 0]) * outward, lower + abs(factors[at, 1]) * outward
                    demand, later = max(demand, max(upper, lower)), later + 0 * r
            if stop > time + 1 and any_lane(demand * inverse_capacity + check >= next_level):
                singly_until = stop
                continue
            demand, check = demand * inverse_capacity + later, later
            highest = max(highest, demand)
            if any_lane(demand >= next_level):
                work[0] = demand
                for lane in range(width):
                    path = start + lane
                    while memory[0, lane] >= memory[1, lane]:
                        first[passed[path], path] = begin + time
                        passed[path] += 1
                        memory[1, lane] = levels[passed[path]] if passed[path] < len(levels) else np.nan
                next_level = work[1]
            time = stop
        if any_lane((state[FINITE_CHECK] == 0) & (check != 0)):
            for path in range(start, start + width):
                for row in range(len(responses)):
                    if not np.isfinite(responses[row, path]):
                        first[overflow, path] = min(first[overflow, path], begin + row // channels)
                        break
        state[PEAK], state[NEXT_LEVEL], state[FINITE_CHECK] = highest, next_level, check
    release(memory)


@kernel
def add_powers(responses: Any, begin: int, times: Any, counted: Any, sums: Any) -> None:
    """Add the sum and the sum of squares over paths, at these `times`, to `sums` (time, channel, 2).

    The `responses` start at the time `begin`. Only paths with a 1 in `counted` (1, path) count. The sums are taken
    about the value of one of them, so that single precision survives a large mean.
    """
    channels, count, pivot = sums.shape[1], 0.0, 0
    for start in range(0, counted.shape[1], lane_count(counted)):
        count += lane_sum(block(counted, start)[0])
    while count and counted[0, pivot] == 0:
        pivot += 1
    for index in range(len(times) if count else 0):
        for channel in range(channels):
            row = (times[index] - begin) * channels + channel
            origin = responses[row, pivot]
            total = squares = as_lanes(0.0, block(responses, 0)[row])
            for start in range(0, responses.shape[1], lane_count(responses)):
                value = block(responses, start)[row] - origin
                if count < counted.shape[1]:
                    value = np.where(block(counted, start)[0] > 0, value, 0.0)
                total, squares = total + value, squares + value * value
            shift, rest = np.float64(origin), np.float64(lane_sum(total))
            sums[index, channel, 0] += rest + count * shift
            sums[index, channel, 1] += lane_sum(squares) + shift * (2 * rest + count * shift)
