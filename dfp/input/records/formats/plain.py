"""Records as plain tables: columns with or without times, or several values to a line."""

import math
import re
from pathlib import Path

import numpy as np

from dfp.arrays import Times
from dfp.errors import InputError
from dfp.input.heading_words import check_words
from dfp.input.headings import Heading, quantity_words
from dfp.input.notes import listed, warn
from dfp.input.records.formats.channel import (
    DECIMAL,
    TIME_WORDS,
    Accelerations,
    Channel,
    find_number,
    find_text,
    is_uneven,
    refuse_other_quantities,
    unit_field,
    unit_in_prose,
    wrong_quantity,
)
from dfp.input.tables.cells import parse_number
from dfp.input.tables.table import Table, is_row_counter
from dfp.input.tables.table_body import Column, TableValues
from dfp.input.text import SEARCHED_LENGTH
from dfp.input.unit_names import ACCELERATION, HERTZ, TIME, Dimension, parse_unit

# What a title may call the time step: "dt", "time increment", "sampling_interval".
_STEP_NAMES = (
    r"dt|delta\s*t|δt|time[\s_]*(?:step|increment|interval)|sampl\w+[\s_]*(?:interval|period|time)|spacing|step"
)
_RATE_NAMES = r"sampl\w+[\s_]*(?:rate|freq\w*)|fs"
# What follows such a name: "_s: 0.005", " (ms): 5" or " = 5 ms".
_SETTING_VALUE = (
    r"(?:_(?P<suffix>[a-z]+)|\s*[(\[](?P<bracket>[^)\]]*)[)\]])?(?:\s*[:=]|\s+of|\s+is)?[\s,;]*"
    rf"(?P<value>{DECIMAL})\s*[(\[]?(?P<unit_after>[^\W\d]*)"
)
# "npts = 4000", "no. of data points: 4000".
_STATED_COUNT = r"(?:npts|ndata|n(?:umber|o\.?)\s+of\s+(?:data\s+)?(?:points|values|samples))[\s:=,;]*(\d+)"
# "pga = 341 cm/s2", with groups for the value and the unit.
_QUOTED_PEAK = rf"(?:pga|peak\s+acc\w*|max\.?\s+acc\w*)[\s:=]*({DECIMAL})\s*([^\s,;]+)"
# "component: up", "direction = ud", and "vertical component".
_DIRECTION = r"\b(?:comp|component|direction|dir|orientation|channel)\b[\s.:=,;]*([\w/-]+)"
_DIRECTION_FIRST = r"\b(vertical|up-?down|u-d)\s+(?:ground\s+)?(?:comp|acc|motion|record|direction)"
# What a heading may say of a ground acceleration without changing what it is: its source, processing and direction.
_RECORD_WORDS = (
    r"ground|base|surface|free ?field|rock|outcrop|borehole|downhole|earthquake|eq|seismic|motion|gm|record\w*|signal|"
    r"(time ?)?(history|series)|amp\w*|abs\w*|total|raw|(un)?(corrected|filtered|scaled|processed)|baseline|matched|"
    r"synthetic|artificial|comp\w*|ch|chan\w*|dir\w*|hor\w*|ver|vert\w*|long\w*|lat\w*|trans\w*|radial|"
    r"north|south|east|west|up|down|dwn|ns|ew|ud|fault|normal|parallel|fn|fp|deg|[hbe][nlgh][enz]|[au]g|a[xyz]|上下"
)

_LEAST_COUNT = 100  # a smaller whole number at the top may well be a value
_COUNT_OVER_PEAK = 10  # a whole number at the top that is so many times the peak is a count, even if it is wrong
_ROUGHNESS_RATIO = 1.25  # between two orders of reading, beyond which the smoother is plainly the true one
_LEAST_NOT_FALLING = 0.98  # the share of steps in a column of times, so that a few misprints are reported as such
_LEAST_RISING = 0.05  # the same for steps above zero, which are few if the times are printed coarsely
_STATED_STEP_TOLERANCE = 0.01  # between a header's step and that of the times, for the rounding of either
_QUOTED_PEAK_TOLERANCE = 0.05  # wide enough for rounding, and much less than the ratio of any two usual units


