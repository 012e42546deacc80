"""Coulomb friction on a brace. Constants: the brace's flexibility and the slip force. State: the last dF/dt."""

from typing import Any

from dfp.kernels.elements.series import balance
from dfp.kernels.simd.jit import inline

STATES = 1  # slots, as described above


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    compliance, trial_rate = balance(rate, force, state[0], p[at], p[at - 1], h)
    sticking = trial_rate * (1 / compliance)
    new = min(max(sticking, -p[at + 1]), p[at + 1])
    state[0] = (new - force) * (1 / h)
    return new, h * compliance * new * (sticking - new)
