"""A design in sentences and tables, for the terminal and the report."""

import io
import math

from rich.console import Console
from rich.text import Text

from dfp.report.cells import TextTable, percent, printable
from dfp.report.method_names import method_in_words
from dfp.report.statements import Statement
from dfp.report.tables.results import format_probability, rich_table
from dfp.report.wording import Wording, scientific
from dfp.results.design import Comparison, DesignOutcome
from dfp.results.row import Row

_LEAST_SHARE = 0.01  # of the failures; a place with less is not listed among those that govern
_MOST_PLACES = 12  # that are listed
_MOST_COLUMNS = 8  # variables in the table of steps
_WIDE_ERROR = 0.15  # a relative error of P above this costs the design a margin that is worth a warning
_REPR_WIDTH = 110  # characters, where there is no terminal to give a width


def _of_case(outcome: DesignOutcome, comparison: Comparison) -> str:
    return f" in {comparison.name}" if len(outcome.comparisons) > 1 else ""


def annual_rate(outcome: DesignOutcome, row: Row) -> float | None:
    """Failures a year, if the load comes as events or as weighted load cases."""
    if outcome.analyses.cases[row.case].is_annual:
        return -math.log1p(-row.probability) if row.probability is not None and row.probability < 1 else None
    return next((event.annual_rate for event in outcome.analyses.events if event.case == row.case), None)


def design_statement(outcome: DesignOutcome) -> Statement:
    governing = outcome.governing
    after = governing.after
    span = Wording(outcome.analyses.cases[after.case].problem, {}, outcome.analyses.cases[after.case].length_unit).span
    found = f"P = {format_probability(after)} {span}{_of_case(outcome, governing)}".replace("= <", "<")
    target = f"the target of {scientific(governing.target)}"
    if outcome.design.annual_rate:
        target += f" ({scientific(outcome.design.annual_rate)} failures a year)"
    cost = f"{outcome.cost:.4g}"
    claims = {
        "ok": f"The design costs {cost}, and meets {target}: {found}.",
        "unreachable": f"No values within the bounds were found to meet {target}. The nearest give {found}.",
        "not-confirmed": f"The design costs {cost}, and its confirmation did not show that it meets {target}: {found}.",
        "unreliable": f"Do not rely on this design: its confirmation gave {found} against {target}, but is in doubt.",
    }
    method = method_in_words(outcome.analyses, after)
    support = f"That is by {method}" + (", on noise that the search never saw." if after.samples else ".")
    before = governing.before
    support += f" The case's values cost {outcome.start_cost:.4g}, and give {format_probability(before)}."
    return Statement(claims[outcome.status], support, outcome.status == "ok")


def design_warnings(outcome: DesignOutcome) -> list[str]:
    governing = outcome.governing
    after = governing.after
    texts = []
    if outcome.status != "ok":
        texts.append(design_statement(outcome).claim.replace("\u00a0", " "))
    if outcome.status == "unreachable":
        factor = governing.highest_probability / governing.target
        texts.append(f"That is {factor:.3g} times the target. Widen the bounds, or add a variable.")
    if after.status == "upper-bound":
        texts.append("The confirmation gave only an upper bound of P. Use auto, or raise samples.")
    elif after.probability and (after.std_error or 0.0) > _WIDE_ERROR * after.probability:
        texts.append(
            f"The confirmation's error is {after.std_error or 0.0:.2g}, so the design keeps a wide margin and is not "
            "well checked. Use auto, or raise samples."
        )
    if after.approximate:
        texts.append(f"The design rests on {after.method}, which is an approximation. Confirm it with auto.")
    if not outcome.is_settled:
        texts.append("The search ran out of steps, so a cheaper design may exist. Start again from these values.")
    return texts


def design_notes(outcome: DesignOutcome) -> list[str]:
    notes = []
    for end, name in (("low", "lower"), ("high", "upper")):
        if keys := [key for key, at in outcome.at_bounds.items() if at == end]:
            notes.append(f"The design rests on the {name} bound of {', '.join(keys)}.")
    return notes