def channel_from_table(table: Table, column: object, column_option: str, *, has_units: bool, has_dt: bool) -> Channel:
    """`column` is the user's choice, made with `column_option`. The flags say what else the user has given."""
    path = table.path
    title = [line.lower() for line in table.title]
    table, count, step = _split_off_count_line(table)
    count = count or find_number(_STATED_COUNT, title)
    step = step or _stated_step(path, title)
    times, columns = _split_off_times(table, has_step=step is not None or has_dt)

    if times is None and _runs_along_lines(table, columns, count, column, column_option):
        times, values = _read_along_lines(table.values)
        name = f"{len(columns)} values a line" if times is None else "pairs of time and value"
        heading = Heading()
        title.append(" ".join(part.text for part in table.headings))  # these were no headings
    else:
        if np.isnan(table.values[-1]).any():
            raise InputError(f"{path}: its last line is short of values, so the file is truncated")
        chosen = _choose_column(table, columns, column, column_option)
        values = table.values[:, chosen].copy()
        name = table.label(chosen)
        heading = table.headings[chosen]
    direction = heading.name
    if len(columns) == 1 or not heading.text:  # a title over several columns may speak of any of them
        direction += f" {find_text(_DIRECTION_FIRST, title) or find_text(_DIRECTION, title) or ''}"

    if count:
        _check_count(path, values, count)
    if not (has_units and column):  # a user who gives both knows what the column holds
        _check_is_acceleration(path, heading, title)
        if not heading.unknown and (heading.unit is None or heading.unit.dimension == ACCELERATION):  # or it is refused
            check_words(path, heading, "ground accelerations", quantity_words("acceleration"), _RECORD_WORDS)
    if times is not None and has_dt and is_uneven(times):
        warn(f"{path} has uneven times, but is read at the step that you gave. If they are real, resample it.")
    elif times is not None:
        step = _step_from_times(path, times, step)
    if not heading.states_a_unit:
        heading = unit_in_prose(title)
    if not heading.states_a_unit:
        heading = _unit_of_quoted_peak(title, values)
    return Channel(values, step, heading, name, direction=direction)


def _check_count(path: Path, values: Accelerations, count: float) -> None:
    """Zeros may fill up the last line."""
    if count > len(values) or values[int(count) :].any():
        raise InputError(f"{path}: holds {len(values):,} values, but its header says {count:,.0f}; it may be truncated")


def _check_is_acceleration(path: Path, heading: Heading, title: list[str]) -> None:
    if heading.quantity in ("velocity", "displacement"):
        raise wrong_quantity(path, heading.quantity)
    if not heading.states_a_unit and heading.quantity != "acceleration":
        refuse_other_quantities(path, title)


def _could_be_count(value: float) -> bool:
    return value >= _LEAST_COUNT and float(value).is_integer()


def _split_off_count_line(table: Table) -> tuple[Table, float | None, float | None]:
    """The table, and the number of values and the time step if a line such as "1000 0.02" gives them."""
    numbers = table.leading_numbers
    if not numbers and _first_row_is_count(table.values):
        numbers = table.values[0].tolist()
        table = table._replace(values=table.values[1:])
    counts = [value for value in numbers if _could_be_count(value)]
    steps = [value for value in numbers if 0 < value < 1]
    if len(counts) > 1 or len(steps) > 1 or len(counts) + len(steps) < len(numbers):
        texts = listed(f"{value:g}" for value in numbers)
        raise InputError(
            f"{table.path}: is in no format that dfp knows: {texts}, above its table, are no count and step"
        )
    return table, counts[0] if counts else None, steps[0] if steps else None


