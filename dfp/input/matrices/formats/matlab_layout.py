"""A check of a MATLAB 5 file's layout. scipy's reader trusts it, and a wrong type code crashes the interpreter."""

import struct
import zlib
from collections.abc import Iterator

_HEADER_BYTES = 128  # of which the last two show the byte order
# The format's codes for the types of data elements.
_MATRIX = 14  # miMATRIX
_COMPRESSED = 15  # miCOMPRESSED
_UTF8 = 16  # miUTF8, in which some writers store a variable's name
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}  # miINT8 to miUINT64
# Its codes for the classes of arrays, which are the lowest byte of their flags.
_SPARSE_CLASS = 5  # mxSPARSE_CLASS
_NUMERIC_CLASSES = range(5, 16)  # mxSPARSE_CLASS to mxUINT64_CLASS
_COMPLEX_FLAG = 0x800  # set if the array has an imaginary part


def check_layout(content: bytes, most_bytes: int) -> None:
    """Raise ValueError if the file is damaged. Only numeric arrays are looked into, since no other is ever loaded."""
    if 0 in content[:4]:  # version 4, which scipy reads in Python
        return
    byte_order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    for data_type, body in _data_elements(memoryview(content)[_HEADER_BYTES:], byte_order):
        if data_type == _COMPRESSED:
            unpacker = zlib.decompressobj()
            unpacked = unpacker.decompress(body, most_bytes)
            if not unpacker.eof:
                raise ValueError(f"a variable is cut short, or is over {most_bytes >> 20} MB")
            data_type, body = next(_data_elements(memoryview(unpacked), byte_order))
        if data_type != _MATRIX:
            raise ValueError("a variable is of no known type")
        _check_matrix(list(_data_elements(body, byte_order)), byte_order)


def _data_elements(data: memoryview, byte_order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the body of each element. Each has a tag of 8 bytes, and is padded to 8 unless it is compressed."""
    position = 0
    while position < len(data):
        data_type, size = struct.unpack_from(f"{byte_order}II", data, position)
        is_small = data_type >> 16 > 0  # its size and up to four bytes of data then share the tag
        if is_small:
            size = data_type >> 16
            start = position + 4
            position += 8
        else:
            start = position + 8
            padding = 0 if data_type == _COMPRESSED else -size % 8
            position = start + size + padding
        if start + size > len(data) or (is_small and size > 4):
            raise ValueError("it is cut short")
        yield data_type & 0xFFFF, data[start : start + size]


def _check_matrix(parts: list[tuple[int, memoryview]], byte_order: str) -> None:
    """Its parts are the flags, the size, the name, any sparse indices, and the real and any imaginary values."""
    flags, _ = struct.unpack(f"{byte_order}II", parts[0][1])
    array_class = flags & 0xFF
    if array_class not in _NUMERIC_CLASSES:
        return
    expected_count = 6 if array_class == _SPARSE_CLASS else 4
    if flags & _COMPLEX_FLAG:
        expected_count += 1
    data_types = {data_type for index, (data_type, _) in enumerate(parts) if (index, data_type) != (2, _UTF8)}
    if len(parts) != expected_count or not data_types <= _NUMERIC_TYPES:
        raise ValueError("an array's parts are not those of its kind")
