"""Lines of text into rows of cells, and cells into numbers, as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dfp.errors import InputError
from dfp.input.notes import doubt
from dfp.input.tables.workbook import is_workbook, sheet_as_text
from dfp.input.text import read_pieces, refuse_documents

_NUMBER = re.compile(r"([-+]?(?:\d++(?:\.\d*+)?|\.\d++))(?:[eEdD]([-+]?\d++)|(?<=\d)([-+]\d{3}))?", re.ASCII)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
MISSING = re.compile(r"#[a-z/0]+[!?]|#?n/?a|null|none|[-–—?]+", re.IGNORECASE)
TOTAL = re.compile(
    r"((grand|sub|row|col(umn)?)[ -]?)?(totals?|sums?)( \(.*\))?:?|summe|gesamt|[Σ∑]|合计|总计", re.IGNORECASE
)
STATISTIC = re.compile(r"(mean|average|avg|median|max(imum)?|min(imum)?|peak|rms|std( ?dev)?)[.:]?", re.IGNORECASE)
REMARKS = re.compile(r"(?i)(remark|note|comment|description|source|reference|status|author)s?|checked( by)?|date")
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|inf(inity)?|1\.#(qnan|snan|ind|inf)\d*)", re.IGNORECASE)
_TOUCHING = re.compile(r"(?<=\d)-(?=\d*+[.,]\d)")  # fixed-width output leaves no space before a minus sign
_SPACED_COMMAS = re.compile(r"[-+\d,eEdD]++(?<=\d)(\s++[-+\d,eEdD]++(?<=\d))++")
_SAMPLED_LINES, _SAMPLED_LENGTH = 200, 2000
_MOST_CHARACTERS, _MOST_LINES = 20_000_000, 200_000  # in a table of text
_MOST_ROUNDING = 0.02  # of a total


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(("#", "%", "!", "//", "**")) and not MISSING.fullmatch(self.cells[0])


def number(text: str) -> float | None:
    """The value of a cell with a decimal point or comma and any exponent letter, or None."""
    match = _NUMBER.fullmatch(text.replace("−", "-").replace(",", "."))
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None


def value_of(cell: str) -> float | None:
    """The same, with NaN for each way in which programs print a value that is not finite."""
    value = number(cell)
    return math.nan if value is None and _NOT_FINITE.fullmatch(cell) else value


def share_or_number(cell: str) -> float | None:
    value = number(cell.removesuffix("%").rstrip())
    return value / 100 if value is not None and cell.endswith("%") else value


def spaced(text: str) -> str:
    return _TOUCHING.sub(" -", text)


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
    separator: str | None  # None stands for spaces
    indent: int = 0  # empty columns at the left
    remarks: int | None = None  # the first of the columns of remarks at the right

    def rows(self, path: Path, lines: Iterable[str], first: int = 1) -> Iterator[Row]:
        """Those that hold anything, with trimmed cells and no empty ones at the end."""
        for line, cells in self._split(path, lines):
            cells = (cells if any(cells[: self.indent]) else cells[self.indent :])[: self.remarks]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line + first - 1, cells)

    def _split(self, path: Path, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        if self.separator is None:
            for index, line in enumerate(lines, 1):
                yield index, [cell.strip('"') for cell in spaced(line).split()]
            return
        # A stray quote in a comment must not swallow the lines below it.
        whole = (line.replace('"', "") + "\n" if line.startswith("#") else line + "\n" for line in lines)
        reader = csv.reader(whole, delimiter=self.separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, [cell.strip() for cell in cells]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}; check its quotes") from None


def dialect_of(path: Path, lines: list[str]) -> Dialect:
    """Judged from the last lines, where no title stands. A first line such as "sep=;" is blanked."""
    if declared := re.fullmatch(r'"?sep=([^\w\s".+-]|\t)"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""
    filled = [line for line in lines if line.strip() and not line.startswith(("#", "%"))][-_SAMPLED_LINES:]
    separator = declared[1] if declared else _separator([_shortened(line) for line in filled])
    rows = list(Dialect(separator).rows(path, filled))
    if not rows:
        return Dialect(separator)
    # A title or a footnote may stand further left than the table, so the margin is judged from the fuller rows.
    full = [row for row in rows if sum(map(bool, row.cells)) > 1] or rows[len(rows) // 2 :]
    return Dialect(separator, min(next(index for index, cell in enumerate(row.cells) if cell) for row in full))


def _shortened(line: str) -> str:
    return line if len(line) < _SAMPLED_LENGTH else line[:_SAMPLED_LENGTH].rstrip("+-,eEdD")


def _separator(lines: list[str]) -> str | None:
    """That of the rows of numbers, if there are any, since titles and footnotes may hold any mark."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    with_digits = [line for line in bare if re.search(r"\d", line)]
    numeric = [line for line in with_digits if not re.search(r"[^\W\d_]{2}", line)]
    if len(numeric) >= max(2, len(with_digits) / 4):
        # "0,5 1,25" is two numbers with decimal commas, and "0.5, 1.25" is two cells.
        are_spaced = sum(bool(_SPACED_COMMAS.fullmatch(line)) for line in numeric) > len(numeric) / 2
        return _commonest(numeric, ";\t|" if are_spaced else ";\t|,", len(numeric) / 2)
    if numeric and all(map(_SPACED_COMMAS.fullmatch, numeric)) and len(numeric) == len(with_digits):
        return _commonest(numeric, ";\t|", 0)
    return _commonest(with_digits or bare, ";\t|,", len(with_digits or bare) / 2) or _commonest(bare, ";\t|,", 1)


