"""The frequencies of a table of transfer functions, which may stand in any column, and may be those of encounter."""

import math
import re
from typing import NamedTuple

import numpy as np

from dfp.errors import InputError
from dfp.input.context import Link, TomlTable
from dfp.input.heading_words import beside_unit, without_words
from dfp.input.headings import quantity_named
from dfp.input.notes import inform, warn
from dfp.input.tables.curves import FREQUENCY_QUANTITIES, read_frequencies
from dfp.input.tables.table import Table
from dfp.input.tables.table_body import Column
from dfp.input.unit_names import HERTZ, PER_TIME, RADIAN_RATE, TIME
from dfp.model.structures.transfer import encounter_frequencies, speed_term, wave_frequencies
from dfp.model.units import in_case_units

BY_HEADING_ADVICE = "which dfp does not read; give one wave heading in a file, with a column for each response"

_AXIS_QUANTITIES = (*FREQUENCY_QUANTITIES, "time")
# "encounter frequency", "enc. period", "omega_e", "ωe", "Te".
_ENCOUNTER = r"encounter(ed|ing)?|enc|begegnungs\w*|rencontre|^(omega|freq|[ωwft]) ?e(nc)?(?![\s\w]*\w)"
_SAME_FREQUENCY = 0.03  # relative: room for rounding, and for water that is not quite deep
_VOYAGE_KEYS = ("speed", "heading")


class Axis(NamedTuple):
    frequencies: Column  # of the load, in `unit`
    unit: str
    column: int
    response_columns: list[int]

    @property
    def omega(self) -> Column:
        return self.frequencies * _radians_in(self.unit)


def _radians_in(unit: str) -> float:
    return 2 * math.pi if unit == "Hz" else 1.0


def read_axis(table: Table, link: Link) -> Axis:
    """Many programs print the period and the encounter frequency beside the wave frequency."""
    columns = table.data_columns()
    axes = [column for column in columns if _holds_frequencies(table, column)]
    if not axes or not table.headings[columns[0]].text:
        axes = list(dict.fromkeys([columns[0], *axes]))
    of_encounter = [column for column in axes if _is_of_encounter(table, column)]
    column = next((column for column in axes if column not in of_encounter), axes[0])
    if len(np.unique(table.values[:, column])) < len(table.values):
        raise InputError(
            f"{table.path}: a frequency stands twice in {table.label(column)}, as in a table by heading or by mode "
            f"such as WAMIT's .4, {BY_HEADING_ADVICE}"
        )
    case_unit = link.table.get("frequency_unit")
    frequencies, unit = read_frequencies(table, column, case_unit, _ENCOUNTER)
    axis = Axis(frequencies, unit, column, [other for other in columns if other not in axes])
    if column in of_encounter:
        return _as_wave_frequencies(table, axis, link)
    for other in axes:
        if other in of_encounter:
            _check_encounter_column(table, axis, other, link)
        elif other != column:
            _check_same_frequencies(table, column, other)
    if not of_encounter and re.search(r"(?i)encounter", " ".join(table.title)) and not _is_of_waves(table, column):
        warn(
            f"{table.path}: its title speaks of encounter, but {table.label(column)} is read as that of the waves. "
            "Put 'wave' or 'encounter' in its heading."
        )
    return axis


def _is_of_waves(table: Table, column: int) -> bool:
    return "wave" in table.headings[column].text.lower()


def _is_of_encounter(table: Table, column: int) -> bool:
    words = without_words(beside_unit(table.headings[column]))
    return without_words(words, _ENCOUNTER) != words


def _holds_frequencies(table: Table, column: int) -> bool:
    """A response may be in rad/s too, or be called "low frequency surge (m/m)" or "F (kN/m)"."""
    heading = table.headings[column]
    if heading.unit and heading.unit.dimension not in (HERTZ, RADIAN_RATE, PER_TIME, TIME):
        return False
    if quantity_named(heading.name) in _AXIS_QUANTITIES or _is_of_encounter(table, column):
        return True
    steps = np.diff(table.values[:, column])
    return heading.quantity in _AXIS_QUANTITIES and bool(np.all(steps > 0) or np.all(steps < 0))


