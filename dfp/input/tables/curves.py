"""Tables of one quantity against another: spectral densities, response spectra, envelopes and profiles."""

import math
import re
from pathlib import Path

import numpy as np

from dfp.errors import InputError
from dfp.input.context import Link, TomlTable, factor_to_case
from dfp.input.heading_words import beside_unit, check_words
from dfp.input.headings import Heading, quantity_words, read_phrases
from dfp.input.notes import inform, warn
from dfp.input.tables.spectral_acceleration import SA_WORDS, stated_damping
from dfp.input.tables.table import Table, read_numbers
from dfp.input.tables.table_body import Column
from dfp.input.unit_names import ACCELERATION, HERTZ, PER_TIME, RADIAN_RATE, RATIO, TIME, Unit
from dfp.model.loads.level import DEFAULT_DAMPING

FREQUENCY_QUANTITIES = ("frequency", "angular frequency", "period")
# The dimensions that the unit of a spectrum's first column may have, by the quantity that its heading names.
_AXIS_DIMENSIONS = {
    "period": (TIME,),
    "frequency": (HERTZ, RADIAN_RATE, PER_TIME),
    "angular frequency": (RADIAN_RATE, PER_TIME),
}
# For each key that gives a spectrum's level: whether its density is one-sided or two-sided, and what it is per.
_CONVENTIONS = {
    "psd_one_sided_hz": ("one", "Hz"),
    "intensity": ("two", "Hz"),
    "psd_one_sided": ("one", "rad/s"),
    "psd_two_sided": ("two", "rad/s"),
}
# "one-sided", "double sided", "2_sided".
_SIDED = re.compile(r"\b(one|single|1|two|double|2)[\s_-]*sided")
# "f S(f)" or "nS(n)/σ²", in which form wind spectra are drawn.
_PREMULTIPLIED = re.compile(r"(?<![a-z])([fnωw])[ *.]*s[\w ]{0,3}\(\1\)")

# The words that each kind of column may have in its heading, besides those that name its quantity.
_TIME_WORDS = r"elapsed|sec(onds?)?"
_FACTOR_WORDS = (
    r"envelope|env|factors?|scale|multiplier|modulati\w+|function|amplitude|level|shape|profile|thresholds?|barrier|"
    r"limit|capacity|ratio|relative|normali[sz]ed|load"
)
_AXIS_WORDS = r"waves?|natural|structural|oscillator|vibration|spectral|cyclic|cent(re|er)|tn|fn|om|1/s"
_DENSITY_WORDS = (
    r"(one|single|two|double|[12]) ?sided|spectr(al|um|a)|power|auto|variance|energy|[sg](xx|yy|zz|uu|vv|ww|[a-z])|"
    r"waves?|sea|surface|elevation|eta|wind|gusts?|turbulence|ground|base|force|load|pressure|moment|jonswap|omega"
)
_DESIGN_WORDS = r"design|uhs|uniform hazard|mce ?r?|dbe|code|site|mean|median|response"


def read_factors(name: str, link: Link) -> TomlTable:
    """Factors against time: a load's envelope, or the profile of the thresholds."""
    table, time_column, factor_column = _read_two_columns(link.folder / name, ("time",), "times and values")
    path = table.path
    time_heading = table.heading_with_unit(time_column, "time")
    if time_heading.quantity not in (None, "time"):
        raise InputError(f"{path}: {table.label(time_column)} must hold the times")
    heading = table.headings[factor_column]
    unit = heading.checked_unit(path, "a plain factor, with no unit")
    scale = 1.0
    if unit and unit.dimension == RATIO:
        scale = unit.size
    elif unit and (unit.has_gravity or not math.isclose(unit.in_case(link.length_unit), 1)):
        raise InputError(f"{path}: '{heading.text}' is a factor, and has no unit; convert it, and drop {unit.text}")
    check_words(path, table.headings[time_column], "times", quantity_words("time"), _TIME_WORDS)
    check_words(path, heading, "factors on the amplitude", _FACTOR_WORDS)
    times = table.values[:, time_column] * time_heading.seconds(path)
    inform(f"{path}: {len(times):,} factors from {table.label(factor_column)}, at {times[0]:g} to {times[-1]:g} s.")
    return {"times": times.tolist(), "values": (table.values[:, factor_column] * scale).tolist()}


