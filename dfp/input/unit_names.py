"""A parser of units as people write them, such as "cm/s²" or "(m/s2)^2 per Hz". It never matches part of a text."""

import math
import re
import unicodedata
from typing import NamedTuple

from dfp.model.units import METRES, UNITS, YEAR

# The g of "g", "mg", "milli-g" or "g2/Hz", but not that of "kg" or "deg".
_GRAVITY_SYMBOL = re.compile(r"(?<![a-z])(m|μ|u|milli-?|micro-?)?g(?![a-z])")


class Dimension(NamedTuple):
    """Powers of the base quantities. Angles and cycles are kept apart, so that Hz is never rad/s."""

    length: int = 0
    time: int = 0
    mass: int = 0
    angle: int = 0
    cycles: int = 0


class Unit(NamedTuple):
    text: str  # as it was written
    size: float  # in metres, seconds, kilograms and radians
    dimension: Dimension

    @property
    def has_gravity(self) -> bool:
        """Whether it holds g, which must be converted whatever the case's unit of length."""
        return bool(_GRAVITY_SYMBOL.search(self.text.lower()))

    @property
    def usual_name(self) -> str | None:
        """What a case file calls this unit of acceleration, if it has a name there."""
        return next((name for name, size in UNITS.items() if math.isclose(size, self.size)), None)

    def in_case(self, length_unit: str | None) -> float:
        """Its size in a case with this unit of length, or in metres."""
        return self.size / METRES[length_unit or "m"] ** self.dimension.length


RATIO = Dimension()
LENGTH = Dimension(length=1)
TIME = Dimension(time=1)
MASS = Dimension(mass=1)
ANGLE = Dimension(angle=1)
VELOCITY = Dimension(length=1, time=-1)
ACCELERATION = Dimension(length=1, time=-2)
HERTZ = Dimension(time=-1, cycles=1)
RADIAN_RATE = Dimension(time=-1, angle=1)
PER_TIME = Dimension(time=-1)
_FORCE = Dimension(length=1, time=-2, mass=1)
_MOMENT = Dimension(length=2, time=-2, mass=1)
_STRESS = Dimension(length=-1, time=-2, mass=1)

_G = UNITS["g"]
_POUND = 0.45359237  # kg, by definition
_METRE = "(?:met(?:er|re)s?)"
_SECOND = "(?:sec(?:ond)?s?)"
# For each dimension: patterns for its symbols and words in lower case, with their sizes in SI units.
_SYMBOLS: dict[Dimension, dict[str, float]] = {
    RATIO: {"%|percent|pct": 0.01, "‰": 1e-3},
    LENGTH: {
        f"m|{_METRE}": 1.0,
        f"km|kilo{_METRE}": 1e3,
        "dm": 0.1,
        f"cm|centi{_METRE}": 0.01,
        f"mm|milli{_METRE}": 1e-3,
        f"[μu]m|microns?|micro{_METRE}": 1e-6,
        "nm": 1e-9,
        "in|inch(es)?": 0.0254,
        "ft|feet|foot": 0.3048,
    },
    TIME: {
        f"s|{_SECOND}|seg|sek|sekunden?|secondes|segundos|秒": 1.0,
        f"ms|(m|milli){_SECOND}|millis": 1e-3,
        f"[μu]s|([μu]|micro){_SECOND}": 1e-6,
        "ns": 1e-9,
        "mins?|minutes?": 60.0,
        "h|hrs?|hours?": 3600.0,
        "days?": 86400.0,
        "months?": YEAR / 12,
        "yrs?|years?|annum": YEAR,
    },
    MASS: {"kg": 1.0, "t|te|tonnes?": 1e3, "lbm": _POUND, "slugs?": _POUND * _G / 0.3048},
    ANGLE: {"rad|radians?": 1.0, "mrad": 1e-3, "°|deg|degs|degrees?": math.pi / 180},
    Dimension(cycles=1): {"cyc|cycles?": 1.0},
    HERTZ: {"hz|hertz|cps|sps": 1.0, "khz": 1e3, "rpm|cpm": 1 / 60},
    VELOCITY: {"knots?|kts?": 1852 / 3600, "mph": 0.44704, "kph|kmh": 1 / 3.6},
    ACCELERATION: {"g": _G, "mg|millig": 1e-3 * _G, "[μu]g|microg": 1e-6 * _G, "gals?": 0.01, "mgal": 1e-5},
    _FORCE: {"n": 1.0, "kn": 1e3, "mn": 1e6, "lbf?|lbs": _POUND * _G, "kips?": 1e3 * _POUND * _G},
    _MOMENT: {"knm": 1e3, "mnm": 1e6},
    _STRESS: {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9, "psi": 6894.757, "ksi": 6894757.0},
}
_SYMBOL_PATTERNS = [
    (re.compile(pattern), size, dimension) for dimension, sizes in _SYMBOLS.items() for pattern, size in sizes.items()
]
# Substitutions, made in this order, that bring other spellings into the parser's grammar.
_RESPELLINGS = {
    r"\b([cm]?m)s(?=\^?\(?-[12])": r"\1*s",  # "ms-2" holds no millisecond
    r"\b([cm]?m|ft|in)ps(?![a-z])": r"\1/s",  # "cmps2"
    r"\b([cm]?m)/?ss\b": r"\1/s2",  # "cm/ss"
    r"/\s*rad\s*/\s*s(ec)?$": "/(rad/s)",  # "m2/rad/s"
    r"\b(milli|micro)[- ]g": r"\1g",  # "milli-g"
    r"\bg'?s\b": "g",  # "g's"
    r"\s*\bper\b\s*": "/",  # "m per s"
    r"\s+squared\b": "^2",  # "s squared"
    r"%\s*(of\s+)?g": "%*g",  # "% of g"
    r"^[x*]\s*(?=10\^-|1e-)": "",  # "x 10^-3 g"
    r"^/": "1/",  # "/yr"
}
_SUPERSCRIPT_RUN = re.compile("[⁰¹²³⁴-⁹⁻]+")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_PLAIN_SIGNS = str.maketrans("−–·⋅×[]{}（）", "--***()()()")
# "in" before a word, as in "in cm", but not the inch of "in s^-2" or "in / s".
_PREPOSITION_IN = re.compile(r"\bin\s+(?!s\^?-)[^\s/*]")
# Any letter but the e of a number such as "1e-3", or a sign that is a unit.
_SYMBOL_CHARACTER = re.compile(r"[^\W\d_e]|[%‰°]")
# "10^-3", "1e-3", "1000" or "0.001". The first two groups are exponents, and the third is the number in full.
_POWER_OF_TEN = re.compile(r"10\^\(?([-+]?\d\d?)\)?|1(?:\.0*)?e([-+]?\d\d?)|(10{0,9}(?:\.0*)?|0?\.0{0,9}10*)(?![\d.])")
_WORD = re.compile(r"[^\W\d_]+|[%‰°]")
# "^(-2)", "^2" or the bare "2" of "m/s2".
_EXPONENT = re.compile(r"\^\((-?[1-4])\)|\^?(-?[1-4])(?![\d.])")
# What stands between two factors: "/" or "*", which is captured, or else as in "kN.m", "kN-m", "kN m" and "m2s".
_OPERATOR = re.compile(r"\s*([/*])\s*|[.-](?=[a-z])|\s+(?=[^\s(])|(?<=[\d)])(?=[a-z])")
_LONGEST_UNIT = 60  # characters, which also bounds the parser's recursion
_SMALLEST_SIZE = 1e-60  # so that a unit's fourth power does not underflow
_LARGEST_SIZE = 1e60  # and does not overflow