def _check_same_frequencies(table: Table, column: int, other: int) -> None:
    """A second column of frequencies or periods is not used, so it must say the same as the first."""
    first, second = table.values[:, column], table.values[:, other]
    is_positive = (first > 0) & (second > 0)
    if not is_positive.any():
        return
    logarithms = np.log(first[is_positive]), np.log(second[is_positive])
    spread = min(np.std(logarithms[0] + sign * logarithms[1]) for sign in (1, -1))
    if spread > _SAME_FREQUENCY:
        raise InputError(
            f"{table.path}: {table.label(column)} and {table.label(other)} are not the same frequencies; remove one, "
            "or give it a heading such as 'encounter frequency (rad/s)' or 'roll (deg/m)'"
        )


def _speed_term(table: Table, column: int, link: Link) -> float:
    """That of the case's speed and heading, which a column of encounter frequencies needs."""
    subject = f"{table.path}: {table.label(column)} is that of encounter"
    speed, heading = (link.table.get(key) for key in _VOYAGE_KEYS)
    if not (isinstance(speed, int | float) and isinstance(heading, int | float) and math.isfinite(speed + heading)):
        raise InputError(
            f"{subject}, which depends on how the ship moves; give structure.speed, in the case's units, and "
            "structure.heading, in degrees with 180 for head seas"
        )
    if not link.length_unit:
        raise InputError(f'{subject}, which needs gravity; add a line such as length_unit = "m" at the top of the case')
    if _is_voyage_varied(link.case):
        raise InputError(
            f"{subject} at one speed and heading, but the load cases change those; give each under [cases] with its "
            "structure.file"
        )
    return speed_term(speed, heading, in_case_units("g", link.length_unit))


def _is_voyage_varied(case: TomlTable) -> bool:
    """Whether a sweep or a load case changes the speed or the heading, but not the table."""

    def sets(changes: object, *keys: str) -> bool:
        if not isinstance(changes, dict):
            return False
        nested = changes.get("structure")
        return any(f"structure.{key}" in changes or (isinstance(nested, dict) and key in nested) for key in keys)

    cases = case.get("cases")
    changes_of_cases = cases.values() if isinstance(cases, dict) else ()
    keeps_table = [changes for changes in changes_of_cases if not sets(changes, "file")]
    return any(sets(changes, *_VOYAGE_KEYS) for changes in (case.get("sweep"), *keeps_table))


def _as_wave_frequencies(table: Table, axis: Axis, link: Link) -> Axis:
    term = _speed_term(table, axis.column, link)
    if term > 0:
        raise InputError(
            f"{table.path}: with seas from abaft the beam, up to three waves share each encounter frequency in "
            f"{table.label(axis.column)}; give the table against the wave frequency"
        )
    if np.any(axis.frequencies < 0):
        raise InputError(f"{table.path}: {table.label(axis.column)} is negative, as only in following seas; mend it")
    inform(f"{table.path}: its encounter frequencies were converted to those of waves in deep water.")
    return axis._replace(frequencies=wave_frequencies(axis.omega, term) / _radians_in(axis.unit))


def _check_encounter_column(table: Table, axis: Axis, column: int, link: Link) -> None:
    """Beside the wave frequencies, it shows whether the case has the table's speed and heading."""
    has_unit = table.headings[column].states_a_unit
    frequencies, unit = read_frequencies(table, column, None if has_unit else axis.unit, _ENCOUNTER)
    stated = np.abs(frequencies) * _radians_in(unit)
    tolerance = _SAME_FREQUENCY * np.maximum(axis.omega, stated)
    if "speed" not in link.table and np.all(np.abs(stated - axis.omega) <= tolerance):
        return
    expected = np.abs(encounter_frequencies(axis.omega, _speed_term(table, column, link)))
    row = int(np.argmax(np.abs(stated - expected) - tolerance))
    if abs(stated[row] - expected[row]) > tolerance[row]:
        raise InputError(
            f"{table.path}: {table.label(column)} gives {stated[row]:.3g} rad/s where structure.speed and "
            f"structure.heading give {expected[row]:.3g}; give those of the table, in the case's units and with 180 "
            "for head seas"
        )
