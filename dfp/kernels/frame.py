"""One second-order step of a shear frame, with a single force evaluation.

Floors move by velocity Verlet, with the damping taken at a predicted velocity. The Bouc-Wen law does not
depend on rate, so z is advanced along the step's drift increment: the slowly varying factors are taken at a
predicted midpoint and the stiff part is integrated exponentially, which keeps z bounded at any speed.

State: displacements, velocities, absolute accelerations, then z, dissipated energy and the last dz/du.
Parameters: `PER_STOREY` values for each storey, in the order below.
Layout: storeys, then whether the law is hysteretic, pinches, and has an exponent other than 1.
"""

from typing import Any

import numpy as np

from dfp.kernels.jit import inline
from dfp.kernels.lanes import spread

PER_STOREY = 16
(
    INVERSE_MASS,
    MASS_DAMPING,
    DASHPOT,
    ELASTIC,
    HYSTERETIC,
    BETA,
    GAMMA,
    EXPONENT,
    D_NU,
    D_ETA,
    ZETA_S,
    P,
    PINCH_CENTRE,  # q times the virgin ultimate z
    PSI,
    D_PSI,
    LAMBDA,
) = range(PER_STOREY)


@inline
def _bouc_wen(z: Any, energy: Any, slope: Any, du: Any, p: Any, at: int, pinches: bool, smooth: bool) -> Any:
    """z, energy and dz/du after the drift has changed by `du`."""
    direction = np.copysign(1.0, du)
    middle = z + 0.5 * du * slope
    e = energy + 0.5 * du * z
    nu, eta = 1 + p[at + D_NU] * e, 1 + p[at + D_ETA] * e
    stiffness = spread(1.0)
    if pinches:
        depth = p[at + ZETA_S] * (1 - np.exp(-p[at + P] * e))
        width = (p[at + PSI] + p[at + D_PSI] * e) * (p[at + LAMBDA] + depth)
        shrink = nu ** (1 / p[at + EXPONENT]) if smooth else nu
        distance = (middle * direction * shrink - p[at + PINCH_CENTRE]) / (shrink * width)
        stiffness -= depth * np.exp(-distance * distance)
    # dz/du = stiffness / eta * (1 - saturation * z), made linear in z about the midpoint.
    saturation = nu * (p[at + BETA] * direction + p[at + GAMMA] * np.copysign(1.0, middle))
    if smooth:
        n = p[at + EXPONENT]
        saturation *= max(abs(middle), 1e-300) ** (n - 1)
        drive = 1 - saturation * (middle + n * (z - middle))
        saturation *= n
    else:
        drive = 1 - saturation * z
    # Padé's form of (1 - exp(-y)) / y with y = rate / eta; its denominator has no real zero.
    rate = stiffness * saturation * du
    slope = stiffness * drive * eta / (eta * (eta + 0.5 * rate) + rate * rate * (1 / 12))
    change = du * slope
    return z + change, energy + du * (z + 0.5 * change), slope


@inline
def frame_step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
    n, hysteretic, pinches, smooth = layout[0], layout[1] != 0, layout[2] != 0, layout[3] != 0
    ground = force[0]
    # The floor below: its new displacement, its move in this step, its predicted velocity.
    x_below, move_below, v_below = spread(0.0), spread(0.0), spread(0.0)
    for i in range(n):
        at = i * PER_STOREY
        kick = 0.5 * h * (state[2 * n + i] - ground)
        half = state[n + i] + kick
        move, predicted = h * half, half + kick
        x = state[i] + move
        shear = p[at + ELASTIC] * (x - x_below) + p[at + DASHPOT] * (predicted - v_below)
        if hysteretic:
            z, energy, slope = state[3 * n + i], state[4 * n + i], state[5 * n + i]
            z, energy, slope = _bouc_wen(z, energy, slope, move - move_below, p, at, pinches, smooth)
            state[3 * n + i], state[4 * n + i], state[5 * n + i] = z, energy, slope
            shear += p[at + HYSTERETIC] * z
        state[i], state[n + i] = x, half
        state[2 * n + i] = -p[at + INVERSE_MASS] * shear - p[at + MASS_DAMPING] * predicted
        if i > 0:
            state[2 * n + i - 1] += p[at - PER_STOREY + INVERSE_MASS] * shear
        x_below, move_below, v_below = x, move, predicted
    for i in range(n):
        state[n + i] += 0.5 * h * (state[2 * n + i] - ground)
