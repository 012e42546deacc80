"""A table of transfer functions or RAOs: frequencies or periods, then each response's amplitude and phase."""

import re
from typing import NamedTuple

import numpy as np

from dfp.errors import InputError
from dfp.input.context import Link, TomlTable, factor_to_case, is_convertible
from dfp.input.headings import Heading
from dfp.input.notes import inform, listed, warn
from dfp.input.tables.curves import FREQUENCY_QUANTITIES, ascending_order, read_frequencies
from dfp.input.tables.table import Table, read_numbers
from dfp.input.tables.table_body import Column
from dfp.input.unit_names import ANGLE, parse_unit

# The words for each part of a complex number.
_PART_WORDS = {
    "real": r"re|real(\s+part)?",
    "imaginary": r"im|imag(inary)?(\s+part)?",
    "phase": r"phases?(\s+(angle|lag|lead))?|pha|phs?|phi|φ|arg|lag|lead",
    "amplitude": r"amp\w*|mag(nitude)?|abs|mod(ulus)?|gain|rao",
}
# The same as whole words, which a digit may follow: "heave_amp", "phase3".
_PART_PATTERNS = {part: re.compile(rf"(?i)(?<![^\W_])(?:{words})(?![^\W\d_])") for part, words in _PART_WORDS.items()}
# Columns that programs print beside the responses: "wave heading", "coherence", "encounter frequency".
_NOT_A_RESPONSE = re.compile(r"(?i)(wave\s*)?(heading|direction|dir|length|number)|coherence|speed|encounter.*")
# The "s" or "s2" of a velocity or an acceleration, which is not the unit of the load.
_SECONDS = re.compile(r"s(ec)?\^?2?")
_FULL_TURN = 2 * np.pi * 1.01  # with room for rounding: phases that all stay within it may be in radians


class _Response(NamedTuple):
    name: str
    amplitude: Column
    phase: Column | None  # in degrees, by which it leads the load


def read_transfer_table(name: str, link: Link) -> TomlTable:
    """The keys of a `transfer-function` structure that its `file` gives."""
    table = read_numbers(link.folder / name)
    axis_column, *columns = table.data_columns()
    frequencies, unit = read_frequencies(table, axis_column, link.table.get("frequency_unit"))
    if len(np.unique(frequencies)) < len(frequencies):
        raise InputError(f"{table.path}: a frequency stands twice; give one wave heading in a file")
    # Many programs print the period beside the frequency.
    while columns and table.headings[columns[0]].quantity in (*FREQUENCY_QUANTITIES, "time"):
        columns.pop(0)
    if not columns:
        raise InputError(f"{table.path}: needs a column of amplitudes after that of the frequencies")
    if len(columns) > 1 and not any(table.headings[column].text for column in columns):
        warn(f"{table.path} has no headings, so all its columns are taken for amplitudes, and none for a phase.")

    responses = _read_responses(table, columns, link)
    names = [response.name for response in responses]
    without_phase = [response.name for response in responses if response.phase is None]
    if 0 < len(without_phase) < len(responses):
        warn(f"{table.path}: {listed(without_phase)} has no phase, so no response's phase is used.")
    inform(
        f"{table.path}: {listed(names)}, {'without' if without_phase else 'with'} phases, at {len(frequencies):,} "
        f"points from {frequencies.min():g} to {frequencies.max():g} {unit}, from {table.label(axis_column)}."
    )
    order = ascending_order(frequencies)
    phases = [response.phase[order].tolist() for response in responses if response.phase is not None]
    return {
        "frequencies": frequencies[order].tolist(),
        "frequency_unit": unit,
        "amplitudes": [response.amplitude[order].tolist() for response in responses],
        "phases": None if without_phase else phases,
        "names": link.table.get("names", names),
    }


def _complex_part(heading: Heading) -> str | None:
    """Which part of a complex number the heading names, if any."""
    text = heading.name or heading.text
    return next((part for part, pattern in _PART_PATTERNS.items() if pattern.search(text)), None)


def _response_name(heading: Heading) -> str:
    """The "heave" of "heave amplitude (m/m)"."""
    name = heading.name
    for pattern in _PART_PATTERNS.values():
        name = pattern.sub("", name)
    return " ".join(re.sub(r"[_()|:,]", " ", name).split())


