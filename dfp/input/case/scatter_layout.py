"""The layout of a scatter diagram: its bins, weights, totals and labels."""

import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

from dfp.errors import InputError
from dfp.input.case.key_units import SEA_KEYS
from dfp.input.headings import Heading, read_heading
from dfp.input.notes import doubt
from dfp.input.tables.cells import (
    TOTAL,
    Row,
    check_counts,
    check_decimal_marks,
    check_total,
    number,
    read_rows,
    share_or_number,
)

_EDGE = r"(\d{1,9}(?:[.,]\d{1,20})?|\.\d{1,20})"
_RANGE = re.compile(
    rf"[\[(]?\s*{_EDGE}\s*(?:[-–—~;]|to|\.\.+|,\s|<=?[a-z ]*<=?)\s*{_EDGE}\s*[\])]?|[\[(]{_EDGE},{_EDGE}[\])]"
)
_BELOW, _ABOVE = re.compile(rf"(?:<=?|≤)\s*{_EDGE}"), re.compile(rf"(?:>=?|≥)\s*{_EDGE}|{_EDGE}\s*\+")
_EMPTY = re.compile(r"[-–—.·]*")
PERIODS = ("Tp", "Tz", "mean wave period")


class Bin(NamedTuple):
    low: float | None  # None for an open end
    high: float | None


class Diagram(NamedTuple):
    row_bins: list[Bin]
    column_bins: list[Bin]
    weights: list[list[float]]
    down: list[Heading]  # what labels the rows, by its place
    across: list[Heading]
    elsewhere: list[Heading]


def _bin(cell: str) -> Bin | None:
    if (value := number(cell)) is not None:
        return Bin(value, value) if abs(value) < 1e100 else None
    for pattern in (_RANGE, _BELOW, _ABOVE):
        if match := pattern.fullmatch(cell.lower()):
            edges = [number(edge) for edge in match.groups() if edge]
            return Bin(*edges) if pattern is _RANGE else Bin(None, *edges) if pattern is _BELOW else Bin(edges[0], None)
    return None


def _joined(cells: list[str]) -> Bin | None:
    """A bin, from one cell or from two that give its edges."""
    bins = [found for cell in cells if (found := _bin(cell))]
    return Bin(bins[0].low, bins[-1].high) if 0 < len(bins) <= 2 else None


def _header(path: Path, rows: list[Row], is_spaced: bool) -> tuple[int, int, int]:
    """The index of the row of bins, and where they start and stop in it."""
    for index, (_, cells) in enumerate(rows[:-1]):
        places = [at for at, cell in enumerate(cells) if _bin(cell)]
        if len(places) < 2 or cells[0].startswith("#"):
            continue
        if places[-1] - places[0] >= len(places):
            if is_spaced or not any(_named(cell) for cell in cells[: places[0]]):
                continue  # a title
            break
        if places[0] == 0 and is_spaced and len(rows[index + 1].cells) > len(cells):
            cells.insert(0, "")
            return index, 1, len(places) + 1
        if is_spaced and places[0]:
            cells[: places[0]] = [" ".join(cells[: places[0]])]
            return index, 1, len(places) + 1
        if places[0] or number(cells[0]) == 0:
            return index, max(places[0], 1), places[-1] + 1
        break
    raise InputError(
        f"{path}: needs a row such as 'Hs \\ Tp, 5, 7, 9', and below it a row for each height. "
        "A list of sea states goes under the key cases"
    )


def read_diagram(path: Path) -> Diagram:
    rows, dialect = read_rows(path)
    at, start, stop = _header(path, rows, dialect.separator is None)
    header, body = rows[at], [row for row in rows[at + 1 :] if not row.cells[0].startswith("#")]
    edges, side = [header.cells[start:stop]], []
    second = body[0].cells if body else []
    is_unlabelled = len(second) >= stop and not _joined(second[:start]) and not TOTAL.fullmatch(second[0])
    if is_unlabelled and all(map(_bin, second[start:stop])):  # the bins' upper edges
        edges, side, body = [*edges, second[start:stop]], second[:start], body[1:]
    data: list[Row] = []
    below: list[Row] = []
    for line, cells in body:
        if _joined(cells[:start]) and (len(cells) > start or dialect.separator):
            if below:
                raise InputError(
                    f"{path}: line {below[0].line} has no bin in its first column, but data follows; mend it"
                )
            if dialect.separator is None and len(cells) < stop:
                raise InputError(
                    f"{path}: line {line} is short, and spaces do not show which cell is blank; write 0 there"
                )
            data.append(Row(line, cells + [""] * (stop - len(cells))))
            side += [cell for cell in cells[:start] if not _bin(cell)]
        elif data or any(share_or_number(cell) is not None for cell in cells[start:]):
            below.append(Row(line, cells))
        else:
            side += cells[:start]
    if not data:
        raise InputError(f"{path}: has no row below line {header.line} that begins with a bin, such as 1.5 or 1-2")
    counts = [Row(line, cells[start:stop]) for line, cells in data]
    check_decimal_marks(path, counts)
    check_counts(path, counts)
    weights = [[_weight(path, line, cell) for cell in cells] for line, cells in counts]
    _check_totals(path, header, data, below, start, stop)
    _check_edges(path, [Row(line, cells[:start]) for line, cells in data], header)
    row_bins = [found for row in data if (found := _joined(row.cells[:start]))]
    column_bins = [found for cells in zip(*edges, strict=True) if (found := _joined(list(cells)))]
    words = " ".join([*side, *header.cells[:start], *(cell for row in rows[:at] + below for cell in row.cells)])
    are_points = any(all(each.low == each.high for each in bins) for bins in (row_bins, column_bins))
    if are_points and (said := re.search(r"(?i)\b(upper|lower|cumulative)\b", words)):
        doubt(
            f"{path} says '{said[0]}', but each number is read as the centre of its own bin; write ranges, as in 1-2."
        )
    return Diagram(row_bins, column_bins, weights, *_labels(rows[:at], header.cells[:start], side, start))


