"""A linear spring. Constants: the stiffness."""

from typing import Any

from dfp.kernels.simd.jit import inline

STATES = 0


@inline
def law(u: Any, rate: Any, force: Any, own: Any, p: Any, at: int, h: float) -> Any:
    return p[at] * u, 0.0
