"""A table of numbers, with its headings and its title."""

import collections
import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfp.errors import InputError
from dfp.input.headings import Heading, read_heading, read_phrases, split_headings
from dfp.input.notes import inform, listed, warn
from dfp.input.tables.cells import (
    MISSING,
    REMARKS,
    Dialect,
    Row,
    check_decimal_marks,
    detect_dialect,
    is_numeric,
    parse_number_or_nan,
    text_pieces,
    warn_of_grouping_points,
)
from dfp.input.tables.table_body import Column, Gaps, TableBody, TableValues
from dfp.input.text import SEARCHED_LENGTH, split_lines
from dfp.input.unit_names import parse_unit

LARGEST_VALUE = 1e100  # beyond it, a square in other units may overflow
_MOST_TITLE_LINES = 300  # that are searched for units, which bounds the time that a long preamble takes
_MOST_HEADING_ROWS = 3  # a group, a name and a unit
_MOST_SIZE_LINES = 2  # above the table: a record's count and its step may have a line each
_MOST_SIZE_VALUES = 3  # in such a line: a matrix's rows, columns and entries
_SAMPLED_LINES = 200  # at the end of the first piece, which show the table's width: enough to outnumber any footnotes
_COMMENT_MARKS = "#%!/* "

# A number as a spreadsheet may format it, which is not read: "1'234.5", "(12)", "1 234,5-".
_FORMATTED_NUMBER = re.compile(r"[-+−(]?\d[\d.,' ]*[-)%]?")
# In a title: "Scale factor: 0.01", "multiply by 9.81".
_SCALE_FACTOR = re.compile(r"(?i)(?:scal(?:e|ing)[\s_]*factor|(?:multipl|divid)\w*(?:\s+by)?)[\s:=,;]*(\d\S*)")
# A value that is set, as in "dt = 0.02" or "Duration (ms): 900".
_SETTING = re.compile(r"[:=]\s*[-\d.]")
# The "=" in "Sa (T = 1 s)", which belongs to a heading.
_EQUALS_IN_BRACKETS = re.compile(r"[(\[][^)\]]*=")
# "-0,0123", "12" or "1,5e-3".
_DECIMAL_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?")
# "run 17 (mm)", with groups for what stands before and after the number.
_NUMBERED_HEADING = re.compile(r"([^\W\d]{3,}[ _]?)\d+( ?[(\[].*)?")
# A line that is drawn across the table: "-----".
_RULE = re.compile(r"[-=_\s]{3,}")
_TECPLOT_VARIABLES = re.compile(r'(?im)^ *variables *=((?:[\s,]*"[^"]*")+)')

_cached_heading = functools.lru_cache(maxsize=256)(read_heading)


class EmptyTable(InputError):
    """There is no row of numbers, and nothing that might be a damaged one."""


class Table(NamedTuple):
    values: TableValues
    path: Path
    headings: list[Heading]  # one for each column, which may be empty
    title: list[str]  # the lines above the headings, and footnotes on units
    leading_numbers: list[float]  # on lines of their own above the table, such as a count or a size

    def heading_with_unit(self, column: int, *quantities: str) -> Heading:
        """A column's heading. If that has no unit, the title may give one for one of these quantities."""
        heading = self.headings[column]
        if heading.states_a_unit:
            return heading
        phrases = [
            phrase
            for phrase in read_phrases(self.title)
            if phrase.quantity in quantities and phrase.states_a_unit and not _SETTING.search(phrase.text)
        ]
        if not phrases:
            return heading
        units = {(phrase.unit and (phrase.unit.size, phrase.unit.dimension), phrase.unknown) for phrase in phrases}
        if len(units) > 1:
            texts = listed(f"'{phrase.text}'" for phrase in phrases)
            raise InputError(f"{self.path}: its title gives several units, in {texts}; put one in the column's heading")
        return phrases[0]._replace(quantity=heading.quantity or phrases[0].quantity)

    def label(self, column: int) -> str:
        """What a message calls the column."""
        text = self.headings[column].text
        return f"column {column + 1}" + (f" '{text}'" if text else "")

    def column_named(self, wanted: object, key: str) -> int:
        """The column that the user chose with `key`, by name or by number."""
        return choose_by_name([heading.text for heading in self.headings], wanted, f"{key}: {self.path}", "column")

    def data_columns(self) -> list[int]:
        """All columns but a first one that only numbers the rows, such as pandas writes."""
        columns = list(range(len(self.headings)))
        first, *others = self.headings
        may_be_index = first.quantity == "index" or (not first.text and all(heading.text for heading in others))
        if len(columns) > 2 and may_be_index and is_row_counter(self.values[:, 0]):
            return columns[1:]
        return columns


