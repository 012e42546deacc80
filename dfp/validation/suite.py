"""Runs each method on the reference problems that it suits."""

import csv
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from dfp import api
from dfp.errors import DfpWarning, InputError
from dfp.model.problem import Problem, with_thresholds
from dfp.model.spec import suggestion
from dfp.report.tables.results import format_probability
from dfp.results.row import Row

HEADINGS = ("case", "threshold", "method", "dfp", "reference", "published", "allowed", "verdict")
_HERE = Path(__file__).parent
_DUFFING = ("duffing-weak", "duffing-strong", "duffing-rare")
_LEAST_FOR_MONTE_CARLO = 5e-5  # a smaller probability would take it too many paths
_LEAST_FOR_GDEE = 1e-3  # its approximation error grows into the tail
_LEAST_FOR_SUBSET = 1e-6  # a smaller probability would take it too many paths
_UNBIASED_TOLERANCE = 0.03  # relative, besides the sampling error, for a method that should give the true value
# The published values are those of Monte Carlo simulation, except for these.
_PUBLISHED_BY_METHOD = {
    ("frame-white-noise", "ge-gdee"): {0.08: "0.57241", 0.14: "0.05921", 0.18: "0.00604"},
    ("linear-oscillator", "domain-decomposition"): {0.0224: "2.991e-3"},
    ("linear-oscillator", "importance-sampling"): {0.0224: "2.951e-3"},
}
_FORMULA_TOLERANCE = 0.01  # for an approximation against its own formula, where only quadrature differs
_PATH_INTEGRAL_TOLERANCE = 0.1  # it has a discretisation error, and no sampling error to allow for it


class Reference(NamedTuple):
    """`quantity` is "truth", or the name of the approximation that should give this value."""

    case: str
    threshold: float
    quantity: str
    probability: float
    std_error: float
    published: str


def references() -> list[Reference]:
    with (_HERE / "reference.csv").open(encoding="utf-8") as file:
        return [
            Reference(case, float(threshold), quantity, float(p), float(error or 0), published)
            for case, threshold, quantity, p, error, published, _ in list(csv.reader(file))[1:]
        ]


def reference_problem(case: str) -> Problem:
    """A wheel takes the cases from `examples/` when it is built, and a checkout reads them there."""
    packed = _HERE / "cases" / f"{case}.toml"
    return api.load(packed if packed.exists() else _HERE.parent.parent / "examples" / packed.name)


class Check(NamedTuple):
    """One result beside its reference value."""

    reference: Reference
    row: Row
    tolerance: float

    @property
    def allowed(self) -> float:
        """As a share of the reference: the tolerance, plus three standard errors of the difference."""
        error = math.hypot(self.row.std_error or 0.0, self.reference.std_error)
        return self.tolerance + 3 * error / self.reference.probability

    @property
    def passed(self) -> bool:
        return abs((self.row.probability or 0.0) / self.reference.probability - 1) <= self.allowed < 1

    def cells(self) -> list[str]:
        reference = self.reference
        method = self.row.method
        published = _PUBLISHED_BY_METHOD.get((reference.case, method), {}).get(reference.threshold, reference.published)
        value = f"{reference.probability:.4g}" + ("" if reference.quantity == "truth" else " (same method)")
        verdict = "pass" if self.passed else "FAIL"
        return [
            reference.case,
            f"{reference.threshold:g}",
            method,
            format_probability(self.row),
            value,
            published,
            f"{self.allowed:.0%}",
            verdict,
        ]


class _Trial(NamedTuple):
    method: str
    options: dict[str, int]
    tolerance: float  # relative


def _trials(reference: Reference) -> Iterator[_Trial]:
    """The methods that are checked against this reference."""
    case = reference.case
    probability = reference.probability
    if reference.quantity == "equivalent-linear":
        yield _Trial(reference.quantity, {"samples": 10_000}, _UNBIASED_TOLERANCE)
        return
    if reference.quantity != "truth":
        yield _Trial(reference.quantity, {}, _FORMULA_TOLERANCE)
        return
    if probability > _LEAST_FOR_MONTE_CARLO:
        yield _Trial("monte-carlo", {"samples": _monte_carlo_paths(case)}, _UNBIASED_TOLERANCE)
    if case.startswith("frame") and probability > _LEAST_FOR_GDEE:
        yield _Trial("ge-gdee", {"samples": 20_000}, _gdee_tolerance(probability))
    if case == "linear-oscillator":
        yield _Trial("importance-sampling", {"samples": 10_000}, _UNBIASED_TOLERANCE)
        yield _Trial("domain-decomposition", {"samples": 10_000}, _UNBIASED_TOLERANCE)
    if case == "linear-oscillator" or case in _DUFFING:
        yield _Trial("path-integral", {}, _PATH_INTEGRAL_TOLERANCE)
        yield _Trial("steered-sampling", {"samples": 20_000}, _UNBIASED_TOLERANCE)
        if probability > _LEAST_FOR_SUBSET:
            yield _Trial("subset", {"samples": 400_000}, _UNBIASED_TOLERANCE)


def _monte_carlo_paths(case: str) -> int:
    if case in _DUFFING:
        return 4_000_000
    return 400_000 if case == "frame-white-noise" else 100_000


def _gdee_tolerance(probability: float) -> float:
    """GE-GDEE's approximation error grows into the tail."""
    if probability > 0.3:
        return 0.03
    return 0.08 if probability > 0.03 else 0.12


def run_checks(cases: Sequence[str], workers: int | None) -> list[Check]:
    """Check the named reference cases, or all of them. One run serves all of a case's thresholds for a method."""
    known = {reference.case for reference in references()}
    for case in set(cases) - known:
        raise InputError(f"unknown reference case '{case}'; {suggestion(case, known)}")
    runs: dict[tuple[str, str], list[tuple[Reference, _Trial]]] = {}
    for reference in references():
        if reference.case in (cases or known):
            for trial in _trials(reference):
                runs.setdefault((reference.case, trial.method), []).append((reference, trial))
    checks = []
    for (case, method), trials in runs.items():
        problem = with_thresholds(reference_problem(case), [reference.threshold for reference, _ in trials])
        _, first_trial = trials[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DfpWarning)
            rows = api.solve(problem, {method: first_trial.options}, workers=workers).rows
        for (reference, trial), row in zip(trials, rows, strict=True):
            checks.append(Check(reference, row, trial.tolerance))
    return sorted(checks, key=lambda check: (check.reference.case, check.reference.threshold))


def tally(checks: list[Check]) -> str:
    passed = sum(check.passed for check in checks)
    return f"{passed} passed, {len(checks) - passed} failed"


def as_markdown(checks: list[Check]) -> str:
    lines = [HEADINGS, ["---"] * len(HEADINGS), *(check.cells() for check in checks)]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return (_HERE / "page.md").read_text(encoding="utf-8").format(table=table, tally=tally(checks)).rstrip()