def _check_edges(path: Path, labels: list[Row], header: Row) -> None:
    """Two numbers before the weights are a bin's edges only if the bins adjoin. Otherwise a heading is damaged."""
    edges = [[found for cell in row.cells if (found := _bin(cell))] for row in labels]
    if any(len(own) == 2 for own in edges):
        pairs = sorted((own[0].low or 0.0, own[-1].high or math.inf) for own in edges)
        adjoin = all(abs(high - low) <= (high - own) / 4 for (own, high), (low, _) in itertools.pairwise(pairs))
        if not adjoin or any(low >= high for low, high in pairs):
            raise InputError(f"{path}: line {header.line} has no bin above the first column of weights; mend it")


def _weight(path: Path, line: int, cell: str) -> float:
    value = 0.0 if _EMPTY.fullmatch(cell) else share_or_number(cell)
    if value is None or not 0 <= value < 1e100:
        raise InputError(f"{path}: line {line}: '{cell:.30}' is not a count or a share; write a number, or nothing")
    return value


def _check_totals(path: Path, header: Row, data: list[Row], below: list[Row], start: int, stop: int) -> None:
    """A row or a column beyond the bins must be a total, unless it has another name."""
    for line, cells in data:
        for at in range(stop, len(cells)):
            name = header.cells[at] if at < len(header.cells) else ""
            if cells[at] and (not name or (at == stop and TOTAL.fullmatch(name))):
                check_total(path, line, cells[at], cells[start:stop])
            elif at == stop and any(char.isdigit() for char in name):
                raise InputError(f"{path}: line {header.line}: '{name:.30}' is not a bin; write it as 8.5 or 8-9")
    for index, (line, cells) in enumerate(below):
        name, has_numbers = " ".join(cells[:start]).strip(), any(map(share_or_number, cells[start:stop]))
        if has_numbers and (not name or (index == 0 and TOTAL.fullmatch(name))):
            for at in range(start, min(stop, len(cells))):
                check_total(path, line, cells[at], [row.cells[at] for row in data])
        elif has_numbers and any(char.isdigit() for char in name) and ":" not in name:
            raise InputError(f"{path}: line {line}: '{name:.30}' is not a bin; write it as 1.5 or 1-2")


def _named(text: str) -> list[Heading]:
    """The headings in a cell such as "Hs (m) \\ Tp (s)"."""
    parts = re.split(r"\\|\||(?i:\s+(?:vs\.?|versus|by|and|against)\s+)|[/,;-](?![^()\[\]]*[)\]])", text[:200])
    if len(parts) == 1:
        parts = re.split(r"(?i)(?<=[\w)\]])\s+(?=(?:t[pz]|hs)\b(?![^()]*\)))", text[:200]) if ")" in text else parts
    return [each for part in parts if (each := read_heading(part)).quantity or each.states_a_unit]


def _labels(above: list[Row], corner: list[str], side: list[str], start: int) -> list[list[Heading]]:
    """What labels the rows, what labels the columns, and what the titles mention."""
    down = [each for cell in side for each in _named(cell)]
    across = [each for row in above[-2:] for cell in row.cells[start:] for each in _named(cell)]
    titles = [each for row in above for cell in row.cells[:start] for each in _named(cell)]
    in_corner = [each for cell in corner for each in _named(cell)]
    if len({each.quantity for each in in_corner}) == 2:
        return [in_corner[:1] + down, in_corner[1:] + across, titles]
    if in_corner and down and in_corner[0].quantity != down[0].quantity:
        return [down, in_corner + across, titles]
    down = in_corner + down
    if not down and across and above[-1].cells[0]:
        down = _named(above[-1].cells[0])
    others = [each for each in titles if down and each.quantity != down[0].quantity]
    return [down, across or [each for each in others if each.quantity in (*SEA_KEYS, *PERIODS)], titles]
