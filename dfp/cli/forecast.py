"""What `dfp run --dry-run` prints."""

import json
from typing import TYPE_CHECKING

import click

from dfp.cli.output import print_table

if TYPE_CHECKING:
    from dfp.engine.plan import Job

_STORING_SECONDS = 0.01  # for each analysis, on the client


def print_forecast(jobs: "list[Job]", workers: int, as_json: bool) -> None:
    from dfp.dynamics.external.solver_timing import runs_solver
    from dfp.engine.plan import Plan
    from dfp.engine.store.summary import stored_grid
    from dfp.forecast import START_UP, forecast

    rows = forecast(jobs)
    if as_json:
        plan = [
            {"method": row.method, "cases": row.cases, "refused": row.refused, **row.cost._asdict()} for row in rows
        ]
        click.echo(json.dumps({"plan": plan}))
        return
    steps = [stored_grid(entry).intervals for entry in Plan.of(jobs).cases.values()]
    click.echo(f"{len(steps):,} load case(s) of up to {max(steps):,} time steps")
    print_table(
        ["method", "cases", "refused", "time on one core", "memory per worker", "storage"],
        [
            [
                name,
                f"{cases:,}",
                f"{refused:,}",
                _duration(cost.seconds),
                _size(cost.memory + START_UP.memory),
                _size(cost.storage),
            ]
            for name, cases, refused, cost in rows
        ],
    )
    seconds = sum(row.cost.seconds for row in rows) / workers + START_UP.seconds + _STORING_SECONDS * len(jobs)
    click.echo(
        f"Estimated time on {workers} worker(s): {_duration(seconds)}, of which {START_UP.seconds:.0f} s is start-up. "
        "Trust it to a factor of two."
    )
    if any(job.options.get("target_cov") and not job.case.problem.structure.is_linear for job in jobs):
        click.echo("A rare failure of a nonlinear structure can take three times as long, if a first method fails.")
    if any(runs_solver(job.case.problem) for job in jobs):
        click.echo("That is a guess for an outside solver: multiply the samples by the time of one of its runs.")
    click.echo(
        "Only a few paths were timed. Compiling, which is done once, is left out, and stored work is not deducted."
    )


def _duration(seconds: float) -> str:
    size, unit = next(
        ((size, unit) for size, unit in ((86_400, "days"), (3600, "h"), (60, "min")) if seconds > 2 * size), (1, "s")
    )
    return f"{seconds / size:,.1f} {unit}"


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count > 1e9 else f"{count / 1e6:,.1f} MB"
