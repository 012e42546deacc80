"""What all figures share."""

import io
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from dfp.errors import DfpWarning, InputError
from dfp.report.cells import printable

SIGNATURE = "dfp plot"
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
Analyses = dict[str, dict[str, Any]]  # each method's heading, and its arrays by name


class NothingToDraw(InputError):
    """The result does not hold what this plot shows."""


class NotebookFigure(Figure):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.explanations: list[str] = []

    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot."""
        return as_bytes(self, "png")


def explain(axes: Any, sentence: str) -> None:
    """Add to the caption as a mark is drawn, so that no caption speaks of one that is not there."""
    if sentence not in axes.figure.explanations:
        axes.figure.explanations.append(sentence)


def as_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `find_fonts` says so once, with the remedy
        metadata = {"Software": SIGNATURE} if kind == "png" else {"Date": None}
        figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    return buffer.getvalue()


def as_svg_with_text(figure: Figure) -> bytes:
    """Its text stays text, which the reader's browser sets in any script that it has a font for."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": SIGNATURE}):
        return as_bytes(figure, "svg")


def literal(text: str) -> str:
    """A dollar sign would start a formula, and a leading underscore would hide a legend entry."""
    return printable(text).replace("$", r"\$").lstrip("_")


def _lacking(path: str, characters: Iterable[str]) -> set[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or of a kind that it cannot read
        return set(characters)
    return {character for character in characters if not font.get_char_index(ord(character))}


def fonts_for(text: str) -> tuple[list[str], str]:
    """The installed families that hold what the usual font lacks of `text`, and the characters that none holds."""
    rare = {character for character in text if not character.isascii() and character.isprintable()}
    missing = rare and _lacking(font_manager.findfont(font_manager.FontProperties()), rare)
    families = []
    for font in font_manager.fontManager.ttflist if missing else ():
        # That font claims every character, and draws each as a box.
        if missing and not font.name.startswith("Last Resort") and (left := _lacking(font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    return families, "".join(character for character in dict.fromkeys(text) if character in missing)


def find_fonts(figure: Figure) -> Figure:
    """Set Chinese and other scripts in a font that has them, or else warn."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    families, missing = fonts_for("".join(text.get_text() for text in texts))
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if missing:
        warnings.warn(
            f"No installed font has the characters {missing[:12]}, so the picture shows boxes for them. Install one, "
            f"such as Noto Sans CJK, and delete fontlist-*.json in {matplotlib.get_cachedir()}.",
            DfpWarning,
            stacklevel=4,
        )
    return figure


def first_with(analyses: Analyses, name: str) -> tuple[str, dict[str, Any]]:
    for heading, data in analyses.items():
        if name in data:
            return heading, data
    raise NothingToDraw(f"no method in this result gives {name.replace('_', ' ')}")


def panels(axes: Any, rows: int, columns: int, **sharing: Any) -> Any:
    """A grid (row, column) in the place of `axes`, whose title goes to the first."""
    grid = axes.get_subplotspec().subgridspec(rows, columns).subplots(squeeze=False, **sharing)
    grid[0, 0].set_title(axes.get_title(), fontsize=axes.title.get_fontsize(), loc="left" if columns > 1 else "center")
    axes.remove()
    for each in grid.flat:
        each.grid(alpha=0.25)
    return grid
