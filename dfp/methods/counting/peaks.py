"""Quantiles of the peak response from its order statistics, which are kept to five digits."""

import math

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.methods.estimate import LOWER_TAIL, UPPER_TAIL, Quantile, Shortage
from dfp.methods.replay import merge_kept
from dfp.methods.work import Record, add

_DROPPED_BITS = 36  # of a double's 52, which leaves a peak five digits and bounds the number of distinct values
_MIN_PATHS_BEYOND = 5  # on either side of a quantile; with fewer, its value means little
_MAX_EXACT_PATHS = 2**30  # scipy's binomial functions take 32-bit counts, so more use the normal approximation
_VALUES = "peak_values"
_COUNTS = "peak_counts"


def count_distinct(peaks: Array, counts: Array | None = None) -> Record:
    """The distinct rounded peaks in ascending order, and how often each occurs."""
    bits = np.ascontiguousarray(peaks, float).view(np.int64)
    rounded = (bits >> _DROPPED_BITS << _DROPPED_BITS).view(float)
    values, positions = np.unique(rounded, return_inverse=True)
    return {_VALUES: values, _COUNTS: np.bincount(positions, counts).astype(np.int64)}


def merge(left: Record, right: Record) -> Record:
    """Add two Monte Carlo records, which may hold distinct peaks and kept failures."""
    sums = add({name: value for name, value in left.items() if name not in (_VALUES, _COUNTS, "kept")}, right)
    if "kept" in left:
        sums["kept"] = merge_kept(left["kept"], right["kept"])
    if _VALUES not in left:
        return sums
    values = np.concatenate([left[_VALUES], right[_VALUES]])
    counts = np.concatenate([left[_COUNTS], right[_COUNTS]])
    return sums | count_distinct(values, counts)


def _binomial_quantile(level: float, paths: int, probability: float) -> int:
    """Of the number of paths beyond the true threshold."""
    if special.bdtr(0, paths, probability) >= level:
        return 0
    if paths > _MAX_EXACT_PATHS:
        return round(paths * probability + special.ndtri(level) * math.sqrt(paths * probability * (1 - probability)))
    return math.ceil(special.bdtrik(level, paths, probability))


def sample_quantile(total: Record, probability: float) -> Quantile:
    """The threshold that is exceeded with this probability, with a distribution-free interval between two ranks."""
    descending = total[_VALUES][::-1]
    exceeding = np.cumsum(total[_COUNTS][::-1])
    paths = int(exceeding[-1])

    def order_statistic(rank: int) -> float | None:
        """Rank 1 is the highest peak."""
        if not 1 <= rank <= paths:
            return None
        value = float(descending[np.searchsorted(exceeding, rank)])
        return value if math.isfinite(value) else None

    upper = order_statistic(_binomial_quantile(LOWER_TAIL, paths, probability))
    lower = order_statistic(_binomial_quantile(UPPER_TAIL, paths, probability) + 1)
    threshold = order_statistic(round(probability * (paths + 1)))
    if threshold is None and probability * paths >= 1:
        text = f"More than {probability:g} of the paths collapse or diverge, so no threshold has that probability."
        return Quantile(None, lower, None, "unreliable", (text,), method_used="monte-carlo")
    if min(probability, 1 - probability) * paths < _MIN_PATHS_BEYOND:
        text = Shortage(f"{paths:,} paths are too few for the threshold at {probability:g}.")
        return Quantile(threshold, lower, upper, "unreliable", (text,), method_used="monte-carlo")
    return Quantile(threshold, lower, upper, "ok", method_used="monte-carlo")
