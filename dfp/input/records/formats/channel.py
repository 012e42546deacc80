"""What the reader of every format of record returns, and the parsing of headers that several share."""

import re
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Times
from dfp.errors import InputError
from dfp.input.headings import Heading, read_phrases
from dfp.input.notes import listed
from dfp.input.tables.cells import parse_number
from dfp.input.tables.fortran import line_values
from dfp.input.text import SEARCHED_LENGTH
from dfp.input.unit_names import ACCELERATION, parse_unit

Accelerations = Annotated[Array, "time"]

# A number in lower case, as a part of other patterns: "12", "-.5", "1,5e-3", "1.5d+03".
DECIMAL = r"[-+]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed][-+]?\d+)?"
HEADER_LINES = 100  # at the start of a file, within which its format must be recognisable
_STEP_SCATTER = 0.34  # of a step: just over the third by which it varies if it is printed to a third of its size
TIME_WORDS = r"elapsed|rel\w*|sim\w*|pseudo|total|step|stamp"  # that a heading of times may have besides
_PEAK_WORD = re.compile(r"(?i)\b(pga|peak|max)")
_UNITS_WORD = re.compile(r"(?i)\bunits?\b")


class Channel(NamedTuple):
    """One component of a record, as the file has it."""

    values: Accelerations
    dt: float | None
    heading: Heading  # what the file says of the values' unit
    name: str = ""
    peak: float | None = None  # as the header states it, in the values' unit
    direction: str | None = None  # what the header says of its orientation, where that is more or other than the name


def find_text(pattern: str, lines: list[str]) -> str | None:
    """The pattern's first group, in the first line that matches."""
    for line in lines:
        if match := re.search(pattern, line[:SEARCHED_LENGTH]):
            return match[1].strip()
    return None


def find_number(pattern: str, lines: list[str]) -> float | None:
    return parse_number(find_text(pattern, lines) or "")


def checked_count(path: Path, value: float | None) -> int:
    """The number of values that a header gives."""
    if value is None or not (0 <= value < 1e12 and float(value).is_integer()):
        raise InputError(f"{path}: its header does not give the number of values; it may be damaged")
    return int(value)


def unit_field(text: str | None) -> Heading:
    """The heading for a header's field that holds a unit and nothing else."""
    if not text:
        return Heading()
    text = text.rstrip(".;") or text  # it may end a sentence
    unit = parse_unit(text)
    return Heading(text, unit=unit, unknown=None if unit else text)


def unit_in_prose(lines: list[str]) -> Heading:
    """The phrase that gives the acceleration's unit. "In units of G" outranks the units of any quoted peak values."""
    with_units = [phrase for phrase in read_phrases(lines) if phrase.states_a_unit and phrase.quantity != "time"]
    of_acceleration = [
        phrase for phrase in with_units if _is_acceleration(phrase) and not _PEAK_WORD.search(phrase.text)
    ]
    announced = [
        phrase for phrase in with_units if _UNITS_WORD.search(phrase.text) and phrase.quantity in (None, "acceleration")
    ]
    best = [phrase for phrase in announced if phrase in of_acceleration] or of_acceleration or announced
    if len({(phrase.unit and phrase.unit.size, phrase.unknown) for phrase in best}) > 1:
        units = listed(dict.fromkeys(phrase.unit.text if phrase.unit else phrase.unknown for phrase in best))
        return Heading("its header", unknown=units)
    return best[0] if best else Heading()


def _is_acceleration(phrase: Heading) -> bool:
    return phrase.quantity == "acceleration" or (phrase.unit is not None and phrase.unit.dimension == ACCELERATION)


def is_uneven(times: Times) -> bool:
    """Rounding may move each step a little, but must not add up."""
    steps = np.diff(times)
    mean_step = (times[-1] - times[0]) / len(steps)
    scatter = np.abs(steps - np.median(steps)).max()
    drift = np.abs(times - np.linspace(times[0], times[-1], len(times))).max()
    return bool(scatter > _STEP_SCATTER * mean_step or drift > 0.5 * mean_step)


def wrong_quantity(path: Path, quantity: str) -> InputError:
    return InputError(f"{path}: is a {quantity} record; give the acceleration, which PEER stores as .AT2")


def refuse_other_quantities(path: Path, header: list[str]) -> None:
    """Refuse a velocity or a displacement. A header may quote the peaks of all three, so a mention is not enough."""
    named = {phrase.quantity for phrase in read_phrases(header)}
    text = "\n".join(header).lower()
    suffixes = [suffix.lower() for suffix in path.suffixes]
    for quantity, peer_suffix in (("velocity", ".vt2"), ("displacement", ".dt2")):
        is_named_alone = quantity in named and not named & {"acceleration", "PGA"}
        if peer_suffix in suffixes or f"{quantity} time" in text or is_named_alone:
            raise wrong_quantity(path, quantity)


def refuse_more_values(path: Path, lines: list[str], end: int, count: int) -> None:
    """After the values there may be zeros and an end marker, but no further data."""
    for index, line in enumerate(lines[end:], end + 1):
        if line.strip() and any(line_values(line) or ()):
            raise InputError(f"{path}: line {index} goes beyond the {count:,} values that the header promises; mend it")
