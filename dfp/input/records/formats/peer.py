"""PEER's AT2, with its old and its new header."""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import (
    HEADER_LINES,
    Channel,
    refuse_more_values,
    refuse_other_quantities,
    unit_in_prose,
)
from dfp.input.tables.cells import number
from dfp.input.tables.fortran import read_exactly
from dfp.input.text import SEARCHED
from dfp.input.unit_names import TIME, parse_unit

NAME = "PEER"
_STEP = r"\d*[.,]?\d+(?:[ed][-+]?\d+)?"
_NEW_STYLE = re.compile(rf"npts\s*=\s*(\d{{1,12}})[\s,;\"]*dt\s*=\s*({_STEP})\s*([a-z]*)")
_OLD_STYLE = re.compile(rf"^[\s\"]*(\d{{1,12}})[\s,;]+({_STEP})[\s,;\"]*npts[\s,;]*dt()")
_WHOLE_EXPONENT = re.compile(r"[ed][-+]\d\d")


def channels(path: Path, lines: list[str]) -> list[Channel]:
    for index, line in enumerate(lines[:HEADER_LINES]):
        if sizes := _NEW_STYLE.search(line[:SEARCHED]) or _OLD_STYLE.search(line[:SEARCHED]):
            return [] if _has_columns(lines[index + 1 :], int(sizes[1])) else [_channel(path, lines, index, sizes)]
    return []


def _has_columns(lines: list[str], count: int) -> bool:
    """A table of times and accelerations may have kept the header of the file that it was made from."""
    rows = [line for line in lines if re.match(r"[\s\"]*[-+.\d]", line)]
    return len(rows) == count > 0 and len(re.split(r"[\s;]+|,\s*(?=[-+]?\d*\.)", rows[-1].strip(" \t;,"))) > 1


def _channel(path: Path, lines: list[str], index: int, sizes: re.Match[str]) -> Channel:
    refuse_other_quantities(path, lines[:index])
    count, step_unit = int(sizes[1]), parse_unit(sizes[3])
    values, end = read_exactly(path, lines, index + 1, count)
    refuse_more_values(path, lines, end, count)
    words = re.findall(r"[-+]?[\d.,]+(?:[ed][-+]?\d*)?", " ".join(lines[max(end - 2, index + 1) : end])[-200:])
    if len(words) > 1 and values[-1] and _WHOLE_EXPONENT.search(words[-2]) and not _WHOLE_EXPONENT.search(words[-1]):
        raise InputError(f"{path}: is truncated: NPTS is {count}, but only {count - 1} values are whole")
    dt = (number(sizes[2]) or 0.0) * (step_unit.size if step_unit and step_unit.kind == TIME else 1.0)
    return Channel(values, dt, unit_in_prose(lines[: index + 1]))
