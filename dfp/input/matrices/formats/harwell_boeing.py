"""Harwell-Boeing and Rutherford-Boeing files, as ANSYS's HBMAT writes them too.

scipy's reader takes neither symmetric matrices, which all of ours are, nor fields that touch.
"""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from dfp.errors import InputError
from dfp.input.matrices.formats.matrix_market import check_entries, check_shape, symmetric_from_triangle
from dfp.input.tables.fortran import Block, field_widths, line_values, read_exactly
from dfp.input.text import read_text

# The line of type and sizes, such as "RSA  48  48  224  0", up to the bracket that opens the line of formats.
_TYPE_LINE = re.compile(
    r"^[ \t]*([rcpi][suhzr][ae])((?:[ \t]+\d{1,14}){3,4})[ \t]*\n\s*\(", re.IGNORECASE | re.MULTILINE
)
# A format such as "(1p,4f20.12)", whose scale factor would change the values.
_SCALED_FIXED_FORMAT = re.compile(r"[1-9]p[\s,]*\d*f")
# The optional line on right-hand sides, which follow the matrix: "f  1  0".
_RIGHT_HAND_SIDES_LINE = re.compile(r"\s*[fm][a-z ]{0,2}\s")
_HEADER_LENGTH = 2000  # characters: ample for its five lines of 80


def is_harwell_boeing(head: str) -> bool:
    return bool(_TYPE_LINE.search(head[:_HEADER_LENGTH]))


def read_harwell_boeing(path: Path) -> sparse.csr_array:
    text = read_text(path, has_names=False).lower()
    type_line = _TYPE_LINE.search(text[:_HEADER_LENGTH])
    if not type_line:
        raise InputError(f"{path}: its Harwell-Boeing header is damaged")
    matrix_type = type_line[1]
    if not re.fullmatch("[ri][sur]a", matrix_type):
        raise InputError(f"{path}: is of type {matrix_type.upper()}; it must be real and assembled: RSA, RUA or RRA")
    height, width, entry_count = map(int, type_line[2].split()[:3])
    check_shape(path, (height, width))
    check_entries(path, entry_count)

    formats_index = text.count("\n", 0, type_line.end())
    pointers, rows, values = _read_blocks(path, text.split("\n"), formats_index, width, entry_count)
    if pointers[0] != 1 or pointers[-1] != entry_count + 1 or np.any(np.diff(pointers) < 0) or np.any(pointers % 1):
        raise InputError(f"{path}: its column pointers do not run from 1 to {entry_count + 1}; the file is damaged")
    if np.any((rows < 1) | (rows > height) | (rows % 1 != 0)):
        raise InputError(f"{path}: a row is not a whole number from 1 to {height}; the file is damaged")
    rows = rows.astype(int) - 1
    columns = np.repeat(np.arange(width), np.diff(pointers).astype(int))
    matrix = sparse.csr_array((values, (rows, columns)), shape=(height, width))
    is_symmetric = matrix_type[1] == "s"
    if not is_symmetric:
        return matrix
    if height != width or (np.any(rows > columns) and np.any(rows < columns)):
        raise InputError(f"{path}: is marked symmetric but is not one triangle of a square; mark it RUA")
    return symmetric_from_triangle(matrix)


def _read_blocks(path: Path, lines: list[str], index: int, width: int, entry_count: int) -> tuple[Block, Block, Block]:
    """The column pointers, the rows and the values. `index` is that of the line that gives their formats."""
    widths = field_widths(lines[index])
    if len(widths) < 3 or _SCALED_FIXED_FORMAT.search(lines[index]):
        raise InputError(f"{path}: line {index + 1} must give three Fortran formats, such as (16I5) (16I5) (4E20.12)")
    pointer_width, row_width, value_width = widths[:3]
    index += 1
    while index < len(lines) and not lines[index].strip():
        index += 1
    if index < len(lines) and _RIGHT_HAND_SIDES_LINE.match(lines[index]) and line_values(lines[index]) is None:
        index += 1
    pointers, index = read_exactly(path, lines, index, width + 1, pointer_width)
    rows, index = read_exactly(path, lines, index, entry_count, row_width)
    values, index = read_exactly(path, lines, index, entry_count, value_width)
    lengths = [len(line.rstrip()) for line in lines[index - 2 : index]]
    if index == len(lines) and lengths[0] % value_width == 0 and lengths[-1] % value_width:
        raise InputError(f"{path}: is truncated in its last value")
    return pointers, rows, values
