"""Where a file is named: what its contents must be checked against."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

from dfp.errors import InputError
from dfp.input.headings import Heading
from dfp.input.notes import doubt
from dfp.input.unit_names import Unit
from dfp.model.units import METRES


class Link(NamedTuple):
    folder: Path
    key: str  # dotted, with the numbers of entries in lists
    case: dict[str, Any]  # as it was written, and not yet checked
    matrices: dict[tuple[Path, str], Any]  # those already read, since the mass is checked against the stiffness

    @property
    def table(self) -> dict[str, Any]:
        """The keys that stand beside this one."""
        owner = owner_of(self.key, self.case)
        return owner if isinstance(owner, dict) else {}

    @property
    def length_unit(self) -> str | None:
        return length_unit_of(self.case)


def length_unit_of(case: dict[str, Any]) -> str | None:
    unit = case.get("length_unit")
    return unit if isinstance(unit, str) and unit in METRES else None


def entry(owner: Any, step: str) -> Any:
    """What one step of a dotted key leads to, if anything."""
    if isinstance(owner, list) and step.isascii() and step.isdecimal() and len(step) < 9:
        return owner[int(step) - 1] if 0 < int(step) <= len(owner) else None
    return owner.get(step) if isinstance(owner, dict) else None


def owner_of(key: str, case: dict[str, Any]) -> Any:
    """What holds the last part of a dotted key, if anything."""
    return functools.reduce(entry, key.split(".")[:-1], case)


def with_change(owner: Any, steps: list[str], value: Any) -> Any:
    """A copy with one value replaced. A key that leads nowhere is refused later, when the load case is built."""
    if not steps:
        return value
    new = with_change(entry(owner, steps[0]), steps[1:], value)
    if isinstance(owner, list):
        return [new if str(number) == steps[0] else item for number, item in enumerate(owner, 1)]
    return (owner if isinstance(owner, dict) else {}) | {steps[0]: new}


def factor_to_case(path: Path, heading: Heading, length_unit: str | None) -> float:
    """What turns a column into the case's units. A case states only its length, so the rest is taken on trust."""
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
        doubt(f"{path}: '{heading.text}' is not converted, so the case's own numbers must be in {unit.text} too{fix}.")
    return 1.0


def is_convertible(unit: Unit) -> bool:
    return unit.kind.length > 0 and not unit.kind.mass
