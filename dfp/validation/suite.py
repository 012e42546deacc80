"""Runs each method on the reference problems that it suits."""

import csv
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dfp import api
from dfp.errors import DfpWarning, InputError
from dfp.model.problem import Problem, with_thresholds
from dfp.model.spec import suggestion
from dfp.report.tables.results import value_of
from dfp.results.row import Row

HEADINGS = ("case", "threshold", "method", "dfp", "reference", "published", "allowed", "verdict")
_HERE = Path(__file__).parent
_DUFFING = ("duffing-weak", "duffing-strong", "duffing-rare")
_COUNTABLE = 5e-5  # the smallest probability that plain sampling is asked for
# The published values are those of plain sampling, except for these.
_PUBLISHED_BY_METHOD = {
    ("frame-white-noise", "ge-gdee"): {0.08: "0.57241", 0.14: "0.05921", 0.18: "0.00604"},
    ("linear-oscillator", "domain-decomposition"): {0.0224: "2.991e-3"},
    ("linear-oscillator", "importance-sampling"): {0.0224: "2.951e-3"},
}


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
        reference, method = self.reference, self.row.method
        published = _PUBLISHED_BY_METHOD.get((reference.case, method), {}).get(reference.threshold, reference.published)
        value = f"{reference.probability:.4g}" + ("" if reference.quantity == "truth" else " (same method)")
        verdict = "pass" if self.passed else "FAIL"
        return [
            reference.case,
            f"{reference.threshold:g}",
            method,
            value_of(self.row),
            value,
            published,
            f"{self.allowed:.0%}",
            verdict,
        ]


def _trials(reference: Reference) -> Iterator[tuple[str, dict[str, Any], float]]:
    """Each method for this reference, with its options and its relative tolerance."""
    case, p = reference.case, reference.probability
    if reference.quantity == "equivalent-linear":
        yield reference.quantity, {"samples": 10_000}, 0.03
    elif reference.quantity != "truth":
        yield reference.quantity, {}, 0.01
    else:
        if p > _COUNTABLE:
            paths = 4_000_000 if case in _DUFFING else 400_000 if case == "frame-white-noise" else 100_000
            yield "monte-carlo", {"samples": paths}, 0.03
        if case.startswith("frame") and p > 1e-3:
            tolerance = 0.03 if p > 0.3 else 0.08 if p > 0.03 else 0.12  # its own error grows into the tail
            yield "ge-gdee", {"samples": 20_000}, tolerance
        if case == "linear-oscillator":
            yield from ((name, {"samples": 10_000}, 0.03) for name in ("importance-sampling", "domain-decomposition"))
        if case == "linear-oscillator" or case in _DUFFING:
            yield "path-integral", {}, 0.1
            yield "steered-sampling", {"samples": 20_000}, 0.03
            if p > 1e-6:
                yield "subset", {"samples": 400_000}, 0.03


def run_checks(cases: Sequence[str], workers: int | None) -> list[Check]:
    known = {reference.case for reference in references()}
    for case in set(cases) - known:
        raise InputError(f"unknown reference case '{case}'; {suggestion(case, known)}")
    groups: dict[tuple[str, str], tuple[dict[str, Any], list[tuple[Reference, float]]]] = {}
    for reference in references():
        for method, options, tolerance in _trials(reference) if reference.case in (cases or known) else ():
            groups.setdefault((reference.case, method), (options, []))[1].append((reference, tolerance))
    checks = []
    for (case, method), (options, wanted) in groups.items():
        problem = with_thresholds(reference_problem(case), [reference.threshold for reference, _ in wanted])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DfpWarning)
            rows = api.solve(problem, {method: options}, workers=workers).rows
        checks += [Check(reference, row, tolerance) for (reference, tolerance), row in zip(wanted, rows, strict=True)]
    return sorted(checks, key=lambda check: (check.reference.case, check.reference.threshold))


def tally(checks: list[Check]) -> str:
    passed = sum(check.passed for check in checks)
    return f"{passed} passed, {len(checks) - passed} failed"


def as_markdown(checks: list[Check]) -> str:
    lines = [HEADINGS, ["---"] * len(HEADINGS), *(check.cells() for check in checks)]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return (_HERE / "page.md").read_text(encoding="utf-8").format(table=table, tally=tally(checks)).rstrip()
