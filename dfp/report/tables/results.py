"""The probabilities with the methods side by side, and all that the terminal prints of a result."""

import io
import itertools
from collections.abc import Iterable, Iterator

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from dfp.report.cells import TextTable, printable, upper_bound, with_error
from dfp.report.method_names import auto_choice, method_heading
from dfp.report.sensitivities import sensitivity_statements, sensitivity_tables
from dfp.report.tables.design_values import quantile_tables, share_tables
from dfp.report.tables.events import event_tables
from dfp.report.tables.limits import limit_tables
from dfp.report.tables.shifts import shift_tables
from dfp.results.row import Row
from dfp.results.stored import StoredResults

# These keep the terminal's output to a few screens. The report and the CSV file have more.
_MOST_BREAKDOWNS = 3  # tables of deaggregation, or of the load cases' shares
_MOST_SHARES = 6  # load cases in one such table
_MOST_SHIFTS = 5  # random variables
_MOST_SENSITIVITIES = 10  # numbers
_MOST_CASES = 40  # load cases
_MOST_NOTES = 20  # lines

_COLUMN_WIDTH = 24  # characters, for a probability with its error
_THRESHOLD_WIDTH = 12  # characters
_REPR_WIDTH = 110  # characters, where there is no terminal to give a width


def format_probability(row: Row) -> str:
    if row.probability is None:
        return row.status
    if row.status == "upper-bound" and row.upper is not None:
        return upper_bound(row.upper)
    if row.status == "unreliable" and not row.probability:
        return "not known"
    return with_error(row.probability, row.std_error)


def remarks_on(result: StoredResults, row: Row) -> list[str]:
    """The lines below a probability: the method that `auto` chose, and then the paths and any status but "ok"."""
    choice = auto_choice(result, row)
    details = []
    if row.samples:
        details.append(f"{row.samples:,} paths saved" if row.probability is None else f"{row.samples:,} paths")
    if row.status != "ok" and row.probability is not None:
        details.append(row.status)
    lines = [f"by {choice}" if choice else "", ", ".join(details)]
    return [line for line in lines if line]


def side_by_side(rows: list[Row]) -> tuple[dict[str, str], dict[tuple[str, float], dict[str, Row]]]:
    """Each method's heading, and the rows by (case, threshold) and method."""
    lines: dict[tuple[str, float], dict[str, Row]] = {}
    for row in rows:
        lines.setdefault((row.case, row.threshold), {})[row.method] = row
    return {row.method: method_heading(row) for row in rows}, lines


def _cell(result: StoredResults, row: Row | None) -> Text:
    if row is None:
        return Text()
    remarks = "".join(f"\n{line}" for line in remarks_on(result, row))
    return Text.assemble(format_probability(row), (remarks, "dim" if row.status == "ok" else "yellow"))


def _probability_tables(result: StoredResults, rows: list[Row], width: int) -> Iterator[Table]:
    """As many methods in each table as fit the `width`."""
    headings, lines = side_by_side(rows)
    key_headings = ["case", "threshold"] if len(result.cases) > 1 else ["threshold"]
    room = width - _THRESHOLD_WIDTH - _COLUMN_WIDTH * (len(key_headings) - 1)
    per_table = max(room // _COLUMN_WIDTH, 1)
    methods = list(headings)
    for start in range(0, len(methods), per_table):
        group = methods[start : start + per_table]
        table = Table(*key_headings, *(headings[name] for name in group), box=box.SIMPLE_HEAD)
        for column in table.columns:
            column.overflow = "fold"
        for (case, threshold), by_method in lines.items():
            keys = {"case": Text(printable(case)), "threshold": Text(f"{threshold:g}")}
            cells = [_cell(result, by_method.get(name)) for name in group]
            table.add_row(*(keys[heading] for heading in key_headings), *cells)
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
    return "by the final time (over weighted load cases, in a year)" if any(annual) else "by the final time"


def _breakdown_tables(result: StoredResults, cases: set[str]) -> list[TextTable]:
    tables = limit_tables(result, [row for row in result.limits if row.case in cases])
    tables += event_tables(result, [row for row in result.events if row.case in cases], _MOST_BREAKDOWNS)
    tables += quantile_tables(result, [row for row in result.quantiles if row.case in cases])
    tables += share_tables(result, result.shares, _MOST_BREAKDOWNS, _MOST_SHARES)
    if len(result.cases) == 1:
        tables += shift_tables(result, next(iter(result.cases)), _MOST_SHIFTS)
    return tables


def print_result(result: StoredResults, console: Console) -> None:
    cases = result.cases
    printed = set(itertools.islice(cases, _MOST_CASES))
    titles = dict.fromkeys(case.title for case in cases.values())
    console.print(Text(printable(next(iter(titles))) if len(titles) == 1 else f"{len(cases)} load cases", "bold"))
    if result.rows:
        console.print(f"Probability of failure {span_of(result)}, ± one standard error", highlight=False)
    for table in _probability_tables(result, [row for row in result.rows if row.case in printed], console.width):
        console.print(table)
    for title, headings, lines in _breakdown_tables(result, printed):
        console.print(Text(printable(title)), rich_table(headings, lines))
    for case in list(dict.fromkeys(row.case for row in result.sensitivities))[:_MOST_BREAKDOWNS]:
        for title, headings, lines in sensitivity_tables(result, case, _MOST_SENSITIVITIES, has_bars=True):
            console.print(Text(printable(title)), rich_table(headings, lines))
        for statement in sensitivity_statements(result, case):
            console.print(Text(printable(f"{statement.claim} {statement.support}".replace("\u00a0", " "))))
    if len(cases) > len(printed):
        console.print(f"{len(cases) - len(printed)} more cases are in the store; see them with dfp show --csv FILE.")
    if any(row.approximate for row in result.rows):
        console.print("(approx.): the method has an approximation error, which ± may not include.", style="dim")
    for note in result.notes[:_MOST_NOTES]:
        console.print(Text(printable(note), "dim"))


def as_text(result: StoredResults) -> str:
    buffer = io.StringIO()
    print_result(result, Console(file=buffer, width=_REPR_WIDTH, force_jupyter=False))
    return buffer.getvalue() + "".join(f"warning: {text}\n" for text in result.warnings)
