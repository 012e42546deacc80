"""Commands that help to write a case file."""

import importlib.resources
import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dfp.cli.output import FILE, overwrite_option, print_message, print_table, refuse_existing
from dfp.errors import InputError

if TYPE_CHECKING:
    from dfp.dynamics.setup import Setup

_STARTERS = ("frame", "earthquake", "wind", "waves", "solver")
_SOLVER = "solver.py"  # written beside the "solver" starter, which calls it


@click.command()
@click.argument("path", default="case.toml", type=FILE)
@click.option(
    "--for",
    "subject",
    type=click.Choice(_STARTERS),
    default="frame",
    show_default=True,
    help="A linear frame, a yielding one under a code's earthquake, wind, waves, or an external solver.",
)
@overwrite_option
def init(path: Path, subject: str, overwrite: bool) -> None:
    """Write a commented starter case."""
    from dfp.report.files import write_file

    targets = {f"{subject}.toml": path}
    if subject == "solver":
        if path.name == _SOLVER:
            raise InputError(f"{path}: is the name of the solver that is written beside the case; name a .toml file")
        targets[_SOLVER] = path.with_name(_SOLVER)
    for target in targets.values():
        refuse_existing(target, overwrite)
    for name, target in targets.items():
        write_file(target, importlib.resources.files(__package__).joinpath("starters", name).read_bytes())
    click.echo(f"Wrote {' and '.join(map(str, targets.values()))}. Edit it, then try: dfp check {path}")


@click.command()
@click.argument("case", type=FILE)
def check(case: Path) -> None:
    """Validate a case, and print its modes, the statistics of its load and response, and which methods apply."""
    from dfp.dynamics.inspection.overview import overview
    from dfp.dynamics.timestep.verification import verify_steps
    from dfp.engine.plan import Plan
    from dfp.input.case.case_file import load
    from dfp.planning import plan_jobs
    from dfp.report.tables.model import model_tables
    from dfp.report.wording import Wording
    from dfp.results.overview import as_overview

    jobs = plan_jobs([load(case)], None, None, None)
    load_cases = {}
    for job in jobs:
        for load_case in getattr(job.case.problem, "states", [job.case.problem]):
            load_cases[load_case.name] = load_case
    problem = verify_steps(next(iter(load_cases.values())))
    which = f" It has {len(load_cases):,} load cases; this is the first." if len(load_cases) > 1 else ""
    click.echo(f"{case} is valid.{which}")
    interval = problem.duration / problem.observations
    substeps = problem.stepping.substeps
    click.echo(f"Time grid: {problem.observations:,} steps of {interval:g}, each in {substeps} substep(s)\n")
    stated = Plan.of(jobs[:1]).problem(jobs[0].case.problem.name)
    wording = Wording(stated, as_overview(overview(problem)), problem.length_unit)
    for title, headings, cells in model_tables(wording):
        click.echo(title)
        print_table(headings, cells)
    print_table(["method", "applies"], _applicability_rows(problem))
    for caution in problem.stepping.cautions:
        if not caution.quiet:
            print_message("warning", caution.text)


def _applicability_rows(problem: "Setup") -> list[list[str]]:
    """Each method's name, and "yes" or the reason why it does not apply."""
    from dfp.input.case.method_options import methods_for
    from dfp.methods.registry import METHODS
    from dfp.planning import refusal_reason

    rows = []
    for method in methods_for(problem, list(METHODS), None):
        reason = refusal_reason(method, problem)
        rows.append([method.name, f"no: {reason.removeprefix(method.name).strip()}" if reason else "yes"])
    return rows


@click.command()
def schema() -> None:
    """Print the JSON Schema of case files, for editors."""
    from dfp.input.case.schema import case_schema

    click.echo(json.dumps(case_schema(), indent=1))
