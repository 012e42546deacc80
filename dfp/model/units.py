"""Units of length and acceleration. Wherever one is named, time is in seconds."""

from typing import Literal

UNITS = {"g": 9.80665, "m/s2": 1.0, "cm/s2": 0.01, "mm/s2": 0.001, "in/s2": 0.0254, "ft/s2": 0.3048}

METRES = {unit.removesuffix("/s2"): size for unit, size in UNITS.items() if unit != "g"}  # in each unit of length
YEAR = 365.25 * 86_400
LengthUnit = Literal["m", "cm", "mm", "in", "ft"]
AccelerationUnit = Literal["g", "m/s2", "cm/s2", "mm/s2", "in/s2", "ft/s2", "case"]  # the last is the case's own


def in_case_units(unit: str, length_unit: str | None) -> float:
    """The size of one `unit` of acceleration. Only "case" needs no `length_unit`."""
    return 1.0 if unit == "case" else UNITS[unit] / UNITS[f"{length_unit}/s2"]
