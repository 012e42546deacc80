"""Linear recurrences: the exact step of a linear structure, and the filters that colour a load."""

from typing import Any

from dfp.kernels import WIDTH
from dfp.kernels.jit import inline, kernel
from dfp.kernels.lanes import block
from dfp.kernels.stepping import scratch


@inline
def modal_step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
    """Uncoupled modes. State: displacements, velocities and, if `layout[1]`, noise-free accelerations.

    Parameters, per mode: stiffness, damping, the 2×2 transition by rows, two load factors for each input.
    """
    modes = layout[0]
    for i in range(modes):
        at = i * (6 + 2 * len(force)) + 2
        q, rate = state[i], state[modes + i]
        q, rate = p[at] * q + p[at + 1] * rate, p[at + 2] * q + p[at + 3] * rate
        for j in range(len(force)):
            q += p[at + 4 + 2 * j] * force[j]
            rate += p[at + 5 + 2 * j] * force[j]
        state[i], state[modes + i] = q, rate
        if layout[1]:
            state[2 * modes + i] = -p[at - 2] * q - p[at - 1] * rate


@inline
def coupled_step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
    """Modes that damping couples. State: as above, then as much work space.

    Parameters: the rows of [transition, load factors].
    """
    size = 2 * layout[0]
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
    for first in range(0, state.shape[1], WIDTH):
        own, stored = block(memory, 0), block(state, first)
        given, result = block(signal, first), block(out, first)
        for i in range(size):
            own[i] = stored[i]
        for step in range(len(signal)):
            which = min(step, len(matrices) - 1)
            own[size] = given[step]
            for i in range(size + 1):
                total = 0.0
                for j in range(size + 1):
                    total += matrices[which, i, j] * own[j]
                own[size + 1 + i] = total
            for i in range(size):
                own[i] = own[size + 1 + i]
            result[step] = own[2 * size + 1]
        for i in range(size):
            stored[i] = own[i]
    memory[0, 0] = 0.0  # a block does not keep its array alive; this does
