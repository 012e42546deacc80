"""The V1A and V2A files of New Zealand's GeoNet: for each component, text, 100 numbers, and values in mm/s²."""

from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import (
    DECIMAL,
    HEADER_LINES,
    Channel,
    checked_count,
    find_number,
    find_text,
    unit_field,
)
from dfp.input.tables.fortran import line_values, read_exactly

NAME = "GeoNet"
_INTEGER_COUNT = 40  # in a component's header, after its text
_REAL_COUNT = 60  # after those
_FIELD_WIDTH = 8  # of all numbers
_COUNT_INDEX = 33  # where the number of accelerations stands among the integers, from 0
# "acceleration: peak 1234.5 mm/s/s"
_PEAK = rf"^\s*acceleration:\s*peak\s*({DECIMAL})\s*mm/s/s"
# "intervals of 0.005 s" or "0.020 sec intervals".
_STEP_AFTER = rf"intervals\s+of\s+({DECIMAL})\s*s"
_STEP_BEFORE = rf"({DECIMAL})\s*sec\s+interv"


def channels(path: Path, lines: list[str]) -> list[Channel]:
    header = lines[:HEADER_LINES]
    if not find_text(r"(number\s+of\s+points)", header) or not find_text(_PEAK, header):
        return []
    starts = [index for index, line in enumerate(lines) if "number" in line and find_text(r"(of\s+points)", [line])]
    return [_read_channel(path, lines, start) for start in starts]


def _read_channel(path: Path, lines: list[str], start: int) -> Channel:
    header = lines[start : start + HEADER_LINES]
    text_length = next((index for index, line in enumerate(header) if line_values(line, _FIELD_WIDTH)), None)
    if text_length is None:
        raise InputError(f"{path}: the GeoNet header at line {start + 1} is damaged or truncated")
    text = header[:text_length]
    integers, index = read_exactly(path, lines, start + text_length, _INTEGER_COUNT, _FIELD_WIDTH)
    _, index = read_exactly(path, lines, index, _REAL_COUNT, _FIELD_WIDTH)
    values, _ = read_exactly(path, lines, index, checked_count(path, integers[_COUNT_INDEX]), _FIELD_WIDTH)
    dt = find_number(_STEP_AFTER, text) or find_number(_STEP_BEFORE, text)
    name = find_text(r"component\s+(\S+)", text) or ""
    return Channel(values, dt, unit_field("mm/s2"), name, find_number(_PEAK, text))
