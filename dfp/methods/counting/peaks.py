"""The peaks of plain paths, counted finely enough to give a threshold by its rank."""

import math

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.methods.estimate import Quantile
from dfp.methods.work import Record, add

_DROPPED_BITS = 36  # of a double's 52, which leaves a peak five digits
_FEWEST_BEYOND = 5  # paths on either side of a threshold; with fewer, its value means little
_KEYS = ("peak_values", "peak_counts")


def tallied(peaks: Array, counts: Array | None = None) -> Record:
    rounded = (np.ascontiguousarray(peaks, float).view(np.int64) >> _DROPPED_BITS << _DROPPED_BITS).view(float)
    values, where = np.unique(rounded, return_inverse=True)
    return dict(zip(_KEYS, (values, np.bincount(where, counts).astype(np.int64)), strict=True))


def merge(left: Record, right: Record) -> Record:
    """Adds records, which may hold such a tally."""
    summed = add({name: value for name, value in left.items() if name not in _KEYS}, right)
    if _KEYS[0] not in left:
        return summed
    return summed | tallied(*(np.concatenate([left[key], right[key]]) for key in _KEYS))


def _count_at(share: float, paths: int, probability: float) -> int:
    """That quantile of the number of paths beyond the true threshold."""
    if special.bdtr(0, paths, probability) >= share:
        return 0
    if paths > 2**30:
        return round(paths * probability + special.ndtri(share) * math.sqrt(paths * probability * (1 - probability)))
    return math.ceil(special.bdtrik(share, paths, probability))


def quantile_of(total: Record, probability: float) -> Quantile:
    """The interval lies between two ranks, and holds whatever the law of the peak."""
    values, beyond = total[_KEYS[0]][::-1], np.cumsum(total[_KEYS[1]][::-1])
    paths = int(beyond[-1])

    def ranked(rank: int) -> float | None:
        """From the highest down."""
        value = float(values[np.searchsorted(beyond, rank)]) if 1 <= rank <= paths else math.nan
        return value if math.isfinite(value) else None

    upper, lower = ranked(_count_at(0.025, paths, probability)), ranked(_count_at(0.975, paths, probability) + 1)
    threshold = ranked(round(probability * (paths + 1)))
    if threshold is None and probability * paths >= 1:
        text = f"More than {probability:g} of the paths collapse or diverge, so no threshold has that probability."
        return Quantile(None, lower, None, "unreliable", (text,))
    if min(probability, 1 - probability) * paths < _FEWEST_BEYOND:
        text = f"{paths:,} paths are too few for the threshold at {probability:g}. Raise samples, or use auto."
        return Quantile(threshold, lower, upper, "unreliable", (text,))
    return Quantile(threshold, lower, upper, "ok")
