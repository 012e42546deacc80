"""The rows of numbers in a table, read a piece at a time.

`numpy.loadtxt` reads plain numbers quickly, and refuses all else. Lines that it refuses are halved until few are left,
and only those are read cell by cell, which either understands them or names the faulty cell.
"""

import collections
import contextlib
import math
import re
from pathlib import Path
from typing import Annotated, Literal

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.tables.cells import (
    MISSING,
    STATISTIC,
    TOTAL,
    Dialect,
    Row,
    is_numeric,
    parse_number_or_nan,
    separate_touching_numbers,
)

# Where values may be missing, and then become NaN: nowhere, in the last row's last cells, or anywhere.
Gaps = Literal["none", "end", "any"]
TableValues = Annotated[Array, "row, column"]
Column = Annotated[Array, "row"]

_FEW_LINES = 64  # so few are read cell by cell, rather than halved again
# Where the exponent's letter is missing in Fortran's "1.5-100".
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}(?![\d.]))")
# Missing values that numpy does not know, in lower case: "-nan(ind)", "1.#qnan", "#n/a", "#div/0!", "null".
_OTHER_NANS = re.compile(r"-?nan\(\w*\)|-?1\.#(?:qnan|snan|ind|inf)\d*|#?n/?a\b(?!n)|#(?:num|value|div/0)!|null")
# A comma that cannot group thousands: "0,125", "1234,567", "1,5", "1,2345", "1,234e5".
_DECIMAL_COMMA = re.compile(r"(?<![\d,])(?:0|\d{4,})?,\d|,(?:\d{1,2}|\d{4,})(?!\d)|,\d+[eEdD]")
# A number that a crash cut off in its exponent: "1.25e-".
_CUT_OFF_NUMBER = re.compile(r"-?[\d.]+[eE][-+]?")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+.(]*\d")
# "12" or "5e-3", which is what splitting at a decimal comma leaves.
_WITHOUT_DECIMALS = re.compile(r"[-+]?\d+([eE][-+]?\d+)?")


