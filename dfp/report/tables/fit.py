"""What `dfp fit` prints: an [excitation] block, and in comments the record beside the load."""

import math
import textwrap

from dfp.arrays import Array
from dfp.fitting.comparison import PERIODS, Band, Comparison
from dfp.fitting.filtered_load import Fit
from dfp.input.records.record import Motion

_TABULATED_PERIODS = (0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 4)  # in seconds; the figure shows the rest
_ROW_FORMAT = "# {:<23}{:>10}{:>10}{:>10}{:>22}{:>7}"


def _toml(value: object) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, tuple):
        items = ", ".join(map(_toml, value))
        return "[\n" + textwrap.fill(items, 100, initial_indent="  ", subsequent_indent="  ") + ",\n]"
    return f"{value:.5g}"


def as_toml(fit: Fit, motion: Motion) -> str:
    assert fit.load.envelope is not None
    envelope = ", ".join(f"{key} = {_toml(value)}" for key, value in fit.load.envelope)
    lines = [
        f"# In metres and seconds. The record has dt = {motion.dt:.6g} and a duration of {fit.duration(motion):.5g}."
    ]
    if fit.delay:
        lines.append(f"# Its first {fit.delay:.3g} s are quiet and were left out.")
    lines += ["[excitation]", f'kind = "{fit.load.kind}"']
    lines.append('stated_in = "m"  # converted to the length_unit of the case, if it has one')
    for key in fit.keys:
        error = f"  # standard error {fit.errors[key]:.0%}" if key in fit.errors else ""
        lines.append(f"{key} = {_toml(getattr(fit.load, key))}{error}")
    return "\n".join([*lines, f"envelope = {{ {envelope} }}"])


def comparison_table(comparison: Comparison) -> str:
    def row(name: str, record: Array, load: Band, smoothed: float | None = None) -> str:
        band = f"{load.low:.3g} to {load.high:.3g}"
        ratio = load.median / (smoothed or record)
        smooth = f"{smoothed:.3g}" if smoothed else ""
        return _ROW_FORMAT.format(name, f"{record:.3g}", smooth, f"{load.median:.3g}", band, f"{ratio:.2f}")

    spectrum = comparison.spectrum
    scatter = max(*(spectrum.load.high / spectrum.load.low), comparison.arias.load.high / comparison.arias.load.low)
    # The standard error of a median, where the band spans two standard deviations of the logarithm.
    error = math.log(scatter) / 2 * math.sqrt(math.pi / 2 / comparison.paths)
    lines = [
        _ROW_FORMAT.format("", "record", "smoothed", "load", "16 to 84 %", "ratio"),
        row("Peak (m/s2)", *comparison.peak),
        row("Arias intensity (m/s)", *comparison.arias),
        row("Duration, 5-95 % (s)", *comparison.duration),
        *(
            row(f"Sa at {period:g} s (m/s2)", spectrum.record[at], spectrum.load.at(at), comparison.smoothed[at])
            for at, period in enumerate(PERIODS)
            if period in _TABULATED_PERIODS
        ),
        f"# The load's figures are medians of {comparison.paths} samples at dt = {comparison.sample.dt:.3g}, "
        f"with standard errors of up to {error:.0%}.",
        "# Sa is at 5 % damping, and its ratio is to the record's spectrum smoothed over half an octave.",
    ]
    return "\n".join(lines)
