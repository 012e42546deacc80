"""Matrices as lists of entries with no header: row, column and value, or Abaqus's node, dof, node, dof and value."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.matrices.formats.matrix_market import check_entries, check_shape, mirrored
from dfp.input.tables.table import Table

DOFS_IN_A_NODE = 100  # so that node × this + dof names a row
_INDEX_HEADING = re.compile(r"(?i)i|j|rows?|col(umn)?s?|(row|col\w*|node|dof)[ _]?(index|label|no|[ij12])?")
_LARGEST_NODE = 1e12


def is_entry_list(table: Table, is_square: bool) -> bool:
    """A square matrix of three or five columns is dense if it is symmetric, or if it could not be such a list."""
    values = table.values
    if values.shape[1] not in (3, 5):
        return False
    if all(_INDEX_HEADING.fullmatch(each.name) for each in table.headings[:-1]):
        return True
    if not is_square or len(values) != values.shape[1]:
        return is_square and len(values) > 1
    places = values[:, :-1]
    could_be = np.all(places % 1 == 0) and np.all(places >= 0) and len(np.unique(places, axis=0)) == len(places)
    has_diagonal = np.all(places[:, : places.shape[1] // 2] == places[:, places.shape[1] // 2 :], axis=1).any()
    return bool(could_be and has_diagonal and not np.allclose(values, values.T, rtol=1e-3))


def read_entries(table: Table, is_square: bool) -> tuple[Any, Array | None, str]:
    """The matrix, each row's node and dof if the file has them, and how it was read. Repeated entries are added."""
    path, (values, size) = table.path, _without_size_line(table)
    check_entries(path, len(values))
    places, labels = values[:, :-1], None
    if len(odd := np.argwhere(places % 1 != 0)):
        raise InputError(
            f"{path}: is not square, nor a list of entries: in its row {odd[0][0] + 1}, the index "
            f"{places[tuple(odd[0])]:g} is not a whole number"
        )
    if places.shape[1] == 4:
        nodes, dofs = places[:, ::2], places[:, 1::2]
        if np.abs(nodes).max() > _LARGEST_NODE or not 1 <= dofs.min() <= dofs.max() < DOFS_IN_A_NODE:
            raise InputError(f"{path}: is not square, nor Abaqus's node, dof, node, dof, value: a dof is out of range")
        labels, places = np.unique(nodes * DOFS_IN_A_NODE + dofs, return_inverse=True)
        places, how = places.reshape(-1, 2), "Abaqus's entries, with rows by node and then by dof"
    elif (first := min(places.min(), 1)) < 0:
        raise InputError(f"{path}: is not square, nor a list of entries: it has the index {first:g}")
    else:
        places, how = places - first, f"rows and columns from {first:.0f}, and values"
    extent = [int(each) + 1 for each in places.max(axis=0)]
    shape = size or tuple([max(extent)] * 2 if is_square else extent)
    check_shape(path, shape)
    if extent[0] > shape[0] or extent[1] > shape[1]:
        raise InputError(f"{path}: an entry lies outside the {shape[0]}×{shape[1]} that its first line gives")
    matrix = sparse.csr_array((values[:, -1], tuple(places.T.astype(np.int32))), shape=shape)
    if is_square and shape[0] == shape[1] and _is_one_triangle(matrix):
        matrix, how = mirrored(matrix), f"{how}; one triangle, which was mirrored"
    return matrix, labels, how


def _is_one_triangle(matrix: Any) -> bool:
    """Where nodes were renumbered, a triangle's entries lie on both sides of the diagonal, but never in pairs."""
    upper, lower = sparse.triu(matrix, 1) != 0, sparse.tril(matrix, -1) != 0
    return bool(upper.nnz + lower.nnz) and not upper.multiply(lower.T).nnz


def _without_size_line(table: Table) -> tuple[Array, tuple[int, int] | None]:
    """A first line may give the size, and the number of entries, as in Matrix Market."""
    path, values, opening = table.path, table.values, table.opening
    if not opening and values.shape[1] == 3 and len(values) > 1:
        (height, width, count), rest = values[0], values[1:]
        if height == width >= rest[:, :2].max() and np.any((rest[:, 0] == height) & (rest[:, 1] == width)):
            opening, values = ([height, width, count], rest) if count % 1 == 0 else ([], values)
        elif height == width >= rest[:, :2].max() and count == len(rest):
            raise InputError(f"{path}: its first line may be its size or an entry; move it down, or add a header")
    if not opening:
        return values, None
    if len(opening) > 3 or any(each % 1 or each < 1 for each in opening):
        raise InputError(f"{path}: its first line is neither an entry nor the matrix's size")
    if len(opening) == 3 and opening[2] != len(values):
        raise InputError(f"{path}: has {len(values)} entries where its first line promises {opening[2]:g}; mend it")
    is_size_and_count = len(opening) == 2 and opening[1] == len(values)
    return values, (int(opening[0]), int(opening[0 if is_size_and_count or len(opening) == 1 else 1]))
