"""Demands that are not linear in one response, and the scan of several limits at several places.

A demand is a function `(responses, state, observation)`, written for one path and called at every observation time.
`responses` are its channels, in order. `state` holds its slots, which start at zero and keep their values between
calls. It returns the demand, in shares of the limit. `passage.scan` is the quicker scan for a single response.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dfp.kernels.simd.blocks import block, part, release, scratch
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import any_lane, as_lanes

DemandFunction = Callable[[Any, Any, "Observation"], Any]

# The columns of the table of demands.
FUNCTION, FIRST_CHANNEL, FIRST_SLOT, WINDOW = range(4)
# In the column FUNCTION: the two demands that the scan computes itself. The others count from 0.
LINEAR, COLLAPSE = -1, -2
# The rows of the running state. From NEXT_LEVELS on come the next level of each failure mode, and then its peak.
COLLAPSE_RATIO, FINITE_CHECK, NEXT_LEVELS = range(3)
_TINY = 1e-30  # keeps a quotient finite at rest


class Observation(NamedTuple):
    """What a demand may know of an observation time, besides the responses."""

    upper: Any  # the factor that turns a response into a demand on the upper side
    lower: Any  # and on the lower side
    remaining: int  # observations still to come
    window: int  # observations that the limit averages over
    corrections: Any  # the continuity correction of each of its channels; empty for smooth responses
    correction_factor: Any  # on those, at this time


@inline
def resultant(responses: Any, state: Any, observation: Observation) -> Any:
    x, y = responses[0], responses[1]
    return np.sqrt(x * x + y * y)


@inline
def rough_resultant(responses: Any, state: Any, observation: Observation) -> Any:
    """With the continuity correction along the vector, from those of its two directions and of their diagonal."""
    x, y = responses[0], responses[1]
    length = np.sqrt(x * x + y * y)
    if not len(observation.corrections):
        return length
    across, along, diagonal = observation.corrections[0], observation.corrections[1], observation.corrections[2]
    shared = 2 * diagonal * diagonal - across * across - along * along
    form = x * x * across * across + y * y * along * along + x * y * shared
    return length + observation.correction_factor * np.sqrt(max(form, 0.0) / max(x * x + y * y, _TINY))


@inline
def residual(responses: Any, state: Any, observation: Observation) -> Any:
    """The mean over a Hann window at the end, whose weights add up to 1. Until then there is no demand."""
    remaining, window = observation.remaining, observation.window
    if remaining < window:
        state[0] = state[0] + (1 - math.cos(2 * math.pi * remaining / window)) / window * responses[0]
    if remaining > 0:
        return 0.0 * abs(responses[0])
    return max(observation.upper * state[0], observation.lower * state[0])


@inline
def park_ang(responses: Any, state: Any, observation: Observation) -> Any:
    """The peak deformation so far plus the dissipated energy, each already over its ultimate value."""
    state[0] = max(state[0], abs(responses[0]))
    return state[0] + responses[1]


@inline
def _collapse(number: int, responses: Any, state: Any, observation: Observation) -> Any:
    return abs(responses[0])


def _or_else(position: int, function: DemandFunction, others: Callable[..., Any]) -> Callable[..., Any]:
    def evaluate(number: int, responses: Any, state: Any, observation: Observation) -> Any:
        if number == position:
            return as_lanes(function(responses, state, observation), responses[0])
        return others(number, responses, state, observation)

    return inline(evaluate)


@functools.cache
def limit_scanner(functions: tuple[DemandFunction, ...], collapses: bool) -> Callable[..., None]:
    """The kernel for linear demands, for these `functions`, and for collapse as the last failure mode."""
    evaluate, all_linear = _collapse, not (functions or collapses)
    for position, function in enumerate(functions):
        evaluate = _or_else(position, function, evaluate)

    def scan_limits(
        responses: Any,
        begin: int,
        last: int,
        factors: Any,
        correction: Any,
        levels: Any,
        table: Any,
        signs: Any,
        starts: Any,
        inverse_capacity: Any,
        states: Any,
        running: Any,
        passed: Any,
        first: Any,
        where: Any,
        height: Any,
        overflow: Any,
    ) -> None:
        """Compare `responses` (time × channel, path), from the time index `begin`, with the ascending `levels`.

        `table` and `signs` have a row for each demand, and those of a failure mode begin at `starts[mode]`.
        `factors` and `correction` are as for `scan`, and `inverse_capacity` is (demand, path). `states` (slot, path),
        `running` and `passed` (mode, path) carry over between chunks. For each (mode, level, path), `first` gets the
        time, `where` the demand's index, and `height` its value. A collapse passes every level of its mode, and the
        path's later responses are set to zero.
        """
        channels, count, modes = len(responses) // len(factors), len(table), len(starts) - 1
        memory = scratch(count + 2, responses)
        width, rough = memory.shape[1], len(correction) > 0
        for start in range(0, responses.shape[1], width):
            work, history, state = block(memory, 0), block(responses, start), block(running, start)
            slots, corrections = block(states, start), block(correction, start)
            inverse_capacities = block(inverse_capacity, start)
            collapse_ratio, check = state[COLLAPSE_RATIO], state[FINITE_CHECK]
            for time in range(len(factors)):
                row, was_finite, collapsed = time * channels, check == 0, collapse_ratio >= 1
                if collapses and any_lane(collapsed):
                    for channel in range(channels):
                        history[row + channel] = np.where(collapsed, 0.0, history[row + channel])

                # `check` turns to NaN for good once a response is not finite, and blanks the demands from then on.
                for channel in range(channels):
                    check = check + 0 * history[row + channel]
                if any_lane(was_finite & (check != 0)):
                    work[count] = check
                    for lane in range(width):
                        if memory[count, lane] != 0:
                            overflow[start + lane] = min(overflow[start + lane], begin + time)

                profile, correction_factor = abs(factors[time, 0]), factors[time, 2]
                for mode in range(modes):
                    largest = as_lanes(-np.inf, check)
                    for index in range(starts[mode], starts[mode + 1]):
                        number, channel = table[index, FUNCTION], table[index, FIRST_CHANNEL]
                        x, upper, lower = history[row + channel], signs[index, 0], signs[index, 1]
                        if not all_linear and number != LINEAR:
                            later_channels, slot = channels - channel, table[index, FIRST_SLOT]
                            observation = Observation(
                                upper,
                                lower,
                                last - begin - time,
                                table[index, WINDOW],
                                part(corrections, channel, later_channels if rough else 0),
                                correction_factor,
                            )
                            values = part(history, row + channel, later_channels)
                            demand = evaluate(number, values, part(slots, slot, len(states) - slot), observation)
                        elif rough:
                            beyond = correction_factor * corrections[channel]
                            demand = max(upper * x + abs(upper) * beyond, lower * x + abs(lower) * beyond)
                        else:
                            demand = max(upper * x, lower * x)
                        if number != COLLAPSE:
                            demand = profile * demand * inverse_capacities[index]
                        work[index], largest = demand, max(largest, demand)
                    largest = largest + check
                    if collapses and mode == modes - 1:
                        collapse_ratio = max(collapse_ratio, largest)
                        largest = np.where(largest >= 1, np.inf, -np.inf)
                    state[NEXT_LEVELS + modes + mode] = max(state[NEXT_LEVELS + modes + mode], largest)
                    if not any_lane(largest >= state[NEXT_LEVELS + mode]):
                        continue

                    work[count], work[count + 1] = largest, state[NEXT_LEVELS + mode]
                    for lane in range(width):
                        while memory[count, lane] >= memory[count + 1, lane]:
                            path, governing = start + lane, starts[mode]
                            for index in range(starts[mode], starts[mode + 1]):
                                if memory[index, lane] > memory[governing, lane]:
                                    governing = index
                            level = passed[mode, path]
                            first[mode, level, path] = begin + time
                            where[mode, level, path] = governing
                            height[mode, level, path] = memory[count, lane]
                            passed[mode, path] = level + 1
                            memory[count + 1, lane] = levels[level + 1] if level + 1 < len(levels) else np.nan
                    state[NEXT_LEVELS + mode] = work[count + 1]
            state[COLLAPSE_RATIO], state[FINITE_CHECK] = collapse_ratio, check
        release(memory)

    return kernel(scan_limits)
