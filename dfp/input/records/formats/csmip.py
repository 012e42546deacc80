"""The V1 and V2 files of California's Strong Motion Instrumentation Program, with one channel or several."""

import itertools
import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import (
    DECIMAL,
    HEADER_LINES,
    Channel,
    checked_count,
    find_number,
    find_text,
    is_uneven,
    refuse_more_values,
    unit_field,
)
from dfp.input.tables.cells import parse_number
from dfp.input.tables.fortran import field_width, line_values, read_exactly
from dfp.input.text import SEARCHED_LENGTH
from dfp.input.unit_names import ACCELERATION
from dfp.model.units import UNITS

NAME = "CSMIP"
# V2: "3000 points of accel data equally spaced at .020 sec, in cm/sec2. (8f10.3)"
_CORRECTED = re.compile(rf"(\d{{1,12}})\s+points\s+of\s+accel\s+data\s+equally\s+spaced\s+at\s+({DECIMAL})\s*sec")
# V1: "12000 accelerogram points at 200 pts/sec in units of g."
_UNCORRECTED = re.compile(rf"(\d{{1,12}})\s+accelerogram\s+points\s+at\s+({DECIMAL})\s*pts/sec")
# The unit in either of those lines, or in "(units: cm/sec/sec)".
_UNIT = r"(?:units\s*:|units\s+of|,\s*in)\s*([^\s)]+?)\.?(?:[\s)]|$)"
_PEAK = rf"peak\s+acceleration\s*=\s*({DECIMAL})"
# "chan 1: 90 deg" or "chan 2: up".
_DIRECTION = r"chan\s*\d+\s*:\s*(\d+\s*deg|[a-z]+)"
_USUAL_WIDTH = 10  # of a field, in files that print no format

# An older V1 has text, 100 whole numbers and 50 real ones for each channel, and then pairs of time and value.
_PAIRS_TITLE = "uncorrected accelerogram data"
_PAIRS_COUNT = r"no\.\s*of\s+points\s*=\s*(\d+)"
_PAIRS_UNIT = r"units\s+of\s+uncor\w*\s+accel\w*\s+are\s+sec\w*\s+and\s+([^\s,]+)"
_PAIRS_PEAK = rf"max\s*=\s*({DECIMAL})\s*g\b"
_INTEGER_COUNT, _INTEGER_WIDTH = 100, 5
_INTEGERS_PER_LINE = 16  # by which their first line is recognised
_REAL_COUNT, _REAL_WIDTH = 50, 10
_PAIR_WIDTH = 7  # of a time, and of a value


def channels(path: Path, lines: list[str]) -> list[Channel]:
    accelerations = []
    previous_end = 0
    for index in (index for index, line in enumerate(lines) if "points" in line):
        line = lines[index][:SEARCHED_LENGTH]
        sizes = _CORRECTED.search(line) or _UNCORRECTED.search(line)
        if not sizes:
            continue
        header = lines[max(previous_end, index - 2 * HEADER_LINES) : index]
        values, previous_end = read_exactly(path, lines, index + 1, int(sizes[1]), field_width(line) or _USUAL_WIDTH)
        dt = parse_number(sizes[2]) or 0.0
        if dt and sizes.re is _UNCORRECTED:  # which gives a sampling rate
            dt = 1 / dt
        heading = unit_field(find_text(_UNIT, [line]))
        name = find_text(_DIRECTION, header) or ""
        accelerations.append(Channel(values, dt, heading, name, find_number(_PEAK, header)))
    return accelerations or _channels_in_pairs(path, lines)


def _channels_in_pairs(path: Path, lines: list[str]) -> list[Channel]:
    starts = [index for index, line in enumerate(lines) if line.lstrip(' "').startswith(_PAIRS_TITLE)]
    if not starts or starts[0] > HEADER_LINES:
        return []
    return [_read_pairs(path, lines, start, stop) for start, stop in itertools.pairwise([*starts, len(lines)])]


def _read_pairs(path: Path, lines: list[str], start: int, stop: int) -> Channel:
    header = lines[start : min(stop, start + HEADER_LINES)]
    counts = [len(line_values(line, _INTEGER_WIDTH) or ()) for line in header]
    text_length = next((index for index, count in enumerate(counts) if count == _INTEGERS_PER_LINE), len(header))
    text = header[:text_length]
    count = checked_count(path, find_number(_PAIRS_COUNT, text))
    _, index = read_exactly(path, lines, start + text_length, _INTEGER_COUNT, _INTEGER_WIDTH)
    _, index = read_exactly(path, lines, index, _REAL_COUNT, _REAL_WIDTH)
    pairs, end = read_exactly(path, lines, index, 2 * count, _PAIR_WIDTH)
    refuse_more_values(path, lines[:stop], end, 2 * count)
    times, values = pairs[::2], pairs[1::2]
    if count < 2 or is_uneven(times):
        raise InputError(f"{path}: is a CSMIP V1 file with uneven times; give the corrected V2 file")
    dt = float(times[-1] - times[0]) / (count - 1)
    name = find_text(_DIRECTION, text) or ""
    heading = unit_field(find_text(_PAIRS_UNIT, text))
    if heading.unit is None or heading.unit.dimension != ACCELERATION:
        return Channel(values, dt, heading, name)
    in_g = values * (heading.unit.size / UNITS["g"])  # as the stated peak is
    return Channel(in_g, dt, unit_field("g"), name, find_number(_PAIRS_PEAK, text))
