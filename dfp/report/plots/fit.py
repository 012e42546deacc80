"""The figure of a record beside the load fitted to it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from dfp.arrays import Array
from dfp.fitting.comparison import PERIODS, Band, Comparison
from dfp.report.plots.drawing import COLOURS, NotebookFigure, find_fonts, literal

_RECORD, _LOAD = "0.15", COLOURS[0]
_TICKS = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)


def _band(axes: Any, across: Array, load: Band) -> None:
    axes.plot(across, load.median, color=_LOAD, label="load, median")
    axes.fill_between(across, load.low, load.high, color=_LOAD, alpha=0.2, linewidth=0, label="load, 16 to 84 %")


def _spectrum(axes: Any, comparison: Comparison) -> None:
    shown = (comparison.periods >= PERIODS[0]) & (comparison.periods <= PERIODS[-1])
    axes.loglog(comparison.periods[shown], comparison.jagged[shown], color="0.55", linewidth=0.8, label="record")
    axes.plot(PERIODS, comparison.smoothed, color=_RECORD, label="record, smoothed")
    _band(axes, PERIODS, comparison.spectrum.load)
    axes.set(xlabel="period (s)", ylabel="Sa at 5 % (m/s²)", xlim=(PERIODS[0], PERIODS[-1]))
    axes.set_xticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    axes.legend(fontsize=8, frameon=False)


def fit_figure(comparison: Comparison, title: str) -> Figure:
    figure = NotebookFigure(figsize=(11, 7), layout="constrained")
    figure.suptitle(literal(title[-120:]), fontsize=11)
    axes = figure.subplot_mosaic([["record", "spectrum"], ["sample", "spectrum"], ["growth", "spectrum"]])
    motion, sample = comparison.motion, comparison.sample
    time = motion.dt * np.arange(len(motion.acceleration))
    load_time = comparison.delay + sample.dt * np.arange(len(sample.acceleration))
    axes["record"].plot(time, motion.acceleration, color=_RECORD, linewidth=0.5)
    axes["sample"].plot(load_time, sample.acceleration, color=_LOAD, linewidth=0.5)
    reach = 1.1 * max(float(comparison.peak.record), np.abs(sample.acceleration).max())
    for name, label, peak in (
        ("record", "record", f"peak {comparison.peak.record:.3g}"),
        ("sample", "a sample of the load", f"median peak {comparison.peak.load.median:.3g}"),
    ):
        axes[name].set(ylabel=f"{label} (m/s²)", xlim=(0, time[-1]), ylim=(-reach, reach))
        axes[name].text(0.98, 0.9, peak, transform=axes[name].transAxes, ha="right", fontsize=8)
    growth, duration = axes["growth"], comparison.duration
    growth.plot(time, comparison.growth.record, color=_RECORD)
    _band(growth, load_time, comparison.growth.load)
    growth.set(xlabel="time (s)", ylabel="Arias intensity (m/s)", xlim=(0, time[-1]))
    lasting = f"5 to 95 %: record {duration.record:.3g} s, load {duration.load.median:.3g} s"
    growth.text(0.98, 0.06, lasting, transform=growth.transAxes, ha="right", fontsize=8)
    _spectrum(axes["spectrum"], comparison)
    for each in figure.axes:
        each.grid(alpha=0.25)
    return find_fonts(figure)
