"""What an ensemble's own count says where an approximation made from that ensemble cannot."""

import numpy as np

from dfp.arrays import Array
from dfp.methods.counting.monte_carlo import binomial_estimate
from dfp.methods.estimate import CURVES, Estimate, listed

_ENOUGH_ESCAPES = 30


def allow_for_escapes(estimate: Estimate, thresholds: Array, escaped: Array, paths: int) -> None:
    """P and its error are at least those of the paths that have left for good by each time, whose count is `escaped`.

    A smooth model of the motion knows nothing of how such paths go on, so where they decide P it is only a count.
    """
    if not escaped[-1]:
        return
    counted = binomial_estimate(escaped[None], paths)
    mostly = counted.probability[0, -1] > 0.5 * estimate.probability[:, -1]
    for name in CURVES:
        own = getattr(estimate, name)
        setattr(estimate, name, np.where(escaped > 0, np.fmax(own, getattr(counted, name)), own))
    advice = (
        f"P at {listed(thresholds[mostly])} is mostly a count of {escaped[-1]:,} escaped paths; check it with auto."
    )
    estimate.flag(mostly & (escaped[-1] < _ENOUGH_ESCAPES), "unreliable", advice)


def bound_by_count(estimate: Estimate, seen: Array, paths: int, is_linear: bool) -> None:
    """Where the approximation is not to be trusted, the band reaches as high as the failures `seen` allow."""
    doubted = np.array(estimate.status) == "unreliable"
    counted = binomial_estimate(np.round(seen).astype(int)[:, None], paths)
    estimate.upper[doubted] = np.fmax(estimate.upper, counted.upper)[doubted]
    error = np.abs(counted.upper[:, 0] - estimate.probability[:, -1]) / 2
    doubted &= (seen < _ENOUGH_ESCAPES) & (not is_linear)  # escapes too rare to be seen may be all of P
    estimate.std_error[doubted, -1] = np.fmax(estimate.std_error[:, -1], error)[doubted]
