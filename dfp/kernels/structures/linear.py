"""Linear recurrences: the exact step of a linear structure, and the filters that colour a load."""

from typing import Any

from dfp.kernels.simd.blocks import block, lane_count, release, scratch
from dfp.kernels.simd.jit import inline, kernel


@inline
def modal_step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
    """`layout[0]` uncoupled modes of two states each.

    Parameters: for each state, its row of [transition, load factors] within its mode.
    """
    row = 2 + len(force)
    for i in range(layout[0]):
        upper, lower = 2 * i * row, (2 * i + 1) * row
        q, rate = state[2 * i], state[2 * i + 1]
        q, rate = p[upper] * q + p[upper + 1] * rate, p[lower] * q + p[lower + 1] * rate
        for j in range(len(force)):
            q += p[upper + 2 + j] * force[j]
            rate += p[lower + 2 + j] * force[j]
        state[2 * i], state[2 * i + 1] = q, rate


@inline
def coupled_step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
    """`layout[0]` states that are all coupled, then as much work space.

    Parameters: the rows of [transition, load factors].
    """
    size = layout[0]
    for i in range(size):
        at = i * (size + len(force))
        total = 0.0
        for j in range(size):
            total += p[at + j] * state[j]
        for j in range(len(force)):
            total += p[at + size + j] * force[j]
        state[size + i] = total
    for i in range(size):
        state[i] = state[size + i]


@kernel
def run_filter(matrices: Any, state: Any, signal: Any, out: Any) -> None:
    """[next state, out] = matrix · [state, signal] at each step, in place on `state`.

    `matrices` holds one matrix for all steps, or one for each.
    """
    size = len(state)
    memory = scratch(2 * size + 2, state)
    for first in range(0, state.shape[1], lane_count(state)):
        work, stored = block(memory, 0), block(state, first)
        given, result = block(signal, first), block(out, first)
        for i in range(size):
            work[i] = stored[i]
        for step in range(len(signal)):
            which = min(step, len(matrices) - 1)
            work[size] = given[step]
            for i in range(size + 1):
                total = 0.0
                for j in range(size + 1):
                    total += matrices[which, i, j] * work[j]
                work[size + 1 + i] = total
            for i in range(size):
                work[i] = work[size + 1 + i]
            result[step] = work[2 * size + 1]
        for i in range(size):
            stored[i] = work[i]
    release(memory)


@kernel
def run_filters_by_path(matrices: Any, progress: Any, state: Any, signal: Any, out: Any) -> None:
    """The same with a matrix for each path, which is a polynomial in `progress` (step, path).

    `matrices` is (row × column × power, path), with the highest power first. A constant needs no `progress`.
    """
    size = len(state)
    powers = len(matrices) // (size + 1) ** 2
    memory = scratch(2 * size + 2, state)
    for first in range(0, state.shape[1], lane_count(state)):
        work, stored, factors = block(memory, 0), block(state, first), block(matrices, first)
        given, result, position = block(signal, first), block(out, first), block(progress, first)
        for i in range(size):
            work[i] = stored[i]
        for step in range(len(signal)):
            work[size] = given[step]
            for i in range(size + 1):
                total = 0.0
                for j in range(size + 1):
                    at = (i * (size + 1) + j) * powers
                    entry = factors[at]
                    for power in range(1, powers):
                        entry = entry * position[step] + factors[at + power]
                    total += entry * work[j]
                work[size + 1 + i] = total
            for i in range(size):
                work[i] = work[size + 1 + i]
            result[step] = work[2 * size + 1]
        for i in range(size):
            stored[i] = work[i]
    release(memory)