def _read_responses(table: Table, columns: list[int], link: Link) -> list[_Response]:
    """Each has a column of amplitudes, with or without one of phases, or a real and an imaginary part."""
    responses: list[_Response] = []
    while columns:
        heading = table.headings[columns[0]]
        partner = _partner_column(table, columns)
        values = table.values[:, columns[0]] * _amplitude_factor(table, heading, link)
        name = _response_name(heading) or f"response {len(responses) + 1}"
        if partner is None:
            responses.append(_Response(name, values, None))
        elif _complex_part(heading) == "real":
            unit_heading = table.headings[partner] if table.headings[partner].states_a_unit else heading
            transfer = values + 1j * table.values[:, partner] * _amplitude_factor(table, unit_heading, link)
            responses.append(_Response(name, np.abs(transfer), np.degrees(np.angle(transfer))))
        else:
            responses.append(_Response(name, values, _phase_lead(table, partner)))
        columns = columns[1 if partner is None else 2 :]
    return responses


def _partner_column(table: Table, columns: list[int]) -> int | None:
    """The second of the columns, if it holds the phase or the imaginary part of the first."""
    heading = table.headings[columns[0]]
    if _NOT_A_RESPONSE.fullmatch(heading.name):
        label = table.label(columns[0])
        raise InputError(f"{table.path}: {label} is not a response; give a table of the responses alone")
    following = table.headings[columns[1]] if len(columns) > 1 else Heading()
    part = _complex_part(heading)
    following_part = _complex_part(following)
    is_paired = following_part == "phase" or (part, following_part) == ("real", "imaginary")
    names = {_response_name(heading).lower(), _response_name(following).lower()} - {""}
    if is_paired and len(names) > 1:
        raise _out_of_place(table, columns[1])
    if part in ("phase", "imaginary") or (part == "real" and following_part != "imaginary"):
        raise _out_of_place(table, columns[0])
    return columns[1] if is_paired else None


def _out_of_place(table: Table, column: int) -> InputError:
    return InputError(
        f"{table.path}: {table.label(column)} is out of place; put each phase right after its amplitude, and each "
        "imaginary part right after its real part"
    )


def _phase_lead(table: Table, column: int) -> Column:
    """In degrees."""
    heading = table.heading_with_unit(column, "phase")
    values = table.values[:, column]
    unit = heading.checked_unit(table.path, "an angle in deg or rad", ANGLE)
    if unit is None and 0 < np.abs(values).max() <= _FULL_TURN:
        raise InputError(f"{table.path}: {table.label(column)} may be in degrees or radians; add (deg) or (rad) to it")
    degrees = np.degrees(values * unit.size) if unit else values
    return -degrees if re.search(r"(?i)\blag", heading.name) else degrees


def _amplitude_factor(table: Table, heading: Heading, link: Link) -> float:
    """The factor that converts any length in a unit such as deg/ft to the case's. Degrees and kN stay as they are."""
    unit = heading.checked_unit(table.path, "a plain ratio, such as m/m or deg/m, in no logarithm")
    if unit is None:
        return 1.0
    numerator, _, denominator = unit.text.rpartition("/")
    response_unit = parse_unit(numerator)
    load_unit = parse_unit(denominator)
    if not (response_unit and load_unit) or _SECONDS.fullmatch(denominator.lower()):
        response_unit = unit
        load_unit = None
    if load_unit and load_unit.dimension == response_unit.dimension:
        return unit.size
    if load_unit and load_unit.dimension == ANGLE:
        raise InputError(f"{table.path}: '{heading.text}' is per unit of wave slope; give it per unit of wave height")
    factor = 1.0
    for part, power, affected in ((response_unit, 1, "its thresholds"), (load_unit, -1, "the load")):
        if part and is_convertible(part):
            factor *= factor_to_case(table.path, heading._replace(unit=part), link.length_unit) ** power
        elif part and (power < 0 or part.size != 1):
            inform(f"{table.path}: '{heading.text}' is not converted, so {affected} must be in {part.text}.")
    return factor
