"""The figures of the report, each with its caption, as images to embed."""

import base64
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib

from dfp.report.plots import model as model_plots
from dfp.report.plots.catalogue import Loops, analyses_of, draw_on
from dfp.report.plots.drawing import Analyses, NotebookFigure, NothingToDraw, as_svg_with_text
from dfp.report.wording import Wording
from dfp.results.stored import StoredResults

_CAPTIONS = {
    "probability": "The probability of having passed each threshold.",
    "threshold": "The probability against the threshold.",
    "hazard": "The rate at which the survivors fail, for each threshold.",
    "deviation": "The standard deviation of the response over time.",
    "density": "The density of the response when no barrier absorbs it.",
    "drift": "The drift field that GE-GDEE estimated from the ensemble.",
    "places": "Where failure comes first.",
    "failures": "Typical failures: loads drawn from those that fail, each beside the response that fails under it. "
    "Dotted lines are thresholds.",
    "parameters": "How far each uncertain parameter lies from its median in the failures, with two standard errors. "
    "The longest bars matter most.",
    "design-point": "The design point: the likeliest load that fails, and its response. Real failures add noise to it.",
    "hysteresis": "The loop of the member that yields most, on one path with median parameters. It need not fail.",
    "ida": "Each record's peak demand against the level, and their fractiles.",
    "sweep": "The probability over the sweep.",
}
_OF_THE_MODEL = {
    "modes": model_plots.draw_modes,
    "spectrum": model_plots.draw_spectrum,
    "sample": model_plots.draw_sample,
}
# In inches, about as they are printed: two to a line, or wide.
_USUAL_SIZE, _WIDE_SIZES = (4.0, 3.0), {"failures": (8.2, 4.0), "sample": (8.2, 1.9)}
_STYLE: Any = {"font.size": 8.5, "legend.fontsize": 7.5, "axes.spines.top": False, "axes.spines.right": False}


class Picture(NamedTuple):
    caption: str
    source: str  # a data address
    is_wide: bool


def _picture(kind: str, caption: str, drawer: Callable[[Any], None]) -> list[Picture]:
    with matplotlib.rc_context(_STYLE):
        figure = NotebookFigure(figsize=_WIDE_SIZES.get(kind, _USUAL_SIZE), layout="constrained")
        axes = figure.subplots()
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        try:
            drawer(axes)
        except NothingToDraw:
            return []
        image = base64.b64encode(as_svg_with_text(figure)).decode()
    caption = " ".join([caption, *figure.explanations])
    return [Picture(caption, f"data:image/svg+xml;base64,{image}", kind in _WIDE_SIZES)]


class Pictures:
    """Of one case. A kind for which the result holds nothing is left out."""

    def __init__(self, result: StoredResults, loops: Loops | None, case: str) -> None:
        self._result, self._loops, self._case = result, loops, case
        self._words = Wording.of(result, case)
        self._captions = _CAPTIONS | model_plots.captions(self._words)
        try:
            self._analyses: Analyses = analyses_of(result, None, case)
        except NothingToDraw:
            self._analyses = {}

    def of(self, *kinds: str) -> list[Picture]:
        return [picture for kind in kinds for picture in self._one(kind)]

    def _one(self, kind: str) -> list[Picture]:
        def drawer(axes: Any) -> None:
            if kind in _OF_THE_MODEL:
                _OF_THE_MODEL[kind](axes, self._words)
            else:
                draw_on(axes, self._result, self._loops, kind, None, self._case, self._analyses)

        return _picture(kind, self._captions[kind], drawer)
