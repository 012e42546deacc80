"""The case that names a file: its keys and its units, against which the file's contents are checked."""

import functools
from pathlib import Path
from typing import NamedTuple

from dfp.errors import InputError
from dfp.input.headings import Heading
from dfp.input.notes import warn
from dfp.input.unit_names import Unit
from dfp.model.units import METRES

# A table of a case file, or the whole file, before it is validated.
TomlTable = dict[str, object]
_LONGEST_INDEX = 8  # digits in the number of a list's entry; int() refuses a very long string


class Link(NamedTuple):
    """A key of a case that names a file."""

    folder: Path  # to which the file's name is relative
    key: str  # dotted, with the numbers of entries in lists
    case: TomlTable
    matrices: dict[tuple[Path, str], object]  # those already read, by path and role: the stiffness checks the mass

    @property
    def table(self) -> TomlTable:
        """The table in which the key stands."""
        parent = parent_of(self.key, self.case)
        return parent if isinstance(parent, dict) else {}

    @property
    def length_unit(self) -> str | None:
        return length_unit_of(self.case)


def length_unit_of(case: TomlTable) -> str | None:
    unit = case.get("length_unit")
    return unit if isinstance(unit, str) and unit in METRES else None


def value_at(parent: object, part: str) -> object:
    """The value under one part of a dotted key, or None. A list's entries are numbered from 1."""
    if isinstance(parent, dict):
        return parent.get(part)
    is_index = part.isascii() and part.isdecimal() and len(part) <= _LONGEST_INDEX
    if isinstance(parent, list) and is_index and 0 < int(part) <= len(parent):
        return parent[int(part) - 1]
    return None


def parent_of(key: str, case: TomlTable) -> object:
    """The table or list that holds the last part of a dotted key, or None."""
    top: object = case
    return functools.reduce(value_at, key.split(".")[:-1], top)


def factor_to_case(path: Path, heading: Heading, length_unit: str | None) -> float:
    """The factor that converts a column to the case's units.

    A case states only its unit of length, so a unit with a mass in it cannot be converted, and gets a warning.
    """
    unit = heading.checked_unit(path)
    if unit is None:
        return 1.0
    if unit.has_gravity and not length_unit:
        raise InputError(
            f"{path}: '{heading.text}' is in {unit.text}, and must be converted; add a line such as "
            'length_unit = "m" at the top of the case'
        )
    if length_unit and is_convertible(unit):
        return unit.in_case(length_unit)
    if abs(unit.size - 1) > 1e-9:
        fix = "; give length_unit to have it converted" if is_convertible(unit) else ""
        warn(f"{path}: '{heading.text}' is not converted, so the case's own numbers must be in {unit.text} too{fix}.")
    return 1.0


def is_convertible(unit: Unit) -> bool:
    """Whether the case's unit of length is enough to convert this unit."""
    return unit.dimension.length > 0 and not unit.dimension.mass