def _commonest(lines: list[str], candidates: str, more_than: float) -> str | None:
    return next((each for each in candidates if sum(each in line for line in lines) > more_than), None)


def read_rows(path: Path) -> tuple[list[Row], Dialect]:
    """Every row of a table of text, such as one of load cases."""
    text = ""
    for piece in text_pieces(path):
        text += piece
        if len(text) > _MOST_CHARACTERS or text.count("\n") > _MOST_LINES:
            raise InputError(f"{path}: is too long for a table of cases, of which a run takes up to 20,000")
    lines = text.split("\n")
    dialect = dialect_of(path, lines)
    if not (rows := list(dialect.rows(path, lines))):
        raise InputError(f"{path}: is empty")
    return rows, dialect


def check_decimal_marks(path: Path, rows: Iterable[Row]) -> None:
    """Refuse a table in which a mark might group thousands."""
    has_point = has_comma = is_settled = False
    doubtful = None
    for line, cells in rows:
        for cell in cells:
            if ("," in cell or "." in cell) and number(cell) is not None:
                is_grouped = bool(GROUPED.fullmatch(cell))
                if is_grouped and not doubtful:
                    doubtful = Row(line, [cell])
                has_point, has_comma = has_point or "." in cell, has_comma or "," in cell
                is_settled = is_settled or ("," in cell and not is_grouped)
        if doubtful and has_comma and has_point:
            break
    if doubtful and has_comma and (has_point or not is_settled):
        raise InputError(
            f"{path}: line {doubtful.line}: the mark in '{doubtful.cells[0]}' may be a decimal mark or may group "
            "thousands; write every number with a decimal point and no grouping"
        )


def doubt_points(path: Path, dialect: Dialect, rows: list[Row]) -> None:
    """Where cells are parted by semicolons, 2.000 is often two thousand."""
    dotted = [cell for row in rows for cell in row.cells if "." in cell and number(cell) is not None]
    if dialect.separator == ";" and dotted and all(map(GROUPED.fullmatch, dotted)):
        doubt(f"{path}: '{dotted[0]}' is read with a decimal point. If that point groups thousands, take it out.")


def check_counts(path: Path, rows: list[Row]) -> None:
    """Among whole numbers, 1.234 may be a count with its thousands grouped."""
    cells = [(row.line, cell) for row in rows for cell in row.cells if number(cell)]
    broken = [(line, cell) for line, cell in cells if not cell.isdecimal()]
    if 0 < len(broken) < len(cells) and all(GROUPED.fullmatch(cell) for _, cell in broken):
        line, cell = broken[0]
        raise InputError(f"{path}: line {line}: the mark in '{cell}' may group thousands; write counts without it")


def check_total(path: Path, line: int, total: str, parts: list[str]) -> None:
    """Refuse a total that the rounding of the printed numbers cannot explain."""
    values = [share_or_number(part) or 0.0 for part in parts]
    stated = share_or_number(total) or 0.0
    # A blank in a table of shares may hide one that rounds to zero.
    allowed = max(map(_last_digit, [total, *filter(None, parts)])) * (len(parts) + 1) / 2
    if not abs(sum(values) - stated) <= min(allowed, _MOST_ROUNDING * stated + 2 * _last_digit(total)) + 1e-9 * stated:
        raise InputError(
            f"{path}: line {line}: the total {total:.20} is not the sum of its cells, {sum(values):g}; "
            "a cell may be missing or shifted"
        )


def _last_digit(cell: str) -> float:
    printed = re.fullmatch(r"[-+]?\d*+(?:[.,](\d{0,99}))?(?:[eE]([-+]?\d\d?))?\s*(%?)", cell)
    return 10.0 ** (int(printed[2] or 0) - len(printed[1] or "") - 2 * len(printed[3])) if printed else 0.0
