"""The figure of a record beside the load fitted to it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from dfp.arrays import Array
from dfp.fitting.comparison import PERIODS, Band, Comparison
from dfp.report.plots.drawing import COLOURS, NotebookFigure, find_fonts, literal

_RECORD_COLOUR = "0.15"  # nearly black
_LOAD_COLOUR = COLOURS[0]
_PERIOD_TICKS = (0.05, 0.1, 0.2, 0.5, 1, 2, 4)  # periods, in seconds


def _draw_band(axes: Axes, abscissa: Array, load: Band) -> None:
    axes.plot(abscissa, load.median, color=_LOAD_COLOUR, label="load, median")
    axes.fill_between(
        abscissa, load.low, load.high, color=_LOAD_COLOUR, alpha=0.2, linewidth=0, label="load, 16 to 84 %"
    )


def _draw_spectrum(axes: Axes, comparison: Comparison) -> None:
    in_range = (comparison.periods >= PERIODS[0]) & (comparison.periods <= PERIODS[-1])
    axes.loglog(
        comparison.periods[in_range], comparison.unsmoothed[in_range], color="0.55", linewidth=0.8, label="record"
    )
    axes.plot(PERIODS, comparison.smoothed, color=_RECORD_COLOUR, label="record, smoothed")
    _draw_band(axes, PERIODS, comparison.spectrum.load)
    axes.set(xlabel="period (s)", ylabel="Sa at 5 % (m/s²)", xlim=(PERIODS[0], PERIODS[-1]))
    axes.set_xticks(_PERIOD_TICKS, [f"{tick:g}" for tick in _PERIOD_TICKS])
    axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    axes.legend(fontsize=8, frameon=False)


def fit_figure(comparison: Comparison, title: str) -> Figure:
    figure = NotebookFigure(figsize=(11, 7))
    figure.suptitle(literal(title[-120:]), fontsize=11)
    axes = figure.subplot_mosaic([["record", "spectrum"], ["sample", "spectrum"], ["growth", "spectrum"]])
    motion = comparison.motion
    sample = comparison.sample
    time = motion.dt * np.arange(len(motion.acceleration))
    load_time = comparison.delay + sample.dt * np.arange(len(sample.acceleration))
    axes["record"].plot(time, motion.acceleration, color=_RECORD_COLOUR, linewidth=0.5)
    axes["sample"].plot(load_time, sample.acceleration, color=_LOAD_COLOUR, linewidth=0.5)
    amplitude = 1.1 * max(float(comparison.peak.record), np.abs(sample.acceleration).max())
    for name, label, peak in (
        ("record", "record", f"peak {comparison.peak.record:.3g}"),
        ("sample", "a sample of the load", f"median peak {comparison.peak.load.median:.3g}"),
    ):
        axes[name].set(ylabel=f"{label} (m/s²)", xlim=(0, time[-1]), ylim=(-amplitude, amplitude))
        axes[name].text(0.98, 0.9, peak, transform=axes[name].transAxes, ha="right", fontsize=8)
    growth = axes["growth"]
    duration = comparison.duration
    growth.plot(time, comparison.growth.record, color=_RECORD_COLOUR)
    _draw_band(growth, load_time, comparison.growth.load)
    growth.set(xlabel="time (s)", ylabel="Arias intensity (m/s)", xlim=(0, time[-1]))
    durations = f"5 to 95 %: record {duration.record:.3g} s, load {duration.load.median:.3g} s"
    growth.text(0.98, 0.06, durations, transform=growth.transAxes, ha="right", fontsize=8)
    _draw_spectrum(axes["spectrum"], comparison)
    for panel in figure.axes:
        panel.grid(alpha=0.25)
    return find_fonts(figure)