def read_spectrum(name: str, link: Link) -> TomlTable:
    """A spectral density, or the response spectrum of a `design-spectrum`."""
    axis_quantities = (*FREQUENCY_QUANTITIES, "time")
    table, axis_column, value_column = _read_two_columns(link.folder / name, axis_quantities, "frequencies and values")
    if link.table.get("kind") == "design-spectrum":
        return _response_spectrum(table, axis_column, value_column, link)
    frequencies, unit = read_frequencies(table, axis_column, link.table.get("frequency_unit"))
    heading = table.heading_with_unit(value_column, "spectral density")
    if "(T)" in heading.text and not re.search(r"(?i)hz|rad", heading.text):
        raise InputError(f"{table.path}: '{heading.text}' may be a density per second of period; give it per Hz")
    values = table.values[:, value_column] * _density_factor(table, heading, link)
    _check_density_words(table.path, table.headings[value_column])
    order = ascending_order(frequencies)
    inform(
        f"{table.path}: {len(values):,} densities from {table.label(value_column)}, at {frequencies.min():g} to "
        f"{frequencies.max():g} {unit} from {table.label(axis_column)}."
    )
    return {"frequencies": frequencies[order].tolist(), "values": values[order].tolist(), "frequency_unit": unit}


def _check_density_words(path: Path, heading: Heading) -> None:
    if _PREMULTIPLIED.search(beside_unit(heading)):
        raise InputError(f"{path}: '{heading.text}' is multiplied by the frequency; give the spectral density itself")
    quantities = quantity_words("spectral density", "acceleration", "velocity", "displacement")
    check_words(path, heading, "spectral densities", quantities, _DENSITY_WORDS)


def _check_axis_words(table: Table, column: int, taken_as: str, *known: str) -> None:
    quantities = quantity_words("angular frequency", "frequency", "period")
    check_words(table.path, table.headings[column], taken_as, *known, quantities, _AXIS_WORDS)


def ascending_order(values: Column) -> slice:
    """The slice that reverses a descending table. One in no order is left for the case's validation to refuse."""
    return slice(None, None, -1 if np.all(np.diff(values) < 0) else 1)


def read_frequencies(table: Table, column: int, case_unit: object, *known: str) -> tuple[Column, str]:
    """The frequencies in a column of frequencies or periods, and their unit.

    `case_unit` is the `frequency_unit`, and `known` are further words of the heading that the caller accounts for.
    """
    path = table.path
    values = table.values[:, column]
    heading = table.heading_with_unit(column, *FREQUENCY_QUANTITIES)
    unit = _axis_unit(path, heading)
    if case_unit not in (None, "Hz", "rad/s"):
        raise InputError(f"frequency_unit must be 'Hz' or 'rad/s', not {case_unit!r:.40}")
    _check_axis_words(table, column, "periods" if _is_period(heading) else "frequencies", *known)
    if _is_period(heading):
        if np.any(values <= 0):
            raise InputError(f"{path}: {table.label(column)} holds a period of zero or less, which has no frequency")
        periods = values * heading.seconds(path)
        return (2 * math.pi / periods, "rad/s") if case_unit == "rad/s" else (1.0 / periods, "Hz")

    file_unit = _frequency_unit(heading)
    is_unlabelled = not (file_unit or heading.quantity)
    if is_unlabelled and any(phrase.quantity == "period" for phrase in read_phrases(table.title)):
        label = table.label(column)
        warn(f"{path}: its title speaks of periods, but {label} is read as frequencies. Give it a heading.")
    if file_unit and case_unit and file_unit != case_unit:
        raise InputError(
            f"{path}: '{heading.text}' is in {file_unit}, but frequency_unit is '{case_unit}'; mend one of them"
        )
    if not (file_unit or case_unit):
        raise InputError(f"{path}: does not say whether its frequencies are in Hz or rad/s; add frequency_unit")
    return values * (unit.size if unit else 1.0), file_unit or str(case_unit)


