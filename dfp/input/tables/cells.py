"""Lines of text into rows of cells, and cells into numbers, as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dfp.errors import InputError
from dfp.input.notes import warn
from dfp.input.tables.workbook import is_workbook, sheet_as_text
from dfp.input.text import read_pieces, refuse_documents

# "1.5", "-.5e3", Fortran's "1.5D+03", and its "1.5-100", where a long exponent leaves no room for the letter.
_NUMBER = re.compile(r"([-+]?(?:\d++(?:\.\d*+)?|\.\d++))(?:[eEdD]([-+]?\d++)|(?<=\d)([-+]\d{3}))?", re.ASCII)
# "1,234" or "12.500", whose mark may be a decimal mark or may group thousands.
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A missing value: "#DIV/0!", "#N/A", "null", "-", "?".
MISSING = re.compile(r"#[a-z/0]+[!?]|#?n/?a|null|none|[-–—?]+", re.IGNORECASE)
# The label of a sum: "Total", "Subtotal:", "Row sum (%)", "Σ".
TOTAL = re.compile(
    r"((grand|sub|row|col(umn)?)[ -]?)?(totals?|sums?)( \(.*\))?:?|summe|gesamt|[Σ∑]|合计|总计", re.IGNORECASE
)
# The label of another statistic: "Mean", "max.", "std dev:".
STATISTIC = re.compile(r"(mean|average|avg|median|max(imum)?|min(imum)?|peak|rms|std( ?dev)?)[.:]?", re.IGNORECASE)
# The heading of a column that holds no data: "Notes", "checked by".
REMARKS = re.compile(r"(?i)(remark|note|comment|description|source|reference|status|author)s?|checked( by)?|date")
# "NaN", "-inf", and Windows' "-nan(ind)" and "1.#QNAN0".
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|inf(inity)?|1\.#(qnan|snan|ind|inf)\d*)", re.IGNORECASE)
# The minus sign in "1.25-3.50", before which fixed-width output leaves no space.
_TOUCHING_MINUS = re.compile(r"(?<=\d)-(?=\d*+[.,]\d)")
# Numbers with decimal commas and spaces between them: "0,5 1,25".
_SPACED_DECIMAL_COMMAS = re.compile(r"[-+\d,eEdD]++(?<=\d)(\s++[-+\d,eEdD]++(?<=\d))++")
# Excel's first line "sep=;".
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w\s".+-]|\t)"?\s*', re.IGNORECASE)
# "12.50e-3 %", with groups for the decimals, the exponent and the per cent sign.
_PRINTED_NUMBER = re.compile(r"[-+]?\d*+(?:[.,](\d{0,99}))?(?:[eE]([-+]?\d\d?))?\s*(%?)")
_SEPARATORS = ";\t|,"  # in order of preference: the comma is last, since it may be a decimal mark
_SEPARATORS_BUT_COMMA = ";\t|"
_SAMPLED_LINES = 200  # from which the separator is judged: enough to outnumber any footnotes
_SAMPLED_LENGTH = 2000  # characters of each of those lines, so that a very wide table takes no longer
_MOST_LINES = 200_000  # in a table that is read cell by cell: ten for each load case that a run can take
_MOST_CHARACTERS = 20_000_000  # the same, at 100 to a line
_MOST_ROUNDING = 0.02  # the share of a total that is put down to rounding, however coarsely its cells are printed


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]

    @property
    def first_filled(self) -> str:
        return next(filter(None, self.cells))

    @property
    def filled_count(self) -> int:
        return sum(map(bool, self.cells))

    def padded(self, width: int) -> "Row":
        """With empty cells added at the right, up to `width`."""
        return Row(self.line, self.cells + [""] * (width - len(self.cells)))

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(("#", "%", "!", "//", "**")) and not MISSING.fullmatch(self.cells[0])


def parse_number(text: str) -> float | None:
    """The value of a cell with a decimal point or comma and any exponent letter, or None."""
    match = _NUMBER.fullmatch(text.replace("−", "-").replace(",", "."))
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None


def parse_number_or_nan(cell: str) -> float | None:
    """Like `parse_number`, with NaN for any spelling of a value that is not finite."""
    value = parse_number(cell)
    return math.nan if value is None and _NOT_FINITE.fullmatch(cell) else value


def parse_number_or_percent(cell: str) -> float | None:
    """Like `parse_number`, with 0.05 for "5 %"."""
    value = parse_number(cell.removesuffix("%").rstrip())
    return value / 100 if value is not None and cell.endswith("%") else value


def is_numeric(cell: str) -> bool:
    return parse_number_or_nan(cell) is not None


def separate_touching_numbers(text: str) -> str:
    return _TOUCHING_MINUS.sub(" -", text)


def text_pieces(path: Path) -> Iterator[str]:
    """The text of a table, or of a workbook's sheet, in pieces of whole lines."""
    if is_workbook(path):
        yield sheet_as_text(path)
        return
    for index, piece in enumerate(read_pieces(path)):
        if index == 0:
            refuse_documents(path, piece)
        yield piece if piece.isascii() else piece.replace("\xa0", " ").replace("−", "-")


