"""The HTML report: one file, with no scripts and nothing fetched. `templates/` holds its layout."""

import functools
import os
from dataclasses import dataclass, field

import jinja2

from dfp.report import caveats
from dfp.report.cells import TextTable
from dfp.report.files import write_file
from dfp.report.html.figures import Picture, Pictures
from dfp.report.plots.catalogue import HysteresisSource, overview_kind
from dfp.report.plots.drawing import fonts_for
from dfp.report.sensitivities import sensitivity_statements, sensitivity_tables
from dfp.report.statements import (
    Statement,
    best_rows,
    design_statements,
    fragility_statements,
    main_row,
    probability_statement,
    summary_table,
)
from dfp.report.tables.design_values import quantile_tables, share_tables
from dfp.report.tables.events import deaggregation_tables, event_tables, rate_tables
from dfp.report.tables.fragility import fragility_table
from dfp.report.tables.inputs import UserFunction, input_tables
from dfp.report.tables.limits import limit_tables
from dfp.report.tables.model import model_tables
from dfp.report.tables.results import format_probability, remarks_on, side_by_side, span_of
from dfp.report.tables.shifts import shift_tables
from dfp.report.wording import Wording
from dfp.results.fragility import fragility_curves
from dfp.results.hazard import HazardInput
from dfp.results.row import Row
from dfp.results.stored import StoredResults
from dfp.results.sweeps import is_intensity, swept_keys

SIGNATURE = '<meta name="generator" content="dfp">'
# These keep the page small enough to read and to print. `dfp show` gives the rest.
_CASES_IN_FULL = 4  # of more load cases, only the governing one is described
_MOST_ROWS = 2000  # of a table
_MOST_LINES = 50  # of a list
_MOST_BREAKDOWNS = 6  # tables of deaggregation, or of the load cases' shares
_MOST_SHARES = 12  # load cases in one such table
_MOST_SHIFTS = 12  # random variables
_MOST_SENSITIVITIES = 60  # numbers


@dataclass
class Block:
    """A part of a section, which is shown in this order. `heading` names its load case, if there are several."""

    heading: str = ""
    statements: list[Statement] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[TextTable] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    code: list[UserFunction] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.statements or self.pictures or self.tables or self.remarks)


