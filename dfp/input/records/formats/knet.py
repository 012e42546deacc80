"""The ASCII files of Japan's K-NET and KiK-net: counts, with a scale factor and an offset."""

import re
from pathlib import Path

import numpy as np

from dfp.errors import InputError
from dfp.input.records.formats.channel import DECIMAL, HEADER_LINES, Channel, find_number, find_text, unit_field
from dfp.input.tables.cells import parse_number
from dfp.input.tables.fortran import Block, line_values, read_at_least

NAME = "K-NET"
# "3920(gal)/6182761": the full scale, its unit, and the counts that it takes.
_SCALE_FACTOR = re.compile(rf"({DECIMAL})\s*\(([^)]+)\)\s*/\s*({DECIMAL})")
# "sampling freq(hz) 100hz"
_SAMPLING_RATE = rf"sampling\s+freq\S*[\s;,]+({DECIMAL})"
# "duration time(s) 60"
_DURATION = rf"duration\s+time\S*[\s;,]+({DECIMAL})"
# "dir. n-s", or a number for KiK-net.
_DIRECTION = r"^dir\.[\s;,]*([^\s;,]+)"
# "max. acc. (gal) 123.456"
_PEAK = rf"max\.\s*acc\.\s*\(gal\)[\s;,]*({DECIMAL})"
_KIK_NET_NAMES = {"1": "n-s, borehole", "2": "e-w, borehole", "3": "u-d, borehole", "4": "n-s", "5": "e-w", "6": "u-d"}


def channels(path: Path, lines: list[str]) -> list[Channel]:
    header = lines[:HEADER_LINES]
    memo_index = next((index for index, line in enumerate(header) if line.lstrip(' "').startswith("memo")), None)
    if memo_index is None or find_text(r"(sampling\s+freq)", header) is None:
        return []
    scale = _SCALE_FACTOR.search(find_text(r"scale\s+factor(.*)", header) or "")
    full_scale = parse_number(scale[1]) if scale else None
    full_counts = parse_number(scale[3]) if scale else None
    rate = find_number(_SAMPLING_RATE, header)
    duration = find_number(_DURATION, header)
    if not (scale and full_scale and full_counts and rate and duration and 0 < rate * duration < 1e12):
        raise InputError(f"{path}: its K-NET header lacks the scale factor, sampling frequency or duration")
    values = _read_counts(path, lines, memo_index + 1, rate, duration) * (full_scale / full_counts)
    direction = find_text(_DIRECTION, header) or ""
    name = _KIK_NET_NAMES.get(direction, direction)
    return [Channel(values, 1 / rate, unit_field(scale[2]), name, find_number(_PEAK, header))]


def _read_counts(path: Path, lines: list[str], start: int, rate: float, duration: float) -> Block:
    """The header gives no number of values, and its duration is rounded, so they may be a second more or less."""
    least_count = max(round(rate * (duration - 1)), 0) + 1
    counts, end = read_at_least(path, lines, start, least_count)
    rest = [line_values(line) for line in lines[end:]]
    if None in rest:
        raise InputError(f"{path}: line {end + rest.index(None) + 1} holds more than numbers; the file is damaged")
    counts = np.concatenate([counts, *filter(None, rest)])
    if len(counts) > rate * (duration + 1):
        raise InputError(f"{path}: holds {len(counts):,} values, too many for {duration:g} s at {rate:g} Hz")
    return counts
