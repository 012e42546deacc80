"""A table of transfer functions or RAOs: frequencies or periods, then each response's amplitude and phase."""

import re
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.context import Link, factor_to_case, is_convertible
from dfp.input.headings import Heading
from dfp.input.notes import doubt, listed, tell
from dfp.input.tables.curves import ascending, frequency_column
from dfp.input.tables.table import Table, read_numbers
from dfp.input.unit_names import ANGLE, parse_unit

_PARTS = {
    "real": r"re|real(\s+part)?",
    "imaginary": r"im|imag(inary)?(\s+part)?",
    "phase": r"phases?(\s+(angle|lag|lead))?|pha|phs?|phi|φ|arg|lag|lead",
    "amplitude": r"amp\w*|mag(nitude)?|abs|mod(ulus)?|gain|rao",
}
_PATTERNS = {part: re.compile(rf"(?i)(?<![^\W_])(?:{words})(?![^\W\d_])") for part, words in _PARTS.items()}
_NO_RESPONSE = re.compile(r"(?i)(wave\s*)?(heading|direction|dir|length|number)|coherence|speed|encounter.*")


class _Response(NamedTuple):
    name: str
    amplitude: Array
    phase: Array | None  # in degrees, by which it leads


def read_transfer_table(name: str, link: Link) -> dict[str, Any]:
    table = read_numbers(link.folder / name)
    first, *columns = table.data_columns()
    frequencies, unit = frequency_column(table, first, link.table.get("frequency_unit"))
    if len(np.unique(frequencies)) < len(frequencies):
        raise InputError(f"{table.path}: a frequency stands twice; give one wave heading in a file")
    # Many programs print the period beside the frequency.
    while columns and table.headings[columns[0]].quantity in ("frequency", "angular frequency", "period", "time"):
        columns.pop(0)
    if not columns:
        raise InputError(f"{table.path}: needs a column of amplitudes after that of the frequencies")
    if len(columns) > 1 and not any(table.headings[index].text for index in columns):
        doubt(f"{table.path} has no headings, so all its columns are taken for amplitudes, and none for a phase.")
    responses = _responses(table, columns, link)
    lacking = [each.name for each in responses if each.phase is None]
    if 0 < len(lacking) < len(responses):
        doubt(f"{table.path}: {listed(lacking)} has no phase, so no response's phase is used.")
    order, names = ascending(frequencies), [each.name for each in responses]
    tell(
        f"{table.path}: {listed(names)}, {'without' if lacking else 'with'} phases, at {len(frequencies):,} points "
        f"from {frequencies.min():g} to {frequencies.max():g} {unit}, from {table.label(first)}."
    )
    return {
        "frequencies": frequencies[order].tolist(),
        "frequency_unit": unit,
        "amplitudes": [each.amplitude[order].tolist() for each in responses],
        "phases": None if lacking else [np.asarray(each.phase)[order].tolist() for each in responses],
        "names": link.table.get("names", names),
    }


def _part(heading: Heading) -> str:
    return next((part for part, pattern in _PATTERNS.items() if pattern.search(heading.name or heading.text)), "")


def _bare_name(heading: Heading) -> str:
    name = heading.name
    for pattern in _PATTERNS.values():
        name = pattern.sub("", name)
    return " ".join(re.sub(r"[_()|:,]", " ", name).split())


def _responses(table: Table, columns: list[int], link: Link) -> list[_Response]:
    path = table.path
    responses: list[_Response] = []
    while columns:
        at, heading = columns[0], table.headings[columns[0]]
        after = table.headings[columns[1]] if len(columns) > 1 else Heading()
        parts, name = (_part(heading), _part(after)), _bare_name(heading)
        if _NO_RESPONSE.fullmatch(heading.name):
            raise InputError(f"{path}: {table.label(at)} is not a response; give a table of the responses alone")
        is_paired = parts[1] == "phase" or parts == ("real", "imaginary")
        is_anothers = is_paired and name and _bare_name(after) and name.lower() != _bare_name(after).lower()
        if parts[0] in ("phase", "imaginary") or (parts[0] == "real" and parts[1] != "imaginary") or is_anothers:
            raise InputError(
                f"{path}: {table.label(columns[1] if is_anothers else at)} is out of place; put each phase right after "
                "its amplitude, and each imaginary part right after its real part"
            )
        values, phase = table.values[:, at] * _factor(table, heading, link), None
        if parts[0] == "real":
            factor = _factor(table, after if after.states_a_unit else heading, link)
            whole = values + 1j * table.values[:, columns[1]] * factor
            values, phase = np.abs(whole), np.degrees(np.angle(whole))
        elif is_paired:
            phase = _phase(table, columns[1])
        responses.append(_Response(name or f"response {len(responses) + 1}", values, phase))
        columns = columns[2 if is_paired else 1 :]
    return responses


def _phase(table: Table, column: int) -> Array:
    heading, values = table.stated(column, "phase"), table.values[:, column]
    unit = heading.checked_unit(table.path, "an angle in deg or rad", ANGLE)
    if unit is None and 0 < np.abs(values).max() <= 2 * np.pi * 1.01:
        raise InputError(f"{table.path}: {table.label(column)} may be in degrees or radians; add (deg) or (rad) to it")
    return (np.degrees(values * unit.size) if unit else values) * (-1 if re.search(r"(?i)\blag", heading.name) else 1)


def _factor(table: Table, heading: Heading, link: Link) -> float:
    """A response in degrees or kN stays so. A length, above or below the stroke, becomes the case's own."""
    unit = heading.checked_unit(table.path, "a plain ratio, such as m/m or deg/m, in no logarithm")
    if unit is None:
        return 1.0
    above, _, below = unit.text.rpartition("/")
    response, load = parse_unit(above), parse_unit(below)
    if not (response and load) or re.fullmatch(r"s(ec)?\^?2?", below.lower()):  # as in m/s2
        response, load = unit, None
    if load and load.kind == response.kind:
        return unit.size
    if load and load.kind == ANGLE:
        raise InputError(f"{table.path}: '{heading.text}' is per unit of wave slope; give it per unit of wave height")
    factor = 1.0
    for part, power in ((response, 1), (load, -1)):
        if part and is_convertible(part):
            factor *= factor_to_case(table.path, heading._replace(unit=part), link.length_unit) ** power
        elif part and (power < 0 or part.size != 1):
            meaning = "its thresholds" if power > 0 else "the load"
            tell(f"{table.path}: '{heading.text}' is not converted, so {meaning} must be in {part.text}.")
    return factor
