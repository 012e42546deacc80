"""Probabilities over time, thresholds and sweeps, and the curves that methods find on the way."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps

from dfp.report.plots.drawing import COLOURS, Analyses, NothingToDraw, explain, first_with, literal
from dfp.report.wording import Wording, with_unit
from dfp.results.fragility import fragility_curves
from dfp.results.row import QuantileRow
from dfp.results.stored import StoredResults
from dfp.results.sweeps import is_intensity, swept_keys

_MOST_CURVES = 6
_DRIFT_REACH = 4.5  # in the motion's scales: the field is drawn only within this circle
_BAR = "A bar is a 95 % interval."
_TRIANGLE = "A triangle is an upper bound."


def _spread_out(count: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, min(count, _MOST_CURVES)).round().astype(int).tolist()))


def _log_limits(axes: Any, finals: list[float]) -> None:
    positive = [value for value in finals if value > 0] or [1e-3]
    axes.set(yscale="log", ylim=(max(min(positive) / 300, 1e-300), min(3 * max(positive), 1.5)))


def _barrier(words: Wording, threshold: float) -> str:
    return f"{threshold:.4g} × limits" if words.has_limits else words.amount(threshold, ".4g")


def draw_probability(axes: Any, analyses: Analyses, words: Wording) -> None:
    finals = []
    for (heading, data), colour in zip(analyses.items(), itertools.cycle(COLOURS)):
        time, style = data["time"], "--" if "approx" in heading else "-"
        for count, index in enumerate(_spread_out(len(data["threshold"]))):
            curve = data["probability"][index]
            final = curve[-1] or data["upper"][index, -1]
            finals.append(final)
            axes.plot(time, np.where(curve > 0, curve, np.nan), style, color=colour, label="" if count else heading)
            if "gaussian_probability" in data:
                label = "" if count else "Gaussian model"
                axes.plot(time[1:], data["gaussian_probability"][index, 1:], ":", color=colour, label=label)
            if curve[-1] > 0:
                band = np.where(curve > 0, [data["lower"][index], data["upper"][index]], np.nan)
                axes.fill_between(time, *band, color=colour, alpha=0.2, linewidth=0)
                if np.any(band[1] > band[0]):
                    explain(axes, "A band is a 95 % interval.")
            elif final > 0:
                axes.plot(time[-1], final, "v", color=colour, clip_on=False)
                explain(axes, _TRIANGLE)
            if heading == next(iter(analyses)) and final > 0:
                place = {"xytext": (6, 0), "textcoords": "offset points", "va": "center", "annotation_clip": False}
                axes.annotate(_barrier(words, data["threshold"][index]), (time[-1], final), fontsize="small", **place)
    _log_limits(axes, finals)
    axes.set(xlabel=words.curve_time, ylabel="probability of failure so far", xlim=(0, time[-1]))
    axes.legend(loc="lower right")


def _with_bars(axes: Any, x: Any, p: Any, lower: Any, upper: Any, **style: Any) -> None:
    bars = np.nan_to_num([p - lower, upper - p]).clip(0)
    axes.errorbar(x, np.where(p > 0, p, np.nan), bars, marker="o", markersize=4, capsize=3, **style)
    is_bound = (p == 0) & (upper > 0)
    axes.plot(x, np.where(is_bound, upper, np.nan), "v", color=style["color"])
    if bars[:, p > 0].any():
        explain(axes, _BAR)
    if is_bound.any():
        explain(axes, _TRIANGLE)


def draw_threshold(axes: Any, analyses: Analyses, words: Wording) -> None:
    finals = []
    for (heading, data), colour in zip(analyses.items(), itertools.cycle(COLOURS)):
        p, lower, upper = (data[name][:, -1] for name in ("probability", "lower", "upper"))
        finals += [*p, *upper[p == 0]]
        _with_bars(axes, data["threshold"], p, lower, upper, color=colour, label=heading, linestyle=":")
        if "peak" in data:
            seen = (data["peak_exceedance"] > 0) & (data["peak_exceedance"] < 0.999)
            axes.plot(data["peak"][seen], data["peak_exceedance"][seen], color=colour, linewidth=1)
            if seen.any():
                explain(axes, "A thin line is the sampled law of the peak.")
    _log_limits(axes, finals)
    axes.set(xlabel=words.threshold, ylabel=words.final_probability)
    axes.legend()


def draw_design_values(axes: Any, rows: list[QuantileRow], words: Wording) -> None:
    """Beside any thresholds that were given."""
    for method, colour in zip(dict.fromkeys(row.method for row in rows), itertools.cycle(COLOURS)):
        own = sorted((row.probability, row.threshold, row.lower, row.upper) for row in rows if row.method == method)
        p, x, lower, upper = np.array(own, float).T
        bars = np.nan_to_num([x - lower, upper - x]).clip(0)
        style = {"marker": "s", "markersize": 4, "capsize": 3, "color": colour, "linestyle": ""}
        axes.errorbar(x, p, xerr=bars, label=f"{method}, found", **style)
        if bars.any():
            explain(axes, _BAR)
    axes.set(xlabel=words.threshold, ylabel=words.final_probability, yscale="log")
    axes.autoscale(axis="y")
    axes.legend()


def draw_deviation(axes: Any, analyses: Analyses, words: Wording) -> None:
    heading, data = first_with(analyses, "response_std")
    for index in _spread_out(len(data["at"])):
        name = data["response_name"][index] if "response_name" in data else f"at {data['at'][index]}"
        axes.plot(data["time"], data["response_std"][:, index], label=literal(f"{name}, {heading}"))
    axes.set(xlabel=words.time, ylabel=f"standard deviation of {words.response}", ylim=(0, None))
    axes.legend()


def draw_hazard(axes: Any, analyses: Analyses, words: Wording) -> None:
    first_with(analyses, "hazard")
    peaks = []
    for (heading, data), colour in zip(analyses.items(), itertools.cycle(COLOURS)):
        for count, index in enumerate(_spread_out(len(data["threshold"])) if "hazard" in data else ()):
            axes.plot(data["time"], data["hazard"][index], color=colour, label="" if count else heading)
            peaks.append(data["hazard"][index].max() or 1.0)
    axes.set(xlabel=words.time, ylabel=with_unit("hazard rate", words.time_unit and "1/s"), yscale="log")
    axes.set_ylim(min(peaks) / 100, max(peaks) * 3)
    axes.legend(loc="lower right")


def draw_density(axes: Any, analyses: Analyses, words: Wording) -> None:
    heading, data = first_with(analyses, "density")
    picks = _spread_out(len(data["density_time"]))[1:] or [0]
    for index, colour in zip(picks, colormaps["viridis"](np.linspace(0, 0.85, len(picks))), strict=True):
        curve = data["density"][index]
        label = f"t = {data['density_time'][index]:.3g}"
        axes.plot(data["response"], np.where(curve > 0, curve, np.nan), color=colour, label=label)
    top = data["density"][picks].max() or 1.0
    axes.set(xlabel=words.response, ylabel=f"probability density, {heading}", yscale="log")
    axes.set_ylim(top * 1e-6, top * 2)
    axes.legend()


def draw_drift(axes: Any, analyses: Analyses, words: Wording) -> None:
    _, data = first_with(analyses, "drift")
    # The widest motion among the slabs with a strong load shows the most of the field.
    slab = int(np.argmax(data["x_scale"] * data["v_scale"]))
    x, v = (data[f"{name}_centre"][slab] + data[f"{name}_scale"][slab] * data[f"node_{name}"] for name in "xv")
    radius = np.hypot(*np.meshgrid(data["node_x"], data["node_v"])).T
    field = np.where(radius <= _DRIFT_REACH, data["drift"][slab], np.nan)
    reach = np.nanmax(np.abs(field)) or 1.0
    mesh = axes.contourf(x, v, field.T, np.linspace(-reach, reach, 21), cmap="RdBu_r")
    axes.figure.colorbar(mesh, label=f"mean acceleration at t = {data['slab'][slab]:.3g}", format="%.2g")
    axes.set(xlabel=words.response, ylabel=with_unit(f"rate of {words.quantity}", words.unit and f"{words.unit}/s"))


def draw_sweep(axes: Any, result: StoredResults, method: str | None, words: Wording) -> None:
    if not swept_keys(result):
        raise NothingToDraw("this result has no sweep over a number")
    curves = [curve for curve in fragility_curves(result, None, None) if method in (None, curve.method)]
    if not curves:
        raise NothingToDraw("no case of the sweep has finished")
    several = len({curve.label for curve in curves}) > 1
    for curve, colour in zip(curves, COLOURS, strict=False):
        label = f"{curve.method}, {_barrier(words, curve.threshold)}" + (f", {curve.label}" if several else "")
        fitted = is_intensity(curve.key) and curve.median is not None
        style = {"color": colour, "label": literal(label), "linestyle": "" if fitted else ":"}
        _with_bars(axes, curve.intensity, curve.probability, curve.lower, curve.upper, **style)
        if fitted:
            x = np.geomspace(curve.intensity[curve.intensity > 0][0], curve.intensity[-1], 200)
            axes.plot(x, curve.fitted(x), color=colour, linewidth=1)
            explain(axes, "Solid lines are fitted lognormals.")
    _log_limits(axes, [p for curve in curves[: len(COLOURS)] for p in curve.probability])
    if curves[0].records:  # a suite shows no small probabilities
        axes.set(yscale="linear", ylim=(-0.02, 1.02))
    is_one_span = "duration" not in swept_keys(result) and not several
    chance = words.final_probability if is_one_span else "probability of failure"
    axes.set(xlabel=literal(words.swept(curves[0].key)), ylabel=chance)
    axes.legend(fontsize=8, title=f"first {len(COLOURS)} of {len(curves)}" if len(curves) > len(COLOURS) else None)
