"""Clough's rule on a backbone with a falling branch, in units of the yield force and the yield deformation.

Constants: the yield force, one over the yield deformation, the hardening slope, the falling line's intercept and
slope, and the residual strength. State: the last deformation and force, and for each direction, measured along it,
the largest excursion and the point at which reloading began.
"""

from typing import Any

import numpy as np

from dfp.kernels.simd.jit import inline

STATES = 6  # slots, as described above
_LAST, _FORCE, _PEAK_UP, _PEAK_DOWN, _START_UP, _START_DOWN = range(STATES)
_SHORTEST = 1e-6  # a reloading line has no length once the strength is gone


@inline
def constitutive_step(u: Any, rate: Any, force: Any, state: Any, p: Any, at: int, h: float) -> Any:
    now, last, before = u * p[at + 1], state[_LAST], state[_FORCE]
    unloaded = last - before
    state[_START_UP] = np.where(before <= 0, unloaded, state[_START_UP])
    state[_START_DOWN] = np.where(before >= 0, -unloaded, state[_START_DOWN])
    state[_PEAK_UP], state[_PEAK_DOWN] = max(state[_PEAK_UP], now), max(state[_PEAK_DOWN], -now)
    trial = now - unloaded
    upward, sign = trial > 0, np.copysign(1.0, trial)
    peak = max(np.where(upward, state[_PEAK_UP], state[_PEAK_DOWN]), 1.0)
    start = np.where(upward, state[_START_UP], state[_START_DOWN])
    target = min(1 + p[at + 2] * (peak - 1), max(p[at + 3] - p[at + 4] * peak, p[at + 5]))
    line = target * (1 - (peak - sign * now) / max(peak - start, _SHORTEST))
    new = sign * min(abs(trial), max(line, 0.0))
    state[_LAST], state[_FORCE] = now, new
    return p[at] * new, (0.5 * p[at] / p[at + 1]) * (before + new) * (trial - new)
