"""What a heading says of a transfer function's amplitudes: their units, and if they are squared or per wave slope."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfp.errors import InputError
from dfp.input.context import Link, factor_to_case, is_convertible, value_at
from dfp.input.heading_words import beside_unit, without_words
from dfp.input.headings import Heading
from dfp.input.notes import inform, warn
from dfp.input.tables.table_body import Column
from dfp.input.unit_names import ANGLE, LENGTH, RATIO, Unit, normalise_signs, parse_unit
from dfp.model.units import in_case_units

# These patterns match the words of a heading in lower case.
_PER = r"(per|over|\s*/)\s*(unit )?\(?"
_AMPLITUDE_SYMBOL = r"(zeta|eta|[aζη]) ?[a0]?"
# "per wave slope", "roll/ka", "roll / (k·ζa)".
PER_SLOPE = rf"({_PER})?(wave )?(slope|steepness)|{_PER}k[ *]*{_AMPLITUDE_SYMBOL}"
# "per metre of wave amplitude", "heave/ζa".
PER_AMPLITUDE = rf"{_PER}((m|met(er|re)) (of )?)?(wave( amp\w*| elevation)?|elevation|{_AMPLITUDE_SYMBOL})"
SQUARED = r"squared?|sq|\s*\^ ?2"
_ROTATION = r"roll|pitch|yaw|r[xyz]"
# A height is twice an amplitude, and programs differ in whether the response is then doubled too.
_DOUBLED = re.compile(r"(?<![a-z])(wave ?height|double amp\w*|peak to peak|crest to trough)")
# The "s" or "s2" of a velocity or an acceleration, which is not the unit of the load.
_SECONDS = re.compile(r"s(ec)?\^?2?")
_SQUARE = re.compile(r"(\(.*\)|[^\W\d]+)\^?2")  # "(m/s)^2" or "deg2", but not "m/s2"

_SEAS = ("jonswap", "pierson-moskowitz", "two-peaked")
_GUSTS = ("davenport", "kaimal", "von-karman", "eurocode", "wind")
# The kinds of load that may stand for a sea's elevation.
_MAY_BE_SEAS = (*_SEAS, None, "spectrum", "white-noise", "band-limited", "components", "cross-spectrum")


class Scaling(NamedTuple):
    """How a column becomes the response to a unit load, in the case's units."""

    factors: Column | float
    is_squared: bool

    def amplitudes(self, values: Column) -> Column:
        return (np.sqrt(values) if self.is_squared else values) * self.factors


def _says(heading: Heading, pattern: str) -> bool:
    words = without_words(beside_unit(heading))
    return without_words(words, pattern) != words


def read_scaling(path: Path, heading: Heading, omega: Column, link: Link) -> Scaling:
    """`omega` holds the load's frequencies. A length, as in deg/ft, is converted, but degrees and kN are not."""
    unit = heading.checked_unit(path, "a plain ratio, such as m/m or deg/m, in no logarithm")
    if doubled := _DOUBLED.search(without_words(beside_unit(heading))):
        raise InputError(
            f"{path}: '{doubled[0]}' in '{heading.text}' may differ from an amplitude by a factor of 2; give the "
            "response's amplitude per unit of the wave's amplitude, and take those words out"
        )
    root = _square_root(unit) if unit else None
    is_squared = bool(root) or _says(heading, SQUARED)
    if is_squared:
        inform(f"{path}: '{heading.text}' is a square, and its root was taken.")
    response_unit, load_unit = _split(root or unit)
    kind = value_at(link.case.get("excitation"), "kind")
    is_per_slope = _is_per_slope(path, heading, load_unit, kind)
    if (is_per_slope or _says(heading, PER_AMPLITUDE)) and kind not in _MAY_BE_SEAS:
        raise InputError(f"{path}: '{heading.text}' is a response to waves, but a {kind} load is no sea; give a sea")
    if is_per_slope:
        return Scaling(_slope_factors(path, heading, response_unit, load_unit, omega, link), is_squared)
    if kind in _GUSTS and load_unit and load_unit.dimension == LENGTH:
        raise InputError(f"{path}: '{heading.text}' is per unit of length, but a {kind} load is no sea; give a sea")
    if kind in _SEAS:
        _check_is_per_elevation(path, heading, load_unit)
    if response_unit and load_unit and load_unit.dimension == response_unit.dimension:
        return Scaling(response_unit.size / load_unit.size, is_squared)
    factor = _factor(path, heading, response_unit, link, is_load=False)
    return Scaling(factor / _factor(path, heading, load_unit, link, is_load=True), is_squared)


