"""Telling an instrument's offset from a motion whose mean is simply not zero."""

import numpy as np

from dfp.arrays import Array

_NEGLIGIBLE = 1e-4  # of the peak
_END = 0.02  # of the record: short enough to lie within the quiet before an event
_DRIFT = 4.0  # times the peak velocity; white noise drifts so far by chance about once in a thousand


def drifts(acceleration: Array) -> bool:
    """Whether the mean alone builds up a velocity far beyond that of the motion itself."""
    mean = acceleration.mean()
    return bool(abs(mean) * len(acceleration) > _DRIFT * np.abs(np.cumsum(acceleration - mean)).max())


def offset_of(acceleration: Array) -> float:
    """The level at which the record rests, if that is not zero. A pulse that starts or ends at zero has no offset."""
    mean, length = float(acceleration.mean()), max(int(_END * len(acceleration)), 3)
    first, last = acceleration[:length], acceleration[-length:]
    if abs(mean) < _NEGLIGIBLE * np.abs(acceleration).max():
        return 0.0
    if min(np.abs(first).max(), np.abs(last).max()) < abs(mean) / 4:
        return 0.0
    rests_there = abs(first.mean() - mean) < abs(mean) / 2 and first.std() < abs(mean) / 2
    if rests_there and abs(first.mean() - mean) > first.std():
        return float(first.mean())  # the motion has a mean of its own, and the quiet before it shows the zero
    return mean if rests_there or drifts(acceleration) else 0.0
