"""A table of load cases: a column for each dotted key that changes, and one of names unless the cases have weights."""

import math
import re
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dfp.errors import InputError
from dfp.input.case.key_units import SEA_KEYS, factor_for_key, key_words, short_name
from dfp.input.case.validation import MOST_LEVELS, parse_toml, tables_taking
from dfp.input.context import TomlTable
from dfp.input.heading_words import check_words
from dfp.input.headings import Heading, read_heading
from dfp.input.notes import inform, listed, warn
from dfp.input.tables.cells import (
    REMARKS,
    TOTAL,
    Dialect,
    Row,
    check_counts,
    check_decimal_marks,
    check_total,
    parse_number_or_percent,
    read_rows,
    warn_of_grouping_points,
)
from dfp.input.unit_names import parse_unit
from dfp.model.problem import Problem
from dfp.model.spec import suggestion

_WEIGHT_KEYS = ("weight", "rate")  # either says how often a load case occurs
_NO_UNIT_MARKS = "-[]() "  # a cell of these alone, such as "[-]", states no unit

# These patterns match text in lower case.
# The heading of the cases' names: "name", "load case", "case_name".
_NAME_HEADING = re.compile(r"(load[ _]?)?case([ _]?name)?|name")
_WEIGHT_HEADING = re.compile(r"weights?|counts?|occurrences?|share|hours")
# A heading that begins with a key: "excitation.psd_one_sided_hz", or one at the top that would pass for a unit.
_KEY_HEADING = re.compile(r"[\w-]+(\.[\w-]+)+|store_every|length_unit|year$")
# "source: site survey", "note 2: ...", "* estimated", "# remark", but not the name "#1".
_FOOTNOTE = re.compile(
    r"(sources?|notes?|n\.?b|remarks?|refs?|references?|units?)\b\.?\s*\d*\s*[:=].*|[*†‡%].*|#(?!\s*\d).*"
)
# Prose, and so no case's name: "(a) ...", anything with a colon, five words or a full stop, "end of table", "-----".
_PROSE = re.compile(r"\(?[\da-z]\).*|.*:.*|(\S+\s+){4}.*|.*\S\s.*\.|(source|note)\b.*|end( of .*)?|[\W_]+|```.*")
# The name of a case that is meant to change nothing: "base case", "nominal".
_BASE_CASE = re.compile(r".*\b(base|baseline|basic|reference|default|nominal|original|as is|unchanged)\b.*")
# The label of a row that may sum up those above it, and how it would.
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    r"(mean|average|avg)\b.*": statistics.fmean,
    r"median\b.*": statistics.median,
    r"max(imum)?\b.*": max,
    r"min(imum)?\b.*": min,
    r"(totals?|sum|all|overall)\b.*": sum,
}
_STATISTIC_TOLERANCE = 0.01  # for the rounding of a labelled statistic
_SUM_TOLERANCE = 1e-3  # tighter, since only the numbers show that a row without a label is a sum
_LONGEST_WHOLE_NUMBER = 100  # digits that are kept exact, as a seed must be; int() refuses a very long string


class _Column(NamedTuple):
    """A column that sets a key."""

    position: int
    key: str
    heading: Heading
    factor: float = 1.0  # to the key's unit


class _Layout(NamedTuple):
    header: Row
    name_position: int | None  # None if the cases have no names
    columns: list[_Column]

    def name_in(self, row: Row) -> str:
        return "" if self.name_position is None else row.cells[self.name_position]


