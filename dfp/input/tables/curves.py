"""Tables of one quantity against another: spectral densities, response spectra, envelopes and profiles."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.context import Link, factor_to_case
from dfp.input.headings import Heading, phrases
from dfp.input.notes import doubt, tell
from dfp.input.tables.table import Table, read_numbers
from dfp.input.text import SEARCHED
from dfp.input.unit_names import ACCELERATION, HERTZ, PER_TIME, RADIAN_RATE, RATIO, TIME, Unit
from dfp.model.loads.level import USUAL_DAMPING

FREQUENCIES = ("frequency", "angular frequency", "period")
# For each key that gives a spectrum's level: the sides of its density, and what that is per.
_CONVENTIONS = {
    "psd_one_sided_hz": ("one", "Hz"),
    "intensity": ("two", "Hz"),
    "psd_one_sided": ("one", "rad/s"),
    "psd_two_sided": ("two", "rad/s"),
}


def read_factors(name: str, link: Link) -> dict[str, Any]:
    """An envelope, or a profile of the barriers."""
    table, (first, second) = _two_columns(link.folder / name, ("time",), "times and values")
    clock, factors = table.stated(first, "time"), table.headings[second]
    if clock.quantity not in (None, "time"):
        raise InputError(f"{table.path}: {table.label(first)} must hold the times")
    unit = factors.checked_unit(table.path, "a plain factor, with no unit")
    is_ratio = unit is not None and unit.kind == RATIO
    if unit and not is_ratio and (unit.has_gravity or not math.isclose(unit.in_case(link.length_unit), 1)):
        raise InputError(
            f"{table.path}: '{factors.text}' is a factor, and has no unit; convert it, and drop {unit.text}"
        )
    times = table.values[:, first] * clock.seconds(table.path)
    tell(f"{table.path}: {len(times):,} factors from {table.label(second)}, at {times[0]:g} to {times[-1]:g} s.")
    return {
        "times": times.tolist(),
        "values": (table.values[:, second] * (unit.size if unit and is_ratio else 1)).tolist(),
    }


def read_spectrum(name: str, link: Link) -> dict[str, Any]:
    """A spectral density, or the response spectrum of a `design-spectrum`."""
    table, (first, second) = _two_columns(link.folder / name, (*FREQUENCIES, "time"), "frequencies and values")
    if link.table.get("kind") == "design-spectrum":
        return _response_spectrum(table, first, second, link)
    frequencies, unit = frequency_column(table, first, link.table.get("frequency_unit"))
    heading = table.stated(second, "spectral density")
    if "(T)" in heading.text and not re.search(r"(?i)hz|rad", heading.text):
        raise InputError(f"{table.path}: '{heading.text}' may be a density per second of period; give it per Hz")
    values = table.values[:, second] * _density_factor(table, heading, link)
    order = ascending(frequencies)
    tell(
        f"{table.path}: {len(values):,} densities from {table.label(second)}, at {frequencies.min():g} to "
        f"{frequencies.max():g} {unit} from {table.label(first)}."
    )
    return {"frequencies": frequencies[order].tolist(), "values": values[order].tolist(), "frequency_unit": unit}


def ascending(values: Array) -> slice:
    """A table may run either way. One in no order is left for the case's checks to refuse."""
    return slice(None, None, -1 if np.all(np.diff(values) < 0) else 1)


def frequency_column(table: Table, column: int, given: Any) -> tuple[Array, str]:
    """Frequencies, from them or from periods, and their unit. `given` is the case's `frequency_unit`."""
    path, values, heading = table.path, table.values[:, column], table.stated(column, *FREQUENCIES)
    unit = _axis_unit(path, heading)
    if given not in (None, "Hz", "rad/s"):
        raise InputError(f"frequency_unit must be 'Hz' or 'rad/s', not {given!r:.40}")
    if _is_period(heading):
        if np.any(values <= 0):
            raise InputError(f"{path}: {table.label(column)} holds a period of zero or less, which has no frequency")
        return (2 * math.pi if given == "rad/s" else 1.0) / (values * heading.seconds(path)), given or "Hz"
    stated = _frequency_unit(heading)
    if not (stated or heading.quantity) and any(each.quantity == "period" for each in phrases(table.title)):
        doubt(
            f"{path}: its title speaks of periods, but {table.label(column)} is read as frequencies. Give it a heading."
        )
    if stated and given and stated != given:
        raise InputError(f"{path}: '{heading.text}' is in {stated}, but frequency_unit is '{given}'; mend one of them")
    if not (stated or given):
        raise InputError(f"{path}: does not say whether its frequencies are in Hz or rad/s; add frequency_unit")
    return values * (unit.size if unit else 1.0), stated or given


def _axis_unit(path: Path, heading: Heading) -> Unit | None:
    kinds = {
        "period": (TIME,),
        "frequency": (HERTZ, RADIAN_RATE, PER_TIME),
        "angular frequency": (RADIAN_RATE, PER_TIME),
    }
    if heading.quantity == "time" and re.search(r"(?i)time|zeit|temp", heading.name):  # T is a period
        raise InputError(f"{path}: '{heading.text}' makes it a history, but it must give frequencies or periods")
    wanted = kinds.get(heading.quantity or "", (HERTZ, RADIAN_RATE, PER_TIME, TIME))
    return heading.checked_unit(path, "a frequency in Hz or rad/s, or a period in s", *wanted)


def _is_period(heading: Heading) -> bool:
    return heading.quantity in ("period", "time") or (heading.unit is not None and heading.unit.kind == TIME)


