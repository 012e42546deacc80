"""Kills runs at 20 random moments each, and checks that they resume to the same bits: python benchmarks/crashes.py"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray
from common import EXAMPLES, command, main, report

import dfp

KILLS = 20


def survives(case, method, samples):
    arguments = ["run", str(EXAMPLES / f"{case}.toml"), "--method", method, "--samples", str(samples), "--no-plot"]
    moments, kills, stores = random.Random(0), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        command(*arguments, "--out", "whole.zarr", folder=folder)
        whole = dfp.open(Path(folder, "whole.zarr")).details()
        while kills < KILLS:
            store, finished = f"killed-{(stores := stores + 1)}.zarr", False
            while not finished:
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
                with subprocess.Popen(
                    [sys.executable, "-m", "dfp", *arguments, "--out", store], cwd=folder, **quiet
                ) as run:
                    run.stderr.readline()  # the first line of progress: the store is open
                    time.sleep(moments.uniform(0, 3.5))
                    if kills < KILLS and run.poll() is None:
                        run.kill()
                        kills += 1
                    else:
                        errors, finished = run.communicate()[1], True
                        assert run.returncode == 0, errors
            xarray.testing.assert_identical(dfp.open(Path(folder, store)).details(), whole)
    report(f"{method}: {kills} kills in {stores} run(s)", "identical to a run left alone")


def plain():
    survives("frame-white-noise", "monte-carlo", 400_000)


def grid():
    survives("frame-white-noise", "ge-gdee", 60_000)


def adaptive():
    survives("frame-white-noise", "subset", 300_000)


if __name__ == "__main__":
    main([plain, grid, adaptive])
