"""Fragility curves as a table of text."""

from dfp.report.cells import without_empty_columns
from dfp.results.fragility import Fragility, Interval

_REMARKS = {
    "approximate": "(approx.): the method has an error of its own, which neither ± nor the interpolation includes.",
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


def _cells(curve: Fragility) -> dict[str, str]:
    rate = _with_error(curve.annual_rate, curve.annual_rate_error, curve.annual_rate_interval, (".3e", ".1e"))
    return {
        "curve": curve.label,
        "method": curve.method + " (approx.)" * curve.approximate,
        "threshold": f"{curve.threshold:g}",
        "records": str(curve.records or ""),
        "median": _with_error(curve.median, curve.median_error, curve.median_interval, (".4g", ".2g")),
        "dispersion": _with_error(curve.dispersion, curve.dispersion_error, curve.dispersion_interval, (".4g", ".2g")),
        "annual rate": rate + " (approx.)" * bool(rate and curve.approximate),
        "interpolation": "" if curve.interpolation_error is None else f"± {curve.interpolation_error:.1e}",
    }


def fragility_table(curves: list[Fragility]) -> tuple[list[str], list[list[str]], list[str]]:
    """Headings, rows, and remarks that explain them. A column that no curve fills is left out."""
    if not curves:
        return [], [], []
    cells = [_cells(curve) for curve in curves]
    headings, rows = without_empty_columns(list(cells[0]), [list(each.values()) for each in cells])
    shown = headings + ["approximate"] * any(curve.approximate for curve in curves)
    return headings, rows, [text for name, text in _REMARKS.items() if name in shown]
