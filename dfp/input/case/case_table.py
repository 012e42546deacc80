"""A table of load cases: a column for each dotted key that changes, and one of names unless the cases have weights."""

import math
import re
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from dfp.errors import InputError
from dfp.input.case.key_units import SEA_KEYS, factor_for_key, short_name
from dfp.input.case.nesting import MOST_LEVELS, parse_toml
from dfp.input.case.wrong_table import homes_of
from dfp.input.headings import Heading, read_heading
from dfp.input.notes import doubt, listed, tell
from dfp.input.tables.cells import (
    REMARKS,
    TOTAL,
    Row,
    check_counts,
    check_decimal_marks,
    check_total,
    doubt_points,
    read_rows,
    share_or_number,
)
from dfp.input.unit_names import parse_unit
from dfp.model.problem import Problem
from dfp.model.spec import suggestion

_NAME = re.compile(r"(load[ _]?)?case([ _]?name)?|name")
_WEIGHT = re.compile(r"weights?|counts?|occurrences?|share|hours")
_SHARES = ("weight", "rate")
_FOOTNOTE = re.compile(
    r"(sources?|notes?|n\.?b|remarks?|refs?|references?|units?)\b\.?\s*\d*\s*[:=].*|[*†‡%].*|#(?!\s*\d).*"
)
_SENTENCE = re.compile(r"\(?[\da-z]\).*|.*:.*|(\S+\s+){4}.*|.*\S\s.*\.|(source|note)\b.*|end( of .*)?|[\W_]+|```.*")
_UNCHANGED = re.compile(r".*\b(base|baseline|basic|reference|default|nominal|original|as is|unchanged)\b.*")
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    r"(mean|average|avg)\b.*": statistics.fmean,
    r"median\b.*": statistics.median,
    r"max(imum)?\b.*": max,
    r"min(imum)?\b.*": min,
    r"(totals?|sum|all|overall)\b.*": sum,
}
_LONGEST_WHOLE_NUMBER = 100


class _Column(NamedTuple):
    at: int
    key: str
    heading: Heading
    factor: float = 1.0


def read_cases(path: Path, case: dict[str, Any] | None = None) -> dict[str, dict[str, Any]]:
    """An empty cell keeps the value in the case file, whose keys are `case`."""
    rows, dialect = read_rows(path)
    start = next((index for index, row in enumerate(rows) if _is_header(row)), None)
    if start is None or start + 1 == len(rows):
        raise InputError(f"{path}: needs a header row such as 'name,excitation.intensity', and a row for each case")
    header, body = _with_units(rows[start], rows[start + 1 :])
    name_at, columns = _columns(path, header, case or {})
    width = len(header.cells)
    body = [row for row in body if [cell.lower() for cell in row.cells] != [c.lower() for c in rows[start].cells]]
    kept = _data_rows(path, [Row(line, cells + [""] * (width - len(cells))) for line, cells in body], name_at, columns)
    for line, cells in kept:
        if len(cells) > width or any(cell and not key for key, cell in zip(header.cells, cells, strict=False)):
            raise InputError(f"{path}: line {line} has a value without a heading; quote any cell that holds a comma")
    values = [Row(line, [cells[each.at] for each in columns]) for line, cells in kept]
    check_decimal_marks(path, values)
    weights = [Row(line, [cells[each.at] for each in columns if each.key == "weight"]) for line, cells in kept]
    check_counts(path, weights)
    doubt_points(path, dialect, values)
    cases: dict[str, dict[str, Any]] = {}
    for line, cells in kept:
        changes = {each.key: _value(path, line, cells[each.at], each) for each in columns if cells[each.at]}
        name = _made_up_name(changes, line, cases) if name_at is None else cells[name_at]
        if not name or name in cases:
            raise InputError(f"{path}: line {line}: every case needs a name of its own, and '{name}' is not one")
        cases[name] = changes
    if not cases:
        raise InputError(f"{path}: has a header row, but no case below it")
    keys = (each.key + (f" from {each.heading.unit.text}" if each.heading.unit else "") for each in columns)
    tell(f"{path}: {len(cases):,} load cases, which set {listed(keys) or 'nothing'}.")
    return cases


def _key_of(heading: Heading) -> str:
    name = heading.name.lower().strip()
    if "." in name:
        return name
    if _WEIGHT.fullmatch(name or heading.text.lower()) or name in ("probability", "probability of occurrence"):
        return "weight"
    is_plain = len(name.split()) == 1 or heading.quantity == "Hs" or name.endswith("period")
    return SEA_KEYS[heading.quantity] if heading.quantity in SEA_KEYS and is_plain else name


