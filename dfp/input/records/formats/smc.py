"""The USGS's SMC files: 11 lines of text, 48 whole numbers, 50 real ones, comments, and values in cm/s²."""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import HEADER_LINES, Channel, as_count, found, refuse_more_values, unit_field
from dfp.input.tables.fortran import line_values, read_exactly

NAME = "SMC"
_KIND = re.compile(
    r"\s*\d\s+((?:un)?corrected\s+accelerogram|velocity|displacement|response\s+spectra|fourier|unknown)"
)
_INTEGERS, _REALS = 48, 50
_WIDTH, _REAL_WIDTH = 10, 15  # of the fields
_COUNT_AT, _RATE_AT, _PEAKS_AT = 16, 1, [29, 31]  # from 0, among the whole and the real numbers
_UNDEFINED = 1e38


def channels(path: Path, lines: list[str]) -> list[Channel]:
    header = lines[:HEADER_LINES]
    kind = _KIND.match(next((line for line in header if line.strip()), ""))
    start = next((index for index, line in enumerate(header) if len(line_values(line, _WIDTH) or ()) == 8), None)
    if not kind or start is None:
        return []
    if "accelerogram" not in kind[1]:
        raise InputError(f"{path}: is an SMC file of the kind '{kind[1]}'; give the accelerogram, as in NAME_a.smc")
    integers, at = read_exactly(path, lines, start, _INTEGERS, _WIDTH)
    reals, at = read_exactly(path, lines, at, _REALS, _REAL_WIDTH)
    if not 0 < reals[_RATE_AT] < _UNDEFINED:
        raise InputError(f"{path}: is an SMC file with uneven times; give the corrected accelerogram")
    while at < len(lines) and lines[at].lstrip(' "')[:1] in ("|", "*", ""):
        at += 1
    count = as_count(path, integers[_COUNT_AT])
    values, end = read_exactly(path, lines, at, count, _WIDTH)
    refuse_more_values(path, lines, end, count)
    peak = max((abs(each) for each in reals[_PEAKS_AT] if abs(each) < _UNDEFINED), default=None)
    name = found(r"component\s*=\s*(\S+)", header[:start]) or ""
    return [Channel(values, 1 / reals[_RATE_AT], unit_field("cm/s2"), name, peak)]
