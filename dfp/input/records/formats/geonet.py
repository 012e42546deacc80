"""The V1A and V2A files of New Zealand's GeoNet: for each component, text, 100 numbers, and values in mm/s²."""

from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import DECIMAL, HEADER_LINES, Channel, as_count, found, found_number, unit_field
from dfp.input.tables.fortran import line_values, read_exactly

NAME = "GeoNet"
_INTEGERS, _REALS, _WIDTH = 40, 60, 8
_COUNT_AT = 33  # from 0, among the whole numbers
_PEAK = rf"^\s*acceleration:\s*peak\s*({DECIMAL})\s*mm/s/s"


def channels(path: Path, lines: list[str]) -> list[Channel]:
    if not found(r"(number\s+of\s+points)", lines[:HEADER_LINES]) or not found(_PEAK, lines[:HEADER_LINES]):
        return []
    starts = [index for index, line in enumerate(lines) if "number" in line and found(r"(of\s+points)", [line])]
    return [_channel(path, lines, start) for start in starts]


def _channel(path: Path, lines: list[str], start: int) -> Channel:
    header = lines[start : start + HEADER_LINES]
    length = next((index for index, line in enumerate(header) if line_values(line, _WIDTH)), None)
    if length is None:
        raise InputError(f"{path}: the GeoNet header at line {start + 1} is damaged or truncated")
    text = header[:length]
    integers, at = read_exactly(path, lines, start + length, _INTEGERS, _WIDTH)
    _, at = read_exactly(path, lines, at, _REALS, _WIDTH)
    values, _ = read_exactly(path, lines, at, as_count(path, integers[_COUNT_AT]), _WIDTH)
    dt = found_number(rf"intervals\s+of\s+({DECIMAL})\s*s", text) or found_number(rf"({DECIMAL})\s*sec\s+interv", text)
    return Channel(values, dt, unit_field("mm/s2"), found(r"component\s+(\S+)", text) or "", found_number(_PEAK, text))
