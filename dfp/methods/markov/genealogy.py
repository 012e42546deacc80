"""The error of a subset estimate, from the family tree of its samples.

To first order, the relative error is the sum over levels of each sample's (hit − p) / (n p). Samples are
correlated through a common chain, within a level and down the levels, so those terms are added up by family
before they are squared. Families are traced `_GENERATIONS` levels: further back, too few survive to be counted,
and the moves have long since erased the likeness (the fixed-lag idea of Olsson and Douc 2019).
"""

from typing import NamedTuple

import numpy as np

from dfp.arrays import Array

_GENERATIONS = 4


class Generation(NamedTuple):
    chain: Array  # of each sample
    hit: Array  # whether it went on; those that did seed the next level's chains, in order


def relative_variance(generations: list[Generation]) -> float:
    def by_chain(level: int, last: int) -> Array:
        chain, hit = generations[level]
        terms = (hit - hit.mean()) / hit.sum()
        if level < last:
            terms[hit] += by_chain(level + 1, last)
        return np.bincount(chain, terms)

    def scatter(level: int, last: int) -> float:
        sums = by_chain(level, last)
        # Centred terms understate a variance that rests on few families; this is the usual n / (n − 1).
        squares = float(np.sum(sums**2))
        families = squares**2 / max(float(np.sum(sums**4)), 1e-300)
        return squares * (1 + 1 / max(families, 1.0))

    total, top = 0.0, len(generations) - 1
    for level in range(top + 1):
        last = min(level + _GENERATIONS, top)
        added = scatter(level, last) - (scatter(level + 1, last) if level < last else 0.0)
        total += max(added, scatter(level, level))  # correlation between levels is not negative
    return total
