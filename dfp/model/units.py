"""Units of length and acceleration. Wherever one is named, time is in seconds."""

from collections.abc import Mapping
from typing import Literal

# The size of each unit of acceleration in m/s², with standard gravity for g.
UNITS = {"g": 9.80665, "m/s2": 1.0, "cm/s2": 0.01, "mm/s2": 0.001, "in/s2": 0.0254, "ft/s2": 0.3048}
# The size of each unit of length in metres.
METRES = {unit.removesuffix("/s2"): size for unit, size in UNITS.items() if unit != "g"}
YEAR = 365.25 * 86_400  # a Julian year, in seconds

_RESPONSE_UNITS = {"displacement": "{}", "drift": "{}", "velocity": "{}/s", "acceleration": "{}/s²"}
_KINDS_WITH_ANY_UNIT = ("external", "transfer-function", "histories", "python")  # of structure

LengthUnit = Literal["m", "cm", "mm", "in", "ft"]
AccelerationUnit = Literal["g", "m/s2", "cm/s2", "mm/s2", "in/s2", "ft/s2", "case"]  # "case": no conversion


def in_case_units(unit: str, length_unit: str | None) -> float:
    """One `unit` of acceleration, in `length_unit` per second squared. Only "case" needs no `length_unit`."""
    return 1.0 if unit == "case" else UNITS[unit] / UNITS[f"{length_unit}/s2"]


def response_unit(limit: Mapping[str, object], structure_kind: str, length_unit: str | None) -> str | None:
    """That of the response in `limit`, a table of a case file. Weights and external programs may give any unit."""
    if not length_unit or "weights" in limit or structure_kind in _KINDS_WITH_ANY_UNIT:
        return None
    unit = _RESPONSE_UNITS.get(str(limit.get("response", "displacement")).removeprefix("residual-"))
    return unit and unit.format(length_unit)
