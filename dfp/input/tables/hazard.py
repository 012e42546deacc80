"""Hazard curves as annual rates, return periods or probabilities in some years, and as OpenQuake exports them."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.headings import Heading, phrases, read_heading
from dfp.input.notes import doubt, listed, tell
from dfp.input.tables.cells import number, read_rows, text_pieces
from dfp.input.tables.table import Table, pick, read_numbers
from dfp.input.tables.workbook import is_workbook
from dfp.input.text import file_and_part
from dfp.input.unit_names import PER_TIME, RATIO, TIME
from dfp.model.units import YEAR

_MEASURES = ("rate", "return period", "probability")  # the first is preferred, where a table has several
_YEARS = re.compile(
    r"(?<![\d./])(\d{1,6}(?:\.\d+)?)[\s_-]*(?:y(?:ea)?rs?|y|jahren?|ans|años|anni|年)(?![a-z])"
    r"|\b(?:poe?|pe|p)[\s_(-]*(\d{1,6})\b|investigation[\s_]time\W{1,4}(\d{1,6}(?:\.\d+)?)"
)
_ANNUAL = re.compile(r"annual|yearly|\b(aep|ape)\b|(per|/|in a|in one)\s*(year|yr|annum)")
_LEVEL = re.compile(r"poe-(.+)", re.IGNORECASE)
_OPENQUAKE_UNITS = {"pga": "g", "sa": "g", "avgsa": "g", "pgv": "cm/s", "pgd": "cm"}


class Hazard(NamedTuple):
    table: Array  # rows of intensity and annual rate of exceeding it, by rising intensity
    source: str
    intensity: Heading = Heading()


def read_hazard(path: Path) -> Hazard:
    """A "#" after the file's name picks a column of a table, a site of OpenQuake's, or a workbook's sheet."""
    file, part = (path, None) if is_workbook(path) else file_and_part(path)
    if re.search(r"(?i)[,;\t|\s]\"?poe-[\d.]", next(text_pieces(file), "")[:10_000]):
        return _from_openquake(file, part)
    table = read_numbers(file)
    if len(columns := table.data_columns()) < 2:
        raise InputError(f"{file}: needs two columns: intensities, and annual rates of exceeding them")
    first, second = _chosen(table, columns, part)
    heading, values = _measure(table, second), table.values[:, second]
    if heading.quantity is None and _looks_swapped(table.values[:, first], values):
        doubt(f"{file} names no column of rates, and its first column looks like one; the intensities must come first.")
    rates, how = _annual_rates(table, heading, values)
    intensity = table.stated(first, "Sa", "PGA", "acceleration")
    if not intensity.quantity:
        intensity = next((each for each in phrases(table.title) if each.quantity in ("Sa", "PGA")), intensity)
    source = f"intensities from {table.label(first)}, and {how} from {table.label(second)}"
    return _hazard(file, table.values[:, first], rates, intensity, source)


def checked_curve(table: Array, source: str) -> Array:
    """Sorted, and without the ends at which the rate is zero or infinite."""
    if table.ndim == 2 and table.shape[1] == 2 and not np.isnan(table).any():
        table = table[np.argsort(table[:, 0])]
        is_sound = np.all(table >= 0) and np.all(table[1:, 1] <= table[:-1, 1]) and np.all(table[1:, 0] > table[:-1, 0])
        table = table[np.all((table > 0) & np.isfinite(table), axis=1)]
        if is_sound and len(table) > 1:
            return table
    raise InputError(
        f"{source}: needs two columns of positive numbers: distinct intensities, and annual rates of exceeding them, "
        "which fall as the intensity grows. Return periods or probabilities need a heading that says so"
    )


def _hazard(path: Path, levels: Array, rates: Array, intensity: Heading, how: str) -> Hazard:
    table = checked_curve(np.column_stack([levels, rates]), str(path))
    lost = len(levels) - len(table)
    dropped = f" {lost} more, where it is zero or certain, are left out." if lost else ""
    tell(f"{path}: {how}; {len(table):,} points from {table[0, 0]:g} to {table[-1, 0]:g}.{dropped}")
    return Hazard(table, str(path), intensity)


def _quantity(heading: Heading) -> str | None:
    if heading.quantity in _MEASURES:
        return heading.quantity
    if heading.unit and (heading.unit.kind == PER_TIME or (heading.unit.kind == TIME and heading.unit.size >= YEAR)):
        return "rate" if heading.unit.kind == PER_TIME else "return period"
    return "rate" if heading.quantity == "frequency" and not heading.states_a_unit else None


def _chosen(table: Table, columns: list[int], part: str | None) -> tuple[int, int]:
    """The columns of the intensity and of the hazard."""
    path, headings = table.path, table.headings
    named = [index for index in columns if _quantity(headings[index])]
    others = [index for index in columns if index not in named]
    if not others:
        raise InputError(f"{path}: every column seems to hold rates; head the intensities 'IM', 'PGA' or 'Sa'")
    if columns[0] in named:
        first = headings[others[0]]
        is_plain = re.search(r"(?i)\b(im|iml|intensity|level)\b", first.text) or first.quantity
        if len(others) > 1 or not is_plain:
            raise InputError(f"{path}: its first column seems to hold the rates; put the intensities first")
    if part is not None:
        return others[0], table.column_named(part, "hazard")
    for measure in _MEASURES:
        if candidates := [index for index in named if _quantity(headings[index]) == measure]:
            break
    candidates = candidates if len(others) == 1 else [index for index in columns if index != others[0]]
    if len(candidates) > 1:
        candidates = [index for index in candidates if re.search(r"(?i)\bmean\b", headings[index].text)] or candidates
    if len(candidates) != 1:
        choices = listed(table.label(index) for index in candidates)
        raise InputError(f"{path}: has several curves, {choices}; choose one as in '{path.name}#{candidates[0] + 1}'")
    return others[0], candidates[0]


