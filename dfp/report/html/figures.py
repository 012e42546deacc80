"""The figures of the report, each with its caption, as images to embed."""

import base64
from collections.abc import Callable
from typing import NamedTuple

import matplotlib.style
from matplotlib.axes import Axes

from dfp.report.plots import model as model_plots
from dfp.report.plots.catalogue import HysteresisSource, analyses_of, draw_on
from dfp.report.plots.drawing import Analyses, NotebookFigure, NothingToDraw, as_svg_with_text
from dfp.report.wording import Wording
from dfp.results.stored import StoredResults

_CAPTIONS = {
    "probability": "The probability of having exceeded each threshold.",
    "threshold": "The probability against the threshold.",
    "hazard": "The hazard rate: the rate of first passage among the paths that have not yet failed.",
    "deviation": "The standard deviation of the response over time.",
    "density": "The probability density of the response, without an absorbing barrier.",
    "drift": "The drift field that GE-GDEE estimated from the ensemble.",
    "places": "Where failure occurs first.",
    "failures": "Typical failures: loads drawn from those that fail, each beside the response that fails under it. "
    "Dotted lines are thresholds.",
    "parameters": "The shift of each random variable from its median, given failure, with two standard errors. "
    "The longest bars matter most.",
    "design-point": "The design point: the likeliest load that causes failure, and its response. "
    "Real failures scatter around it.",
    "hysteresis": "The hysteresis loop of the member that yields most, on one path with median parameters. "
    "That path need not fail.",
    "ida": "Incremental dynamic analysis: each record's peak demand against the intensity, and their fractiles.",
    "sensitivities": "The numbers that P depends on most: the per cent by which it rises for 1 % more of each.",
    "sweep": "The probability over the sweep.",
}
_MODEL_PLOTS = {
    "modes": model_plots.draw_modes,
    "spectrum": model_plots.draw_spectrum,
    "sample": model_plots.draw_sample,
}
_USUAL_SIZE = (4.0, 3.0)  # in inches, about as they are printed: two to a line
_WIDE_SIZES = {"failures": (8.2, 4.0), "sample": (8.2, 1.9), "sensitivities": (8.2, 3.4)}  # a line to themselves
_STYLE = {"font.size": 8.5, "legend.fontsize": 7.5, "axes.spines.top": False, "axes.spines.right": False}


class Picture(NamedTuple):
    caption: str
    source: str  # a data URL
    is_wide: bool


def picture_of(kind: str, caption: str, draw: Callable[[Axes], None]) -> list[Picture]:
    with matplotlib.style.context(_STYLE):
        figure = NotebookFigure(figsize=_WIDE_SIZES.get(kind, _USUAL_SIZE))
        axes = figure.subplots()
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        try:
            draw(axes)
        except NothingToDraw:
            return []
        image = base64.b64encode(as_svg_with_text(figure)).decode()
    caption = " ".join([caption, *figure.explanations])
    return [Picture(caption, f"data:image/svg+xml;base64,{image}", kind in _WIDE_SIZES)]


class Pictures:
    """The figures of one case. A kind for which the result holds nothing is left out."""

    def __init__(self, result: StoredResults, hysteresis: HysteresisSource | None, case: str) -> None:
        self._result = result
        self._hysteresis = hysteresis
        self._case = case
        self._wording = Wording.of(result, case)
        self._captions = _CAPTIONS | model_plots.captions(self._wording)
        try:
            self._analyses: Analyses = analyses_of(result, None, case)
        except NothingToDraw:
            self._analyses = {}

    def of(self, *kinds: str) -> list[Picture]:
        return [picture for kind in kinds for picture in self._draw(kind)]

    def _draw(self, kind: str) -> list[Picture]:
        def draw(axes: Axes) -> None:
            if kind in _MODEL_PLOTS:
                _MODEL_PLOTS[kind](axes, self._wording)
            else:
                draw_on(axes, self._result, self._hysteresis, kind, None, self._case, self._analyses)

        return picture_of(kind, self._captions[kind], draw)