def read_cases(path: Path, case: TomlTable | None = None) -> dict[str, TomlTable]:
    """Each load case's changes to `case`, by name. An empty cell changes nothing."""
    rows, dialect = read_rows(path)
    header_index = next((index for index, row in enumerate(rows) if _is_header(row)), None)
    if header_index is None or header_index + 1 == len(rows):
        raise InputError(f"{path}: needs a header row such as 'name,excitation.intensity', and a row for each case")
    header, body = _merge_row_of_units(rows[header_index], rows[header_index + 1 :])
    header = _with_index_named(header, body)
    layout = _read_layout(path, header, case or {})
    repeated_header = _lower_case(rows[header_index])  # as on each page of a printout
    body = [row.padded(len(header.cells)) for row in body if _lower_case(row) != repeated_header]
    case_rows = _case_rows(path, body, layout)
    _check_cells(path, case_rows, layout, dialect)

    cases: dict[str, TomlTable] = {}
    for row in case_rows:
        changes = {
            column.key: _cell_value(path, row, column) for column in layout.columns if row.cells[column.position]
        }
        name = _generated_name(changes, row.line, cases) if layout.name_position is None else layout.name_in(row)
        if not name or name in cases:
            raise InputError(f"{path}: line {row.line}: every case needs a name of its own, and '{name}' is not one")
        cases[name] = changes
    if not cases:
        raise InputError(f"{path}: has a header row, but no case below it")
    keys = (f"{key} from {heading.unit.text}" if heading.unit else key for _, key, heading, _ in layout.columns)
    inform(f"{path}: {len(cases):,} load cases, which set {listed(keys) or 'nothing'}.")
    return cases


def _lower_case(row: Row) -> list[str]:
    return [cell.lower() for cell in row.cells]


def _is_number(cell: str) -> bool:
    return parse_number_or_percent(cell) is not None


def _check_cells(path: Path, rows: list[Row], layout: _Layout, dialect: Dialect) -> None:
    """Refuse values without a heading, and numbers whose marks may group thousands."""
    headings = layout.header.cells
    for line, cells in rows:
        if len(cells) > len(headings) or any(cell and not text for text, cell in zip(headings, cells, strict=False)):
            raise InputError(f"{path}: line {line} has a value without a heading; quote any cell that holds a comma")
    values = [Row(line, [cells[column.position] for column in layout.columns]) for line, cells in rows]
    check_decimal_marks(path, values)
    for column in layout.columns:
        if column.key == "weight":
            check_counts(path, [Row(line, [cells[column.position]]) for line, cells in rows])
    warn_of_grouping_points(path, dialect, values)


def _key_of(heading: Heading) -> str:
    """The key that a heading stands for: a dotted one, a weight, or Hs, Tp or Tz."""
    name = heading.name.lower().strip()
    if "." in name:
        return name
    if _WEIGHT_HEADING.fullmatch(name or heading.text.lower()) or name in ("probability", "probability of occurrence"):
        return "weight"
    is_unqualified = len(name.split()) == 1 or heading.quantity == "Hs" or name.endswith("period")
    return SEA_KEYS[heading.quantity] if heading.quantity in SEA_KEYS and is_unqualified else name


def _parse_heading(cell: str) -> Heading:
    """A key may end in what looks like a unit, as psd_one_sided_hz does. So only the text after it gives its unit."""
    key = _KEY_HEADING.match(cell)
    if not key:
        return read_heading(cell)
    after_key = cell[key.end() :]
    if not after_key.strip():
        return Heading(cell, key[0])
    parsed = read_heading("value " + after_key)
    unknown = parsed.unknown if parsed.states_a_unit else after_key.strip(_NO_UNIT_MARKS)
    return Heading(cell, key[0], unit=parsed.unit, unknown=unknown or None)


def _is_header(row: Row) -> bool:
    """A header has a column of names, or else one of weights and a dotted key."""
    keys = [_key_of(_parse_heading(cell)) for cell in row.cells if cell]
    if any(_NAME_HEADING.fullmatch(cell.lower()) for cell in row.cells):
        return not any(map(_is_number, keys))
    return any(key in _WEIGHT_KEYS for key in keys) and any("." in key for key in keys)


