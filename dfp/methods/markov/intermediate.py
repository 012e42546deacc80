"""The intermediate thresholds of subset simulation, one for each component of a series system.

Chains do not move between failure modes. One threshold on the largest demand would follow the component that governs
common events, such as a yielding storey's force, and lose one that starts small and grows fast. So each component has
a threshold of its own, which its share of the samples exceed, and a level is the union of those events. Components
that fail together share their samples.
"""

from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.methods.markov.simulator import ComponentPeaks

PerComponent = Annotated[Array, "component"]

_PROGRESS_POWER = 4  # a component that is a fifth less far has a much smaller P, unless it softens
_LEAST_PROGRESS_SHARE = 0.2  # of the leading component's samples, so that one that does soften can catch up


def _counts_at_or_above(peaks: ComponentPeaks) -> ComponentPeaks:
    ordered = np.sort(peaks, axis=0)
    below = [np.searchsorted(column, values) for column, values in zip(ordered.T, peaks.T, strict=True)]
    return len(peaks) - np.array(below).T


def next_thresholds(
    peaks: ComponentPeaks, present: PerComponent, shares: PerComponent, limit: float, level_probability: float
) -> PerComponent:
    """Thresholds between the `present` ones and the `limit`, of which `level_probability` of the samples exceed one.

    The components keep samples in proportion to their `shares`. Tied samples go on together, or not at all.
    """
    ranks = np.where(peaks > present, _counts_at_or_above(peaks) / shares, np.inf)
    ranks[peaks >= limit] = 0.0
    best_ranks = np.sort(ranks.min(axis=1))
    kept = min(max(int(level_probability * len(peaks)), 1), len(peaks) - 1)
    cut = best_ranks[kept]
    if cut == best_ranks[0]:  # ties at the top would leave no sample
        cut = best_ranks[best_ranks > cut].min(initial=np.inf)
    highest_dropped = np.where(ranks >= cut, peaks, -np.inf).max(axis=0)
    return np.clip(highest_dropped, present, np.nextafter(limit, -np.inf))


def shares_by_progress(usual: PerComponent, present: PerComponent, limit: float) -> PerComponent:
    """For a run that knows no better: by how far each threshold has come from the `usual` peak towards the `limit`."""
    with np.errstate(all="ignore"):
        progress = np.clip(np.nan_to_num((present - usual) / (limit - usual), nan=1.0), 0.0, 1.0)
    if not progress.any():
        return np.ones(len(present))
    return np.maximum((progress / progress.max()) ** _PROGRESS_POWER, _LEAST_PROGRESS_SHARE)
