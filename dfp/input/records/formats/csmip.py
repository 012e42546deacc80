"""The V1 and V2 files of California's Strong Motion Instrumentation Program, with one channel or several."""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import DECIMAL, HEADER_LINES, Channel, find_number, find_text, unit_field
from dfp.input.tables.cells import parse_number
from dfp.input.tables.fortran import field_width, read_exactly
from dfp.input.text import SEARCHED_LENGTH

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
    if not accelerations and find_text(r"^\s*(uncorrected accelerogram data)", lines[:1]):
        raise InputError(f"{path}: is a CSMIP V1 file with uneven times; give the corrected V2 file")
    return accelerations
