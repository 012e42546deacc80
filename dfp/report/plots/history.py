"""The figure of one response history, and its hysteresis loops."""

import itertools
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dfp.report.plots.drawing import COLOURS, NotebookFigure, find_fonts, literal
from dfp.results.history import History, Peak

_MOST_CURVES = 3  # in one panel; more would hide each other
_MOST_LOOPS = 4  # that fit side by side
_ROW_HEIGHT = 1.7  # inches, of one history
_WIDTH = 11.0  # inches
_UNITS = {"displacement": "{}", "drift": "{}", "deformation": "{}", "acceleration": "{}/s²"}


def _label(history: History, quantity: str) -> str:
    unit = _UNITS.get(quantity.rpartition(" ")[2], "")
    return f"{quantity} ({unit.format(history.length_unit)})" if unit and history.length_unit else quantity


def _largest(peaks: list[Peak], count: int) -> list[Peak]:
    return sorted(peaks, key=lambda peak: -peak.peak)[:count]


def most_dissipating_members(history: History, count: int) -> list[str]:
    """Of those with a hysteresis loop: storeys and elements by turns, in the structure's order."""
    energy = {peak.place: peak.peak for peak in history.peaks_of("member", "energy")}
    ranked = sorted(history.loops, key=lambda place: -energy.get(place, 0.0))
    storeys = [place for place in ranked if place.startswith("storey ")]
    turns = itertools.zip_longest(storeys, [place for place in ranked if place not in storeys])
    chosen = list(filter(None, itertools.chain(*turns)))[:count]
    return [place for place in history.loops if place in chosen]


def draw_loop(axes: Axes, history: History, member: str) -> None:
    axes.plot(history.series(member, "deformation"), history.series(member, "force"), color=COLOURS[0], linewidth=0.7)
    axes.set(xlabel=f"{literal(member)}: {_label(history, 'deformation')}", ylabel="force")
    axes.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))


def _draw_load(axes: Axes, history: History) -> None:
    for number, (values, colour) in enumerate(zip(history.load.T, COLOURS[:_MOST_CURVES], strict=False), 1):
        several = history.load.shape[1] > 1
        axes.plot(history.time, values, color=colour if several else "0.25", linewidth=0.6, label=f"load {number}")
    axes.set_ylabel(textwrap.fill(_label(history, history.load_name), 20))
    if history.load.shape[1] > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)


def _draw_responses(axes: Axes, history: History, peaks: list[Peak]) -> None:
    for order, (peak, colour) in enumerate(zip(peaks, COLOURS, strict=False)):
        values = history.series(peak.place, peak.quantity)
        axes.plot(
            history.time,
            values,
            label=literal(history.place_names[peak.place][:30]),
            color=colour,
            linewidth=0.8,
            zorder=3 - order / 10,
        )
    if peaks[0].group == "limit":
        axes.axhline(1.0, color="black", linestyle="--", linewidth=0.8)
    axes.set_ylabel("demand / limit" if peaks[0].group == "limit" else _label(history, peaks[0].quantity))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)


def _draw_profile(axes: Axes, history: History, peaks: list[Peak]) -> None:
    values = [peak.peak for peak in peaks]
    levels = history.levels or list(range(1, len(peaks) + 1))
    if peaks[0].quantity.startswith("drift"):  # it belongs to the storey below the floor
        axes.stairs(values, [0, *levels], orientation="horizontal", color=COLOURS[0], linewidth=1.5, baseline=None)
    else:
        axes.plot(values, levels, "o-", color=COLOURS[0], markersize=4)
    axes.set(xlabel=f"peak {_label(history, peaks[0].quantity)}", ylabel="height" if history.levels else "floor")
    axes.set(xlim=(0, 1.1 * max(values) or 1.0), ylim=(0, 1.05 * levels[-1]))
    axes.locator_params(axis="x", nbins=5)
    if not history.levels:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def history_figure(history: History) -> Figure:
    """The load and the largest responses over time, then peaks over the height, then loops."""
    drifts = history.peaks_of("floor", "drift ratio") or history.peaks_of("floor", "drift")
    floors = [history.peaks_of("floor", "displacement"), drifts, history.peaks_of("floor", "acceleration")]
    curves = [_largest(peaks, 1) for peaks in floors if peaks]
    curves += filter(None, [_largest(history.peaks_of("floor", "value"), _MOST_CURVES)])  # an external solver's
    curves += filter(None, [_largest(history.peaks_of("limit", "demand"), _MOST_CURVES)])
    profiles = [peaks for peaks in floors if peaks] if len(drifts) > 1 else []
    loops = most_dissipating_members(history, _MOST_LOOPS)
    heights = [_ROW_HEIGHT * (1 + len(curves)), *(1.7 * _ROW_HEIGHT for row in (profiles, loops) if row)]
    figure = NotebookFigure(figsize=(_WIDTH, sum(heights) + 0.5))
    title = f"{history.title[:200]}, under {history.source[:200]}"
    collapse = "" if history.collapse_time is None else f": collapse at t = {history.collapse_time:.4g}"
    figure.suptitle(literal(textwrap.fill(title + collapse, 110)), fontsize=11)
    parts = iter(figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0])
    column = next(parts).subplots(1 + len(curves), sharex=True, squeeze=False)[:, 0]
    _draw_load(column[0], history)
    for axes, peaks in zip(column[1:], curves, strict=True):
        _draw_responses(axes, history, peaks)
    column[-1].set(xlabel="time (s)" if history.length_unit else "time", xlim=(0, history.time[-1] or 1.0))
    if profiles:
        for axes, peaks in zip(next(parts).subplots(1, len(profiles), squeeze=False)[0], profiles, strict=True):
            _draw_profile(axes, history, peaks)
    if loops:
        for axes, member in itertools.zip_longest(next(parts).subplots(1, max(len(loops), 2)), loops):
            if member:
                draw_loop(axes, history, member)
            else:
                axes.remove()
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    return find_fonts(figure)
