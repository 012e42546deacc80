"""The time loop that every structure shares.

A structure supplies `step(state, parameters, layout, force, h)`, written for one path. It advances `state`
by `h` under `force`. `parameters` may differ between paths; `layout` holds whole numbers.
"""

import functools
from collections.abc import Callable
from typing import Any

from dfp.kernels.simd.blocks import block, part, release, scratch
from dfp.kernels.simd.jit import inline, kernel


@inline
def _one_path(array: Any, first: int) -> Any:
    if array.ndim == 1:
        return array
    return array[:, first]


@functools.cache
def time_loop(step: Callable[..., None], vectorised: bool = True) -> Callable[..., None]:
    """Compile the loop around `step`, for blocks of paths or, if it branches on their values, one at a time.

    The result takes `state` (slot, path), `load` (step × input, path) and `out` (time × channel, path). The first
    `window` slots hold the latest values of the load, oldest first, and the step then gets those as its force.
    One time of `out` is written after each `every` steps. Channel c is the sum of `weights[j] * state[slots[j]]`
    for j from `starts[c]` to `starts[c + 1]`.
    """
    view = block if vectorised else _one_path

    def advance(
        state: Any,
        parameters: Any,
        layout: Any,
        load: Any,
        inputs: int,
        window: int,
        h: float,
        every: int,
        starts: Any,
        slots: Any,
        weights: Any,
        out: Any,
    ) -> None:
        channels = len(starts) - 1
        steps = len(load) // (inputs * every) * every
        # Unless a response reads the window, it is taken straight from `load` as soon as that holds a whole one.
        shifted_steps = min(window // inputs, steps)
        for slot in slots:
            if slot < window:
                shifted_steps = steps
        memory = scratch(len(state), state)
        for first in range(0, state.shape[1], memory.shape[1] if vectorised else 1):
            work, stored, values = view(memory, 0), view(state, first), view(parameters, first)
            given, response, factors = view(load, first), view(out, first), view(weights, first)
            structure = part(work, window, len(state) - window)
            for slot in range(len(state)):
                work[slot] = stored[slot]
            for time in range(len(load) // (inputs * every)):
                for index in range(time * every, (time + 1) * every):
                    force = part(given, index * inputs, inputs)
                    if window and index >= shifted_steps:
                        force = part(given, (index + 1) * inputs - window, window)
                    elif window:
                        for slot in range(window - inputs):
                            work[slot] = work[slot + inputs]
                        for slot in range(inputs):
                            work[window - inputs + slot] = force[slot]
                        force = part(work, 0, window)
                    step(structure, values, layout, force, h)
                for channel in range(channels):
                    total = 0.0
                    for j in range(starts[channel], starts[channel + 1]):
                        total += factors[j] * work[slots[j]]
                    response[time * channels + channel] = total
            for slot in range(window if shifted_steps < steps else 0):
                work[slot] = given[steps * inputs - window + slot]
            for slot in range(len(state)):
                stored[slot] = work[slot]
        release(memory)

    return kernel(advance)
