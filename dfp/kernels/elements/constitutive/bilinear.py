"""Kinematic hardening by return mapping, which is exact while the deformation does not turn within a step.

Constants: the stiffness that remains, that which yields, and the yield deformation. State: the plastic deformation.
"""

from typing import Any

from dfp.kernels.simd.jit import inline

STATES = 1  # slots, as described above


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    trial = u - state[0]
    elastic = min(max(trial, -p[at + 2]), p[at + 2])
    flow, yielding = trial - elastic, p[at + 1] * elastic
    state[0] += flow
    return p[at] * u + yielding, yielding * flow
