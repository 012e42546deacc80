"""Naming and saving the figure of a command that draws one."""

from pathlib import Path
from typing import TYPE_CHECKING

from dfp.cli.output import own_path
from dfp.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_path(usual_name: str, out: Path | None, overwrite: bool) -> Path:
    from dfp.report.plots.drawing import SIGNATURE

    if out and out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--out: {out} must end in .png, .svg or .pdf")
    return own_path(Path(usual_name), out, overwrite, SIGNATURE)


def save_figure(figure: "Figure", path: Path) -> None:
    from dfp.report.files import write_file
    from dfp.report.plots.drawing import as_bytes

    write_file(path, as_bytes(figure, path.suffix.lower()[1:]))
