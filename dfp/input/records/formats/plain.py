"""Records as plain tables: columns with or without times, or several values to a line."""

import math
import re
from pathlib import Path

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.headings import Heading
from dfp.input.notes import doubt, listed
from dfp.input.records.formats.channel import (
    DECIMAL,
    Channel,
    found_number,
    refuse_other_quantities,
    refuse_quantity,
    unit_field,
    unit_in_prose,
)
from dfp.input.tables.cells import number
from dfp.input.tables.table import Table, counts_rows
from dfp.input.text import SEARCHED
from dfp.input.unit_names import ACCELERATION, HERTZ, TIME, Kind, parse_unit

_STEP = r"dt|delta\s*t|δt|time[\s_]*(?:step|increment|interval)|sampl\w+[\s_]*(?:interval|period|time)|spacing|step"
_RATE = r"sampl\w+[\s_]*(?:rate|freq\w*)|fs"
_COUNT = r"(?:npts|ndata|n(?:umber|o\.?)\s+of\s+(?:data\s+)?(?:points|values|samples))[\s:=,;]*(\d+)"
_QUOTED_PEAK = rf"(?:pga|peak\s+acc\w*|max\.?\s+acc\w*)[\s:=]*({DECIMAL})\s*([^\s,;]+)"
_LEAST_COUNT = 100  # a smaller whole number at the top may well be a value
_PLAIN_RATIO = 1.25  # of the roughness of two orders of reading, beyond which the smoother is plainly the true one


def channel(table: Table, column: str | int | None, overruled: bool, has_dt: bool, key: str) -> Channel:
    """`overruled` says that the user gives the unit, and `key` is what chooses a column."""
    path, title = table.path, [line.lower() for line in table.title]
    table, count, step = _without_count_line(table)
    count, step = count or found_number(_COUNT, title), step or _stated_step(path, title)
    table, times, columns = _without_times(table, step is not None or has_dt)
    if times is None and _runs_along_lines(table, columns, count, column, key):
        values = table.values.ravel()
        values, name, heading = values[~np.isnan(values)], f"{len(columns)} values a line", Heading()
        if len(values) % 2 == 0 and _mostly_ascends(values[::2]):
            times, values, name = values[::2], values[1::2], "pairs of time and value"
        title += [" ".join(each.text for each in table.headings)]
    else:
        if np.isnan(table.values[-1]).any():
            raise InputError(f"{path}: its last line is short of values, so the file is truncated")
        chosen = _chosen(table, columns, column, key)
        values, name, heading = table.values[:, chosen].copy(), table.label(chosen), table.headings[chosen]
    if count and not (count == len(values) or (count < len(values) and not values[int(count) :].any())):
        raise InputError(f"{path}: holds {len(values):,} values, but its header says {count:,.0f}; it may be truncated")
    if heading.quantity in ("velocity", "displacement") and not (overruled and column):
        raise refuse_quantity(path, heading.quantity)
    if not heading.states_a_unit and heading.quantity != "acceleration" and not (overruled and column):
        refuse_other_quantities(path, title)
    if not heading.states_a_unit:
        heading = unit_in_prose(title)
    if times is not None and not (has_dt and _is_uneven(times)):
        step = _step_of(path, times, step)
    return Channel(values, step, heading if heading.states_a_unit else _unit_of_quoted_peak(title, values), name)


def _without_count_line(table: Table) -> tuple[Table, float | None, float | None]:
    """A line such as "1000 0.02" gives the number of values and the time step."""
    opening, (first, rest) = table.opening, (table.values[0], table.values[1:])
    if not opening and len(first) <= 3 and len(rest):
        whole = [value for value in first[:2] if value >= _LEAST_COUNT and value.is_integer()]
        stands_out = any(value > 10 * np.nanmax(np.abs(rest[:, -1])) and value > rest[0, 0] for value in whole)
        is_time = len(first) > 1 and first[0] < rest[0, 0] and first[0] >= _LEAST_COUNT
        if (len(rest) in whole or rest.size in whole or stands_out) and not is_time:
            opening, table = first.tolist(), table._replace(values=rest)
    counts = [value for value in opening if value >= _LEAST_COUNT and float(value).is_integer()]
    steps = [value for value in opening if 0 < value < 1]
    if len(counts) > 1 or len(steps) > 1 or len(counts) + len(steps) < len(opening):
        numbers = listed(f"{value:g}" for value in opening)
        raise InputError(
            f"{table.path}: is in no format that dfp knows: {numbers}, above its table, are no count and step"
        )
    return table, counts[0] if counts else None, steps[0] if steps else None


def _stated_step(path: Path, title: list[str]) -> float | None:
    if step := _setting(path, title, _STEP, TIME):
        return step
    rate = _setting(path, title, _RATE, HERTZ)
    return 1 / rate if rate else None


def _setting(path: Path, title: list[str], names: str, kind: Kind) -> float | None:
    """A value such as "dt = 5 ms", "dt (ms): 5" or "SAMPLING_INTERVAL_S: 0.005", in seconds or hertz."""
    before = r"(?:_([a-z]+)|\s*[(\[]([^)\]]*)[)\]])?"
    pattern = rf"(?<![^\W_])(?:{names}){before}(?:\s*[:=]|\s+of|\s+is)?[\s,;]*({DECIMAL})\s*[(\[]?([^\W\d]*)"
    for line in title:
        if (match := re.search(pattern, line[:SEARCHED])) and (value := number(match[3])):
            if match[0].startswith("step") and value >= 1 and not match[4]:  # such as "step 2"
                continue
            own = match[1] or match[2]
            unit = parse_unit(own or match[4])
            if (own and not unit) or (unit and unit.kind != kind):
                raise InputError(f"{path}: dfp does not know the unit of '{match[0].strip():.60}'; write s, ms or Hz")
            return value * (unit.size if unit else 1.0)
    return None