def _axis_unit(path: Path, heading: Heading) -> Unit | None:
    """The checked unit of a column of frequencies or periods."""
    if heading.quantity == "time" and re.search(r"(?i)time|zeit|temp", heading.name):  # a bare T is a period
        raise InputError(f"{path}: '{heading.text}' makes it a history, but it must give frequencies or periods")
    dimensions = _AXIS_DIMENSIONS.get(heading.quantity or "", (HERTZ, RADIAN_RATE, PER_TIME, TIME))
    return heading.checked_unit(path, "a frequency in Hz or rad/s, or a period in s", *dimensions)


def _is_period(heading: Heading) -> bool:
    return heading.quantity in ("period", "time") or (heading.unit is not None and heading.unit.dimension == TIME)


def _frequency_unit(heading: Heading) -> str | None:
    dimension = heading.unit.dimension if heading.unit else None
    if dimension == HERTZ:
        return "Hz"
    if dimension == RADIAN_RATE or heading.quantity == "angular frequency":
        return "rad/s"
    return None


def _read_two_columns(path: Path, axis_quantities: tuple[str, ...], contents: str) -> tuple[Table, int, int]:
    """The table, the column of its axis, and that of its values. The axis is first unless the headings say not."""
    table = read_numbers(path)
    columns = table.data_columns()
    if len(columns) != 2:
        raise InputError(f"{path}: has {len(columns)} column(s); it needs two, {contents}")
    left, right = columns
    if table.headings[right].quantity in axis_quantities and table.headings[left].quantity not in axis_quantities:
        return table, right, left
    return table, left, right


def _density_factor(table: Table, heading: Heading, link: Link) -> float:
    """The factor to the case's units, once the heading agrees with the convention that the level's key names."""
    path = table.path
    if len(heading.text) <= 1:  # G is a density's symbol, and not the unit g
        heading = Heading()
    unit = _density_unit(path, heading)
    level_key = next((key for key in _CONVENTIONS if key in link.table), None)
    if level_key is None:  # the load is scaled to a level, so only the shape counts
        return 1.0
    _check_convention(table, heading, level_key)
    factor = factor_to_case(path, heading, link.length_unit)
    if not math.isclose(factor, 1):
        inform(f"{path}: '{heading.text}' was multiplied by {factor:.6g} for a case in {link.length_unit}.")
        if link.table[level_key] != 1:
            warn(f"{path} is converted from {unit and unit.text}, and {level_key} multiplies it again. Is that meant?")
    return factor


def _density_unit(path: Path, heading: Heading) -> Unit | None:
    """The heading's unit, which must be that of a power spectral density."""
    unit = heading.checked_unit(path, "a spectral density such as (m/s2)^2/Hz, in no logarithm and under no root")
    dimension = unit.dimension if unit else RATIO
    is_unsquared = dimension.length % 2 == 1
    is_amplitude = is_unsquared and not dimension.cycles and not dimension.angle
    if heading.quantity in ("Sa", "PGA") or is_amplitude or re.search(r"(?i)amplitude|\bfas\b", heading.name):
        raise InputError(
            f"{path}: '{heading.text}' is no spectral density; for a response spectrum, use kind = 'design-spectrum'"
        )
    if is_unsquared:
        raise InputError(f"{path}: '{heading.text}' is not a square, as a spectral density is; write it as (m/s2)^2/Hz")
    return unit


