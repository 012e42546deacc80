"""Harwell-Boeing and Rutherford-Boeing files, as ANSYS's HBMAT writes them too.

scipy's reader takes neither symmetric matrices, which all of ours are, nor fields that touch.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from dfp.errors import InputError
from dfp.input.matrices.formats.matrix_market import check_entries, check_shape, mirrored
from dfp.input.tables.fortran import field_widths, line_values, read_exactly
from dfp.input.text import read_text

_SIZES = re.compile(r"^[ \t]*([rcpi][suhzr][ae])((?:[ \t]+\d{1,14}){3,4})[ \t]*\n\s*\(", re.IGNORECASE | re.MULTILINE)
_HEADER = 2000  # characters


def is_harwell_boeing(opening: str) -> bool:
    return bool(_SIZES.search(opening[:_HEADER]))


def read_harwell_boeing(path: Path) -> Any:
    """As a scipy.sparse array."""
    text = read_text(path, has_names=False).lower()
    sizes = _SIZES.search(text[:_HEADER])
    if not sizes:
        raise InputError(f"{path}: its Harwell-Boeing header is damaged")
    if not re.fullmatch("[ri][sur]a", kind := sizes[1]):
        raise InputError(f"{path}: is of type {kind.upper()}; it must be real and assembled: RSA, RUA or RRA")
    height, width, entries = map(int, sizes[2].split()[:3])
    check_shape(path, (height, width))
    check_entries(path, entries)
    lines, at = text.split("\n"), text.count("\n", 0, sizes.end())
    widths = field_widths(lines[at])
    if len(widths) < 3 or re.search(r"[1-9]p[\s,]*\d*f", lines[at]):
        raise InputError(f"{path}: line {at + 1} must give three Fortran formats, such as (16I5) (16I5) (4E20.12)")
    at += 1
    while at < len(lines) and not lines[at].strip():
        at += 1
    if at < len(lines) and re.match(r"\s*[fm][a-z ]{0,2}\s", lines[at]) and line_values(lines[at]) is None:
        at += 1  # it describes the right-hand sides, which follow the matrix
    of_starts, of_rows, of_values = widths[:3]
    starts, at = read_exactly(path, lines, at, width + 1, of_starts)
    rows, at = read_exactly(path, lines, at, entries, of_rows)
    values, at = read_exactly(path, lines, at, entries, of_values)
    last = [line.rstrip() for line in lines[at - 2 : at]]
    if at == len(lines) and len(last[0]) % of_values == 0 and len(last[-1]) % of_values:
        raise InputError(f"{path}: is truncated in its last value")
    if starts[0] != 1 or starts[-1] != entries + 1 or np.any(np.diff(starts) < 0) or np.any(starts % 1):
        raise InputError(f"{path}: its column pointers do not run from 1 to {entries + 1}; the file is damaged")
    if np.any((rows < 1) | (rows > height) | (rows % 1 != 0)):
        raise InputError(f"{path}: a row is not a whole number from 1 to {height}; the file is damaged")
    columns = np.repeat(np.arange(width), np.diff(starts).astype(int))
    matrix = sparse.csr_array((values, (rows.astype(int) - 1, columns)), shape=(height, width))
    if kind[1] != "s":
        return matrix
    if height != width or (np.any(rows - 1 > columns) and np.any(rows - 1 < columns)):
        raise InputError(f"{path}: is marked symmetric but is not one triangle of a square; mark it RUA")
    return mirrored(matrix)
