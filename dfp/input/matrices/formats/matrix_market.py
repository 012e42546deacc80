"""Matrix Market files, read a piece at a time.

scipy's reader is not used: it takes "1,5" and "1.5D+03" for other numbers without a word.
"""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.tables.cells import number
from dfp.input.text import read_pieces
from dfp.model.sparse import MOST_ROWS

MOST_ENTRIES = 30_000_000
MOST_TEXT_BYTES = 100 * MOST_ENTRIES
_HEADER = 2000  # characters, within which the banner stands
_SPELLINGS = str.maketrans(",dD", ".ee")


class _Header(NamedTuple):
    is_sparse: bool
    is_symmetric: bool
    height: int
    width: int
    entries: int
    lines: int


def is_matrix_market(opening: str) -> bool:
    return any(_is_banner(line.lower().split()) for line in opening[:_HEADER].split("\n"))


def mirrored(triangle: Any) -> Any:
    return sparse.csr_array(triangle + (triangle.T - sparse.diags_array(triangle.diagonal())))


def check_shape(path: Path, shape: tuple[int, ...], most: int = MOST_ROWS) -> None:
    if len(shape) != 2 or not 0 < min(shape) <= max(shape) <= most:
        size = "×".join(f"{each:,}" if abs(each) < 1e15 else f"{each:.3g}" for each in shape)
        raise InputError(
            f"{path}: is {size}, and the limit is {most:,}×{most:,}; check its indices, or reduce the model"
        )


def check_entries(path: Path, entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise InputError(f"{path}: has {entries:,} entries, and the limit is {MOST_ENTRIES:,}; reduce the model first")


def read_matrix_market(path: Path) -> Any:
    """As a scipy.sparse array. Entries that stand twice are added."""
    pieces = (piece.removesuffix("\n").split("\n") for piece in read_pieces(path, MOST_TEXT_BYTES, has_names=False))
    opening = next(pieces, [])
    header = _header(path, opening)
    parts, count, line = [], 0, header.lines + 1
    for lines in itertools.chain([opening[header.lines :]], pieces):
        table = _table(path, lines, line, 3 if header.is_sparse else 1)
        count, line = count + len(table), line + len(lines)
        if count <= header.entries:
            parts.append((*_places(path, table, header), table[:, -1].copy()))
    if count != header.entries:
        raise InputError(f"{path}: has {count} entries where its header promises {header.entries}; it may be cut short")
    i, j, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    del parts
    if not header.is_sparse:
        j, i = np.triu_indices(header.height) if header.is_symmetric else np.divmod(np.arange(count), header.height)
    if header.is_symmetric and np.any(i > j) and np.any(i < j):
        raise InputError(f"{path}: is marked symmetric but has entries in both triangles; mark it general")
    matrix = sparse.csr_array((values, (i, j)), shape=(header.height, header.width))
    return mirrored(matrix) if header.is_symmetric else matrix


def _filled(lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is neither blank nor a comment."""
    for index, line in enumerate(lines, first):
        if (words := line.split()) and not words[0].startswith("%"):
            yield index, words


def _header(path: Path, lines: list[str]) -> _Header:
    banner = next((words for line in lines if _is_banner(words := line.lower().split())), [])
    if (
        len(banner) != 5
        or banner[2] not in ("coordinate", "array")
        or banner[3] not in ("real", "double", "integer")
        or banner[4] not in ("general", "symmetric")
    ):
        raise InputError(
            f"{path}: must begin '%%MatrixMarket matrix coordinate (or array) real general (or symmetric)'"
        )
    is_sparse, is_symmetric = banner[2] == "coordinate", banner[4] == "symmetric"
    index, words = next(_filled(lines, 1), (len(lines) + 1, []))
    sizes = _numbers(path, index, words, 3 if is_sparse else 2)
    if not all(size.is_integer() and size >= 0 for size in sizes):
        raise InputError(f"{path}: line {index} must give the matrix's size in whole numbers")
    height, width = int(sizes[0]), int(sizes[1])
    check_shape(path, (height, width))
    if is_symmetric and height != width:
        raise InputError(f"{path}: is marked symmetric but is {height}×{width}; mark it general")
    entries = int(sizes[2]) if is_sparse else height * (height + 1) // 2 if is_symmetric else height * width
    check_entries(path, entries)
    return _Header(is_sparse, is_symmetric, height, width, entries, index)


def _is_banner(words: list[str]) -> bool:
    return bool(words) and words[0].lstrip("%") == "matrixmarket"


def _numbers(path: Path, line: int, words: list[str], wanted: int) -> list[float]:
    values = [value for word in words if (value := number(word)) is not None]
    if not len(values) == len(words) == wanted:
        raise InputError(f"{path}: line {line} must hold {wanted} number(s) and nothing else")
    return values


def _table(path: Path, lines: list[str], first: int, width: int) -> Array:
    """numpy reads plain numbers quickly, and refuses all else. Line by line, the rest is read or is named."""
    text = "\n".join(lines)
    if text.strip():
        with contextlib.suppress(ValueError):
            table = np.loadtxt(text.translate(_SPELLINGS).split("\n"), comments=None, ndmin=2)
            if table.shape[1] == width and np.isfinite(table).all():
                return table
    return np.array([_numbers(path, index, words, width) for index, words in _filled(lines, first)]).reshape(-1, width)


def _places(path: Path, table: Array, header: _Header) -> Array:
    """The rows and the columns, from 0. An array names none."""
    if not header.is_sparse:
        return np.empty((2, 0), np.int32)
    places = table[:, :2]
    if len(odd := places[places != np.floor(places)]):
        raise InputError(f"{path}: the index {odd[0]:g} is not a whole number, so its entry lies outside the matrix")
    if np.any((places < 1) | (places > [header.height, header.width])):
        raise InputError(f"{path}: an entry lies outside the matrix; rows and columns count from 1")
    return (places.T - 1).astype(np.int32)
