"""A counted block of numbers, as Fortran programs write them: several to a line, in fields that may touch."""

import contextlib
import re
from pathlib import Path

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.tables.cells import number, spaced

_LINES_AT_ONCE = 20_000
_FORMAT = re.compile(r"\(\s*(?:[-+]?\d+p[\s,]*)?(?:\d*\s*\(?\s*)(?:[ifdg]|es?)\s*(\d{1,2})(?:\.\d+)?(?:e\d)?\s*\)")
_COMMAS_BETWEEN = re.compile(r",(?=\s|$)|(?<=\s),")


def field_widths(text: str) -> list[int]:
    """Those of the formats in a line, such as (8F10.5) and (1P,4D20.12)."""
    return [int(width) for width in _FORMAT.findall(text.lower()) if int(width)]


def field_width(text: str) -> int | None:
    """That of the first format in a line."""
    return next(iter(field_widths(text)), None)


def line_values(line: str, width: int | None = None) -> list[float] | None:
    """None if the line holds anything but numbers. Spaces are trusted first, since an editor may shift the fields."""
    words = _words(line)
    values = [number(word) for word in words]
    if width and (None in values or any(len(word) > width for word in words)):
        text = line.rstrip()
        fields = [number(text[at : at + width].strip()) for at in range(0, len(text), width)]
        if None not in fields and len(text) % width == 0:
            values = fields
    found = [value for value in values if value is not None and np.isfinite(value)]
    return found if len(found) == len(values) else None


def read_block(path: Path, lines: list[str], start: int, count: int, width: int | None = None) -> tuple[Array, int]:
    """The lines from index `start` that hold `count` values, or a few more in the last; and the next line's index."""
    parts, found, at, in_a_line = [np.empty(0)], 0, start, 0
    while found < count:
        span = min((count - found) // in_a_line, _LINES_AT_ONCE, len(lines) - at) if in_a_line else 0
        if span > 1 and len(values := _quickly(lines[at : at + span])) == span * in_a_line:
            parts.append(values)
            found, at = found + len(values), at + span
            continue
        for _ in range(max(span, 1)):
            own = line_values(lines[at], width) if at < len(lines) else None
            if own is None:
                raise _cut_short(path, lines, at, count, found)
            parts.append(np.array(own))
            found, at, in_a_line = found + len(own), at + 1, len(own)
            if found >= count:
                break
    return np.concatenate(parts), at


def read_exactly(path: Path, lines: list[str], start: int, count: int, width: int | None = None) -> tuple[Array, int]:
    """The same, where only zeros may fill up the last line."""
    values, end = read_block(path, lines, start, count, width)
    if values[count:].any():
        raise InputError(f"{path}: line {end} goes beyond the {count:,} values that the header promises; mend that")
    return values[:count], end


def _words(text: str) -> list[str]:
    text = text.replace(";", " ").replace('"', " ").replace("−", "-")
    if "," in text:
        text = text.replace(",", " ") if "." in text else _COMMAS_BETWEEN.sub(" ", text)
    return spaced(text).split()


def _quickly(lines: list[str]) -> Array:
    text = "\n".join(lines).lower()
    if text.isascii() and "_" not in text and "," not in text:
        with contextlib.suppress(ValueError):
            values = np.array(spaced(text).replace("d", "e").split(), dtype=float)
            if np.isfinite(values).all():
                return values
    return np.empty(0)


def _cut_short(path: Path, lines: list[str], at: int, count: int, found: int) -> InputError:
    if any(line.strip() for line in lines[at + 1 :]) and re.match(r"\s*[-+.\d]", lines[at]):
        word = next((word for word in _words(lines[at]) if line_values(word) is None), lines[at])
        return InputError(f"{path}: line {at + 1}: '{word:.30}' is not a number; the file is damaged or truncated")
    return InputError(f"{path}: is truncated: its header promises {count:,} values, but only {found:,} are whole")