def normalise_signs(text: str) -> str:
    """The text with one spelling of powers, brackets, minus signs and products."""
    text = _SUPERSCRIPT_RUN.sub(lambda run: "^" + run[0].translate(_SUPERSCRIPTS), text)
    return unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS).replace("**", "^")


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text spells, or None."""
    if len(text) > _LONGEST_UNIT:
        return None
    # Only its capital tells the newton metre from the nanometre.
    plain = re.sub(r"\bNm\b", "N*m", normalise_signs(text).strip()).lower()
    if _PREPOSITION_IN.search(plain):
        return None
    for spelling, replacement in _RESPELLINGS.items():
        plain = re.sub(spelling, replacement, plain)
    parsed = _parse_product(plain, 0)
    if not parsed or parsed.end != len(plain) or not _SYMBOL_CHARACTER.search(plain):
        return None
    return Unit(text.strip(), parsed.size, parsed.dimension)


class _Parsed(NamedTuple):
    size: float
    dimension: Dimension
    end: int  # the position of the first character that was not used


def _parse_product(text: str, position: int) -> _Parsed | None:
    """Factors that multiply or divide, from left to right."""
    size = 1.0
    dimension = RATIO
    sign = 1  # of the next factor's exponent
    # A number may lead or divide. "g*10" is refused, since it is written both for tenths of g and for tens.
    may_be_number = True
    while factor := _parse_factor(text, position, may_be_number):
        size *= factor.size**sign
        dimension = Dimension(*(old + sign * new for old, new in zip(dimension, factor.dimension, strict=True)))
        if not _SMALLEST_SIZE < size < _LARGEST_SIZE:
            return None
        operator = _OPERATOR.match(text, factor.end)
        if not operator:
            return _Parsed(size, dimension, factor.end)
        if sign < 0 and not operator[1]:  # "kg/m s" is ambiguous
            return None
        sign = -1 if operator[1] == "/" else 1
        may_be_number = sign < 0
        position = operator.end()
    return None


def _parse_factor(text: str, position: int, may_be_number: bool) -> _Parsed | None:
    """A power of ten, or else a symbol or a bracket with any exponent."""
    if number := _POWER_OF_TEN.match(text, position):
        size = float(number[3] or f"1e{number[1] or number[2]}")
        return _Parsed(size, RATIO, number.end()) if may_be_number else None
    base = _parse_bracket(text, position) if text.startswith("(", position) else _parse_symbol(text, position)
    if base and (exponent := _EXPONENT.match(text, base.end)):
        power = int(exponent[1] or exponent[2])
        return _Parsed(base.size**power, Dimension(*(power * old for old in base.dimension)), exponent.end())
    return base


def _parse_bracket(text: str, position: int) -> _Parsed | None:
    inner = _parse_product(text, position + 1)
    if not inner or not text.startswith(")", inner.end):
        return None
    return inner._replace(end=inner.end + 1)


def _parse_symbol(text: str, position: int) -> _Parsed | None:
    if word := _WORD.match(text, position):
        for pattern, size, dimension in _SYMBOL_PATTERNS:
            if pattern.fullmatch(word[0]):
                return _Parsed(size, dimension, word.end())
    return None
