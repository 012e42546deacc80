"""Probabilities over time, thresholds and sweeps, and the curves that some methods also give."""

import itertools
from typing import Annotated

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from dfp.arrays import Array
from dfp.report.plots.drawing import COLOURS, Analyses, NothingToDraw, explain, first_with, literal
from dfp.report.wording import Wording, with_unit
from dfp.results.fragility import fragility_curves
from dfp.results.row import QuantileRow
from dfp.results.stored import StoredResults
from dfp.results.sweeps import is_intensity, swept_keys

_MOST_CURVES = 6  # of one method; more would hide each other
_DRIFT_RADIUS = 4.5  # in the motion's scales: the field is drawn only within this circle
_BAR = "A bar is a 95 % interval."
_TRIANGLE = "A triangle is an upper bound."
_PerPoint = Annotated[Array, "point"]


def _curve_indices(count: int) -> list[int]:
    """The indices of the curves to draw, evenly spread from the first to the last."""
    return sorted(set(np.linspace(0, count - 1, min(count, _MOST_CURVES)).round().astype(int).tolist()))


def _set_log_axis(axes: Axes, finals: list[float]) -> None:
    positive = [value for value in finals if value > 0] or [1e-3]
    axes.set(yscale="log", ylim=(max(min(positive) / 300, 1e-300), min(3 * max(positive), 1.5)))


