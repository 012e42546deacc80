"""`dfp design`."""

import contextlib
import functools
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dfp.cli.output import FILE, console, json_option, output_path, print_message
from dfp.cli.signals import clean_shutdown_on_signals, printing_notes
from dfp.errors import InputError

if TYPE_CHECKING:
    from dfp.designing import DesignResult

_SIGNATURE = "# Written by dfp design"  # a later design may replace a case file that begins so


@click.command()
@click.argument("case", metavar="CASE.toml", type=FILE)
@click.option("--method", metavar="NAME", help="For the full analyses, instead of the file's first unbiased one.")
@click.option("--samples", type=click.IntRange(min=1), metavar="N", help="The most sample paths in each of those.")
@click.option("--seed", type=click.IntRange(min=0), metavar="S", help="Replaces the file's seed.")
@click.option("--out", metavar="FOLDER", help="For the stores: a folder or an s3:// address.  [default: CASE-design]")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Threads, or jobs with --cluster.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler's address, or its scheduler file.")
@click.option("--cluster", metavar="KIND|FILE", help="Start workers: local, slurm, pbs, or a cluster file.")
@click.option("--overwrite", is_flag=True, help="Delete the stores' earlier results first.")
@json_option
def design(
    case: Path,
    method: str | None,
    samples: int | None,
    seed: int | None,
    out: str | None,
    workers: int | None,
    scheduler: str | None,
    cluster: str | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Find the cheapest values that meet a target.

    The case's [design] gives the target and the variables. The design is confirmed by a fresh analysis, and written as
    a case file with a report. Running the same command again resumes.
    """
    from dfp.api import load
    from dfp.designing import Designer
    from dfp.engine.scheduling.selection import Workers
    from dfp.report.design import print_design

    if scheduler and (cluster or workers):
        raise InputError("--scheduler brings its own workers; leave out --workers and --cluster")
    designer = Designer(load(case), method, None, samples, seed)
    if cluster:
        from dfp.cli.clusters import running_cluster

        runs_on = Workers(None, functools.partial(running_cluster, cluster, workers))
    else:
        runs_on = Workers(workers, scheduler)
    out = out or f"{case.stem}-design"
    with clean_shutdown_on_signals(), printing_notes(), runs_on, contextlib.redirect_stdout(sys.stderr):
        result = designer.run(runs_on, out, overwrite, progress=True)
    if as_json:
        click.echo(result.to_json())
    else:
        print_design(result.outcome, console())
    for text in result.warnings:
        print_message("warning", text)
    click.echo(f"Stores: {out}", err=as_json)
    for label, write in (("Case:  ", _write_case), ("Report:", _write_report)):
        try:
            click.echo(f"{label} {write(result, case)}", err=as_json)
        except InputError as error:  # the answer stands, though its folder may be closed to writing
            print_message("warning", str(error))


def _write_case(result: "DesignResult", case: Path) -> Path:
    """Beside the original, so that the files that it names are still found."""
    from dfp.input.case.case_file import load
    from dfp.input.case.writing import changed_case
    from dfp.model.problem import describe
    from dfp.report.files import write_file

    designed = result.problem
    text = changed_case(case, {**result.values, "seed": designed.seed, "methods": designed.methods}, removed="design")
    path = output_path(case.with_name(f"{case.stem}-design.toml"), None, False, _SIGNATURE)
    write_file(
        path, f"{_SIGNATURE}, with the status {result.status}. dfp run repeats its confirmation.\n{text}".encode()
    )
    with contextlib.suppress(InputError):
        if describe(load(path)) == describe(designed):
            return path
    path.unlink()
    raise InputError(
        "no case file was written, since a variable is not given in the file itself; enter the values there"
    )


def _write_report(result: "DesignResult", case: Path) -> Path:
    from dfp.report.html.page import SIGNATURE

    path = output_path(Path(f"{case.stem}-design.html"), None, False, SIGNATURE)
    result.report(path)
    return path
