"""Every plot of a result by its name, for the command, the report and Python alike."""

import textwrap
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dfp.errors import InputError
from dfp.model.spec import suggestion
from dfp.report.cells import join_words
from dfp.report.method_names import auto_choice, method_heading
from dfp.report.plots import curves as curve_plots
from dfp.report.plots import failures as failure_plots
from dfp.report.plots.drawing import Analyses, NotebookFigure, NothingToDraw, literal
from dfp.report.plots.ida import draw_ida, ida_curves
from dfp.report.plots.sensitivities import draw_sensitivities
from dfp.report.sensitivities import main_ranking
from dfp.report.wording import Wording
from dfp.results.history import History
from dfp.results.row import Row
from dfp.results.stored import StoredResults
from dfp.results.sweeps import swept_keys

_MOST_PANELS = 3  # load cases in one figure; more would be too small to read
_LEGEND_WIDTH = 36  # characters, so that a legend does not hide the curves
# From a case's name to one history of it, if it has a member that yields.
HysteresisSource = Callable[[str], History | None]

_ANALYSIS_PLOTS: dict[str, Callable[[Axes, Analyses, Wording], None]] = {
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
_SWEEP_PLOTS = ("sweep", "ida")
_KINDS = (*_ANALYSIS_PLOTS, "hysteresis", "sensitivities", *_SWEEP_PLOTS)


def _legend_label(result: StoredResults, rows: list[Row]) -> str:
    """The heading of one method's rows. For `auto`, it names the methods that were chosen."""
    choices = [choice for choice in dict.fromkeys(auto_choice(result, row) for row in rows) if choice]
    heading = method_heading(rows[0])
    return textwrap.fill(f"{heading}: {join_words(choices, 'and')}", _LEGEND_WIDTH) if choices else heading


def analyses_of(result: StoredResults, method: str | None, case: str) -> Analyses:
    """The arrays of each finished analysis of `case`, or only of `method`."""
    rows_by_method: dict[str, list[Row]] = {}
    for row in result.rows:
        if row.case == case and row.probability is not None and method in (None, row.method):
            rows_by_method.setdefault(row.method, []).append(row)
    if not rows_by_method:
        raise NothingToDraw(f"{case} has no finished result{f' from {method}' if method else ''}")
    return {_legend_label(result, rows): result.arrays(name, case) for name, rows in rows_by_method.items()}


def draw_on(
    axes: Axes,
    result: StoredResults,
    hysteresis: HysteresisSource | None,
    kind: str,
    method: str | None,
    case: str,
    analyses: Analyses | None = None,
) -> None:
    """Draw the plot `kind` of one case. Given `analyses` are not read again."""
    wording = Wording.of(result, case)
    if kind == "sweep":
        curve_plots.draw_sweep(axes, result, method, wording)
    elif kind == "ida":
        curves = ida_curves(result, method, case) or ida_curves(result, method, None)
        if curves is None:
            raise NothingToDraw("this result has no finished sweep over the level of a suite of records")
        draw_ida(axes, result, curves)
    elif kind == "sensitivities":
        draw_sensitivities(axes, main_ranking(result, case, method), wording)
    elif kind == "hysteresis":
        failure_plots.draw_hysteresis(axes, hysteresis(case) if hysteresis else None, wording)
    else:
        design_values = [row for row in result.quantiles if row.case == case and method in (None, row.method)]
        design_values = [row for row in design_values if kind == "threshold" and row.threshold is not None]
        if not design_values or any(row.case == case for row in result.rows):
            _ANALYSIS_PLOTS[kind](axes, analyses or analyses_of(result, method, case), wording)
        if design_values:
            curve_plots.draw_design_values(axes, design_values, wording)


def draw(
    result: StoredResults, hysteresis: HysteresisSource | None, kind: str, method: str | None, case: str | None
) -> Figure:
    """Without a `case`, the first few get a panel each."""
    cases = result.cases
    for what, name, known in (("kind", kind, _KINDS), ("case", case, cases)):
        if name is not None and name not in known:
            raise InputError(f"{what}: {suggestion(name, known)}"[:500])
    finished = list(dict.fromkeys(row.case for row in result.rows if row.probability is not None)) or list(cases)
    names = [case] if case else finished[: 1 if kind in _SWEEP_PLOTS else _MOST_PANELS]
    figure = NotebookFigure(figsize=(7.5, 4.6 if len(names) == 1 else 3.4 * len(names)))
    for name, axes in zip(names, figure.subplots(len(names), squeeze=False)[:, 0], strict=True):
        axes.grid(alpha=0.25)
        title = name if len(cases) > 1 and kind not in _SWEEP_PLOTS else cases[name].title
        axes.set_title(literal(textwrap.fill(title[:200], 75)), fontsize=11)
        draw_on(axes, result, hysteresis, kind, method, name)
    return figure


def overview_kind(result: StoredResults) -> str:
    """The plot that shows the most of a result at a glance."""
    if not result.rows:
        return "threshold"
    return "sweep" if swept_keys(result) and len(result.cases) > _MOST_PANELS else "probability"
