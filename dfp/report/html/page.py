"""The HTML report: one file, with no scripts and nothing fetched. `templates/` holds its layout."""

import functools
import os
from dataclasses import dataclass, field
from typing import Any

import jinja2

from dfp.report import doubts
from dfp.report.cells import TextTable
from dfp.report.files import write_file
from dfp.report.html.figures import Picture, Pictures
from dfp.report.plots.catalogue import Loops, overview_kind
from dfp.report.plots.drawing import fonts_for
from dfp.report.tables.design_values import quantile_tables, share_tables
from dfp.report.tables.events import cause_tables, event_tables, rate_tables
from dfp.report.tables.fragility import fragility_table
from dfp.report.tables.inputs import input_tables
from dfp.report.tables.limits import limit_tables
from dfp.report.tables.model import model_tables
from dfp.report.tables.results import remark_on, side_by_side, span_of, value_of
from dfp.report.tables.shifts import shift_tables
from dfp.report.verdict import (
    Statement,
    best_rows,
    design_statements,
    fragility_statements,
    leading_row,
    probability_statement,
    summary_table,
)
from dfp.report.wording import Wording
from dfp.results.fragility import fragility_curves
from dfp.results.row import Row
from dfp.results.stored import StoredResults
from dfp.results.sweeps import is_intensity, swept_keys

SIGNATURE = '<meta name="generator" content="dfp">'
_CASES_IN_FULL = 4
_EVEN = 0.5  # an even chance
_MOST_ROWS, _MOST_LINES = 2000, 50  # of a table, and of a list
_MOST_CAUSES, _MOST_SHARES, _MOST_SHIFTS = 6, 12, 12