class TableBody:
    """Collects the numbers, and any footer below them."""

    def __init__(self, path: Path, dialect: Dialect, width: int, first_line: int, gaps: Gaps) -> None:
        self._path = path
        self._dialect = dialect
        self._width = width
        self._first_line = first_line
        self._gaps = gaps
        self._bytes = bytearray()  # it grows in place, where joining arrays would double the memory
        self._short_row: Row | None = None  # one that is allowed only if it is the last
        self._has_point = False
        self._has_comma = False
        self._has_decimal_comma = False  # one that cannot group thousands
        self._percent_cells: collections.Counter[int] = collections.Counter()  # by column
        self.footer: list[Row] = []

    @property
    def values(self) -> TableValues:
        return np.frombuffer(self._bytes).reshape(-1, self._width)

    @property
    def may_group_thousands(self) -> bool:
        return self._has_comma and (self._has_point or not self._has_decimal_comma)

    def percent_columns(self) -> list[int]:
        """The columns whose cells end in %. The values are kept as typed, so all of a column's cells must."""
        for column, count in self._percent_cells.items():
            if count < np.count_nonzero(np.nan_to_num(self.values[:, column])):
                raise InputError(f"{self._path}: only some cells of column {column + 1} end in %; write them all alike")
        return list(self._percent_cells)

    def add(self, lines: list[str], first_line: int) -> None:
        values = None if self.footer or self._short_row else self._read_with_numpy(lines)
        if values is not None:
            self._bytes += values.tobytes()
        elif len(lines) > _FEW_LINES or (len(lines) > 1 and self._width > _FEW_LINES):
            half = len(lines) // 2
            self.add(lines[:half], first_line)
            self.add(lines[half:], first_line + half)
        else:
            for row in self._dialect.rows(self._path, lines, first_line):
                self._add_row(row)

    def _read_with_numpy(self, lines: list[str]) -> TableValues | None:
        """None if the lines are anything but full rows of numbers."""
        separator = self._dialect.separator
        text = "\n".join(lines)
        if any(mark in text for mark in "#%!"):
            text = "\n".join([line for line in lines if not line.startswith(("# ", "%", "!"))])
        has_point = "." in text
        text_with_commas = "" if separator == "," else text  # in which a comma is a part of a number
        if '"' in text:
            parts = text.split('"')
            quoted = parts[1::2]
            text_with_commas = text_with_commas or " ".join(quoted)
            # A "?" makes numpy refuse a quoted separator, or a quote that is not closed.
            parts[1::2] = [part.replace(",", ".").replace(separator or " ", "?") for part in quoted]
            text = "".join(parts) if len(parts) % 2 else "?"
        if separator != ",":
            text = text.replace(",", ".")
        if not text.strip(f"{separator or ''} \t\n"):
            return np.empty((0, self._width))
        for clean in (str, self._clean_cells, self._clean_fortran_numbers):  # the cheapest first
            with contextlib.suppress(ValueError):
                values = np.loadtxt(clean(text).split("\n"), delimiter=separator, comments=None, ndmin=2)
                if values.shape[1] == self._width and (self._gaps == "any" or np.isfinite(values).all()):
                    self._record_marks(text_with_commas, has_point)
                    return values
        return None

    def _clean_cells(self, text: str) -> str:
        """The text without margins, remarks and empty rows, and with "nan" for each missing value."""
        separator, indent, remarks_column = self._dialect
        text = text.lower()
        if "#" in text or "a" in text or "u" in text:  # much quicker than the pattern
            text = _OTHER_NANS.sub("nan", text)
        text = text.replace("d", "e")
        if separator is None:
            return text
        lines = text.split("\n")
        if remarks_column:
            lines = [separator.join(line.split(separator)[: indent + remarks_column]) for line in lines]
        trailing = separator + " "
        margin = separator * indent
        lines = [trimmed.removeprefix(margin) for line in lines if (trimmed := line.rstrip(trailing))]
        if self._gaps != "any":
            return "\n".join(lines)
        nan_cell = separator + "nan"
        text = "\n".join(line + nan_cell * (self._width - 1 - line.count(separator)) for line in lines)
        for _ in range(2):  # one pass fills every other cell of a run of blanks
            text = text.replace(separator * 2, nan_cell + separator)
            text = text.replace(f"{separator} {separator}", nan_cell + separator)
        return text

    def _clean_fortran_numbers(self, text: str) -> str:
        text = self._clean_cells(text)
        if not self._dialect.separator:
            text = separate_touching_numbers(text)
        return _BARE_EXPONENT.sub("e", text)

    def _record_marks(self, text_with_commas: str, has_point: bool) -> None:
        self._has_point |= has_point
        if "," in text_with_commas:
            self._has_comma = True
            self._has_decimal_comma = self._has_decimal_comma or bool(_DECIMAL_COMMA.search(text_with_commas))

    def _add_row(self, row: Row) -> None:
        if row.is_comment:
            return
        if self._is_footer(row):
            self.footer.append(row)
            return
        # More data follows, so what was taken for the table's end is damage.
        if self.footer:
            raise self._bad_cell(self.footer[0].line, self.footer[0].cells[0])
        if self._short_row:
            raise self._wrong_width(self._short_row)

        values = [self._cell_value(row.line, cell.removesuffix("%").rstrip() or cell) for cell in row.cells]
        self._percent_cells.update(at for at, cell in enumerate(row.cells) if cell.endswith("%") and values[at])
        missing = self._width - len(values)
        if missing < 0 or (missing and self._gaps == "none"):
            raise self._wrong_width(row)
        # Between spaces, nothing shows which cell is blank. So only the last row may then be short.
        if missing and not (self._gaps == "any" and self._dialect.separator):
            self._short_row = row
        text = " ".join(row.cells)
        self._record_marks(text, "." in text)
        self._bytes += np.array(values + [math.nan] * missing).tobytes()

    def _cell_value(self, line: int, cell: str) -> float:
        value = parse_number_or_nan(cell)
        if value is not None and (math.isfinite(value) or self._gaps == "any"):
            return value
        if self._gaps == "any" and (not cell or MISSING.fullmatch(cell) or _CUT_OFF_NUMBER.fullmatch(cell)):
            return math.nan
        raise self._bad_cell(line, cell)

    def _is_footer(self, row: Row) -> bool:
        """Whether it is an end marker, a footnote or a total. A row of numbers with one bad cell is damaged data."""
        first, *rest = row.cells
        if TOTAL.fullmatch(first) or STATISTIC.fullmatch(first):
            return True
        if not first or is_numeric(first) or MISSING.fullmatch(first) or _STARTS_LIKE_A_NUMBER.match(first):
            is_rule = bool(re.fullmatch(r"-{3,}", first))
            return is_rule and not any(map(is_numeric, rest))
        is_phrase = " " in first
        if self.footer or ":" in first or len(row.cells) != self._width:
            return is_phrase or not re.search(r"\d[.,]\d", first)
        return not any(map(is_numeric, rest)) and (is_phrase or not re.search(r"\d", first))

    def _bad_cell(self, line: int, cell: str) -> InputError:
        fault = f"'{cell:.40}' is not a finite number" if cell else "a cell is blank"
        fix = "mend it, or write NaN if that run failed there" if self._gaps == "any" else "mend it"
        return InputError(f"{self._path}: line {line}: {fault}; {fix}")

    def _wrong_width(self, row: Row) -> InputError:
        count = len(row.cells)
        if self._dialect.separator == "," and all(map(_WITHOUT_DECIMALS.fullmatch, row.cells)):
            cause = "the file may be cut short, or mix decimal commas with commas between cells"
        elif self._gaps == "any" and count < self._width:
            cause = "write NaN for each run that had failed, since spaces do not show which one did"
        else:
            cause = "the file may be cut short, or may not be a plain table"
        return InputError(
            f"{self._path}: line {row.line} has {count} values but line {self._first_line} has {self._width}; {cause}"
        )