def _mostly_ascends(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) > 0 and bool(np.mean(steps >= 0) > 0.98 and np.mean(steps > 0) > 0.05 and values[-1] > values[0])


def _without_times(table: Table, has_step: bool) -> tuple[Table, Array | None, list[int]]:
    """The times in seconds if a column holds them, and the other columns but one that numbers the rows."""
    values, columns = table.values, list(range(table.values.shape[1]))
    named = [
        index for index in columns if table.headings[index].quantity == "time" and _mostly_ascends(values[:, index])
    ]
    if len(columns) > 1 and table.headings[0].quantity == "time" and not named:
        raise InputError(f"{table.path}: the times in {table.label(0)} do not ascend; mend them")
    if len(columns) > 1 and 0 not in named and counts_rows(values[:, 0]):
        is_index = has_step or table.headings[0].quantity == "index" or named or _mostly_ascends(values[:, 1])
        columns = columns[1:] if is_index else columns
    if not named and len(columns) > 1 and _mostly_ascends(values[:, columns[0]]):
        is_in_pairs = len(columns) > 3 and len(columns) % 2 == 0 and _mostly_ascends(values[:-1, ::2].ravel())
        is_in_pairs = is_in_pairs and not np.array_equal(values[:-1, 0], values[:-1, 2])
        named = [] if is_in_pairs else columns[:1]
    if not named:
        return table, None, columns
    heading = table.stated(named[0], "time")
    if heading.quantity not in (None, "time", "index"):
        raise InputError(f"{table.path}: {table.label(named[0])} is not the time, so this is no record of a motion")
    columns = [index for index in columns if index not in named]
    if heading.unknown and has_step:
        return table, None, columns
    return table, values[:, named[0]] * heading.seconds(table.path), columns


def _runs_along_lines(
    table: Table, columns: list[int], count: float | None, column: str | int | None, key: str
) -> bool:
    """Whether the values follow each other along the lines, and not down the columns."""
    values, width = table.values, len(columns)
    if (
        width < 2
        or width < values.shape[1]
        or len(values) < 3
        or sum(bool(each.quantity) for each in table.headings) > 1
    ):
        return False
    if count:
        along = count != len(values)
    elif np.isnan(values[-1]).any() or _mostly_ascends(values[:-1, ::2].ravel()):
        along = column is None
    else:
        with np.errstate(over="ignore"):
            across = np.mean((values[1:, 0] - values[:-1, -1]) ** 2)
            down = np.mean(np.diff(values[:, [0, -1]], axis=0) ** 2)
        along = bool(across * _PLAIN_RATIO < down)
        if not along and column is None and not any(each.text for each in table.headings):
            raise InputError(
                f"{table.path}: has {width} columns and no times; choose one with {key}. If it is one record, with "
                "several values to a line, write their number on a line above them"
            )
    if along and column is not None:
        doubt(f"{table.path} looks like one record with {width} values to a line; if it is, leave out {key}.")
    return along and column is None


def _chosen(table: Table, columns: list[int], column: str | int | None, key: str) -> int:
    if column is not None:
        if (chosen := table.column_named(column, key)) not in columns:
            raise InputError(f"{key}: {table.label(chosen)} of {table.path} holds the times; count it as the first")
        return chosen
    named = [index for index in columns if table.headings[index].quantity == "acceleration"]
    if len(candidates := named or columns) != 1:
        choices = listed(table.label(index) for index in candidates)
        fault = f"choose the acceleration with {key}: {choices}" if candidates else "it holds only times"
        raise InputError(f"{table.path}: {fault}")
    return candidates[0]


def _is_uneven(times: Array) -> bool:
    """Rounding may move each step a little, but must not add up."""
    steps, even = np.diff(times), np.linspace(times[0], times[-1], len(times))
    step = (times[-1] - times[0]) / len(steps)
    return bool(np.abs(steps - np.median(steps)).max() > 0.34 * step or np.abs(times - even).max() > 0.5 * step)


def _step_of(path: Path, times: Array, stated: float | None) -> float:
    steps = np.diff(times)
    if _is_uneven(times):
        after = times[np.argmax(np.abs(steps - steps[0]) > 0.5 * np.abs(steps - steps[0]).max())]
        raise InputError(f"{path}: the times are not evenly spaced after t = {after:g}; resample it")
    if stated and not math.isclose(stated, steps.mean(), rel_tol=0.01):
        raise InputError(f"{path}: its header gives a step of {stated:g} s, and its times {steps.mean():g} s; mend one")
    return float(steps.mean())


def _unit_of_quoted_peak(title: list[str], values: Array) -> Heading:
    """A title such as "PGA = 341 cm/s2" gives the values' unit only if that is their peak."""
    for line in title:
        if (match := re.search(_QUOTED_PEAK, line[:SEARCHED])) and (heading := unit_field(match[2].rstrip(".)"))).unit:
            is_the_peak = math.isclose(abs(number(match[1]) or 0.0), np.abs(values).max(), rel_tol=0.05)
            if is_the_peak and heading.unit.kind == ACCELERATION:
                return heading
    return Heading()
