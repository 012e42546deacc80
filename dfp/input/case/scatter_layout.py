"""The layout of a scatter diagram: its bins, weights, totals and labels."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from dfp.errors import InputError
from dfp.input.case.key_units import SEA_KEYS
from dfp.input.headings import Heading, read_heading
from dfp.input.notes import warn
from dfp.input.tables.cells import (
    TOTAL,
    Row,
    check_counts,
    check_decimal_marks,
    check_total,
    parse_number,
    parse_number_or_percent,
    read_rows,
)
from dfp.input.tables.table import LARGEST_VALUE

WAVE_PERIODS = ("Tp", "Tz", "mean wave period")
SEA_QUANTITIES = ("Hs", "other wave height", *WAVE_PERIODS)
_EDGE = r"(\d{1,9}(?:[.,]\d{1,20})?|\.\d{1,20})"
# A bin with both edges: "1-2", "1.5 to 2.5", "[1, 2)", "1 <= hs < 2", "(1,2]".
_CLOSED_BIN = re.compile(
    rf"[\[(]?\s*{_EDGE}\s*(?:[-–—~;]|to|\.\.+|,\s|<=?[a-z ]*<=?)\s*{_EDGE}\s*[\])]?|[\[(]{_EDGE},{_EDGE}[\])]"
)
_OPEN_BELOW = re.compile(rf"(?:<=?|≤)\s*{_EDGE}")  # "< 1"
_OPEN_ABOVE = re.compile(rf"(?:>=?|≥)\s*{_EDGE}|{_EDGE}\s*\+")  # "> 8" or "8+"
_EMPTY_CELL = re.compile(r"[-–—.·]*")
# Between the two labels in "Hs \ Tp", "Hs vs Tp" or "Hs (m) / Tp (s)". A mark within brackets belongs to a unit.
_BETWEEN_LABELS = re.compile(r"\\|\||(?i:\s+(?:vs\.?|versus|by|and|against)\s+)|[/,;-](?![^()\[\]]*[)\]])")
_HIGHEST_FRACTION = re.compile(r"(?i)\bH_?1/(\d+)")  # "H1/3", whose slash parts no labels
# The space between the labels in "Hs (m) Tp (s)".
_SPACE_BEFORE_SYMBOL = re.compile(r"(?i)(?<=[\w)\]])\s+(?=(?:t[pz]|hs)\b(?![^()]*\)))")
# Words which suggest that single numbers are not the centres of the bins.
_NOT_CENTRES = re.compile(r"(?i)\b(upper|lower|cumulative)\b")
_LONGEST_LABEL = 200  # characters that are parsed, which bounds the time that the patterns take


class Bin(NamedTuple):
    low: float | None  # None for an open end
    high: float | None  # the same as `low` if the diagram gives only the centre


class Labels(NamedTuple):
    """The quantities and units that a diagram names, by where they stand."""

    rows: list[Heading]
    columns: list[Heading]
    title: list[Heading]


class Diagram(NamedTuple):
    row_bins: list[Bin]
    column_bins: list[Bin]
    weights: list[list[float]]
    labels: Labels


def read_diagram(path: Path) -> Diagram:
    """In each row, the cells before `start` give its bin, and those from there to `stop` its weights."""
    rows, dialect = read_rows(path)
    is_spaced = dialect.separator is None
    header_index, start, stop = _find_header(path, rows, is_spaced)
    title = rows[:header_index]
    header = rows[header_index]
    body = [row for row in rows[header_index + 1 :] if not row.cells[0].startswith("#")]
    column_edges = [header.cells[start:stop]]
    margin: list[str] = []  # text at the left of the weights
    if body and _holds_upper_edges(body[0].cells, start, stop):
        cells = body.pop(0).cells
        column_edges.append(cells[start:stop])
        margin += cells[:start]
    data, footer, body_margin = _split_body(path, body, start, stop, is_spaced)
    margin += body_margin
    if not data:
        raise InputError(f"{path}: has no row below line {header.line} that begins with a bin, such as 1.5 or 1-2")

    weight_cells = [Row(line, cells[start:stop]) for line, cells in data]
    check_decimal_marks(path, weight_cells)
    check_counts(path, weight_cells)
    weights = [[_parse_weight(path, line, cell) for cell in cells] for line, cells in weight_cells]
    _check_row_totals(path, header, data, start, stop)
    _check_column_totals(path, data, footer, start, stop)
    _check_bins_adjoin(path, [row.cells[:start] for row in data], header)

    row_bins = list(filter(None, (_bin_from_cells(row.cells[:start]) for row in data)))
    column_bins = list(filter(None, map(_bin_from_cells, zip(*column_edges, strict=True))))
    corner = header.cells[:start]
    if any(all(low == high for low, high in bins) for bins in (row_bins, column_bins)):
        _warn_if_not_centres(path, [*margin, *corner, *(cell for row in title + footer for cell in row.cells)])
    return Diagram(row_bins, column_bins, weights, _assign_labels(title, corner, margin, start))


def _parse_bin(cell: str) -> Bin | None:
    centre = parse_number(cell)
    if centre is not None:
        return Bin(centre, centre) if abs(centre) < LARGEST_VALUE else None
    if edges := _edges_in(_CLOSED_BIN, cell):
        return Bin(*edges)
    if edges := _edges_in(_OPEN_BELOW, cell):
        return Bin(None, edges[0])
    if edges := _edges_in(_OPEN_ABOVE, cell):
        return Bin(edges[0], None)
    return None


def _edges_in(pattern: re.Pattern[str], cell: str) -> list[float | None]:
    match = pattern.fullmatch(cell.lower())
    return [parse_number(edge) for edge in match.groups() if edge] if match else []


def _bins_in(cells: Sequence[str]) -> list[Bin]:
    return list(filter(None, map(_parse_bin, cells)))


def _bin_from_cells(cells: Sequence[str]) -> Bin | None:
    """A bin, from one cell or from two that give its edges."""
    bins = _bins_in(cells)
    return Bin(bins[0].low, bins[-1].high) if 0 < len(bins) <= 2 else None


def _find_header(path: Path, rows: list[Row], is_spaced: bool) -> tuple[int, int, int]:
    """The index of the row of the columns' bins, and where they start and stop in it.

    In a table with spaces between its cells, that row is changed so that its corner is exactly one cell.
    """
    for index, (_, cells) in enumerate(rows[:-1]):
        positions = [position for position, cell in enumerate(cells) if _parse_bin(cell)]
        if len(positions) < 2 or cells[0].startswith("#"):
            continue
        first = positions[0]
        has_gaps = positions[-1] - first >= len(positions)
        if has_gaps:
            if is_spaced or not any(_parse_labels(cell) for cell in cells[:first]):
                continue  # a title with numbers in it
            break
        if is_spaced and (first or len(rows[index + 1].cells) > len(cells)):
            cells[:first] = [" ".join(cells[:first])]
            return index, 1, len(positions) + 1
        if first or parse_number(cells[0]) == 0:  # a table of numbers alone has a zero in its corner
            return index, max(first, 1), positions[-1] + 1
        break
    raise InputError(
        f"{path}: needs a row such as 'Hs \\ Tp, 5, 7, 9', and below it a row for each height. "
        "A list of sea states goes under the key cases"
    )


def _holds_upper_edges(cells: list[str], start: int, stop: int) -> bool:
    """Whether the row below the header gives the other edge of each column's bin."""
    if len(cells) < stop or _bin_from_cells(cells[:start]) or TOTAL.fullmatch(cells[0]):
        return False
    return all(map(_parse_bin, cells[start:stop]))


