"""Runs dfp on the problems, through its public interface."""

import math
import time
import warnings
from typing import NamedTuple

from numba.core import event

import dfp

from . import equations, table

TARGET_COV = 0.05
MOST_SAMPLES = {"auto": None, "learned-sampling": 1_000_000, "subset": 30_000_000}
# Short runs, whose times are scaled to the target error.
SHORT_COUNTING, SHORT_SUBSET = "short-counting", "short-subset"
FEW_PATHS, TIMED_PATHS, SUBSET_PATHS = 512, 8192, 50_000


class Job(NamedTuple):
    number: int
    method: str
    seed: int


class _Compiling(event.Listener):
    """The processor seconds for which numba compiles, or reads its cache."""

    seconds, depth = 0.0, 0

    def on_start(self, _: event.Event) -> None:
        if self.depth == 0:
            self.seconds -= time.process_time()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.process_time()


def as_problem(case: dict) -> dfp.Problem:
    structure = dict(case["structure"])
    if structure["kind"] == "python":
        structure["function"] = getattr(equations, structure["function"])
    return dfp.Problem(**case | {"structure": structure})


def problem(number: int) -> dfp.Problem:
    return as_problem(table.read()[number].case())


def solve(problem: dfp.Problem, method: str, seed: int, **options: float) -> tuple[dfp.Result, float]:
    """The result and its processor seconds, without compilation."""
    started = time.process_time()
    with warnings.catch_warnings(), event.install_listener("numba:compiler_lock", _Compiling()) as compiling:
        warnings.simplefilter("ignore", dfp.DfpWarning)
        result = dfp.solve(problem, {method: options}, seed=seed, workers=1, progress=False)
    return result, time.process_time() - started - compiling.seconds


def _time_counting(job: Job) -> dict:
    """The first run warms up, and the difference of the others leaves out the preparation."""
    case, counts = problem(job.number), (FEW_PATHS, FEW_PATHS, FEW_PATHS + TIMED_PATHS)
    _, few, many = (solve(case, "monte-carlo", job.seed, samples=count)[1] for count in counts)
    return {"seconds": few, "path_seconds": max(many - few, 0) / TIMED_PATHS}


def _estimate(job: Job) -> dict:
    method, options = job.method, {"target_cov": TARGET_COV, "samples": MOST_SAMPLES.get(job.method)}
    if method == SHORT_SUBSET:
        method, options = "subset", {"samples": SUBSET_PATHS}
    options = {key: value for key, value in options.items() if value}
    result, seconds = solve(problem(job.number), method, job.seed, **options)
    (row,) = result.rows
    fields = {key: getattr(row, key) for key in ("probability", "std_error", "lower", "upper", "samples")}
    return fields | {"status": str(row.status), "seconds": seconds, "warnings": list(result.warnings)}


def run(job: Job) -> dict:
    """A line of the results. A refusal or a crash is a result that is not `ok`."""
    try:
        return job._asdict() | (_time_counting(job) if job.method == SHORT_COUNTING else _estimate(job))
    except Exception as error:
        return job._asdict() | {"status": "failed", "seconds": math.nan, "warnings": [repr(error)]}