def _measure(table: Table, column: int) -> Heading:
    """The column's heading, or the title's phrase where the heading says no more than "mean" or "y"."""
    heading = table.headings[column]
    if not _quantity(heading):
        said = [each for each in phrases(table.title) if each.quantity in _MEASURES]
        if len({each.quantity for each in said}) > 1:
            raise InputError(f"{table.path}: its title names several measures; put one in the column's heading")
        heading = said[0]._replace(unit=heading.unit or said[0].unit) if said else heading
    return heading._replace(quantity=_quantity(heading))


def _years(text: str) -> float | None:
    if match := _YEARS.search(text.lower()):
        return float(next(filter(None, match.groups()))) or None
    return 1.0 if _ANNUAL.search(text.lower()) else None


def _annual_rates(table: Table, heading: Heading, values: Array) -> tuple[Array, str]:
    path, quantity, years = table.path, heading.quantity, _years(heading.text)
    unit = heading.checked_unit(path, "annual rates, return periods or probabilities", RATIO, TIME, PER_TIME)
    is_rate = bool(re.search(r"(?i)rate|freq|maf|afo?e|lambda|λ", heading.text))
    if quantity == "return period":
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (values * (unit.size / YEAR if unit and unit.kind == TIME else 1.0)), "return periods"
    values = values * (unit.size if unit and unit.kind == RATIO else 1.0)
    title_years = _years(" ".join(table.title))
    if quantity == "rate" and not is_rate:  # "exceedance" alone is a probability, if a span of years is named
        years = years or title_years
        if years is None and re.search(r"(?i)\byears\b", heading.text):
            raise InputError(f"{path}: '{heading.text}' does not say in how many years; write that in digits")
        quantity = "rate" if years in (None, 1.0) and not (unit and unit.kind == RATIO) else "probability"
    if quantity == "probability":
        return _from_probabilities(path, values, years or title_years, heading.text)
    has_number = re.search(r"\d\d", heading.text) and not re.search(r"(?i)\dth\b|\w+tile", heading.text)
    if quantity is None and (unit or years or title_years not in (None, 1.0) or has_number):
        raise InputError(
            f"{path}: does not say plainly what its hazard is; head that column 'annual rate', "
            "'return period (years)' or 'probability in 50 years'"
        )
    if quantity is None and (len(heading.text) > 1 or re.search(r"(?i)year|exceed", " ".join(table.title))):
        doubt(
            f"{path} does not say what its hazard is, so it is taken as annual rates. If it is, head it 'annual rate'."
        )
    per_year = unit.size * YEAR if unit and unit.kind == PER_TIME else 1 / (years or 1.0)
    return values * per_year, "annual rates"


def _from_probabilities(path: Path, values: Array, years: float | None, text: str) -> tuple[Array, str]:
    if years is None:
        raise InputError(
            f"{path}: '{text}' does not say in how many years; write 'probability in 50 years' or 'annual probability'"
        )
    if np.any((values < 0) | (values > 1)):
        raise InputError(
            f"{path}: '{text}' holds {values.max():g}, which is no probability; if it is per cent, add (%)"
        )
    with np.errstate(divide="ignore"):
        return -np.log1p(-values) / years, f"probabilities in {years:g} year(s)"


def _looks_swapped(first: Array, second: Array) -> bool:
    """Rates fall down the page, and over more decades than the intensities rise."""
    first, second = first[first > 0], second[second > 0]
    if len(first) < 2 or len(second) < 2:
        return False
    return first[0] > first[-1] and np.ptp(np.log(first)) > np.ptp(np.log(second))


def _from_openquake(path: Path, site: str | None) -> Hazard:
    rows, _ = read_rows(path)
    at = next((index for index, row in enumerate(rows) if any(map(_LEVEL.fullmatch, row.cells))), len(rows))
    sites = [row for row in rows[at + 1 :] if sum(number(cell) is not None for cell in row.cells) > 1]
    if not sites:
        raise InputError(f"{path}: looks like OpenQuake's hazard curves, but has no site below a row of poe- headings")
    banner, header = " ".join(cell for row in rows[:at] for cell in row.cells).lower(), rows[at].cells
    levels = {index: number(level[1]) for index, cell in enumerate(header) if (level := _LEVEL.fullmatch(cell))}
    names = [" ".join(row.cells[: min(levels)]) for row in sites]
    if len(sites) > 1 and site is None:
        raise InputError(f"{path}: has {len(sites):,} sites; choose one by its row, as in '{path.name}#1'")
    index = pick(names, site or 1, f"hazard: {path}", "site")
    row = sites[index]
    values = [number(row.cells[each]) if len(row.cells) == len(header) else None for each in levels]
    if None in values or None in levels.values():
        raise InputError(f"{path}: line {row.line} needs a number under each heading such as poe-0.1")
    years = re.search(r"investigation_time\W{1,4}(\d{1,6}(?:[.,]\d+)?)", banner)
    if not years or not number(years[1]):
        raise InputError(f"{path}: lacks OpenQuake's first line, with investigation_time; export it again")
    rates, how = _from_probabilities(path, np.array(values), number(years[1]), "poe")
    measure = re.search(r"imt\W{1,4}([a-z]+)(\([\d.,]+\))?", banner)
    unit = measure and _OPENQUAKE_UNITS.get(measure[1])
    intensity = (
        read_heading(f"{measure[1].upper()}{measure[2] or ''}" + f" ({unit})" * bool(unit)) if measure else Heading()
    )
    how = f"OpenQuake's {intensity.text or 'curve'} at the site '{names[index]}', as {how}"
    return _hazard(path, np.array(list(levels.values())), rates, intensity, how)