def _first_row_is_count(values: TableValues) -> bool:
    """A line with a count is taken for a row of the table if it happens to be as wide."""
    first = values[0]
    rest = values[1:]
    if len(first) > 3 or not len(rest):
        return False
    if len(first) > 1 and _LEAST_COUNT <= first[0] < rest[0, 0]:  # times that start late
        return False
    counts = [value for value in first[:2] if _could_be_count(value)]
    if len(rest) in counts or rest.size in counts:
        return True
    return any(count > _COUNT_OVER_PEAK * np.nanmax(np.abs(rest[:, -1])) and count > rest[0, 0] for count in counts)


def _stated_step(path: Path, title: list[str]) -> float | None:
    if step := _find_setting(path, title, _STEP_NAMES, TIME):
        return step
    rate = _find_setting(path, title, _RATE_NAMES, HERTZ)
    return 1 / rate if rate else None


def _find_setting(path: Path, title: list[str], names: str, dimension: Dimension) -> float | None:
    """A value such as "dt = 5 ms", "dt (ms): 5" or "SAMPLING_INTERVAL_S: 0.005", in seconds or hertz."""
    pattern = re.compile(rf"(?<![^\W_])(?:{names}){_SETTING_VALUE}")
    for line in title:
        match = pattern.search(line[:SEARCHED_LENGTH])
        value = parse_number(match["value"]) if match else None
        if not match or not value:
            continue
        if match[0].startswith("step") and value >= 1 and not match["unit_after"]:  # such as "step 2"
            continue
        # A word after the value need not be a unit, but one that is attached to the name must be.
        unit_before = match["suffix"] or match["bracket"]
        unit = parse_unit(unit_before or match["unit_after"])
        if (unit_before and not unit) or (unit and unit.dimension != dimension):
            raise InputError(f"{path}: dfp does not know the unit of '{match[0].strip():.60}'; write s, ms or Hz")
        return value * (unit.size if unit else 1.0)
    return None


def _mostly_ascends(values: Column) -> bool:
    steps = np.diff(values)
    if not len(steps):
        return False
    rises_throughout = np.mean(steps >= 0) > _LEAST_NOT_FALLING and np.mean(steps > 0) > _LEAST_RISING
    return bool(rises_throughout and values[-1] > values[0])


def _even_columns_ascend(values: TableValues) -> bool:
    """As in several pairs of time and value to a line. The last line is left out, since it may be short."""
    return _mostly_ascends(values[:-1, ::2].ravel())


def _split_off_times(table: Table, has_step: bool) -> tuple[Times | None, list[int]]:
    """The times in seconds if a column holds them, and the other columns but one that numbers the rows."""
    values = table.values
    columns = list(range(values.shape[1]))
    time_columns = [
        column for column in columns if table.headings[column].quantity == "time" and _mostly_ascends(values[:, column])
    ]
    if len(columns) > 1 and table.headings[0].quantity == "time" and not time_columns:
        raise InputError(f"{table.path}: the times in {table.label(0)} do not ascend; mend them")
    if len(columns) > 1 and 0 not in time_columns and is_row_counter(values[:, 0]):
        # It may also hold times at steps of 1, unless something else gives them.
        has_other_times = has_step or time_columns or _mostly_ascends(values[:, 1])
        if has_other_times or table.headings[0].quantity == "index":
            columns = columns[1:]
    if not time_columns and len(columns) > 1 and _mostly_ascends(values[:, columns[0]]):
        may_be_pairs = len(columns) > 3 and len(columns) % 2 == 0 and _even_columns_ascend(values)
        if not may_be_pairs or np.array_equal(values[:-1, 0], values[:-1, 2]):  # or each channel repeats the times
            time_columns = columns[:1]
    if not time_columns:
        return None, columns

    time_column = time_columns[0]
    heading = table.heading_with_unit(time_column, "time")
    if heading.quantity not in (None, "time", "index"):
        raise InputError(f"{table.path}: {table.label(time_column)} is not the time, so this is no record of a motion")
    columns = [column for column in columns if column not in time_columns]
    if heading.unknown and has_step:
        return None, columns
    if not heading.unknown:
        check_words(table.path, heading, "times", quantity_words("time", "index"), TIME_WORDS)
    return values[:, time_column] * heading.seconds(table.path), columns