def _check_convention(table: Table, heading: Heading, level_key: str) -> None:
    """Refuse a level's key that contradicts what the file says of its sides, or of Hz and rad/s."""
    per = None
    if heading.unit and heading.unit.dimension.cycles < 0:
        per = "Hz"
    elif heading.unit and heading.unit.dimension.angle % 2:
        per = "rad/s"
    sides = None
    if match := _SIDED.search(" ".join([heading.text, *table.title]).lower()):
        sides = "one" if match[1] in ("one", "single", "1") else "two"
    elif per == "Hz":
        sides = "one"  # as test engineers always mean it
    allowed = [
        key
        for key, (key_sides, key_per) in _CONVENTIONS.items()
        if sides in (None, key_sides) and per in (None, key_per)
    ]
    if level_key not in allowed:
        convention = " ".join(filter(None, [sides and f"{sides}-sided", per and f"per {per}"]))
        raise InputError(
            f"{table.path}: is {convention}, but the case gives {level_key}; write {' or '.join(allowed)} instead"
        )


def _response_spectrum(table: Table, axis_column: int, value_column: int, link: Link) -> TomlTable:
    path = table.path
    periods = _read_periods(table, axis_column)
    heading = table.heading_with_unit(value_column, "Sa", "acceleration")
    if heading.quantity in ("spectral density", "velocity", "displacement"):
        raise InputError(f"{path}: '{heading.text}' is a {heading.quantity}, but a design spectrum is of acceleration")
    _check_damping(table, table.headings[value_column], link.table.get("damping", DEFAULT_DAMPING))
    values, unit_name = _spectral_accelerations(path, table.values[:, value_column], heading, link)
    known = quantity_words("Sa", "acceleration"), _DESIGN_WORDS, SA_WORDS
    check_words(path, table.headings[value_column], "spectral accelerations", *known)
    order = ascending_order(periods)
    label = table.label(value_column)
    inform(f"{path}: Sa in {unit_name or 'the units of the case'} at {len(values):,} periods, from {label}.")
    return {"periods": periods[order].tolist(), "values": values[order].tolist(), "unit": unit_name}


def _read_periods(table: Table, column: int) -> Column:
    """In seconds. The column holds periods unless its heading says that it holds frequencies."""
    heading = table.heading_with_unit(column, *FREQUENCY_QUANTITIES)
    unit = _axis_unit(table.path, heading)
    values = table.values[:, column] * (unit.size if unit else 1.0)
    holds_periods = _is_period(heading) or not (unit or heading.quantity in FREQUENCY_QUANTITIES)
    _check_axis_words(table, column, "periods" if holds_periods else "frequencies")
    if holds_periods:
        return values
    frequency_unit = _frequency_unit(heading)
    if not frequency_unit or np.any(values <= 0):
        raise InputError(f"{table.path}: '{heading.text}' must be in Hz or rad/s and above zero; or give periods in s")
    return (1.0 if frequency_unit == "Hz" else 2 * math.pi) / values


def _spectral_accelerations(path: Path, values: Column, heading: Heading, link: Link) -> tuple[Column, object]:
    """The values and their `unit` key, for which the heading's unit and that in the case must agree."""
    case_name = link.table.get("unit")
    unit = heading.checked_unit(path, "an acceleration, such as in g or m/s2", ACCELERATION)
    if unit is None:
        return values, case_name
    file_name = unit.usual_name
    is_in_case_units = file_name not in (None, "g") and link.length_unit in (None, str(file_name).removesuffix("/s2"))
    if case_name not in (None, file_name) and not (case_name == "case" and is_in_case_units):
        raise InputError(
            f"{path}: '{heading.text}' is in {unit.text}, but unit is {case_name!r:.20}; leave that key out"
        )
    if case_name != file_name and is_in_case_units:
        factor_to_case(path, heading, link.length_unit)  # for its warning, if the case states no unit of length
        return values, case_name
    if file_name:
        return values, file_name
    return values * unit.size, "m/s2"


def _check_damping(table: Table, heading: Heading, damping: object) -> None:
    """Refuse a response spectrum whose heading or title gives another damping ratio than the case."""
    ratio = stated_damping(heading.text, table.title)
    if ratio is None:
        return
    if isinstance(damping, int | float) and not math.isclose(ratio, damping, rel_tol=1e-3):
        raise InputError(
            f"{table.path}: is at {ratio:.1%} damping, and the case at {damping:g}; give damping = {ratio:g}"
        )
