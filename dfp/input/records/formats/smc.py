"""The USGS's SMC files: 11 lines of text, 48 whole numbers, 50 real ones, comments, and values in cm/s²."""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import (
    HEADER_LINES,
    Channel,
    checked_count,
    find_text,
    refuse_more_values,
    unit_field,
)
from dfp.input.tables.fortran import line_values, read_exactly

NAME = "SMC"
# The first line, which says what the file holds: "2 corrected accelerogram".
_FIRST_LINE = re.compile(
    r"\s*\d\s+((?:un)?corrected\s+accelerogram|velocity|displacement|response\s+spectra|fourier|unknown)"
)
_INTEGER_COUNT = 48  # in the header, after its text
_INTEGERS_PER_LINE = 8  # by which their first line is recognised
_REAL_COUNT = 50  # after those
_FIELD_WIDTH = 10  # of the integers and the accelerations
_REAL_FIELD_WIDTH = 15  # of the header's real numbers
_COUNT_INDEX = 16  # where the number of values stands among the integers, from 0
_RATE_INDEX = 1  # the sampling rate, among the real numbers
_PEAK_INDICES = [29, 31]  # the maximum and the minimum, likewise
_UNDEFINED = 1e38  # a real number at least so large is not defined


def channels(path: Path, lines: list[str]) -> list[Channel]:
    header = lines[:HEADER_LINES]
    contents = _FIRST_LINE.match(next((line for line in header if line.strip()), ""))
    value_counts = [len(line_values(line, _FIELD_WIDTH) or ()) for line in header] if contents else []
    if not contents or _INTEGERS_PER_LINE not in value_counts:
        return []
    if "accelerogram" not in contents[1]:
        raise InputError(f"{path}: is an SMC file of the kind '{contents[1]}'; give the accelerogram, as in NAME_a.smc")
    text_length = value_counts.index(_INTEGERS_PER_LINE)
    integers, index = read_exactly(path, lines, text_length, _INTEGER_COUNT, _FIELD_WIDTH)
    reals, index = read_exactly(path, lines, index, _REAL_COUNT, _REAL_FIELD_WIDTH)
    rate = reals[_RATE_INDEX]
    if not 0 < rate < _UNDEFINED:
        raise InputError(f"{path}: is an SMC file with uneven times; give the corrected accelerogram")
    while index < len(lines) and lines[index].lstrip(' "')[:1] in ("|", "*", ""):  # comments
        index += 1
    count = checked_count(path, integers[_COUNT_INDEX])
    values, end = read_exactly(path, lines, index, count, _FIELD_WIDTH)
    refuse_more_values(path, lines, end, count)
    peak = max((abs(extreme) for extreme in reals[_PEAK_INDICES] if abs(extreme) < _UNDEFINED), default=None)
    name = find_text(r"component\s*=\s*(\S+)", header[:text_length]) or ""
    return [Channel(values, 1 / rate, unit_field("cm/s2"), name, peak)]