def _values_table(outcome: DesignOutcome) -> TextTable:
    rows = []
    for variable in outcome.design.variables:
        key = variable.key
        end = outcome.at_bounds.get(key)
        bounds = f"{variable.low:g} to {variable.high:g}"
        rows.append(
            [key, f"{outcome.start[key]:.5g}", f"{outcome.values[key]:.5g}", bounds, f"at {end}" if end else ""]
        )
    rows.append(["cost", f"{outcome.start_cost:.5g}", f"{outcome.cost:.5g}", "", ""])
    return TextTable("The variables", ["", "before", "design", "bounds", ""], rows).without_empty_columns()


def _probability_table(outcome: DesignOutcome) -> TextTable:
    def cell(row: Row) -> str:
        return format_probability(row) + ("" if row.status == "ok" else f"\n{row.status}")

    rows = []
    for comparison in outcome.comparisons:
        rate = annual_rate(outcome, comparison.after)
        name = comparison.name if len(outcome.comparisons) > 1 else ""
        cells = [cell(comparison.before), cell(comparison.after), f"{comparison.target:.3g}"]
        rows.append([name, *cells, "" if rate is None else f"{rate:.3e}"])
    headings = ["case", "before", "design", "target", "the design's failures a year"]
    return TextTable("Probability of failure, ± one standard error", headings, rows).without_empty_columns()


def _shares(outcome: DesignOutcome, row: Row) -> dict[str, float]:
    """Of the failures: by the place where they begin, or over a year by load case."""
    analyses = outcome.analyses
    wording = Wording(analyses.cases[row.case].problem, {})
    shares: dict[str, float] = {}
    for limit in analyses.limits:
        if limit.case == row.case:
            shares |= {wording.place_and_failure_mode(limit.limit, at): share for at, share in limit.places.items()}
    by_load_case = [share for share in analyses.shares if (share.case, share.threshold) == (row.case, row.threshold)]
    return shares or {share.load_case: share.share for share in by_load_case}


def _governing_tables(outcome: DesignOutcome) -> list[TextTable]:
    governing = outcome.governing
    before, after = (_shares(outcome, row) for row in (governing.before, governing.after))
    names = [name for name in after | before if max(before.get(name, 0.0), after.get(name, 0.0)) >= _LEAST_SHARE]
    names.sort(key=lambda name: -after.get(name, 0.0))
    rows = [[name, percent(before.get(name, 0.0)), percent(after.get(name, 0.0))] for name in names[:_MOST_PLACES]]
    title = f"What governs{_of_case(outcome, governing)}: the shares of the failures"
    return [TextTable(title, ["", "before", "design"], rows)] if rows else []


def design_tables(outcome: DesignOutcome) -> list[TextTable]:
    return [_values_table(outcome), _probability_table(outcome), *_governing_tables(outcome)]


def steps_table(outcome: DesignOutcome) -> TextTable:
    keys = list(outcome.values)[:_MOST_COLUMNS]
    rows = [
        [
            str(number),
            *(f"{step.values[key]:.4g}" for key in keys),
            f"{step.cost:.4g}",
            f"{step.probability:.2e}",
            "analysis" if step.is_analysis else "rough model",
        ]
        for number, step in enumerate(outcome.steps, 1)
    ]
    headings = ["step", *(key.partition(".")[2].replace(".", " ") for key in keys), "cost", "P", "by"]
    return TextTable("The steps of the search", headings, rows)


def print_design(outcome: DesignOutcome, console: Console) -> None:
    console.print(Text(printable(outcome.title), "bold"))
    for title, headings, rows in design_tables(outcome):
        console.print(Text(printable(title)), rich_table(headings, rows))
    statement = design_statement(outcome)
    for line in (statement.claim, statement.support, *design_notes(outcome)):
        console.print(Text(printable(line)))


def design_as_text(outcome: DesignOutcome) -> str:
    buffer = io.StringIO()
    print_design(outcome, Console(file=buffer, width=_REPR_WIDTH, force_jupyter=False))
    return buffer.getvalue()
