"""A matrix from a file in any format."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.headings import Heading, phrases
from dfp.input.matrices.formats.binary_arrays import MOST_DENSE_VALUES, read_named, read_npy
from dfp.input.matrices.formats.entry_lists import is_entry_list, read_entries
from dfp.input.matrices.formats.harwell_boeing import is_harwell_boeing, read_harwell_boeing
from dfp.input.matrices.formats.matrix_market import MOST_TEXT_BYTES, check_shape, is_matrix_market, read_matrix_market
from dfp.input.notes import tell
from dfp.input.tables.table import Table, read_numbers
from dfp.input.tables.workbook import is_workbook
from dfp.input.text import file_and_part, first_bytes, read_pieces
from dfp.model.structures.reduction import MOST_DENSE_ROWS

SQUARE = ("mass", "stiffness", "damping", "correlation")
_KNOWN = "Matrix Market, Harwell-Boeing, Abaqus, triplets, .mat, .npy, .npz"


class MatrixFile(NamedTuple):
    entries: Any  # a scipy.sparse array; a vector is one row or one column
    how: str
    is_open: bool = False  # whether empty rows may follow, which a list of entries would not show
    labels: Array | None = None  # each row's node and dof
    heading: Heading = Heading()


def read_matrix_file(path: Path, role: str) -> MatrixFile:
    """`role` is the key that names the file, such as "mass"."""
    found = _read(path, role)
    if not np.isfinite(found.entries.data).all():
        raise InputError(f"{path}: holds NaN or infinite values; mend them")
    height, width = found.entries.shape
    unit = f", in {found.heading.unit.text}" if found.heading.unit else ""
    tell(f"{path}: {found.how}; {height:,}×{width:,} with {found.entries.count_nonzero():,} entries{unit}.")
    return found


def read_matrix(path: Path, role: str = "correlation") -> Array:
    """The same as a dense array."""
    matrix = read_matrix_file(path, role).entries
    check_shape(path, matrix.shape, MOST_DENSE_ROWS)
    return matrix.toarray()


def _read(path: Path, role: str) -> MatrixFile:
    file, part = file_and_part(path)
    head, suffix = first_bytes(file), file.suffix.lower()
    if suffix == ".npy":
        return MatrixFile(_sparse(path, read_npy(path)), "a NumPy array")
    if suffix == ".npz" or head.startswith(b"MATLAB ") or (suffix == ".mat" and b"\0" in head):
        array, name = read_named(file, part, role)
        return MatrixFile(_sparse(path, array), f"the array '{name}'" if name else "a scipy.sparse array")
    opening = "" if is_workbook(path) else next(read_pieces(path, MOST_TEXT_BYTES, has_names=False), "")
    if is_matrix_market(opening):
        return MatrixFile(read_matrix_market(path), "Matrix Market")
    if is_harwell_boeing(opening):
        return MatrixFile(read_harwell_boeing(path), "Harwell-Boeing")
    try:
        table = read_numbers(path, may_count=True)
    except InputError as error:
        fault = str(error).removeprefix(f"{path}: ")
        raise InputError(f"{path}: is in no format that dfp knows ({_KNOWN}). Read as a plain table, {fault}") from None
    if is_entry_list(table, role in SQUARE):
        entries, labels, how = read_entries(table, role in SQUARE)
        return MatrixFile(entries, how, True, labels, _heading(table, table.headings[-1:]))
    values = table.values[:, table.data_columns()[0] :]
    if table.opening and table.opening not in ([len(values)], list(values.shape)):
        raise InputError(
            f"{path}: its first line has {len(table.opening)} values, unlike the rest, and is not its size"
        )
    return MatrixFile(_sparse(path, values), "a table", heading=_heading(table, table.headings[-values.shape[1] :]))


def _sparse(path: Path, array: Any) -> Any:
    if sparse.issparse(array):
        return sparse.csr_array(array, dtype=float)
    array = np.atleast_2d(array)
    check_shape(path, array.shape)
    if array.size > MOST_DENSE_VALUES:
        raise InputError(f"{path}: holds over {MOST_DENSE_VALUES:,} values; save it in Matrix Market's coordinate form")
    return sparse.csr_array(np.asarray(array, float))


def _heading(table: Table, headings: list[Heading]) -> Heading:
    """What states the unit. Translations and rotations have units of their own, and then the first stands for all."""
    stated = [each for each in headings if each.states_a_unit]
    stated = stated or [each for each in phrases(table.title) if each.unit and each.unit.kind.mass]
    for each in stated:
        unit, first = each.checked_unit(table.path), stated[0].unit
        if unit and first and unit.kind == first.kind and unit.size != first.size:
            raise InputError(f"{table.path}: mixes {first.text} and {unit.text}; convert it to one of them")
    return stated[0] if stated else Heading()