def is_row_counter(column: Column) -> bool:
    return column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def choose_by_name(names: list[str], wanted: object, place: str, noun: str) -> int:
    """The index of `wanted`: a number from 1, a whole name, or words that stand in only one name."""
    text = str(wanted).strip().lower()
    if text.isascii() and text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(names):
        return int(text) - 1
    indices = [index for index, name in enumerate(names) if name.lower() == text]
    if not indices and not text.isdecimal():
        whole_words = re.compile(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])")
        indices = [index for index, name in enumerate(names) if whole_words.search(name.lower())]
    if len(indices) != 1 or not text:
        choices = listed(f"{number} '{name}'" if name else number for number, name in enumerate(names, 1))
        raise InputError(f"{place} has no one {noun} '{text:.60}'; choose from {choices}")
    return indices[0]


def read_numbers(path: Path, *, gaps: Gaps = "none", may_count: bool = False) -> Table:
    """Read a table. With `may_count`, a line or two of another width, such as a count, may stand above its numbers."""
    pieces = map(split_lines, text_pieces(path))
    lines = next(pieces, [""])
    dialect = _table_dialect(path, lines, may_count)
    sample = list(dialect.rows(path, [line for line in lines[-_SAMPLED_LINES:] if not line.startswith("#")]))
    text_rows, leading_numbers, first_row = _preamble(
        path, dialect.rows(path, lines), _usual_width(sample), gaps, may_count
    )
    width = len(first_row.cells)
    if gaps == "any" and dialect.separator and text_rows and not text_rows[-1].is_comment:
        width = max(width, len(text_rows[-1].cells))  # the last run may be blank from the start
    if dialect.separator and width > 1:
        _check_heading_rows(path, text_rows, first_row, width)

    body = TableBody(path, dialect, width, first_row.line, gaps)
    line = first_row.line
    for piece in itertools.chain([lines[first_row.line - 1 :]], pieces):
        body.add(piece, line)
        line += len(piece)
    _check_values(path, body, dialect, first_row.line, gaps)
    warn_of_grouping_points(path, dialect, sample)
    if body.footer:
        inform(f"{path}: from line {body.footer[0].line}, '{' '.join(body.footer[0].cells):.40}', it holds no data.")

    headings, title = _headings_and_title(text_rows, lines, dialect, width)
    for column in body.percent_columns():
        headings[column] = _in_percent(path, headings[column])
    _warn_of_scale_factors(path, title)
    footnotes = [" ".join(row.cells) for row in body.footer[:_MOST_TITLE_LINES]]
    title += [text for text in footnotes if "unit" in text.lower()]
    return Table(body.values, path, headings, title, leading_numbers)


def _table_dialect(path: Path, lines: list[str], may_be_one_column: bool) -> Dialect:
    dialect = detect_dialect(path, lines)
    remarks_column = _first_remarks_column(path, dialect, lines) if dialect.separator else None
    if may_be_one_column and dialect.separator == "," and _is_one_column_with_decimal_commas(lines):
        dialect = Dialect(None)
    return dialect._replace(remarks_column=remarks_column)


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """A column of numbers such as -0,0123 is not two columns of whole numbers: "-0" and "0123" give it away."""
    rows = [line.strip() for line in lines[-_SAMPLED_LINES:] if re.match(r"\s*[-+]?\d", line)]
    return all(map(_DECIMAL_COMMA_NUMBER.fullmatch, rows)) and any(re.search(r"^-0,|,0\d", row) for row in rows)


def _first_remarks_column(path: Path, dialect: Dialect, lines: list[str]) -> int | None:
    """Where columns with headings such as "notes" begin, if they are the last."""
    for _, cells in dialect.rows(path, lines[:_MOST_TITLE_LINES]):
        if is_numeric(cells[0]):
            break
        data_width = len(list(itertools.dropwhile(REMARKS.fullmatch, reversed(cells))))
        if 1 < data_width < len(cells):
            return data_width
    return None


