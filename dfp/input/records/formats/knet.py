"""The ASCII files of Japan's K-NET and KiK-net: counts, with a scale factor and an offset."""

import re
from pathlib import Path

import numpy as np

from dfp.errors import InputError
from dfp.input.records.formats.channel import DECIMAL, HEADER_LINES, Channel, found, found_number, unit_field
from dfp.input.tables.cells import number
from dfp.input.tables.fortran import line_values, read_block

NAME = "K-NET"
_SCALE = re.compile(rf"({DECIMAL})\s*\(([^)]+)\)\s*/\s*({DECIMAL})")
_BOREHOLE = {"1": "n-s, borehole", "2": "e-w, borehole", "3": "u-d, borehole", "4": "n-s", "5": "e-w", "6": "u-d"}


def channels(path: Path, lines: list[str]) -> list[Channel]:
    header = lines[:HEADER_LINES]
    memo = next((index for index, line in enumerate(header) if line.lstrip(' "').startswith("memo")), None)
    if memo is None or found(r"(sampling\s+freq)", header) is None:
        return []
    scale = _SCALE.search(found(r"scale\s+factor(.*)", header) or "")
    rate = found_number(rf"sampling\s+freq\S*[\s;,]+({DECIMAL})", header)
    duration = found_number(rf"duration\s+time\S*[\s;,]+({DECIMAL})", header)
    full_scale, most_counts = (number(scale[1]), number(scale[3])) if scale else (None, None)
    if not (scale and full_scale and most_counts and rate and duration and 0 < rate * duration < 1e12):
        raise InputError(f"{path}: its K-NET header lacks the scale factor, sampling frequency or duration")
    # The duration is rounded to seconds, so the last second may be partly there.
    counts, end = read_block(path, lines, memo + 1, max(round(rate * (duration - 1)), 0) + 1)
    rest = [line_values(line) for line in lines[end:]]
    if None in rest:
        raise InputError(f"{path}: line {end + rest.index(None) + 1} holds more than numbers; the file is damaged")
    counts = np.concatenate([counts, *(each for each in rest if each)])
    if len(counts) > rate * (duration + 1):
        raise InputError(f"{path}: holds {len(counts):,} values, too many for {duration:g} s at {rate:g} Hz")
    direction = found(r"^dir\.[\s;,]*([^\s;,]+)", header) or ""
    peak = found_number(rf"max\.\s*acc\.\s*\(gal\)[\s;,]*({DECIMAL})", header)
    values = counts * (full_scale / most_counts)
    return [Channel(values, 1 / rate, unit_field(scale[2]), _BOREHOLE.get(direction, direction), peak)]
