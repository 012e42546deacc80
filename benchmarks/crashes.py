"""Kills runs at 20 random moments each, and checks that they resume to the same bits: python benchmarks/crashes.py

KILLS=5 takes fewer moments.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray
from common import EXAMPLES, command, main, report
from scaling import cluster_of, frame_sweep_text

import dfp

KILLS = int(os.environ.get("KILLS", 20))


def analyses(store):
    result = dfp.open(store)
    return {case: result.details(case=case) for case in result.stored.cases}


def survives(label, arguments, where=(), longest=3.5):
    """The run that is left alone is on threads, and the others are `where` these arguments say."""
    arguments = ["run", *map(str, arguments), "--no-plot"]
    moments, kills, stores = random.Random(0), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        command(*arguments, "--out", "whole.zarr", folder=folder)
        whole = analyses(Path(folder, "whole.zarr"))
        while kills < KILLS:
            store, finished = f"killed-{(stores := stores + 1)}.zarr", False
            while not finished:
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
                words = [sys.executable, "-m", "dfp", *arguments, *where, "--out", store]
                with subprocess.Popen(words, cwd=folder, **quiet) as run:
                    next((line for line in run.stderr if "new paths" in line), None)  # the store is open
                    time.sleep(moments.uniform(0, longest))
                    if kills < KILLS and run.poll() is None:
                        run.kill()
                        kills += 1
                    else:
                        errors, finished = run.communicate()[1], True
                        assert run.returncode == 0, errors
            resumed = analyses(Path(folder, store))
            for case, details in whole.items():
                xarray.testing.assert_identical(resumed[case], details)
    report(f"{label}: {kills} kills in {stores} run(s)", "identical to a run left alone")


def one_frame(method, samples):
    survives(method, [EXAMPLES / "frame-white-noise.toml", "--method", method, "--samples", samples])


def plain():
    one_frame("monte-carlo", 400_000)


def grid():
    one_frame("ge-gdee", 60_000)


def adaptive():
    one_frame("subset", 300_000)


def sweep():
    """Whole analyses on standing workers, whose client is killed."""
    with cluster_of(2) as cluster:
        case = cluster.folder / "frames.toml"
        case.write_text(frame_sweep_text(6))
        survives("6 frames under auto, on a cluster", [case], ["--scheduler", cluster.address], longest=6.0)


if __name__ == "__main__":
    main([plain, grid, adaptive, sweep])
