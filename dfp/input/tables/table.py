"""A table of numbers, with what its headings and titles say."""

import collections
import functools
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.headings import Heading, phrases, read_heading, words_to_columns
from dfp.input.notes import doubt, listed, tell
from dfp.input.tables.cells import (
    MISSING,
    REMARKS,
    Dialect,
    Row,
    check_decimal_marks,
    dialect_of,
    doubt_points,
    text_pieces,
    value_of,
)
from dfp.input.tables.table_body import Body, Gaps
from dfp.input.text import SEARCHED
from dfp.input.unit_names import parse_unit

_NUMERAL = re.compile(r"[-+−(]?\d[\d.,' ]*[-)%]?")
_FACTOR = re.compile(r"(?i)(?:scal(?:e|ing)[\s_]*factor|(?:multipl|divid)\w*(?:\s+by)?)[\s:=,;]*(\d\S*)")
_MOST_TITLE_LINES = 300  # that are searched for units
_MOST_COUNT_LINES = 2
LARGEST = 1e100  # beyond it, a square in other units may overflow
_LAST_LINES = 200  # of the first piece, which show the table's shape
_read_heading = functools.lru_cache(maxsize=256)(read_heading)


class EmptyTable(InputError):
    """There is no row of numbers, and nothing that might be a damaged one."""


class Table(NamedTuple):
    values: Array
    path: Path
    headings: list[Heading]  # one for each column, which may say nothing
    title: list[str]  # the lines above the headings
    opening: list[float]  # numbers above the table, such as a count

    def stated(self, column: int, *quantities: str) -> Heading:
        """A column's heading. If that has no unit, the title may give one for one of these quantities."""
        own = self.headings[column]
        if own.states_a_unit:
            return own
        said = [each for each in phrases(self.title) if each.quantity in quantities and each.states_a_unit]
        said = [each for each in said if not re.search(r"[:=]\s*[-\d.]", each.text)]  # such as "Duration (ms): 900"
        if len({(each.unit and (each.unit.size, each.unit.kind), each.unknown) for each in said}) > 1:
            found = listed(f"'{each.text}'" for each in said)
            raise InputError(f"{self.path}: its title gives several units, in {found}; put one in the column's heading")
        return said[0]._replace(quantity=own.quantity or said[0].quantity) if said else own

    def label(self, column: int) -> str:
        text = self.headings[column].text
        return f"column {column + 1}" + (f" '{text}'" if text else "")

    def column_named(self, wanted: str | int, key: str) -> int:
        return pick([each.text for each in self.headings], wanted, f"{key}: {self.path}", "column")

    def data_columns(self) -> list[int]:
        """All but a first column that only numbers the rows, such as pandas writes."""
        columns, first = list(range(len(self.headings))), self.headings[0]
        is_unnamed = first.quantity == "index" or (not first.text and all(each.text for each in self.headings[1:]))
        return columns[1:] if len(columns) > 2 and is_unnamed and counts_rows(self.values[:, 0]) else columns


def counts_rows(column: Array) -> bool:
    return column[0] in (0, 1) and bool(np.all(np.diff(column) == 1))


def pick(names: list[str], wanted: str | int, place: str, what: str) -> int:
    """The index of a number from 1, of a name, or of the only name that has these words."""
    text, lowered = str(wanted).strip().lower(), [name.lower() for name in names]
    if text.isascii() and text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(names):
        return int(text) - 1
    words = re.compile(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])")
    found = [index for index, name in enumerate(lowered) if name == text]
    found = found or [index for index, name in enumerate(lowered) if words.search(name) and not text.isdecimal()]
    if len(found) != 1 or not text:
        choices = listed(f"{number} '{name}'" if name else number for number, name in enumerate(names, 1))
        raise InputError(f"{place} has no one {what} '{text:.60}'; choose from {choices}")
    return found[0]


