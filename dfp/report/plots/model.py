"""The modes and the load in pictures, from the outlines that are stored with an analysis."""

import math
from typing import Annotated

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from dfp.arrays import Array, Frequencies, Times
from dfp.report.plots.drawing import COLOURS, NothingToDraw, explain, literal
from dfp.report.wording import Wording, with_unit
from dfp.results.overview import LoadOutline

_CYCLES = 60  # of a steady load: more would print as a solid band
_SAMPLE_POINTS = 1500  # 25 in each of those cycles
_HARMONICS_PER_BAND = 8  # in a sample: how random it looks, against the time to sum them
_DECADES = 4  # of spectral density that are drawn, below its peak
_MOST_MARKED_MODES = 3  # on the spectrum, as many as have their shapes drawn
_MOST_MARKERS = 20  # on a mode shape; more would merge


def _outline(wording: Wording) -> LoadOutline:
    outline = wording.model.get("outline")
    if not outline or not any(outline["density"]):
        raise NothingToDraw("the store holds no outline of this load")
    return outline


def _edges(outline: LoadOutline, per_band: int = 1) -> Frequencies:
    low, high = outline["band"]
    return np.geomspace(low, high, per_band * len(outline["density"]) + 1)


def _period(wording: Wording, omega: float) -> str:
    return wording.seconds(f"T = {2 * math.pi / omega:.3g}")


def draw_modes(axes: Axes, wording: Wording) -> None:
    shapes = wording.model.get("shapes")
    if not shapes:
        raise NothingToDraw("the store holds no mode shapes")
    ground = [] if shapes["along"] == "degree of freedom" else [0.0]
    numbers = {mode["omega"]: number for number, mode in enumerate(wording.model["modes"], 1)}
    for omega, shape, colour in zip(shapes["omega"], shapes["shapes"], COLOURS, strict=False):
        label = f"{numbers[omega]}: {_period(wording, omega)}"
        marker = "o" if len(shape) <= _MOST_MARKERS else ""
        positive_at_top = [value * math.copysign(1, shape[-1]) for value in shape]
        axes.plot(
            ground + positive_at_top, ground + shapes["places"], marker=marker, markersize=3, color=colour, label=label
        )
    axes.axvline(0.0, color="black", linewidth=0.8)
    if shapes["along"] != "height":
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    along = with_unit(shapes["along"], wording.length_unit if shapes["along"] == "height" else None)
    axes.set(xlabel="normalised displacement", ylabel=along, xlim=(-1.1, 1.1), xticks=np.linspace(-1, 1, 5))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, columnspacing=1, handlelength=1)


def draw_spectrum(axes: Axes, wording: Wording) -> None:
    outline = _outline(wording)
    edges = _edges(outline)
    density = np.array(outline["density"])
    middles = np.sqrt(edges[1:] * edges[:-1])
    if len(outline["polynomial"]) == 2:
        density *= outline["polynomial"][1] ** 2
        label = with_unit(
            f"spectral density of {wording.load_quantity}", wording.load_unit and f"{wording.length_unit}²/s³"
        )
    else:
        label = "spectral density of G, before the polynomial"
    axes.loglog(middles, np.where(density > 0, density, np.nan), color=COLOURS[0])
    axes.fill_between(middles, density, color=COLOURS[0], alpha=0.12, linewidth=0)
    for number, mode in enumerate(wording.model["modes"], 1):
        if edges[0] < mode["omega"] < edges[-1] and number <= _MOST_MARKED_MODES:
            axes.axvline(mode["omega"], color=COLOURS[1], linestyle=":", linewidth=1)
            axes.text(
                mode["omega"], 1.01, str(number), color=COLOURS[1], ha="center", transform=axes.get_xaxis_transform()
            )
            explain(axes, "Dotted lines mark the lowest modes.")
    lowest = max(density[density > 0].min() / 3, density.max() / 10**_DECADES)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(min(lowest, density.max() / 20), 3 * density.max()), ylabel=label)
    axes.set_xlabel(with_unit("circular frequency", wording.time_unit and "rad/s"))
    steps = (1, 2, 5) if edges[-1] < 300 * edges[0] else (1,)
    axes.xaxis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}")
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)


def sample_of(outline: LoadOutline) -> tuple[Times, Annotated[Array, "time"]]:
    """Times, and a sum of harmonics with the outline's spectrum, put through its polynomial and its envelope."""
    edges = _edges(outline, _HARMONICS_PER_BAND)
    random = np.random.default_rng(0)
    omega = random.uniform(edges[:-1], edges[1:])
    variances = np.repeat(outline["density"], _HARMONICS_PER_BAND) * np.diff(edges)
    median = omega[np.searchsorted(np.cumsum(variances), variances.sum() / 2)]
    end = outline["duration"] if outline["envelope"] else min(outline["duration"], _CYCLES * 2 * math.pi / median)
    time = np.linspace(0, end, _SAMPLE_POINTS)
    process = np.cos(np.outer(time, omega) + random.uniform(0, 2 * math.pi, len(omega))) @ np.sqrt(2 * variances)
    envelope = outline["envelope"] or [1.0, 1.0]
    modulation = np.interp(time, np.linspace(0, outline["duration"], len(envelope)), envelope)
    return time, modulation * np.polynomial.polynomial.polyval(process, outline["polynomial"])


def draw_sample(axes: Axes, wording: Wording) -> None:
    outline = _outline(wording)
    record = outline["record"]
    if record:
        values = np.array(record["values"])
        time = np.linspace(0, record["duration"], len(values))
        axes.set_title(literal(record["name"][:80]), loc="right", fontsize="small", pad=2)
    else:
        time, values = sample_of(outline)
    axes.plot(time, values, color="0.25", linewidth=0.6)
    axes.set(xlabel=wording.time, ylabel=wording.load.replace(" (", "\n("), xlim=(0, time[-1]))


def captions(wording: Wording) -> dict[str, str]:
    """By the kind of plot. They mention only what this load has."""
    modes = "The lowest modes, for small motions." if wording.model.get("linearised") else "The lowest modes."
    outline = wording.model.get("outline")
    if not outline:
        return {"modes": modes, "spectrum": "", "sample": ""}
    if outline.get("record"):
        spectrum = "The records' mean one-sided spectrum, over their strong motion."
        return {"modes": modes, "spectrum": spectrum, "sample": "The first record, at the scale at which it is run."}
    spectrum = "The one-sided spectrum of the load at its strongest, per unit of circular frequency."
    if outline.get("loads", 1) > 1:
        spectrum += f" It is that of the largest of the {outline['loads']} loads."
    made_from = "that spectrum and the envelope" if outline.get("envelope") else "that spectrum"
    sample = f"A history made from {made_from}, as an illustration. It is not one of the run's paths."
    if "load" in wording.model and wording.model["load"]["intensity"] is not None:
        sample += " It is Gaussian and covers only the band shown, whereas the load's spectrum is white."
    elif not outline.get("is_separable", True):
        sample += " The real load's spectrum also changes in time."
    return {"modes": modes, "spectrum": spectrum, "sample": sample}
