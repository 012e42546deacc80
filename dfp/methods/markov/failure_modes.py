"""Subset simulation for several ways to fail: one climb for each, towards the failures in which it comes first.

One climb on the largest demand would follow a response that levels off just below its limit, as a yielding storey's
force does, and never meet a way to fail that starts far off and grows fast. The parts are disjoint, so they add up.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.methods.estimate import DIVERGED, Causes, Estimate, Split, capped_by_later, listed
from dfp.methods.postprocess.parameter_shifts import add_mixed_moves

_NEGLIGIBLE = 1e-3  # of the other parts: a climb stops here, and gives a bound
_SLIGHT = 0.1  # of P: a doubtful part whose upper end is below this does not spoil the sum
_LEAST_SHARE = 0.03  # of the variance that is allowed goes to a part, however small
_MARGIN = 0.9  # on the target, since those least shares add up to more than the whole
_EVEN_SHARE = 0.15  # of the samples go to all parts alike, since a survey may be wrong
_UNSEEN = 3.7  # failures: the upper end of the interval of a count of none


class Part(NamedTuple):
    """What a climb is for. The default is all failures."""

    stream: str = "subset"
    failure_mode: int | None = None
    beside: Array | float = 0.0  # at each threshold, what the other parts are known to add to P at least

    @property
    def negligible(self) -> float:
        return _NEGLIGIBLE * float(np.min(self.beside))

    def shortfall(self, estimate: Estimate, target: float) -> float:
        """The factor by which this part's samples must grow for the sum to meet its `target`."""
        own = estimate.probability[:, -1]
        whole = own + self.beside
        allowed = (_MARGIN * target) ** 2 * (own + _LEAST_SHARE * whole) * whole
        return max(
            float(np.max(estimate.std_error[:, -1] ** 2 / np.maximum(allowed, 1e-300))),
            2.0 * _spoils(estimate, whole).any(),
        )


def _spoils(part: Estimate, whole: Array) -> Array:
    return np.isin(part.status, ("unreliable", "upper-bound")) & (part.upper[:, -1] > _SLIGHT * whole)


def planned(surveys: Sequence[Estimate]) -> tuple[list[Part], Array]:
    """The parts, and each one's share of the samples, from a short climb for each way to fail."""
    lower = np.array([survey.lower[:, -1] for survey in surveys])
    likely = np.array([survey.probability[:, -1] + survey.std_error[:, -1] for survey in surveys])
    claims = (likely / np.maximum(likely.sum(axis=0), 1e-300)).max(axis=1)
    shares = (1 - _EVEN_SHARE) * claims / max(claims.sum(), 1e-300) + _EVEN_SHARE / len(claims)
    return [
        Part(f"subset/way {failure_mode}", failure_mode, lower.sum(axis=0) - own)
        for failure_mode, own in enumerate(lower)
    ], shares


def summed(parts: Sequence[Estimate], names: list[str], thresholds: Array, spent: int) -> Estimate:
    finals, uppers = (np.array([getattr(part, key)[:, -1] for part in parts]) for key in ("probability", "upper"))
    p, total = np.sum([part.probability for part in parts], axis=0), finals.sum(axis=0)
    estimate = Estimate.of(p, np.hypot.reduce([part.std_error for part in parts]), spent)
    estimate.lower = np.clip(p - np.hypot.reduce([part.probability - part.lower for part in parts]), 0.0, 1.0)
    estimate.upper = np.minimum(p + np.hypot.reduce([part.upper - part.probability for part in parts]), 1.0)
    estimate.upper = capped_by_later(estimate.upper)
    for index in range(len(thresholds)):
        split = Split.mixed([part.splits[index] for part in parts], finals[:, index])
        if index in parts[0].causes:
            estimate.causes[index] = Causes.mixed([part.causes[index] for part in parts], finals[:, index])
        errors = np.array([part.std_error[index, -1] for part in parts])
        estimate.splits[index] = _with_errors_of_parts(split, parts, index, errors, total[index])
        if unseen := uppers[finals[:, index] == 0, index].max(initial=0.0):
            effective_size = max(min(split.effective_size, _UNSEEN * total[index] / unseen), 1.0)
            estimate.splits[index] = estimate.splits[index]._replace(effective_size=effective_size)
    estimate.flag(total == 0, "upper-bound", f"{listed(thresholds[total == 0])} was not reached by any way to fail.")
    for name, part in zip(names, parts, strict=True):
        doubtful = _spoils(part, total) & (total > 0)
        advice = (
            f"Too little is known of failure by '{name}' to trust P at {listed(thresholds[doubtful])}; raise samples."
        )
        estimate.flag(doubtful, "unreliable", advice)
        for warning in (text for text in part.warnings if DIVERGED in text):
            estimate.flag(np.array(part.status) == "diverged", "diverged", warning)
    estimate.details = dict(parts[int(finals[:, -1].argmax())].details)
    add_mixed_moves(estimate, parts)
    diverged = np.sum([part.details["diverged"].values for part in parts], axis=0)
    estimate.details["diverged"] = estimate.details["diverged"]._replace(values=diverged)
    return estimate


def _with_errors_of_parts(split: Split, parts: Sequence[Estimate], index: int, errors: Array, total: float) -> Split:
    """The shares are in doubt within each part, and also because the parts' own sizes are."""
    gaps = np.array([part.splits[index].shares for part in parts]) - split.shares
    return split._replace(errors=np.sqrt(split.errors**2 + (errors / max(total, 1e-150)) ** 2 @ gaps**2))
