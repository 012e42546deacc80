"""Units as people write them. A text is a unit as a whole, or not at all."""

import math
import re
import unicodedata
from typing import NamedTuple

from dfp.model.units import METRES, UNITS, YEAR


class Kind(NamedTuple):
    """Powers of the base quantities. Angles and cycles are kept apart, so that Hz is never rad/s."""

    length: int = 0
    time: int = 0
    mass: int = 0
    angle: int = 0
    cycles: int = 0


class Unit(NamedTuple):
    text: str
    size: float  # in metres, seconds, kilograms and radians
    kind: Kind

    @property
    def has_gravity(self) -> bool:
        """g is no case's own unit, whatever its unit of length."""
        return bool(re.search(r"(?<![a-z])(m|μ|u|milli-?|micro-?)?g(?![a-z])", self.text.lower()))

    @property
    def usual_name(self) -> str | None:
        """What a case file calls this unit of acceleration, if it has a name there."""
        return next((name for name, size in UNITS.items() if math.isclose(size, self.size)), None)

    def in_case(self, length_unit: str | None) -> float:
        """Its size in a case with this unit of length, or in metres."""
        return self.size / METRES[length_unit or "m"] ** self.kind.length


RATIO, LENGTH, TIME, MASS, ANGLE = Kind(), Kind(length=1), Kind(time=1), Kind(mass=1), Kind(angle=1)
VELOCITY, ACCELERATION = Kind(length=1, time=-1), Kind(length=1, time=-2)
HERTZ, RADIAN_RATE, PER_TIME = Kind(time=-1, cycles=1), Kind(time=-1, angle=1), Kind(time=-1)
_FORCE, _MOMENT, _STRESS = Kind(1, -2, 1), Kind(2, -2, 1), Kind(-1, -2, 1)

_G, _POUND = UNITS["g"], 0.45359237
_METRE, _SECOND = "(?:met(?:er|re)s?)", "(?:sec(?:ond)?s?)"
_SYMBOLS: dict[Kind, dict[str, float]] = {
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
    Kind(cycles=1): {"cyc|cycles?": 1.0},
    HERTZ: {"hz|hertz|cps|sps": 1.0, "khz": 1e3, "rpm|cpm": 1 / 60},
    VELOCITY: {"knots?|kts?": 1852 / 3600, "mph": 0.44704, "kph|kmh": 1 / 3.6},
    ACCELERATION: {"g": _G, "mg|millig": 1e-3 * _G, "[μu]g|microg": 1e-6 * _G, "gals?": 0.01, "mgal": 1e-5},
    _FORCE: {"n": 1.0, "kn": 1e3, "mn": 1e6, "lbf?|lbs": _POUND * _G, "kips?": 1e3 * _POUND * _G},
    _MOMENT: {"knm": 1e3, "mnm": 1e6},
    _STRESS: {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9, "psi": 6894.757, "ksi": 6894757.0},
}
_KNOWN = [(re.compile(name), size, kind) for kind, sizes in _SYMBOLS.items() for name, size in sizes.items()]
_SPELLINGS = {
    r"\b([cm]?m)s(?=\^?\(?-[12])": r"\1*s",  # ms-2 is no millisecond
    r"\b([cm]?m|ft|in)ps(?![a-z])": r"\1/s",
    r"\b([cm]?m)/?ss\b": r"\1/s2",
    r"/\s*rad\s*/\s*s(ec)?$": "/(rad/s)",
    r"\b(milli|micro)[- ]g": r"\1g",
    r"\bg'?s\b": "g",
    r"\s*\bper\b\s*": "/",
    r"\s+squared\b": "^2",
    r"%\s*(of\s+)?g": "%*g",
    r"^[x*]\s*(?=10\^-|1e-)": "",
    r"^/": "1/",
}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SIGNS = str.maketrans("−–·⋅×[]{}（）", "--***()()()")
_POWER_OF_TEN = re.compile(r"10\^\(?([-+]?\d\d?)\)?|1(?:\.0*)?e([-+]?\d\d?)|(10{0,9}(?:\.0*)?|0?\.0{0,9}10*)(?![\d.])")
_WORD = re.compile(r"[^\W\d_]+|[%‰°]")
_EXPONENT = re.compile(r"\^\((-?[1-4])\)|\^?(-?[1-4])(?![\d.])")
_JOINT = re.compile(r"\s*([/*])\s*|[.-](?=[a-z])|\s+(?=[^\s(])|(?<=[\d)])(?=[a-z])")
_LONGEST = 60
_SMALLEST, _LARGEST = 1e-60, 1e60  # of a unit's size, so that its powers stay within a float


def plain_signs(text: str) -> str:
    """With one spelling of powers, brackets, minus signs and products."""
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda raised: "^" + raised[0].translate(_RAISED), text)
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).replace("**", "^")


def parse_unit(text: str) -> Unit | None:
    if len(text) > _LONGEST:
        return None
    plain = re.sub(r"\bNm\b", "N*m", plain_signs(text).strip()).lower()
    if re.search(r"\bin\s+(?!s\^?-)[^\s/*]", plain):  # the preposition
        return None
    for spelling, usual in _SPELLINGS.items():
        plain = re.sub(spelling, usual, plain)
    found = _product(plain, 0)
    has_symbol = re.search(r"[^\W\d_e]|[%‰°]", plain)  # a number such as 1e-3 is no unit
    if not found or found.end != len(plain) or not has_symbol:
        return None
    return Unit(text.strip(), found.size, found.kind)


class _Parsed(NamedTuple):
    size: float
    kind: Kind
    end: int  # where the text goes on


def _product(text: str, at: int) -> _Parsed | None:
    size, kind, sign, is_first = 1.0, RATIO, 1, True
    # A number may lead or divide. "g*10" is refused, since it is written for tenths of g and for tens.
    while factor := _factor(text, at, may_be_number=is_first or sign < 0):
        size, at = size * factor.size**sign, factor.end
        kind = Kind(*(own + sign * new for own, new in zip(kind, factor.kind, strict=True)))
        if not _SMALLEST < size < _LARGEST:
            return None
        if not (joint := _JOINT.match(text, at)):
            return _Parsed(size, kind, at)
        if sign < 0 and not joint[1]:  # "kg/m s" is read both ways
            return None
        sign, at, is_first = -1 if joint[1] == "/" else 1, joint.end(), False
    return None


def _factor(text: str, at: int, may_be_number: bool) -> _Parsed | None:
    if number := _POWER_OF_TEN.match(text, at):
        size = float(number[3] or f"1e{number[1] or number[2]}")
        return _Parsed(size, RATIO, number.end()) if may_be_number else None
    if text.startswith("(", at):
        inner = _product(text, at + 1)
        if not inner or not text.startswith(")", inner.end):
            return None
        size, kind, at = inner.size, inner.kind, inner.end + 1
    else:
        word = _WORD.match(text, at)
        known = word and next((each for each in _KNOWN if each[0].fullmatch(word[0])), None)
        if not (word and known):
            return None
        (_, size, kind), at = known, word.end()
    if exponent := _EXPONENT.match(text, at):
        power = int(exponent[1] or exponent[2])
        return _Parsed(size**power, Kind(*(power * each for each in kind)), exponent.end())
    return _Parsed(size, kind, at)
