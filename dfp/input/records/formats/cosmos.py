"""COSMOS files, version 1.20: V0 in counts, V1 and V2, with one channel or several."""

import itertools
import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import DECIMAL, HEADER_LINES, Channel, find_number, find_text, unit_field
from dfp.input.tables.fortran import field_width, read_exactly
from dfp.input.text import SEARCHED_LENGTH

NAME = "COSMOS"
# A channel's first line: "corrected acceleration (format v01.20 with 13 text lines)".
_FIRST_LINE = re.compile(r"\(format\s+v\s*\d+[.,]\d+\s+with\s+\d+\s+text\s+lines\)")
# "100 real-header values follow on 20 lines"
_REAL_HEADER_LINE = re.compile(r"\s*(\d{1,4})\s+real.header\s+values")
# "12000 acceleration pts, approx 60 secs, units=cm/sec2", with groups for the count and the quantity.
_DATA_LINE = re.compile(r"\s*(\d{1,12})\s+(?:raw\s+)?([a-z]+)\.?\s+(?:pts|points)\b")
_DURATION = rf"approx\s*({DECIMAL})\s*sec"
_UNIT = r"units\s*=\s*([^\s(,]+)"
# "unknown/unspecified: -999, -999.0", of which the second number marks real values.
_UNSPECIFIED = rf"unspecified:\s*\S+?[\s,]+({DECIMAL})"
_USUAL_UNSPECIFIED = -999.0  # if that line is missing
# "sta chan 1: 90 deg" or "sta chan 3: up".
_DIRECTION = r"sta\s+chan\s*\d*\s*:\s*(\d+\s*deg|[a-z]+)"
_DURATION_TOLERANCE = 0.05  # of the approximate duration, besides a second for its rounding

# Positions in the real header, from 1 as in the format's definition.
_MICROVOLTS_PER_COUNT = 22  # of the recorder
_RAW_STEP = 34  # in seconds
_VOLTS_PER_G = 42  # of the sensor
_GAIN = 47  # between the sensor and the recorder
_STEP_IN_MS = 62  # of the processed series
_PEAK = 64  # in the unit of the series


def channels(path: Path, lines: list[str]) -> list[Channel]:
    starts = [
        index for index, line in enumerate(lines) if "format" in line and _FIRST_LINE.search(line[:SEARCHED_LENGTH])
    ]
    if not starts or starts[0] > HEADER_LINES:
        return []
    blocks = [_read_channel(path, lines, start, stop) for start, stop in itertools.pairwise([*starts, len(lines)])]
    accelerations = [channel for channel in blocks if channel]
    if not accelerations:
        contents = lines[starts[0]].partition("(")[0].strip()
        raise InputError(f"{path}: is a COSMOS file of {contents}; give the acceleration")
    return accelerations


def _read_channel(path: Path, lines: list[str], start: int, stop: int) -> Channel | None:
    """None for a block of velocities or displacements."""
    index, match = _find_line(path, _REAL_HEADER_LINE, lines, start, stop)
    text = lines[start:index]
    reals, index = read_exactly(path, lines, index + 1, int(match[1]), field_width(lines[index]))
    unspecified = find_number(_UNSPECIFIED, text) or _USUAL_UNSPECIFIED
    header = {position: value for position, value in enumerate(reals.tolist(), 1) if value not in (0, unspecified)}

    index, match = _find_line(path, _DATA_LINE, lines, index, stop)
    if not match[2].startswith("accel"):
        return None
    data_line = lines[index]
    values, _ = read_exactly(path, lines, index + 1, int(match[1]), field_width(data_line))
    dt = header[_STEP_IN_MS] / 1000 if _STEP_IN_MS in header else header.get(_RAW_STEP)
    duration = find_number(_DURATION, [data_line])
    if dt and duration and abs(dt * len(values) - duration) > 1 + _DURATION_TOLERANCE * duration:
        raise InputError(
            f"{path}: line {index + 1}: {len(values):,} steps of {dt:g} s do not make {duration:g} s; mend it"
        )
    unit = find_text(_UNIT, [data_line])
    scale = 1.0
    if unit == "counts" and _MICROVOLTS_PER_COUNT in header and _VOLTS_PER_G in header:
        unit = "g"
        scale = 1e-6 * header[_MICROVOLTS_PER_COUNT] / header[_VOLTS_PER_G] / header.get(_GAIN, 1.0)
    peak = header.get(_PEAK, 0.0) * scale or None
    return Channel(values * scale, dt, unit_field(unit), find_text(_DIRECTION, text) or "", peak)


def _find_line(
    path: Path, pattern: re.Pattern[str], lines: list[str], start: int, stop: int
) -> tuple[int, re.Match[str]]:
    for index in range(start, stop):
        if match := pattern.match(lines[index]):
            return index, match
    raise InputError(f"{path}: the COSMOS header after line {start + 1} is damaged or truncated")
