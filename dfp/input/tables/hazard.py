"""Hazard curves as annual rates, return periods or probabilities in some years, and in OpenQuake's and USGS's forms."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError
from dfp.input.heading_words import check_words, without_words
from dfp.input.headings import Heading, quantity_words, read_heading, read_phrases
from dfp.input.notes import inform, listed, warn
from dfp.input.tables.cells import Row, parse_number, read_rows, text_pieces
from dfp.input.tables.spectral_acceleration import stated_damping, stated_period
from dfp.input.tables.table import Table, choose_by_name, read_numbers
from dfp.input.tables.table_body import Column
from dfp.input.tables.workbook import is_workbook
from dfp.input.text import file_and_part
from dfp.input.unit_names import PER_TIME, RATIO, TIME
from dfp.model.units import YEAR

HazardCurve = Annotated[Array, "level, 2"]  # an intensity, and the annual rate of exceeding it

_MEASURES = ("rate", "return period", "probability")  # of hazard, in order of preference
# A span of years: "in 50 years", "poe_50", "investigation_time=50.0".
_YEARS = re.compile(
    r"(?<![\d./])(\d{1,6}(?:\.\d+)?)[\s_-]*(?:y(?:ea)?rs?|y|jahren?|ans|años|anni|年)(?![a-z])"
    r"|\b(?:poe?|pe|p)[\s_(-]*(\d{1,6})\b|investigation[\s_]time\W{1,4}(\d{1,6}(?:\.\d+)?)"
)
# A span of one year: "annual", "aep", "per year", "/yr".
_ANNUAL = re.compile(r"annual|yearly|\b(aep|ape)\b|(per|/|in a|in one)\s*(year|yr|annum)")
# Words that mean a rate and never a probability: "annual frequency", "MAFE", "λ".
_RATE_WORD = re.compile(r"(?i)rate|freq|maf|afo?e|lambda|λ")
_INTENSITY_WORD = re.compile(r"(?i)\b(im|iml|intensity|level)\b")
# "84th" or "fractile", beside which a number is no span of years.
_PERCENTILE = re.compile(r"(?i)\dth\b|\w+tile")
# The other words that a column of hazard may have in its heading.
_HAZARD_WORDS = (
    r"freq\w*|hazard|curve|mean|median|total|\w+tile|\d(st|nd|rd|th)|per|one|y(ea)?rs?|annum|jahren?|ans|años|anni|"
    r"average|interval|site|im|p?sa|pga"
)

# The USGS heads each column with its intensity, after a site's name and its place.
_USGS_SIGNATURE = re.compile(
    r"(?im)\b(lon[a-z]*\W{1,3}lat|lat[a-z]*\W{1,3}lon)[a-z]*"
    r"\"?[,;\t| ]+(?![\s:=]).{0,1000}[,;\t| ].{0,30}\d\"?[,;\t| ][ \"]*[\d.,]+[\"\s,;]*$"
)
_COORDINATE = re.compile(r"(?i)(lon|lat)[a-z]*")
# Only the name of the file or of its folder gives the measure: "PGA", or "SA0P2" for Sa at 0.2 s.
_USGS_INTENSITY = re.compile(r"(?i)(?<![a-z])(?:(pga|pgv)|sa(\d+)p(\d+))(?![a-z])")

# OpenQuake heads each column with its intensity, as in "poe-0.1".
_OPENQUAKE_HEADING = re.compile(r"poe-(.+)", re.IGNORECASE)
_OPENQUAKE_SIGNATURE = re.compile(r"(?i)[,;\t|\s]\"?poe-[\d.]")
_HEAD_LENGTH = 10_000  # characters that are searched for a signature, which stands in the first lines
# In its first line, in lower case: "investigation_time=50.0" and "imt='sa(1.0)'".
_OPENQUAKE_YEARS = re.compile(r"investigation_time\W{1,4}(\d{1,6}(?:[.,]\d+)?)")
_OPENQUAKE_INTENSITY = re.compile(r"imt\W{1,4}([a-z]+)(\([\d.,]+\))?")
_OPENQUAKE_UNITS = {"pga": "g", "sa": "g", "avgsa": "g", "pgv": "cm/s", "pgd": "cm"}


class Hazard(NamedTuple):
    table: HazardCurve  # by rising intensity
    source: str  # what messages call it
    intensity: Heading = Heading()  # the intensity measure and its unit, if the file states them
    period: float | None = None  # of Sa, if the file states it
    damping: float | None = None  # the same


def read_hazard(path: Path) -> Hazard:
    """A "#" after the file's name picks a column of a table, a site, or a workbook's sheet."""
    file, part = (path, None) if is_workbook(path) else file_and_part(path)
    head = next(text_pieces(file), "")[:_HEAD_LENGTH]
    if _OPENQUAKE_SIGNATURE.search(head):
        return _read_openquake(file, part)
    if _USGS_SIGNATURE.search(head):
        return _read_usgs(file, part)
    table = read_numbers(file)
    intensity_column, hazard_column = _choose_columns(table, part)
    levels = table.values[:, intensity_column]
    values = table.values[:, hazard_column]
    heading = _hazard_heading(table, hazard_column)
    if heading.quantity is None and _looks_swapped(levels, values):
        warn(f"{file} names no column of rates, and its first column looks like one; the intensities must come first.")
    rates, measure = _annual_rates(table, heading, values)
    if heading.quantity:
        chosen_name = re.escape(without_words((part or "").lower()))
        known = quantity_words(*_MEASURES), _HAZARD_WORDS, *filter(None, [chosen_name])
        check_words(file, table.headings[hazard_column], measure, *known)
    description = f"intensities from {table.label(intensity_column)}, and {measure} from {table.label(hazard_column)}"
    return _make_hazard(file, levels, rates, _intensity_heading(table, intensity_column), description, table.title)


def _intensity_heading(table: Table, column: int) -> Heading:
    """The column's heading, with the measure and the unit from the title where it gives none."""
    heading = table.headings[column]
    intensity = table.heading_with_unit(column, "Sa", "PGA", "acceleration")
    if heading.quantity and intensity is not heading:
        return heading._replace(unit=intensity.unit, unknown=intensity.unknown)
    if not intensity.quantity:
        in_title = (phrase for phrase in read_phrases(table.title) if phrase.quantity in ("Sa", "PGA"))
        intensity = next(in_title, intensity)
    return (
        intensity
        if intensity is heading
        else intensity._replace(name=heading.text, text=heading.text or intensity.quantity or "")
    )


