"""A column that sets a key of the case: which key its heading names, and what its unit means for that key."""

import math
import re
from pathlib import Path
from typing import Any

from dfp.errors import InputError
from dfp.input.context import entry, factor_to_case, length_unit_of, owner_of
from dfp.input.headings import Heading
from dfp.input.unit_names import ACCELERATION, HERTZ, LENGTH, PER_TIME, RADIAN_RATE, RATIO, TIME, VELOCITY, Kind
from dfp.model.units import UNITS, YEAR

SEA_KEYS = {
    "Hs": "excitation.significant_height",
    "Tp": "excitation.peak_period",
    "Tz": "excitation.zero_crossing_period",
}
# By a key's last part: what it measures, and the kinds of unit that it may be given in.
_MEASURES: dict[str, tuple[str, tuple[Kind, ...]]] = {
    r"omega(_f|_end)?|cutoff": ("a frequency", (RADIAN_RATE, HERTZ, PER_TIME)),
    r"duration|dt|store_every|\w*period|\w*_time|rise_end|decay_start|t[bcdgl]": ("a time", (TIME,)),
    r"zeta(_f)?|ratio|cov|alpha|gamma|weight": ("a plain number, or one in %", (RATIO,)),
    r"rate|events_per_year": ("a number in a year", (PER_TIME,)),
    r"\w*height|length_scale": ("a length", (LENGTH,)),
    r"mean_speed": ("a speed", (VELOCITY,)),
    r"pga|sa|ag|alpha_max|sds|sd1": ("an acceleration", (ACCELERATION,)),
}


def short_name(key: str) -> str:
    """What the name of a load case calls a dotted key."""
    return next((symbol for symbol, own in SEA_KEYS.items() if own == key), key.rpartition(".")[2])


def factor_for_key(path: Path, heading: Heading, key: str, case: dict[str, Any]) -> float:
    """What turns the column's values into those of `key`."""
    last = next((step for step in reversed(key.split(".")) if not step.isdecimal()), "")
    wanted, kinds = next((each for name, each in _MEASURES.items() if re.fullmatch(name, last)), ("", ()))
    if last == "weight" and heading.unit:
        return 1.0  # only their shares count, whether they are hours or per cent
    if (unit := heading.checked_unit(path, wanted, *kinds)) is None:
        return 1.0
    if RADIAN_RATE in kinds:
        return unit.size * (2 * math.pi if unit.kind == HERTZ else 1.0)
    if PER_TIME in kinds:
        return unit.size * YEAR
    if unit.kind == RATIO or TIME in kinds:
        return unit.size
    if ACCELERATION in kinds and (own := acceleration_unit(key, case)) in UNITS:
        return unit.size / UNITS[own]
    if kinds and not length_unit_of(case) and not math.isclose(unit.size, 1):
        raise InputError(
            f"{path}: '{heading.text}' must be converted; add a line such as length_unit = \"m\" to the case"
        )
    return factor_to_case(path, heading, length_unit_of(case))


def acceleration_unit(key: str, case: dict[str, Any]) -> str:
    """That of a level, which its table states, or of a code's parameter, which is g unless its table says otherwise."""
    return str(entry(owner_of(key, case), "unit") or "g")
