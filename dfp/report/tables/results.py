"""The methods side by side, as text."""

import io
import itertools
from collections.abc import Iterable, Iterator

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from dfp.report.cells import estimate, printable, upper_bound
from dfp.report.tables.design_values import quantile_tables, share_tables
from dfp.report.tables.events import event_tables
from dfp.report.tables.limits import limit_tables
from dfp.report.tables.shifts import shift_tables
from dfp.results.row import Row
from dfp.results.stored import StoredResults

_MOST_CAUSES = 3  # tables of them; the report has more
_MOST_SHARES = 6
_MOST_SHIFTS = 5
_MOST_CASES = 40
_MOST_NOTES = 20
_COLUMN_WIDTH, _THRESHOLD_WIDTH = 24, 12  # characters


def value_of(row: Row) -> str:
    if row.probability is None:
        return row.status
    if row.status == "upper-bound" and row.upper is not None:
        return upper_bound(row.upper)
    if row.status == "unreliable" and not row.probability:
        return "not known"
    return estimate(row.probability, row.std_error)


def remark_on(row: Row) -> str:
    words = [f"{row.samples:,} paths{' saved' if row.probability is None else ''}"] if row.samples else []
    return ", ".join(words + ([] if row.status == "ok" or row.probability is None else [row.status]))


def heading_of(row: Row) -> str:
    return row.method + (" (approx.)" if row.approximate else "")


def side_by_side(rows: list[Row]) -> tuple[dict[str, str], dict[tuple[str, float], dict[str, Row]]]:
    """Each method's heading, and the rows by (case, threshold) and method."""
    lines: dict[tuple[str, float], dict[str, Row]] = {}
    for row in rows:
        lines.setdefault((row.case, row.threshold), {})[row.method] = row
    return {row.method: heading_of(row) for row in rows}, lines


def _cell(row: Row | None) -> Text:
    if row is None:
        return Text()
    remark = remark_on(row)
    style = "dim" if row.status == "ok" else "yellow"
    return Text.assemble(value_of(row), (f"\n{remark}" if remark else "", style))


def _tables(rows: list[Row], named: bool, width: int) -> Iterator[Table]:
    headings, lines = side_by_side(rows)
    room = width - _THRESHOLD_WIDTH - _COLUMN_WIDTH * named
    methods, across = iter(headings), max(room // _COLUMN_WIDTH, 1)
    while group := list(itertools.islice(methods, across)):
        table = Table(*["case"] * named, "threshold", *(headings[name] for name in group), box=box.SIMPLE_HEAD)
        for column in table.columns:
            column.overflow = "fold"
        for (case, threshold), by_method in lines.items():
            cells = [_cell(by_method.get(name)) for name in group]
            table.add_row(*[Text(printable(case))] * named, f"{threshold:g}", *cells)
        yield table


def rich_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> Table:
    """Its text is never taken for markup."""
    columns = [Column(Text(heading), overflow="fold") for heading in headings]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_header=bool(columns))
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def span_of(result: StoredResults) -> str:
    annual = [case.is_annual for case in result.cases.values()]
    if all(annual):
        return "in a year"
    return "by the final time" + " (over weighted load cases, in a year)" * any(annual)


def print_result(result: StoredResults, console: Console) -> None:
    cases = result.cases
    shown = set(itertools.islice(cases, _MOST_CASES))
    titles = dict.fromkeys(case.title for case in cases.values())
    console.print(Text(printable(next(iter(titles))) if len(titles) == 1 else f"{len(cases)} load cases", "bold"))
    if result.rows:
        console.print(f"Probability of failure {span_of(result)}, ± one standard error", highlight=False)
    for table in _tables([row for row in result.rows if row.case in shown], len(cases) > 1, console.width):
        console.print(table)
    tables = limit_tables([row for row in result.limits if row.case in shown])
    tables += event_tables([row for row in result.events if row.case in shown], _MOST_CAUSES)
    tables += quantile_tables([row for row in result.quantiles if row.case in shown])
    tables += share_tables(result.shares, _MOST_CAUSES, _MOST_SHARES)
    if len(cases) == 1:
        tables += shift_tables(result, next(iter(cases)), _MOST_SHIFTS)
    for title, headings, lines in tables:
        console.print(Text(printable(title)), rich_table(headings, lines))
    if len(cases) > len(shown):
        console.print(f"{len(cases) - len(shown)} more cases are in the store; see them with dfp show --csv FILE.")
    if any(row.approximate for row in result.rows):
        console.print("(approx.): the method has an error of its own, which ± may not include.", style="dim")
    for note in result.notes[:_MOST_NOTES]:
        console.print(Text(printable(note), "dim"))


def as_text(result: StoredResults) -> str:
    buffer = io.StringIO()
    print_result(result, Console(file=buffer, width=110, force_jupyter=False))
    return buffer.getvalue() + "".join(f"warning: {text}\n" for text in result.warnings)