def _usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in a row of numbers. In a tie, the later rows win."""
    numeric = [row for row in rows if is_numeric(row.cells[0])] or rows
    widths = collections.Counter(len(row.cells) for row in reversed(numeric))
    return widths.most_common(1)[0][0] if widths else 0


def _preamble(
    path: Path, rows: Iterator[Row], width: int, gaps: Gaps, may_count: bool
) -> tuple[list[Row], list[float], Row]:
    """The rows of text above the table, the numbers on any lines that give its size, and its first row."""
    text_rows: list[Row] = []
    size_rows: list[Row] = []
    for row in rows:
        may_be_size = may_count and len(row.cells) != width and len(row.cells) <= _MOST_SIZE_VALUES
        if _is_text_row(row, width, gaps):
            text_rows.append(row)
        elif may_be_size and len(size_rows) < _MOST_SIZE_LINES:
            size_rows.append(row)
        else:
            numbers = (parse_number_or_nan(cell) for size_row in size_rows for cell in size_row.cells)
            return text_rows, [number for number in numbers if number is not None], row
    if size_rows:  # nothing follows, so they are the table
        return text_rows, [], size_rows[0]
    if not text_rows:
        raise EmptyTable(f"{path}: is empty")
    has_numbers = any(is_numeric(cell) for row in text_rows[1:] for cell in row.cells)
    error = InputError if has_numbers else EmptyTable
    raise error(f"{path}: holds no row of numbers alone; take any labels, units or grouping out of its cells")


def _is_text_row(row: Row, width: int, gaps: Gaps) -> bool:
    """Whether it is a title or headings. A row of numbers with one bad cell is damaged data, and must not pass."""
    if row.is_comment or _RULE.fullmatch("".join(row.cells)):
        return True
    first = row.cells[0]
    words = [cell for cell in row.cells if cell and not is_numeric(cell)]
    if not words or (gaps == "any" and is_numeric(first) and all(map(MISSING.fullmatch, words))):
        return False
    if len(row.cells) != width:
        is_data_with_a_remark = len(row.cells) > width > 1 and words == row.cells[width:] and len(words) == 1
        return not is_data_with_a_remark
    if is_numeric(first):  # as in "1559 points at equal spacing"
        is_mostly_words = len(words) > max(1, width / 2)
        return is_mostly_words and all(word.isalpha() and not MISSING.fullmatch(word) for word in words[:2])
    is_damaged = words == [first] and (MISSING.fullmatch(first) or (width > 1 and re.search(r"\d", first)))
    return not is_damaged and not all(map(_FORMATTED_NUMBER.fullmatch, words))


def _check_heading_rows(path: Path, text_rows: list[Row], first_row: Row, width: int) -> None:
    """Refuse a table whose headings, or whose first row, would otherwise be lost silently."""
    rows = [row for row in text_rows[-2:] if not row.is_comment]
    if rows and _names_quantities(rows[-1]) and len(rows[-1].cells) > width:
        raise InputError(
            f"{path}: line {rows[-1].line} has {len(rows[-1].cells)} headings, but line {first_row.line} has {width} "
            "values; a column may be blank"
        )
    if len(rows) == 2 and _names_quantities(rows[0]) and len(rows[0].cells) == len(rows[1].cells) == width:
        label, *values = rows[1].cells
        if all(map(is_numeric, values)) and not _parse_heading(label).quantity:
            raise InputError(f"{path}: line {rows[1].line}: '{label:.40}' is not a finite number; mend it")


def _names_quantities(row: Row) -> bool:
    return not any(map(is_numeric, row.cells)) and any(_parse_heading(cell).quantity for cell in row.cells[:2])


def _check_values(path: Path, body: TableBody, dialect: Dialect, first_line: int, gaps: Gaps) -> None:
    if not len(body.values):
        raise InputError(f"{path}: line {first_line} is neither a heading nor a row of numbers; check its quotes")
    # Runs, which may have gaps, may also have diverged.
    if gaps != "any" and max(np.nanmax(body.values), -np.nanmin(body.values)) > LARGEST_VALUE:
        raise InputError(f"{path}: holds a value beyond {LARGEST_VALUE:g}; mend it")
    if body.may_group_thousands:
        lines = (line for piece in text_pieces(path) for line in split_lines(piece))
        check_decimal_marks(path, (row for row in dialect.rows(path, lines) if row.line >= first_line))


def _in_percent(path: Path, heading: Heading) -> Heading:
    percent = parse_unit("%")
    if heading.unit and heading.unit != percent:
        raise InputError(f"{path}: '{heading.text}' has a unit, but its cells are in %; keep one")
    return heading._replace(unit=percent)


def _warn_of_scale_factors(path: Path, title: list[str]) -> None:
    for text in title:
        factor = _SCALE_FACTOR.search(text[:SEARCHED_LENGTH])
        if factor and parse_number_or_nan(factor[1]) not in (None, 1):
            warn(f"{path} says '{text:.60}', and no such factor is applied. If it must be, put it in the unit.")


def _headings_and_title(
    text_rows: list[Row], lines: list[str], dialect: Dialect, width: int
) -> tuple[list[Heading], list[str]]:
    """The last rows of text may hold the columns' names, with units below them. The rest is the title."""
    if (variables := _tecplot_variables(text_rows, lines)) and len(variables) == width:
        return [_parse_heading(text) for text in variables], []
    remaining = [row for row in text_rows if not _is_decoration(row)]
    heading_rows: list[list[str]] = []
    while remaining and len(heading_rows) < _MOST_HEADING_ROWS:
        cells = _as_headings(remaining[-1], lines[remaining[-1].line - 1], dialect, width)
        if cells is None or (heading_rows and not _needs_row_above(heading_rows[0], cells)):
            break
        heading_rows.insert(0, cells)
        remaining.pop()
    for cells in heading_rows[:-1]:  # a merged cell stands over the columns to its right
        for index in range(2, width):
            cells[index] = cells[index] or cells[index - 1]
    for cells in heading_rows[1:]:
        cells[:] = [f"({cell})" if cell[:1] not in "([" and parse_unit(cell) else cell for cell in cells]
    texts = [" ".join(parts) for parts in zip(*heading_rows, strict=True)] or [""] * width
    title = [lines[row.line - 1].replace('"', "").strip(",;|\t ") for row in remaining[-_MOST_TITLE_LINES:]]
    return [_parse_heading(text) for text in texts], title


