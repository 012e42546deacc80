"""Commands that exchange histories with other programs."""

from pathlib import Path

import click

from dfp.cli.output import FILE, complain, keep_existing, overwrite_option
from dfp.errors import InputError


@click.command()
@click.argument("record", type=FILE)
@click.option(
    "--kind", type=click.Choice(["kanai-tajimi", "clough-penzien"]), default="kanai-tajimi", show_default=True
)
@click.option("--envelope", type=click.Choice(["amin-ang", "gamma"]), help="By default, whichever fits better.")
@click.option("--units", metavar="UNIT", help="g, m/s2, cm/s2, mm/s2, in/s2 or ft/s2, if the header does not say.")
def fit(record: Path, kind: str, envelope: str | None, units: str | None) -> None:
    """Fit a load to a recorded ground acceleration.

    RECORD is a PEER AT2 file, or two columns of time and acceleration. Prints an [excitation] block in metres
    and seconds.
    """
    from dfp.input.fitting import as_toml, fit_load
    from dfp.input.records import read_record

    motion = read_record(record, units)
    fitted = fit_load(motion, kind, envelope)
    click.echo(as_toml(fitted, motion))
    for text in fitted.warnings:
        complain("warning", text)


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
    from dfp.engine.store import storage_errors
    from dfp.report.files import write_file

    suffix = out.suffix.lower()
    if suffix not in (".npy", ".csv", ".zarr"):
        raise InputError(f"--out: {out} must end in .npy, .csv or .zarr")
    keep_existing(out, overwrite and (suffix != ".zarr" or (out / "load" / "zarr.json").is_file()))
    array, buffer = sample_loads(load(case), samples), io.BytesIO()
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
