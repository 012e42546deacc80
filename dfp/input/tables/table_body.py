"""The rows of numbers in a table, a piece at a time.

numpy reads plain numbers quickly, and refuses all else. Only what it refuses is read, or named, cell by cell.
"""

import collections
import contextlib
import math
import re
from pathlib import Path
from typing import Literal

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.tables.cells import MISSING, STATISTIC, TOTAL, Dialect, Row, spaced, value_of

# Where values may be missing, and then become NaN: nowhere, in the last row's last cells, or anywhere.
Gaps = Literal["none", "end", "any"]
_FEW_LINES = 64  # which are read by cell rather than halved again
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}(?![\d.]))")
_NAN = re.compile(r"-?nan\(\w*\)|-?1\.#(?:qnan|snan|ind|inf)\d*|#?n/?a\b(?!n)|#(?:num|value|div/0)!|null")
_DECIMAL_COMMA = re.compile(r"(?<![\d,])(?:0|\d{4,})?,\d|,(?:\d{1,2}|\d{4,})(?!\d)|,\d+[eEdD]")


class Body:
    def __init__(self, path: Path, dialect: Dialect, width: int, first_line: int, gaps: Gaps) -> None:
        self._path, self._dialect, self._width, self._first_line, self._gaps = path, dialect, width, first_line, gaps
        self._bytes = bytearray()  # it grows in place, where joining arrays would double the memory
        self._short: Row | None = None
        self._has_comma = self._has_point = self._is_settled = False
        self._in_percent: collections.Counter[int] = collections.Counter()  # cells, by their column
        self.footer: list[Row] = []

    @property
    def values(self) -> Array:
        return np.frombuffer(self._bytes).reshape(-1, self._width)

    @property
    def has_doubtful_marks(self) -> bool:
        return self._has_comma and (self._has_point or not self._is_settled)

    def percent_columns(self) -> list[int]:
        """Those whose cells end in %. Their values are as they were typed, so all of them must."""
        for column, count in self._in_percent.items():
            if count < np.count_nonzero(np.nan_to_num(self.values[:, column])):
                raise InputError(f"{self._path}: only some cells of column {column + 1} end in %; write them all alike")
        return list(self._in_percent)

    def add(self, lines: list[str], first: int) -> None:
        """`first` is the number of the first of these lines."""
        if not (self.footer or self._short) and (values := self._quickly(lines)) is not None:
            self._bytes += values.tobytes()
        elif len(lines) > _FEW_LINES or (len(lines) > 1 and self._width > _FEW_LINES):
            half = len(lines) // 2
            self.add(lines[:half], first)
            self.add(lines[half:], first + half)
        else:
            for row in self._dialect.rows(self._path, lines, first):
                self._add_row(row)

    def _quickly(self, lines: list[str]) -> Array | None:
        separator, text = self._dialect.separator, "\n".join(lines)
        if any(mark in text for mark in "#%!"):
            lines = [line for line in lines if not line.startswith(("# ", "%", "!"))]
            text = "\n".join(lines)
        with_commas = "" if separator == "," else text
        has_point = "." in text
        if '"' in text:
            parts = text.split('"')
            with_commas = with_commas or " ".join(parts[1::2])
            parts[1::2] = [part.replace(",", ".").replace(separator or " ", "?") for part in parts[1::2]]
            text = "".join(parts) if len(parts) % 2 else "?"
        if separator != ",":
            text = text.replace(",", ".")
        if not text.strip(f"{separator or ''} \t\n"):
            return np.empty((0, self._width))
        for attempt in (str, self._regular, self._respelled):
            with contextlib.suppress(ValueError):
                values = np.loadtxt(attempt(text).split("\n"), delimiter=separator, comments=None, ndmin=2)
                if values.shape[1] == self._width and (self._gaps == "any" or np.isfinite(values).all()):
                    self._note_marks(with_commas, has_point)
                    return values
        return None

    def _regular(self, text: str) -> str:
        """Without margins and empty rows, and with NaN in blank cells."""
        (separator, indent, remarks), text = self._dialect, text.lower()
        if "#" in text or "a" in text or "u" in text:
            text = _NAN.sub("nan", text)
        text = text.replace("d", "e")
        if separator is None:
            return text
        ends, margin = separator + " ", separator * indent
        lines = text.split("\n")
        if remarks:
            lines = [separator.join(line.split(separator)[: indent + remarks]) for line in lines]
        lines = [kept.removeprefix(margin) for line in lines if (kept := line.rstrip(ends))]
        if self._gaps != "any":
            return "\n".join(lines)
        blank = separator + "nan"
        text = "\n".join(line + blank * (self._width - 1 - line.count(separator)) for line in lines)
        for _ in range(2):  # one pass fills every other cell of a run of blanks
            text = text.replace(separator * 2, blank + separator).replace(f"{separator} {separator}", blank + separator)
        return text

    def _respelled(self, text: str) -> str:
        text = self._regular(text)
        return _BARE_EXPONENT.sub("e", text if self._dialect.separator else spaced(text))

    def _note_marks(self, with_commas: str, has_point: bool) -> None:
        self._has_point |= has_point
        if "," in with_commas:
            self._has_comma = True
            self._is_settled = self._is_settled or bool(_DECIMAL_COMMA.search(with_commas))

    def _add_row(self, row: Row) -> None:
        if row.is_comment:
            return
        if self._is_footer(row):
            self.footer.append(row)
            return
        if self.footer:
            raise self._bad_cell(self.footer[0].line, self.footer[0].cells[0])
        if self._short:
            raise self._ragged(self._short)
        values = [self._value(row.line, cell.removesuffix("%").rstrip() or cell) for cell in row.cells]
        self._in_percent.update(at for at, cell in enumerate(row.cells) if cell.endswith("%") and values[at])
        if len(values) > self._width or (len(values) < self._width and self._gaps == "none"):
            raise self._ragged(row)
        # Between spaces, nothing shows which cell is blank. So only the last row may then be short.
        if len(values) < self._width and not (self._gaps == "any" and self._dialect.separator):
            self._short = row
        text = " ".join(row.cells)
        self._note_marks(text, "." in text)
        self._bytes += np.array(values + [math.nan] * (self._width - len(values))).tobytes()

    def _value(self, line: int, cell: str) -> float:
        value = value_of(cell)
        if value is not None and (math.isfinite(value) or self._gaps == "any"):
            return value
        if self._gaps == "any" and (not cell or MISSING.fullmatch(cell) or re.fullmatch(r"-?[\d.]+[eE][-+]?", cell)):
            return math.nan  # the last is a number that was cut off as it was written
        raise self._bad_cell(line, cell)

    def _is_footer(self, row: Row) -> bool:
        """An end marker, a footnote or a total. A row of numbers with one bad cell is damaged data instead."""
        first, *rest = row.cells
        if TOTAL.fullmatch(first) or STATISTIC.fullmatch(first):
            return True
        if not first or value_of(first) is not None or MISSING.fullmatch(first) or re.match(r"[-+.(]*\d", first):
            return bool(re.fullmatch(r"-{3,}", first)) and all(value_of(cell) is None for cell in rest)
        if self.footer or ":" in first or len(row.cells) != self._width:
            return not re.search(r"\d[.,]\d", first) or " " in first
        return not any(value_of(cell) is not None for cell in rest) and (" " in first or not re.search(r"\d", first))

    def _bad_cell(self, line: int, cell: str) -> InputError:
        fault = f"'{cell:.40}' is not a finite number" if cell else "a cell is blank"
        fix = "mend it, or write NaN if that run failed there" if self._gaps == "any" else "mend it"
        return InputError(f"{self._path}: line {line}: {fault}; {fix}")

    def _ragged(self, row: Row) -> InputError:
        count, separator = len(row.cells), self._dialect.separator
        if separator == "," and all(re.fullmatch(r"[-+]?\d+([eE][-+]?\d+)?", cell) for cell in row.cells):
            cause = "the file may be cut short, or mix decimal commas with commas between cells"
        elif self._gaps == "any" and count < self._width:
            cause = "write NaN for each run that had failed, since spaces do not show which one did"
        else:
            cause = "the file may be cut short, or may not be a plain table"
        return InputError(
            f"{self._path}: line {row.line} has {count} values but line {self._first_line} has {self._width}; {cause}"
        )
