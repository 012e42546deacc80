"""Static deflections and natural modes of a stiffness and a mass. Nothing here is left to chance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse

from dfp.arrays import Array
from dfp.model.spec import BadValue

MASSLESS = 1e-14  # of the lowest mode's 1/ω²: less is rounding
_SINGULAR = 1e-14  # the lowest eigenvalue of a stiffness with a unit diagonal that only rounding keeps from zero
# A wider band is left to a general factorisation. On a solid mesh that takes fifty times as long and more memory.
_MOST_BAND_BYTES, _MOST_BAND_BYTES_OF_SOLID = 1e9, 5e9
_ENTRIES_OF_SOLID = 30  # in a row
_SPARE_VECTORS = 20  # in the Lanczos basis, beyond twice the modes
_CONVERGED = 1e-12

Solve = Callable[[Array], Array]


class Motions(NamedTuple):
    """Shapes of unit stiffness that neither the stiffness nor the mass couples."""

    flexibility: Array  # 1/ω², descending; zero for those that move no mass
    vectors: Array  # (dof, motion)


class NotSupportedError(Exception):
    """The stiffness is not positive definite."""


def irregular(size: int) -> Array:
    """A fixed vector that shares no symmetry with any structure."""
    return np.cos(np.arange(1.0, size + 1) ** 2)


def factorised(stiffness: Any) -> Solve:
    """The function that turns loads (dof, load) into static deflections."""
    if stiffness.diagonal().min() <= 0:
        raise NotSupportedError
    scale = stiffness.diagonal()[:, None] ** -0.5
    scaled = sparse.csr_array(stiffness.multiply(scale).multiply(scale.T))
    solve = _banded(scaled) or _general(scaled)
    softest = irregular(len(scale))[:, None]
    for _ in range(3):
        softest = solve(softest / np.linalg.norm(softest))
    if not np.linalg.norm(softest) < 1 / _SINGULAR:
        raise NotSupportedError
    return lambda loads: scale * solve(scale * loads)


def _banded(matrix: Any) -> Solve | None:
    """Cholesky's factors, in the given order or that of Cuthill and McKee, whichever makes the narrower band."""
    size, lower = matrix.shape[0], sparse.tril(matrix, format="coo")
    places = [np.arange(size), np.argsort(sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))]
    widths = [int(np.abs(place[lower.row] - place[lower.col]).max()) + 1 for place in places]
    most_bytes = _MOST_BAND_BYTES_OF_SOLID if matrix.nnz > _ENTRIES_OF_SOLID * size else _MOST_BAND_BYTES
    if 8 * size * min(widths) > most_bytes:
        return None
    place = places[int(np.argmin(widths))]
    order, rows, columns = np.argsort(place), place[lower.row], place[lower.col]
    band = np.zeros((min(widths), size), order="F")
    band[np.abs(rows - columns), np.minimum(rows, columns)] = lower.data
    try:
        factor = scipy.linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    except scipy.linalg.LinAlgError:
        raise NotSupportedError from None
    return lambda loads: scipy.linalg.cho_solve_banded((factor, True), loads[order], check_finite=False)[place]


def _general(matrix: Any) -> Solve:
    try:
        factors = sparse.linalg.splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        raise NotSupportedError from None
    except MemoryError:
        raise BadValue("stiffness", "its factors do not fit in memory; use a coarser mesh") from None
    # With every pivot on the diagonal, their signs are those of the eigenvalues.
    if np.any(factors.perm_r != factors.perm_c) or factors.U.diagonal().min() <= 0:
        raise NotSupportedError
    return factors.solve


def all_motions(stiffness: Array, mass: Array) -> Motions:
    """Of dense matrices. Solving for 1/ω² lets the mass be singular."""
    try:
        flexibility, vectors = scipy.linalg.eigh(mass, stiffness)
    except scipy.linalg.LinAlgError:
        raise NotSupportedError from None
    if flexibility[-1] <= 0 or flexibility[0] < -1e-9 * flexibility[-1]:
        raise BadValue("mass", "must have some mass, and none that is negative")
    flexibility[flexibility <= MASSLESS * flexibility[-1]] = 0.0
    flexibility[: np.count_nonzero(mass.diagonal() == 0)] = 0.0  # however rounding has left their zeros
    return Motions(flexibility[::-1], vectors[:, ::-1])


def lowest_motions(stiffness: Any, mass: Any, solve: Solve, count: int) -> Motions:
    """The `count` lowest modes of sparse matrices, or all if they are fewer, by Lanczos's method on the inverse."""
    size, massive, basis = mass.shape[0], np.flatnonzero(mass.diagonal()), 2 * count + _SPARE_VECTORS
    if len(massive) <= 2 * basis:  # the deflections under a force on each mass span every mode
        loads = np.zeros((size, len(massive)))
        loads[massive, np.arange(len(massive))] = 1.0
    else:
        # The method's own tolerances are absolute, so it is given a lowest eigenvalue near 1 whatever the units.
        start = solve(mass @ irregular(size)[:, None])[:, 0]
        start /= np.sqrt(start @ (mass @ start))
        square = start @ (stiffness @ start)
        inverse = sparse.linalg.LinearOperator(mass.shape, lambda x: square * solve(x.reshape(-1, 1)), dtype=float)
        try:
            _, shapes = sparse.linalg.eigsh(
                stiffness / square, count, mass, sigma=0.0, v0=start, ncv=basis, tol=_CONVERGED, OPinv=inverse
            )
        except sparse.linalg.ArpackError:
            raise BadValue("modes", "could not be found; ask for fewer, and check the mass matrix") from None
        loads = mass @ shapes  # one more solution puts the massless degrees of freedom in balance
    vectors = solve(loads)
    vectors /= np.sqrt(np.sum(vectors * loads, axis=0))
    within = all_motions(vectors.T @ (stiffness @ vectors), vectors.T @ (mass @ vectors))
    kept = min(count, np.count_nonzero(within.flexibility))
    return Motions(within.flexibility[:kept], vectors @ within.vectors[:, :kept])
