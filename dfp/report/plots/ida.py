"""The curves of an incremental dynamic analysis: each record's peak demand against the level."""

from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.report.cells import thinned
from dfp.report.plots.drawing import COLOURS, explain, literal
from dfp.report.wording import Wording
from dfp.results.stored import StoredResults
from dfp.results.sweeps import Points, RecordTables, curves_over, is_intensity, swept_keys

_FRACTILES = {16: "--", 50: "-", 84: "-."}
_BEYOND = 2.0  # times the highest threshold: the axis goes at least this far, if the peaks do
_MOST_THRESHOLDS = 6


def ida_curves(result: StoredResults, method: str | None, case: str | None) -> tuple[str, str, Points, Array] | None:
    """The key, label, points and peaks (record, level) of the first sweep over records that holds this `case`."""
    keys = swept_keys(result)
    if not keys or not is_intensity(keys[0]):
        return None
    (key, curves), tables = curves_over(result, None), RecordTables(result)
    for label, points in curves:
        is_wanted = method in (None, points[0].row.method) and any(case in (None, row.case) for _, row in points)
        if is_wanted and (peaks := tables.peaks(points)) is not None:
            is_alone = len({other for other, _ in curves}) == 1
            return key, "" if is_alone else label, points, peaks
    return None


def fractile(peaks: Array, percent: float) -> Array:
    """Of the peaks (record, level) at each level. It is infinite where it falls among the collapses."""
    collapsed = np.isinf(np.percentile(peaks, percent, axis=0, method="higher"))
    return np.where(collapsed, np.inf, np.percentile(np.nan_to_num(peaks), percent, axis=0))


def _curve(axes: Any, levels: Array, peaks: Array, edge: float, **style: Any) -> None:
    """A collapse is a flat line from the last level that was survived, as is the custom."""
    demand, level = np.append(0.0, peaks), np.append(0.0, levels)
    axes.plot(np.where(np.isfinite(demand), demand, np.nan), level, **style)
    for last in np.flatnonzero(np.isfinite(demand[:-1]) & np.isinf(demand[1:])):
        axes.plot([demand[last], max(edge, demand[last])], [level[last]] * 2, **style | {"label": "", "marker": ""})
        explain(axes, "A flat line marks a collapse.")


def draw_ida(axes: Any, result: StoredResults, key: str, label: str, points: Points, peaks: Array) -> None:
    levels, words = np.array([level for level, _ in points]), Wording.of(result, points[0].row.case)
    thresholds = words.failure["thresholds"]
    highest = peaks[np.isfinite(peaks)].max(initial=0.0)
    usual = np.nan_to_num(fractile(peaks, max(_FRACTILES)), posinf=0.0).max()
    edge = 1.05 * max(usual, thresholds[-1], min(highest, _BEYOND * thresholds[-1])) or 1.0
    for number, own in enumerate(peaks):
        name = "" if number else f"{len(peaks)} records"
        _curve(axes, levels, own, edge, color="0.7", linewidth=0.7, marker=".", markersize=3, label=name)
    for percent, dashes in _FRACTILES.items():
        style = {"color": COLOURS[0], "linewidth": 2, "linestyle": dashes, "label": f"{percent} % of peaks"}
        _curve(axes, levels, fractile(peaks, percent), edge, **style)
    for number, threshold in enumerate(thinned(thresholds, _MOST_THRESHOLDS)):
        axes.axvline(threshold, color=COLOURS[1], linestyle=":", label="" if number else "threshold")
    divisors = [name for name in ("capacity", "profile") if name in words.failure]
    demand = " / ".join([f"peak {words.response}", *divisors])
    axes.set(xlabel=demand, ylabel=literal(words.swept(key)), xlim=(0, edge), ylim=(0, 1.03 * levels[-1]))
    axes.legend(fontsize=8, loc="lower right", title=literal(label) or None)
