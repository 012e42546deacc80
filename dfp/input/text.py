"""The one place where bytes become text."""

import codecs
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dfp.errors import InputError
from dfp.input.notes import doubt

MOST_BYTES = 200 * 2**20
SEARCHED = 300  # characters of a line above the data in which a pattern is sought, so that a long one takes no time
_PIECE, _HEAD = 2**22, 4000  # characters read at once; bytes that tell the encoding
_GZIP = b"\x1f\x8b"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a workbook or a zip archive",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted workbook",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "an archive",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or netCDF file",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"PAR1": "a Parquet file",
    rb"\d{6}[DRQM][ \0][A-Z\d ]{12}(?s:.{0,3})[\x00-\x08]|MS\x03": "a miniSEED file",
}
_NOT_DATA = {
    r"<!doctype html|<html": "a web page, perhaps from a download that failed",
    r"<[?a-z]": "XML",
    r"\{\\rtf": "rich text",
    r'\{\s*"|\[\s*[\[{]': "JSON",
    r"version https://git-lfs": "a Git LFS pointer, and not the file itself",
}
# Python keeps each byte that is not UTF-8 as a surrogate.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_UNDECODED = re.compile("[\udc80-\udcff]")


def file_and_part(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#Sites` names a part of a file, unless a file has that very name."""
    name, mark, part = path.name.rpartition("#")
    with contextlib.suppress(OSError, ValueError):
        if mark and name and not path.exists():
            return path.with_name(name), part
    return path, None


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The bytes, unpacked if they are gzipped."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: is not a file's name")
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: is gzipped, but damaged or cut short; fetch it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def first_bytes(path: Path) -> bytes:
    with _opened(path) as file:
        return file.read(_HEAD)


def read_text(path: Path, *, has_names: bool = True) -> str:
    """The file's text with plain line ends, whichever way it was saved. Without names, any code page will do."""
    with _opened(path) as file:
        data = file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise _too_large(path, MOST_BYTES)
    encoding = _encoding(data[:_HEAD], path)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise _not_valid(path, encoding) from None
    if _is_legacy(text):
        text = _from_legacy(text)
        if has_names:
            doubt(_legacy_advice(path))
    return _trimmed(path, text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_pieces(path: Path, most: int = MOST_BYTES, *, has_names: bool = True) -> Iterator[str]:
    """The same in pieces of whole lines, so that a large file is never held whole."""
    with _opened(path) as file:
        if path.stat().st_size > most:
            raise _too_large(path, most)
        encoding = _encoding(file.read(_HEAD), path)
        file.seek(0)
        with io.TextIOWrapper(file, encoding, "surrogateescape" if encoding == "utf-8" else "strict") as text:
            try:
                while piece := text.read(_PIECE):
                    piece += (ending := text.readline(_PIECE))
                    if file.tell() > most:
                        raise _too_large(path, most)
                    if _is_legacy(piece):
                        piece = _from_legacy(piece)
                        if has_names:
                            doubt(_legacy_advice(path))
                        has_names = False
                    piece = _trimmed(path, piece)
                    if len(ending) == _PIECE:
                        raise InputError(f"{path}: has a line of over {_PIECE:,} characters; use .npy for arrays")
                    yield piece
            except UnicodeError:
                raise _not_valid(path, encoding) from None


def refuse_documents(path: Path, opening: str) -> None:
    """Name a kind of text that holds no table."""
    for pattern, what in _NOT_DATA.items():
        if re.match(pattern, opening[:_HEAD].lstrip(), re.IGNORECASE):
            raise InputError(f"{path}: is {what}, which dfp does not read; save the data as plain text or CSV")


def _trimmed(path: Path, text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # old editors end a file with these
    if "\0" in text:
        raise InputError(f"{path}: is not a text file, nor in a binary format that dfp knows; save it as plain text")
    return text


def _encoding(head: bytes, path: Path) -> str:
    for pattern, what in _NOT_TEXT.items():
        if re.match(pattern, head):
            raise InputError(f"{path}: is {what}, which dfp does not read here; save it as plain text or CSV")
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.rstrip(b"\0").count(0) > len(head) / 4:
        odd, even = head[1::2].count(0), head[::2].count(0)
        if min(odd, even) < max(odd, even) / 4:  # binary data has zeros in both places
            return "utf-16-le" if odd > even else "utf-16-be"
    return encoding


def _is_legacy(text: str) -> bool:
    return not text.isascii() and "\0" not in text.rstrip("\0") and bool(_UNDECODED.search(text))


def _from_legacy(text: str) -> str:
    """Numbers and keys are the same in every legacy code page, so only names are at stake."""
    return text.translate(_LEGACY)


def _legacy_advice(path: Path) -> str:
    return f"{path} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"


def _not_valid(path: Path, encoding: str) -> InputError:
    return InputError(f"{path}: is not valid {encoding.upper()} text; save it as UTF-8")


def _too_large(path: Path, most: int) -> InputError:
    return InputError(f"{path}: is larger than the limit of {most >> 20:,} MB for text; use .npy for arrays")