def _square_root(unit: Unit) -> Unit | None:
    """The unit of which this is written as the square, such as m/m for m2/m2 or (m/m)^2."""
    text = normalise_signs(unit.text)
    for parts in ([text], re.split(r"/(?![^()]*\))", text)):
        squares = [_SQUARE.fullmatch(part.strip()) for part in parts]
        root = parse_unit("/".join(square[1] for square in squares if square)) if all(squares) else None
        if root:
            is_one_bracket = root.text.startswith("(") and len(parts) == 1
            return (parse_unit(root.text[1:-1]) if is_one_bracket else None) or root
    return None


def _split(unit: Unit | None) -> tuple[Unit | None, Unit | None]:
    """The units of the response and of the load."""
    if unit is None:
        return None, None
    numerator, _, denominator = re.sub(r"(?i)\s+per\s+", "/", unit.text).rpartition("/")
    response_unit = parse_unit(numerator)
    load_unit = parse_unit(denominator)
    if not (response_unit and load_unit) or _SECONDS.fullmatch(denominator.lower()):
        return unit, None
    return response_unit, load_unit


def _is_per_slope(path: Path, heading: Heading, load_unit: Unit | None, kind: object) -> bool:
    if _says(heading, PER_SLOPE):
        return True
    if not load_unit or load_unit.dimension != ANGLE:
        return False
    if kind not in _SEAS:
        warn(
            f"{path}: '{heading.text}' is per unit of an angle, so the load is taken to be that angle, in "
            f"{load_unit.text}. If the load is a sea's elevation, add 'per wave slope' to the heading; if not, "
            "take the unit out."
        )
    return kind in _SEAS


def _slope_factors(
    path: Path, heading: Heading, response_unit: Unit | None, load_unit: Unit | None, omega: Column, link: Link
) -> Column:
    """In deep water, a wave of unit amplitude has the slope k = ω² / g."""
    subject = f"{path}: '{heading.text}' is per unit of wave slope"
    if not load_unit or load_unit.dimension != ANGLE:
        raise InputError(f"{subject}, so its unit must be one such as (deg/deg), or (rad/rad) for thresholds in rad")
    if not link.length_unit:
        raise InputError(f'{subject}, which needs gravity; add a line such as length_unit = "m" at the top of the case')
    inform(f"{subject}, and was multiplied by the wavenumber of deep water.")
    slopes = omega**2 / in_case_units("g", link.length_unit) / load_unit.size
    return slopes * _factor(path, heading, response_unit, link, is_load=False)


def _check_is_per_elevation(path: Path, heading: Heading, load_unit: Unit | None) -> None:
    if load_unit and load_unit.dimension != LENGTH:
        raise InputError(
            f"{path}: '{heading.text}' is per {load_unit.text}, but a sea's elevation is a length; give a response "
            "that is linear in the waves, in a unit such as kN/m, kPa/m or (m/s2)/m, or its square as in (kN/m)^2"
        )
    is_ratio = heading.unit.dimension == RATIO if heading.unit else re.search(r"[(\[][-1][)\]]", heading.text)
    if is_ratio and re.fullmatch(rf"\W*({_ROTATION})( rao| amp\w*)?[\W1]*", without_words(beside_unit(heading))):
        raise InputError(
            f"{path}: '{heading.text}' is a rotation without a dimension, and so not per unit of elevation; write "
            "(deg/deg) or (rad/rad) if it is per wave slope, or else (deg/m)"
        )


def _factor(path: Path, heading: Heading, unit: Unit | None, link: Link, *, is_load: bool) -> float:
    if unit and is_convertible(unit):
        return factor_to_case(path, heading._replace(unit=unit), link.length_unit)
    if unit and (is_load or unit.size != 1):
        affected = "the load" if is_load else "its thresholds"
        inform(f"{path}: '{heading.text}' is not converted, so {affected} must be in {unit.text}.")
    return 1.0
