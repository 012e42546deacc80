"""Decoding of text files: gzip, byte-order marks, legacy code pages and line ends. No other module decodes."""

import codecs
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from dfp.errors import InputError
from dfp.input.notes import warn

MOST_BYTES = 200 * 2**20  # of a text file once unpacked, which bounds the memory and the time that reading takes
SEARCHED_LENGTH = 300  # characters of a header's line that are searched, so that a very long line takes no time
_PIECE_LENGTH = 2**22  # characters read at once from a large file: trades memory against the number of calls to numpy
_HEAD_BYTES = 4000  # at the start of a file, from which its format and encoding are recognised
_GZIP_SIGNATURE = b"\x1f\x8b"
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The first bytes of binary formats that users may give in place of a table.
_BINARY_SIGNATURES = {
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
# The first characters of text formats that hold no plain table.
_DOCUMENT_SIGNATURES = {
    r"<!doctype html|<html": "a web page, perhaps from a download that failed",
    r"<[?a-z]": "XML",
    r"\{\\rtf": "rich text",
    r'\{\s*"|\[\s*[\[{]': "JSON",
    r"version https://git-lfs": "a Git LFS pointer, and not the file itself",
}
# "surrogateescape" keeps each byte that is not UTF-8 as a surrogate, which this table then maps to Windows-1252.
_SURROGATES_TO_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_UNDECODED = re.compile("[\udc80-\udcff]")


def file_and_part(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#Sites` names a part of a file, unless a file has that very name."""
    name, mark, part = path.name.rpartition("#")
    with contextlib.suppress(OSError, ValueError):
        if mark and name and not path.exists():
            return path.with_name(name), part
    return path, None


@contextlib.contextmanager
def _open_bytes(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    """The file's bytes, unpacked if it is gzipped."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: is not a file's name")
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_SIGNATURE) else file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: is gzipped, but damaged or cut short; fetch it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def first_bytes(path: Path) -> bytes:
    with _open_bytes(path) as file:
        return file.read(_HEAD_BYTES)


def read_text(path: Path, *, has_names: bool = True) -> str:
    """The file's text with plain line ends. A legacy code page gets a warning only if the file `has_names`."""
    with _open_bytes(path) as file:
        data = file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise _too_large(path, MOST_BYTES)
    encoding = _encoding(data[:_HEAD_BYTES], path)
    try:
        text = data.decode(encoding, _error_handler(encoding))
    except UnicodeDecodeError:
        raise _invalid_encoding(path, encoding) from None
    if _is_legacy(text):
        text = _from_legacy(text)
        if has_names:
            warn(_legacy_advice(path))
    return _without_end_marks(path, text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_pieces(path: Path, most_bytes: int = MOST_BYTES, *, has_names: bool = True) -> Iterator[str]:
    """Like `read_text`, in pieces of whole lines, so that a large file is never held whole."""
    must_warn = has_names
    with _open_bytes(path) as file:
        if path.stat().st_size > most_bytes:
            raise _too_large(path, most_bytes)
        encoding = _encoding(file.read(_HEAD_BYTES), path)
        file.seek(0)
        with io.TextIOWrapper(file, encoding, _error_handler(encoding)) as text:
            try:
                while piece := text.read(_PIECE_LENGTH):
                    rest_of_line = text.readline(_PIECE_LENGTH)
                    piece += rest_of_line
                    if file.tell() > most_bytes:
                        raise _too_large(path, most_bytes)
                    if _is_legacy(piece):
                        piece = _from_legacy(piece)
                        if must_warn:
                            warn(_legacy_advice(path))
                        must_warn = False
                    piece = _without_end_marks(path, piece)
                    if len(rest_of_line) == _PIECE_LENGTH:
                        raise InputError(
                            f"{path}: has a line of over {_PIECE_LENGTH:,} characters; use .npy for arrays"
                        )
                    yield piece
            except UnicodeError:
                raise _invalid_encoding(path, encoding) from None


def split_lines(piece: str) -> list[str]:
    """The lines in one of the pieces that `read_pieces` gives."""
    return piece.removesuffix("\n").split("\n")


def refuse_documents(path: Path, head: str) -> None:
    """Refuse a file by name if its first characters show HTML, JSON or the like."""
    for pattern, description in _DOCUMENT_SIGNATURES.items():
        if re.match(pattern, head[:_HEAD_BYTES].lstrip(), re.IGNORECASE):
            raise InputError(f"{path}: is {description}, which dfp does not read; save the data as plain text or CSV")


def _error_handler(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "strict"


def _without_padding(text: str) -> str:
    """Old editors and tapes fill a file up with these marks, and a later program may add line ends."""
    end = len(text.rstrip("\x1a\0 \t\r\n"))
    return text[:end] + re.split("[\x1a\0]", text[end:], maxsplit=1)[0]


def _without_end_marks(path: Path, text: str) -> str:
    text = _without_padding(text.lstrip("\ufeff"))
    if "\0" in text:
        lines_before = text[: min(text.index("\0"), _HEAD_BYTES)].splitlines()
        if len(lines_before) > 2 and all(line.expandtabs().isprintable() for line in lines_before):
            raise InputError(f"{path}: has null bytes amid its text, as a crash leaves them; it is damaged")
        raise InputError(f"{path}: is not a text file, nor in a binary format that dfp knows; save it as plain text")
    return text


def _encoding(head: bytes, path: Path) -> str:
    """The encoding that a file's first bytes show. Known binary formats are refused."""
    for pattern, description in _BINARY_SIGNATURES.items():
        if re.match(pattern, head):
            raise InputError(f"{path}: is {description}, which dfp does not read here; save it as plain text or CSV")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte. Binary data has zeros in both places.
    if head.rstrip(b"\0").count(0) > len(head) / 4:
        odd_zeros = head[1::2].count(0)
        even_zeros = head[::2].count(0)
        if min(odd_zeros, even_zeros) < max(odd_zeros, even_zeros) / 4:
            return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"


def _is_legacy(text: str) -> bool:
    return not text.isascii() and "\0" not in _without_padding(text) and bool(_UNDECODED.search(text))


def _from_legacy(text: str) -> str:
    """Numbers and keys are the same in every legacy code page, so only names are at stake."""
    return text.translate(_SURROGATES_TO_CP1252)


def _legacy_advice(path: Path) -> str:
    return f"{path} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"


def _invalid_encoding(path: Path, encoding: str) -> InputError:
    return InputError(f"{path}: is not valid {encoding.upper()} text; save it as UTF-8")


def _too_large(path: Path, most_bytes: int) -> InputError:
    return InputError(f"{path}: is larger than the limit of {most_bytes >> 20:,} MB for text; use .npy for arrays")