def _merge_row_of_units(header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    """If a row of units stands below the keys, move them into the header."""
    units = [cell.strip(_NO_UNIT_MARKS) for cell in body[0].cells]
    filled = [cell for cell in body[0].cells if cell.strip(_NO_UNIT_MARKS)]
    are_units = filled and all(parse_unit(cell) and not _is_number(cell) for cell in filled)
    has_a_name = units[0] and _NAME_HEADING.fullmatch(header.cells[0].lower())  # a case may be called "S" or "N"
    if not are_units or has_a_name:
        return header, body
    units += [""] * len(header.cells)
    cells = [f"{key} ({unit})" if unit else key for key, unit in zip(header.cells, units, strict=False)]
    return Row(header.line, cells), body[1:]


def _with_index_named(header: Row, body: list[Row]) -> Row:
    """A first column that has no heading and only numbers the rows, as pandas writes it, holds remarks."""
    if not header.cells[0] and all(row.cells[0] == str(index) for index, row in enumerate(body)):
        return Row(header.line, ["#", *header.cells[1:]])
    return header


def _read_layout(path: Path, header: Row, case: TomlTable) -> _Layout:
    name_position = None
    remarks = []
    columns: list[_Column] = []
    for position, cell in enumerate(header.cells):
        if name_position is None and _NAME_HEADING.fullmatch(cell.lower()):
            name_position = position
        elif cell.startswith("#") or REMARKS.fullmatch(cell):
            remarks.append(f"'{cell}'")
        elif cell:
            heading = _parse_heading(cell)
            key = _key_of(heading)
            _check_key(path, header.line, key, cell)
            if key == "name" or any(column.key == key for column in columns):
                raise InputError(f"{path}: line {header.line}: column '{key}' stands twice; remove one")
            columns.append(_Column(position, key, heading, factor_for_key(path, heading, key, case)))
            if key != "weight":
                check_words(path, heading, f"values of {key}", key_words(key))
    if remarks:
        inform(f"{path}: {listed(remarks)} holds remarks, and is not used.")
    return _Layout(header, name_position, columns)


def _check_key(path: Path, line: int, key: str, cell: str) -> None:
    if key.count(".") > MOST_LEVELS:
        raise InputError(f"{path}: line {line}: a key is nested over {MOST_LEVELS} levels deep; check its dots")
    if "." not in key and read_heading(cell).quantity in ("mean wave period", "other wave height"):
        raise InputError(
            f"{path}: line {line}: a sea is given by Hs with Tp or Tz, and not by '{cell:.60}'; convert that column, "
            "or begin its heading with # to leave it out"
        )
    if key.partition(".")[0] not in Problem.model_fields:
        dotted = [f"'{table}.{key}'" for table in tables_taking(key) if table]
        advice = f"write {' or '.join(dotted[:3])}" if dotted else suggestion(key, Problem.model_fields)
        raise InputError(
            f"{path}: line {line}: the column '{cell:.60}' is no key of a case; {advice}. "
            "If it holds remarks, call it 'remarks' or begin its heading with #"
        )


def _case_rows(path: Path, rows: list[Row], layout: _Layout) -> list[Row]:
    """The rows that are load cases, and not totals, statistics or footnotes."""
    kept: list[Row] = []
    skipped = []
    section_start = 0  # in `kept`, of the rows that the next subtotal sums
    for index, row in enumerate(rows):
        label = (layout.name_in(row) or row.first_filled).lower()
        values = [
            row.cells[column.position] for column in layout.columns if row.cells[column.position].lower() != label
        ]
        is_case = False
        if TOTAL.fullmatch(label) or _is_unlabelled_total(row, kept, layout):
            _check_totals(path, row, kept[section_start:] if "sub" in label else kept, layout.columns)
            section_start = len(kept)
        elif _is_statistic(row, label, kept, layout.columns) or _is_footnote(rows, index, label):
            if any(map(_is_number, values)) and not label.startswith(("#", "%")):
                warn(f"{path}: line {row.line}, '{label:.40}', was not taken for a load case; rename it if it is one.")
        elif any(values) or _is_number(label) or (layout.name_position is not None and not layout.columns):
            is_case = True
        else:
            is_case = _is_case_without_changes(path, row, label, layout)
        if is_case:
            kept.append(row)
        else:
            skipped.append(f"{row.line} '{label:.30}'")
    if skipped:
        inform(f"{path}: these lines are remarks or totals, and no load cases: {listed(skipped)}.")
    return kept


def _is_case_without_changes(path: Path, row: Row, label: str, layout: _Layout) -> bool:
    """Whether a row with a name and no values is a load case. Among weighted cases it is a remark."""
    has_weights = any(column.key in _WEIGHT_KEYS for column in layout.columns)
    if not layout.name_in(row) or has_weights or _PROSE.fullmatch(label):
        return False
    if not _BASE_CASE.fullmatch(label):
        warn(f"{path}: line {row.line}, '{label:.40}', is a load case that changes nothing; # makes it a remark.")
    return True


def _is_footnote(rows: list[Row], index: int, label: str) -> bool:
    """With values beside it, "Source: fault A" may name a case. It is then a footnote only if no case follows."""
    if not _FOOTNOTE.fullmatch(label):
        return False
    if label.startswith(("#", "%")) or rows[index].filled_count == 1:
        return True
    if rows[0].cells[0].lower()[:4] == label[:4]:  # the first case is named alike
        return False
    return all(_FOOTNOTE.fullmatch(row.first_filled.lower()) for row in rows[index + 1 :] if row.filled_count > 1)


def _numbers_in(rows: list[Row], column: _Column) -> list[float]:
    values = (parse_number_or_percent(row.cells[column.position]) for row in rows)
    return [value for value in values if value is not None]


def _is_unlabelled_total(row: Row, above: list[Row], layout: _Layout) -> bool:
    """Whether it is a row of sums that has no name, or that has a weight and nothing else."""
    filled = [column for column in layout.columns if row.cells[column.position]]
    if not (filled and len(above) > 1 and all(_is_number(row.cells[column.position]) for column in filled)):
        return False
    lacks_its_name = layout.name_position is not None and not layout.name_in(row)
    has_only_weights = all(column.key in _WEIGHT_KEYS for column in filled)
    blank = [column for column in layout.columns if column not in filled]
    lacks_its_values = has_only_weights and any(above[-1].cells[column.position] for column in blank)
    if not (lacks_its_name or lacks_its_values):
        return False
    if has_only_weights and not layout.name_in(row):
        return True  # it can be nothing else, and is then checked as a total
    return all(
        math.isclose(_numbers_in([row], column)[0], sum(_numbers_in(above, column)), rel_tol=_SUM_TOLERANCE)
        for column in filled
    )


def _check_totals(path: Path, row: Row, above: list[Row], columns: list[_Column]) -> None:
    for column in columns:
        total = row.cells[column.position]
        if column.key in _WEIGHT_KEYS and _is_number(total):
            check_total(path, row.line, total, [other.cells[column.position] for other in above])


def _is_statistic(row: Row, label: str, above: list[Row], columns: list[_Column]) -> bool:
    """A case may well be called "Mean", so its numbers must also be the means."""
    statistic = next((function for pattern, function in _STATISTICS.items() if re.fullmatch(pattern, label)), None)
    if statistic is None or len(above) < 2:
        return False
    agreements = []
    for column in columns:
        stated = _numbers_in([row], column)
        values = _numbers_in(above, column)
        if stated and values:
            agreements.append(math.isclose(stated[0], statistic(values), rel_tol=_STATISTIC_TOLERANCE))
    return bool(agreements) and all(agreements)


def _generated_name(changes: TomlTable, line: int, taken: dict[str, TomlTable]) -> str:
    """A name such as "Hs 2.5, Tp 9" for a case that has none."""
    parts = [
        f"{short_name(key)} {value:g}"
        for key, value in changes.items()
        if key not in _WEIGHT_KEYS and isinstance(value, int | float)
    ]
    name = ", ".join(parts)
    return name if name and name not in taken else f"{name} (line {line})".strip()


def _cell_value(path: Path, row: Row, column: _Column) -> object:
    """A number in the key's unit, a TOML list or table, or else the text, which the key's validation then judges."""
    cell = row.cells[column.position]
    if cell.isascii() and cell.isdecimal() and len(cell) < _LONGEST_WHOLE_NUMBER and column.factor == 1:
        return int(cell)
    number = parse_number_or_percent(cell)
    if number is not None:
        if cell.endswith("%") and column.heading.unit is not None:
            number *= 100  # the heading's unit already applies the per cent
        return number * column.factor
    value = _parse_toml_cell(cell, f"{path}: line {row.line}") if cell[0] in "[{" else cell
    if column.factor == 1:
        return value
    if isinstance(value, list) and all(isinstance(item, int | float) and abs(item) < 1e300 for item in value):
        return [item * column.factor for item in value]
    raise InputError(
        f"{path}: line {row.line}: '{cell:.40}' is not a number, so the unit in '{column.heading.text}' cannot apply"
    )


def _parse_toml_cell(cell: str, place: str) -> object:
    try:
        return parse_toml(f"value = {cell}", place)["value"]
    except InputError:
        raise
    except ValueError:
        return cell
