"""Matrices as lists of entries with no header: row, column and value, or Abaqus's node, dof, node, dof and value."""

import re
from pathlib import Path
from typing import Annotated

import numpy as np
from scipy import sparse

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.matrices.formats.matrix_market import check_entries, check_shape, symmetric_from_triangle
from dfp.input.tables.table import Table
from dfp.input.tables.table_body import TableValues

DofLabels = Annotated[Array, "dof"]  # node × DOFS_IN_A_NODE + dof for each row, ascending
DOFS_IN_A_NODE = 100  # a bound on the number of a node's degree of freedom, so that one label holds both numbers
_LARGEST_NODE = 1e12  # so that a label is still exact in double precision
# The heading of a column of indices: "i", "row", "col_index", "node 1", "dof_j".
_INDEX_HEADING = re.compile(r"(?i)i|j|rows?|col(umn)?s?|(row|col\w*|node|dof)[ _]?(index|label|no|[ij12])?")
_SYMMETRY_TOLERANCE = 1e-3  # relative: a symmetric matrix that was printed with four digits is still one


def is_entry_list(table: Table, is_square: bool) -> bool:
    """Whether a table lists entries. A 3×3 or 5×5 one is dense if it is symmetric, or could not be such a list."""
    values = table.values
    if values.shape[1] not in (3, 5):
        return False
    if all(_INDEX_HEADING.fullmatch(heading.name) for heading in table.headings[:-1]):
        return True
    if not is_square or len(values) != values.shape[1]:
        return is_square and len(values) > 1
    indices = values[:, :-1]
    could_be_indices = np.all(indices % 1 == 0) and np.all(indices >= 0)
    are_distinct = len(np.unique(indices, axis=0)) == len(indices)
    rows, columns = np.hsplit(indices, 2)
    has_diagonal = np.all(rows == columns, axis=1).any()
    return bool(
        could_be_indices
        and are_distinct
        and has_diagonal
        and not np.allclose(values, values.T, rtol=_SYMMETRY_TOLERANCE)
    )


def read_entries(table: Table, is_square: bool) -> tuple[sparse.csr_array, DofLabels | None, str]:
    """The matrix, the labels of its rows if the file has nodes, and how it was read. Repeated entries are added."""
    path = table.path
    values, stated_shape = _split_off_size_line(table)
    check_entries(path, len(values))
    indices, labels, description = _zero_based_indices(path, values[:, :-1])
    height, width = (int(last) + 1 for last in indices.max(axis=0))
    shape = (max(height, width), max(height, width)) if is_square else (height, width)
    shape = stated_shape or shape
    check_shape(path, shape)
    if height > shape[0] or width > shape[1]:
        raise InputError(f"{path}: an entry lies outside the {shape[0]}×{shape[1]} that its first line gives")
    matrix = sparse.csr_array((values[:, -1], tuple(indices.T.astype(np.int32))), shape=shape)
    if is_square and shape[0] == shape[1] and _is_one_triangle(matrix):
        matrix = symmetric_from_triangle(matrix)
        description += "; one triangle, which was mirrored"
    return matrix, labels, description


def _zero_based_indices(path: Path, indices: TableValues) -> tuple[Annotated[Array, "entry, 2"], DofLabels | None, str]:
    """Each entry's row and column, any labels of the rows, and how the file numbers them."""
    fractional = np.argwhere(indices % 1 != 0)
    if len(fractional):
        row, column = fractional[0]
        raise InputError(
            f"{path}: is not square, nor a list of entries: in its row {row + 1}, the index "
            f"{indices[row, column]:g} is not a whole number"
        )
    if indices.shape[1] == 4:
        nodes = indices[:, ::2]
        dofs = indices[:, 1::2]
        if np.abs(nodes).max() > _LARGEST_NODE or not 1 <= dofs.min() <= dofs.max() < DOFS_IN_A_NODE:
            raise InputError(f"{path}: is not square, nor Abaqus's node, dof, node, dof, value: a dof is out of range")
        labels, positions = np.unique(nodes * DOFS_IN_A_NODE + dofs, return_inverse=True)
        return positions.reshape(-1, 2), labels, "Abaqus's entries, with rows by node and then by dof"
    origin = min(indices.min(), 1)
    if origin < 0:
        raise InputError(f"{path}: is not square, nor a list of entries: it has the index {origin:g}")
    return indices - origin, None, f"rows and columns from {origin:.0f}, and values"


def _is_one_triangle(matrix: sparse.csr_array) -> bool:
    """Where nodes were renumbered, a triangle's entries lie on both sides of the diagonal, but never in pairs."""
    upper = sparse.triu(matrix, 1) != 0
    lower = sparse.tril(matrix, -1) != 0
    return bool(upper.nnz + lower.nnz) and not upper.multiply(lower.T).nnz


def _split_off_size_line(table: Table) -> tuple[TableValues, tuple[int, int] | None]:
    """The entries, and the shape if a first line gives it, with or without their number as in Matrix Market."""
    path = table.path
    values = table.values
    size = table.leading_numbers
    if not size and _first_row_is_size(path, values):
        size = values[0].tolist()
        values = values[1:]
    if not size:
        return values, None
    if len(size) > 3 or any(number % 1 or number < 1 for number in size):
        raise InputError(f"{path}: its first line is neither an entry nor the matrix's size")
    if len(size) == 3 and size[2] != len(values):
        raise InputError(f"{path}: has {len(values)} entries where its first line promises {size[2]:g}; mend it")
    is_order_and_count = len(size) == 2 and size[1] == len(values)
    width = size[0] if len(size) == 1 or is_order_and_count else size[1]
    return values, (int(size[0]), int(width))


def _first_row_is_size(path: Path, values: TableValues) -> bool:
    """A line "n n count" looks like the last entry of the diagonal. It is the size if that entry also follows."""
    if values.shape[1] != 3 or len(values) < 2:
        return False
    height, width, count = values[0]
    rest = values[1:]
    if not height == width >= rest[:, :2].max():
        return False
    if np.any((rest[:, 0] == height) & (rest[:, 1] == width)):
        return count % 1 == 0
    if count == len(rest):
        raise InputError(f"{path}: its first line may be its size or an entry; move it down, or add a header")
    return False
