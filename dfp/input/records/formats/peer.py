"""PEER's AT2, with its old and its new header."""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import (
    HEADER_LINES,
    Channel,
    find_text,
    refuse_more_values,
    refuse_other_quantities,
    unit_in_prose,
)
from dfp.input.tables.cells import parse_number
from dfp.input.tables.fortran import read_exactly
from dfp.input.text import SEARCHED_LENGTH
from dfp.input.unit_names import TIME, parse_unit

NAME = "PEER"
_STEP = r"\d*[.,]?\d+(?:[ed][-+]?\d+)?"
# "npts= 4000, dt= .0050 sec", with groups for the count, the step and its unit.
_NEW_SIZE_LINE = re.compile(rf"npts\s*=\s*(\d{{1,12}})[\s,;\"]*dt\s*=\s*({_STEP})\s*([a-z]*)")
# "4000 0.0050 npts, dt", with the same groups.
_OLD_SIZE_LINE = re.compile(rf"^[\s\"]*(\d{{1,12}})[\s,;]+({_STEP})[\s,;\"]*npts[\s,;]*dt()")
# The second line's end: "imperial valley-06, 10/15/1979, el centro array #12, 140" or "..., up (usgs station 931)".
_DIRECTION = r",\s*-?([\w-]+)\s*(?:\([^)]*\)?)?[\s,;\"]*$"
# Between two numbers: spaces, a semicolon, or the comma in "0.01,0.25".
_BETWEEN_NUMBERS = re.compile(r"[\s;]+|,\s*(?=[-+]?\d*\.)")
# A number whose exponent may be cut off: ".1234e-02", ".1234e-".
_NUMBER_OR_FRAGMENT = re.compile(r"[-+]?[\d.,]+(?:[ed][-+]?\d*)?")
_WHOLE_EXPONENT = re.compile(r"[ed][-+]\d\d")


def channels(path: Path, lines: list[str]) -> list[Channel]:
    for index, line in enumerate(lines[:HEADER_LINES]):
        line = line[:SEARCHED_LENGTH]
        if sizes := _NEW_SIZE_LINE.search(line) or _OLD_SIZE_LINE.search(line):
            if _has_columns(lines[index + 1 :], int(sizes[1])):
                return []
            return [_read_channel(path, lines, index, sizes)]
    return []


def _has_columns(lines: list[str], count: int) -> bool:
    """A table of times and accelerations may have kept the header of the file that it was made from."""
    rows = [line for line in lines if re.match(r"[\s\"]*[-+.\d]", line)]
    return len(rows) == count > 0 and len(_BETWEEN_NUMBERS.split(rows[-1].strip(" \t;,"))) > 1


def _read_channel(path: Path, lines: list[str], size_index: int, sizes: re.Match[str]) -> Channel:
    refuse_other_quantities(path, lines[:size_index])
    count = int(sizes[1])
    values, end = read_exactly(path, lines, size_index + 1, count)
    refuse_more_values(path, lines, end, count)
    if _has_lost_last_exponent(lines[max(end - 2, size_index + 1) : end]) and values[-1]:
        raise InputError(f"{path}: is truncated: NPTS is {count}, but only {count - 1} values are whole")
    dt = parse_number(sizes[2]) or 0.0
    step_unit = parse_unit(sizes[3])
    if step_unit and step_unit.dimension == TIME:
        dt *= step_unit.size
    direction = find_text(_DIRECTION, lines[1:2])
    return Channel(values, dt, unit_in_prose(lines[: size_index + 1]), direction=direction)


def _has_lost_last_exponent(last_lines: list[str]) -> bool:
    """A file that is cut within its last value still has the right count, but ".1234e-02" has become ".1234"."""
    words = _NUMBER_OR_FRAGMENT.findall(" ".join(last_lines)[-200:])
    return len(words) > 1 and bool(_WHOLE_EXPONENT.search(words[-2])) and not _WHOLE_EXPONENT.search(words[-1])
