"""The sensitivities of a whole analysis: at its thresholds and design values, and over a year of load cases."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.external.solver_timing import runs_solver
from dfp.dynamics.setup import Setup
from dfp.dynamics.variation.changed import stated_problem
from dfp.dynamics.variation.numbers import THRESHOLD, numbers_asked
from dfp.dynamics.weighted_cases import LongTerm
from dfp.methods.estimate import Estimate, thresholds_text
from dfp.methods.method import Method
from dfp.methods.replay import Failures, sample_factor
from dfp.methods.rows import QuantileJson, SensitivityJson
from dfp.methods.sensitivity.boundary import ZERO, Derivative
from dfp.methods.sensitivity.derivatives import Derivatives, hazard_to_probability, replayed_derivatives
from dfp.methods.sensitivity.differences import differenced_derivatives, is_crossing_rate
from dfp.methods.sensitivity.estimators import SOLVER_EFFORT, Effort, TooFewFailures
from dfp.methods.solving import Solver
from dfp.methods.work import Rounds, together
from dfp.model.problem import with_thresholds

_MOST_THRESHOLDS = 8  # each costs replays; of more, so many are taken
_COVERED_SHARE = 0.98  # of the annual rate: the load cases that give so much are replayed
_NEAR_THRESHOLD = 0.9  # failures at a threshold within this factor below a design value serve for it too
_ENOUGH_FAILURES = 256  # for the full effort; with fewer, more replays would hardly lower the error
_DOUBTFUL_STATUSES = ("unreliable", "diverged")


class _Level(NamedTuple):
    """A threshold of the case, or a design value, with its result."""

    threshold: float
    probability: float
    status: str
    quantile: QuantileJson | None = None


class _Part(NamedTuple):
    """A load case at one level. A problem that is no year is its only part."""

    solver: Solver
    probability: float
    share: float = 1.0
    relative_error: float = 0.0  # of its probability


def _taken_indices(thresholds: Sequence[float]) -> list[int]:
    """Evenly spaced up to the highest, and that of the limits as they are stated."""
    stride = math.ceil(len(thresholds) / _MOST_THRESHOLDS) or 1
    spaced = range(len(thresholds) - 1, -1, -stride)
    return [index for index, threshold in enumerate(thresholds) if index in spaced or threshold == 1]


def announce_solver_runs(problem: Setup) -> None:
    """Tell the user what the replays may cost, before anything else is spent."""
    failure = problem.as_stated.failure
    numbers = numbers_asked(stated_problem(problem), 1.0).values.keys() - {THRESHOLD}
    runs = len(_taken_indices(failure.thresholds)) * SOLVER_EFFORT.most_paths(len(numbers))
    logging.getLogger("dfp").warning(
        f"{problem.name}: the sensitivities of {len(numbers)} number(s) take up to {runs:,} more runs of the solver, "
        f"or {runs * path_seconds(problem) / 60:,.1f} minutes of its time. List fewer keys or thresholds to cut that."
    )


def _levels(problem: Setup, estimate: Estimate) -> list[_Level]:
    thresholds = problem.as_stated.failure.thresholds
    indices = _taken_indices(thresholds)
    if len(indices) < len(thresholds):
        estimate.notes.append(f"Sensitivities are given at {len(indices)} of the {len(thresholds):,} thresholds.")
    levels = [_Level(thresholds[at], float(estimate.probability[at, -1]), estimate.status[at]) for at in indices]
    for row in estimate.quantiles:
        if row["threshold"] is not None and row["threshold"] > 0:
            levels.append(_Level(row["threshold"], row["probability"], row["status"], row))
    return levels


def _parts(problem: Setup, solvers: Sequence[Solver], estimate: Estimate, level: _Level) -> list[_Part]:
    if not isinstance(problem, LongTerm):
        return [_Part(solvers[0], level.probability)]
    by_name = {solver.problem.name: solver for solver in solvers}
    parts: list[_Part] = []
    for row in estimate.shares:  # the largest come first
        if row["threshold"] == level.threshold and sum(part.share for part in parts) < _COVERED_SHARE:
            error = (row["std_error"] or 0.0) / row["probability"]
            parts.append(_Part(by_name[row["load_case"]], row["probability"], row["share"], error))
    return parts


def _failures_for(solver: Solver, threshold: float) -> list[Failures]:
    """Those at this threshold, or just below it, since the replay drops any that do not reach it."""
    nearest = max((lower for lower in solver.failures if lower <= threshold), default=0.0)
    return solver.failures[nearest] if nearest >= _NEAR_THRESHOLD * threshold else []


def _effort(problem: Setup, share: float, failures: list[Failures]) -> Effort:
    """Less for a load case with a small `share` of a year, and for a run that has few failures to start from."""
    count = sum(len(part.weights) for part in failures) if failures else _ENOUGH_FAILURES
    return Effort().scaled(min(share, count / _ENOUGH_FAILURES) * sample_factor(problem))


def _part_derivatives(method: Method, part: _Part, level: _Level) -> Rounds[Derivatives]:
    problem = part.solver.problem
    numbers = numbers_asked(stated_problem(problem), level.threshold)
    values = numbers.values | {THRESHOLD: level.threshold}
    problem = with_thresholds(problem, [level.threshold], probabilities=())
    failures = _failures_for(part.solver, level.threshold)
    if is_crossing_rate(method):
        derivatives = yield from differenced_derivatives(method, problem, values)
    elif runs_solver(problem) and not failures:
        raise TooFewFailures("the method kept no runs of the solver there; give it in failure.thresholds")
    else:
        effort = SOLVER_EFFORT if runs_solver(problem) else _effort(problem, part.share, failures)
        derivatives = yield from replayed_derivatives(problem, values, part.probability, failures, effort)
    derivatives.left_out.update(numbers.left_out)
    return derivatives


def _attempt(method: Method, part: _Part, level: _Level) -> Rounds[Derivatives | str]:
    try:
        return (yield from _part_derivatives(method, part, level))
    except TooFewFailures as reason:
        return str(reason)


def _over_year(parts: Sequence[_Part], results: Sequence[Derivatives], probability: float) -> Derivatives:
    """The rate is a sum, so its elasticity is the mean of the load cases', weighted by their shares."""
    covered = sum(part.share for part in parts)
    left_out = {key: reason for result in results for key, reason in result.left_out.items()}
    total = Derivatives({}, left_out, sum(result.paths for result in results))
    for key in dict.fromkeys(key for result in results for key in result.by_key if key not in left_out):
        pairs = [(part, result.by_key.get(key, ZERO)) for part, result in zip(parts, results, strict=True)]
        mean = ZERO
        for part, derivative in pairs:
            mean = mean.plus(derivative.times(part.share / covered))
        of_shares = [part.share * part.relative_error * (derivative.value - mean.value) for part, derivative in pairs]
        of_the_rest = (1 - covered) * mean.value
        mean = mean._replace(unseen=math.hypot(mean.unseen, of_the_rest, *of_shares))
        total.by_key[key] = mean.times(hazard_to_probability(probability))
    return total


