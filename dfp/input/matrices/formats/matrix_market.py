"""Matrix Market files, read a piece at a time.

scipy's reader is not used: it takes "1,5" and "1.5D+03" for other numbers without a word.
"""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.tables.cells import parse_number
from dfp.input.tables.table_body import TableValues
from dfp.input.text import read_pieces, split_lines
from dfp.model.sparse import MAX_ROWS

MOST_ENTRIES = 30_000_000  # of a sparse matrix in any format, which bounds the memory that reading takes
MOST_TEXT_BYTES = 100 * MOST_ENTRIES  # ample for a line of two indices and a value
_HEADER_LENGTH = 2000  # characters, within which the banner must stand
_PLAIN_NUMBERS = str.maketrans(",dD", ".ee")  # from decimal commas and Fortran's exponents


class _Header(NamedTuple):
    is_sparse: bool  # "coordinate", and not "array"
    is_symmetric: bool
    height: int
    width: int
    entry_count: int
    line_count: int  # that the header takes


def is_matrix_market(head: str) -> bool:
    return any(map(_is_banner, head[:_HEADER_LENGTH].split("\n")))


def symmetric_from_triangle(triangle: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(triangle + (triangle.T - sparse.diags_array(triangle.diagonal())))


def check_shape(path: Path, shape: tuple[int, ...], most: int = MAX_ROWS) -> None:
    if len(shape) != 2 or not 0 < min(shape) <= max(shape) <= most:
        size = "×".join(f"{length:,}" if abs(length) < 1e15 else f"{length:.3g}" for length in shape)
        raise InputError(
            f"{path}: is {size}, and the limit is {most:,}×{most:,}; check its indices, or reduce the model"
        )


def check_entries(path: Path, entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise InputError(f"{path}: has {entries:,} entries, and the limit is {MOST_ENTRIES:,}; reduce the model first")


def read_matrix_market(path: Path) -> sparse.csr_array:
    """Entries that stand twice are added."""
    pieces = map(split_lines, read_pieces(path, MOST_TEXT_BYTES, has_names=False))
    first_piece = next(pieces, [])
    header = _read_header(path, first_piece)
    parts = []
    count = 0
    first_line = header.line_count + 1
    for lines in itertools.chain([first_piece[header.line_count :]], pieces):
        table = _read_entries(path, lines, first_line, 3 if header.is_sparse else 1)
        count += len(table)
        first_line += len(lines)
        if count <= header.entry_count:  # any more are only counted
            parts.append((*_zero_based_indices(path, table, header), table[:, -1].copy()))
    if count != header.entry_count:
        raise InputError(
            f"{path}: has {count} entries where its header promises {header.entry_count}; it may be cut short"
        )
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    del parts  # to free their memory before the matrix is built

    # An array lists its values column by column, from the diagonal down if it is symmetric.
    if not header.is_sparse and header.is_symmetric:
        columns, rows = np.triu_indices(header.height)
    elif not header.is_sparse:
        columns, rows = np.divmod(np.arange(count), header.height)
    if header.is_symmetric and np.any(rows > columns) and np.any(rows < columns):
        raise InputError(f"{path}: is marked symmetric but has entries in both triangles; mark it general")
    matrix = sparse.csr_array((values, (rows, columns)), shape=(header.height, header.width))
    return symmetric_from_triangle(matrix) if header.is_symmetric else matrix


def _data_lines(lines: list[str], first_line: int) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is neither blank nor a comment."""
    for number, line in enumerate(lines, first_line):
        words = line.split()
        if words and not words[0].startswith("%"):
            yield number, words


def _read_header(path: Path, lines: list[str]) -> _Header:
    banner = next(filter(_is_banner, lines), "").lower().split()
    if (
        len(banner) != 5
        or banner[2] not in ("coordinate", "array")
        or banner[3] not in ("real", "double", "integer")
        or banner[4] not in ("general", "symmetric")
    ):
        raise InputError(
            f"{path}: must begin '%%MatrixMarket matrix coordinate (or array) real general (or symmetric)'"
        )
    is_sparse = banner[2] == "coordinate"
    is_symmetric = banner[4] == "symmetric"
    size_line, words = next(_data_lines(lines, 1), (len(lines) + 1, []))
    sizes = _parse_line(path, size_line, words, 3 if is_sparse else 2)
    if not all(size.is_integer() and size >= 0 for size in sizes):
        raise InputError(f"{path}: line {size_line} must give the matrix's size in whole numbers")
    height, width = map(int, sizes[:2])
    check_shape(path, (height, width))
    if is_symmetric and height != width:
        raise InputError(f"{path}: is marked symmetric but is {height}×{width}; mark it general")
    if is_sparse:
        entry_count = int(sizes[2])
    elif is_symmetric:
        entry_count = height * (height + 1) // 2
    else:
        entry_count = height * width
    check_entries(path, entry_count)
    return _Header(is_sparse, is_symmetric, height, width, entry_count, size_line)


def _is_banner(line: str) -> bool:
    words = line.lower().split()
    return bool(words) and words[0].lstrip("%") == "matrixmarket"


def _parse_line(path: Path, line: int, words: list[str], count: int) -> list[float]:
    values = [value for value in map(parse_number, words) if value is not None]
    if not len(values) == len(words) == count:
        raise InputError(f"{path}: line {line} must hold {count} number(s) and nothing else")
    return values


def _read_entries(path: Path, lines: list[str], first_line: int, width: int) -> TableValues:
    """numpy reads plain numbers quickly. If it refuses, the lines are read one by one, which names a faulty one."""
    text = "\n".join(lines)
    if text.strip():
        with contextlib.suppress(ValueError):
            table = np.loadtxt(text.translate(_PLAIN_NUMBERS).split("\n"), comments=None, ndmin=2)
            if table.shape[1] == width and np.isfinite(table).all():
                return table
    rows = [_parse_line(path, line, words, width) for line, words in _data_lines(lines, first_line)]
    return np.array(rows).reshape(-1, width)


def _zero_based_indices(path: Path, table: TableValues, header: _Header) -> Annotated[Array, "2, entry"]:
    """The rows and the columns of the entries. A file of the "array" format has none."""
    if not header.is_sparse:
        return np.empty((2, 0), np.int32)
    indices = table[:, :2]
    fractional = indices[indices != np.floor(indices)]
    if len(fractional):
        raise InputError(
            f"{path}: the index {fractional[0]:g} is not a whole number, so its entry lies outside the matrix"
        )
    if np.any((indices < 1) | (indices > [header.height, header.width])):
        raise InputError(f"{path}: an entry lies outside the matrix; rows and columns count from 1")
    return (indices.T - 1).astype(np.int32)