def clean_curve(table: HazardCurve, source: str) -> HazardCurve:
    """The curve sorted by intensity, without the ends at which the rate is zero or infinite."""
    if table.ndim == 2 and table.shape[1] == 2 and not np.isnan(table).any():
        table = table[np.argsort(table[:, 0])]
        levels, rates = table.T
        is_valid = np.all(table >= 0) and np.all(rates[1:] <= rates[:-1]) and np.all(levels[1:] > levels[:-1])
        table = table[np.all((table > 0) & np.isfinite(table), axis=1)]
        if is_valid and len(table) > 1:
            return table
    raise InputError(
        f"{source}: needs two columns of positive numbers: distinct intensities, and annual rates of exceeding them, "
        "which fall as the intensity grows. Return periods or probabilities need a heading that says so"
    )


def _make_hazard(
    path: Path, levels: Column, rates: Column, intensity: Heading, description: str, title: Sequence[str] = ()
) -> Hazard:
    curve = clean_curve(np.column_stack([levels, rates]), str(path))
    note = f"{path}: {description}; {len(curve):,} points from {curve[0, 0]:g} to {curve[-1, 0]:g}."
    if len(curve) < len(levels):
        note += f" {len(levels) - len(curve)} more, where it is zero or certain, are left out."
    inform(note)
    of_sa = [phrase.text for phrase in read_phrases(title) if phrase.quantity == "Sa"]
    periods = (stated_period(text) for text in (intensity.text, *of_sa))
    period = next((period for period in periods if period is not None), None)
    return Hazard(curve, str(path), intensity, period, stated_damping(intensity.text, title))


def _measure_of(heading: Heading) -> str | None:
    """Which of `_MEASURES` a heading's words or its unit name, if any."""
    if heading.quantity in _MEASURES:
        return heading.quantity
    if heading.unit and heading.unit.dimension == PER_TIME:
        return "rate"
    if heading.unit and heading.unit.dimension == TIME and heading.unit.size >= YEAR:
        return "return period"
    return "rate" if heading.quantity == "frequency" and not heading.states_a_unit else None


