"""Commands that read a store."""

import dataclasses
import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dfp.cli.output import (
    FILE,
    json_option,
    output_path,
    overwrite_option,
    print_answer,
    print_message,
    print_table,
    refuse_existing,
)

if TYPE_CHECKING:
    from dfp.arrays import Array

_hazard_option = click.option(
    "--hazard",
    type=FILE,
    help="A hazard curve: intensities, with annual rates, return periods or probabilities in N years.",
)


@click.command()
@click.argument("store")
@click.option("--csv", type=FILE, help="Also write the final probabilities to this file.")
@click.option("--curves", is_flag=True, help="With --csv, write the probabilities at every time.")
@overwrite_option
@json_option
def show(store: str, csv: Path | None, curves: bool, overwrite: bool, as_json: bool) -> None:
    """Print the results in a store, finished or not."""
    from dfp import api
    from dfp.answer import Result

    result = Result(api.open(store).stored.verified())
    if curves and not csv:
        print_message("warning", "--curves changes only the file that --csv writes; add --csv FILE")
    if csv:
        refuse_existing(csv, overwrite)
        result.to_csv(csv, curves=curves)
    print_answer(result, as_json)
    unfinished = {(row.case, row.method) for row in result.rows if row.status == "unfinished"}
    if unfinished:
        print_message("note", f"{len(unfinished)} analyses are unfinished; repeat the run's command to resume them")
    if result.stored.is_damaged:
        sys.exit(1)


@click.command()
@click.argument("store")
@click.option("--out", type=FILE, help="The page to write.  [default: STORE.html]")
@_hazard_option
@overwrite_option
def report(store: str, out: Path | None, hazard: Path | None, overwrite: bool) -> None:
    """Write a self-contained HTML report."""
    from dfp import api
    from dfp.report.html.page import SIGNATURE

    result = api.open(store)
    store_path = Path(Path(store).name) if "://" in store else Path(store).resolve()
    default = store_path.with_name(store_path.name.removesuffix(".zarr") + ".html")
    path = output_path(default, out, overwrite, SIGNATURE)
    result.report(path, hazard)
    click.echo(f"Report: {path}")


@click.command()
@click.argument("store")
@click.option("--over", metavar="KEY", help="The swept key that measures intensity.")
@_hazard_option
@json_option
def fragility(store: str, over: str | None, hazard: Path | None, as_json: bool) -> None:
    """Fit fragility curves to a sweep over intensity."""
    from dfp import api
    from dfp.report.tables.fragility import fragility_table

    result = api.open(store)
    curves = result.fragility(over, hazard)
    if as_json:
        plain = [dataclasses.asdict(curve) for curve in curves]
        click.echo(json.dumps({"fragility": plain}, default=_with_nulls))
    else:
        headings, rows, remarks = fragility_table(result.stored, curves)
        print_table(headings, rows)
        for text in remarks:
            click.echo(text)
    warnings = [f"{curve.method}, threshold {curve.threshold:g}: {text}" for curve in curves for text in curve.warnings]
    for text in dict.fromkeys(warnings):
        print_message("warning", text)


def _with_nulls(array: "Array") -> list[float | None]:
    """JSON has no NaN."""
    return [None if math.isnan(value) else value for value in array.tolist()]
