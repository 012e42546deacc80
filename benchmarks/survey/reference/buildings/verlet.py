"""Masses with nonlinear members under ground motion, by Verlet's rule at a fine step, one path at a time."""

from typing import NamedTuple

import numba
import numpy as np

YIELDING, BARE_DAMPER, BRACED_DAMPER, STOP = range(4)


class Model(NamedTuple):
    """`shape` is a member's alpha, its exponent, or a stop's side (0 for both). Its force grows with `slope` at first.

    `watched` holds rows on the displacements, velocities and absolute accelerations, side by side.
    """

    mass: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray
    slope: np.ndarray
    shape: np.ndarray
    watched: np.ndarray


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _law(
    kind: int, slope: float, shape: float, size: float, u: float, change: float, rate: float, held: float, step: float
) -> tuple[float, float]:
    """The force, and the part that it remembers. `size` is the yield force, the coefficient or the gap."""
    if kind == YIELDING:
        held = min(max(held + slope * change, -size), size)
        return shape * slope * u + (1 - shape) * held, held
    if kind == BARE_DAMPER:
        return size * np.copysign(abs(rate) ** shape, rate), 0.0
    if kind == BRACED_DAMPER:
        # The trapezoid rule, with the dashpot's rate taken as straight in the force over the step.
        fluidity = (abs(held) / size + 1e-30) ** (1 / shape - 1) / size
        held += slope * (change - step * fluidity * held) / (1 + step * slope * fluidity / shape / 2)
        return held, held
    return slope * (max(u - size, 0.0) * (shape >= 0) + min(u + size, 0.0) * (shape <= 0)), 0.0


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def demands(model: Model, sizes: np.ndarray, falls: np.ndarray, ground: np.ndarray, step: float) -> np.ndarray:
    """The largest watched row over (path, time). It is -1 from when a member's deformation has reached `falls`."""
    mass, damping, stiffness, kinds, rows, slope, shape, watched = model
    dofs, members = len(mass), len(kinds)
    demands = np.zeros(ground.shape, np.float32)
    for path in range(len(ground)):
        motion, deformation, held = np.zeros(3 * dofs), np.zeros(members), np.zeros(members)
        x, v, absolute = motion[:dofs], motion[dofs : 2 * dofs], motion[2 * dofs :]
        halfway, pull, fallen = np.zeros(dofs), np.zeros(dofs), False
        for k in range(1, ground.shape[1]):
            for i in range(dofs):
                kick = step / 2 * (absolute[i] - ground[path, k - 1])
                halfway[i] = v[i] + kick
                x[i] += step * halfway[i]
                v[i] = halfway[i] + step / 2 * (absolute[i] - ground[path, k])
            for i in range(dofs):
                total = 0.0
                for j in range(dofs):
                    total += stiffness[i, j] * x[j] + damping[i, j] * v[j]
                pull[i] = total
            for m in range(members):
                u, rate = 0.0, 0.0
                for i in range(dofs):
                    u += rows[m, i] * x[i]
                    rate += rows[m, i] * v[i]
                change, deformation[m] = u - deformation[m], u
                force, held[m] = _law(kinds[m], slope[m], shape[m], sizes[path, m], u, change, rate, held[m], step)
                fallen |= abs(u) >= falls[path, m]
                for i in range(dofs):
                    pull[i] += rows[m, i] * force
            if fallen:
                demands[path, k:] = -1
                break
            for i in range(dofs):
                absolute[i] = -pull[i] / mass[i]
                v[i] = halfway[i] + step / 2 * (absolute[i] - ground[path, k])
            largest = 0.0
            for r in range(len(watched)):
                total = 0.0
                for i in range(3 * dofs):
                    total += watched[r, i] * motion[i]
                largest = max(largest, total)
            demands[path, k] = largest
    return demands
