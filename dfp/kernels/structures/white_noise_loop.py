"""Noise, steps, barrier and moments in one loop, for paths so cheap that a return to Python would cost as much."""

import functools
from collections.abc import Callable
from typing import Any

from dfp.kernels.limit_states.passage import add_powers, scan
from dfp.kernels.loads.noise import fill_normal
from dfp.kernels.simd.jit import kernel


@functools.cache
def white_noise_loop_for(advance: Callable[..., None]) -> Callable[..., None]:
    """Around the time loop `advance`. The arguments are those of the four kernels; `load` and `out` are work space."""

    def run(
        generators: Any, scale: Any, structure: Any, readout: Any, limit_states: Any, moments: Any, load: Any, out: Any
    ) -> None:
        state, parameters, layout, window, h, every = structure
        starts, slots, weights = readout
        factors, correction, levels, running, passed, first = limit_states
        times, counted, sums = moments
        channels, span, stored = len(starts) - 1, len(load) // every, 1
        for begin in range(1, len(factors), span):
            count, earlier = min(span, len(factors) - begin), stored
            forces, responses = load[: count * every], out[: count * channels]
            fill_normal(generators, scale[(begin - 1) * every :], load)
            advance(state, parameters, layout, forces, 1, window, h, every, starts, slots, weights, responses)
            scan(responses, begin, factors[begin : begin + count], correction, levels, running, passed, first)
            while stored < len(times) and times[stored] < begin + count:
                stored += 1
            add_powers(responses, begin, times[earlier:stored], counted, sums[earlier:stored])

    return kernel(run)
