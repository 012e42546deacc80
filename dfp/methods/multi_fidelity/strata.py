"""Strata of the population by the low-fidelity model's peak, and the allocation of the solver's runs among them."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse, special

from dfp.arrays import Array, PerThreshold
from dfp.dynamics.noise import generator
from dfp.methods.multi_fidelity.agreement import Agreement
from dfp.methods.multi_fidelity.population import SPLITTING_FACTOR, LevelSamples, PerState, Population

_STRATA_PER_LEVEL = 2  # each spans half a decade of probability; finer ones would each get too few runs
_STRATA_IN_LAST_LEVEL = 4  # it has no level beyond it, so it also covers the next decade
_POINTS = 8  # normal scores that represent a stratum in the regression
_EVEN_SHARE = 0.25  # of the runs go to all strata alike, to see where the solver departs from the low-fidelity model
_MIN_RUNS = 2  # in a stratum, for a variance
_MAX_UNIT_COV = 10  # of one run at a threshold: a larger one is scaled down to this in the allocation
CHAIN_CORRELATION_LENGTH = 5.0  # about so many states of a chain count as one independent sample
_FLOOR = 1e-100  # for denominators; its square is still a double

PerStratum = Annotated[Array, "stratum"]
StratumCovariance = Annotated[Array, "stratum, stratum"]


class Stratum(NamedTuple):
    level: LevelSamples
    states: PerState  # indices into the level, in a random order; the solver runs the first so many
    scores: PerState  # the normal score of each one's peak

    @property
    def probability(self) -> float:
        return self.level.weight * len(self.states)

    @property
    def points(self) -> Annotated[Array, "point"]:
        """Equally likely scores."""
        return np.quantile(self.scores, (np.arange(_POINTS) + 0.5) / _POINTS)

    @property
    def peak_points(self) -> Annotated[Array, "point"]:
        """Equally likely peaks of the low-fidelity model."""
        return np.quantile(self.level.peak[self.states], (np.arange(_POINTS) + 0.5) / _POINTS, method="nearest")


def strata_of(population: Population, seed: int) -> list[Stratum]:
    """From the likeliest to the rarest. Their probabilities add up to 1."""
    strata = []
    for depth, level in enumerate(population.levels):
        order = np.argsort(level.peak, kind="stable")
        exceedance = 1 - (np.arange(len(order)) + 0.5) / len(order)  # within the level
        labels = (-_STRATA_PER_LEVEL * np.log(exceedance) / math.log(SPLITTING_FACTOR)).astype(int)
        if depth == len(population.steps):
            labels = np.minimum(labels, _STRATA_IN_LAST_LEVEL - 1)
        else:
            labels = np.minimum(labels, _STRATA_PER_LEVEL - 1)
            labels[level.peak[order] > population.steps[depth].threshold] = -1  # the next level holds their weight
        scores = -special.ndtri(level.weight * len(order) * exceedance)
        for label in np.unique(labels[labels >= 0]):
            random = generator(seed, f"{population.stream}/{depth}/{label}")
            members = random.permutation(np.flatnonzero(labels == label))
            strata.append(Stratum(level, order[members], scores[members]))
    return strata


def probability_covariance(strata: list[Stratum], families: int) -> StratumCovariance:
    """Of the strata's probabilities, each of which is a sum over independent families."""
    sizes = [len(stratum.states) for stratum in strata]
    rows = np.concatenate([stratum.level.family[stratum.states] for stratum in strata])
    columns = np.repeat(np.arange(len(strata)), sizes)
    weights = np.repeat([stratum.level.weight for stratum in strata], sizes)
    by_family = sparse.csr_array((weights, (rows, columns)), (families, len(strata)))
    totals = by_family.sum(axis=0)
    return (by_family.T @ by_family).toarray() - np.outer(totals, totals) / families


def neyman_shares(strata: list[Stratum], agreement: Agreement) -> PerStratum:
    """The shares of the runs that minimise the sum of the thresholds' relative variances, plus an even part."""
    probabilities = np.array([stratum.probability for stratum in strata])
    conditional = agreement.failure_probability(np.array([stratum.points for stratum in strata]))
    relative_weights = probabilities / np.maximum(conditional @ probabilities, _FLOOR)[:, None]
    variances = relative_weights**2 * conditional * (1 - conditional)
    # A threshold that cannot be resolved anyway must not take the runs of those that can.
    unit_cov = np.sqrt(variances).sum(axis=1, keepdims=True)
    variances /= np.maximum(unit_cov / _MAX_UNIT_COV, 1.0) ** 2
    deviations = np.sqrt(variances.sum(axis=0)) + _FLOOR
    return (1 - _EVEN_SHARE) * deviations / deviations.sum() + _EVEN_SHARE / len(strata)


def predicted_variances(
    strata: list[Stratum], shares: PerStratum, agreement: Agreement, covariance: StratumCovariance
) -> tuple[PerThreshold, PerThreshold]:
    """Over P², by the regression: the variance of one run, and that of the strata's weights, which stays."""
    probabilities = np.array([stratum.probability for stratum in strata])
    states = np.array([len(stratum.states) for stratum in strata])
    conditional = agreement.failure_probability(np.array([stratum.points for stratum in strata]))
    relative = conditional / np.maximum(conditional @ probabilities, _FLOOR)[:, None]
    binomial = probabilities**2 * relative**2 * (1 / np.maximum(conditional, _FLOOR) - 1)
    between = np.sum(relative * (relative @ covariance), axis=1)
    return binomial @ (1 / shares), between + binomial @ (CHAIN_CORRELATION_LENGTH / states)


def allocate_runs(strata: list[Stratum], shares: PerStratum, runs: int) -> PerStratum:
    """The counts never shrink as `runs` grows, so no run is wasted."""
    spare = max(runs - _MIN_RUNS * len(strata), 0)
    counts = _MIN_RUNS + np.floor(shares * spare).astype(int)
    return np.minimum(counts, [len(stratum.states) for stratum in strata])
