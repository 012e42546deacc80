"""A linear dashpot. Constants: the coefficient. State: the last power."""

from typing import Any

from dfp.kernels.elements.series import least_flexibility
from dfp.kernels.simd.jit import inline

STATES = 1  # slots, as described above


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    lag = p[at] * least_flexibility(p[at - 1], h) / h  # in steps
    new = (p[at] * rate + lag * force) * (1 / (1 + lag))
    power, last = new * rate, state[0]
    state[0] = power
    return new, 0.5 * h * (power + last)