def _level_derivatives(method: Method, is_annual: bool, parts: list[_Part], level: _Level) -> Rounds[Derivatives | str]:
    """Or else the reason why there are none."""
    if level.status == "upper-bound" or not level.probability or not parts:
        return "only an upper bound of P is known"
    if level.probability == 1:
        return "P is 1"
    results = yield from together([_attempt(method, part, level) for part in parts])
    known = [(part, result) for part, result in zip(parts, results, strict=True) if isinstance(result, Derivatives)]
    if sum(part.share for part, _ in known) < 1 - 5 * (1 - _COVERED_SHARE):
        return next((result for result in results if isinstance(result, str)), "too many load cases contribute")
    if not is_annual:
        return results[0]
    return _over_year([part for part, _ in known], [result for _, result in known], level.probability)


def _stated_values(parts: Sequence[_Part], threshold: float) -> dict[str, float | None]:
    """Of the numbers that were asked about. None stands for one that differs among the load cases."""
    values: dict[str, float | None] = {}
    for part in parts:
        for key, value in numbers_asked(stated_problem(part.solver.problem), threshold).values.items():
            values[key] = value if values.get(key, value) == value else None
    return values


def _add_rows(
    estimate: Estimate, level: _Level, values: dict[str, float | None], by_key: dict[str, Derivative], has_error: bool
) -> None:
    def row(key: str, derivative: Derivative) -> SensitivityJson:
        return {
            "threshold": level.threshold,
            "key": key,
            "value": values[key],
            "elasticity": derivative.value + 0.0,
            "std_error": derivative.std_error if has_error else None,
        }

    keys = sorted((key for key in values if key in by_key), key=lambda key: (values[key] == 0, -abs(by_key[key].value)))
    estimate.sensitivities += [row(key, by_key[key]) for key in keys]
    if level.quantile is None or not by_key.get(THRESHOLD, ZERO).value:
        return
    # The design value moves so that P stays as it is.
    of_threshold = by_key[THRESHOLD].times(-1.0)
    for key in keys:
        if key != THRESHOLD:
            estimate.quantile_sensitivities.append(
                {
                    **row(key, by_key[key].over(of_threshold)),
                    "probability": level.quantile["probability"],
                    "return_period": level.quantile["return_period"],
                }
            )


