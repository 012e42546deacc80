"""The variance of a subset simulation estimate, from the genealogy of its samples.

To first order, the relative error is the sum over levels of each sample's (indicator − p) / (n p). Samples are
correlated through a common chain, within a level and down the levels, so those terms are added up by common ancestor
before they are squared (the fixed-lag idea of Olsson and Douc 2019).
"""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.methods.estimate import TINY

_LAG = 4  # levels; further back too few ancestors survive to be counted, and the moves have erased the correlation


class Generation(NamedTuple):
    """The samples of one level."""

    chain: Annotated[Array, "sample"]
    exceeds: Annotated[Array, "sample"]  # the next threshold; those that do seed the next level's chains, in order


def _error_by_chain(generations: list[Generation], level: int, last: int) -> Annotated[Array, "chain"]:
    """The error terms of each of a level's chains, with those of its descendants down to level `last`."""
    chain, exceeds = generations[level]
    terms = (exceeds - exceeds.mean()) / exceeds.sum()
    if level < last:
        terms[exceeds] += _error_by_chain(generations, level + 1, last)
    return np.bincount(chain, terms)


def _variance(generations: list[Generation], level: int, last: int) -> float:
    """Of the error terms from `level` to `last`, if the chains of `level` are independent."""
    errors = _error_by_chain(generations, level, last)
    squares = float(np.sum(errors**2))
    # Centred terms understate a variance that rests on few chains; this is the usual n / (n − 1).
    effective_chains = squares**2 / max(float(np.sum(errors**4)), TINY)
    return squares * (1 + 1 / max(effective_chains, 1.0))


def relative_variance(generations: list[Generation]) -> float:
    """The squared coefficient of variation of the product of the levels' conditional probabilities."""
    total = 0.0
    for level in range(len(generations)):
        last = min(level + _LAG, len(generations) - 1)
        of_later_levels = _variance(generations, level + 1, last) if level < last else 0.0
        added = _variance(generations, level, last) - of_later_levels
        total += max(added, _variance(generations, level, level))  # correlation between levels is not negative
    return total