@functools.cache
def templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("dfp.report.html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _methods_table(result: StoredResults) -> list[TextTable]:
    headings, lines = side_by_side(result.rows[:_MOST_ROWS])

    def cell(row: Row | None) -> str:
        return "" if row is None else "\n".join([format_probability(row), *remarks_on(result, row)])

    cells = []
    for (case, threshold), by_method in lines.items():
        case_cell = case if len(result.cases) > 1 else ""
        cells.append([case_cell, f"{threshold:g}", *(cell(by_method.get(name)) for name in headings)])
    title = f"Probability of failure {span_of(result)}, ± one standard error"
    if len(result.rows) > _MOST_ROWS:
        title += f": the first {_MOST_ROWS:,} of {len(result.rows):,} results. dfp show --csv writes them all"
    return [TextTable(title, ["case", "threshold", *headings.values()], cells).without_empty_columns()] if cells else []


def _limit_tables(result: StoredResults, cases: list[str]) -> list[TextTable]:
    return limit_tables(result, [row for row in result.limits if row.case in cases][:_MOST_ROWS])


def _shortened(texts: list[str]) -> list[str]:
    if len(texts) <= _MOST_LINES:
        return texts
    return [*texts[:_MOST_LINES], f"… and {len(texts) - _MOST_LINES:,} more, which dfp show --json prints."]


class _Report:
    """Gathers the sections. A few load cases are each described in full; of many, only the governing one is."""

    def __init__(self, result: StoredResults, hysteresis: HysteresisSource) -> None:
        self.result = result
        self.best = best_rows(result.rows)
        self.keys = swept_keys(result) if result.rows else []
        self.has_fragility = bool(self.keys) and is_intensity(self.keys[0])
        self.cases = list(result.cases)
        self.criterion = ""
        if len(self.cases) > _CASES_IN_FULL:
            governing, self.criterion = self._governing_case()
            self.cases = [governing]
        self.wordings = {case: Wording.of(result, case) for case in self.cases}
        self.pictures = {case: Pictures(result, hysteresis, case) for case in self.cases}

    def _comparable_probability(self, case: str) -> float:
        """At the same threshold in every case, however reliable its result."""
        rows = self.best[case]
        has_limits = "limits" in self.result.cases[case].problem["failure"]
        return rows[1.0 if has_limits and 1.0 in rows else max(rows)].probability or 0.0

    def _governing_case(self) -> tuple[str, str]:
        """The case to describe, and why it was chosen."""
        probabilities = {case: self._comparable_probability(case) for case in self.best}
        if self.has_fragility and max(probabilities.values(), default=0.0) > 0.5:
            # Where every path fails, little is learnt of how.
            nearest = min(probabilities, key=lambda case: abs(probabilities[case] - 0.5))
            return nearest, "The nearest to a probability of one half"
        if probabilities:
            return max(probabilities, key=probabilities.__getitem__), "The worst"
        design_values = [row for row in self.result.quantiles if row.threshold is not None]
        if design_values:
            return max(design_values, key=lambda row: row.threshold or 0.0).case, "The worst"
        return next(iter(self.result.cases)), "The first"

    def _heading(self, case: str) -> str:
        count = len(self.result.cases)
        if count == 1:
            return ""
        return case if count == len(self.cases) else f"{self.criterion} of {count:,} load cases: {case}"

    def sweep(self, hazard: HazardInput | None) -> Block:
        keys = self.keys
        pictures = self.pictures[self.cases[0]]
        if hazard is None and not self.has_fragility:
            return Block("The sweep", pictures=pictures.of("sweep") if keys else [])
        curves = fragility_curves(self.result, None, hazard)
        headings, rows, remarks = fragility_table(self.result, curves)
        return Block(
            f"Fragility over {keys[0]}",
            fragility_statements(self.result, curves),
            pictures.of("sweep", "ida"),
            [TextTable("The fitted curves", headings, rows)] if rows else [],
            remarks + list(dict.fromkeys(text for curve in curves for text in curve.warnings)),
        )

    def answer(self, case: str) -> Block:
        result = self.result
        wording = self.wordings[case]
        block = Block(self._heading(case))
        rows = self.best.get(case, {})
        if rows:
            block.statements.append(probability_statement(result, wording, main_row(wording, rows)))
            block.tables += summary_table(result, wording, rows)
        block.statements += design_statements(result, wording, case)
        block.tables += rate_tables(result, [row for row in result.events if row.case == case])
        block.tables += quantile_tables(result, [row for row in result.quantiles if row.case == case])
        if not block.statements:
            block.statements.append(Statement("There is no answer: no analysis of this case has a result.", "", False))
        has_curve = len(rows) + sum(row.case == case for row in result.quantiles) > 1
        kinds = ["threshold", "probability"] if has_curve else ["probability"]
        block.pictures = self.pictures[case].of(*kinds)
        return block

    def model(self, case: str) -> Block:
        if not self.wordings[case].model:
            return Block()
        tables = model_tables(self.wordings[case])
        return Block(self._heading(case), [], self.pictures[case].of("modes", "spectrum", "sample"), tables)

    def failure(self, case: str) -> Block:
        result = self.result
        tables = _limit_tables(result, [case]) + shift_tables(result, case, _MOST_SHIFTS)
        tables += deaggregation_tables(result, [row for row in result.events if row.case == case], _MOST_BREAKDOWNS)
        tables += share_tables(
            result, [row for row in result.shares if row.case == case], _MOST_BREAKDOWNS, _MOST_SHARES
        )
        kinds = ["places", "parameters", "design-point", "hysteresis", "failures"]
        if self.wordings[case].problem.get("start") == "stationary":
            kinds.remove("design-point")  # its load may lie before t = 0, and the store holds none of that
        pictures = self.pictures[case].of(*kinds)
        return Block(self._heading(case), [], pictures, tables)

    def sensitivities(self, case: str) -> Block:
        statements = sensitivity_statements(self.result, case)
        tables = sensitivity_tables(self.result, case, _MOST_SENSITIVITIES)
        return Block(self._heading(case), statements, self.pictures[case].of("sensitivities") if tables else [], tables)

    def warnings(self) -> list[str]:
        result = self.result
        unbiased = [row for row in result.rows if not row.approximate]
        return caveats.unfinished(result) + caveats.disagreements(result, unbiased, self.best) + result.warnings

    def caveats(self, case: str) -> Block:
        wording = self.wordings[case]
        rows = self.best.get(case, {})
        remarks = caveats.sensitivity(rows, main_row(wording, rows)) if rows else []
        approximate = [row for row in self.result.rows if row.approximate and row.case == case]
        remarks += caveats.disagreements(self.result, approximate, {case: rows})
        return Block(self._heading(case), remarks=remarks + caveats.assumptions(wording))

    def inputs(self, case: str) -> Block:
        stored = self.result.cases[case]
        tables, code = input_tables(stored.problem, stored.options)
        return Block(self._heading(case), tables=tables, code=code)

    def all_results(self) -> Block:
        result = self.result
        tables = _methods_table(result)
        if len(self.cases) < len(result.cases):
            tables += rate_tables(result, result.events[:_MOST_ROWS]) + quantile_tables(
                result, result.quantiles[:_MOST_ROWS]
            )
            tables += _limit_tables(result, list(result.cases)[:_MOST_LINES])
        return Block(tables=tables, remarks=_shortened(result.notes))

    def diagnostics(self, case: str) -> Block:
        return Block(self._heading(case), pictures=self.pictures[case].of("deviation", "hazard", "density", "drift"))


def write_report(
    result: StoredResults, hysteresis: HysteresisSource, path: str | os.PathLike[str], hazard: HazardInput | None
) -> None:
    report = _Report(result, hysteresis)
    titles = list(dict.fromkeys(case.title for case in result.cases.values()))
    title = titles[0] if len(titles) == 1 else f"{titles[0]}, and {len(result.cases) - 1:,} more load cases"
    sweep = report.sweep(hazard)
    answers = [report.answer(case) for case in report.cases]
    warnings = report.warnings()
    _, missing_characters = fonts_for(title + "".join(report.cases))
    template = templates().get_template("report.html")
    page = template.render(
        title=title,
        answer=[sweep, *answers] if sweep.statements else [*answers, sweep],
        model=list(filter(None, map(report.model, report.cases))),
        failure=list(filter(None, map(report.failure, report.cases))),
        sensitivities=list(filter(None, map(report.sensitivities, report.cases))),
        warnings=_shortened(warnings),
        warning_count=len(warnings),
        caveats=list(map(report.caveats, report.cases)),
        inputs=list(map(report.inputs, report.cases)),
        methods=[report.all_results(), *map(report.diagnostics, report.cases)],
        provenance=[", ".join(map(" ".join, versions.items())) for versions in result.provenance],
        lacks_font=bool(missing_characters),
    )
    write_file(path, page.encode())


def notebook_view(result: StoredResults) -> str:
    tables = _methods_table(result) + _limit_tables(result, list(result.cases)[:_MOST_LINES])
    tables += event_tables(result, result.events[:_MOST_ROWS], _MOST_BREAKDOWNS) + quantile_tables(
        result, result.quantiles[:_MOST_ROWS]
    )
    tables += share_tables(result, result.shares, _MOST_BREAKDOWNS, _MOST_SHARES)
    case = next((row.case for row in result.rows if row.probability is not None), next(iter(result.cases)))
    tables += sensitivity_tables(result, case, _MOST_SHIFTS)
    pictures = Pictures(result, None, case).of(overview_kind(result))
    template = templates().get_template("notebook.html")
    return template.render(
        tables=tables,
        warnings=_shortened(result.warnings),
        pictures=pictures,
        case=case if len(result.cases) > 1 and overview_kind(result) != "sweep" else "",
    )
