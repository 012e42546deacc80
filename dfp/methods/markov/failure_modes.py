"""Subset simulation with several failure modes: a separate simulation of the failures in which each comes first.

A single simulation on the largest demand would follow a response that levels off just below its limit, as a yielding
storey's force does, and miss a mode that starts small and grows fast. The parts are disjoint, so they add up.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, PerThreshold
from dfp.methods.estimate import (
    DIVERGED,
    TINY,
    Disaggregation,
    Estimate,
    FailureShares,
    capped_by_later,
    thresholds_text,
)
from dfp.methods.method import UNRELIABLE_GROWTH
from dfp.methods.postprocess.parameter_shifts import add_mixed_shifts

_NEGLIGIBLE_SHARE = 1e-3  # of the other parts: a part's levels stop here, and it gives an upper bound
_MINOR_SHARE = 0.1  # of P: an unreliable part whose upper end is below this does not spoil the sum
_MIN_VARIANCE_SHARE = 0.03  # of the allowed variance goes to a part, however small it is
_TARGET_MARGIN = 0.9  # on the target, since those minimum shares add up to more than the whole
_EVEN_SHARE = 0.15  # of the samples go to all parts alike, since a screening run may be wrong
_ZERO_COUNT_BOUND = 3.7  # −ln 0.025: the upper end of the interval for a Poisson count of zero
_MIN_TOTAL = 1e-150  # a floor whose square is still a double


class Part(NamedTuple):
    """The failures that one subset simulation estimates. The default is all of them."""

    stream: str = "subset"
    failure_mode: int | None = None
    others: PerThreshold | float = 0.0  # a lower bound on what the other parts add to P

    @property
    def negligible(self) -> float:
        return _NEGLIGIBLE_SHARE * float(np.min(self.others))

    def shortfall(self, estimate: Estimate, target_cov: float) -> float:
        """The factor by which this part's samples must grow for the sum to meet its target."""
        p = estimate.probability[:, -1]
        total = p + self.others
        allowed_variance = (_TARGET_MARGIN * target_cov) ** 2 * (p + _MIN_VARIANCE_SHARE * total) * total
        growth = float(np.max(estimate.std_error[:, -1] ** 2 / np.maximum(allowed_variance, TINY)))
        return max(growth, UNRELIABLE_GROWTH) if _spoils_total(estimate, total).any() else growth


def _spoils_total(part: Estimate, total: PerThreshold) -> PerThreshold:
    return np.isin(part.status, ("unreliable", "upper-bound")) & (part.upper[:, -1] > _MINOR_SHARE * total)


def plan_parts(screenings: Sequence[Estimate]) -> tuple[list[Part], Annotated[Array, "failure_mode"]]:
    """The parts and their shares of the samples, from a short screening run for each failure mode."""
    lower = np.array([run.lower[:, -1] for run in screenings])
    generous = np.array([run.probability[:, -1] + run.std_error[:, -1] for run in screenings])
    importance = (generous / np.maximum(generous.sum(axis=0), TINY)).max(axis=1)
    shares = (1 - _EVEN_SHARE) * importance / max(importance.sum(), TINY) + _EVEN_SHARE / len(importance)
    parts = [Part(f"subset/way {mode}", mode, lower.sum(axis=0) - lower[mode]) for mode in range(len(screenings))]
    return parts, shares


def sum_parts(parts: Sequence[Estimate], names: list[str], thresholds: PerThreshold, spent: int) -> Estimate:
    """The sum of the independent estimates for the failure modes with these `names`."""
    p = np.sum([part.probability for part in parts], axis=0)
    estimate = Estimate.of(p, np.hypot.reduce([part.std_error for part in parts]), spent)
    fall = np.hypot.reduce([part.probability - part.lower for part in parts])
    rise = np.hypot.reduce([part.upper - part.probability for part in parts])
    estimate.lower = np.clip(p - fall, 0.0, 1.0)
    estimate.upper = capped_by_later(np.minimum(p + rise, 1.0))

    finals = np.array([part.probability[:, -1] for part in parts])
    total = finals.sum(axis=0)
    for index in range(len(thresholds)):
        estimate.failure_shares[index] = _mix_shares(parts, index, finals[:, index], total[index])
        if index in parts[0].causes:
            estimate.causes[index] = Disaggregation.mixed([part.causes[index] for part in parts], finals[:, index])
    _flag_parts(estimate, parts, names, thresholds, total)

    estimate.details = dict(parts[int(finals[:, -1].argmax())].details)
    add_mixed_shifts(estimate, parts)
    diverged = np.sum([part.details["diverged"].values for part in parts], axis=0)
    estimate.details["diverged"] = estimate.details["diverged"]._replace(values=diverged)
    return estimate


def _mix_shares(parts: Sequence[Estimate], index: int, finals: Annotated[Array, "part"], total: float) -> FailureShares:
    """At one threshold. The shares are uncertain within each part, and also because the parts' probabilities are."""
    split = FailureShares.mixed([part.failure_shares[index] for part in parts], finals)
    relative_errors = np.array([part.std_error[index, -1] for part in parts]) / max(total, _MIN_TOTAL)
    differences = np.array([part.failure_shares[index].shares for part in parts]) - split.shares
    split = split._replace(errors=np.sqrt(split.errors**2 + relative_errors**2 @ differences**2))
    # A mode without failures must keep its upper bound, which limits the effective sample size.
    uppers = np.array([part.upper[index, -1] for part in parts])
    largest_bound = uppers[finals == 0].max(initial=0.0)
    if largest_bound:
        effective_size = min(split.effective_size, _ZERO_COUNT_BOUND * total / largest_bound)
        split = split._replace(effective_size=max(effective_size, 1.0))
    return split


def _flag_parts(
    estimate: Estimate, parts: Sequence[Estimate], names: list[str], thresholds: PerThreshold, total: PerThreshold
) -> None:
    estimate.flag(
        total == 0, "upper-bound", f"{thresholds_text(thresholds[total == 0])} was not reached in any failure mode."
    )
    for name, part in zip(names, parts, strict=True):
        is_spoilt = _spoils_total(part, total) & (total > 0)
        at = thresholds_text(thresholds[is_spoilt])
        advice = f"Too little is known of failure by '{name}' to trust P at {at}; raise samples."
        estimate.flag(is_spoilt, "unreliable", advice)
        for warning in part.warnings:
            if DIVERGED in warning:
                estimate.flag(np.array(part.status) == "diverged", "diverged", warning)
