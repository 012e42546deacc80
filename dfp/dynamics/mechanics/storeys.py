"""The storeys of a nominal or drawn frame, as matrices and as the kernel's table of parameters."""

import math
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.kernels.structures import frame as kernel
from dfp.model.elements.parameters import by_path
from dfp.model.structures.frame import ShearFrame
from dfp.model.structures.hysteresis import Bilinear, BoucWen

_KERNEL_MODELS = {"bouc-wen": kernel.BOUC_WEN, "bilinear": kernel.BILINEAR}
_ISOLATOR_CONTRAST = 3.0  # shear grows downwards, so no ordinary storey is so much softer or weaker than that above
_MIN_PINCH_OFFSET = 1e-12  # on lambda, so that the width of the pinched range is never zero

StoreyValues = Annotated[Array, "path, storey"]  # with one row if all paths share them


def mass_normalised(
    masses: Annotated[Array, "path, dof"],
    deformations: Annotated[Array, "part, dof"],
    coefficients: Annotated[Array, "path, part"],
) -> Annotated[Array, "path, dof, dof"]:
    """M^-½ K M^-½, for the matrix K of springs or dashpots with these `coefficients`."""
    scaled = deformations / np.sqrt(masses)[:, None, :]
    return scaled.mT @ (coefficients[..., None] * scaled)


def drift_rows(frame: ShearFrame) -> Annotated[Array, "storey, dof"]:
    return np.eye(frame.floors, frame.dofs) - np.eye(frame.floors, frame.dofs, k=-1)


def storey_damping(
    frame: ShearFrame, bare_eigenvalues: Annotated[Array, "path, mode"] | None = None
) -> tuple[StoreyValues, StoreyValues]:
    """Rayleigh's factor on each floor's mass, and each storey's total dashpot.

    `bare_eigenvalues` are the ω² without elements, tuned masses or gravity, if they are known already.
    """
    stiffness = frame.by_storey(frame.stiffness)
    if bare_eigenvalues is None:
        bare = mass_normalised(frame.by_storey(frame.mass), drift_rows(frame)[:, : frame.floors], stiffness)
        bare_eigenvalues = np.linalg.eigvalsh(bare)
    lower_mode, higher_mode = min(frame.rayleigh_modes), max(frame.rayleigh_modes)
    rigid_modes = np.count_nonzero(stiffness == 0, axis=1, keepdims=True)  # whose frequencies are only rounding
    omega = np.sqrt(np.abs(bare_eigenvalues))
    # A term on the mass would damp the motion on an isolator, so there is none if any storey lacks stiffness.
    low = np.where(rigid_modes > 0, 0.0, omega[:, [lower_mode - 1]])
    high = omega[:, [higher_mode - 1]]
    on_stiffness = 2 * frame.by_storey(frame.damping.ratio) / np.where(higher_mode > rigid_modes, low + high, np.inf)
    return on_stiffness * low * high, on_stiffness * stiffness + frame.by_storey(frame.damping.dashpots)


def isolating_storeys(frame: ShearFrame) -> Annotated[Array, "storey"]:
    """Which storeys of a nominal frame yield, and are far softer or weaker than the one above."""
    if frame.hysteresis is None:
        return np.zeros(frame.floors, bool)
    stiffness = frame.by_storey(frame.stiffness)[0]
    strength = by_path(storey.strength for storey in frame.parts[: frame.floors])[0]
    is_softer = _ISOLATOR_CONTRAST * stiffness[:-1] < stiffness[1:]
    is_weaker = _ISOLATOR_CONTRAST * strength[:-1] < strength[1:]
    return np.append((is_softer | is_weaker) & (stiffness[:-1] > 0) & (stiffness[1:] > 0), False)


def storey_model(frame: ShearFrame) -> int:
    """The frame kernel's code for the storeys' model. It is LINEAR for the other models, which run as elements."""
    if frame.hysteresis is None:
        return kernel.LINEAR
    return _KERNEL_MODELS.get(frame.hysteresis.kind, kernel.LINEAR)


def _yield_drift(frame: ShearFrame, model: Bilinear | BoucWen) -> StoreyValues:
    stiffness = frame.by_storey(frame.stiffness)
    # A storey without stiffness carries no force, and any finite value serves for it.
    return frame.by_storey(model.yield_force) / np.where(stiffness > 0, stiffness, stiffness.max() or 1.0)


def _bouc_wen_columns(frame: ShearFrame, model: BoucWen) -> dict[int, StoreyValues]:
    """The parameters scaled as the kernel takes them: by the ultimate z, and for exponentials to base 2."""
    values = frame.by_storey
    n = values(model.n)
    if model.yield_force is None:
        beta = values(model.beta)
        gamma = values(model.gamma)
        ultimate = (beta + gamma) ** (-1 / n)
    else:
        beta = gamma = np.ones((1, 1))
        ultimate = _yield_drift(frame, model)
    pinches = values(model.zeta_s) * values(model.p) > 0
    return {
        kernel.BETA: beta / (beta + gamma) / ultimate,
        kernel.GAMMA: gamma / (beta + gamma) / ultimate,
        kernel.EXPONENT: n,
        kernel.INVERSE_ULTIMATE: 1 / ultimate,
        kernel.D_NU: values(model.d_nu),
        kernel.D_ETA: values(model.d_eta),
        kernel.ZETA_S: values(model.zeta_s),
        kernel.P: values(model.p) / math.log(2),
        kernel.PINCH_CENTRE: values(model.q) * ultimate,
        # The width must not be zero even where the pinch has no depth.
        kernel.PSI: np.where(pinches, values(model.psi), ultimate) * math.sqrt(math.log(2)),
        kernel.D_PSI: values(model.d_psi) * math.sqrt(math.log(2)),
        kernel.LAMBDA: np.maximum(values(model.lambda_), _MIN_PINCH_OFFSET),
    }


def _restoring_force_columns(frame: ShearFrame) -> dict[int, StoreyValues]:
    model = frame.hysteresis
    stiffness = frame.by_storey(frame.stiffness)
    if model is None:
        return {kernel.ELASTIC: stiffness}
    if not isinstance(model, Bilinear | BoucWen):  # elements carry the whole force
        return {kernel.ELASTIC: np.zeros_like(stiffness)}
    alpha = frame.by_storey(model.alpha)
    columns = {kernel.ELASTIC: alpha * stiffness, kernel.HYSTERETIC: (1 - alpha) * stiffness}
    if isinstance(model, BoucWen):
        return columns | _bouc_wen_columns(frame, model)
    return columns | {kernel.YIELD_DRIFT: _yield_drift(frame, model)}


def storey_table(frame: ShearFrame) -> Annotated[Array, "path, dof, parameter"]:
    """The frame kernel's parameters."""
    columns = _restoring_force_columns(frame)
    columns[kernel.ELASTIC] = columns[kernel.ELASTIC] - frame.geometric_stiffness
    columns[kernel.MASS_DAMPING], columns[kernel.DASHPOT] = storey_damping(frame)
    masses = frame.masses
    paths = max(map(len, (masses, *columns.values())))
    table = np.zeros((paths, frame.dofs, kernel.PER_STOREY))
    for column, values in columns.items():
        table[:, : frame.floors, column] = values
    # A tuned mass has no storey, but the kernel evaluates the hysteretic model for it, which must stay finite.
    table[:, frame.floors :, kernel.BETA :] = table[:, :1, kernel.BETA :]
    table[..., kernel.INVERSE_MASS] = 1 / masses
    return table
