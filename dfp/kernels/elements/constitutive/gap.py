"""An elastic stop. Constants: the stiffness, the gap, and whether there is an upper and a lower stop."""

from typing import Any

from dfp.kernels.elements.series import least_flexibility
from dfp.kernels.simd.jit import inline

STATES = 0  # it has no memory


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    stiffness = min(p[at], 1 / least_flexibility(p[at - 1], h))
    overlap = p[at + 2] * max(u - p[at + 1], 0.0) + p[at + 3] * min(u + p[at + 1], 0.0)
    return stiffness * overlap, 0.0
