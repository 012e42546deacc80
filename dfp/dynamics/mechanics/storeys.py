"""A frame's storeys as matrices and as the kernel's table. Every frame here is nominal or drawn."""

import math
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.kernels.structures import frame as kernel

_LAWS = {"bouc-wen": kernel.BOUC_WEN, "bilinear": kernel.BILINEAR}


def scaled_matrix(masses: Array, rows: Array, springs: Array) -> Array:
    """M^-½ K M^-½, as (path, dof, dof), for `springs` on the deformations `rows`."""
    scaled = rows / np.sqrt(masses)[:, None, :]
    return scaled.mT @ (springs[..., None] * scaled)


def drifts(frame: Any) -> Array:
    """As (storey, dof)."""
    return np.eye(frame.floors, frame.dofs) - np.eye(frame.floors, frame.dofs, k=-1)


def storey_damping(frame: Any, squares: Array | None = None) -> tuple[Array, Array]:
    """The factor on each floor's mass, and each storey's dashpot. `squares` are of the bare frame's frequencies."""
    stiffness, modes = frame.column(frame.stiffness), frame.rayleigh_modes
    if squares is None:
        bare = scaled_matrix(frame.column(frame.mass), drifts(frame)[:, : frame.floors], stiffness)
        squares = np.linalg.eigvalsh(bare)
    free = np.count_nonzero(stiffness[0] == 0)  # modes whose frequency is nothing but rounding
    low, high = (np.sqrt(squares[:, [mode - 1]] * (mode > free)) for mode in (modes[0], modes[-1]))
    factor = 2 * frame.column(frame.damping.ratio) / (low + high if max(modes) > free else np.inf)
    return factor * low * high, factor * stiffness + frame.column(frame.damping.dashpots)


def storey_law(frame: Any) -> int:
    """The kernel's own law for the storeys. Those that yield by any other are elements."""
    return _LAWS.get(getattr(frame.hysteresis, "kind", ""), kernel.LINEAR)


def _yield_drift(frame: Any) -> Array:
    stiffness = frame.column(frame.stiffness)
    return frame.column(frame.hysteresis.yield_force) / np.where(stiffness > 0, stiffness, stiffness.max() or 1.0)


def _bouc_wen(frame: Any) -> dict[int, Array]:
    column, law = frame.column, frame.hysteresis
    n = column(law.n)
    if law.yield_force is None:
        beta, gamma = column(law.beta), column(law.gamma)
        ultimate = (beta + gamma) ** (-1 / n)
    else:
        beta = gamma = 1.0
        ultimate = _yield_drift(frame)
    pinching = column(law.zeta_s) * column(law.p) > 0
    return {
        kernel.BETA: beta / (beta + gamma) / ultimate,
        kernel.GAMMA: gamma / (beta + gamma) / ultimate,
        kernel.EXPONENT: n,
        kernel.INVERSE_ULTIMATE: 1 / ultimate,
        kernel.D_NU: column(law.d_nu),
        kernel.D_ETA: column(law.d_eta),
        kernel.ZETA_S: column(law.zeta_s),
        kernel.P: column(law.p) / math.log(2),
        kernel.PINCH_CENTRE: column(law.q) * ultimate,
        # The width must not be zero even where the pinch has no depth.
        kernel.PSI: np.where(pinching, column(law.psi), ultimate) * math.sqrt(math.log(2)),
        kernel.D_PSI: column(law.d_psi) * math.sqrt(math.log(2)),
        kernel.LAMBDA: np.maximum(column(law.lambda_), 1e-12),
    }


def storey_table(frame: Any) -> Array:
    """The kernel's parameters (path, dof, parameter)."""
    law, stiffness = storey_law(frame), frame.column(frame.stiffness)
    if law == kernel.LINEAR:
        columns = {kernel.ELASTIC: stiffness * (frame.hysteresis is None)}
    else:
        alpha = frame.column(frame.hysteresis.alpha)
        columns = {kernel.ELASTIC: alpha * stiffness, kernel.HYSTERETIC: (1 - alpha) * stiffness}
        columns |= _bouc_wen(frame) if law == kernel.BOUC_WEN else {kernel.YIELD_DRIFT: _yield_drift(frame)}
    columns[kernel.ELASTIC] = columns[kernel.ELASTIC] - frame.lost_stiffness
    columns[kernel.MASS_DAMPING], columns[kernel.DASHPOT] = storey_damping(frame)
    masses = frame.masses
    table = np.zeros((max(len(each) for each in (masses, *columns.values())), frame.dofs, kernel.PER_STOREY))
    for slot, values in columns.items():
        table[:, : frame.floors, slot] = values
    # A tuned mass has no storey, but the law of one is worked out for it and must stay finite.
    table[:, frame.floors :, kernel.BETA :] = table[:, :1, kernel.BETA :]
    table[..., kernel.INVERSE_MASS] = 1 / masses
    return table
