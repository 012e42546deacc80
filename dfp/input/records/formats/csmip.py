"""The V1 and V2 files of California's Strong Motion Instrumentation Program, with one channel or several."""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import DECIMAL, HEADER_LINES, Channel, found, found_number, unit_field
from dfp.input.tables.cells import number
from dfp.input.tables.fortran import field_width, read_exactly
from dfp.input.text import SEARCHED

NAME = "CSMIP"
_CORRECTED = re.compile(rf"(\d{{1,12}})\s+points\s+of\s+accel\s+data\s+equally\s+spaced\s+at\s+({DECIMAL})\s*sec")
_UNCORRECTED = re.compile(rf"(\d{{1,12}})\s+accelerogram\s+points\s+at\s+({DECIMAL})\s*pts/sec")
_UNIT = r"(?:units\s*:|units\s+of|,\s*in)\s*([^\s)]+?)\.?(?:[\s)]|$)"
_USUAL_WIDTH = 10


def channels(path: Path, lines: list[str]) -> list[Channel]:
    found_channels, start = [], 0
    for index in (index for index, line in enumerate(lines) if "points" in line):
        line, header = lines[index][:SEARCHED], lines[max(start, index - 2 * HEADER_LINES) : index]
        if not (sizes := _CORRECTED.search(line) or _UNCORRECTED.search(line)):
            continue
        values, start = read_exactly(path, lines, index + 1, int(sizes[1]), field_width(line) or _USUAL_WIDTH)
        step, peak = number(sizes[2]) or 0.0, found_number(rf"peak\s+acceleration\s*=\s*({DECIMAL})", header)
        dt = step if sizes.re is _CORRECTED else step and 1 / step
        name = found(r"chan\s*\d+\s*:\s*(\d+\s*deg|[a-z]+)", header) or ""
        found_channels.append(Channel(values, dt, unit_field(found(_UNIT, [line])), name, peak))
    if not found_channels and found(r"^\s*(uncorrected accelerogram data)", lines[:1]):
        raise InputError(f"{path}: is a CSMIP V1 file with uneven times; give the corrected V2 file")
    return found_channels
