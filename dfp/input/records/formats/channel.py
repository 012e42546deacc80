"""What every format of record gives, and the patterns that several share."""

import re
from pathlib import Path
from typing import NamedTuple

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.headings import Heading, phrases
from dfp.input.notes import listed
from dfp.input.tables.cells import number
from dfp.input.tables.fortran import line_values
from dfp.input.text import SEARCHED
from dfp.input.unit_names import ACCELERATION, parse_unit

DECIMAL = r"[-+]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed][-+]?\d+)?"
HEADER_LINES = 100  # within which a format shows itself
_VERTICAL = re.compile(r"\b(up|down|dwn|u-?d\d?|ver|vert\w*|z|[hbe][nlg]z)\b")


class Channel(NamedTuple):
    values: Array
    dt: float | None
    unit: Heading  # what the file says of the values' unit
    name: str = ""
    peak: float | None = None  # as the header states it, in the values' unit

    @property
    def is_vertical(self) -> bool:
        return bool(_VERTICAL.search(self.name))


def found(pattern: str, lines: list[str]) -> str | None:
    """The pattern's first group, in the first line that has it."""
    return next((match[1].strip() for line in lines if (match := re.search(pattern, line[:SEARCHED]))), None)


def found_number(pattern: str, lines: list[str]) -> float | None:
    return number(found(pattern, lines) or "")


def as_count(path: Path, value: float | None, what: str = "the number of values") -> int:
    if value is None or not (0 <= value < 1e12 and float(value).is_integer()):
        raise InputError(f"{path}: its header does not give {what}; it may be damaged")
    return int(value)


def unit_field(text: str | None) -> Heading:
    """From a header's field, which holds a unit and nothing else."""
    if not text:
        return Heading()
    unit = parse_unit(text)
    return Heading(text, unit=unit, unknown=None if unit else text)


def unit_in_prose(lines: list[str]) -> Heading:
    """That of the acceleration. "In units of G" outranks the units of any peak values quoted beside it."""
    said = [each for each in phrases(lines) if each.states_a_unit and each.quantity != "time"]
    own = [each for each in said if each.quantity == "acceleration" or (each.unit and each.unit.kind == ACCELERATION)]
    own = [each for each in own if not re.search(r"(?i)\b(pga|peak|max)", each.text)]
    cued = [
        each for each in said if re.search(r"(?i)\bunits?\b", each.text) and each.quantity in (None, "acceleration")
    ]
    said = [each for each in cued if each in own] or own or cued
    if len({(each.unit and each.unit.size, each.unknown) for each in said}) > 1:
        units = listed(dict.fromkeys(each.unit.text if each.unit else each.unknown for each in said))
        return Heading("its header", unknown=units)
    return said[0] if said else Heading()


def refuse_quantity(path: Path, quantity: str) -> InputError:
    return InputError(f"{path}: is a {quantity} record; give the acceleration, which PEER stores as .AT2")


def refuse_other_quantities(path: Path, header: list[str]) -> None:
    """A header may quote peak values of all three, so an acceleration that is named at all is believed."""
    named, text = {each.quantity for each in phrases(header)}, "\n".join(header).lower()
    for quantity, suffix in (("velocity", ".vt2"), ("displacement", ".dt2")):
        is_alone = quantity in named and not named & {"acceleration", "PGA"}
        if suffix in (each.lower() for each in path.suffixes) or f"{quantity} time" in text or is_alone:
            raise refuse_quantity(path, quantity)


def refuse_more_values(path: Path, lines: list[str], end: int, count: int) -> None:
    """After the values there may be zeros and an end marker, but no further data."""
    for index, line in enumerate(lines[end:], end + 1):
        if line.strip() and any(line_values(line) or ()):
            raise InputError(f"{path}: line {index} goes beyond the {count:,} values that the header promises; mend it")
