"""`load`, `solve` and `open`."""

import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dfp.answer import Result
from dfp.dynamics.ensemble import exported_loads
from dfp.dynamics.external.solver_timing import runs_solver
from dfp.engine.plan import Job, Plan
from dfp.engine.scheduling.run import run_to_end
from dfp.engine.scheduling.selection import Workers
from dfp.engine.store.location import locate, storage_errors
from dfp.engine.store.store import Store
from dfp.engine.store.view import write_view
from dfp.errors import DfpWarning, InputError, RunError
from dfp.input.case.case_file import load as load
from dfp.input.case.method_options import Methods
from dfp.model.problem import Problem
from dfp.planning import plan_jobs, with_stored_pool
from dfp.report.progress import progress_bar
from dfp.results.stored import StoredResults

if TYPE_CHECKING:
    import xarray

Target = str | os.PathLike[str]


def solve(
    problem: Problem | Sequence[Problem],
    methods: Methods = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    out: Target | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: object = None,
    progress: bool = False,
    resources: Mapping[str, float] | None = None,
) -> Result:
    """Run `methods` on every load case of one problem or several, and return the `Result`.

    Raises `InputError` for bad input and `RunError` if no analysis finishes. A result that needs care, and any load
    case that fails while others succeed, is issued as a `DfpWarning`.

    Args:
        problem: A `Problem`, or a list of them.
        methods: A name, a method object, a list of either, or a mapping from names to options. The default is the
            problem's list, or else `auto`.
        samples: Replaces that of every sampling method.
        seed: Replaces the problem's.
        out: A folder or an s3:// address. The run is stored there, and resumes from what is there. Without it, the run
            stays in memory.
        overwrite: Whether to delete what `out` holds first.
        workers: How many threads to run on. The default is one for each core.
        scheduler: An address, a distributed client or a cluster to run on instead. An open client is used by default.
        progress: Whether to show a bar, with the estimate so far and the time left.
        resources: What one run of an external solver takes of the resources of Dask's workers, such as
            `{"licence": 1}`.

    Example:
        result = solve(load("frame.toml"), "monte-carlo", samples=20_000, out="frame.zarr")
    """
    given = [problem] if isinstance(problem, Problem | str | os.PathLike) else list(problem)
    problems = [entry for entry in given if isinstance(entry, Problem)]
    if len(problems) < len(given):
        raise InputError("solve takes a Problem or a list of them; read a case file with dfp.load(path)")
    with Workers(workers, scheduler, resources) as runs_on:
        jobs = plan_jobs(problems, methods, samples, seed, runs_on.plan)
        result = run_on(runs_on, jobs, out, overwrite, progress)
    if set(result.stored.states.values()) == {"failed"}:
        raise RunError(result.warnings[0])
    for text in result.warnings:
        warnings.warn(text, DfpWarning, stacklevel=2)
    return result


def run_jobs(
    jobs: list[Job], out: Target | None, overwrite: bool, workers: int | None, scheduler: object, progress: bool
) -> Result:
    """Run planned jobs, with the arguments of `solve`."""
    with Workers(workers, scheduler) as runs_on:
        return run_on(runs_on, jobs, out, overwrite, progress)


def run_on(workers: Workers, jobs: list[Job], out: Target | None, overwrite: bool, progress: bool) -> Result:
    """Run planned jobs. This empties `jobs`, so that a large sweep's problems are freed as they finish."""
    location = locate(out)
    plan = Plan.of(jobs)
    first_name = jobs[0].case.problem.name
    first_key = jobs[0].key
    if workers.resources and not any(runs_solver(job.case.problem) for job in jobs):
        raise InputError("resources: limit the runs of an external solver, and no case has one; leave them out")
    log = logging.getLogger("dfp")
    with storage_errors(location.name), location.locked():
        if workers.cluster and progress and (address := workers.cluster.dashboard):
            log.warning(f"Dask's dashboard is at {address}")
        store = Store.prepare(location, plan, overwrite)
        for text in store.changes:
            log.warning(text)
        jobs[:] = [with_stored_pool(job, store.plan()) for job in jobs]
        with progress_bar(progress) as bar:
            run_to_end(store, workers, jobs, bar, is_stored=out is not None)
        store.tidy(set() if out is None else store.plan().families)
        if out is not None:
            write_view(store)
        result = Result(StoredResults(store, plan))
    if result.stored.all_refused:
        raise InputError(f"{first_name}: {store.outcome(first_key)['message']}")
    return result


def open(store: Target) -> Result:
    """Read back everything in a store, finished or not, as a `Result`.

    Args:
        store: A folder or an s3:// address.

    Example:
        open("frame.zarr").report("frame.html")
    """
    location = locate(store)
    with storage_errors(location.name):
        opened = Store.open(location)
        plan = opened.plan()
        if not plan.cases:
            raise InputError(f"{location.name}: the run stopped before it stored anything; run it again")
        return Result(StoredResults(opened, plan))


def sample_loads(problem: Problem, samples: int) -> "xarray.DataArray":
    """Load histories (path, time) to run in another program. Each value is held until the next time.

    Bring the responses back, in the same order, as a `Histories` structure with the same load and seed.

    Args:
        problem: Its load, time grid and seed are used.
        samples: How many histories to draw.

    Example:
        loads = sample_loads(load("frame.toml"), 800)
    """
    import xarray

    time, loads = exported_loads(problem, samples)
    coordinates = {"path": np.arange(samples), "time": time, "input": np.arange(1, loads.shape[2] + 1)}
    array = xarray.DataArray(loads, coordinates, name="load")
    return array.squeeze("input", drop=True) if loads.shape[2] == 1 else array
