"""The law of a user's `function(u, v, z, p, dz)`, whose states advance as in `kernels/user.py`.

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
    def law(u: Any, rate: Any, force: Any, own: Any, p: Any, at: int, h: float) -> Any:
        z, dz, ahead = part(own, 0, states), part(own, states, states), part(own, 2 * states, states)
        seen = part(own, 3 * states + 1, len(own) - 3 * states - 1)
        for i in range(states):
            z[i], ahead[i], dz[i] = z[i] + 0.5 * h * dz[i], z[i] + h * dz[i], 0.0
        new = as_lanes(function(u, rate, ahead, named(part(p, at, constants), seen), dz), u)
        for i in range(states):
            z[i] += 0.5 * h * dz[i]
        move = u - own[3 * states]
        own[3 * states] = u
        return new, 0.5 * (force + new) * move

    return law


def type_check(law: Callable[..., Any]) -> Callable[..., None]:
    """A small kernel around `law` alone, so that a failure to compile can be laid at its door."""

    def check(state: Any, p: Any) -> None:
        own = block(state, 0)
        own[0] = law(own[0], own[0], own[0], own, p, 1, 1.0)[0]

    return kernel(check)
