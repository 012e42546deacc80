"""The HTML report of a design."""

import os

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dfp.report.design import design_notes, design_statement, design_tables, steps_table
from dfp.report.files import write_file
from dfp.report.html.figures import Pictures, picture_of
from dfp.report.html.page import Block, templates
from dfp.report.plots.drawing import COLOURS
from dfp.report.sensitivities import sensitivity_tables
from dfp.report.tables.inputs import input_tables
from dfp.results.design import DesignOutcome

_MOST_SENSITIVITIES = 20  # numbers
_SHOWN_DECADES = 6  # of P to each side of the target; a first step may lie much further off


def _draw_costs(axes: Axes, outcome: DesignOutcome) -> None:
    costs = [step.cost for step in outcome.steps]
    axes.plot(range(1, len(costs) + 1), costs, "o-", color=COLOURS[0], markersize=3)
    axes.axhline(outcome.cost, color="black", linestyle=":", linewidth=0.8)
    axes.set(xlabel="step", ylabel="cost")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_probabilities(axes: Axes, outcome: DesignOutcome) -> None:
    for is_analysis, label, style in ((False, "rough model", "o-"), (True, "full analysis", "s")):
        steps = {number: step for number, step in enumerate(outcome.steps, 1) if step.is_analysis == is_analysis}
        probabilities = [step.probability for step in steps.values()]
        axes.semilogy(list(steps), probabilities, style, color=COLOURS[is_analysis], markersize=3.5, label=label)
    target = outcome.governing.target
    axes.axhline(target, color="black", linestyle=":", linewidth=0.8)
    axes.set(xlabel="step", ylabel="P", ylim=(max(axes.get_ylim()[0], target / 10**_SHOWN_DECADES), None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def write_design_report(outcome: DesignOutcome, warnings: list[str], path: str | os.PathLike[str]) -> None:
    analyses = outcome.analyses
    governing = outcome.governing
    failure = []
    for heading, row in (("Before", governing.before), ("The design", governing.after)):
        pictures = Pictures(analyses, None, row.case).of("probability", "places", "sensitivities")
        failure.append(Block(heading, [], pictures, sensitivity_tables(analyses, row.case, _MOST_SENSITIVITIES)))
    history = picture_of("cost", "The cost. The design's is dotted.", lambda axes: _draw_costs(axes, outcome))
    history += picture_of("steps", "P, with the target dotted.", lambda axes: _draw_probabilities(axes, outcome))
    designed = analyses.cases[governing.after.case]
    tables, code = input_tables(designed.problem, designed.options)
    page = (
        templates()
        .get_template("design.html")
        .render(
            title=outcome.title,
            answer=[Block("", [design_statement(outcome)], [], design_tables(outcome), design_notes(outcome))],
            warnings=warnings,
            failure=failure,
            history=[Block("", [], history, [steps_table(outcome)])],
            inputs=[Block(tables=tables, code=code)],
            provenance=[", ".join(map(" ".join, versions.items())) for versions in analyses.provenance],
        )
    )
    write_file(path, page.encode())
