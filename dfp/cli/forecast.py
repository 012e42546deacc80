"""What `dfp run --dry-run` prints."""

import json
from typing import TYPE_CHECKING

import click

from dfp.cli.output import print_table

if TYPE_CHECKING:
    from dfp.engine.plan import Job
    from dfp.forecast import Forecast

_STORING_SECONDS = 0.01  # that the client takes to store one analysis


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
    headings = ["method", "cases", "refused", "time on one core", "memory per worker", "storage"]
    print_table(headings, [_cells(row, START_UP.memory) for row in rows])
    seconds = sum(row.cost.seconds for row in rows) / workers + START_UP.seconds + _STORING_SECONDS * len(jobs)
    click.echo(
        f"Estimated time on {workers} worker(s): {_format_duration(seconds)}, "
        f"of which {START_UP.seconds:.0f} s is start-up. Trust it to a factor of two."
    )
    if any(job.options.get("target_cov") and not job.case.problem.structure.is_linear for job in jobs):
        click.echo("A rare failure of a nonlinear structure can take three times as long, if a first method fails.")
    if any(runs_solver(job.case.problem) for job in jobs):
        click.echo("That is a guess for an external solver: multiply the samples by the time of one of its runs.")
    click.echo(
        "Only a few paths were timed. Compiling, which is done once, is left out, and stored work is not deducted."
    )


def _cells(row: "Forecast", start_up_memory: float) -> list[str]:
    return [
        row.method,
        f"{row.cases:,}",
        f"{row.refused:,}",
        _format_duration(row.cost.seconds),
        _format_bytes(row.cost.memory + start_up_memory),
        _format_bytes(row.cost.storage),
    ]


def _format_duration(seconds: float) -> str:
    """In the largest unit of which there are more than two."""
    for unit, unit_seconds in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds > 2 * unit_seconds:
            return f"{seconds / unit_seconds:,.1f} {unit}"
    return f"{seconds:,.1f} s"


def _format_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count > 1e9 else f"{count / 1e6:,.1f} MB"