def read_numbers(path: Path, *, gaps: Gaps = "none", may_count: bool = False) -> Table:
    """With `may_count`, a line or two of another width may stand above the numbers."""
    pieces = (piece.removesuffix("\n").split("\n") for piece in text_pieces(path))
    lines = next(pieces, [""])
    dialect = dialect_of(path, lines)
    remarks = _remarks(path, dialect, lines)
    dialect = (_for_one_column(dialect, lines) if may_count else dialect)._replace(remarks=remarks)
    sample = list(dialect.rows(path, [line for line in lines[-_LAST_LINES:] if not line.startswith("#")]))
    usual = _usual_width(sample)
    above, opening, first = _head(path, dialect.rows(path, lines), usual, gaps, may_count)
    width = len(first.cells)
    if gaps == "any" and dialect.separator and above and not above[-1].is_comment:
        width = max(width, len(above[-1].cells))  # a last run may be blank from the start
    _check_heading(path, above, first, width, dialect)
    body, line = Body(path, dialect, width, first.line, gaps), first.line
    for part in itertools.chain([lines[first.line - 1 :]], pieces):
        body.add(part, line)
        line += len(part)
    if not len(body.values):
        raise InputError(f"{path}: line {first.line} is neither a heading nor a row of numbers; check its quotes")
    if gaps != "any" and max(np.nanmax(body.values), -np.nanmin(body.values)) > LARGEST:  # a run may blow up
        raise InputError(f"{path}: holds a value beyond {LARGEST:g}; mend it")
    if body.has_doubtful_marks:
        check_decimal_marks(path, (row for row in _all_rows(path, dialect) if row.line >= first.line))
    doubt_points(path, dialect, sample)
    if body.footer:
        tell(f"{path}: from line {body.footer[0].line}, '{' '.join(body.footer[0].cells):.40}', it holds no data.")
    headings, title = _headings(above, lines, dialect, width)
    for column in body.percent_columns():
        if not headings[column].unit or headings[column].unit == parse_unit("%"):
            headings[column] = headings[column]._replace(unit=parse_unit("%"))
        else:
            raise InputError(f"{path}: '{headings[column].text}' has a unit, but its cells are in %; keep one")
    for text in title:
        if (factor := _FACTOR.search(text[:SEARCHED])) and value_of(factor[1]) not in (None, 1):
            doubt(f"{path} says '{text:.60}', and no such factor is applied. If it must be, put it in the unit.")
    footer = [" ".join(row.cells) for row in body.footer[:_MOST_TITLE_LINES]]
    return Table(body.values, path, headings, title + [text for text in footer if "unit" in text.lower()], opening)


def _all_rows(path: Path, dialect: Dialect) -> Iterator[Row]:
    return dialect.rows(path, (line for piece in text_pieces(path) for line in piece.removesuffix("\n").split("\n")))


def _for_one_column(dialect: Dialect, lines: list[str]) -> Dialect:
    """A long column of numbers such as -0,0123 is not two columns of whole numbers: "-0" and "0123" give it away."""
    rows = [line.strip() for line in lines[-_LAST_LINES:] if re.match(r"\s*[-+]?\d", line)]
    if dialect.separator != "," or not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?", row) for row in rows):
        return dialect
    return Dialect(None) if any(re.search(r"^-0,|,0\d", row) for row in rows) else dialect


def _remarks(path: Path, dialect: Dialect, lines: list[str]) -> int | None:
    """Where columns with headings such as "notes" begin, if they are the last."""
    for _, cells in dialect.rows(path, lines[:_MOST_TITLE_LINES]) if dialect.separator else ():
        if value_of(cells[0]) is not None:
            break
        kept = len(list(itertools.dropwhile(REMARKS.fullmatch, reversed(cells))))
        if 1 < kept < len(cells):
            return kept
    return None


def _check_heading(path: Path, above: list[Row], first: Row, width: int, dialect: Dialect) -> None:
    """Refuse what would lose the headings, or the first row, without a word."""
    rows = [row for row in above[-2:] if not row.is_comment and dialect.separator and width > 1]
    are_headings = [
        all(value_of(cell) is None for cell in row.cells) and any(_heading(cell).quantity for cell in row.cells[:2])
        for row in rows
    ]
    if rows and are_headings[-1] and len(rows[-1].cells) > width:
        raise InputError(
            f"{path}: line {rows[-1].line} has {len(rows[-1].cells)} headings, but line {first.line} has {width} "
            "values; a column may be blank"
        )
    if len(rows) == 2 and are_headings[0] and len(rows[0].cells) == len(rows[1].cells) == width:
        label, *values = rows[1].cells
        if all(value_of(cell) is not None for cell in values) and not _heading(label).quantity:
            raise InputError(f"{path}: line {rows[1].line}: '{label:.40}' is not a finite number; mend it")


def _usual_width(rows: list[Row]) -> int:
    numeric = [row for row in rows if value_of(row.cells[0]) is not None] or rows
    widths = collections.Counter(len(row.cells) for row in reversed(numeric))
    return widths.most_common(1)[0][0] if widths else 0


def _head(
    path: Path, rows: Iterator[Row], width: int, gaps: Gaps, may_count: bool
) -> tuple[list[Row], list[float], Row]:
    """The rows of text above the table, any numbers among them, and its first row."""
    above: list[Row] = []
    counts: list[Row] = []
    for row in rows:
        if _is_heading(row, width, gaps):
            above.append(row)
        elif may_count and len(row.cells) != width and len(row.cells) <= 3 and len(counts) < _MOST_COUNT_LINES:
            counts.append(row)
        else:
            numbers = (value_of(cell) for each in counts for cell in each.cells)
            return above, [value for value in numbers if value is not None], row
    if counts:
        return above, [], counts[0]
    if not above:
        raise EmptyTable(f"{path}: is empty")
    kind = InputError if any(value_of(cell) is not None for row in above[1:] for cell in row.cells) else EmptyTable
    raise kind(f"{path}: holds no row of numbers alone; take any labels, units or grouping out of its cells")


