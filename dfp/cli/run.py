"""`dfp run`."""

import contextlib
import functools
import importlib
import os
import sys
import threading
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dfp.cli.forecast import print_forecast
from dfp.cli.output import FILE, json_option, print_answer, print_message
from dfp.cli.signals import clean_shutdown_on_signals, printing_notes
from dfp.errors import InputError, RunError

if TYPE_CHECKING:
    from dfp.answer import Result
    from dfp.engine.plan import Job


@click.command()
@click.argument("cases", metavar="CASE.toml...", nargs=-1, required=True, type=FILE)
@click.option("--method", "methods", multiple=True, metavar="NAME", help="Run this instead of the file's list.")
@click.option("--samples", type=click.IntRange(min=1), metavar="N", help="Sample paths for each sampling method.")
@click.option("--seed", type=click.IntRange(min=0), metavar="S", help="Replaces the file's seed.")
@click.option("--sensitivities", is_flag=True, help="Also give d ln P / d ln value for every number of the case.")
@click.option("--out", metavar="STORE", help="A folder or an s3:// address.  [default: CASE.zarr]")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Threads, or jobs with --cluster.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler's address, or its scheduler file.")
@click.option("--cluster", metavar="KIND|FILE", help="Start workers: local, slurm, pbs, or a cluster file.")
@click.option("--resources", multiple=True, metavar="NAME=N", help="Dask resources that a solver's run takes.")
@click.option("--overwrite", is_flag=True, help="Delete the store's earlier results first.")
@click.option("--dry-run", is_flag=True, help="Print the plan and its estimated cost, and stop.")
@click.option("--no-plot", is_flag=True, help="Do not save the plot.")
@json_option
def run(
    cases: tuple[Path, ...],
    methods: tuple[str, ...],
    samples: int | None,
    seed: int | None,
    sensitivities: bool,
    out: str | None,
    workers: int | None,
    scheduler: str | None,
    cluster: str | None,
    resources: tuple[str, ...],
    overwrite: bool,
    dry_run: bool,
    no_plot: bool,
    as_json: bool,
) -> None:
    """Compute the failure probabilities of case files.

    Running the same command again resumes from the store, and computes only what is new.
    """
    from dfp.api import load, run_on
    from dfp.engine.scheduling.selection import Workers
    from dfp.model.variation.keys import with_values
    from dfp.planning import plan_jobs

    if scheduler and (cluster or workers):
        raise InputError("--scheduler brings its own workers; leave out --workers and --cluster")
    needs = _amounts(resources)
    problems = [load(case) for case in cases]
    if sensitivities:  # a file's list of keys stands
        problems = [with_values(case, {"sensitivities": case.sensitivities or True}, case.name) for case in problems]
    if dry_run:
        jobs = plan_jobs(problems, methods, samples, seed)
        _warn_of_unused_samples(jobs, samples)
        print_forecast(jobs, workers or os.cpu_count() or 1, as_json)
        return
    if cluster:
        from dfp.cli.clusters import running_cluster

        # Here `workers` counts jobs, and not threads.
        runs_on = Workers(None, functools.partial(running_cluster, cluster, workers, needs), needs)
    else:
        runs_on = Workers(workers, scheduler, needs)
    # A user's model may print.
    with clean_shutdown_on_signals(), printing_notes(), runs_on, contextlib.redirect_stdout(sys.stderr):
        jobs = plan_jobs(problems, methods, samples, seed, runs_on.plan)
        _warn_of_unused_samples(jobs, samples)
        if not no_plot:  # loading matplotlib takes most of a second, which the run can hide
            threading.Thread(target=importlib.import_module, args=("matplotlib.figure",)).start()
        out = out or _default_store(cases[0].stem, jobs, overwrite)
        result = run_on(runs_on, jobs, out, overwrite, progress=True)
    print_answer(result, as_json)
    plot = None if no_plot else _save_plot(result, out)
    click.echo(f"Store: {out}" + (f"\nPlot:  {plot}" if plot else ""), err=as_json)
    if "failed" in result.stored.states.values():
        sys.exit(1)


def _amounts(resources: tuple[str, ...]) -> dict[str, float]:
    """Written as for `dask worker --resources`."""
    amounts = {}
    for pair in " ".join(resources).replace(",", " ").split():
        name, _, amount = pair.partition("=")
        try:
            amounts[name] = float(amount)
        except ValueError:
            raise InputError(f"--resources: cannot read '{pair}'; write it as licence=1") from None
    return amounts


def _warn_of_unused_samples(jobs: "list[Job]", samples: int | None) -> None:
    if samples and not any(job.method.simulates(job.case.problem) for job in jobs):
        print_message("warning", "--samples has no effect, since no method simulates; add --method monte-carlo")


def _default_store(stem: str, jobs: "list[Job]", overwrite: bool) -> str:
    """CASE.zarr, or a name with the problem's digest if that store holds another problem."""
    from dfp.engine.plan import Plan
    from dfp.engine.store.location import locate, storage_errors
    from dfp.engine.store.store import Store, holds_nothing

    default = locate(f"{stem}.zarr")
    conflict = None
    with storage_errors(default.name), contextlib.suppress(RunError):  # the run mends a damaged plan
        conflict = not (overwrite or holds_nothing(default)) and Store.open(default).plan().conflict(Plan.of(jobs))
    if not conflict:
        return default.name
    name = f"{stem}-{jobs[0].case.identity[:8]}.zarr"
    print_message("note", f"{default.name} {conflict}, so this run uses {name}")
    return name


def _save_plot(result: "Result", store: str) -> Path | None:
    from dfp.report.files import free_name, write_file
    from dfp.report.plots import catalogue as plots
    from dfp.report.plots import drawing

    store_path = Path(store.rstrip("/").rpartition("/")[2]) if "://" in store else Path(store).expanduser()
    folder = store_path.parent if store_path.name else Path("..")
    name = store_path.resolve().name.removesuffix(".zarr") + ".png"
    path = free_name(folder / name, drawing.SIGNATURE.encode())
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            write_file(path, drawing.as_bytes(result.plot(plots.overview_kind(result.stored)), "png"))
    except InputError as error:
        print_message("warning", f"no plot was saved: {error}")
        return None
    return path
