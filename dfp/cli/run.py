"""`dfp run`."""

import contextlib
import importlib
import os
import sys
import threading
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dfp.cli.forecast import print_forecast
from dfp.cli.output import FILE, complain, json_option, present
from dfp.cli.signals import showing_notes, stopping_tidily
from dfp.errors import InputError, RunError

if TYPE_CHECKING:
    from dfp.answer import Result
    from dfp.engine.plan import Job


@click.command()
@click.argument("cases", metavar="CASE.toml...", nargs=-1, required=True, type=FILE)
@click.option("--method", "methods", multiple=True, metavar="NAME", help="Run this instead of the file's list.")
@click.option("--samples", type=click.IntRange(min=1), metavar="N", help="Simulations for each sampling method.")
@click.option("--seed", type=click.IntRange(min=0), metavar="S", help="Replaces the file's seed.")
@click.option("--out", metavar="STORE", help="A folder or an s3:// address.  [default: CASE.zarr]")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Threads, or jobs with --cluster.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler's address, or its scheduler file.")
@click.option("--cluster", metavar="KIND|FILE", help="Start workers: local, slurm, pbs, or a cluster file.")
@click.option("--overwrite", is_flag=True, help="Delete the store's earlier results first.")
@click.option("--dry-run", is_flag=True, help="Print the plan and its estimated cost, and stop.")
@click.option("--no-plot", is_flag=True, help="Do not save the plot.")
@json_option
def run(cases: tuple[Path, ...], methods: tuple[str, ...], out: str | None, as_json: bool, **options: Any) -> None:
    """Compute the failure probabilities of case files.

    Running the same command again resumes from the store, and computes only what is new.
    """
    from dfp.api import load, run_jobs
    from dfp.planning import plan_jobs

    if options["scheduler"] and (options["cluster"] or options["workers"]):
        raise InputError("--scheduler brings its own workers; leave out --workers and --cluster")
    jobs = plan_jobs([load(case) for case in cases], methods, options["samples"], options["seed"])
    if options["dry_run"]:
        print_forecast(jobs, options["workers"] or os.cpu_count() or 1, as_json)
        return
    if not options["no_plot"]:  # loading matplotlib takes most of a second, which the run can hide
        threading.Thread(target=importlib.import_module, args=("matplotlib.figure",)).start()
    out = out or _default_store(cases[0].stem, jobs, options["overwrite"])
    with stopping_tidily(), showing_notes(), contextlib.ExitStack() as stack:
        scheduler, workers = options["scheduler"], options["workers"]
        if options["cluster"]:
            from dfp.cli.clusters import started

            scheduler, workers = stack.enter_context(started(options["cluster"], workers)), None
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))  # a user's model may print
        result = run_jobs(jobs, out, options["overwrite"], workers, scheduler, progress=True)
    present(result, as_json)
    plot = None if options["no_plot"] else _save_plot(result, out)
    click.echo(f"Store: {out}" + (f"\nPlot:  {plot}" if plot else ""), err=as_json)
    if "failed" in result.stored.states.values():
        sys.exit(1)


def _default_store(stem: str, jobs: "list[Job]", overwrite: bool) -> str:
    """CASE.zarr, or a name of its own if that holds another problem."""
    from dfp.engine.plan import Plan
    from dfp.engine.store.location import locate, storage_errors
    from dfp.engine.store.store import Store

    usual = locate(f"{stem}.zarr")
    conflict = None
    with storage_errors(usual.name), contextlib.suppress(RunError):  # the run mends a damaged plan
        conflict = not (overwrite or usual.is_empty()) and Store.open(usual).plan().conflict(Plan.of(jobs))
    if not conflict:
        return usual.name
    name = f"{stem}-{jobs[0].case.identity[:8]}.zarr"
    complain("note", f"{usual.name} {conflict}, so this run uses {name}")
    return name


def _save_plot(result: "Result", store: str) -> Path | None:
    from dfp.report.files import free_name, write_file
    from dfp.report.plots import catalogue as plots
    from dfp.report.plots import drawing

    beside = Path(store.rstrip("/").rpartition("/")[2]) if "://" in store else Path(store).expanduser()
    name = beside.resolve().name.removesuffix(".zarr") + ".png"
    path = free_name((beside.parent if beside.name else Path("..")) / name, drawing.SIGNATURE.encode())
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            write_file(path, drawing.as_bytes(result.plot(plots.overview_kind(result.stored)), "png"))
    except InputError as error:
        complain("warning", f"no plot was saved: {error}")
        return None
    return path
