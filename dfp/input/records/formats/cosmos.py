"""COSMOS files, version 1.20: V0 in counts, V1 and V2, with one channel or several."""

import itertools
import re
from pathlib import Path

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.records.formats.channel import DECIMAL, HEADER_LINES, Channel, found, found_number, unit_field
from dfp.input.tables.fortran import field_width, read_exactly
from dfp.input.text import SEARCHED

NAME = "COSMOS"
_OPENING = re.compile(r"\(format\s+v\s*\d+[.,]\d+\s+with\s+\d+\s+text\s+lines\)")
_REALS = re.compile(r"\s*(\d{1,4})\s+real.header\s+values")
_DATA = re.compile(r"\s*(\d{1,12})\s+(?:raw\s+)?([a-z]+)\.?\s+(?:pts|points)\b")
# Places in the real header, from 1 as in the format's definition.
_MICROVOLTS_PER_COUNT, _RAW_STEP, _VOLTS_PER_G, _GAIN, _STEP_IN_MS, _PEAK = 22, 34, 42, 47, 62, 64


def channels(path: Path, lines: list[str]) -> list[Channel]:
    starts = [index for index, line in enumerate(lines) if "format" in line and _OPENING.search(line[:SEARCHED])]
    if not starts or starts[0] > HEADER_LINES:
        return []
    blocks = [_channel(path, lines, start, stop) for start, stop in itertools.pairwise([*starts, len(lines)])]
    if not any(blocks):
        raise InputError(
            f"{path}: is a COSMOS file of {lines[starts[0]].partition('(')[0].strip()}; give the acceleration"
        )
    return [each for each in blocks if each]


def _channel(path: Path, lines: list[str], start: int, stop: int) -> Channel | None:
    at, reals = _line_of(path, _REALS, lines, start, stop)
    text = lines[start:at]
    numbers, at = read_exactly(path, lines, at + 1, int(reals[1]), field_width(lines[at]))
    header = _defined(numbers, found_number(rf"unspecified:\s*\S+?[\s,]+({DECIMAL})", text) or -999.0)
    at, data = _line_of(path, _DATA, lines, at, stop)
    if not data[2].startswith("accel"):
        return None
    values, _ = read_exactly(path, lines, at + 1, int(data[1]), field_width(lines[at]))
    dt = header[_STEP_IN_MS] / 1000 if _STEP_IN_MS in header else header.get(_RAW_STEP)
    seconds = found_number(rf"approx\s*({DECIMAL})\s*sec", [lines[at]])
    if dt and seconds and abs(dt * len(values) - seconds) > 1 + 0.05 * seconds:
        raise InputError(f"{path}: line {at + 1}: {len(values):,} steps of {dt:g} s do not make {seconds:g} s; mend it")
    unit, scale = found(r"units\s*=\s*([^\s(,]+)", [lines[at]]), 1.0
    if unit == "counts" and _MICROVOLTS_PER_COUNT in header and _VOLTS_PER_G in header:
        unit, scale = "g", 1e-6 * header[_MICROVOLTS_PER_COUNT] / header[_VOLTS_PER_G] / header.get(_GAIN, 1.0)
    name = found(r"sta\s+chan\s*\d*\s*:\s*(\d+\s*deg|[a-z]+)", text) or ""
    return Channel(values * scale, dt, unit_field(unit), name, header.get(_PEAK, 0.0) * scale or None)


def _defined(numbers: Array, undefined: float) -> dict[int, float]:
    return {place: value for place, value in enumerate(numbers.tolist(), 1) if value not in (0, undefined)}


def _line_of(
    path: Path, pattern: re.Pattern[str], lines: list[str], start: int, stop: int
) -> tuple[int, re.Match[str]]:
    for index in range(start, stop):
        if match := pattern.match(lines[index]):
            return index, match
    raise InputError(f"{path}: the COSMOS header after line {start + 1} is damaged or truncated")
