"""dz/du = 1 − |z / z_y|^n while loading, and 1 while unloading.

Constants: the stiffness that remains, that which yields, the yield deformation z_y, and n.
State: z, and the last deformation.
"""

from typing import Any

import numpy as np

from dfp.kernels.simd.jit import inline
from dfp.kernels.simd.lanes import any_lane, as_lanes

STATES = 2  # slots, as described above
_TINY = 1e-30  # keeps a power finite at rest


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    z, move, limit, n = state[0], u - state[1], p[at + 2], p[at + 3]
    # In yield deformations along the move: first the elastic unloading to zero, and then the loading.
    sign = np.copysign(1 / limit, move)
    start, length = z * sign, move * sign
    back = min(max(-start, 0.0), length)
    start, length = start + back, length - back
    loaded = max(start, 0.0)
    if any_lane(as_lanes(n, u) != 1):
        steepness = max(loaded, _TINY) ** (n - 1)
        drive, decay = 1 - steepness * loaded, n * steepness * length
    else:
        drive, decay = 1 - loaded, length
    # Padé's form of (1 - exp(-decay)) / decay
    end = min(start + length * drive / (1 + decay * (0.5 + decay * (1 / 12))), 1.0)
    new = end * np.copysign(limit, move)
    state[0], state[1] = new, u
    return p[at] * u + p[at + 1] * new, p[at + 1] * 0.5 * (z + new) * (move - (new - z))
