"""The tables of thresholds that were found, and of the load cases' shares, as text for the terminal and the report."""

import itertools

from dfp.report.cells import TextTable, estimate, percent, without_empty_columns
from dfp.results.row import QuantileRow, ShareRow


def _number(value: float | None, otherwise: str) -> str:
    return otherwise if value is None else f"{value:.5g}"


def _interval(row: QuantileRow) -> str:
    if row.lower is None and row.upper is None:
        return "approximate" if row.approximate else ""
    return f"{_number(row.lower, 'below')} to {_number(row.upper, 'beyond')}" + ", approximate" * row.approximate


def quantile_tables(rows: list[QuantileRow]) -> list[TextTable]:
    named, years = len({row.case for row in rows}) > 1, any(row.return_period for row in rows)
    headings = ["case"] * named + ["method"] + ["years"] * years + ["probability", "threshold", "95 % interval"]
    cells = [
        [
            *[row.case] * named,
            row.method,
            *[_number(row.return_period, "")] * years,
            f"{row.probability:.4g}",
            _number(row.threshold, "not found") + ("" if row.status == "ok" else f", {row.status}"),
            _interval(row),
        ]
        for row in rows
    ]
    title = "Thresholds that are passed with a given probability"
    return [(title, *without_empty_columns(headings, cells))] if rows else []


def _share_cells(row: ShareRow) -> list[str]:
    probability = estimate(row.probability, row.std_error or None)
    remark = "" if row.status in ("ok", "target-not-met") else f", {row.status}"
    return [row.load_case, f"{row.per_year:.4g}", probability + remark, percent(row.share)]


def share_tables(rows: list[ShareRow], most_tables: int, most_rows: int) -> list[TextTable]:
    tables, named = [], len({row.case for row in rows}) > 1
    groups = itertools.groupby(rows, lambda row: (row.case, row.method, row.threshold))
    for (case, method, threshold), own in itertools.islice(groups, most_tables):
        title = f"The load cases that pass {threshold:.5g} most, by {method}" + f", in {case}" * named
        cells = [_share_cells(row) for row in itertools.islice(own, most_rows)]
        tables.append((title, ["load case", "times a year", "probability each time", "share"], cells))
    return tables
