"""The ASCII files of the Engineering Strong Motion database and of ITACA, whose header is called DYNA."""

import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.records.formats.channel import HEADER_LINES, Channel, checked_count, refuse_more_values, unit_field
from dfp.input.tables.cells import parse_number
from dfp.input.tables.fortran import read_exactly

NAME = "ESM"
# A line of the header: "sampling_interval_s: 0.005", "pga_cm/s^2: 123.4".
_FIELD = re.compile(r'[\s"]*([a-z][\w/^]*)\s*:(.*)')
_DEEPEST_VAULT = 10.0  # m: a sensor in a vault or a cellar still records the motion of the surface


def channels(path: Path, lines: list[str]) -> list[Channel]:
    fields = {}
    header_end = 0
    for index, line in enumerate(lines[: 2 * HEADER_LINES]):
        if match := _FIELD.match(line):
            fields[match[1]] = match[2].strip(' \t";,')
            header_end = index + 1
    if not {"ndata", "sampling_interval_s"} <= fields.keys():
        return []
    quantity = fields.get("data_type") or "acceleration"
    if quantity not in ("acceleration", "acc"):
        raise InputError(f"{path}: holds the {quantity:.60}; give the acceleration, whose file's name has ACC")
    count = checked_count(path, parse_number(fields["ndata"]))
    values, end = read_exactly(path, lines, header_end, count)
    refuse_more_values(path, lines, end, count)
    heading = unit_field(fields.get("units"))
    peak = parse_number(fields.get(f"pga_{heading.text}", ""))
    name = fields.get("stream", "")
    if abs(parse_number(fields.get("sensor_depth_m", "")) or 0.0) > _DEEPEST_VAULT:
        name += ", borehole"
    return [Channel(values, parse_number(fields["sampling_interval_s"]), heading, name, peak)]
