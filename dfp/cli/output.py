"""What the commands share: common options, printing, and the naming of the files that they write."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dfp.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

    from dfp.answer import Result

_PIPED_WIDTH = 130  # characters, where there is no terminal to give a width
_MOST_WARNINGS = 50  # printed; a large sweep may have thousands
RESUME_ADVICE = "finished work is kept; run the same command to resume"
FILE = click.Path(dir_okay=False, path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table.")
units_option = click.option(
    "--units", metavar="UNIT", help="g, m/s2, cm/s2, mm/s2, in/s2, ft/s2 or another. Overrules the header."
)
dt_option = click.option("--dt", type=float, metavar="SECONDS", help="The record's time step. Overrules the file's.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace what is already there.")


def print_message(label: str, text: str) -> None:
    """Print an error, a warning or a note on standard error."""
    from dfp.report.cells import printable

    colour = {"error": "red", "read": "cyan"}.get(label, "yellow")
    click.echo(f"{click.style(label, colour, bold=True)}: {printable(text)}", err=True)


def console() -> "Console":
    from rich.console import Console

    return Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)


def print_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    from dfp.report.tables.results import rich_table

    console().print(rich_table(headings, rows))


def print_answer(result: "Result", as_json: bool) -> None:
    from dfp.report.tables.results import print_result

    if as_json:
        click.echo(result.to_json())
    else:
        print_result(result.stored, console())
    warnings = result.warnings
    for text in warnings[:_MOST_WARNINGS]:
        print_message("warning", text)
    if len(warnings) > _MOST_WARNINGS:
        print_message("warning", f"… and {len(warnings) - _MOST_WARNINGS:,} more, which dfp show --json prints.")


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; name another file, or add --overwrite")


def output_path(default: Path, out: Path | None, overwrite: bool, signature: str) -> Path:
    """Where to write. An earlier file with dfp's `signature` is replaced, and anything else is kept."""
    from dfp.report.files import free_name

    wanted = out or default
    path = wanted if overwrite else free_name(wanted, signature.encode())
    if out and path != out:
        refuse_existing(out, overwrite)
    return path


def figure_path(default_name: str, out: Path | None, overwrite: bool) -> Path:
    from dfp.report.plots.drawing import SIGNATURE

    if out and out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--out: {out} must end in .png, .svg or .pdf")
    return output_path(Path(default_name), out, overwrite, SIGNATURE)


def save_figure(figure: "Figure", path: Path) -> None:
    from dfp.report.files import write_file
    from dfp.report.plots.drawing import as_bytes

    write_file(path, as_bytes(figure, path.suffix.lower()[1:]))
