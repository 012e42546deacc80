"""Every plot of a result by its name, for the command, the report and Python alike."""

import textwrap
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from dfp.errors import InputError
from dfp.model.spec import suggestion
from dfp.report.plots import curves as curve_plots
from dfp.report.plots import failures as failure_plots
from dfp.report.plots.drawing import Analyses, NotebookFigure, NothingToDraw, literal
from dfp.report.plots.ida import draw_ida, ida_curves
from dfp.report.tables.results import heading_of
from dfp.report.wording import Wording
from dfp.results.history import History
from dfp.results.stored import StoredResults
from dfp.results.sweeps import swept_keys

_MOST_PANELS = 3
Loops = Callable[[str], History | None]  # from a case's name to one history of it, if it has a member that yields

_FROM_ANALYSES: dict[str, Callable[[Any, Analyses, Wording], None]] = {
    "probability": curve_plots.draw_probability,
    "threshold": curve_plots.draw_threshold,
    "hazard": curve_plots.draw_hazard,
    "deviation": curve_plots.draw_deviation,
    "density": curve_plots.draw_density,
    "drift": curve_plots.draw_drift,
    "places": failure_plots.draw_places,
    "failures": failure_plots.draw_failures,
    "parameters": failure_plots.draw_parameters,
    "design-point": failure_plots.draw_design_point,
}
_OF_A_SWEEP = ("sweep", "ida")
_KINDS = (*_FROM_ANALYSES, "hysteresis", *_OF_A_SWEEP)


def analyses_of(result: StoredResults, method: str | None, case: str) -> Analyses:
    rows = [row for row in result.rows if row.case == case and row.probability is not None]
    headings = {row.method: heading_of(row) for row in rows if method in (None, row.method)}
    if not headings:
        raise NothingToDraw(f"{case} has no finished result{f' from {method}' if method else ''}")
    variables = {heading: result.variables(name, case) for name, heading in headings.items()}
    return {heading: {name: each.values for name, each in own.items()} for heading, own in variables.items()}


def draw_on(
    axes: Any,
    result: StoredResults,
    loops: Loops | None,
    kind: str,
    method: str | None,
    case: str,
    analyses: Analyses | None = None,
) -> None:
    """`analyses` spares reading them again."""
    words = Wording.of(result, case)
    if kind == "sweep":
        curve_plots.draw_sweep(axes, result, method, words)
    elif kind == "ida":
        if (curves := ida_curves(result, method, case) or ida_curves(result, method, None)) is None:
            raise NothingToDraw("this result has no finished sweep over the level of a suite of records")
        draw_ida(axes, result, *curves)
    elif kind == "hysteresis":
        failure_plots.draw_hysteresis(axes, loops(case) if loops else None, words)
    else:
        found = [row for row in result.quantiles if row.case == case and method in (None, row.method)]
        found = [row for row in found if kind == "threshold" and row.threshold is not None]
        if not found or any(row.case == case for row in result.rows):
            _FROM_ANALYSES[kind](axes, analyses or analyses_of(result, method, case), words)
        if found:
            curve_plots.draw_design_values(axes, found, words)


def draw(result: StoredResults, loops: Loops | None, kind: str, method: str | None, case: str | None) -> Figure:
    """Without a `case`, the first few get a panel each."""
    cases = result.cases
    for what, name, known in (("kind", kind, _KINDS), ("case", case, cases)):
        if name is not None and name not in known:
            raise InputError(f"{what}: {suggestion(name, known)}"[:500])
    finished = list(dict.fromkeys(row.case for row in result.rows if row.probability is not None)) or list(cases)
    names = [case] if case else finished[: 1 if kind in _OF_A_SWEEP else _MOST_PANELS]
    figure = NotebookFigure(figsize=(7.5, 4.6 if len(names) == 1 else 3.4 * len(names)), layout="constrained")
    for name, axes in zip(names, figure.subplots(len(names), squeeze=False)[:, 0], strict=True):
        axes.grid(alpha=0.25)
        title = name if len(cases) > 1 and kind not in _OF_A_SWEEP else cases[name].title
        axes.set_title(literal(textwrap.fill(title[:200], 75)), fontsize=11)
        draw_on(axes, result, loops, kind, method, name)
    return figure


def overview_kind(result: StoredResults) -> str:
    """The plot that shows the most of a result at a glance."""
    if not result.rows:
        return "threshold"
    return "sweep" if swept_keys(result) and len(result.cases) > _MOST_PANELS else "probability"