def _split_body(
    path: Path, body: list[Row], start: int, stop: int, is_spaced: bool
) -> tuple[list[Row], list[Row], list[str]]:
    """The rows of weights, the rows below them, and the text at the left of the weights."""
    data: list[Row] = []
    footer: list[Row] = []
    margin: list[str] = []
    for row in body:
        line, cells = row
        if _bin_from_cells(cells[:start]) and (len(cells) > start or not is_spaced):
            if footer:
                raise InputError(
                    f"{path}: line {footer[0].line} has no bin in its first column, but data follows; mend it"
                )
            if is_spaced and len(cells) < stop:
                raise InputError(
                    f"{path}: line {line} is short, and spaces do not show which cell is blank; write 0 there"
                )
            data.append(row.padded(stop))
            margin += [cell for cell in cells[:start] if not _parse_bin(cell)]
        elif data or any(parse_number_or_percent(cell) is not None for cell in cells[start:]):
            footer.append(row)
        else:
            margin += cells[:start]
    return data, footer, margin


def _check_bins_adjoin(path: Path, row_starts: list[list[str]], header: Row) -> None:
    """Two numbers before the weights are a bin's edges only if the bins adjoin. Otherwise a heading is damaged."""
    edges_by_row = [_bins_in(cells) for cells in row_starts]
    if not any(len(edges) == 2 for edges in edges_by_row):
        return
    spans = sorted((edges[0].low or 0.0, edges[-1].high or math.inf) for edges in edges_by_row)
    # A gap of a quarter of the width allows for bins such as 1.0-1.9 and 2.0-2.9.
    adjoin = all(abs(high - next_low) <= (high - low) / 4 for (low, high), (next_low, _) in itertools.pairwise(spans))
    if not adjoin or any(low >= high for low, high in spans):
        raise InputError(f"{path}: line {header.line} has no bin above the first column of weights; mend it")


