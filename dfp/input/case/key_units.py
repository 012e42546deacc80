"""A column that sets a key of the case: which key its heading names, and what its unit means for that key."""

import math
import re
from pathlib import Path

from dfp.errors import InputError
from dfp.input.context import TomlTable, factor_to_case, length_unit_of, parent_of, value_at
from dfp.input.headings import Heading, quantity_words
from dfp.input.unit_names import (
    ACCELERATION,
    ANGLE,
    HERTZ,
    LENGTH,
    PER_TIME,
    RADIAN_RATE,
    RATIO,
    TIME,
    VELOCITY,
    Dimension,
)
from dfp.model.units import UNITS, YEAR

SEA_KEYS = {
    "Hs": "excitation.significant_height",
    "Tp": "excitation.peak_period",
    "Tz": "excitation.zero_crossing_period",
}
# By a key's last part: what it measures, and the dimensions that its unit may have.
_MEASURES: dict[str, tuple[str, tuple[Dimension, ...]]] = {
    r"omega(_f|_end)?|cutoff": ("a frequency", (RADIAN_RATE, HERTZ, PER_TIME)),
    r"duration|dt|store_every|\w*period|\w*_time|rise_end|decay_start|t[bcdgl]": ("a time", (TIME,)),
    r"zeta(_f)?|ratio|cov|alpha|gamma|weight": ("a plain number, or one in %", (RATIO,)),
    r"rate|events_per_year": ("a number in a year", (PER_TIME,)),
    r"\w*height|length_scale": ("a length", (LENGTH,)),
    r"(mean_)?speed": ("a speed", (VELOCITY,)),
    r"heading": ("an angle", (ANGLE,)),
    r"pga|sa|ag|alpha_max|sds|sd1": ("an acceleration", (ACCELERATION,)),
}


def short_name(key: str) -> str:
    """What the name of a load case calls a dotted key, such as "Hs" or "zeta"."""
    return next((symbol for symbol, sea_key in SEA_KEYS.items() if sea_key == key), key.rpartition(".")[2])


def key_words(key: str) -> str:
    """A pattern for the words by which a heading may name a dotted key."""
    name = key.rpartition(".")[2]
    symbols = [symbol for symbol, sea_key in SEA_KEYS.items() if sea_key.rpartition(".")[2] == name]
    words = [re.escape(word) for word in re.findall(r"[^\W\d_]+", key.lower())]
    if symbols:
        words = [quantity_words(*symbols), *words, "waves?|spectral"]
    if name == "mean_speed":
        words += [quantity_words("velocity"), "wind|ws|hub"]
    return "|".join(words)


def _measure_of(key: str, name: str) -> tuple[str, tuple[Dimension, ...]]:
    """The entry of `_MEASURES` for a dotted key whose last word is `name`, or an empty one."""
    if name == "rate" and key.startswith("excitation."):  # per unit of time, where a load case's rate is annual
        return "a rate, such as in 1/s", (PER_TIME, HERTZ)
    return next((measure for pattern, measure in _MEASURES.items() if re.fullmatch(pattern, name)), ("", ()))


def factor_for_key(path: Path, heading: Heading, key: str, case: TomlTable) -> float:
    """The factor that converts a column's values to the unit that `key` takes."""
    name = next((part for part in reversed(key.split(".")) if not part.isdecimal()), "")
    if name == "weight" and heading.unit:
        return 1.0  # only the weights' ratios count, whether they are hours or per cent
    wanted, dimensions = _measure_of(key, name)
    unit = heading.checked_unit(path, wanted, *dimensions)
    if unit is None:
        return 1.0
    if RADIAN_RATE in dimensions:
        return unit.size * (2 * math.pi if unit.dimension == HERTZ else 1.0)
    if ANGLE in dimensions:
        return math.degrees(unit.size)
    if dimensions == (PER_TIME,):  # an annual rate
        return unit.size * YEAR
    if unit.dimension == RATIO or TIME in dimensions or HERTZ in dimensions:
        return unit.size
    if ACCELERATION in dimensions and (key_unit := acceleration_unit(key, case)) in UNITS:
        return unit.size / UNITS[key_unit]
    if dimensions and not length_unit_of(case) and not math.isclose(unit.size, 1):
        raise InputError(
            f"{path}: '{heading.text}' must be converted; add a line such as length_unit = \"m\" to the case"
        )
    return factor_to_case(path, heading, length_unit_of(case))


def acceleration_unit(key: str, case: TomlTable) -> str:
    """The unit of a load's level or of a design code's parameter: the `unit` beside the key, or else g."""
    return str(value_at(parent_of(key, case), "unit") or "g")
