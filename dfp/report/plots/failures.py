"""How the structure fails: where, under which loads, and with which values of its uncertain parameters."""

import dataclasses
import textwrap
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from dfp.arrays import Array
from dfp.report.cells import percent
from dfp.report.plots.drawing import COLOURS, Analyses, NothingToDraw, first_with, literal, panels
from dfp.report.plots.history import draw_loop, looping_members
from dfp.report.tables.shifts import shifts_in
from dfp.report.wording import Wording
from dfp.results.history import History

_MOST_BARS = 12
_QUIET = 0.005  # of a design load's peak: the stretches at its ends that stay below this are left out
_LABEL_WIDTH = 22


def _short(name: str) -> str:
    return literal(name if len(name) <= 40 else f"{name[:18]}…{name[-20:]}")


def _at(words: Wording, threshold: float) -> str:
    return f"at {threshold:g} × limits" if words.has_limits else f"at {words.amount(threshold)}"


def _leading(data: dict[str, Any], name: str, words: Wording) -> int:
    """The index of the limits as they stand, or else of the highest threshold at which `name` is known."""
    values = np.nan_to_num(data[name]).reshape(len(data["threshold"]), -1)
    if not len(known := np.flatnonzero(values.any(axis=1))):
        raise NothingToDraw(f"no threshold had enough failures to give {name.replace('_', ' ')}")
    return int(next((index for index in known if words.has_limits and data["threshold"][index] == 1), known[-1]))


def draw_places(axes: Any, analyses: Analyses, words: Wording) -> None:
    telling = {heading: data for heading, data in analyses.items() if np.nansum(data.get("place_share", 0.0)) > 0}
    _, data = first_with(telling, "place_share")
    index = _leading(data, "place_share", words)
    shares, labels = np.nan_to_num(data["place_share"][index]), [str(label) for label in data["place"]]
    if len(shares) < 2:
        raise NothingToDraw("only one place is watched")
    shown = np.sort(np.argsort(-shares, kind="stable")[:_MOST_BARS])
    limits = list(dict.fromkeys(label.rpartition(": ")[0] for label in labels))
    colours = [COLOURS[limits.index(labels[place].rpartition(": ")[0]) % len(COLOURS)] for place in shown]
    bars = axes.barh(np.arange(len(shown)), shares[shown], color=colours, height=0.7)
    axes.bar_label(bars, [percent(share) if share else "" for share in shares[shown]], padding=3, fontsize="small")
    axes.set_yticks(np.arange(len(shown)), [_short(words.place(labels[place])) for place in shown])
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    axes.set(xlabel=f"share of the failures {_at(words, data['threshold'][index])}", xlim=(0, 1.2 * shares.max()))
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(1.0, axes.get_xlim()[1])])
    axes.grid(False, axis="y")


def draw_parameters(axes: Any, analyses: Analyses, words: Wording) -> None:
    found = (shifts_in(data, 1.0 if words.has_limits else None) for data in analyses.values())
    threshold, shifts = next(filter(None, found), (0.0, []))
    if not shifts:
        raise NothingToDraw("no method in this result tells how uncertain parameters move, or too few paths failed")
    shown = shifts[:_MOST_BARS][::-1]
    sizes, errors = [shift.size for shift in shown], [2 * shift.error for shift in shown]
    colours = [COLOURS[size > 0] for size in sizes]
    axes.barh(np.arange(len(shown)), sizes, xerr=errors, color=colours, height=0.7, capsize=2)
    axes.set_yticks(np.arange(len(shown)), [_short(shift.key) for shift in shown])
    axes.axvline(0.0, color="black", linewidth=0.8)
    axes.set_xlabel(f"shift in the failures {_at(words, threshold)}\n(standard deviations)")
    axes.grid(False, axis="y")


def _mark_thresholds(axes: Any, thresholds: Array, response: Array, words: Wording) -> None:
    """Those that the `response` passes, on the side where it does."""
    known = np.nan_to_num(response)
    peak = known[np.argmax(np.abs(known))]
    side = {"upper": 1.0, "lower": -1.0}.get(words.failure.get("side", "both"), np.sign(peak))
    ratio = words.failure.get("lower_ratio", 1.0) if side < 0 else 1.0
    for threshold in thresholds[-3:]:
        axes.axhline(side * ratio * threshold, color="black", linestyle=":", linewidth=0.8)


def draw_failures(axes: Any, analyses: Analyses, words: Wording) -> None:
    _, data = first_with(analyses, "typical_load")
    known = np.flatnonzero(np.isfinite(data["typical_response"]).any(axis=1))
    if not len(known):
        raise NothingToDraw("no typical failure was kept")
    grid = panels(axes, len(known), 2, sharex=True, sharey="col")
    for (left, right), index in zip(grid, known, strict=True):
        left.plot(data["typical_time"], data["typical_load"][index], color="0.25", linewidth=0.6)
        right.plot(data["typical_time"], data["typical_response"][index], color=COLOURS[0], linewidth=0.9)
        _mark_thresholds(right, data["threshold"], data["typical_response"][index], words)
        right.set_title(_short(str(data["typical_place"][index])), loc="right", fontsize="small", pad=2)
    for column, label in zip(grid.T, (words.load, words.response), strict=True):
        column[len(column) // 2].set_ylabel(textwrap.fill(label, _LABEL_WIDTH))
        column[-1].set_xlabel(words.time)


def draw_design_point(axes: Any, analyses: Analyses, words: Wording) -> None:
    _, data = first_with(analyses, "design_load")
    index = _leading(data, "design_load", words)
    time, response = data["load_time"], data["design_response"][index]
    loads = np.nan_to_num(data["design_load"][index]).reshape(len(time), -1)
    load = loads[:, np.argmax(np.ptp(loads, axis=0))]
    above, below = panels(axes, 2, 1, sharex=True)[:, 0]
    above.plot(time, load, color="0.25", linewidth=0.8)
    below.plot(data.get("short_time", data["time"]), response, color=COLOURS[0], linewidth=1)
    _mark_thresholds(below, data["threshold"][[index]], response, words)
    name = words.load + f", the largest of {loads.shape[1]}" * (loads.shape[1] > 1)
    above.set_ylabel(textwrap.fill(name, _LABEL_WIDTH))
    below.set(xlabel=words.time, ylabel=textwrap.fill(words.response, _LABEL_WIDTH))
    swing = np.abs(load - np.median(load))
    if len(active := time[swing > _QUIET * swing.max()]) > 1:
        margin = 0.3 * (active[-1] - active[0])
        below.set_xlim(max(active[0] - margin, 0.0), min(active[-1] + margin, time[-1]))


def draw_hysteresis(axes: Any, history: History | None, words: Wording) -> None:
    if history is None:
        raise NothingToDraw(
            "only a structure with a yielding storey or element has a loop to show, and a store cannot run one that "
            "has code of your own or large matrices; use dfp respond for that"
        )
    history = dataclasses.replace(history, length_unit=words.length_unit)
    ductile = sorted(history.peaks_of("member", "ductility"), key=lambda peak: -peak.peak)
    draw_loop(axes, history, ductile[0].place if ductile else looping_members(history, 1)[0])
    axes.set_xlabel(f"{axes.get_xlabel()}, on one sample path")