@dataclass
class Block:
    """A part of a section, which is shown in this order. `heading` names its load case, if there are several."""

    heading: str = ""
    statements: list[Statement] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[TextTable] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    code: list[tuple[str, str]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.statements or self.pictures or self.tables or self.remarks)


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("dfp.report.html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _methods_table(result: StoredResults) -> list[TextTable]:
    headings, lines = side_by_side(result.rows[:_MOST_ROWS])
    named = len(result.cases) > 1

    def cell(row: Row | None) -> str:
        return "" if row is None else "\n".join(filter(None, [value_of(row), remark_on(row)]))

    cells = [
        [*[case] * named, f"{threshold:g}", *(cell(by_method.get(name)) for name in headings)]
        for (case, threshold), by_method in lines.items()
    ]
    title = f"Probability of failure {span_of(result)}, ± one standard error"
    if len(result.rows) > _MOST_ROWS:
        title += f": the first {_MOST_ROWS:,} of {len(result.rows):,} results. dfp show --csv writes them all"
    return [(title, [*["case"] * named, "threshold", *headings.values()], cells)] if cells else []


def _limit_tables(result: StoredResults, cases: list[str]) -> list[TextTable]:
    return limit_tables([row for row in result.limits if row.case in cases][:_MOST_ROWS])


def _first(texts: list[str]) -> list[str]:
    more = len(texts) - _MOST_LINES
    return texts[:_MOST_LINES] + [f"… and {more:,} more, which dfp show --json prints."] * (more > 0)


class _Report:
    """Gathers the sections. A few load cases are each told in full; of many, only the one that governs is."""

    def __init__(self, result: StoredResults, loops: Loops) -> None:
        self.result, self.best = result, best_rows(result.rows)
        self.choice = "The worst"
        self.keys = swept_keys(result) if result.rows else []
        self.has_fragility = bool(self.keys) and is_intensity(self.keys[0])
        self.cases = list(result.cases) if len(result.cases) <= _CASES_IN_FULL else [self._governing()]
        self.words = {case: Wording.of(result, case) for case in self.cases}
        self.pictures = {case: Pictures(result, loops, case) for case in self.cases}

    def _governing(self) -> str:
        def chance(case: str) -> float:
            """At the same threshold in every case, however sound its result."""
            rows, has_limits = self.best[case], "limits" in self.result.cases[case].problem["failure"]
            return rows[1.0 if has_limits and 1.0 in rows else max(rows)].probability or 0.0

        chances = {case: chance(case) for case in self.best}
        if self.has_fragility and max(chances.values(), default=0.0) > _EVEN:
            # Where every path fails, little is learnt of how.
            self.choice = "The nearest to an even chance"
            return min(chances, key=lambda case: abs(chances[case] - _EVEN))
        if chances:
            return max(chances, key=chances.__getitem__)
        if found := [row for row in self.result.quantiles if row.threshold is not None]:
            return max(found, key=lambda row: row.threshold or 0.0).case
        self.choice = "The first"
        return next(iter(self.result.cases))

    def _heading(self, case: str) -> str:
        count = len(self.result.cases)
        if count == 1:
            return ""
        return case if count == len(self.cases) else f"{self.choice} of {count:,} load cases: {case}"

    def sweep(self, hazard: Any) -> Block:
        keys, pictures = self.keys, self.pictures[self.cases[0]]
        if hazard is None and not self.has_fragility:
            return Block("The sweep", pictures=pictures.of("sweep") if keys else [])
        curves = fragility_curves(self.result, None, hazard)
        headings, rows, remarks = fragility_table(curves)
        return Block(
            f"Fragility over {keys[0]}",
            fragility_statements(self.result, curves),
            pictures.of("sweep", "ida"),
            [("The fitted curves", headings, rows)] if rows else [],
            remarks + list(dict.fromkeys(text for curve in curves for text in curve.warnings)),
        )

    def answer(self, case: str) -> Block:
        result, words, block = self.result, self.words[case], Block(self._heading(case))
        if rows := self.best.get(case):
            block.statements.append(probability_statement(result, words, leading_row(words, rows)))
            block.tables += summary_table(words, rows)
        block.statements += design_statements(result, words, case)
        block.tables += rate_tables([row for row in result.events if row.case == case])
        block.tables += quantile_tables([row for row in result.quantiles if row.case == case])
        if not block.statements:
            block.statements.append(Statement("There is no answer: no analysis of this case has a result.", "", False))
        has_curve = len(rows or ()) + sum(row.case == case for row in result.quantiles) > 1
        block.pictures = self.pictures[case].of(*["threshold"] * has_curve, "probability")
        return block

    def model(self, case: str) -> Block:
        model = self.words[case].model
        if not model:
            return Block()
        tables = model_tables(model, self.words[case].length_unit)
        return Block(self._heading(case), [], self.pictures[case].of("modes", "spectrum", "sample"), tables)

    def failure(self, case: str) -> Block:
        result = self.result
        tables = _limit_tables(result, [case]) + shift_tables(result, case, _MOST_SHIFTS)
        tables += cause_tables([row for row in result.events if row.case == case], _MOST_CAUSES)
        tables += share_tables([row for row in result.shares if row.case == case], _MOST_CAUSES, _MOST_SHARES)
        # After a stationary start the design point's load may lie before t = 0, and the store holds none of that.
        from_rest = self.words[case].problem.get("start") != "stationary"
        pictures = self.pictures[case].of(
            "places", "parameters", *["design-point"] * from_rest, "hysteresis", "failures"
        )
        return Block(self._heading(case), [], pictures, tables)

    def warnings(self) -> list[str]:
        result = self.result
        unbiased = [row for row in result.rows if not row.approximate]
        return doubts.unfinished(result) + doubts.disagreements(unbiased, self.best) + result.warnings

    def doubts(self, case: str) -> Block:
        words, rows = self.words[case], self.best.get(case)
        remarks = doubts.sensitivity(rows, leading_row(words, rows)) if rows else []
        approximate = [row for row in self.result.rows if row.approximate and row.case == case]
        remarks += doubts.disagreements(approximate, {case: rows or {}})
        return Block(self._heading(case), remarks=remarks + doubts.assumptions(words))

    def inputs(self, case: str) -> Block:
        stored = self.result.cases[case]
        tables, code = input_tables(stored.problem, stored.options)
        return Block(self._heading(case), tables=tables, code=code)

    def all_results(self) -> Block:
        result = self.result
        tables = _methods_table(result)
        if len(self.cases) < len(result.cases):
            tables += rate_tables(result.events[:_MOST_ROWS]) + quantile_tables(result.quantiles[:_MOST_ROWS])
            tables += _limit_tables(result, list(result.cases)[:_MOST_LINES])
        return Block(tables=tables, remarks=_first(result.notes))

    def diagnostics(self, case: str) -> Block:
        return Block(self._heading(case), pictures=self.pictures[case].of("deviation", "hazard", "density", "drift"))


def write_report(result: StoredResults, loops: Loops, path: str | os.PathLike[str], hazard: Any) -> None:
    report = _Report(result, loops)
    titles = list(dict.fromkeys(case.title for case in result.cases.values()))
    title = titles[0] if len(titles) == 1 else f"{titles[0]}, and {len(result.cases) - 1:,} more load cases"
    sweep, answers, warnings = report.sweep(hazard), list(map(report.answer, report.cases)), report.warnings()
    _, missing_characters = fonts_for(title + "".join(report.cases))
    template = _templates().get_template("report.html")
    page = template.render(
        title=title,
        answer=[sweep, *answers] if sweep.statements else [*answers, sweep],
        model=list(filter(None, map(report.model, report.cases))),
        failure=list(filter(None, map(report.failure, report.cases))),
        warnings=_first(warnings),
        warning_count=len(warnings),
        doubts=list(map(report.doubts, report.cases)),
        inputs=list(map(report.inputs, report.cases)),
        methods=[report.all_results(), *map(report.diagnostics, report.cases)],
        provenance=[", ".join(map(" ".join, versions.items())) for versions in result.provenance],
        lacks_font=bool(missing_characters),
    )
    write_file(path, page.encode())


def notebook_view(result: StoredResults) -> str:
    tables = _methods_table(result) + _limit_tables(result, list(result.cases)[:_MOST_LINES])
    tables += event_tables(result.events[:_MOST_ROWS], _MOST_CAUSES) + quantile_tables(result.quantiles[:_MOST_ROWS])
    tables += share_tables(result.shares, _MOST_CAUSES, _MOST_SHARES)
    case = next((row.case for row in result.rows if row.probability is not None), next(iter(result.cases)))
    pictures = Pictures(result, None, case).of(overview_kind(result))
    template = _templates().get_template("notebook.html")
    return template.render(
        tables=tables,
        warnings=_first(result.warnings),
        pictures=pictures,
        case=case if len(result.cases) > 1 and overview_kind(result) != "sweep" else "",
    )
