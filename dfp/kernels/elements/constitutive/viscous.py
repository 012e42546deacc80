"""A power-law damper on a brace.

Constants: the brace's flexibility, the coefficient and the exponent. State: the last dF/dt, and the last power.
"""

from typing import Any

import numpy as np

from dfp.kernels.elements.series import balance
from dfp.kernels.simd.jit import inline
from dfp.kernels.simd.lanes import any_lane, as_lanes

STATES = 2  # slots, as described above
_TINY = 1e-30  # keeps a logarithm or a quotient finite at rest, in single precision too


@inline
def _halley(share: Any, rest: Any, power: Any) -> Any:
    """A step towards share + rest = 1, where rest is proportional to share^power."""
    excess, slope = share + rest - 1, share + power * rest
    return share - share * excess * slope / (slope * slope - 0.5 * excess * power * (power - 1) * rest)


@inline
def _brace_share(locked: Any, trial_rate: Any, coefficient: Any, exponent: Any) -> Any:
    """The force as a share of `locked`, which a rigid damper would carry. Two steps leave less than 1e-4."""
    power = 1 / exponent
    log_ratio = np.log(max(locked / max(coefficient, _TINY), _TINY)) - exponent * np.log(max(trial_rate, _TINY))
    log_ratio = min(log_ratio, -np.log(_TINY) / 2)
    # Either part alone would carry more, so the weaker one gives the first guess.
    share = _halley(np.exp(-max(log_ratio, 0.0)), np.exp(power * min(log_ratio, 0.0)), power)
    return _halley(share, np.exp(power * (np.log(share) + log_ratio)), power)


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    compliance, trial_rate = balance(rate, force, state[0], p[at], p[at - 1], h)
    locked, coefficient, exponent = trial_rate * (1 / compliance), p[at + 1], p[at + 2]
    if any_lane(as_lanes(exponent, u) != 0.5):
        new = locked * _brace_share(abs(locked), abs(trial_rate), coefficient, exponent)
    else:  # a quadratic equation
        half = 0.5 * compliance * coefficient
        new = coefficient * trial_rate / max(half + np.sqrt(half * half + abs(trial_rate)), _TINY)
    power, last = new * (trial_rate - compliance * new), state[1]
    state[0], state[1] = (new - force) * (1 / h), power
    return new, 0.5 * h * (power + last)
