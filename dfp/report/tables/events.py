"""The annual rates of failure, and their deaggregation over the load's random variables."""

import itertools

from dfp.report.cells import LEAST_PRINTED_SHARE, TextTable, upper_bound, with_error
from dfp.report.tables.keys import KeyColumns
from dfp.results.row import EventRow, JointCauseJson
from dfp.results.stored import StoredResults


def _rate_cells(row: EventRow) -> list[str]:
    """The rate, its interval and the return period."""
    if row.annual_rate is None:
        return ["", "", ""]
    if row.status == "upper-bound" and row.upper is not None:
        return [upper_bound(row.upper), "", f"> {1 / row.upper:.3g}" if row.upper else ""]
    rate = with_error(row.annual_rate, row.std_error)
    if row.status != "ok":
        rate += f", {row.status}"
    if row.approximate:
        rate += ", approx."
    interval = "" if row.lower is None or row.upper is None else f"{row.lower:.2e} to {row.upper:.2e}"
    return [rate, interval, f"{1 / row.annual_rate:.3g}" if row.annual_rate else ""]


def _cause_cell(row: EventRow, key: str) -> str:
    cause = row.causes.get(key)
    return f"{cause['mean']:.3g} ± {cause['mean_error']:.1g}; {cause['mode']:.4g}" if cause else ""


def _bin_labels(edges: list[float]) -> list[str]:
    return [f"{low:g}–{high:g}" for low, high in itertools.pairwise(edges)]


def _percent(share: float) -> str:
    return f"{100 * share:.1f}" if share >= LEAST_PRINTED_SHARE else ""


def _marginal_table(row: EventRow, title: str) -> TextTable:
    ((key, cause),) = row.causes.items()
    bins = zip(_bin_labels(cause["edges"]), cause["shares"], strict=True)
    return TextTable(title, [key, "share"], [[label, _percent(share)] for label, share in bins if _percent(share)])


def _joint_table(row: EventRow, joint: JointCauseJson, title: str) -> TextTable:
    down, across = joint["keys"]
    columns = [index for index, share in enumerate(row.causes[across]["shares"]) if share >= LEAST_PRINTED_SHARE]
    rows = []
    for label, shares in zip(_bin_labels(row.causes[down]["edges"]), joint["shares"], strict=True):
        if sum(shares) >= LEAST_PRINTED_SHARE:
            rows.append([label, *(_percent(shares[index]) for index in columns), _percent(sum(shares))])
    labels = _bin_labels(row.causes[across]["edges"])
    title += f", by {down} and {across}; most near {joint['mode'][0]:g} and {joint['mode'][1]:g}"
    return TextTable(title, [f"{down} \\ {across}", *(labels[index] for index in columns), "all"], rows)


def rate_tables(result: StoredResults, rows: list[EventRow]) -> list[TextTable]:
    if not rows:
        return []
    keys = KeyColumns(result, rows)
    variables = list(dict.fromkeys(key for row in rows for key in row.causes))
    cells = [[*keys.cells(row), *_rate_cells(row), *(_cause_cell(row, key) for key in variables)] for row in rows]
    headings = [*keys.headings, "failures a year", "95 % interval", "return period", *variables]
    title = "Annual rate of failure"
    if variables:
        title += ", and each random variable's mean and mode given failure"
    return [TextTable(title, headings, cells).without_empty_columns()]


def deaggregation_tables(result: StoredResults, rows: list[EventRow], most: int) -> list[TextTable]:
    """For the last rows that have causes."""
    keys = KeyColumns(result, rows)
    tables = []
    for row in [row for row in rows if row.causes][-most:]:
        title = f"Per cent of the failures at threshold {', '.join(reversed(keys.cells(row)))}"
        tables.append(_marginal_table(row, title) if row.table is None else _joint_table(row, row.table, title))
    return tables


def event_tables(result: StoredResults, rows: list[EventRow], most_deaggregations: int) -> list[TextTable]:
    return rate_tables(result, rows) + deaggregation_tables(result, rows, most_deaggregations)
