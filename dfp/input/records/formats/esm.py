"""The ASCII files of the Engineering Strong Motion database and of ITACA, whose header is called DYNA."""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import HEADER_LINES, Channel, as_count, refuse_more_values, unit_field
from dfp.input.tables.cells import number
from dfp.input.tables.fortran import read_exactly

NAME = "ESM"
_FIELD = re.compile(r'[\s"]*([a-z][\w/^]*)\s*:(.*)')


def channels(path: Path, lines: list[str]) -> list[Channel]:
    matches = {index: match for index, line in enumerate(lines[: 2 * HEADER_LINES]) if (match := _FIELD.match(line))}
    fields = {match[1]: match[2].strip(' \t";,') for match in matches.values()}
    if not {"ndata", "sampling_interval_s"} <= fields.keys():
        return []
    if (kind := fields.get("data_type") or "acceleration") not in ("acceleration", "acc"):
        raise InputError(f"{path}: holds the {kind:.60}; give the acceleration, whose file's name has ACC")
    count = as_count(path, number(fields["ndata"]))
    values, end = read_exactly(path, lines, max(matches) + 1, count)
    refuse_more_values(path, lines, end, count)
    unit = unit_field(fields.get("units"))
    peak = number(fields.get(f"pga_{unit.text}", ""))
    return [Channel(values, number(fields["sampling_interval_s"]), unit, fields.get("stream", ""), peak)]