def _parse_weight(path: Path, line: int, cell: str) -> float:
    value = 0.0 if _EMPTY_CELL.fullmatch(cell) else parse_number_or_percent(cell)
    if value is None or not 0 <= value < LARGEST_VALUE:
        raise InputError(f"{path}: line {line}: '{cell:.30}' is not a count or a share; write a number, or nothing")
    return value


def _check_row_totals(path: Path, header: Row, data: list[Row], start: int, stop: int) -> None:
    """A column beyond the bins must hold the rows' totals, unless it has another name."""
    for line, cells in data:
        for column in range(stop, len(cells)):
            name = header.cells[column] if column < len(header.cells) else ""
            if cells[column] and (not name or (column == stop and TOTAL.fullmatch(name))):
                check_total(path, line, cells[column], cells[start:stop])
            elif column == stop and any(map(str.isdigit, name)):
                raise InputError(f"{path}: line {header.line}: '{name:.30}' is not a bin; write it as 8.5 or 8-9")


def _check_column_totals(path: Path, data: list[Row], footer: list[Row], start: int, stop: int) -> None:
    """A row of numbers below the bins must hold the columns' totals, unless it has another name."""
    for index, (line, cells) in enumerate(footer):
        if not any(map(parse_number_or_percent, cells[start:stop])):
            continue
        name = " ".join(cells[:start]).strip()
        if not name or (index == 0 and TOTAL.fullmatch(name)):
            for column in range(start, min(stop, len(cells))):
                check_total(path, line, cells[column], [row.cells[column] for row in data])
        elif any(map(str.isdigit, name)) and ":" not in name:
            raise InputError(f"{path}: line {line}: '{name:.30}' is not a bin; write it as 1.5 or 1-2")


def _warn_if_not_centres(path: Path, texts: list[str]) -> None:
    if word := _NOT_CENTRES.search(" ".join(texts)):
        warn(f"{path} says '{word[0]}', but each number is read as the centre of its own bin; write ranges, as in 1-2.")


def _split_labels(cell: str) -> list[Heading]:
    """The parts of a cell such as "Hs (m) \\ Tp (s)"."""
    parts = _BETWEEN_LABELS.split(_HIGHEST_FRACTION.sub(r"H1_\1", cell[:_LONGEST_LABEL]))
    if len(parts) == 1 and ")" in cell:
        parts = _SPACE_BEFORE_SYMBOL.split(cell[:_LONGEST_LABEL])
    return [read_heading(part) for part in parts if any(map(str.isalpha, part))]


def _parse_labels(cell: str) -> list[Heading]:
    """Those that name a quantity or a unit."""
    return [label for label in _split_labels(cell) if label.quantity or label.states_a_unit]


def _labels_in(cells: Iterable[str]) -> list[Heading]:
    return [label for cell in cells for label in _parse_labels(cell)]


def _assign_labels(title: list[Row], corner: list[str], margin: list[str], start: int) -> Labels:
    """Decide which labels belong to the rows and which to the columns."""
    of_rows = _labels_in(margin)
    of_columns = _labels_in(cell for row in title[-2:] for cell in row.cells[start:])
    in_title = _labels_in(cell for row in title for cell in row.cells[:start])
    in_corner = _labels_in(corner)
    parts = [label for cell in corner for label in _split_labels(cell)]
    is_pair = len(parts) == 2 and any(len(_split_labels(cell)) == 2 for cell in corner)
    if is_pair and not (len(in_corner) == 2 and in_corner[0].quantity == in_corner[1].quantity):
        # A label that dfp does not know still keeps its place.
        return Labels(parts[:1] + of_rows, parts[1:] + of_columns, in_title)
    if len(parts) == 1:
        in_corner = parts if in_corner or not of_rows else []
    if len({label.quantity for label in in_corner}) == 2:  # as in "Hs (m), Tp (s), %"
        return Labels(in_corner[:1] + of_rows, in_corner[1:] + of_columns, in_title)
    if in_corner and of_rows and in_corner[0].quantity != of_rows[0].quantity:
        return Labels(of_rows, in_corner + of_columns, in_title)
    of_rows = in_corner + of_rows
    if not any(label.quantity for label in of_rows) and of_columns:  # the rows' label may stand above the corner
        of_rows = _parse_labels(title[-1].cells[0]) or of_rows
    if of_rows and not of_columns:  # the title may name the other quantity
        other_quantities = {*SEA_KEYS, *WAVE_PERIODS} - {of_rows[0].quantity}
        of_columns = [label for label in in_title if label.quantity in other_quantities]
    return Labels(of_rows, of_columns, in_title)
