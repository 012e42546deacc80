"""Waves on a slender member. Constants: inertia, drag, current, and 1 if relative. State: the water's u and u'."""

from typing import Any

from dfp.kernels.simd.jit import inline

STATES = 2  # slots, as described above


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    flow = state[0] + p[at + 2] - p[at + 3] * rate
    return -p[at] * state[1] - p[at + 1] * flow * abs(flow), 0.0 * flow
