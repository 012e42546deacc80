"""The period and the damping ratio that a heading or a title gives for a spectral acceleration."""

import math
import re
from collections.abc import Iterable

from dfp.input.text import SEARCHED_LENGTH
from dfp.input.unit_names import normalise_signs

# The words of a period or a damping ratio, and of the usual ways to make one Sa from two horizontal components.
SA_WORDS = (
    r"damp(ing|ed)?( ratio)?|zeta|xi|beta|pct|percent|period|freq\w*|tn|hz|rad/s|m?sec(onds?)?|ms|"
    r"elastic|horizontal|spectr(al|um|a)|pseudo|geo(metric)? ?mean|gm|gmroti ?50|rot ?d ?50"
)

_NUMBER = (
    r"(\d+(?:[.p]\d+|,\d+(?![\d.]|\s*%))?|\.\d+)"  # "0.8", the USGS's "0p8", or "0,8" but not the "1,5" of "1,5 %"
)
_PERCENTAGE = r"(?<![\d.])(\d+(?:[.,]\d+)?)\s*(?:%|pct|percent)(?!\s*(?:of\s*)?g\b)"  # "5 %", but not "10 % g"
_DAMPING_WORD = r"(?:damp\w*(?: ratio)?|ξ|ζ|β|\bzeta|\bxi|\bbeta)"
# "5 % damped", "damping: 5 %" or "ξ = 0.05". The last group is a ratio, and the others are per cent.
_NAMED_DAMPING = re.compile(
    rf"{_PERCENTAGE}[\s-]*damp\w*|{_DAMPING_WORD}\W{{0,5}}(?:of\s*)?(?:{_PERCENTAGE}|(0?[.,]\d+))",
)
_PERIOD_WITH_UNIT = re.compile(rf"(?<![\d./^]){_NUMBER}[\s-]*(hz|rad/s|ms|msec|s|secs?|seconds?)(?![a-z])")
# "Sa(0.8)", "Sa_1.0", "SA1P0", "Sa at T1 = 0.5" or "Sa(f = 2)".
_BARE_PERIOD = re.compile(rf"(?:(?<![a-z])(?:p?sa|se|spa)(?:\W|at){{0,6}}|\b(t[\dn]?|period|f\d?)\s*=\s*){_NUMBER}")


def _plain(text: str) -> str:
    return normalise_signs(text[:SEARCHED_LENGTH]).lower().replace("_", " ")


def _value(number: str) -> float:
    return float(re.sub("[,p]", ".", number))


def stated_damping(heading: str, title: Iterable[str] = ()) -> float | None:
    """The damping ratio. In a heading any percentage is one, but in a title only one that is called so."""
    named = (_NAMED_DAMPING.search(_plain(text)) for text in (heading, *title))
    in_heading = next(named) or re.search(_PERCENTAGE, _plain(heading))
    match = in_heading or next(filter(None, named), None)
    if not match:
        return None
    value = _value(match[match.lastindex or 0])
    return value if match.lastindex == 3 else value / 100


def stated_period(text: str) -> float | None:
    """In seconds, whether the text gives a period or a frequency."""
    plain = re.sub(_PERCENTAGE, " ", _NAMED_DAMPING.sub(" ", _plain(text)))
    if match := _PERIOD_WITH_UNIT.search(plain):
        value, unit = _value(match[1]), match[2]
    elif match := _BARE_PERIOD.search(plain):
        value, unit = _value(match[2]), "hz" if (match[1] or "").startswith("f") else "s"
    else:
        return None
    if unit in ("hz", "rad/s"):
        return (1 if unit == "hz" else 2 * math.pi) / value if value else math.inf
    return value / 1000 if unit.startswith("ms") else value