def _frequency_unit(heading: Heading) -> str | None:
    if heading.unit and heading.unit.kind == HERTZ:
        return "Hz"
    is_angular = heading.quantity == "angular frequency" or (heading.unit and heading.unit.kind == RADIAN_RATE)
    return "rad/s" if is_angular else None


def _two_columns(path: Path, leading: tuple[str, ...], what: str) -> tuple[Table, list[int]]:
    """The table and its columns, with first the one whose heading names a `leading` quantity."""
    table = read_numbers(path)
    if len(columns := table.data_columns()) != 2:
        raise InputError(f"{path}: has {len(columns)} column(s); it needs two, {what}")
    first, second = (table.headings[index] for index in columns)
    is_swapped = second.quantity in leading and first.quantity not in leading
    return table, columns[::-1] if is_swapped else columns


def _density_factor(table: Table, heading: Heading, link: Link) -> float:
    """Check what the heading says against the level's key, which names the table's convention."""
    path, heading = table.path, heading if len(heading.text) > 1 else Heading()  # G is a density's symbol
    unit = heading.checked_unit(path, "a spectral density such as (m/s2)^2/Hz, in no logarithm and under no root")
    is_unsquared = unit is not None and (unit.kind.length % 2 == 1 and not unit.kind.cycles and not unit.kind.angle)
    if heading.quantity in ("Sa", "PGA") or is_unsquared or re.search(r"(?i)amplitude|\bfas\b", heading.name):
        raise InputError(
            f"{path}: '{heading.text}' is no spectral density; for a response spectrum, use kind = 'design-spectrum'"
        )
    if unit and unit.kind.length % 2:
        raise InputError(f"{path}: '{heading.text}' is not a square, as a spectral density is; write it as (m/s2)^2/Hz")
    said = " ".join([heading.text, *table.title]).lower()
    sides = re.search(r"\b(one|single|1|two|double|2)[\s_-]*sided", said)
    side = sides and ("one" if sides[1] in ("one", "single", "1") else "two")
    per = unit and ("Hz" if unit.kind.cycles < 0 else "rad/s" if unit.kind.angle % 2 else None)
    side = side or ("one" if per == "Hz" else None)  # as test engineers always mean it
    allowed = [key for key, (sided, by) in _CONVENTIONS.items() if side in (None, sided) and per in (None, by)]
    key = next((key for key in _CONVENTIONS if key in link.table), None)
    if key and key not in allowed:
        convention = " ".join(filter(None, [side and f"{side}-sided", per and f"per {per}"]))
        raise InputError(f"{path}: is {convention}, but the case gives {key}; write {' or '.join(allowed)} instead")
    if key is None:  # a level sets the size, so only the shape counts
        return 1.0
    factor = factor_to_case(path, heading, link.length_unit)
    if not math.isclose(factor, 1):
        tell(f"{path}: '{heading.text}' was multiplied by {factor:.6g} for a case in {link.length_unit}.")
        if link.table[key] != 1:
            doubt(f"{path} is converted from {unit and unit.text}, and {key} multiplies it again. Is that meant?")
    return factor


def _response_spectrum(table: Table, first: int, second: int, link: Link) -> dict[str, Any]:
    keys = link.table
    path, axis, periods = table.path, table.stated(first, *FREQUENCIES), table.values[:, first]
    axis_unit = _axis_unit(path, axis)
    periods = periods * (axis_unit.size if axis_unit else 1.0)
    if not _is_period(axis) and (axis_unit or axis.quantity in FREQUENCIES):
        if not (stated := _frequency_unit(axis)) or np.any(periods <= 0):
            raise InputError(f"{path}: '{axis.text}' must be in Hz or rad/s and above zero; or give periods in s")
        periods = (1.0 if stated == "Hz" else 2 * math.pi) / periods
    heading = table.stated(second, "Sa", "acceleration")
    if heading.quantity in ("spectral density", "velocity", "displacement"):
        raise InputError(f"{path}: '{heading.text}' is a {heading.quantity}, but a design spectrum is of acceleration")
    _check_damping(table, heading, keys.get("damping", USUAL_DAMPING))
    values, name = table.values[:, second], keys.get("unit")
    if unit := heading.checked_unit(path, "an acceleration, such as in g or m/s2", ACCELERATION):
        own = unit.usual_name
        is_the_cases = own not in (None, "g") and link.length_unit in (None, str(own).removesuffix("/s2"))
        if name not in (None, own) and not (name == "case" and is_the_cases):
            raise InputError(
                f"{path}: '{heading.text}' is in {unit.text}, but unit is {name!r:.20}; leave that key out"
            )
        if name != own and is_the_cases:
            factor_to_case(path, heading, link.length_unit)  # warns, if the case's unit is only taken on trust
        else:
            values, name = (values, own) if own else (values * unit.size, "m/s2")
    order = ascending(periods)
    tell(f"{path}: Sa in {name or 'the units of the case'} at {len(values):,} periods, from {table.label(second)}.")
    return {"periods": periods[order].tolist(), "values": values[order].tolist(), "unit": name}


def _check_damping(table: Table, heading: Heading, damping: Any) -> None:
    percent = r"(\d+(?:[.,]\d+)?)\s*%(?!\s*g\b)"
    in_title = (
        re.search(rf"{percent}\s*damp|damp\w*\W{{0,5}}{percent}", line[:SEARCHED].lower()) for line in table.title
    )
    if stated := re.search(percent, heading.name) or next(filter(None, in_title), None):
        ratio = float((stated[1] or stated[2]).replace(",", ".")) / 100
        if isinstance(damping, int | float) and not math.isclose(ratio, damping, rel_tol=1e-3):
            raise InputError(
                f"{table.path}: is at {ratio:.1%} damping, and the case at {damping:g}; give damping = {ratio:g}"
            )
