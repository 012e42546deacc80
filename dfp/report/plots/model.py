"""The modes and the load in pictures, from the outlines that are stored with an analysis."""

import math
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from dfp.arrays import Array
from dfp.report.plots.drawing import COLOURS, NothingToDraw, explain, literal
from dfp.report.wording import Wording, with_unit

_CYCLES = 60  # of a steady load: more would print as a solid band
_TIMES, _HARMONICS = 1500, 8  # of a sample, and in each of its bands
_DECADES, _MOST_MARKED = 4, 3


def _outline(words: Wording) -> dict[str, Any]:
    if not (outline := words.model.get("outline")) or not any(outline["density"]):
        raise NothingToDraw("the store holds no outline of this load")
    return outline


def _edges(outline: dict[str, Any], per_band: int = 1) -> Array:
    low, high = outline["band"]
    return np.geomspace(low, high, per_band * len(outline["density"]) + 1)


def _period(words: Wording, omega: float) -> str:
    return f"T = {2 * math.pi / omega:.3g}" + " s" * bool(words.time_unit)


def draw_modes(axes: Any, words: Wording) -> None:
    if not (shapes := words.model.get("shapes")):
        raise NothingToDraw("the store holds no mode shapes")
    ground = [0.0] * (shapes["along"] != "degree of freedom")
    numbers = {mode["omega"]: number for number, mode in enumerate(words.model["modes"], 1)}
    for omega, shape, colour in zip(shapes["omega"], shapes["shapes"], COLOURS, strict=False):
        label = f"{numbers[omega]}: {_period(words, omega)}"
        style = {"marker": "o" if len(shape) <= 20 else "", "markersize": 3, "color": colour, "label": label}
        axes.plot(ground + [value * math.copysign(1, shape[-1]) for value in shape], ground + shapes["places"], **style)
    axes.axvline(0.0, color="black", linewidth=0.8)
    if shapes["along"] != "height":
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    along = with_unit(shapes["along"], words.length_unit if shapes["along"] == "height" else None)
    axes.set(
        xlabel="displacement, over the mode's largest", ylabel=along, xlim=(-1.1, 1.1), xticks=np.linspace(-1, 1, 5)
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, columnspacing=1, handlelength=1)


def draw_spectrum(axes: Any, words: Wording) -> None:
    outline = _outline(words)
    edges, density = _edges(outline), np.array(outline["density"])
    middles = np.sqrt(edges[1:] * edges[:-1])
    if len(outline["polynomial"]) == 2:
        density *= outline["polynomial"][1] ** 2
        label = with_unit(f"density of {words.load_quantity}", words.load_unit and f"{words.length_unit}²/s³")
    else:
        label = "density of G, before the polynomial"
    axes.loglog(middles, np.where(density > 0, density, np.nan), color=COLOURS[0])
    axes.fill_between(middles, density, color=COLOURS[0], alpha=0.12, linewidth=0)
    for number, mode in enumerate(words.model["modes"], 1):
        if edges[0] < mode["omega"] < edges[-1] and number <= _MOST_MARKED:
            axes.axvline(mode["omega"], color=COLOURS[1], linestyle=":", linewidth=1)
            axes.text(mode["omega"], 1.01, number, color=COLOURS[1], ha="center", transform=axes.get_xaxis_transform())
            explain(axes, "Dotted lines mark the lowest modes.")
    lowest = max(density[density > 0].min() / 3, density.max() / 10**_DECADES)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(min(lowest, density.max() / 20), 3 * density.max()), ylabel=label)
    axes.set_xlabel(with_unit("circular frequency", words.time_unit and "rad/s"))
    steps = (1, 2, 5) if edges[-1] < 300 * edges[0] else (1,)
    axes.xaxis.set(major_locator=LogLocator(subs=steps), major_formatter="{x:g}")
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)


def sample_of(outline: dict[str, Any]) -> tuple[Array, Array]:
    """Times, and a sum of harmonics with the outline's spectrum, put through its polynomial and its envelope."""
    edges, random = _edges(outline, _HARMONICS), np.random.default_rng(0)
    omega, variances = random.uniform(edges[:-1], edges[1:]), np.repeat(outline["density"], _HARMONICS) * np.diff(edges)
    median = omega[np.searchsorted(np.cumsum(variances), variances.sum() / 2)]
    end = outline["duration"] if outline["envelope"] else min(outline["duration"], _CYCLES * 2 * math.pi / median)
    time = np.linspace(0, end, _TIMES)
    process = np.cos(np.outer(time, omega) + random.uniform(0, 2 * math.pi, len(omega))) @ np.sqrt(2 * variances)
    envelope = outline["envelope"] or [1.0, 1.0]
    modulation = np.interp(time, np.linspace(0, outline["duration"], len(envelope)), envelope)
    return time, modulation * np.polynomial.polynomial.polyval(process, outline["polynomial"])


def draw_sample(axes: Any, words: Wording) -> None:
    outline = _outline(words)
    if record := outline["record"]:
        time, values = np.linspace(0, record["duration"], len(record["values"])), record["values"]
        axes.set_title(literal(record["name"][:80]), loc="right", fontsize="small", pad=2)
    else:
        time, values = sample_of(outline)
    axes.plot(time, values, color="0.25", linewidth=0.6)
    axes.set(xlabel=words.time, ylabel=words.load.replace(" (", "\n("), xlim=(0, time[-1]))


def captions(words: Wording) -> dict[str, str]:
    outline = words.model.get("outline") or {}
    largest = f" It is that of the largest of the {outline['loads']} loads." if outline.get("loads", 1) > 1 else ""
    spectrum = "The one-sided spectrum of the load at its strongest, per unit of circular frequency."
    made_from = "that spectrum and the envelope" if outline.get("envelope") else "that spectrum"
    sample = f"A history made from {made_from}, as an illustration. It is not one of the run's paths."
    if outline.get("record"):
        spectrum = "The records' mean one-sided spectrum, over their strong motion."
        sample, largest = "The first record, at the scale at which it is run.", ""
    elif words.model.get("load", {}).get("intensity") is not None:
        sample += " White noise is drawn only over the band shown."
    elif not outline.get("is_separable", True):
        sample += " The real load's spectrum also changes in time."
    return {
        "modes": "The lowest modes" + ", for small motions" * bool(words.model.get("linearised")) + ".",
        "spectrum": spectrum + largest,
        "sample": sample,
    }
