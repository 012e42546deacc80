"""The curves of an incremental dynamic analysis: each record's peak demand against the level."""

from typing import Annotated, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dfp.arrays import Array
from dfp.report.cells import subsample
from dfp.report.plots.drawing import COLOURS, explain, literal
from dfp.report.wording import Wording
from dfp.results.risk import PerLevel
from dfp.results.stored import StoredResults
from dfp.results.sweeps import Points, RecordTables, curves_over, is_intensity, swept_keys

_FRACTILES = {16: "--", 50: "-", 84: "-."}  # the customary ones, with their line styles
_AXIS_MARGIN = 2.0  # times the highest threshold: the axis goes at least this far, if the peaks do
_MOST_THRESHOLDS = 6  # drawn as lines; more would hide the curves

RecordPeaks = Annotated[Array, "record, level"]  # infinite at a collapse


class IdaCurves(NamedTuple):
    key: str  # that is swept
    label: str  # the other swept values, if there are any
    points: Points
    peaks: RecordPeaks


def ida_curves(result: StoredResults, method: str | None, case: str | None) -> IdaCurves | None:
    """Those of the first sweep over records that holds this `case`."""
    keys = swept_keys(result)
    if not keys or not is_intensity(keys[0]):
        return None
    key, curves = curves_over(result, None)
    tables = RecordTables(result)
    for label, points in curves:
        is_wanted = method in (None, points[0].row.method) and any(case in (None, row.case) for _, row in points)
        peaks = tables.peaks(points) if is_wanted else None
        if peaks is not None:
            is_alone = len({other for other, _ in curves}) == 1
            return IdaCurves(key, "" if is_alone else label, points, peaks)
    return None


def fractile(peaks: RecordPeaks, percent: float) -> PerLevel:
    """Of the peaks at each level. It is infinite where it falls among the collapses."""
    collapsed = np.isinf(np.percentile(peaks, percent, axis=0, method="higher"))
    return np.where(collapsed, np.inf, np.percentile(np.nan_to_num(peaks), percent, axis=0))


def _draw_curve(axes: Axes, levels: PerLevel, peaks: PerLevel, edge: float, label: str, percent: int | None) -> None:
    """Of one record, or of the fractile `percent`. A collapse is a flat line from the last level survived."""
    demand = np.append(0.0, peaks)
    level = np.append(0.0, levels)
    (line,) = axes.plot(np.where(np.isfinite(demand), demand, np.nan), level, label=label)
    if percent is None:
        line.set(color="0.7", linewidth=0.7, marker=".", markersize=3)
    else:
        line.set(color=COLOURS[0], linewidth=2, linestyle=_FRACTILES[percent])
    for last in np.flatnonzero(np.isfinite(demand[:-1]) & np.isinf(demand[1:])):
        (flat,) = axes.plot([demand[last], max(edge, demand[last])], [level[last]] * 2)
        flat.set(color=line.get_color(), linewidth=line.get_linewidth(), linestyle=line.get_linestyle())
        explain(axes, "A flat line marks a collapse.")


def draw_ida(axes: Axes, result: StoredResults, curves: IdaCurves) -> None:
    key, label, points, peaks = curves
    levels = np.array([level for level, _ in points])
    wording = Wording.of(result, points[0].row.case)
    thresholds = wording.failure["thresholds"]
    highest = peaks[np.isfinite(peaks)].max(initial=0.0)
    upper_fractile = np.nan_to_num(fractile(peaks, max(_FRACTILES)), posinf=0.0).max()
    edge = 1.05 * max(upper_fractile, thresholds[-1], min(highest, _AXIS_MARGIN * thresholds[-1])) or 1.0
    for number, record_peaks in enumerate(peaks):
        _draw_curve(axes, levels, record_peaks, edge, "" if number else f"{len(peaks)} records", None)
    for percent in _FRACTILES:
        _draw_curve(axes, levels, fractile(peaks, percent), edge, f"{percent} % fractile", percent)
    for number, threshold in enumerate(subsample(thresholds, _MOST_THRESHOLDS)):
        axes.axvline(threshold, color=COLOURS[1], linestyle=":", label="" if number else "threshold")
    divisors = [name for name in ("capacity", "profile") if name in wording.failure]
    demand = " / ".join([f"peak {wording.response}", *divisors])
    axes.set(xlabel=demand, ylabel=literal(wording.swept_key(key)), xlim=(0, edge), ylim=(0, 1.03 * levels[-1]))
    axes.legend(fontsize=8, loc="lower right", title=literal(label) or None)
