"""A check of a MATLAB 5 file's layout. scipy's reader trusts it, and a wrong type code crashes the interpreter."""

import struct
import zlib
from collections.abc import Iterator

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_NAME_IN_UTF8 = 16
_SPARSE, _NUMERIC_CLASSES = 5, range(5, 16)
_COMPLEX = 0x800


def check_layout(content: bytes, most_bytes: int) -> None:
    """Raises ValueError. Only arrays of numbers are looked into, since no other is ever loaded."""
    if 0 in content[:4]:  # version 4, which scipy reads in Python
        return
    order = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    for kind, body in _elements(memoryview(content)[_HEADER:], order):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(body, most_bytes)
            if not unpacker.eof:
                raise ValueError(f"a variable is cut short, or is over {most_bytes >> 20} MB")
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind != _MATRIX:
            raise ValueError("a variable is of no known type")
        _check_matrix(list(_elements(body, order)), order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        is_small = kind >> 16 > 0  # its size and four bytes of data then share the tag
        start, size = (at + 4, kind >> 16) if is_small else (at + 8, size)
        if start + size > len(data) or (is_small and size > 4):
            raise ValueError("it is cut short")
        yield kind & 0xFFFF, data[start : start + size]
        at = at + 8 if is_small else start + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(parts: list[tuple[int, memoryview]], order: str) -> None:
    """Its parts are the flags, the size, the name, any sparse indices, and the real and any imaginary values."""
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    if flags & 0xFF in _NUMERIC_CLASSES:
        count = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
        kinds = {kind for index, (kind, _) in enumerate(parts) if (index, kind) != (2, _NAME_IN_UTF8)}
        if len(parts) != count or not kinds <= _NUMERIC_TYPES:
            raise ValueError("an array's parts are not those of its kind")
