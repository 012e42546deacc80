"""One classical Runge-Kutta step of a nonlinear oscillator.

State: displacement, velocity, noise-free acceleration.
Parameters: viscous, linear and cubic coefficients, then the damper's coefficient and exponent.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dfp.kernels.simd.jit import inline


@inline
def _duffing(x: Any, v: Any, p: Any, force: Any) -> Any:
    return force - x * (p[1] + p[2] * x * x) - p[0] * v  # v comes last, since it is the last to be known


@inline
def _with_damper(x: Any, v: Any, p: Any, force: Any) -> Any:
    return _duffing(x, v, p, force) - p[3] * np.sign(v) * abs(v) ** p[4]


@inline
def _runge_kutta(acceleration: Callable[..., Any], state: Any, p: Any, force: Any, h: float) -> None:
    x, v = state[0], state[1]
    a1 = state[2] + force
    middle = x + h / 2 * v
    a2 = acceleration(middle, v + h / 2 * a1, p, force)
    a3 = acceleration(middle + h * h / 4 * a1, v + h / 2 * a2, p, force)
    end = x + h * v
    a4 = acceleration(end + h * h / 2 * a2, v + h * a3, p, force)
    x = end + h * h / 6 * (a1 + (a2 + a3))
    v = v + h / 6 * (a1 + 2 * (a2 + a3)) + h / 6 * a4
    state[0], state[1], state[2] = x, v, acceleration(x, v, p, 0.0)


@inline
def duffing_step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
    _runge_kutta(_duffing, state, p, force[0], h)


@inline
def damper_step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
    _runge_kutta(_with_damper, state, p, force[0], h)