def _choose_columns(table: Table, wanted: str | None) -> tuple[int, int]:
    """The columns of the intensity and of the hazard."""
    path = table.path
    columns = table.data_columns()
    if len(columns) < 2:
        raise InputError(f"{path}: needs two columns: intensities, and annual rates of exceeding them")
    measures = {column: _measure_of(table.headings[column]) for column in columns}
    without_measure = [column for column in columns if not measures[column]]
    if not without_measure:
        raise InputError(f"{path}: every column seems to hold rates; head the intensities 'IM', 'PGA' or 'Sa'")
    intensity_column = without_measure[0]
    if intensity_column != columns[0]:
        heading = table.headings[intensity_column]
        if len(without_measure) > 1 or not (_INTENSITY_WORD.search(heading.text) or heading.quantity):
            raise InputError(f"{path}: its first column seems to hold the rates; put the intensities first")
    if wanted is not None:
        return intensity_column, table.column_named(wanted, "hazard")

    candidates = [column for column in columns if column != intensity_column]
    if len(without_measure) == 1:
        preferred = next(measure for measure in _MEASURES if measure in measures.values())
        candidates = [column for column in candidates if measures[column] == preferred]
    means = [column for column in candidates if re.search(r"(?i)\bmean\b", table.headings[column].text)]
    candidates = means or candidates
    if len(candidates) != 1:
        choices = listed(table.label(column) for column in candidates)
        raise InputError(f"{path}: has several curves, {choices}; choose one as in '{path.name}#{candidates[0] + 1}'")
    return intensity_column, candidates[0]


def _hazard_heading(table: Table, column: int) -> Heading:
    """The column's heading, or the title's phrase where the heading says no more than "mean" or "y"."""
    heading = table.headings[column]
    if not _measure_of(heading):
        phrases = [phrase for phrase in read_phrases(table.title) if phrase.quantity in _MEASURES]
        if len({phrase.quantity for phrase in phrases}) > 1:
            raise InputError(f"{table.path}: its title names several measures; put one in the column's heading")
        if phrases:
            heading = phrases[0]._replace(unit=heading.unit or phrases[0].unit)
    return heading._replace(quantity=_measure_of(heading))


def _years_in(text: str) -> float | None:
    if match := _YEARS.search(text.lower()):
        return float(next(filter(None, match.groups()))) or None
    return 1.0 if _ANNUAL.search(text.lower()) else None


def _annual_rates(table: Table, heading: Heading, values: Column) -> tuple[Column, str]:
    """The annual rates of exceedance, and what the values were taken to be."""
    path = table.path
    measure = heading.quantity
    unit = heading.checked_unit(path, "annual rates, return periods or probabilities", RATIO, TIME, PER_TIME)
    if measure == "return period":
        years_per_unit = unit.size / YEAR if unit and unit.dimension == TIME else 1.0
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (values * years_per_unit), "return periods"

    is_ratio = unit is not None and unit.dimension == RATIO
    if unit and is_ratio:
        values = values * unit.size
    years = _years_in(heading.text)
    title_years = _years_in(" ".join(table.title))
    if measure == "rate" and not _RATE_WORD.search(heading.text):
        # "Exceedance" alone is a probability, if a span of years is named or it is in per cent.
        years = years or title_years
        if years is None and re.search(r"(?i)\byears\b", heading.text):
            raise InputError(f"{path}: '{heading.text}' does not say in how many years; write that in digits")
        if is_ratio or years not in (None, 1.0):
            measure = "probability"
    if measure == "probability":
        return _rates_from_probabilities(path, values, years or title_years, heading.text)
    if measure is None:
        _check_unnamed_measure(table, heading, names_years=bool(years) or title_years not in (None, 1.0))
    per_year = unit.size * YEAR if unit and unit.dimension == PER_TIME else 1 / (years or 1.0)
    return values * per_year, "annual rates"


def _check_unnamed_measure(table: Table, heading: Heading, names_years: bool) -> None:
    """Values whose measure is not named are annual rates, unless something in the file suggests another."""
    path = table.path
    has_number = re.search(r"\d\d", heading.text) and not _PERCENTILE.search(heading.text)
    if heading.unit or names_years or has_number:
        raise InputError(
            f"{path}: does not say plainly what its hazard is; head that column 'annual rate', "
            "'return period (years)' or 'probability in 50 years'"
        )
    if len(heading.text) > 1 or re.search(r"(?i)year|exceed", " ".join(table.title)):
        warn(
            f"{path} does not say what its hazard is, so it is taken as annual rates. If it is, head it 'annual rate'."
        )


def _rates_from_probabilities(path: Path, values: Column, years: float | None, text: str) -> tuple[Column, str]:
    """Those of a Poisson process, for which P = 1 − exp(−rate · years)."""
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


def _looks_swapped(levels: Column, rates: Column) -> bool:
    """Whether the supposed levels fall down the page, and span more decades than the supposed rates."""
    levels = levels[levels > 0]
    rates = rates[rates > 0]
    if len(levels) < 2 or len(rates) < 2:
        return False
    return levels[0] > levels[-1] and np.ptp(np.log(levels)) > np.ptp(np.log(rates))