class Dialect(NamedTuple):
    """How a table's lines split into cells."""

    separator: str | None  # None stands for spaces
    indent: int = 0  # the number of empty columns at the left
    remarks_column: int | None = None  # the first of any columns of remarks at the right, which are dropped

    def rows(self, path: Path, lines: Iterable[str], first_line: int = 1) -> Iterator[Row]:
        """The rows that hold anything, with trimmed cells and no empty ones at the end."""
        for line, cells in self._split(path, lines):
            if not any(cells[: self.indent]):
                cells = cells[self.indent :]
            cells = cells[: self.remarks_column]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line + first_line - 1, cells)

    def _split(self, path: Path, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        if self.separator is None:
            for number, line in enumerate(lines, 1):
                yield number, [cell.strip('"') for cell in separate_touching_numbers(line).split()]
            return
        # A stray quote in a comment must not swallow the lines below it.
        safe_lines = (line.replace('"', "") + "\n" if line.startswith("#") else line + "\n" for line in lines)
        reader = csv.reader(safe_lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, [cell.strip() for cell in cells]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}; check its quotes") from None


def detect_dialect(path: Path, lines: list[str]) -> Dialect:
    """Judged from the last lines, where no title stands. A first line such as "sep=;" is blanked in `lines`."""
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0])
    if declared:
        lines[0] = ""
    sample = [line for line in lines if line.strip() and not line.startswith(("#", "%"))][-_SAMPLED_LINES:]
    separator = declared[1] if declared else _detect_separator([_shortened(line) for line in sample])
    rows = list(Dialect(separator).rows(path, sample))
    if not rows:
        return Dialect(separator)
    # A title or a footnote may stand further left than the table, so the margin is judged from the fuller rows.
    full_rows = [row for row in rows if row.filled_count > 1] or rows[len(rows) // 2 :]
    indent = min(row.cells.index(row.first_filled) for row in full_rows)
    return Dialect(separator, indent)


def _shortened(line: str) -> str:
    """The start of a long line, ending in a digit."""
    return line if len(line) < _SAMPLED_LENGTH else line[:_SAMPLED_LENGTH].rstrip("+-,eEdD")


def _detect_separator(lines: list[str]) -> str | None:
    """The separator in the rows of numbers, if there are any, since titles and footnotes may hold any mark."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    with_digits = [line for line in unquoted if re.search(r"\d", line)]
    numeric = [line for line in with_digits if not re.search(r"[^\W\d_]{2}", line)]  # those without a word
    # "0,5 1,25" is two numbers with decimal commas, and "0.5, 1.25" is two cells.
    spaced_count = sum(bool(_SPACED_DECIMAL_COMMAS.fullmatch(line)) for line in numeric)
    if len(numeric) >= max(2, len(with_digits) / 4):
        candidates = _SEPARATORS_BUT_COMMA if spaced_count > len(numeric) / 2 else _SEPARATORS
        return _first_common(candidates, numeric, more_than=len(numeric) / 2)
    if numeric and spaced_count == len(with_digits):
        return _first_common(_SEPARATORS_BUT_COMMA, numeric, more_than=0)
    judged = with_digits or unquoted
    separator = _first_common(_SEPARATORS, judged, more_than=len(judged) / 2)
    return separator or _first_common(_SEPARATORS, unquoted, more_than=1)


def _first_common(separators: str, lines: list[str], more_than: float) -> str | None:
    """The first of the separators that stands in more than so many lines."""
    for separator in separators:
        if sum(separator in line for line in lines) > more_than:
            return separator
    return None


def read_rows(path: Path) -> tuple[list[Row], Dialect]:
    """Every row of a table of text, such as one of load cases."""
    text = ""
    for piece in text_pieces(path):
        text += piece
        if len(text) > _MOST_CHARACTERS or text.count("\n") > _MOST_LINES:
            raise InputError(f"{path}: is too long for a table of cases, of which a run takes up to 20,000")
    lines = text.split("\n")
    dialect = detect_dialect(path, lines)
    rows = list(dialect.rows(path, lines))
    if not rows:
        raise InputError(f"{path}: is empty")
    return rows, dialect


def check_decimal_marks(path: Path, rows: Iterable[Row]) -> None:
    """Refuse a table in which a point or a comma might group thousands."""
    has_point = False
    has_comma = False
    has_decimal_comma = False  # one that cannot group thousands
    ambiguous = None  # the first cell such as "1,234"
    for line, cells in rows:
        for cell in cells:
            if ("," in cell or "." in cell) and parse_number(cell) is not None:
                may_be_grouped = bool(_MAYBE_GROUPED.fullmatch(cell))
                if may_be_grouped and not ambiguous:
                    ambiguous = Row(line, [cell])
                has_point |= "." in cell
                has_comma |= "," in cell
                has_decimal_comma |= "," in cell and not may_be_grouped
        if ambiguous and has_comma and has_point:
            break
    if ambiguous and has_comma and (has_point or not has_decimal_comma):
        raise InputError(
            f"{path}: line {ambiguous.line}: the mark in '{ambiguous.cells[0]}' may be a decimal mark or may group "
            "thousands; write every number with a decimal point and no grouping"
        )


def warn_of_grouping_points(path: Path, dialect: Dialect, rows: list[Row]) -> None:
    """Where cells are separated by semicolons, 2.000 is often two thousand."""
    with_points = [cell for row in rows for cell in row.cells if "." in cell and parse_number(cell) is not None]
    if dialect.separator == ";" and with_points and all(map(_MAYBE_GROUPED.fullmatch, with_points)):
        warn(f"{path}: '{with_points[0]}' is read with a decimal point. If that point groups thousands, take it out.")


def check_counts(path: Path, rows: list[Row]) -> None:
    """Among whole numbers, 1.234 may be a count with its thousands grouped."""
    numbers = [(row.line, cell) for row in rows for cell in row.cells if parse_number(cell)]
    fractional = [(line, cell) for line, cell in numbers if not cell.isdecimal()]
    if 0 < len(fractional) < len(numbers) and all(_MAYBE_GROUPED.fullmatch(cell) for _, cell in fractional):
        line, cell = fractional[0]
        raise InputError(f"{path}: line {line}: the mark in '{cell}' may group thousands; write counts without it")


def check_total(path: Path, line: int, total: str, parts: list[str]) -> None:
    """Refuse a total that the rounding of the printed numbers cannot explain."""
    computed = sum(parse_number_or_percent(part) or 0.0 for part in parts)
    stated = parse_number_or_percent(total) or 0.0
    # Each cell may be off by half its last digit. So may a blank, which can hide a share that rounds to zero.
    coarsest_digit = max(map(_last_digit, [total, *filter(None, parts)]))
    worst_rounding = coarsest_digit * (len(parts) + 1) / 2
    tolerance = min(worst_rounding, _MOST_ROUNDING * stated + 2 * _last_digit(total)) + 1e-9 * stated
    if not abs(computed - stated) <= tolerance:
        raise InputError(
            f"{path}: line {line}: the total {total:.20} is not the sum of its cells, {computed:g}; "
            "a cell may be missing or shifted"
        )


def _last_digit(cell: str) -> float:
    """The place value of a number's last printed digit: 0.01 for "1.25"."""
    printed = _PRINTED_NUMBER.fullmatch(cell)
    if not printed:
        return 0.0
    decimals, exponent, percent_sign = printed.groups("")
    return 10.0 ** (int(exponent or 0) - len(decimals) - (2 if percent_sign else 0))
