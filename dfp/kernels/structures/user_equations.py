"""One second-order step of a user's `equations(x, v, z, p, a, dz)`.

The scheme is velocity Verlet with predicted velocities and internal states, so the equations are evaluated
once per step.

State: x, v, a, z and dz, then work space for the predicted v and z, and the load processes that the equations read.
A clock may follow those.
Parameters: the load's factors (dof, input), then the user's.
"""

from collections.abc import Callable
from typing import Any

from dfp.kernels.simd.blocks import part
from dfp.kernels.simd.jit import inline


def user_step(equations: Any, named: Any, n: int, m: int, inputs: int, processes: int) -> Callable[..., None]:
    """`named` turns the flat parameters and the processes into `p`. Sizes are constants, so that short loops unroll."""

    @inline
    def step(state: Any, values: Any, layout: Any, force: Any, h: float) -> None:
        x, v, a = part(state, 0, n), part(state, n, n), part(state, 2 * n, n)
        z, dz = part(state, 3 * n, m), part(state, 3 * n + m, m)
        v_predicted, z_predicted = part(state, 3 * n + 2 * m, n), part(state, 4 * n + 2 * m, m)
        for i in range(n):
            forcing = values[i * inputs] * force[0]
            for j in range(1, inputs):
                forcing += values[i * inputs + j] * force[j]
            kick = 0.5 * h * (a[i] + forcing)
            half = v[i] + kick
            x[i], v[i], v_predicted[i], a[i] = x[i] + h * half, half + 0.5 * h * forcing, half + kick, 0.0
        for i in range(m):
            z[i], z_predicted[i], dz[i] = z[i] + 0.5 * h * dz[i], z[i] + h * dz[i], 0.0
        seen = part(state, 4 * n + 3 * m, len(state) - 4 * n - 3 * m)
        for j in range(processes):
            seen[j] = force[inputs + j]
        equations(x, v_predicted, z_predicted, named(values, seen), a, dz)
        for i in range(n):
            v[i] += 0.5 * h * a[i]
        for i in range(m):
            z[i] += 0.5 * h * dz[i]

    return step
