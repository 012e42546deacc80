"""Fragility curves as a table of text."""

from dfp.report.cells import TextTable
from dfp.report.method_names import curve_methods
from dfp.results.auto_choice import AUTO
from dfp.results.fragility import Fragility, Interval
from dfp.results.stored import StoredResults

_REMARKS = {
    "approximate": "(approx.): the method has an approximation error, which neither ± nor the interpolation includes.",
    "interpolation": "interpolation: how much the gaps between the swept levels may move the annual rate, besides ±.",
    "records": "The fit to records is by maximum likelihood. ± is one standard error and the brackets hold 95 %, from "
    "refits to resampled suites; both take the curve to be lognormal.",
}


def _with_error(value: float | None, error: float | None, interval: Interval | None, styles: tuple[str, str]) -> str:
    if value is None:
        return ""
    text = f"{value:{styles[0]}}" + ("" if error is None else f" ± {error:{styles[1]}}")
    if interval is None:
        return text
    low, high = ("no bound" if end is None else f"{end:.3g}" for end in interval)
    return f"{text}\n[{low}, {high}]"


def _cells(result: StoredResults, curve: Fragility) -> dict[str, str]:
    rate = _with_error(curve.annual_rate, curve.annual_rate_error, curve.annual_rate_interval, (".3e", ".1e"))
    approximate = " (approx.)" if curve.approximate else ""
    choice = f"\nby {curve_methods(result, curve)}" if curve.method == AUTO else ""
    return {
        "curve": curve.label,
        "method": curve.method + approximate + choice,
        "threshold": f"{curve.threshold:g}",
        "records": str(curve.records or ""),
        "median": _with_error(curve.median, curve.median_error, curve.median_interval, (".4g", ".2g")),
        "dispersion": _with_error(curve.dispersion, curve.dispersion_error, curve.dispersion_interval, (".4g", ".2g")),
        "annual rate": rate + approximate if rate else "",
        "interpolation": "" if curve.interpolation_error is None else f"± {curve.interpolation_error:.1e}",
    }


def fragility_table(result: StoredResults, curves: list[Fragility]) -> tuple[list[str], list[list[str]], list[str]]:
    """Headings, rows, and remarks that explain them. A column that no curve fills is left out."""
    if not curves:
        return [], [], []
    cells = [_cells(result, curve) for curve in curves]
    table = TextTable("", list(cells[0]), [list(row.values()) for row in cells]).without_empty_columns()
    topics = set(table.headings)
    if any(curve.approximate for curve in curves):
        topics.add("approximate")
    return table.headings, table.rows, [text for topic, text in _REMARKS.items() if topic in topics]
