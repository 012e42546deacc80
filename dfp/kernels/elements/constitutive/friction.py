"""Coulomb friction on a brace. Constants: the brace's flexibility and the slip force. State: the last dF/dt."""

from typing import Any

from dfp.kernels.elements.series import balance
from dfp.kernels.simd.jit import inline

STATES = 1


@inline
def law(u: Any, rate: Any, force: Any, own: Any, p: Any, at: int, h: float) -> Any:
    give, drive = balance(rate, force, own[0], p[at], p[at - 1], h)
    sticking = drive * (1 / give)
    new = min(max(sticking, -p[at + 1]), p[at + 1])
    own[0] = (new - force) * (1 / h)
    return new, h * give * new * (sticking - new)
