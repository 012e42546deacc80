"""Comparing two independent estimates of the same probabilities, and keeping the best that they give."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dfp.arrays import Curves
from dfp.methods.estimate import CURVES, STATUSES, Disaggregation, Estimate, FailureShares, thresholds_text

T = TypeVar("T")

_CHANCE_DEVIATIONS = 3.5  # two sound estimates of log P differ by more once in 2,000 times
_USABLE = ("ok", "target-not-met")


def at_threshold(estimate: Estimate, index: int) -> Estimate:
    """The estimate at one of its thresholds."""
    kept = estimate if index == len(estimate.status) - 1 else estimate.lowest(index + 1)
    details = {
        name: detail._replace(values=np.asarray(detail.values)[index:]) if detail.is_by_threshold else detail
        for name, detail in kept.details.items()
    }

    def only(by_threshold: dict[int, T]) -> dict[int, T]:
        return {0: by_threshold[index]} if index in by_threshold else {}

    return replace(
        kept,
        **{name: getattr(kept, name)[index:] for name in (*CURVES, "samples", "status")},
        failure_shares=only(kept.failure_shares),
        causes=only(kept.causes),
        failures=only(kept.failures),
        details=details,
        warnings=[] if kept.status[index] == "ok" else list(kept.warnings),
        notes=list(kept.notes),
    )


def _quality(estimate: Estimate) -> tuple[int, float, float]:
    """Lower is better. A P that is in doubt still says more than a bound, and an overflow must not be hidden."""
    status = estimate.status[0]
    rank = ("diverged", *_USABLE, "unreliable", "upper-bound").index(status)
    return rank if estimate.probability[0, -1] > 0 else len(STATUSES), float(estimate.cov[0]), estimate.upper[0, -1]


def _averaged(best: Estimate, other: Estimate) -> Estimate:
    """With weights that are inverse to the relative variances, which unlike the variances do not favour a low P."""
    weights = np.array([other.cov[0], best.cov[0]]) ** 2
    weights /= weights.sum()
    pair = (best, other)
    probability = np.tensordot(weights, [part.probability for part in pair], 1)

    def in_quadrature(values: list[Curves]) -> Curves:
        return np.sqrt(np.tensordot(weights**2, np.square(values), 1))

    lower = probability - in_quadrature([part.probability - part.lower for part in pair])
    upper = probability + in_quadrature([part.upper - part.probability for part in pair])
    std_error = in_quadrature([part.std_error for part in pair])
    mean = replace(best, probability=probability, std_error=std_error, lower=lower.clip(0), upper=upper.clip(0, 1))
    if best.failure_shares and other.failure_shares:
        mean.failure_shares = {0: FailureShares.mixed([part.failure_shares[0] for part in pair], weights)}
    if best.causes and other.causes:
        mean.causes = {0: Disaggregation.mixed([part.causes[0] for part in pair], weights)}
    return mean


def _method_used(estimate: Estimate) -> str:
    return str(estimate.details["method_used"].values[0])


def best_of(first: Estimate, second: Estimate, threshold: float) -> Estimate:
    """At one threshold. Two that can both be used are averaged if they agree, and doubted if they do not."""
    best, other = sorted((first, second), key=_quality)
    best.samples = np.maximum(first.samples, second.samples)
    at = thresholds_text([threshold])
    if not (best.probability[0, -1] > 0 and other.probability[0, -1] > 0):
        return best
    log_ratio = math.log(other.probability[0, -1] / best.probability[0, -1])
    differs = abs(log_ratio) > _CHANCE_DEVIATIONS * math.hypot(best.cov[0], other.cov[0])
    # An estimate that is in doubt is usually too low, so it counts against the other only if it is higher.
    if differs and (other.status[0] in _USABLE or log_ratio > 0):
        values = " and ".join(f"{part.probability[0, -1]:.3g} by {_method_used(part)}" for part in (best, other))
        best.flag(True, "unreliable", f"Two methods disagree at {at}: {values}. Raise samples, or try another seed.")
    elif best.status[0] in _USABLE and other.status[0] in _USABLE and best.cov[0] > 0:
        best = _averaged(best, other)
        best.notes.append(f"At {at} the result is averaged with an independent one by {_method_used(other)}.")
    return best
