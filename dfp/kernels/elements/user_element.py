"""A user's constitutive model `function(u, v, z, p, dz)`, whose states advance as in `user_equations.py`.

State: z, dz, the predicted z, the last deformation, and the processes that it sees. What it stores is unknown, so all
its work counts as energy.
"""

from collections.abc import Callable
from typing import Any

from dfp.kernels.simd.blocks import block, part
from dfp.kernels.simd.jit import inline, kernel
from dfp.kernels.simd.lanes import as_lanes


def user_model(function: Any, named: Any, states: int, constants: int) -> Callable[..., Any]:
    """`named` turns the flat constants and the processes into `p`."""

    @inline
    def model(u: Any, rate: Any, force: Any, slots: Any, p: Any, at: int, h: float) -> Any:
        z, dz, predicted = part(slots, 0, states), part(slots, states, states), part(slots, 2 * states, states)
        processes = part(slots, 3 * states + 1, len(slots) - 3 * states - 1)
        for i in range(states):
            z[i], predicted[i], dz[i] = z[i] + 0.5 * h * dz[i], z[i] + h * dz[i], 0.0
        new = as_lanes(function(u, rate, predicted, named(part(p, at, constants), processes), dz), u)
        for i in range(states):
            z[i] += 0.5 * h * dz[i]
        move = u - slots[3 * states]
        slots[3 * states] = u
        return new, 0.5 * (force + new) * move

    return model


def type_check(model: Callable[..., Any]) -> Callable[..., None]:
    """A small kernel around `model` alone, so that a failure to compile can be attributed to it."""

    def check(state: Any, p: Any) -> None:
        slots = block(state, 0)
        slots[0] = model(slots[0], slots[0], slots[0], slots, p, 1, 1.0)[0]

    return kernel(check)
