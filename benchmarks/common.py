"""What the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
import timeit
import warnings
from pathlib import Path

import numpy as np

import dfp
from dfp.kernels.simd import processor

EXAMPLES = Path(__file__).parent.parent / "examples"
warnings.simplefilter("ignore", dfp.DfpWarning)


def example(name, **changes):
    """A problem from examples/. A dict in `changes` updates that table."""
    problem = dfp.load(EXAMPLES / f"{name}.toml")
    tables = {
        key: dict(getattr(problem, key)) | value if isinstance(value, dict) and key != "sweep" else value
        for key, value in changes.items()
    }
    return dfp.Problem(**dict(problem) | tables)


def timed(function, repeats=3):
    """The shortest of several runs after one to warm up, and the last run's result."""
    result, best = function(), float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - started)
    return best, result


def in_turns(*functions, rounds=7):
    """Each function's median seconds. They take turns, so that a machine's slow spells fall on all alike."""
    seconds = []
    for _ in range(rounds + 1):
        seconds.append([timeit.timeit(function, "gc.enable()", number=1) for function in functions])
    return np.median(seconds[1:], axis=0)


def use_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


# A child's peak memory starts from its parent's, so the command gets a small parent of its own.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def command(*arguments, folder, env=None):
    """Seconds and peak megabytes of one dfp command."""
    words = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "dfp", *map(str, arguments)]
    seconds, peak = map(float, subprocess.check_output(words, cwd=folder, env=os.environ | (env or {})).split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def report(label, value):
    print(f"{label:<74} {value}", flush=True)


def main(parts):
    """Run the parts named on the command line, or all of them."""
    known = {part.__name__.replace("_", "-"): part for part in parts}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(known)}")
    print(f"dfp {dfp.__version__}, Python {platform.python_version()}, {processor.NAME}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or known:
        print(f"\n{name}")
        known[name]()
