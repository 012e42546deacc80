"""The time, for a user's function that reads it.

It is kept in the last slots of the state, so that it goes wherever a path is stopped, copied or continued at another
step. The sum of the steps is compensated (Kahan 1965), and so stays within a rounding however many there are.
"""

import functools
from collections.abc import Callable
from typing import Any

from dfp.kernels.simd.jit import inline

SLOTS = 2  # the time, and what rounding has added to it


@inline
def time_in(slots: Any) -> Any:
    """From any part of the state that reaches to its end."""
    return slots[len(slots) - SLOTS]


@functools.cache
def with_clock(step: Callable[..., None]) -> Callable[..., None]:
    """The clock moves first, since every scheme evaluates its forces at the end of the step."""

    @inline
    def timed_step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
        first = len(state) - SLOTS
        before, increment = state[first], h - state[first + 1]
        after = before + increment
        state[first], state[first + 1] = after, (after - before) - increment
        step(state, p, layout, force, h)

    return timed_step
