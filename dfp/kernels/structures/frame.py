"""One second-order step of a shear frame, with a single force evaluation.

Floors move by velocity Verlet, with the damping taken at a predicted velocity. The Bouc-Wen model does not
depend on rate, so z is advanced along the step's drift increment: the slowly varying factors are taken at a
predicted midpoint and the stiff part is integrated exponentially, which keeps z bounded at any speed.
A bilinear storey has the same z and energy, and is several times cheaper here than as an element.

State: displacements, velocities, absolute accelerations, then z, dissipated energy, the last dz/du and work space.
Within a step, the predicted velocities take the place of the accelerations.
Parameters: `PER_STOREY` values for each storey, in the order below.
Layout: the number of storeys.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dfp.kernels.simd.blocks import part
from dfp.kernels.simd.elementary import fading
from dfp.kernels.simd.jit import inline
from dfp.kernels.simd.lanes import signed_as

SLOTS = 9  # of state, for each storey
PER_STOREY = 17  # parameters
# The parameters.
(
    INVERSE_MASS,
    MASS_DAMPING,
    DASHPOT,
    ELASTIC,
    HYSTERETIC,
    BETA,  # this and the next times the virgin ultimate z to the power n − 1, which would overflow if kept apart
    GAMMA,
    EXPONENT,
    INVERSE_ULTIMATE,
    D_NU,
    D_ETA,
    ZETA_S,
    P,  # times log2(e), for a power of two
    PINCH_CENTRE,  # q times the virgin ultimate z
    PSI,  # this and the next over √log2(e), likewise
    D_PSI,
    LAMBDA,
) = range(PER_STOREY)
YIELD_DRIFT = BETA  # of a bilinear storey
# The constitutive models of storeys.
LINEAR, BOUC_WEN, BILINEAR = range(3)
# The slots after displacement and velocity.
PREDICTED, SLIP, ENERGY, _SLOPE, _MOVE, SPARE, _PINCH = range(2, SLOTS)
_TINY = 1e-30  # keeps a logarithm finite at rest


@inline
def move_floors(state: Any, n: int, ground: Any, h: float, share: Any) -> None:
    """By this `share` of the step's move."""
    x, v, a = part(state, 0, n), part(state, n, n), part(state, 2 * n, n)
    predicted, moves = part(state, PREDICTED * n, n), part(state, _MOVE * n, n)
    below, ground_kick = 0.0, 0.5 * h * ground
    for i in range(n):
        kick = 0.5 * h * a[i] - ground_kick
        half = v[i] + kick
        move = h * half * share
        x[i], v[i], predicted[i] = x[i] + move, half, half + kick
        moves[i], below = move - below, move


def _bouc_wen(pinches: bool, smooth: bool) -> Callable[..., None]:
    """A `smooth` model has an exponent other than 1.

    Two passes over the storeys run faster than one, whose values would not fit the registers. Between them, the slots
    of dz/du and of the energy hold z and the energy halfway along the drift increment.
    """

    @inline
    def slip(state: Any, parameters: Any, n: int) -> None:
        slips, energies, slopes = part(state, SLIP * n, n), part(state, ENERGY * n, n), part(state, _SLOPE * n, n)
        moves, depths, distances = part(state, _MOVE * n, n), part(state, SPARE * n, n), part(state, _PINCH * n, n)
        for i in range(n):
            p, du, z = part(parameters, i * PER_STOREY, PER_STOREY), moves[i], slips[i]
            middle, energy = z + 0.5 * du * slopes[i], energies[i] + 0.5 * du * z
            slopes[i], energies[i] = middle, energy
            if pinches:
                depth = p[ZETA_S] - p[ZETA_S] * fading(p[P] * energy)
                width, shrink = (p[PSI] + p[D_PSI] * energy) * (p[LAMBDA] + depth), 1 + p[D_NU] * energy
                if smooth:
                    shrink = np.exp(np.log(shrink) / p[EXPONENT])
                depths[i], distances[i] = depth, (signed_as(middle, du) * shrink - p[PINCH_CENTRE]) / (shrink * width)
        for i in range(n):
            # dz/du = stiffness * (1 - saturation * z), made linear in z about the midpoint
            p, du, z = part(parameters, i * PER_STOREY, PER_STOREY), moves[i], slips[i]
            middle, energy, unpinched = slopes[i], energies[i], 1.0
            if pinches:
                unpinched = 1 - depths[i] * fading(distances[i] * distances[i])
            stiffness = unpinched / (1 + p[D_ETA] * energy)
            saturation = (1 + p[D_NU] * energy) * (signed_as(p[BETA], du) + signed_as(p[GAMMA], middle))
            if smooth:
                power = p[EXPONENT]
                saturation *= np.exp((power - 1) * np.log(max(abs(middle) * p[INVERSE_ULTIMATE], _TINY)))
                drive = 1 - saturation * (middle + power * (z - middle))
                saturation *= power
            else:
                drive = 1 - saturation * z
            # Padé's form of (1 - exp(-rate)) / rate; its denominator has no real zero.
            rate = stiffness * (saturation * du)
            slope = stiffness * drive / (1 + rate * (0.5 + rate * (1 / 12)))
            new = z + du * slope
            slips[i], slopes[i], energies[i] = new, slope, energy + 0.5 * du * new

    return slip


@inline
def _clip(state: Any, parameters: Any, n: int) -> None:
    slips, energies, moves = part(state, SLIP * n, n), part(state, ENERGY * n, n), part(state, _MOVE * n, n)
    for i in range(n):
        z, limit = slips[i], part(parameters, i * PER_STOREY, PER_STOREY)[YIELD_DRIFT]
        trial = z + moves[i]
        new = min(max(trial, -limit), limit)
        slips[i] = new
        energies[i] += 0.5 * (new + z) * (new - z) + new * (trial - new)


@inline
def _stay_elastic(state: Any, parameters: Any, n: int) -> None:
    pass


@functools.cache
def yielding(model: int, pinches: bool, smooth: bool) -> Callable[..., None]:
    """What advances z and the energy. Only the constitutive model in use is compiled."""
    return _bouc_wen(pinches, smooth) if model == BOUC_WEN else _clip if model == BILINEAR else _stay_elastic


@inline
def accelerate(state: Any, parameters: Any, n: int, ground: Any, h: float) -> None:
    x, v, a = part(state, 0, n), part(state, n, n), part(state, 2 * n, n)
    predicted, slips = part(state, PREDICTED * n, n), part(state, SLIP * n, n)
    above = 0.0
    for down in range(n):
        i = max(n - 1 - down, 0)  # the bound spares the test for an index from the end
        p, drift, rate = part(parameters, i * PER_STOREY, PER_STOREY), x[i], predicted[i]
        if i > 0:
            drift, rate = drift - x[i - 1], rate - predicted[i - 1]
        shear = p[ELASTIC] * drift + p[DASHPOT] * rate + p[HYSTERETIC] * slips[i]
        acceleration = p[INVERSE_MASS] * (above - shear) - p[MASS_DAMPING] * predicted[i]
        v[i], a[i], above = v[i] + 0.5 * h * (acceleration - ground), acceleration, shear


@functools.cache
def step_with(yield_storeys: Callable[..., None]) -> Callable[..., None]:
    @inline
    def step(state: Any, p: Any, layout: Any, force: Any, h: float) -> None:
        move_floors(state, layout[0], force[0], h, 1.0)
        yield_storeys(state, p, layout[0])
        accelerate(state, p, layout[0], force[0], h)

    return step