def _tecplot_variables(text_rows: list[Row], lines: list[str]) -> list[str]:
    """The quoted names after VARIABLES=, which may take many lines, as in Nemoh's files."""
    preamble = "\n".join(lines[row.line - 1] for row in text_rows[:_MOST_TITLE_LINES])
    match = _TECPLOT_VARIABLES.search(preamble)
    return re.findall(r'"([^"]*)"', match[1]) if match else []


def _is_decoration(row: Row) -> bool:
    """Whether it holds only rules and comment marks. A "%" after the first cell is a unit."""
    return not re.search(r"[^-=_#%\s]", "".join(row.cells)) and "%" not in row.cells[1:]


def _parse_heading(text: str) -> Heading:
    """Thousands of columns may differ only in their numbers, as in "run 17 (mm)", and are then parsed once."""
    if numbered := _NUMBERED_HEADING.fullmatch(text.strip()):
        common = _cached_heading(numbered[1] + (numbered[2] or ""))
        if common.quantity is None and not common.unknown:
            name = text[: numbered.start(2)] if numbered[2] else text
            return common._replace(text=text.strip(), name=name)
    return _cached_heading(text)


def _needs_row_above(lower: list[str], upper: list[str]) -> bool:
    """Whether a row of headings is incomplete alone: it holds units, or repeats itself over several columns."""
    filled = [cell for cell in lower if cell.strip("-[]() ")]
    if all(cell[0] in "([" or (parse_unit(cell) and cell.lower() != "t") for cell in filled):
        return True
    has_a_unit = len(lower) > 1 and any(parse_unit(cell) for cell in filled if len(cell) > 1 or cell == "s")
    has_repeats = len(set(filled)) < len(filled)
    return (has_a_unit and all(upper)) or (has_repeats and any(upper[1:]))


def _as_headings(row: Row, line: str, dialect: Dialect, width: int) -> list[str] | None:
    """A heading for each column, or None if the row is a title."""
    cells = list(row.cells)
    if row.is_comment:
        line = line.strip().lstrip(_COMMENT_MARKS)
        cells[0] = cells[0].lstrip(_COMMENT_MARKS)
    if _SETTING.search(line) and not _EQUALS_IN_BRACKETS.search(line):
        return None
    if width == 1:
        return None if re.search(r"[:=,]", line.strip(",")) else [line.strip(' \t",;')]
    if dialect.separator and 1 < len(cells) <= width:
        return cells + [""] * (width - len(cells))
    words = split_headings(line, width)
    if words and dialect.separator and not row.is_comment and not _parse_heading(words[0]).quantity:
        return None  # a title, which happens to have as many words
    return words
