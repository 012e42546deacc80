"""The design values, and the weighted load cases' shares of an annual probability."""

import itertools

from dfp.report.cells import TextTable, percent, with_error
from dfp.report.method_names import method_in_words, method_label
from dfp.results.row import QuantileRow, ShareRow
from dfp.results.stored import StoredResults


def _number(value: float | None, otherwise: str) -> str:
    return otherwise if value is None else f"{value:.5g}"


def _interval(row: QuantileRow) -> str:
    parts = []
    if row.lower is not None or row.upper is not None:
        parts.append(f"{_number(row.lower, 'below')} to {_number(row.upper, 'beyond')}")
    if row.approximate:
        parts.append("approximate")
    return ", ".join(parts)


def quantile_tables(result: StoredResults, rows: list[QuantileRow]) -> list[TextTable]:
    if not rows:
        return []
    has_several_cases = len({row.case for row in rows}) > 1
    headings = ["case", "method", "years", "probability", "threshold", "95 % interval"]
    cells = [
        [
            row.case if has_several_cases else "",
            method_label(result, row),
            _number(row.return_period, ""),
            f"{row.probability:.4g}",
            _number(row.threshold, "not found") + ("" if row.status == "ok" else f", {row.status}"),
            _interval(row),
        ]
        for row in rows
    ]
    title = "Design values: the thresholds that are exceeded with a given probability"
    return [TextTable(title, headings, cells).without_empty_columns()]


def _share_cells(row: ShareRow) -> list[str]:
    probability = with_error(row.probability, row.std_error or None)
    remark = "" if row.status in ("ok", "target-not-met") else f", {row.status}"
    return [row.load_case, f"{row.per_year:.4g}", probability + remark, percent(row.share)]


def share_tables(result: StoredResults, rows: list[ShareRow], most_tables: int, most_rows: int) -> list[TextTable]:
    """One table for each case, method and threshold."""
    has_several_cases = len({row.case for row in rows}) > 1
    groups = itertools.groupby(rows, lambda row: (row.case, row.method, row.threshold))
    tables = []
    for (case, _, threshold), group in itertools.islice(groups, most_tables):
        largest = list(itertools.islice(group, most_rows))
        title = f"The load cases that exceed {threshold:.5g} most often, by {method_in_words(result, largest[0])}"
        if has_several_cases:
            title += f", in {case}"
        headings = ["load case", "times a year", "probability each time", "share"]
        tables.append(TextTable(title, headings, [_share_cells(row) for row in largest]))
    return tables
