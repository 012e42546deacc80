"""What all figures share."""

import io
import warnings
from collections.abc import Iterable
from typing import Annotated, Literal

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from dfp.arrays import Array
from dfp.errors import DfpWarning, InputError
from dfp.report.cells import printable

SIGNATURE = "dfp plot"  # in a file's metadata, so that a later run knows that it may replace the file
_DOTS_PER_INCH = 130  # sharp on a screen, at a modest file size
# The Okabe-Ito palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
Arrays = dict[str, Array]  # of one analysis, by their names in the store
Analyses = dict[str, Arrays]  # by the method's heading


class NothingToDraw(InputError):
    """The result does not hold what this plot shows."""


class NotebookFigure(Figure):
    """A figure that needs no pyplot, and that collects the sentences of its caption."""

    def __init__(self, figsize: tuple[float, float] | None = None) -> None:
        super().__init__(figsize=figsize, layout="constrained")
        self.explanations: list[str] = []

    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot."""
        return as_bytes(self, "png")


def explain(axes: Axes, sentence: str) -> None:
    """Add to the caption as a mark is drawn, so that no caption speaks of one that is not there."""
    figure = axes.figure
    if isinstance(figure, NotebookFigure) and sentence not in figure.explanations:
        figure.explanations.append(sentence)


def as_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `find_fonts` says so once, with the remedy
        metadata = {"Software": SIGNATURE} if kind == "png" else {"Date": None}
        figure.savefig(buffer, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)
    return buffer.getvalue()


def as_svg_with_text(figure: Figure) -> bytes:
    """Its text stays text, which the reader's browser sets in any script that it has a font for."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": SIGNATURE}):
        return as_bytes(figure, "svg")


def literal(text: str) -> str:
    """A dollar sign would start a formula, and a leading underscore would hide a legend entry."""
    return printable(text).replace("$", r"\$").lstrip("_")


def _missing_glyphs(path: str, characters: Iterable[str]) -> set[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or of a kind that it cannot read
        return set(characters)
    return {character for character in characters if not font.get_char_index(ord(character))}


def fonts_for(text: str) -> tuple[list[str], str]:
    """The installed families that hold what the usual font lacks of `text`, and the characters that none holds."""
    rare = {character for character in text if not character.isascii() and character.isprintable()}
    missing = _missing_glyphs(font_manager.findfont(font_manager.FontProperties()), rare) if rare else set()
    families = []
    for font in font_manager.fontManager.ttflist:
        if not missing:
            break
        if font.name.startswith("Last Resort"):  # it claims every character, and draws each as a box
            continue
        still_missing = _missing_glyphs(font.fname, missing)
        if still_missing != missing:
            families.append(font.name)
            missing = still_missing
    return families, "".join(character for character in dict.fromkeys(text) if character in missing)


def find_fonts(figure: Figure) -> Figure:
    """Set Chinese and other scripts in a font that has them, or else warn."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    families, missing = fonts_for("".join(text.get_text() for text in texts))
    if families:
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *families])
    if missing:
        warnings.warn(
            f"No installed font has the characters {missing[:12]}, so the picture shows boxes for them. Install one, "
            f"such as Noto Sans CJK, and delete fontlist-*.json in {matplotlib.get_cachedir()}.",
            DfpWarning,
            stacklevel=4,
        )
    return figure


def first_with(analyses: Analyses, name: str) -> tuple[str, Arrays]:
    """The heading and the arrays of the first analysis that has the array `name`."""
    for heading, arrays in analyses.items():
        if name in arrays:
            return heading, arrays
    raise NothingToDraw(f"no method in this result gives {name.replace('_', ' ')}")


def split_axes(
    axes: Axes, rows: int, columns: int, sharey: bool | Literal["col"] = False
) -> Annotated[Array, "row, column"]:
    """A grid of axes with one time axis, in the place of `axes`, whose title goes to the first."""
    place = axes.get_subplotspec()
    assert place is not None
    grid = place.subgridspec(rows, columns).subplots(squeeze=False, sharex=True, sharey=sharey)
    grid[0, 0].set_title(axes.get_title(), fontsize=axes.title.get_fontsize(), loc="left" if columns > 1 else "center")
    axes.remove()
    for panel in grid.flat:
        panel.grid(alpha=0.25)
    return grid
