"""The command that shows one response history."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from dfp.cli.figures import figure_path, save_figure
from dfp.cli.output import (
    FILE,
    complain,
    dt_option,
    json_option,
    keep_existing,
    overwrite_option,
    print_table,
    units_option,
)
from dfp.errors import InputError


@click.command()
@click.argument("file", metavar="CASE", type=FILE)
@click.option("--record", type=FILE, multiple=True, help="A ground acceleration, as for dfp fit. One a load.")
@units_option
@dt_option
@click.option("--column", metavar="N|NAME", multiple=True, help="Which column or channel. One, or one a record.")
@click.option("--length-unit", metavar="UNIT", help="The case's: m, cm, mm, in or ft, if length_unit does not say.")
@click.option("--scale", type=float, default=1.0, metavar="X", help="A factor on the record.")
@click.option("--free", type=float, default=0.0, metavar="SECONDS", help="Free vibration after the record.")
@click.option("--path", type=int, metavar="N", help="Without a record: which path of the ensemble.  [default: 0]")
@click.option("--seed", type=int, help="Without a record: replaces the case's seed.")
@click.option("--case", metavar="NAME", help="Which load case of a sweep.  [default: the first]")
@click.option("--csv", type=FILE, help="Also write the histories to this file.")
@click.option("--out", type=FILE, help="The figure: .png, .svg or .pdf.  [default: CASE-response.png]")
@click.option("--no-plot", is_flag=True, help="Save no figure.")
@overwrite_option
@json_option
def respond(
    file: Path, csv: Path | None, out: Path | None, no_plot: bool, overwrite: bool, as_json: bool, **options: Any
) -> None:
    """Run one history, under a record or a sampled load, to check a model.

    Prints the peaks, and saves a figure of the histories, the peaks over the height and the hysteresis loops.
    """
    from dfp.input.case.case_file import load
    from dfp.report.cells import printable
    from dfp.report.tables.history import closing_lines, history_tables
    from dfp.response import response_of

    if csv:
        keep_existing(csv, overwrite)
    figure = None if no_plot else figure_path(f"{file.stem}-response.png", out, overwrite)
    problem = load(file)
    try:
        with contextlib.redirect_stdout(sys.stderr):  # a user's model may print
            response = response_of(problem, **options)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if as_json:
        click.echo(response.to_json())
    else:
        click.echo(printable(f"{response.history.title}, under {response.history.source}") + "\n")
        for title, headings, rows in history_tables(response.history):
            click.echo(title)
            print_table(headings, rows)
        for line in closing_lines(response.history):
            click.echo(printable(line))
    for text in response.warnings:
        complain("warning", text)
    if csv:
        response.to_csv(csv)
    if figure:
        save_figure(response.plot(), figure)
        click.echo(f"Plot: {figure}", err=as_json)