def _heading(cell: str) -> Heading:
    """A key may end in what looks like a unit, as psd_one_sided_hz does. So its unit stands apart from it."""
    key = re.match(r"[\w-]+(\.[\w-]+)+|store_every|length_unit|year$", cell)
    if not key:
        return read_heading(cell)
    rest = read_heading("value " + cell[key.end() :]) if cell[key.end() :].strip() else Heading()
    unknown = None if rest.states_a_unit or not rest.text else cell[key.end() :].strip(" ()[]-") or None
    return Heading(cell, key[0], None, rest.unit, rest.unknown or unknown)


def _is_header(row: Row) -> bool:
    if any(_NAME.fullmatch(cell.lower()) for cell in row.cells):
        keys = [_key_of(_heading(cell)) for cell in row.cells]
        return len(row.cells) == 1 or not any(share_or_number(cell) is not None for cell in keys)
    keys = [_key_of(_heading(cell)) for cell in row.cells if cell]
    return any(key in _SHARES for key in keys) and any("." in key for key in keys)


def _with_units(header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    """A row of units may stand below the keys."""
    filled = [cell for cell in body[0].cells if cell.strip("-[]() ")]
    are_units = filled and all(parse_unit(cell) and share_or_number(cell) is None for cell in filled)
    if not are_units or (body[0].cells[0].strip("-[]() ") and _NAME.fullmatch(header.cells[0].lower())):
        return header, body
    units = [cell.strip("-[]() ") for cell in body[0].cells] + [""] * len(header.cells)
    cells = [f"{key} ({unit})" if unit else key for key, unit in zip(header.cells, units, strict=False)]
    return Row(header.line, cells), body[1:]


def _columns(path: Path, header: Row, case: dict[str, Any]) -> tuple[int | None, list[_Column]]:
    """Where the names stand, and the columns that set keys."""
    name_at, skipped = None, []
    columns: list[_Column] = []
    for at, cell in enumerate(header.cells):
        if name_at is None and _NAME.fullmatch(cell.lower()):
            name_at = at
        elif cell.startswith("#") or REMARKS.fullmatch(cell):
            skipped.append(f"'{cell}'")
        elif cell:
            key = _key_of(heading := _heading(cell))
            _check_key(path, header.line, key, cell)
            if key in (each.key for each in columns) or key == "name":
                raise InputError(f"{path}: line {header.line}: column '{key}' stands twice; remove one")
            columns.append(_Column(at, key, heading, factor_for_key(path, heading, key, case)))
    if skipped:
        tell(f"{path}: {listed(skipped)} holds remarks, and is not used.")
    return name_at, columns


def _check_key(path: Path, line: int, key: str, cell: str) -> None:
    if key.count(".") > MOST_LEVELS:
        raise InputError(f"{path}: line {line}: a key is nested over {MOST_LEVELS} levels deep; check its dots")
    if key.partition(".")[0] not in Problem.model_fields:
        dotted = [f"'{table}.{key}'" for table in homes_of(key) if table]
        advice = f"write {' or '.join(dotted[:3])}" if dotted else suggestion(key, Problem.model_fields)
        raise InputError(
            f"{path}: line {line}: the column '{cell:.60}' is no key of a case; {advice}. "
            "If it holds remarks, call it 'remarks' or begin its heading with #"
        )


def _data_rows(path: Path, rows: list[Row], name_at: int | None, columns: list[_Column]) -> list[Row]:
    """Without footnotes and totals."""
    kept: list[Row] = []
    section, skipped = 0, []  # where the rows that the next subtotal sums begin
    has_shares = any(each.key in _SHARES for each in columns)
    for index, row in enumerate(rows):
        label = row.cells[name_at] if name_at is not None else next(filter(None, row.cells))
        label = (label or next(filter(None, row.cells))).lower()
        values = [row.cells[each.at] for each in columns if row.cells[each.at].lower() != label]
        has_numbers = any(share_or_number(cell) is not None for cell in values)
        if TOTAL.fullmatch(label) or _is_bare_total(row, kept, name_at, columns):
            _check_totals(path, row, kept[section:] if "sub" in label else kept, columns)
            section = len(kept)
        elif _is_statistic(row, label, kept, columns) or (_FOOTNOTE.fullmatch(label) and _is_last(rows, index, label)):
            if has_numbers and not label.startswith(("#", "%")):
                doubt(f"{path}: line {row.line}, '{label:.40}', was not taken for a load case; rename it if it is one.")
        elif any(values) or share_or_number(label) is not None or (name_at is not None and not columns):
            kept.append(row)
            continue
        elif name_at is not None and row.cells[name_at] and not has_shares and not _SENTENCE.fullmatch(label):
            if not _UNCHANGED.fullmatch(label):
                doubt(
                    f"{path}: line {row.line}, '{label:.40}', is a load case that changes nothing; # makes it a remark."
                )
            kept.append(row)
            continue
        skipped.append(f"{row.line} '{label:.30}'")
    if skipped:
        tell(f"{path}: these lines are remarks or totals, and no load cases: {listed(skipped)}.")
    return kept


def _is_last(rows: list[Row], index: int, label: str) -> bool:
    """Whether only footnotes follow, or none need: "Source: fault A" with numbers may also name a case."""
    if label.startswith(("#", "%")) or sum(map(bool, rows[index].cells)) == 1:
        return True
    later = (row for row in rows[index + 1 :] if sum(map(bool, row.cells)) > 1)
    is_like_the_first = rows[0].cells[0].lower()[:4] == label[:4]
    return not is_like_the_first and all(_FOOTNOTE.fullmatch(next(filter(None, row.cells)).lower()) for row in later)


def _numbers(rows: list[Row], column: _Column) -> list[float]:
    return [value for row in rows if (value := share_or_number(row.cells[column.at])) is not None]


def _is_bare_total(row: Row, above: list[Row], name_at: int | None, columns: list[_Column]) -> bool:
    """A row of sums that has no name, or that has a weight and nothing else."""
    filled = [each for each in columns if row.cells[each.at]]
    is_named = name_at is not None and bool(row.cells[name_at])
    if not (filled and len(above) > 1 and all(_numbers([row], each) for each in filled)):
        return False
    has_only_shares = all(each.key in _SHARES for each in filled)
    is_barer = has_only_shares and any(above[-1].cells[each.at] for each in columns if each not in filled)
    if not is_named and (is_barer or (has_only_shares and name_at is not None)):
        return True  # it is then checked as a total
    if not (is_barer or (name_at is not None and not is_named)):
        return False
    return all(math.isclose(_numbers([row], each)[0], sum(_numbers(above, each)), rel_tol=1e-3) for each in filled)


def _check_totals(path: Path, row: Row, above: list[Row], columns: list[_Column]) -> None:
    for each in columns:
        if each.key in _SHARES and _numbers([row], each):
            check_total(path, row.line, row.cells[each.at], [other.cells[each.at] for other in above])


def _is_statistic(row: Row, label: str, above: list[Row], columns: list[_Column]) -> bool:
    """A case may well be called "Mean", so its numbers must also be the means."""
    of = next((function for name, function in _STATISTICS.items() if re.fullmatch(name, label)), None)
    if of is None or len(above) < 2:
        return False
    filled = [each for each in columns if _numbers([row], each) and _numbers(above, each)]
    pairs = [(_numbers([row], each)[0], of(_numbers(above, each))) for each in filled]
    return bool(pairs) and all(math.isclose(*pair, rel_tol=0.01) for pair in pairs)


def _made_up_name(changes: dict[str, Any], line: int, taken: dict[str, Any]) -> str:
    parts = [
        f"{short_name(key)} {value:g}"
        for key, value in changes.items()
        if key not in _SHARES and isinstance(value, int | float)
    ]
    name = ", ".join(parts)
    return name if name and name not in taken else f"{name} (line {line})".strip()


def _value(path: Path, line: int, cell: str, column: _Column) -> Any:
    if cell.isascii() and cell.isdecimal() and len(cell) < _LONGEST_WHOLE_NUMBER and column.factor == 1:
        return int(cell)
    if (value := share_or_number(cell)) is not None:
        is_scaled_twice = cell.endswith("%") and column.heading.unit is not None
        return (value * 100 if is_scaled_twice else value) * column.factor
    found: Any = cell  # as text, it fails with its key's own message
    if cell[0] in "[{":
        try:
            found = parse_toml(f"value = {cell}", f"{path}: line {line}")["value"]
        except InputError:
            raise
        except ValueError:
            pass
    if column.factor == 1:
        return found
    if isinstance(found, list) and all(isinstance(each, int | float) and abs(each) < 1e300 for each in found):
        return [each * column.factor for each in found]
    raise InputError(
        f"{path}: line {line}: '{cell:.40}' is not a number, so the unit in '{column.heading.text}' cannot apply"
    )
