"""A matrix from a file in any format."""

from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.headings import Heading, read_phrases
from dfp.input.matrices.formats.binary_arrays import MOST_DENSE_VALUES, read_named_array, read_npy
from dfp.input.matrices.formats.entry_lists import DofLabels, is_entry_list, read_entries
from dfp.input.matrices.formats.harwell_boeing import is_harwell_boeing, read_harwell_boeing
from dfp.input.matrices.formats.matrix_market import MOST_TEXT_BYTES, check_shape, is_matrix_market, read_matrix_market
from dfp.input.notes import inform
from dfp.input.tables.table import Table, read_numbers
from dfp.input.tables.workbook import is_workbook
from dfp.input.text import file_and_part, first_bytes, read_pieces
from dfp.model.structures.reduction import MAX_DENSE_ROWS

_SQUARE_ROLES = ("mass", "stiffness", "damping", "correlation")
_FORMAT_NAMES = "Matrix Market, Harwell-Boeing, Abaqus, triplets, .mat, .npy, .npz"


class MatrixFile(NamedTuple):
    entries: sparse.csr_array  # a vector is one row or one column
    description: str  # of how it was read, for the user
    may_be_larger: bool = False  # a list of entries does not show any empty rows at the end
    labels: DofLabels | None = None
    heading: Heading = Heading()  # which may state a unit


def read_matrix_file(path: Path, role: str) -> MatrixFile:
    """`role` is the key that names the file, such as "mass"."""
    matrix = _read_any_format(path, role)
    if not np.isfinite(matrix.entries.data).all():
        raise InputError(f"{path}: holds NaN or infinite values; mend them")
    height, width = matrix.entries.shape
    unit = f", in {matrix.heading.unit.text}" if matrix.heading.unit else ""
    count = matrix.entries.count_nonzero()
    inform(f"{path}: {matrix.description}; {height:,}×{width:,} with {count:,} entries{unit}.")
    return matrix


def read_matrix(path: Path, role: str = "correlation") -> Annotated[Array, "row, column"]:
    """Like `read_matrix_file`, as a dense array."""
    matrix = read_matrix_file(path, role).entries
    check_shape(path, matrix.shape, MAX_DENSE_ROWS)
    return matrix.toarray()


def _read_any_format(path: Path, role: str) -> MatrixFile:
    file, part = file_and_part(path)
    head = first_bytes(file)
    suffix = file.suffix.lower()
    if suffix == ".npy":
        return MatrixFile(_as_sparse(path, read_npy(path)), "a NumPy array")
    if suffix == ".npz" or head.startswith(b"MATLAB ") or (suffix == ".mat" and b"\0" in head):
        array, name = read_named_array(file, part, role)
        return MatrixFile(_as_sparse(path, array), f"the array '{name}'" if name else "a scipy.sparse array")
    first_piece = "" if is_workbook(path) else next(read_pieces(path, MOST_TEXT_BYTES, has_names=False), "")
    if is_matrix_market(first_piece):
        return MatrixFile(read_matrix_market(path), "Matrix Market")
    if is_harwell_boeing(first_piece):
        return MatrixFile(read_harwell_boeing(path), "Harwell-Boeing")
    return _read_plain_table(path, is_square=role in _SQUARE_ROLES)


def _read_plain_table(path: Path, is_square: bool) -> MatrixFile:
    """A list of entries, or a dense matrix."""
    try:
        table = read_numbers(path, may_count=True)
    except InputError as error:
        fault = str(error).removeprefix(f"{path}: ")
        raise InputError(
            f"{path}: is in no format that dfp knows ({_FORMAT_NAMES}). Read as a plain table, {fault}"
        ) from None
    if is_entry_list(table, is_square):
        entries, labels, description = read_entries(table, is_square)
        heading = _heading_with_unit(table, table.headings[-1:])
        return MatrixFile(entries, description, may_be_larger=True, labels=labels, heading=heading)
    first_column = table.data_columns()[0]
    values = table.values[:, first_column:]
    size = table.leading_numbers
    if size and size not in ([len(values)], list(values.shape)):
        raise InputError(f"{path}: its first line has {len(size)} values, unlike the rest, and is not its size")
    entries = _as_sparse(path, values)
    return MatrixFile(entries, "a table", heading=_heading_with_unit(table, table.headings[first_column:]))


def _as_sparse(path: Path, array: Annotated[Array, "row, column"] | sparse.sparray) -> sparse.csr_array:
    if sparse.issparse(array):
        return sparse.csr_array(array, dtype=float)
    array = np.atleast_2d(array)
    check_shape(path, array.shape)
    if array.size > MOST_DENSE_VALUES:
        raise InputError(f"{path}: holds over {MOST_DENSE_VALUES:,} values; save it in Matrix Market's coordinate form")
    return sparse.csr_array(np.asarray(array, float))


def _heading_with_unit(table: Table, headings: list[Heading]) -> Heading:
    """The first heading or phrase that states a unit. Those of translations and rotations may differ in dimension."""
    with_units = [heading for heading in headings if heading.states_a_unit]
    if not with_units:
        with_units = [phrase for phrase in read_phrases(table.title) if phrase.unit and phrase.unit.dimension.mass]
    if not with_units:
        return Heading()
    first = with_units[0].unit
    for heading in with_units:
        unit = heading.checked_unit(table.path)
        if unit and first and unit.dimension == first.dimension and unit.size != first.size:
            raise InputError(f"{table.path}: mixes {first.text} and {unit.text}; convert it to one of them")
    return with_units[0]
