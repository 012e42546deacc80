"""What the commands print."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dfp.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from dfp.answer import Result

_PIPED_WIDTH = 130  # characters
_MOST_WARNINGS = 50
RESUMABLE = "finished work is kept; run the same command to resume"
FILE = click.Path(dir_okay=False, path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table.")
units_option = click.option(
    "--units", metavar="UNIT", help="g, m/s2, cm/s2, mm/s2, in/s2, ft/s2 or another. Overrules the header."
)
dt_option = click.option("--dt", type=float, metavar="SECONDS", help="The record's time step. Overrules the file's.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace what is already there.")


def complain(label: str, text: str) -> None:
    from dfp.report.cells import printable

    colour = {"error": "red", "read": "cyan"}.get(label, "yellow")
    click.echo(f"{click.style(label, colour, bold=True)}: {printable(text)}", err=True)


def _console() -> "Console":
    from rich.console import Console

    return Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)


def print_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    from dfp.report.tables.results import rich_table

    _console().print(rich_table(headings, rows))


def present(result: "Result", as_json: bool) -> None:
    from dfp.report.tables.results import print_result

    if as_json:
        click.echo(result.to_json())
    else:
        print_result(result.stored, _console())
    warnings = result.warnings
    for text in warnings[:_MOST_WARNINGS]:
        complain("warning", text)
    if rest := warnings[_MOST_WARNINGS:]:
        complain("warning", f"… and {len(rest):,} more, which dfp show --json prints.")


def keep_existing(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; name another file, or add --overwrite")


def own_path(usual: Path, out: Path | None, overwrite: bool, signature: str) -> Path:
    """Where to write. An earlier file with dfp's `signature` is replaced, and anything else is kept."""
    from dfp.report.files import free_name

    wanted = out or usual
    path = wanted if overwrite else free_name(wanted, signature.encode())
    if out and path != out:
        keep_existing(out, overwrite)
    return path
