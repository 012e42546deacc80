"""The share of results that are ok, their bias and coverage, and auto's time beside that of simpler methods."""

import math
from collections import defaultdict

import numpy as np
from common import report
from scipy import stats

from .families import family_of
from .table import Estimate, Reference
from .trials import SHORT_COUNTING, SHORT_SUBSET, TARGET_COV

Z = 1.96
SLOWEST_RATIO = 1.5
WORST = 8


def covers(result: dict, truth: Estimate) -> bool:
    """The interval is widened by the reference's error, with Welch's allowance for its few replicates."""
    gap = truth.probability - result["probability"]
    reach = abs(result["upper" if gap > 0 else "lower"] - result["probability"])
    error = math.hypot(reach / Z, truth.std_error)
    freedom = (truth.replicates - 1) * (error / truth.std_error) ** 4
    return bool(abs(gap) <= stats.t.ppf(0.975, freedom) * error)


def mean_ratio(results: dict[int, list[dict]], references: dict[int, Reference]) -> tuple[float, float]:
    """And its standard error: the larger of what the stated errors imply, and of the scatter between problems."""
    sums, counts, stated = [], [], 0.0
    for number, rows in results.items():
        truth = references[number].estimate
        shared = truth.std_error / truth.probability
        # On average, dividing by a noisy reference raises a ratio by the square of its relative error.
        sums.append(sum(row["probability"] for row in rows) / truth.probability / (1 + shared**2))
        counts.append(len(rows))
        stated += (sums[-1] * shared) ** 2 + sum((row["std_error"] / truth.probability) ** 2 for row in rows)
    mean = sum(sums) / sum(counts)
    scatter = np.sum((np.array(sums) - mean * np.array(counts)) ** 2) * len(sums) / max(len(sums) - 1, 1)
    return mean, math.sqrt(max(stated, scatter)) / sum(counts)


def _by_problem(results: list[dict], method: str, status: str | None = None) -> dict[int, list[dict]]:
    groups = defaultdict(list)
    for row in results:
        if row["method"] == method and status in (None, row.get("status")):
            groups[row["number"]].append(row)
    return dict(groups)


def _label(reference: Reference) -> str:
    return f"  {reference.number:3} {family_of(reference.number):15} {reference.estimate.probability:.1e}"


def accuracy(results: list[dict], method: str, references: dict[int, Reference]) -> None:
    everything, passed = _by_problem(results, method), _by_problem(results, method, "ok")
    total, count = (sum(map(len, groups.values())) for groups in (everything, passed))
    if not total:
        return
    print(f"\n{method}, on {len(everything)} problems")
    report("results that are ok (at least 90 %)", f"{count / total:.1%}, {count} of {total}")
    if count:
        report(
            "their mean ratio to the reference (0.97 to 1.03)",
            "{:.3f} ± {:.3f}".format(*mean_ratio(passed, references)),
        )
        covered = [covers(row, references[number].estimate) for number, rows in passed.items() for row in rows]
        report("their intervals that cover (at least 92 %)", f"{np.mean(covered):.1%}")
    seconds = [row["seconds"] for rows in everything.values() for row in rows]
    report(
        "processor seconds: median, longest, sum",
        " ".join(f"{f(seconds):.1f}" for f in (np.nanmedian, np.nanmax, np.nansum)),
    )

    def deviations(number: int) -> float:
        ratio, error = mean_ratio({number: passed[number]}, references)
        return abs(math.log(ratio)) * ratio / error

    flagged = sorted(number for number, rows in everything.items() if len(rows) > len(passed.get(number, [])))
    for title, numbers in (("not all ok", flagged), ("furthest off", sorted(passed, key=deviations)[::-1][:WORST])):
        if numbers:
            print(f"{title}:")
        for number in numbers:
            truth = references[number].estimate
            cells = [
                f"{(row.get('probability') or 0) / truth.probability:.2f} {row['status']}" for row in everything[number]
            ]
            print(_label(references[number]), f"± {truth.std_error / truth.probability:3.0%}  ", ", ".join(cells))


def _rivals(results: list[dict], reference: Reference) -> dict[str, float]:
    """The seconds that subset and counting need for the target error. A full run replaces a short one."""
    rivals, probability = {}, reference.estimate.probability
    for row in _by_problem(results, SHORT_COUNTING).get(reference.number, []):
        if row.get("path_seconds"):
            rivals["counting"] = row["seconds"] + row["path_seconds"] / probability / TARGET_COV**2
    for method in (SHORT_SUBSET, "subset"):
        rows = [row for row in _by_problem(results, method).get(reference.number, []) if row.get("probability")]
        scales = [max(row["std_error"] / row["probability"] / TARGET_COV, 1) ** 2 for row in rows]
        if rows:
            rivals[method] = float(np.mean([row["seconds"] * scale for row, scale in zip(rows, scales, strict=True)]))
    return {name: seconds for name, seconds in rivals.items() if name != SHORT_SUBSET or "subset" not in rivals}


def speed(results: list[dict], references: dict[int, Reference]) -> None:
    lines = []
    for number, rows in _by_problem(results, "auto").items():
        seconds = [row["seconds"] for row in rows if row["status"] != "failed"]
        if seconds and (rivals := _rivals(results, references[number])):
            cells = ", ".join(f"{name} {time:.3g} s" for name, time in rivals.items())
            lines.append((max(seconds) / min(rivals.values()), number, f"auto {max(seconds):.3g} s, {cells}"))
    if not lines:
        return
    ratios = np.array([line[0] for line in lines])
    print(f"\nauto's slowest seed over the better of subset and counting, on {len(lines)} problems")
    report(f"the largest ratio (at most {SLOWEST_RATIO})", f"{ratios.max():.2f}")
    report("the median ratio; problems over the limit", f"{np.median(ratios):.2f}; {np.sum(ratios > SLOWEST_RATIO)}")
    for ratio, number, times in sorted(lines, reverse=True)[:WORST]:
        print(_label(references[number]), f"{ratio:6.2f}  ", times)