def _runs_along_lines(table: Table, columns: list[int], count: float | None, column: object, option: str) -> bool:
    """Whether the values follow each other along the lines, and not down the columns."""
    values = table.values
    width = len(columns)
    named_columns = sum(bool(heading.quantity) for heading in table.headings)
    if width < 2 or width < values.shape[1] or len(values) < 3 or named_columns > 1:
        return False
    if count:
        is_along = count != len(values)
    elif np.isnan(values[-1]).any() or _even_columns_ascend(values):
        is_along = column is None
    else:
        is_along = _is_smoother_along_lines(values)
        if not is_along and column is None and not any(heading.text for heading in table.headings):
            raise InputError(
                f"{table.path}: has {width} columns and no times; choose one with {option}. If it is one record, with "
                "several values to a line, write their number on a line above them"
            )
    if is_along and column is not None:
        warn(f"{table.path} looks like one record with {width} values to a line; if it is, leave out {option}.")
    return is_along and column is None


def _is_smoother_along_lines(values: TableValues) -> bool:
    """Compare the mean square jump from a line's end to the next line's start with that down the columns."""
    with np.errstate(over="ignore"):
        along = np.mean((values[1:, 0] - values[:-1, -1]) ** 2)
        down = np.mean(np.diff(values[:, [0, -1]], axis=0) ** 2)
    return bool(along * _ROUGHNESS_RATIO < down)


def _read_along_lines(table_values: TableValues) -> tuple[Times | None, Accelerations]:
    """The values line by line, and their times if the two alternate."""
    values = table_values.ravel()
    values = values[~np.isnan(values)]
    if len(values) % 2 == 0 and _mostly_ascends(values[::2]):
        return values[::2], values[1::2]
    return None, values


def _choose_column(table: Table, columns: list[int], wanted: object, option: str) -> int:
    if wanted is not None:
        chosen = table.column_named(wanted, option)
        if chosen not in columns:
            raise InputError(f"{option}: {table.label(chosen)} of {table.path} holds the times; count it as the first")
        return chosen
    candidates = [column for column in columns if table.headings[column].quantity == "acceleration"] or columns
    if not candidates:
        raise InputError(f"{table.path}: it holds only times")
    if len(candidates) > 1:
        choices = listed(table.label(column) for column in candidates)
        raise InputError(f"{table.path}: choose the acceleration with {option}: {choices}")
    return candidates[0]


def _step_from_times(path: Path, times: Times, stated: float | None) -> float:
    steps = np.diff(times)
    if is_uneven(times):
        changes = np.abs(steps - steps[0])
        first_change = times[np.argmax(changes > 0.5 * changes.max())]
        raise InputError(f"{path}: the times are not evenly spaced after t = {first_change:g}; resample it")
    if stated and not math.isclose(stated, steps.mean(), rel_tol=_STATED_STEP_TOLERANCE):
        raise InputError(f"{path}: its header gives a step of {stated:g} s, and its times {steps.mean():g} s; mend one")
    return float(steps.mean())


def _unit_of_quoted_peak(title: list[str], values: Accelerations) -> Heading:
    """A title such as "PGA = 341 cm/s2" gives the values' unit only if that is their peak."""
    for line in title:
        match = re.search(_QUOTED_PEAK, line[:SEARCHED_LENGTH])
        if not match:
            continue
        heading = unit_field(match[2].rstrip(".)"))
        quoted = abs(parse_number(match[1]) or 0.0)
        is_acceleration = heading.unit and heading.unit.dimension == ACCELERATION
        if is_acceleration and math.isclose(quoted, np.abs(values).max(), rel_tol=_QUOTED_PEAK_TOLERANCE):
            return heading
    return Heading()
