"""Commands that help to write a case file."""

import importlib.resources
import json
from pathlib import Path

import click

from dfp.cli.output import FILE, complain, keep_existing, overwrite_option, print_table
from dfp.errors import InputError

_STARTERS = ("frame", "earthquake", "wind", "waves", "solver")
_SOLVER = "solver.py"


@click.command()
@click.argument("path", default="case.toml", type=FILE)
@click.option(
    "--for",
    "subject",
    type=click.Choice(_STARTERS),
    default="frame",
    show_default=True,
    help="A linear frame, a yielding one under a code's earthquake, wind, waves, or an outside solver.",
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
        keep_existing(target, overwrite)
    for name, target in targets.items():
        write_file(target, importlib.resources.files(__package__).joinpath("starters", name).read_bytes())
    click.echo(f"Wrote {' and '.join(map(str, targets.values()))}. Edit it, then try: dfp check {path}")


@click.command()
@click.argument("case", type=FILE)
def check(case: Path) -> None:
    """Validate a case, and print its modes, the sizes of its load and response, and which methods apply."""
    from dfp.dynamics.inspection.overview import overview
    from dfp.dynamics.timestep.verification import refined
    from dfp.input.case.case_file import load
    from dfp.input.case.method_options import methods_for
    from dfp.methods.registry import METHODS
    from dfp.planning import plan_jobs, refusal
    from dfp.report.tables.model import model_tables

    jobs = plan_jobs([load(case)], None, None, None)
    cases = {case.name: case for job in jobs for case in getattr(job.case.problem, "states", [job.case.problem])}
    problem, count = refined(next(iter(cases.values()))), len(cases)
    click.echo(f"{case} is valid." + (f" It has {count:,} load cases; this is the first." if count > 1 else ""))
    interval, substeps = problem.duration / problem.observations, problem.stepping.substeps
    click.echo(f"Time grid: {problem.observations:,} steps of {interval:g}, each in {substeps} substep(s)\n")
    for title, headings, cells in model_tables(overview(problem), problem.length_unit):
        click.echo(title)
        print_table(headings, cells)
    verdicts = {method.name: refusal(method, problem) for method in methods_for(problem, list(METHODS), None)}
    rows = [[name, f"no: {why.removeprefix(name).strip()}" if why else "yes"] for name, why in verdicts.items()]
    print_table(["method", "applies"], rows)
    for caution in problem.stepping.cautions:
        if not caution.quiet:
            complain("warning", caution.text)


@click.command()
def schema() -> None:
    """Print the JSON Schema of case files, for editors."""
    from dfp.input.case.schema import case_schema

    click.echo(json.dumps(case_schema(), indent=1))
