"""Assembling checked sparse matrices from the keys of `Matrices`."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from scipy import sparse

from dfp.model.combination import Combination, Entries, entries_of
from dfp.model.sparse import SparseMatrix
from dfp.model.spec import BadValue

GivenMatrix = SparseMatrix | tuple[tuple[float, ...] | Combination, ...]  # as a key holds it

_FILE_ROUNDING = 1e-5  # the relative error that a file with few digits may leave in an entry
_NEGLIGIBLE_MASS = 1e-9  # of the largest mass; a negative one this small is rounding


def sparse_rows(combinations: Sequence[Entries], size: int) -> Annotated[sparse.csr_array, "combination, dof"]:
    starts = np.cumsum([0, *map(len, combinations)])
    columns = np.array([dof - 1 for entries in combinations for dof in entries], int)
    values = np.array([weight for entries in combinations for weight in entries.values()], float)
    return sparse.csr_array((values, columns, starts), shape=(len(combinations), size))


def vectors(key: str, given: GivenMatrix, size: int) -> Annotated[sparse.csr_array, "vector, dof"]:
    advice = f"each load needs a vector of {size} values, one per degree of freedom"
    if isinstance(given, SparseMatrix):
        if given.shape[1] != size:
            raise BadValue(key, advice)
        return given.entries
    for row in given:
        fits = max(row.at) <= size if isinstance(row, Combination) else len(row) == size
        if not fits:
            raise BadValue(key, advice)
    return sparse_rows([entries_of(row) for row in given], size)


def _as_sparse(key: str, given: GivenMatrix, size: int) -> sparse.csr_array | None:
    """None if the rows do not form a matrix."""
    if isinstance(given, SparseMatrix):
        return given.entries
    rows = [row for row in given if not isinstance(row, Combination)]
    if len(rows) == len(given):
        is_rectangular = len(set(map(len, rows))) == 1
        return sparse.csr_array(np.array(rows)) if is_rectangular else None
    table = given[0]
    if len(given) > 1 or not isinstance(table, Combination):
        return None
    if max(table.at) > size:
        raise BadValue(f"{key}.at", f"there is no degree of freedom {max(table.at)}; choose from 1 to {size}")
    return vectors(key, given, size)


def square_matrix(key: str, given: GivenMatrix, size: int) -> sparse.csr_array:
    """A mass may also be given as the vector of its diagonal."""
    matrix = _as_sparse(key, given, size)
    if matrix is not None and key == "mass" and sorted(matrix.shape) == [1, size]:
        return sparse.diags_array(matrix.toarray().ravel(), format="csr")
    if matrix is None or matrix.shape != (size, size):
        raise BadValue(key, f"must be a square matrix of {size}×{size}, as the stiffness has {size} rows")
    return matrix


def symmetric_matrix(key: str, given: GivenMatrix, size: int) -> sparse.csr_array:
    """An asymmetry that is only rounding is averaged out."""
    matrix = square_matrix(key, given, size)
    scale = np.sqrt(np.abs(matrix.diagonal()))
    skew = sparse.coo_array(matrix - matrix.T)
    excess = np.abs(skew.data) - _FILE_ROUNDING * scale[skew.row] * scale[skew.col]
    if np.any(excess > 0):
        i, j = skew.row[excess.argmax()], skew.col[excess.argmax()]
        raise BadValue(
            key,
            f"is not symmetric: row {i + 1}, column {j + 1} holds {matrix[i, j]:g} but its mirror holds "
            f"{matrix[j, i]:g}. Give both triangles; for a truly asymmetric system use kind = 'python'",
        )
    return sparse.csr_array((matrix + matrix.T) / 2) if skew.nnz else matrix


def mass_matrix(given: GivenMatrix, size: int) -> sparse.csr_array:
    """Checked by two cheap conditions for a positive semidefinite matrix: m_ii ≥ 0, and |m_ij| ≤ √(m_ii m_jj)."""
    mass = symmetric_matrix("mass", given, size)
    entries = sparse.coo_array(mass)
    scale = np.sqrt(np.abs(mass.diagonal()))
    negligible = _NEGLIGIBLE_MASS * scale.max() ** 2
    bounds = (1 + _FILE_ROUNDING) * scale[entries.row] * scale[entries.col] + negligible
    if not scale.any() or mass.diagonal().min() < -negligible or np.any(np.abs(entries.data) > bounds):
        raise BadValue("mass", "must have some mass, and none that is negative")
    return mass
