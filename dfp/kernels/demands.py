"""Follow several limits at several places, a stretch at a time. `passage.scan` does so for one response."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dfp.kernels.blocks import block, release, scratch
from dfp.kernels.jit import inline, kernel
from dfp.kernels.lanes import any_lane, as_lanes

# Kinds of gauge. Each reads its first channel and, if it needs them, the next ones.
LINEAR, RESULTANT, ROUGH_RESULTANT, RESIDUAL, DAMAGE, FALL = range(6)
# Rows of the running state. From WATCHED on come the next level of each way to fail, and then its peak.
NEAREST, SOUND, WATCHED = range(3)
_TINY = 1e-30


@inline
def _radial_lift(x: Any, y: Any, lifts: Any, channel: int) -> Any:
    """The lift along the vector (x, y), from those of its directions and of their diagonal."""
    across, along, diagonal = lifts[channel], lifts[channel + 1], lifts[channel + 2]
    shared = 2 * diagonal * diagonal - across * across - along * along
    form = x * x * across * across + y * y * along * along + x * y * shared
    return np.sqrt(max(form, 0.0) / max(x * x + y * y, _TINY))


@inline
def _other_demand(
    history: Any, row: int, gauges: Any, signs: Any, gauge: int, kept: Any, left: int, lifts: Any, outward: Any
) -> Any:
    """Of a gauge that is not linear, with `left` looks still to come."""
    kind, channel, window = gauges[gauge, 0], gauges[gauge, 1], gauges[gauge, 2]
    x = history[row + channel]
    if kind == FALL:
        return abs(x)
    if kind == DAMAGE:
        kept[gauge] = max(kept[gauge], abs(x))
        return kept[gauge] + history[row + channel + 1]
    if kind == RESIDUAL:
        if left < window:  # a Hann window, whose weights add up to 1
            kept[gauge] = kept[gauge] + (1 - math.cos(2 * math.pi * left / window)) / window * x
        return max(signs[gauge, 0] * kept[gauge], signs[gauge, 1] * kept[gauge]) if left == 0 else as_lanes(0.0, x)
    y = history[row + channel + 1]
    length = np.sqrt(x * x + y * y)
    if len(lifts) and kind == ROUGH_RESULTANT:
        return length + outward * _radial_lift(x, y, lifts, channel)
    return length


@functools.cache
def limit_scanner(mixed: bool) -> Callable[..., None]:
    """The kernel for `mixed` kinds of gauge, or a smaller one for linear gauges alone."""

    def scan_limits(
        responses: Any,
        begin: int,
        last: int,
        reach: Any,
        lift: Any,
        levels: Any,
        gauges: Any,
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

        `gauges` holds each one's kind, channel and window in looks, and `signs` its factors for the two sides. Those
        of a way to fail run from `starts[way]` to `starts[way + 1]`. `reach` and `lift` are as for `scan`; `strength`
        (gauge, path) is one over the capacity. `remembered` (gauge, path), `running` and `passed` (way, path) carry
        over. For each (way, level, path), `first` gets the time, `where` the gauge, and `height` its demand. A
        collapse passes every level of its way, and the path's later responses are set to zero.
        """
        channels, count, ways = len(responses) // len(reach), len(gauges), len(starts) - 1
        memory = scratch(count + 2, responses)
        width, falls, rough = memory.shape[1], gauges[count - 1, 0] == FALL, len(lift) > 0
        for start in range(0, responses.shape[1], width):
            own, history, state = block(memory, 0), block(responses, start), block(running, start)
            kept, strengths, lifts = block(remembered, start), block(strength, start), block(lift, start)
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
                for way in range(ways):
                    worst = as_lanes(-np.inf, check)
                    for gauge in range(starts[way], starts[way + 1]):
                        kind, channel = gauges[gauge, 0], gauges[gauge, 1]
                        x, up, down = history[row + channel], signs[gauge, 0], signs[gauge, 1]
                        if mixed and kind != LINEAR:
                            left = last - begin - time
                            demand = _other_demand(history, row, gauges, signs, gauge, kept, left, lifts, outward)
                        elif rough:
                            beyond = outward * lifts[channel]
                            demand = max(up * x + abs(up) * beyond, down * x + abs(down) * beyond)
                        else:
                            demand = max(up * x, down * x)
                        if kind != FALL:
                            demand = profile * demand * strengths[gauge]
                        own[gauge], worst = demand, max(worst, demand)
                    worst = worst + check
                    if mixed and falls and way == ways - 1:
                        nearest = max(nearest, worst)
                        worst = np.where(worst >= 1, np.inf, -np.inf)
                    state[WATCHED + ways + way] = max(state[WATCHED + ways + way], worst)
                    if not any_lane(worst >= state[WATCHED + way]):
                        continue
                    own[count], own[count + 1] = worst, state[WATCHED + way]
                    for lane in range(width):
                        while memory[count, lane] >= memory[count + 1, lane]:
                            path, top = start + lane, starts[way]
                            for gauge in range(starts[way], starts[way + 1]):
                                if memory[gauge, lane] > memory[top, lane]:
                                    top = gauge
                            level = passed[way, path]
                            first[way, level, path], where[way, level, path] = begin + time, top
                            height[way, level, path], passed[way, path] = memory[count, lane], level + 1
                            memory[count + 1, lane] = levels[level + 1] if level + 1 < len(levels) else np.nan
                    state[WATCHED + way] = own[count + 1]
            state[NEAREST], state[SOUND] = nearest, check
        release(memory)

    return kernel(scan_limits)
