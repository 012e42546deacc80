"""A table of transfer functions or RAOs: frequencies or periods, and each response's amplitude and phase."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfp.errors import InputError
from dfp.input.context import Link, TomlTable
from dfp.input.heading_words import beside_unit, quoted, refuse_transforms, unknown_words, whole_words, without_words
from dfp.input.headings import Heading, read_heading
from dfp.input.notes import inform, listed, warn
from dfp.input.tables.cells import parse_number, text_pieces
from dfp.input.tables.curves import ascending_order
from dfp.input.tables.table import Table, read_numbers
from dfp.input.tables.table_body import Column
from dfp.input.tables.transfer_amplitudes import PER_AMPLITUDE, PER_SLOPE, SQUARED, read_scaling
from dfp.input.tables.transfer_axis import BY_HEADING_ADVICE, Axis, read_axis
from dfp.input.unit_names import ANGLE, normalise_signs

# The words for each part of a complex number.
_PART_WORDS = {
    "real": r"re|real(\s+part)?",
    "imaginary": r"im|imag(inary)?(\s+part)?",
    "phase": r"phases?(\s+(angle|lag|lead|shift))?|pha|phs?|phi|φ|arg(ument)?|lag|lead",
    "amplitude": r"amp\w*|mag(nitude)?|abs|mod(ulus)?|gain|rao",
}
# The same as whole words, which a digit may follow: "heave_amp", "phase3".
_PART_PATTERNS = {part: re.compile(rf"(?i)(?<![^\W_])(?:{words})(?![^\W\d_])") for part, words in _PART_WORDS.items()}
# A part that is written as a function of the response: "abs(heave)", "angle(roll)".
_PART_AS_FUNCTION = re.compile(r"(?i)(abs|angle|arg|re|real|im|imag|mag|phase)\(([^()]+)\)(.*)")
_ANGLE_WORD = re.compile(r"(?i)(?<![^\W_])ang(le)?(?![^\W\d_])")
# Words that name a response or its place, and say nothing of how it is scaled.
_RESPONSE_WORDS = (
    r"surge|sway|heave|roll|pitch|yaw|r[xyz]|[fmu][xyz]|[vh]bm|motions?|responses?|transfer|function|tf|frf|dof|mode|"
    r"disp\w*|vel\w*|acc\w*|rate|rotation|translation|angle|force|moment|bending|shear|torsion|tension|stress|"
    r"strain|pressure|load|excitation|elevation|gap|air|offset|drift|stroke|vertical|lateral|horizontal|transverse|"
    r"longitudinal|axial|relative|absolute|bow|stern|aft|fore|port|starboard|midships?|deck|bridge|keel|hull|crane|"
    r"tip|top|base|tower|nacelle|mooring|line|riser|tendon|fairlead|cog|cg|point|node|body|floor|storey|story|roof|"
    r"vessel|ship|platform|head seas?|beam seas?|deg|single"
)
# Words which say that the amplitudes were divided by something that the table does not give.
_RESCALED = re.compile(r"normali[sz]ed|norm|nondim\w*|dimensionless|scaled|per|rms|significant|psd|spectr\w+|qtf|/")
# Columns that programs print beside the responses: "wave heading", "coherence".
_NOT_A_RESPONSE = re.compile(r"(?i)(wave\s*)?(heading|direction|dir|length|number)|coherence|speed")
# A complex number in one cell, as Python and MATLAB write it: "(1.05-0.02j)".
_COMPLEX_CELL = re.compile(r"\d\s?[-+]\s?[\d.]+(e[-+]?\d+)?[ij]\b")
_FULL_TURN = 2 * np.pi * 1.01  # with room for rounding: phases that all stay within it may be in radians


class _Response(NamedTuple):
    name: str
    amplitude: Column
    phase: Column | None  # in degrees, by which it leads the load


def read_transfer_table(name: str, link: Link) -> TomlTable:
    """The keys of a `transfer-function` structure that its `file` gives."""
    table = _read_table(link.folder / name)
    axis = read_axis(table, link)
    frequencies, unit, axis_column, columns = axis
    _refuse_table_by_heading(table, columns)
    table = _with_plain_parts(table, columns)
    _warn_of_title(table, columns)
    if not columns:
        raise InputError(f"{table.path}: needs a column of amplitudes beside that of the frequencies")
    if len(columns) > 1 and not any(table.headings[column].text for column in columns):
        warn(f"{table.path} has no headings, so all its columns are taken for amplitudes, and none for a phase.")

    responses = _read_responses(table, axis, link)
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


def _read_table(path: Path) -> Table:
    try:
        return read_numbers(path)
    except InputError:
        if not _COMPLEX_CELL.search(next(text_pieces(path), "")):
            raise
    raise InputError(
        f"{path}: holds complex numbers, as in a table by heading, {BY_HEADING_ADVICE}'s real part and one for its "
        "imaginary part"
    )


def _refuse_table_by_heading(table: Table, columns: list[int]) -> None:
    """Columns that are headed 0, 45, 90 are one response. Those headed 1, 2, 3 are several."""
    texts = [table.headings[column].text for column in columns]
    angles = [parse_number(re.sub(r"(?i)°|deg\w*|heading|dir\w*|beta|[()\[\]=_ ]", "", text)) for text in texts]
    numbers = [angle for angle in angles if angle is not None]
    if len(numbers) == len(columns) > 1 and np.any(np.diff(numbers) != 1) and not set(numbers) <= set(range(1, 7)):
        raise InputError(f"{table.path}: its columns {listed(texts)} make it a table by heading, {BY_HEADING_ADVICE}")


def _with_plain_parts(table: Table, columns: list[int]) -> Table:
    """The table with "abs(roll)" respelt as "roll abs", and with "phase" for an angle that is one."""
    headings = list(table.headings)
    for column in columns:
        heading = headings[column]
        function = _PART_AS_FUNCTION.fullmatch(heading.text)
        if function and not (read_heading(f"value ({function[2]})").unit and len(function[2]) > 1):
            part, name, rest = function.groups()
            is_angle = part.lower() in ("angle", "arg")
            if is_angle and not rest and np.abs(table.values[:, column]).max() <= _FULL_TURN:
                rest = "(rad)"  # as the functions of those names return it
            heading = read_heading(f"{name} {'phase' if is_angle else part} {rest}")
        elif column != columns[0] and _is_angle_of(heading, headings[column - 1]):
            heading = read_heading(_ANGLE_WORD.sub("phase", heading.text))
        headings[column] = heading
    return table._replace(headings=headings)


def _is_angle_of(heading: Heading, before: Heading) -> bool:
    """Whether "angle" means the phase of the column before. "Roll angle (deg/m)" is a response."""
    if not _ANGLE_WORD.search(heading.name) or _complex_part(heading):
        return False
    if heading.unit and heading.unit.dimension != ANGLE:
        return False
    name = _ANGLE_WORD.sub("", _response_name(heading)).strip().lower()
    return name in ("", _response_name(before).lower())


def _warn_of_title(table: Table, columns: list[int]) -> None:
    """A title does not say to which columns its words apply, so they are not converted by it."""
    title = without_words(" ".join(table.title).lower())
    headings = normalise_signs(" ".join(table.headings[column].text for column in columns)).lower()
    for in_title, in_headings, example in (
        (r"wave (slope|steepness)", r"slope|steep|/\s*\(?(deg|rad|°|k)", "deg/deg"),
        (r"squared|rao ?(\^ ?2|²)", r"squar|2\)|\^ ?2", "m2/m2"),
        (r"normali[sz]ed|non ?dimensional|per (unit )?wave height", r"/", "deg/m"),
    ):
        if (words := re.search(in_title, title)) and not re.search(in_headings, headings):
            warn(
                f"{table.path}: its title says '{words[0]}', but its columns are read as plain amplitudes per unit "
                f"load. Give each its unit, such as ({example}), or take those words out."
            )


def _check_words(table: Table, column: int, link: Link) -> None:
    """One unknown word alone is the response's name. Beside other words it may qualify them."""
    heading = table.headings[column]
    notation = (PER_SLOPE, PER_AMPLITUDE, SQUARED, *_PART_WORDS.values())
    words = unknown_words(heading, *notation, _RESPONSE_WORDS)
    refuse_transforms(table.path, heading, "amplitudes", words)
    if rescaled := next(filter(_RESCALED.fullmatch, words), None):
        raise InputError(
            f"{table.path}: '{rescaled}' in '{heading.text}' says that the column does not hold amplitudes per unit "
            f"load; convert it to those, in a unit such as m/m, deg/m or deg/deg, and take '{rescaled}' out"
        )
    if words and len(unknown_words(heading, *notation)) > 1 and "names" not in link.table:
        warn(
            f"{table.path}: dfp does not know what {quoted(words)} means in '{heading.text}', and takes it as part of "
            "the response's name. If that is right, give structure.names, or take it out of the heading."
        )