def _explain(problem: Setup, estimate: Estimate, levels: list[_Level], results: list[Derivatives | str]) -> None:
    keys_by_reason: dict[str, dict[str, None]] = {}
    paths = 0
    for level, result in zip(levels, results, strict=True):
        at = thresholds_text([level.threshold])
        if isinstance(result, str):
            estimate.warnings.append(f"There are no sensitivities at {at}: {result}.")
            continue
        if level.status in _DOUBTFUL_STATUSES:
            estimate.warnings.append(f"The sensitivities at {at} are as doubtful as P there, which is {level.status}.")
        paths += result.paths
        for key, reason in result.left_out.items():
            keys_by_reason.setdefault(reason, {})[key] = None
    messages = estimate.notes if problem.sensitivities is True else estimate.warnings
    for reason, keys in keys_by_reason.items():
        messages.append(f"The sensitivities leave out {', '.join(keys)}: {reason.rstrip('.')}.")
    if paths:
        estimate.notes.append(f"The sensitivities took about {paths:,} more paths.")


def add_sensitivities(method: Method, problem: Setup, solvers: Sequence[Solver], estimate: Estimate) -> Rounds[None]:
    """Fill in the estimate's rows. There is one of the `solvers` for each load case, with what it has handed over."""
    thresholds = problem.as_stated.failure.thresholds
    solvers[0].failures |= {thresholds[index]: failures for index, failures in estimate.failures.items()}
    estimate.failures = {}
    is_sampled = not method.approximate or any(solver.failures for solver in solvers)
    if not (is_sampled or is_crossing_rate(method)):
        estimate.warnings.append(f"{method.name} gives no sensitivities; add an unbiased method, such as auto.")
        return
    levels = _levels(problem, estimate)
    parts = [_parts(problem, solvers, estimate, level) for level in levels]
    is_annual = isinstance(problem, LongTerm)
    runs = [_level_derivatives(method, is_annual, *pair) for pair in zip(parts, levels, strict=True)]
    results = yield from together(runs)
    for level, level_parts, result in zip(levels, parts, results, strict=True):
        if isinstance(result, Derivatives):
            _add_rows(estimate, level, _stated_values(level_parts, level.threshold), result.by_key, is_sampled)
    _explain(problem, estimate, levels, results)
