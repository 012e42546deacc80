"""The population cut by the stand-in's peak, and the order in which each stratum's paths are run."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from dfp.arrays import Array
from dfp.dynamics.noise import generator
from dfp.methods.multi_fidelity.population import SPLIT, Population, Tier

_PER_LEVEL, _IN_LAST_LEVEL = 2, 4
_POINTS = 8  # that stand for a stratum's range of scores


class Stratum(NamedTuple):
    tier: Tier
    states: Array  # in a random order; the first so many are run
    scores: Array  # the normal score of each one's peak

    @property
    def probability(self) -> float:
        return self.tier.weight * len(self.states)

    @property
    def points(self) -> Array:
        """Equally likely scores."""
        return np.quantile(self.scores, (np.arange(_POINTS) + 0.5) / _POINTS)


def strata_of(population: Population, seed: int) -> list[Stratum]:
    """From the likeliest to the rarest. Together they hold the whole weight, 1."""
    strata = []
    for depth, tier in enumerate(population.tiers):
        is_last = depth == len(population.rungs)
        order = np.argsort(tier.peak, kind="stable")
        above = 1 - (np.arange(len(order)) + 0.5) / len(order)
        parts = (-_PER_LEVEL * np.log(above) / math.log(SPLIT)).astype(int)
        parts = np.minimum(parts, (_IN_LAST_LEVEL if is_last else _PER_LEVEL) - 1)
        if not is_last:
            parts[tier.peak[order] > population.rungs[depth].floor] = -1  # the next level holds their weight
        scores = -special.ndtri(tier.weight * len(order) * above)
        for part in np.unique(parts[parts >= 0]):
            own = generator(seed, f"{population.stream}/{depth}/{part}").permutation(np.flatnonzero(parts == part))
            strata.append(Stratum(tier, order[own], scores[own]))
    return strata


def covariance(strata: list[Stratum], families: int) -> Array:
    """Of the strata's probabilities, each of which is a sum over independent families."""
    rows = np.concatenate([each.tier.family[each.states] for each in strata])
    sizes = [len(each.states) for each in strata]
    weights = np.repeat([each.tier.weight for each in strata], sizes)
    sums = sparse.csr_array((weights, (rows, np.repeat(np.arange(len(strata)), sizes))), (families, len(strata)))
    totals = sums.sum(axis=0)
    return (sums.T @ sums).toarray() - np.outer(totals, totals) / families
