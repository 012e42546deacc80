"""The command that shows one response history."""

import contextlib
import sys
from pathlib import Path

import click

from dfp.cli.output import (
    FILE,
    dt_option,
    figure_path,
    json_option,
    overwrite_option,
    print_message,
    print_table,
    refuse_existing,
    save_figure,
    units_option,
)
from dfp.errors import InputError


@click.command()
@click.argument("file", metavar="CASE", type=FILE)
@click.option(
    "--record", type=FILE, multiple=True, help="A ground acceleration, as for dfp fit. Give one for each load."
)
@units_option
@dt_option
@click.option("--column", metavar="N|NAME", multiple=True, help="The column or channel, for all records or for each.")
@click.option("--length-unit", metavar="UNIT", help="m, cm, mm, in or ft, if the case has no length_unit.")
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
    file: Path,
    record: tuple[Path, ...],
    units: str | None,
    dt: float | None,
    column: tuple[str, ...],
    length_unit: str | None,
    scale: float,
    free: float,
    path: int | None,
    seed: int | None,
    case: str | None,
    csv: Path | None,
    out: Path | None,
    no_plot: bool,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Run one response history, under a record or a sampled load, to check a model.

    Prints the peaks, and saves a figure of the histories, the peaks over the height and the hysteresis loops.
    """
    from dfp.input.case.case_file import load
    from dfp.report.cells import printable
    from dfp.report.tables.history import closing_lines, history_tables
    from dfp.response import compute_response

    if csv:
        refuse_existing(csv, overwrite)
    if out and no_plot:
        print_message("warning", "--out names the figure, and --no-plot saves none; leave out one of the two")
    figure = None if no_plot else figure_path(f"{file.stem}-response.png", out, overwrite)
    problem = load(file)
    try:
        with contextlib.redirect_stdout(sys.stderr):  # a user's model may print
            response = compute_response(problem, record, units, length_unit, scale, free, path, seed, case, dt, column)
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
        print_message("warning", text)
    if csv:
        response.to_csv(csv)
    if figure:
        save_figure(response.plot(), figure)
        click.echo(f"Plot: {figure}", err=as_json)
