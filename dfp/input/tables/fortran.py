"""A counted block of numbers, as Fortran programs write them: several to a line, in fields that may touch."""

import contextlib
import re
from pathlib import Path
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.tables.cells import parse_number, separate_touching_numbers

Block = Annotated[Array, "value"]

_LINES_AT_ONCE = 20_000  # that numpy is given: trades the number of calls against the lines redone after a refusal
# A format in lower case, such as "(8f10.5)", "(16i5)" or "(1p,4d20.12)". The group is the width of a field.
_FORMAT = re.compile(r"\(\s*(?:[-+]?\d+p[\s,]*)?(?:\d*\s*\(?\s*)(?:[ifdg]|es?)\s*(\d{1,2})(?:\.\d+)?(?:e\d)?\s*\)")
# A comma beside a space or at the end, which is no decimal mark: "1,5, 2,5".
_SEPARATING_COMMA = re.compile(r",(?=\s|$)|(?<=\s),")


def field_widths(text: str) -> list[int]:
    """The field width of each format in a line."""
    return [int(width) for width in _FORMAT.findall(text.lower()) if int(width)]


def field_width(text: str) -> int | None:
    """The field width of the first format in a line."""
    return next(iter(field_widths(text)), None)


def line_values(line: str, width: int | None = None) -> list[float] | None:
    """The finite numbers in a line, or None if it holds anything else.

    It is split at spaces, since an editor may have shifted the fields, and into fields of `width` only if that fails.
    """
    words = _words(line)
    values = [parse_number(word) for word in words]
    if width and (None in values or any(len(word) > width for word in words)):
        text = line.rstrip()
        fields = [parse_number(text[start : start + width].strip()) for start in range(0, len(text), width)]
        if None not in fields and len(text) % width == 0:
            values = fields
    finite = [value for value in values if value is not None and np.isfinite(value)]
    return finite if len(finite) == len(values) else None


def read_at_least(path: Path, lines: list[str], start: int, count: int, width: int | None = None) -> tuple[Block, int]:
    """The values in the lines from index `start` that hold `count` of them, and the index of the next line."""
    parts = [np.empty(0)]
    read_count = 0
    index = start
    per_line = 0
    while read_count < count:
        # Lines that are expected to be as full as the last are first tried all at once.
        span = min((count - read_count) // per_line, _LINES_AT_ONCE, len(lines) - index) if per_line else 0
        if span > 1:
            block = _read_with_numpy(lines[index : index + span])
            if len(block) == span * per_line:
                parts.append(block)
                read_count += len(block)
                index += span
                continue
        for _ in range(max(span, 1)):
            values = line_values(lines[index], width) if index < len(lines) else None
            if values is None:
                raise _damaged_or_truncated(path, lines, index, count, read_count)
            parts.append(np.array(values))
            per_line = len(values)
            read_count += per_line
            index += 1
            if read_count >= count:
                break
    return np.concatenate(parts), index


def read_exactly(path: Path, lines: list[str], start: int, count: int, width: int | None = None) -> tuple[Block, int]:
    """Like `read_at_least`, where only zeros may fill up the last line."""
    values, end = read_at_least(path, lines, start, count, width)
    if values[count:].any():
        raise InputError(f"{path}: line {end} goes beyond the {count:,} values that the header promises; mend that")
    return values[:count], end


def _words(text: str) -> list[str]:
    text = text.replace(";", " ").replace('"', " ").replace("−", "-")
    if "," in text:
        text = text.replace(",", " ") if "." in text else _SEPARATING_COMMA.sub(" ", text)
    return separate_touching_numbers(text).split()


def _read_with_numpy(lines: list[str]) -> Block:
    """The values if all are plain and finite, and otherwise none."""
    text = "\n".join(lines).lower()
    if text.isascii() and "_" not in text and "," not in text:
        with contextlib.suppress(ValueError):
            values = np.array(separate_touching_numbers(text).replace("d", "e").split(), dtype=float)
            if np.isfinite(values).all():
                return values
    return np.empty(0)


def _damaged_or_truncated(path: Path, lines: list[str], index: int, count: int, read_count: int) -> InputError:
    has_more_lines = any(line.strip() for line in lines[index + 1 :])
    if has_more_lines and re.match(r"\s*[-+.\d]", lines[index]):
        word = next((word for word in _words(lines[index]) if line_values(word) is None), lines[index])
        return InputError(f"{path}: line {index + 1}: '{word:.30}' is not a number; the file is damaged or truncated")
    return InputError(f"{path}: is truncated: its header promises {count:,} values, but only {read_count:,} are whole")
