"""Static deflections and natural modes. Starting vectors are fixed, so the results are reproducible."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from scipy import sparse

from dfp.arrays import Array
from dfp.model.spec import BadValue

MASSLESS_TOLERANCE = 1e-14  # of the lowest mode's 1/ω²: less is rounding
_NEGATIVE_MASS_TOLERANCE = 1e-9  # of the same: a more negative 1/ω² is not rounding
_SINGULAR_EIGENVALUE = 1e-14  # of a stiffness scaled to a unit diagonal; only rounding keeps it from zero
_INVERSE_ITERATIONS = 3  # enough to expose such an eigenvalue, which lies far below the others
_MAX_BAND_BYTES = 1e9  # a wider band is left to a general sparse factorisation
_MAX_SOLID_BAND_BYTES = 5e9  # on a solid mesh that factorisation takes fifty times as long, and more memory
_SOLID_ROW_ENTRIES = 30  # a matrix with more in its average row is taken for a solid mesh
_SPARE_LANCZOS_VECTORS = 20  # beyond twice the modes; more cost memory and save restarts
_LANCZOS_TOLERANCE = 1e-12  # relative, on the eigenvalues; a little above rounding

Vectors = Annotated[Array, "dof, vector"]
StaticSolver = Callable[[Vectors], Vectors]  # from loads to deflections


class Modes(NamedTuple):
    """Shapes of unit stiffness that are orthogonal in both the stiffness and the mass."""

    flexibility: Annotated[Array, "vector"]  # 1/ω², descending; zero for a shape that moves no mass
    vectors: Vectors


class NotPositiveDefiniteError(Exception):
    """The structure is unsupported or unstable."""


def irregular_vector(size: int) -> Annotated[Array, "dof"]:
    """A fixed vector that shares no symmetry with any structure, in place of a random one."""
    return np.cos(np.arange(1.0, size + 1) ** 2)


def static_solver(stiffness: sparse.csr_array) -> StaticSolver:
    """Factorise the stiffness, scaled to a unit diagonal."""
    if stiffness.diagonal().min() <= 0:
        raise NotPositiveDefiniteError
    scale = stiffness.diagonal()[:, None] ** -0.5
    scaled = sparse.csr_array(stiffness.multiply(scale).multiply(scale.T))
    solve = _banded_solver(scaled) or _sparse_lu_solver(scaled)
    softest_shape = irregular_vector(len(scale))[:, None]
    for _ in range(_INVERSE_ITERATIONS):
        softest_shape = solve(softest_shape / np.linalg.norm(softest_shape))
    if not np.linalg.norm(softest_shape) < 1 / _SINGULAR_EIGENVALUE:
        raise NotPositiveDefiniteError
    return lambda loads: scale * solve(scale * loads)


def _banded_solver(matrix: sparse.csr_array) -> StaticSolver | None:
    """By banded Cholesky factors, in the given or the reverse Cuthill-McKee order, whichever has the narrower band."""
    size = matrix.shape[0]
    lower = sparse.tril(matrix, format="coo")
    numberings = [np.arange(size), np.argsort(sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))]
    widths = [int(np.abs(numbering[lower.row] - numbering[lower.col]).max()) + 1 for numbering in numberings]
    is_solid = matrix.nnz > _SOLID_ROW_ENTRIES * size
    if 8 * size * min(widths) > (_MAX_SOLID_BAND_BYTES if is_solid else _MAX_BAND_BYTES):
        return None
    numbering = numberings[int(np.argmin(widths))]
    order = np.argsort(numbering)
    rows, columns = numbering[lower.row], numbering[lower.col]
    band = np.zeros((min(widths), size), order="F")
    band[np.abs(rows - columns), np.minimum(rows, columns)] = lower.data
    try:
        factor = scipy.linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    except scipy.linalg.LinAlgError:
        raise NotPositiveDefiniteError from None
    return lambda loads: scipy.linalg.cho_solve_banded((factor, True), loads[order], check_finite=False)[numbering]


def _sparse_lu_solver(matrix: sparse.csr_array) -> StaticSolver:
    try:
        factors = sparse.linalg.splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        raise NotPositiveDefiniteError from None
    except MemoryError:
        raise BadValue("stiffness", "its factors do not fit in memory; use a coarser mesh") from None
    # With every pivot on the diagonal, their signs are those of the eigenvalues (Sylvester's law of inertia).
    if np.any(factors.perm_r != factors.perm_c) or factors.U.diagonal().min() <= 0:
        raise NotPositiveDefiniteError
    return factors.solve


def all_modes(stiffness: Annotated[Array, "dof, dof"], mass: Annotated[Array, "dof, dof"]) -> Modes:
    """Every mode of dense matrices. Solving for 1/ω² lets the mass be singular."""
    try:
        flexibility, vectors = scipy.linalg.eigh(mass, stiffness)
    except scipy.linalg.LinAlgError:
        raise NotPositiveDefiniteError from None
    if flexibility[-1] <= 0 or flexibility[0] < -_NEGATIVE_MASS_TOLERANCE * flexibility[-1]:
        raise BadValue("mass", "must have some mass, and none that is negative")
    flexibility[flexibility <= MASSLESS_TOLERANCE * flexibility[-1]] = 0.0
    flexibility[: np.count_nonzero(mass.diagonal() == 0)] = 0.0  # one for each massless row, whatever the rounding
    return Modes(flexibility[::-1], vectors[:, ::-1])


def lowest_modes(stiffness: sparse.csr_array, mass: sparse.csr_array, solve: StaticSolver, count: int) -> Modes:
    """The `count` lowest modes of sparse matrices, or all if there are fewer, by a Rayleigh-Ritz projection."""
    with_mass = np.flatnonzero(mass.diagonal())
    basis_size = 2 * count + _SPARE_LANCZOS_VECTORS
    if len(with_mass) <= 2 * basis_size:  # the deflections under a force on each mass span every mode
        loads = np.zeros((mass.shape[0], len(with_mass)))
        loads[with_mass, np.arange(len(with_mass))] = 1.0
    else:  # solving once more under their inertia puts the massless degrees of freedom in equilibrium
        loads = mass @ _lanczos_shapes(stiffness, mass, solve, count, basis_size)
    basis = solve(loads)
    basis /= np.sqrt(np.sum(basis * loads, axis=0))
    projected = all_modes(basis.T @ (stiffness @ basis), basis.T @ (mass @ basis))
    count = min(count, int(np.count_nonzero(projected.flexibility)))
    return Modes(projected.flexibility[:count], basis @ projected.vectors[:, :count])


def _lanczos_shapes(
    stiffness: sparse.csr_array, mass: sparse.csr_array, solve: StaticSolver, count: int, basis_size: int
) -> Vectors:
    """By the shift-invert Lanczos method."""
    start = solve(mass @ irregular_vector(mass.shape[0])[:, None])[:, 0]
    start /= np.sqrt(start @ (mass @ start))
    # ARPACK has absolute tolerances, so the lowest eigenvalue is scaled to about 1 whatever the units.
    rayleigh_quotient = start @ (stiffness @ start)
    inverse = sparse.linalg.LinearOperator(
        mass.shape, lambda load: rayleigh_quotient * solve(load.reshape(-1, 1)), dtype=float
    )
    scaled = stiffness / rayleigh_quotient
    try:
        _, shapes = sparse.linalg.eigsh(
            scaled, count, mass, sigma=0.0, v0=start, ncv=basis_size, tol=_LANCZOS_TOLERANCE, OPinv=inverse
        )
    except sparse.linalg.ArpackError:
        raise BadValue("modes", "could not be found; ask for fewer, and check the mass matrix") from None
    return shapes