def _complex_part(heading: Heading) -> str | None:
    """Which part of a complex number the heading names, if any."""
    text = heading.name or heading.text
    return next((part for part, pattern in _PART_PATTERNS.items() if pattern.search(text)), None)


def _response_name(heading: Heading) -> str:
    """The "heave" of "heave amplitude (m/m)"."""
    name = heading.name
    for notation in (PER_SLOPE, PER_AMPLITUDE, SQUARED):
        name = re.sub(whole_words(notation), "", name, flags=re.IGNORECASE)
    for pattern in _PART_PATTERNS.values():
        name = pattern.sub("", name)
    return " ".join(re.sub(r"[_()|:,]", " ", name).split())


def _read_responses(table: Table, axis: Axis, link: Link) -> list[_Response]:
    """Each has a column of amplitudes, with or without one of phases, or a real and an imaginary part."""

    def amplitudes(column: int, heading: Heading) -> Column:
        scaling = read_scaling(table.path, heading, axis.omega, link)
        values = table.values[:, column]
        if scaling.is_squared and (values.min() < 0 or _complex_part(heading) in ("real", "imaginary")):
            raise InputError(f"{table.path}: {table.label(column)} is a square with a sign; give plain amplitudes")
        return scaling.amplitudes(values)

    columns = axis.response_columns
    responses: list[_Response] = []
    while columns:
        heading = table.headings[columns[0]]
        partner = _partner_column(table, columns)
        values = amplitudes(columns[0], heading)
        _check_words(table, columns[0], link)
        name = _response_name(heading) or f"response {len(responses) + 1}"
        if partner is None:
            responses.append(_Response(name, values, None))
        elif _complex_part(heading) == "real":
            unit_heading = table.headings[partner] if table.headings[partner].states_a_unit else heading
            transfer = values + 1j * amplitudes(partner, unit_heading)
            responses.append(_Response(name, np.abs(transfer), np.degrees(np.angle(transfer))))
        else:
            responses.append(_Response(name, values, _phase_lead(table, partner)))
        if partner is not None:
            _check_words(table, partner, link)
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
    return -degrees if re.search(r"\blag", without_words(beside_unit(table.headings[column]))) else degrees