def draw_probability(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    finals = []
    for (heading, arrays), colour in zip(analyses.items(), itertools.cycle(COLOURS)):
        time = arrays["time"]
        style = "--" if "approx" in heading else "-"
        for count, index in enumerate(_curve_indices(len(arrays["threshold"]))):
            curve = arrays["probability"][index]
            final = curve[-1] or arrays["upper"][index, -1]
            finals.append(final)
            axes.plot(time, np.where(curve > 0, curve, np.nan), style, color=colour, label="" if count else heading)
            if "gaussian_probability" in arrays:
                label = "" if count else "Gaussian model"
                axes.plot(time[1:], arrays["gaussian_probability"][index, 1:], ":", color=colour, label=label)
            if curve[-1] > 0:
                band = np.where(curve > 0, [arrays["lower"][index], arrays["upper"][index]], np.nan)
                axes.fill_between(time, *band, color=colour, alpha=0.2, linewidth=0)
                if np.any(band[1] > band[0]):
                    explain(axes, "A band is a 95 % interval.")
            elif final > 0:
                axes.plot(time[-1], final, "v", color=colour, clip_on=False)
                explain(axes, _TRIANGLE)
            if heading == next(iter(analyses)) and final > 0:
                axes.annotate(
                    wording.barrier(arrays["threshold"][index], ".4g"),
                    (time[-1], final),
                    xytext=(6, 0),
                    textcoords="offset points",
                    va="center",
                    fontsize="small",
                    annotation_clip=False,
                )
    _set_log_axis(axes, finals)
    axes.set(xlabel=wording.curve_time, ylabel="probability of failure by that time", xlim=(0, time[-1]))
    axes.legend(loc="lower right")


def _draw_with_intervals(
    axes: Axes, x: _PerPoint, p: _PerPoint, lower: _PerPoint, upper: _PerPoint, colour: str, label: str, linestyle: str
) -> None:
    """Probabilities with their intervals, and an upper bound where no path failed."""
    bars = np.nan_to_num([p - lower, upper - p]).clip(0)
    axes.errorbar(
        x,
        np.where(p > 0, p, np.nan),
        bars,
        marker="o",
        markersize=4,
        capsize=3,
        color=colour,
        label=label,
        linestyle=linestyle,
    )
    is_bound = (p == 0) & (upper > 0)
    axes.plot(x, np.where(is_bound, upper, np.nan), "v", color=colour)
    if bars[:, p > 0].any():
        explain(axes, _BAR)
    if is_bound.any():
        explain(axes, _TRIANGLE)


def draw_threshold(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    finals = []
    for (heading, arrays), colour in zip(analyses.items(), itertools.cycle(COLOURS)):
        p, lower, upper = (arrays[name][:, -1] for name in ("probability", "lower", "upper"))
        finals += [*p, *upper[p == 0]]
        _draw_with_intervals(axes, arrays["threshold"], p, lower, upper, colour, heading, ":")
        if "peak" in arrays:
            sampled = (arrays["peak_exceedance"] > 0) & (arrays["peak_exceedance"] < 0.999)
            axes.plot(arrays["peak"][sampled], arrays["peak_exceedance"][sampled], color=colour, linewidth=1)
            if sampled.any():
                explain(axes, "A thin line is the empirical distribution of the peak response.")
    _set_log_axis(axes, finals)
    axes.set(xlabel=wording.threshold, ylabel=wording.final_probability)
    axes.legend()


def draw_design_values(axes: Axes, rows: list[QuantileRow], wording: Wording) -> None:
    """Beside any thresholds that were given."""
    for method, colour in zip(dict.fromkeys(row.method for row in rows), itertools.cycle(COLOURS)):
        points = sorted((row.probability, row.threshold, row.lower, row.upper) for row in rows if row.method == method)
        p, x, lower, upper = np.array(points, float).T
        bars = np.nan_to_num([x - lower, upper - x]).clip(0)
        label = f"design value, {method}"
        axes.errorbar(x, p, xerr=bars, label=label, marker="s", markersize=4, capsize=3, color=colour, linestyle="")
        if bars.any():
            explain(axes, _BAR)
    axes.set(xlabel=wording.threshold, ylabel=wording.final_probability, yscale="log")
    axes.autoscale(axis="y")
    axes.legend()


def draw_deviation(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    heading, arrays = first_with(analyses, "response_std")
    for index in _curve_indices(len(arrays["at"])):
        if "response_name" in arrays:
            name = wording.response_name(str(arrays["response_name"][index]))
        else:
            name = wording.numbered_response(int(arrays["at"][index]))
        axes.plot(arrays["time"], arrays["response_std"][:, index], label=literal(name))
    axes.set(xlabel=wording.time, ylabel=f"standard deviation of {wording.response}", ylim=(0, None))
    axes.legend(title=heading, title_fontsize="small")


def draw_hazard(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    first_with(analyses, "hazard")
    peaks = []
    for (heading, arrays), colour in zip(analyses.items(), itertools.cycle(COLOURS)):
        if "hazard" not in arrays:
            continue
        for count, index in enumerate(_curve_indices(len(arrays["threshold"]))):
            axes.plot(arrays["time"], arrays["hazard"][index], color=colour, label="" if count else heading)
            peaks.append(arrays["hazard"][index].max() or 1.0)
    axes.set(xlabel=wording.time, ylabel=with_unit("hazard rate", wording.time_unit and "1/s"), yscale="log")
    axes.set_ylim(min(peaks) / 100, max(peaks) * 3)
    axes.legend(loc="lower right")


def draw_density(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    heading, arrays = first_with(analyses, "density")
    picks = _curve_indices(len(arrays["density_time"]))[1:] or [0]
    for index, colour in zip(picks, colormaps["viridis"](np.linspace(0, 0.85, len(picks))), strict=True):
        curve = arrays["density"][index]
        label = f"t = {arrays['density_time'][index]:.3g}"
        axes.plot(arrays["response"], np.where(curve > 0, curve, np.nan), color=colour, label=label)
    top = arrays["density"][picks].max() or 1.0
    axes.set(xlabel=wording.response, ylabel=f"probability density, {heading}", yscale="log")
    axes.set_ylim(top * 1e-6, top * 2)
    axes.legend()


def draw_drift(axes: Axes, analyses: Analyses, wording: Wording) -> None:
    _, arrays = first_with(analyses, "drift")
    # The widest motion among the slabs with a strong load shows the most of the field.
    slab = int(np.argmax(arrays["x_scale"] * arrays["v_scale"]))
    x, v = (arrays[f"{name}_centre"][slab] + arrays[f"{name}_scale"][slab] * arrays[f"node_{name}"] for name in "xv")
    radius = np.hypot(*np.meshgrid(arrays["node_x"], arrays["node_v"])).T
    field = np.where(radius <= _DRIFT_RADIUS, arrays["drift"][slab], np.nan)
    largest = np.nanmax(np.abs(field)) or 1.0
    mesh = axes.contourf(x, v, field.T, np.linspace(-largest, largest, 21), cmap="RdBu_r")
    axes.figure.colorbar(mesh, label=f"mean acceleration at t = {arrays['slab'][slab]:.3g}", format="%.2g")
    axes.set(
        xlabel=wording.response, ylabel=with_unit(f"rate of {wording.quantity}", wording.unit and f"{wording.unit}/s")
    )


def draw_sweep(axes: Axes, result: StoredResults, method: str | None, wording: Wording) -> None:
    if not swept_keys(result):
        raise NothingToDraw("this result has no sweep over a number")
    curves = [curve for curve in fragility_curves(result, None, None) if method in (None, curve.method)]
    if not curves:
        raise NothingToDraw("no case of the sweep has finished")
    several = len({curve.label for curve in curves}) > 1
    for curve, colour in zip(curves, COLOURS, strict=False):
        label = f"{curve.method}, {wording.barrier(curve.threshold, '.4g')}" + (f", {curve.label}" if several else "")
        fitted = is_intensity(curve.key) and curve.median is not None
        _draw_with_intervals(
            axes,
            curve.intensity,
            curve.probability,
            curve.lower,
            curve.upper,
            colour,
            literal(label),
            "" if fitted else ":",
        )
        if fitted:
            x = np.geomspace(curve.intensity[curve.intensity > 0][0], curve.intensity[-1], 200)
            axes.plot(x, curve.fitted(x), color=colour, linewidth=1)
            explain(axes, "Solid lines are fitted lognormals.")
    _set_log_axis(axes, [p for curve in curves[: len(COLOURS)] for p in curve.probability])
    if curves[0].records:  # a suite shows no small probabilities
        axes.set(yscale="linear", ylim=(-0.02, 1.02))
    is_one_span = "duration" not in swept_keys(result) and not several
    ylabel = wording.final_probability if is_one_span else "probability of failure"
    axes.set(xlabel=literal(wording.swept_key(curves[0].key)), ylabel=ylabel)
    axes.legend(fontsize=8, title=f"first {len(COLOURS)} of {len(curves)}" if len(curves) > len(COLOURS) else None)