def _is_heading(row: Row, width: int, gaps: Gaps) -> bool:
    """A row of numbers with one bad cell is damaged data, and must not pass for a title."""
    first, words = row.cells[0], [cell for cell in row.cells if cell and value_of(cell) is None]
    if row.is_comment or re.fullmatch(r"[-=_\s]{3,}", "".join(row.cells)):
        return True
    if gaps == "any" and value_of(first) is not None and all(map(MISSING.fullmatch, words)):
        return False
    if not words or len(row.cells) != width:
        is_remarked = len(row.cells) > width > 1 and words == row.cells[width:] and len(words) == 1
        return bool(words) and not is_remarked
    if value_of(first) is not None:  # as in "1559 points at equal spacing"
        return len(words) > max(1, width / 2) and all(
            word.isalpha() and not MISSING.fullmatch(word) for word in words[:2]
        )
    damaged = words == [first] and (MISSING.fullmatch(first) or (width > 1 and re.search(r"\d", first)))
    return not damaged and not all(map(_NUMERAL.fullmatch, words))


def _headings(above: list[Row], lines: list[str], dialect: Dialect, width: int) -> tuple[list[Heading], list[str]]:
    """The last rows above the numbers may hold names, and units below the names."""
    above = [row for row in above if re.search(r"[^-=_#%\s]", "".join(row.cells)) or "%" in row.cells[1:]]
    texts = [lines[row.line - 1].replace('"', "").strip(",;|\t ") for row in above]
    stack: list[list[str]] = []
    while above and len(stack) < 3:
        cells = _in_columns(above[-1], lines[above[-1].line - 1], dialect, width)
        if cells is None or (stack and not _continues(stack[0], cells)):
            break
        stack.insert(0, cells)
        above, texts = above[:-1], texts[:-1]
    for cells in stack[:-1]:  # a merged cell stands over the columns to its right
        for index in range(2, width):
            cells[index] = cells[index] or cells[index - 1]
    for cells in stack[1:]:
        cells[:] = [f"({cell})" if cell[:1] not in "([" and parse_unit(cell) else cell for cell in cells]
    joined = [" ".join(parts) for parts in zip(*stack, strict=True)] or [""] * width
    return [_heading(text) for text in joined], texts[-_MOST_TITLE_LINES:]


def _heading(text: str) -> Heading:
    """Thousands of columns differ only in their numbers, as in "run 17 (mm)", and are read once."""
    if numbered := re.fullmatch(r"([^\W\d]{3,}[ _]?)\d+( ?[(\[].*)?", text.strip()):
        common = _read_heading(numbered[1] + (numbered[2] or ""))
        if common.quantity is None and not common.unknown:
            return common._replace(text=text.strip(), name=text[: numbered.start(2)] if numbered[2] else text)
    return _read_heading(text)


def _continues(lower: list[str], upper: list[str]) -> bool:
    """Whether a row of headings needs the one above it: it holds units alone, or says the same over several columns."""
    filled = [cell for cell in lower if cell.strip("-[]() ")]
    in_units = all(cell[0] in "([" or (parse_unit(cell) and cell.lower() != "t") for cell in filled)
    some_units = len(lower) > 1 and any(parse_unit(cell) for cell in filled if len(cell) > 1 or cell == "s")
    return in_units or (some_units and all(upper)) or (len(set(filled)) < len(filled) and any(upper[1:]))


def _in_columns(row: Row, line: str, dialect: Dialect, width: int) -> list[str] | None:
    bare = line.strip().lstrip("#%!/* ") if row.is_comment else line
    if re.search(r"[:=]\s*[-\d.]", bare) and not re.search(r"[(\[][^)\]]*=", bare):  # a setting, such as "dt = 0.02"
        return None
    if width == 1:
        return [bare.strip(' \t",;')] if not re.search(r"[:=,]", bare.strip(",")) else None
    cells = [row.cells[0].lstrip("#%!/* ") if row.is_comment else row.cells[0], *row.cells[1:]]
    if dialect.separator and (len(cells) == width or 1 < len(cells) < width):
        return cells + [""] * (width - len(cells))
    words = words_to_columns(bare, width)
    if words and dialect.separator and not row.is_comment and not _heading(words[0]).quantity:
        return None  # a title, which happens to have as many words
    return words
