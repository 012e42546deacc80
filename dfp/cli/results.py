"""Commands that read a store."""

import dataclasses
import json
import math
import sys
from pathlib import Path
from typing import Any

import click

from dfp.cli.output import FILE, complain, json_option, keep_existing, overwrite_option, own_path, present, print_table

_hazard_option = click.option(
    "--hazard", type=FILE, help="Intensities, with annual rates, return periods or probabilities in N years."
)


@click.command()
@click.argument("store")
@click.option("--csv", type=FILE, help="Also write the final probabilities to this file.")
@click.option("--curves", is_flag=True, help="With --csv, write every time instead.")
@overwrite_option
@json_option
def show(store: str, csv: Path | None, curves: bool, overwrite: bool, as_json: bool) -> None:
    """Print the results in a store, finished or not."""
    from dfp import api

    result = api.open(store)
    if csv:
        keep_existing(csv, overwrite)
        result.to_csv(csv, curves=curves)
    present(result, as_json)
    if unfinished := {(row.case, row.method) for row in result.rows if row.status == "unfinished"}:
        complain("note", f"{len(unfinished)} analyses are unfinished; repeat the run's command to resume them")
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
    beside = Path(Path(store).name) if "://" in store else Path(store).resolve()
    usual = beside.with_name(beside.name.removesuffix(".zarr") + ".html")
    path = own_path(usual, out, overwrite, SIGNATURE)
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

    curves = api.open(store).fragility(over, hazard)
    if as_json:
        plain = [dataclasses.asdict(curve) for curve in curves]
        click.echo(json.dumps({"fragility": plain}, default=_with_nulls))
    else:
        headings, rows, remarks = fragility_table(curves)
        print_table(headings, rows)
        for text in remarks:
            click.echo(text)
    for text in dict.fromkeys(f"{c.method}, threshold {c.threshold:g}: {text}" for c in curves for text in c.warnings):
        complain("warning", text)


def _with_nulls(array: Any) -> list[float | None]:
    """JSON has no NaN."""
    return [None if math.isnan(value) else value for value in array.tolist()]
