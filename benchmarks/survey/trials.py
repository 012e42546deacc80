"""Runs dfp's methods on a problem, through the public interface, and sets each result beside its reference."""

import math
import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import dfp

from . import equations
from .families import BASIC_FAMILIES, FAMILIES
from .problems import Problem
from .reference import gaussian, laws, loads
from .reference.curve import Curve

UNBIASED = ("auto", "monte-carlo", "importance-sampling", "domain-decomposition", "subset", "steered-sampling")
APPROXIMATIONS = ("ge-gdee", "vanmarcke", "moment", "path-integral", "equivalent-linear")
SAMPLES = {"importance-sampling": 1000, "domain-decomposition": 1000, "subset": 10_000}
EARLY_SHARES = (0.1, 0.3, 0.6)
BIAS, STANDARD_ERRORS, RICE_TOLERANCE = 0.05, 4, 0.02
# An interval is tested only against a reference this precise, and at a P that could matter to somebody.
USABLE_ERROR, SMALLEST_PROBABILITY = 0.2, 1e-20


@dataclass
class Comparison:
    threshold: float
    status: str
    probability: float
    error: float
    truth: float
    truth_error: float
    covered_early: list[bool] = field(default_factory=list)
    covered_last: list[bool] = field(default_factory=list)
    upper: float | None = None

    @property
    def ratio(self) -> float:
        return self.probability / self.truth if self.truth else math.inf


@dataclass
class Trial:
    number: int
    family: str
    method: str
    comparisons: list[Comparison] = field(default_factory=list)
    refusal: str = ""
    crash: str = ""
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def is_miss(self, result: Comparison) -> bool:
        return result.status == "ok" and self.method not in APPROXIMATIONS and not self.is_right(result)

    def is_right(self, result: Comparison) -> bool:
        if self.method == "poisson":
            allowed = RICE_TOLERANCE * result.truth + result.truth_error
        else:
            allowed = BIAS * result.truth + STANDARD_ERRORS * math.hypot(result.error, result.truth_error)
        return abs(result.probability - result.truth) <= allowed


def _has_records(case: dict) -> bool:
    return case["excitation"]["kind"] == "records"


def methods_for(problem: Problem) -> list[str]:
    """Those that should apply. The costly ones take turns."""
    case, failure, turn = problem.case, problem.case["failure"], problem.number
    lowest_displacement = failure.get("at", 1) == 1 and failure.get("response") not in ("velocity", "acceleration")
    methods = ["auto"]
    if problem.reference.rice:
        methods.append("poisson")
    if turn % 2 == 0 and problem.reference.truth[0].final[0] > 2e-3:
        methods.append("monte-carlo")
    if turn % 5 == 0 and not _has_records(case) and problem.family != "long-duration":
        methods.append("subset")
    is_gaussian = FAMILIES[problem.family].reference is gaussian and len(laws.fixed_cases(case)) == 1
    can_steer = problem.family in BASIC_FAMILIES and lowest_displacement and "capacity" not in failure
    if is_gaussian or problem.family in ("several-limits", "point-source"):
        methods += [("importance-sampling",), ("domain-decomposition",), ()][turn % 3]
    elif can_steer and loads.is_filtered(case["excitation"]):
        methods.append("steered-sampling")
    return methods


def _covers(curves: Any, truth: Curve, moment: float) -> list[bool]:
    """Whether the interval at the nearest stored time holds the reference. Empty if the reference cannot tell."""
    nearest = curves.isel(time=int(np.abs(curves.time.values - moment).argmin()))
    right, error = truth.at(float(nearest.time))
    if right < SMALLEST_PROBABILITY or error > USABLE_ERROR * right:
        return []
    estimate = float(nearest.probability)
    end = float(nearest.upper if right > estimate else nearest.lower)
    return [abs(right - estimate) <= math.hypot(end - estimate, 1.96 * error)]


def _compare(problem: Problem, method: str, result: dfp.Result) -> list[Comparison]:
    reference, duration = problem.reference, problem.case["duration"]
    right = reference.rice if method == "poisson" and reference.rice else reference.truth
    truths = dict(zip(reference.thresholds, right, strict=True))
    comparisons = []
    for row in result.rows:
        truth = truths[row.threshold]
        probability = math.nan if row.probability is None else row.probability
        comparison = Comparison(row.threshold, str(row.status), probability, row.std_error or 0.0, *truth.final)
        comparison.upper = row.upper
        if _has_records(problem.case):  # the reference runs the same records, so their scatter is no excuse
            comparison.error = 0.0
        if method in UNBIASED and row.status in ("ok", "target-not-met", "upper-bound"):
            curves = result.details()[["probability", "lower", "upper"]].sel(threshold=row.threshold)
            for share in EARLY_SHARES:
                comparison.covered_early += _covers(curves, truth, share * duration)
            comparison.covered_last = _covers(curves, truth, duration)
        elif method == "ge-gdee" and row.status == "ok":
            curves = result.details()[["probability", "lower", "upper"]].sel(threshold=row.threshold)
            comparison.covered_last = _covers(curves, truth, duration)
        comparisons.append(comparison)
    return comparisons


def run(problem: Problem, method: str) -> Trial:
    trial, started = Trial(problem.number, problem.family, method), time.process_time()
    keys = problem.case | problem.case.get("typed", {})
    keys.pop("typed", None)
    structure = dict(keys["structure"])
    if structure["kind"] == "python":
        structure["function"] = getattr(equations, structure["function"])
    try:
        try:
            case = dfp.Problem(**keys | {"structure": structure})
        except ValueError as error:
            raise dfp.InputError(str(error)) from error
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dfp.DfpWarning)
            result = dfp.solve(case, method, samples=SAMPLES.get(method), workers=1)
    except dfp.DfpError as error:
        trial.refusal = " ".join(str(error).split())
    except Exception as error:
        trial.crash = repr(error)
    else:
        trial.comparisons, trial.warnings = _compare(problem, method, result), list(result.warnings)
    trial.seconds = time.process_time() - started
    return trial
