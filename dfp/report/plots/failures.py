"""How the structure fails: where, under which loads, and with which values of its uncertain parameters."""

import dataclasses
import textwrap
from typing import Annotated

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dfp.arrays import Array, PerThreshold
from dfp.report.cells import percent
from dfp.report.plots.drawing import COLOURS, Analyses, Arrays, NothingToDraw, first_with, literal, split_axes
from dfp.report.plots.history import draw_loop, most_dissipating_members
from dfp.report.tables.shifts import shifts_in
from dfp.report.wording import Wording
from dfp.results.history import History

_MOST_BARS = 12  # more would not leave room for their labels
_QUIET_SHARE = 0.005  # of a design load's peak: the ends that stay below this are not drawn
_LABEL_WIDTH = 22  # characters in a line of a small panel's label


def _shorten(name: str) -> str:
    return literal(name if len(name) <= 40 else f"{name[:18]}…{name[-20:]}")


def _main_index(arrays: Arrays, name: str, wording: Wording) -> int:
    """The index of the limits as stated, or else of the highest threshold at which the array `name` is known."""
    values = np.nan_to_num(arrays[name]).reshape(len(arrays["threshold"]), -1)
    known = np.flatnonzero(values.any(axis=1))
    if not len(known):
        raise NothingToDraw(f"no threshold had enough failures to give {name.replace('_', ' ')}")
    return int(next((index for index in known if arrays["threshold"][index] == wording.main_threshold), known[-1]))


def draw_places(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    with_failures = {
        heading: arrays for heading, arrays in analyses.items() if np.nansum(arrays.get("place_share", 0.0)) > 0
    }
    _, arrays = first_with(with_failures, "place_share")
    index = _main_index(arrays, "place_share", wording)
    shares = np.nan_to_num(arrays["place_share"][index])
    if len(shares) < 2:
        raise NothingToDraw("failure is checked at only one place")
    # Each is stored as "failure mode: place".
    modes, _, places = zip(*(str(label).rpartition(": ") for label in arrays["place"]), strict=True)
    distinct_modes = list(dict.fromkeys(modes))
    drawn = np.sort(np.argsort(-shares, kind="stable")[:_MOST_BARS])
    colours = [COLOURS[distinct_modes.index(modes[place]) % len(COLOURS)] for place in drawn]
    labels = [_shorten(wording.place_and_failure_mode(modes[place], places[place])) for place in drawn]
    bars = axes.barh(np.arange(len(drawn)), shares[drawn], color=colours, height=0.7)
    axes.bar_label(bars, [percent(share) if share else "" for share in shares[drawn]], padding=3, fontsize="small")
    axes.set_yticks(np.arange(len(drawn)), labels)
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    axes.set(
        xlabel=f"share of the failures at {wording.barrier(arrays['threshold'][index])}", xlim=(0, 1.2 * shares.max())
    )
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(1.0, axes.get_xlim()[1])])
    axes.grid(False, axis="y")


def draw_parameters(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    by_method = (shifts_in(arrays, wording.main_threshold) for arrays in analyses.values())
    threshold, shifts = next(filter(None, by_method), (0.0, []))
    if not shifts:
        raise NothingToDraw("no method in this result gives the shifts of random variables, or too few paths failed")
    drawn = shifts[:_MOST_BARS][::-1]
    sizes = [shift.size for shift in drawn]
    errors = [2 * shift.error for shift in drawn]
    colours = [COLOURS[size > 0] for size in sizes]
    axes.barh(np.arange(len(drawn)), sizes, xerr=errors, color=colours, height=0.7, capsize=2)
    axes.set_yticks(np.arange(len(drawn)), [_shorten(shift.key) for shift in drawn])
    axes.axvline(0.0, color="black", linewidth=0.8)
    axes.set_xlabel(f"shift given failure at {wording.barrier(threshold)}\n(standard deviations)")
    axes.grid(False, axis="y")


def _mark_thresholds(
    axes: Axes, thresholds: PerThreshold, response: Annotated[Array, "time"], wording: Wording
) -> None:
    """Draw the highest thresholds, on the side where the `response` exceeds them."""
    known = np.nan_to_num(response)
    peak = known[np.argmax(np.abs(known))]
    side = {"upper": 1.0, "lower": -1.0}.get(wording.failure.get("side", "both"), np.sign(peak))
    ratio = wording.failure.get("lower_ratio", 1.0) if side < 0 else 1.0
    for threshold in thresholds[-3:]:
        axes.axhline(side * ratio * threshold, color="black", linestyle=":", linewidth=0.8)


def draw_failures(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    _, arrays = first_with(analyses, "typical_load")
    known = np.flatnonzero(np.isfinite(arrays["typical_response"]).any(axis=1))
    if not len(known):
        raise NothingToDraw("no typical failure was kept")
    grid = split_axes(axes, len(known), 2, sharey="col")
    for (left, right), index in zip(grid, known, strict=True):
        left.plot(arrays["typical_time"], arrays["typical_load"][index], color="0.25", linewidth=0.6)
        right.plot(arrays["typical_time"], arrays["typical_response"][index], color=COLOURS[0], linewidth=0.9)
        _mark_thresholds(right, arrays["threshold"], arrays["typical_response"][index], wording)
        right.set_title(
            _shorten(wording.response_name(str(arrays["typical_place"][index]))), loc="right", fontsize="small", pad=2
        )
    for column, label in zip(grid.T, (wording.load, wording.response), strict=True):
        column[len(column) // 2].set_ylabel(textwrap.fill(label, _LABEL_WIDTH))
        column[-1].set_xlabel(wording.time)


def draw_design_point(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    _, arrays = first_with(analyses, "design_load")
    index = _main_index(arrays, "design_load", wording)
    time = arrays["load_time"]
    response = arrays["design_response"][index]
    loads = np.nan_to_num(arrays["design_load"][index]).reshape(len(time), -1)
    load = loads[:, np.argmax(np.ptp(loads, axis=0))]
    above, below = split_axes(axes, 2, 1)[:, 0]
    above.plot(time, load, color="0.25", linewidth=0.8)
    below.plot(arrays.get("short_time", arrays["time"]), response, color=COLOURS[0], linewidth=1)
    _mark_thresholds(below, arrays["threshold"][[index]], response, wording)
    name = f"{wording.load}, the largest of {loads.shape[1]}" if loads.shape[1] > 1 else wording.load
    above.set_ylabel(textwrap.fill(name, _LABEL_WIDTH))
    below.set(xlabel=wording.time, ylabel=textwrap.fill(wording.response, _LABEL_WIDTH))
    excursion = np.abs(load - np.median(load))
    active = time[excursion > _QUIET_SHARE * excursion.max()]
    if len(active) > 1:
        margin = 0.3 * (active[-1] - active[0])
        below.set_xlim(max(active[0] - margin, 0.0), min(active[-1] + margin, time[-1]))


def draw_hysteresis(axes: Axes, history: History | None, wording: Wording) -> None:
    if history is None:
        raise NothingToDraw(
            "only a structure with a yielding storey or element has a hysteresis loop, and a store cannot run one that "
            "has code of your own or large matrices; use dfp respond for that"
        )
    history = dataclasses.replace(history, length_unit=wording.length_unit)
    ductile = sorted(history.peaks_of("member", "ductility"), key=lambda peak: -peak.peak)
    draw_loop(axes, history, ductile[0].place if ductile else most_dissipating_members(history, 1)[0])
    axes.set_xlabel(f"{axes.get_xlabel()}, on one sample path")
