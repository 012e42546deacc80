"""Corrections to an ensemble-based approximation from the ensemble's direct count of failures."""

import numpy as np

from dfp.arrays import PerThreshold, Times
from dfp.methods.counting.monte_carlo import binomial_estimate
from dfp.methods.estimate import CURVES, Estimate, thresholds_text

RELIABLE_COUNT = 30  # failures; a count of so many has a coefficient of variation under 20 %


def allow_for_escapes(estimate: Estimate, thresholds: PerThreshold, escaped: Times, paths: int) -> None:
    """Raise P and its error to at least those of the count of `escaped` paths, which have left the safe domain for
    good.

    A smooth model of the motion does not describe such paths, so where they decide P it is only a count.
    """
    if not escaped[-1]:
        return
    counted = binomial_estimate(escaped[None], paths)
    is_mostly_counted = counted.probability[0, -1] > 0.5 * estimate.probability[:, -1]
    for name in CURVES:
        curve = getattr(estimate, name)
        setattr(estimate, name, np.where(escaped > 0, np.fmax(curve, getattr(counted, name)), curve))
    where = thresholds_text(thresholds[is_mostly_counted])
    advice = f"P at {where} is mostly a count of {escaped[-1]:,} escaped paths; check it with auto."
    estimate.flag(is_mostly_counted & (escaped[-1] < RELIABLE_COUNT), "unreliable", advice)


def widen_to_count(estimate: Estimate, failures: PerThreshold, paths: int, is_linear: bool) -> None:
    """Where the approximation is unreliable, raise its upper bound to that of the count of `failures`."""
    counted = binomial_estimate(np.round(failures).astype(int)[:, None], paths)
    widen_to_bound(estimate, failures, counted.upper[:, 0], is_linear)


def widen_to_bound(estimate: Estimate, failures: PerThreshold, count_upper: PerThreshold, is_linear: bool) -> None:
    """The same for a count whose upper bound is known, such as a weighted one."""
    is_unreliable = np.array(estimate.status) == "unreliable"
    estimate.upper[is_unreliable] = np.fmax(estimate.upper, count_upper[:, None])[is_unreliable]
    error = np.abs(count_upper - estimate.probability[:, -1]) / 2
    # In a nonlinear structure, escapes too rare to be seen may be all of P.
    is_unreliable &= (failures < RELIABLE_COUNT) & (not is_linear)
    estimate.std_error[is_unreliable, -1] = np.fmax(estimate.std_error[:, -1], error)[is_unreliable]
