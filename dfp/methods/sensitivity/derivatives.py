"""All the derivatives of ln P at one threshold, from the failures that a method handed over."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfp.dynamics.setup import Setup
from dfp.dynamics.variation.changed import stated_problem
from dfp.methods.estimate import cumulative_hazard
from dfp.methods.replay import Failures
from dfp.methods.sensitivity import boundary
from dfp.methods.sensitivity.boundary import ZERO, Derivative
from dfp.methods.sensitivity.estimators import (
    STREAM,
    CountingEstimator,
    Effort,
    Estimator,
    SmoothEstimator,
    TooFewFailures,
)
from dfp.methods.sensitivity.replays import Replayer
from dfp.methods.sensitivity.tail import Observer, TailSample, joined, multiplied, resampled, sample_tail
from dfp.methods.work import Rounds, together

_LEAST_GROUPS = 8.0  # of independent failures; fewer give no error worth the name
_MOST_PROBABILITY = 0.95  # beyond it, too few of the failures lie near the threshold

_LEAST_COLLAPSED_SHARE = 0.01  # of the failures; fewer move no derivative by as much as its error
_MOSTLY_COLLAPSED = 0.5  # from this share, the others lie so near collapse that their margins are not smooth either


class Derivatives(NamedTuple):
    """d ln P / d ln value, or d ln P / d value where the value is zero."""

    by_key: dict[str, Derivative]
    left_out: dict[str, str]  # by key, the reason
    paths: int = 0  # that were simulated for them


def hazard_to_probability(probability: float) -> float:
    """d ln P / d ln H, for P = 1 − exp(−H)."""
    return float(cumulative_hazard(probability)) * (1 - probability) / probability


def _failures_with_margins(problem: Setup, parts: Sequence[Failures], effort: Effort) -> Rounds[TailSample]:
    """The failures as the states of short chains, which hold many more narrow ones for the cost of a path each."""
    if parts:
        seeds = joined(parts)
    else:
        tail = yield from sample_tail(problem, effort.chains, f"{STREAM}/levels", level=0.0)
        seeds = tail.paths.only(tail.highest >= 0)
    if not seeds.weights.sum() > 0:
        raise TooFewFailures("no path failed")
    if effort.moves or len(seeds.weights) > effort.chains:
        seeds = resampled(problem, seeds, effort.chains, f"{STREAM}/seeds")
    failures = yield from multiplied(problem, seeds, 0.0, effort.moves, f"{STREAM}/chains")
    return boundary.with_jackknife_groups(failures)


def replayed_derivatives(
    problem: Setup, values: dict[str, float], probability: float, parts: Sequence[Failures], effort: Effort
) -> Rounds[Derivatives]:
    """At the `problem`'s one threshold, which has this `probability`. Without `parts`, failures are sampled here."""
    stated = stated_problem(problem)
    problem = parts[0].source.as_sampled(problem) if parts else problem
    failures = yield from _failures_with_margins(problem, parts, effort)
    groups = boundary.effective_groups(failures)
    if groups < _LEAST_GROUPS:
        raise TooFewFailures("too few independent paths failed; raise samples, or use auto")
    to_whole = 1.0
    if failures.paths.source.first_observation:  # the hazard is in proportion to the duration, and P is not
        to_whole = hazard_to_probability(probability) / hazard_to_probability(failures.probability)
        probability = failures.probability
    if probability > _MOST_PROBABILITY:
        raise TooFewFailures("nearly every path fails, so P hardly changes; try a higher threshold")

    replayer = Replayer(Observer(problem, failures.paths.source), stated)
    is_collapsed = np.isinf(failures.highest)
    collapsed_share = failures.paths.weights @ is_collapsed / failures.probability
    estimators: list[Estimator] = []
    if collapsed_share >= _MOSTLY_COLLAPSED:
        estimators.append(CountingEstimator(replayer, failures, np.ones_like(is_collapsed)))
    else:
        estimators.append(SmoothEstimator(replayer, failures, failures.only(~is_collapsed), probability))
        if collapsed_share >= _LEAST_COLLAPSED_SHARE:
            estimators.append(CountingEstimator(replayer, failures, is_collapsed))
    results = yield from together([estimator.run(values, effort) for estimator in estimators])

    paths = effort.chains * (1 + effort.moves) + sum(estimator.paths for estimator in estimators)
    derivatives = Derivatives({}, {}, paths)
    for key in values:
        total = ZERO
        for result in results:
            if isinstance(part := result[key], str):
                derivatives.left_out[key] = part
            else:
                total = total.plus(part)
        if key not in derivatives.left_out:
            derivatives.by_key[key] = total.widened(groups).times(to_whole)
    return derivatives
