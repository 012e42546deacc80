"""The survey's tables, and what counts as a miss."""

import collections
import math
import re

from scipy import stats

from .trials import APPROXIMATIONS, UNBIASED, Comparison, Trial

LEAST_COVERAGE = 0.9
# A few intervals can cover too seldom by chance. The shortfall must be this unlikely for true 95 % intervals.
BY_CHANCE = 0.002
FAMILY_BIAS = 0.03  # of a family's mean ratio, beyond its standard error
# A count of one or two is marked ok only where it is not zero, so such ratios would say nothing of bias.
USABLE_RATIO_ERROR = 0.25


def describe(trial: Trial, result: Comparison) -> str:
    return (
        f"{_name(trial)} at {result.threshold:g}: {result.probability:.4g} ± {result.error:.2g} ({result.status}), "
        f"reference {result.truth:.4g} ± {result.truth_error:.2g}, ratio {result.ratio:.3g}"
    )


def _name(trial: Trial) -> str:
    return f"{trial.number} {trial.family}, {trial.method}"


def _grouped(trials: list[Trial], key: str) -> dict[str, list[Trial]]:
    groups = collections.defaultdict(list)
    for trial in trials:
        groups[getattr(trial, key)].append(trial)
    return dict(sorted(groups.items()))


def _coverage(trials: list[Trial]) -> dict[str, list[bool]]:
    results = [result for trial in trials for result in trial.comparisons]
    return {
        "early times": [covered for result in results for covered in result.covered_early],
        "the last time": [covered for result in results for covered in result.covered_last],
    }


def _percent(flags: list[bool]) -> str:
    return f"{sum(flags) / len(flags):.0%}" if flags else "-"


def mean_ratio(trials: list[Trial]) -> tuple[float, float]:
    """Of the unbiased results marked ok, with its standard error. Each problem counts once."""
    ratios, errors = collections.defaultdict(list), collections.defaultdict(list)
    for trial in trials:
        for result in trial.comparisons:
            if trial.method not in UNBIASED or result.status != "ok" or not (result.truth and result.probability):
                continue
            # The error that is expected at the true P, so that a high or low estimate does not select itself.
            expected = result.error * math.sqrt(result.truth / result.probability)
            error = math.hypot(expected, result.truth_error) / result.truth
            if error < USABLE_RATIO_ERROR:
                ratios[trial.number].append(result.ratio)
                errors[trial.number].append(error)
    if not ratios:
        return math.nan, math.nan
    # A problem's results share their reference and their seed, so their errors are taken as fully correlated.
    means = [sum(values) / len(values) for values in ratios.values()]
    return sum(means) / len(means), math.hypot(*(sum(values) / len(values) for values in errors.values())) / len(means)


def biased_families(trials: list[Trial]) -> list[str]:
    means = {family: mean_ratio(group) for family, group in _grouped(trials, "family").items()}
    return [
        f"{family}: mean ratio {mean:.3f} ± {error:.3f}"
        for family, (mean, error) in means.items()
        if abs(mean - 1) > FAMILY_BIAS + error
    ]


def warnings_on_right_answers(trials: list[Trial]) -> list[str]:
    """How often each kind of warning comes with a run whose every result is right, whatever its status."""
    right = [
        trial
        for trial in trials
        if trial.method in UNBIASED and trial.comparisons and all(map(trial.is_right, trial.comparisons))
    ]
    numbers = collections.defaultdict(list)
    for trial in right:
        for kind in {
            re.sub(r"'[^']*'|[\d.,]*\d(e[-+]?\d+)?", "…", text.partition(": ")[2])[:70] for text in trial.warnings
        }:
            numbers[kind].append(trial.number)
    commonest = sorted(numbers.items(), key=lambda item: -len(item[1]))
    return [f"{len(hits) / len(right):5.1%}  {kind}  {sorted(set(hits))[:6]}" for kind, hits in commonest]


def misses(trials: list[Trial]) -> list[str]:
    lines = [describe(trial, result) for trial in trials for result in trial.comparisons if trial.is_miss(result)]
    lines += [f"{_name(trial)} crashed: {trial.crash}" for trial in trials if trial.crash]
    for method, group in _grouped(trials, "method").items():
        for when, flags in _coverage(group).items():
            covered, count = sum(flags), len(flags)
            if covered < LEAST_COVERAGE * count and stats.binom.cdf(covered, count, 0.95) < BY_CHANCE:
                lines.append(f"{method}: {covered} of {count} intervals cover at {when}")
    return lines


def refusals(trials: list[Trial]) -> list[str]:
    return [f"{_name(trial)}: {trial.refusal[:200]}" for trial in trials if trial.refusal]


def _is_true_bound(trial: Trial, result: Comparison) -> bool:
    """Counting can only bound a rare failure, which is no fault."""
    return trial.method == "monte-carlo" and result.status == "upper-bound" and result.truth <= (result.upper or 0)


def true_bounds(trials: list[Trial]) -> int:
    return sum(_is_true_bound(trial, result) for trial in trials for result in trial.comparisons)


def not_ok(trials: list[Trial]) -> list[str]:
    flagged = [(trial, result) for trial in trials for result in trial.comparisons if result.status != "ok"]
    return [describe(*pair) for pair in flagged if not _is_true_bound(*pair)]


def _line(*cells: object) -> str:
    return f"{cells[0]:<22}" + "".join(f"{cell:>12}" for cell in cells[1:])


def table(trials: list[Trial], key: str) -> str:
    """By "method" or by "family". A run has a result for each threshold, and ratios are of those marked ok."""
    lines = [
        _line(
            key,
            "runs",
            "refused",
            "marked ok",
            "misses",
            "mean ratio",
            "worst ratio",
            "cover early",
            "cover last",
            "seconds",
        )
    ]
    checked = [trial for trial in trials if trial.method in (*UNBIASED, "poisson")]
    for name, group in _grouped(checked, key).items():
        results = [result for trial in group for result in trial.comparisons]
        ratios = [result.ratio for result in results if result.status == "ok"]
        worst = f"{max(ratios, key=lambda ratio: abs(math.log(ratio + 1e-300))):.3g}" if ratios else "-"
        mean = "{:.3f}±{:.3f}".format(*mean_ratio(group))
        if name == "poisson":
            mean = f"{sum(ratios) / len(ratios):.3f}" if ratios else "-"
        missed = sum(trial.is_miss(result) for trial in group for result in trial.comparisons)
        refused, seconds = sum(bool(trial.refusal) for trial in group), sum(trial.seconds for trial in group)
        marked_ok = _percent([result.status == "ok" for result in results])
        coverage = map(_percent, _coverage(group).values())
        lines.append(_line(name, len(group), refused, marked_ok, missed, mean, worst, *coverage, f"{seconds:.0f}"))
    return "\n".join(lines)


def approximations(trials: list[Trial]) -> str:
    lines = [_line("approximation", "results", "marked ok", "lowest", "highest", "within 1.5", "covered", "seconds")]
    for name, group in _grouped([trial for trial in trials if trial.method in APPROXIMATIONS], "method").items():
        results = [result for trial in group for result in trial.comparisons]
        ratios = [result.ratio for result in results if result.status == "ok"]
        ends = [f"{end(ratios):.3g}" if ratios else "-" for end in (min, max)]
        near = _percent([1 / 1.5 < ratio < 1.5 for ratio in ratios])
        lines.append(
            _line(
                name,
                len(results),
                len(ratios),
                *ends,
                near,
                _percent(_coverage(group)["the last time"]),
                f"{sum(t.seconds for t in group):.0f}",
            )
        )
    return "\n".join(lines)
