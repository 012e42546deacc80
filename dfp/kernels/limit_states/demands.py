"""Follow several limits at several places, a stretch at a time. `passage.scan` does so for one response."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dfp.kernels.simd.blocks import block, release, scratch
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import any_lane, as_lanes

# Kinds of gauge. Each reads its first channel and, if it needs them, the next ones.
LINEAR, RESULTANT, ROUGH_RESULTANT, RESIDUAL, DAMAGE, FALL = range(6)
# Rows of the running state. From WATCHED on come the next level of each way to fail, and then its peak.
NEAREST, SOUND, WATCHED = range(3)
_TINY = 1e-30


@inline
def _radial_correction(x: Any, y: Any, corrections: Any, channel: int) -> Any:
    """The lift along the vector (x, y), from those of its directions and of their diagonal."""
    across, along, diagonal = corrections[channel], corrections[channel + 1], corrections[channel + 2]
    shared = 2 * diagonal * diagonal - across * across - along * along
    form = x * x * across * across + y * y * along * along + x * y * shared
    return np.sqrt(max(form, 0.0) / max(x * x + y * y, _TINY))


@inline
def _other_demand(
    history: Any, row: int, table: Any, signs: Any, index: int, kept: Any, left: int, corrections: Any, outward: Any
) -> Any:
    """Of a gauge that is not linear, with `left` looks still to come."""
    kind, channel, window = table[index, 0], table[index, 1], table[index, 2]
    x = history[row + channel]
    if kind == FALL:
        return abs(x)
    if kind == DAMAGE:
        kept[index] = max(kept[index], abs(x))
        return kept[index] + history[row + channel + 1]
    if kind == RESIDUAL:
        if left < window:  # a Hann window, whose weights add up to 1
            kept[index] = kept[index] + (1 - math.cos(2 * math.pi * left / window)) / window * x
        return max(signs[index, 0] * kept[index], signs[index, 1] * kept[index]) if left == 0 else as_lanes(0.0, x)
    y = history[row + channel + 1]
    length = np.sqrt(x * x + y * y)
    if len(corrections) and kind == ROUGH_RESULTANT:
        return length + outward * _radial_correction(x, y, corrections, channel)
    return length


@functools.cache
def limit_scanner(mixed: bool) -> Callable[..., None]:
    """The kernel for `mixed` kinds of gauge, or a smaller one for linear gauges alone."""

    def scan_limits(
        responses: Any,
        begin: int,
        last: int,
        reach: Any,
        correction: Any,
        levels: Any,
        table: Any,
        signs: Any,
        starts: Any,
        strength: Any,
        remembered: Any,
        running: Any,
        passed: Any,
        first: Any,
        where: Any,
        height: Any,
        overflow: Any,
    ) -> None:
        """Compare `responses` (time × channel, path), from the time index `begin`, with the ascending `levels`.

        `table` holds each one's kind, channel and window in looks, and `signs` its factors for the two sides. Those
        of a failure mode begin at `starts[mode]`. `reach` and `correction` are as for `scan`; `strength`
        (gauge, path) is one over the capacity. `remembered` (gauge, path), `running` and `passed` (way, path) carry
        over. For each (way, level, path), `first` gets the time, `where` the gauge, and `height` its demand. A
        collapse passes every level of its way, and the path's later responses are set to zero.
        """
        channels, count, modes = len(responses) // len(reach), len(table), len(starts) - 1
        memory = scratch(count + 2, responses)
        width, falls, rough = memory.shape[1], table[count - 1, 0] == FALL, len(correction) > 0
        for start in range(0, responses.shape[1], width):
            own, history, state = block(memory, 0), block(responses, start), block(running, start)
            kept, strengths, corrections = block(remembered, start), block(strength, start), block(correction, start)
            nearest, check = state[NEAREST], state[SOUND]
            for time in range(len(reach)):
                row, sound, fallen = time * channels, check == 0, nearest >= 1
                if mixed and falls and any_lane(fallen):
                    for channel in range(channels):
                        history[row + channel] = np.where(fallen, 0.0, history[row + channel])
                # `check` turns to NaN for good once a response is not finite, and blanks the demands from then on.
                for channel in range(channels):
                    check = check + 0 * history[row + channel]
                if any_lane(sound & (check != 0)):
                    own[count] = check
                    for lane in range(width):
                        if memory[count, lane] != 0:
                            overflow[start + lane] = min(overflow[start + lane], begin + time)
                profile, outward = abs(reach[time, 0]), reach[time, 2]
                for mode in range(modes):
                    worst = as_lanes(-np.inf, check)
                    for index in range(starts[mode], starts[mode + 1]):
                        kind, channel = table[index, 0], table[index, 1]
                        x, up, down = history[row + channel], signs[index, 0], signs[index, 1]
                        if mixed and kind != LINEAR:
                            left = last - begin - time
                            demand = _other_demand(history, row, table, signs, index, kept, left, corrections, outward)
                        elif rough:
                            beyond = outward * corrections[channel]
                            demand = max(up * x + abs(up) * beyond, down * x + abs(down) * beyond)
                        else:
                            demand = max(up * x, down * x)
                        if kind != FALL:
                            demand = profile * demand * strengths[index]
                        own[index], worst = demand, max(worst, demand)
                    worst = worst + check
                    if mixed and falls and mode == modes - 1:
                        nearest = max(nearest, worst)
                        worst = np.where(worst >= 1, np.inf, -np.inf)
                    state[WATCHED + modes + mode] = max(state[WATCHED + modes + mode], worst)
                    if not any_lane(worst >= state[WATCHED + mode]):
                        continue
                    own[count], own[count + 1] = worst, state[WATCHED + mode]
                    for lane in range(width):
                        while memory[count, lane] >= memory[count + 1, lane]:
                            path, top = start + lane, starts[mode]
                            for index in range(starts[mode], starts[mode + 1]):
                                if memory[index, lane] > memory[top, lane]:
                                    top = index
                            level = passed[mode, path]
                            first[mode, level, path], where[mode, level, path] = begin + time, top
                            height[mode, level, path], passed[mode, path] = memory[count, lane], level + 1
                            memory[count + 1, lane] = levels[level + 1] if level + 1 < len(levels) else np.nan
                    state[WATCHED + mode] = own[count + 1]
            state[NEAREST], state[SOUND] = nearest, check
        release(memory)

    return kernel(scan_limits)
