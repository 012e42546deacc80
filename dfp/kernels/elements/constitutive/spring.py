"""A linear spring. Constants: the stiffness."""

from typing import Any

from dfp.kernels.simd.jit import inline

STATES = 0  # it has no memory


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    return p[at] * u, 0.0