def _read_openquake(path: Path, wanted_site: str | None) -> Hazard:
    """Its export has a line of settings, a heading for each intensity, and a row of probabilities for each site."""
    rows, _ = read_rows(path)
    headers = (index for index, row in enumerate(rows) if any(map(_OPENQUAKE_HEADING.fullmatch, row.cells)))
    header_index = next(headers, len(rows))
    matches = enumerate(map(_OPENQUAKE_HEADING.fullmatch, rows[header_index].cells if rows[header_index:] else ()))
    level_cells = {column: match[1] for column, match in matches if match}
    site, levels, probabilities = _read_site(path, rows[header_index:], level_cells, wanted_site, "poe-0.1")

    settings = " ".join(cell for row in rows[:header_index] for cell in row.cells).lower()
    span = _OPENQUAKE_YEARS.search(settings)
    years = parse_number(span[1]) if span else None
    if not years:
        raise InputError(f"{path}: lacks OpenQuake's first line, with investigation_time; export it again")
    rates, measure = _rates_from_probabilities(path, probabilities, years, "poe")
    intensity = _openquake_intensity(settings)
    description = f"OpenQuake's {intensity.text or 'curve'} at the site '{site}', as {measure}"
    return _make_hazard(path, levels, rates, intensity, description)


def _read_site(
    path: Path, rows: list[Row], level_cells: dict[int, str], wanted: str | None, example: str
) -> tuple[str, Column, Column]:
    """A site's name, the intensities and its values. `rows` begin with the header, which has `level_cells`."""
    sites = [row for row in rows[1:] if sum(parse_number(cell) is not None for cell in row.cells) > 1]
    if not sites or not level_cells:
        raise InputError(f"{path}: looks like hazard curves by site, but has no site below headings such as {example}")
    if len(sites) > 1 and wanted is None:
        raise InputError(f"{path}: has {len(sites):,} sites; choose one by its row or its name, as in '{path.name}#1'")
    names = [" ".join(row.cells[: min(level_cells)]) for row in sites]
    site = choose_by_name(names, wanted or 1, f"hazard: {path}", "site")
    line, cells = sites[site]
    levels = [parse_number(cell) for cell in level_cells.values()]
    values = [parse_number(cells[column]) if len(cells) == len(rows[0].cells) else None for column in level_cells]
    if None in levels:
        raise InputError(f"{path}: line {rows[0].line} needs an intensity in each heading, such as {example}")
    if None in values:
        raise InputError(f"{path}: line {line} needs a number under each heading such as {example}")
    return names[site], np.array(levels), np.array(values)


def _read_usgs(path: Path, wanted_site: str | None) -> Hazard:
    """Its curves have a heading for each intensity, and a row of annual rates for each site."""
    rows, _ = read_rows(path)
    start = next((index for index, row in enumerate(rows) if _USGS_SIGNATURE.search(",".join(row.cells))), len(rows))
    header = rows[start].cells if rows[start:] else []
    first = max((column for column, cell in enumerate(header) if _COORDINATE.fullmatch(cell)), default=len(header)) + 1
    level_cells = dict(enumerate(header[first:], first))
    site, levels, rates = _read_site(path, rows[start:], level_cells, wanted_site, "0.1")
    title = [" ".join(row.cells) for row in rows[:start]]
    phrases = read_phrases(title)
    if any(phrase.quantity in ("probability", "return period") for phrase in phrases):
        raise InputError(
            f"{path}: a row for each site must hold annual rates, but its title names another measure; give two "
            "columns, headed as in 'PGA (g)' and 'probability in 50 years'"
        )
    in_title = (phrase for phrase in phrases if phrase.quantity in ("Sa", "PGA"))
    intensity = _usgs_intensity(path, next(in_title, None))
    description = f"the USGS's layout, with '{intensity.text}' across and annual rates at the site '{site}'"
    return _make_hazard(path, levels, rates, intensity, description, title)


def _usgs_intensity(path: Path, in_title: Heading | None) -> Heading:
    """Accelerations are in g, and velocities in cm/s."""
    if in_title:
        period = stated_period(in_title.text)
        unit = in_title.unit.text if in_title.unit else in_title.unknown or "g"
        return read_heading(f"{in_title.quantity}{f'({period:g} s)' if period else ''} ({unit})")
    match = _USGS_INTENSITY.search(path.stem) or _USGS_INTENSITY.fullmatch(path.resolve().parent.name)
    if not match:
        return read_heading("intensity (g)")
    name = match[1].upper() if match[1] else f"Sa({match[2]}.{match[3]} s)"
    return read_heading(f"{name} ({'cm/s' if name == 'PGV' else 'g'})")


def _openquake_intensity(settings: str) -> Heading:
    match = _OPENQUAKE_INTENSITY.search(settings)
    if not match:
        return Heading()
    name, period = match.groups("")
    text = name.upper() + period
    if name in _OPENQUAKE_UNITS:
        text += f" ({_OPENQUAKE_UNITS[name]})"
    return read_heading(text)
