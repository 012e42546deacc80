"""Commands that exchange histories with other programs."""

from pathlib import Path

import click

from dfp.cli.output import (
    FILE,
    dt_option,
    figure_path,
    overwrite_option,
    print_message,
    refuse_existing,
    save_figure,
    units_option,
)
from dfp.errors import InputError


@click.command()
@click.argument("record", type=FILE)
@click.option("--kind", type=click.Choice(["kanai-tajimi", "clough-penzien"]), help="[default: kanai-tajimi]")
@click.option("--match-spectrum", is_flag=True, help="In place of a kind, match the record's response spectrum.")
@click.option("--envelope", type=click.Choice(["amin-ang", "gamma"]), help="By default, whichever fits better.")
@units_option
@dt_option
@click.option("--column", metavar="N|NAME", help="Which column or channel, from 1 and counting any times.")
@click.option("--out", type=FILE, help="The figure: .png, .svg or .pdf.  [default: RECORD-fit.png]")
@click.option("--no-plot", is_flag=True, help="Save no figure.")
@overwrite_option
def fit(
    record: Path,
    kind: str | None,
    match_spectrum: bool,
    envelope: str | None,
    units: str | None,
    dt: float | None,
    column: str | None,
    out: Path | None,
    no_plot: bool,
    overwrite: bool,
) -> None:
    """Fit a load to a recorded ground acceleration.

    RECORD is a table, or a PEER, ESM, K-NET, KiK-net, COSMOS, CSMIP, SMC or GeoNet file. Prints an [excitation]
    block that states its unit, and is converted to the case's length_unit. Its comments, and a figure, show the
    record beside the load.
    """
    from dfp.fitting.comparison import compare, mismatch_warnings, shortfall_warnings
    from dfp.fitting.filtered_load import fit_load, without_mean
    from dfp.fitting.response_spectrum import match_load
    from dfp.input.records.record import read_record
    from dfp.report.tables.fit import as_toml, comparison_table

    if kind and match_spectrum:
        raise InputError("--match-spectrum: takes the place of --kind; give one of the two")
    if out and no_plot:
        print_message("warning", "--out names the figure, and --no-plot saves none; leave out one of the two")
    figure = None if no_plot else figure_path(f"{record.stem}-fit.png", out, overwrite)
    motion = without_mean(read_record(record, units, dt, column))
    try:
        fitted = match_load(motion, envelope) if match_spectrum else fit_load(motion, kind or "kanai-tajimi", envelope)
    except InputError as error:
        raise InputError(f"{record}: {error}") from None
    click.echo(as_toml(fitted, motion))
    for text in fitted.warnings:
        print_message("warning", text)
    try:
        comparison = compare(fitted, motion)
        click.echo("#\n" + comparison_table(comparison))
        mismatches = mismatch_warnings(comparison) if match_spectrum else shortfall_warnings(comparison)
        for text in mismatches:
            print_message("warning", text)
        if figure:
            from dfp.report.plots.fit import fit_figure

            save_figure(fit_figure(comparison, f"{record.name}, and the fitted {fitted.load.kind} load"), figure)
            click.echo(f"Plot: {figure}", err=True)
    except InputError as error:
        if out:
            raise
        print_message("warning", f"No figure: {error}")  # the block is good, and no figure was asked for


@click.command()
@click.argument("case", type=FILE)
@click.option("--samples", type=click.IntRange(min=1), default=800, show_default=True, metavar="N")
@click.option("--out", type=click.Path(path_type=Path), required=True, help="Ends in .npy, .csv or .zarr.")
@overwrite_option
def loads(case: Path, samples: int, out: Path, overwrite: bool) -> None:
    """Export sampled load histories, to run in another program.

    npy and zarr hold (path, time). CSV has the time, then a column for each path. Each value acts from its
    time to the next.
    """
    import io

    import numpy as np

    from dfp.api import load, sample_loads
    from dfp.engine.store.location import storage_errors
    from dfp.report.files import write_file

    suffix = out.suffix.lower()
    if suffix not in (".npy", ".csv", ".zarr"):
        raise InputError(f"--out: {out} must end in .npy, .csv or .zarr")
    # A folder is replaced only if it is an earlier export.
    is_replaceable = suffix != ".zarr" or (out / "load" / "zarr.json").is_file()
    refuse_existing(out, overwrite and is_replaceable)
    array = sample_loads(load(case), samples)
    buffer = io.BytesIO()
    if suffix == ".zarr":
        with storage_errors(str(out)):
            array.to_dataset().to_zarr(out, mode="w", consolidated=False)
    else:
        if suffix == ".npy":
            np.save(buffer, array.values)
        elif array.ndim > 2:
            raise InputError("--out: several loads do not fit one table; use .npy or .zarr")
        else:
            header = ",".join(["time", *(f"path{index}" for index in range(samples))])
            np.savetxt(buffer, np.column_stack([array.time, array.values.T]), "%.9g", ",", header=header, comments="")
        write_file(out, buffer.getvalue())
    click.echo(f"Wrote {samples:,} loads of {array.sizes['time']:,} steps to {out}")
