"""Disaggregation: the distribution of the load's random variables, such as magnitude and distance, given failure."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, PerPath
from dfp.methods.estimate import Disaggregation
from dfp.model.distribution import Distribution
from dfp.model.problem import Problem

_MAX_BINS = 12  # for each variable, so that the table of two stays readable
_ROUND_WIDTHS = (1, 2, 2.5, 5, 10)  # of a bin, times a power of ten
_SPAN = 5.0  # the bins cover ± this in standard normal space; the outermost also take what lies beyond
_EDGE_TOLERANCE = 1e-3  # of a bin's width: a range that overlaps a bin by less does not get it
_LEADING_KEYS = ("magnitude", "distance")  # they come first, and so make the joint table


def load_variables(problem: Problem) -> dict[str, Distribution]:
    """By the keys that the user gave. An earthquake's level is simulated as a factor, but keeps the user's key."""
    simulated = problem.excitation.random_variables
    stated = problem.as_stated.excitation.random_variables
    only_simulated = [key for key in simulated if key not in stated]
    only_stated = [key for key in stated if key not in simulated]
    stated_key = dict(zip(only_simulated, only_stated, strict=False))
    return {stated_key.get(key, key): distribution for key, distribution in simulated.items()}


def _bin_edges(distribution: Distribution) -> Annotated[Array, "edge"]:
    """At round numbers."""
    low, high = distribution.from_normal(np.array([-_SPAN, _SPAN]))
    decade = 10.0 ** math.floor(math.log10((high - low) / _MAX_BINS))
    width = next(factor * decade for factor in _ROUND_WIDTHS if factor * decade * _MAX_BINS >= high - low)
    first = math.floor(low / width + _EDGE_TOLERANCE)
    last = math.ceil(high / width - _EDGE_TOLERANCE)
    return width * np.arange(first, last + 1)


class ConditionalStatistics(NamedTuple):
    """Of the load's random variables, given failure."""

    means: Annotated[Array, "variable"]
    deviations: Annotated[Array, "variable"]
    shares: list[Annotated[Array, "bin"]]  # for each variable
    joint_shares: Annotated[Array, "bin, bin"] | None  # of the first two variables


class DisaggregationBins:
    """The bins of a disaggregation, and the sums over failures that fill them.

    `keys` is empty unless the load is an event with an annual rate and random parameters.
    """

    def __init__(self, problem: Problem) -> None:
        self.random_variables = load_variables(problem) if problem.excitation.events_per_year else {}
        self.keys = sorted(self.random_variables, key=lambda key: key not in _LEADING_KEYS)
        self.edges = [_bin_edges(self.random_variables[key]) for key in self.keys]
        self.sizes = [len(edges) - 1 for edges in self.edges]

    def sums(self, draws: Annotated[Array, "variable, path"], weights: PerPath) -> Annotated[Array, "statistic"]:
        """From standard normal `draws`, with `weights` that are zero where a path did not fail.

        In order: the weight, each variable, its square, each variable's histogram, and the first two's joint one.
        """
        failed = np.flatnonzero(weights)
        weights = weights[failed].astype(float)
        normals = dict(zip(self.random_variables, draws[:, failed], strict=True))
        values = np.array([self.random_variables[key].from_normal(normals[key]) for key in self.keys])
        bins = [np.searchsorted(edges[1:-1], row) for edges, row in zip(self.edges, values, strict=True)]
        histograms = [np.bincount(row, weights, size) for row, size in zip(bins, self.sizes, strict=True)]
        if len(bins) > 1:
            cells = bins[0] * self.sizes[1] + bins[1]
            histograms.append(np.bincount(cells, weights, self.sizes[0] * self.sizes[1]))
        return np.concatenate([[weights.sum()], values @ weights, values**2 @ weights, *histograms])

    def statistics(self, causes: Disaggregation) -> ConditionalStatistics:
        count = len(self.keys)
        _, means, squares, *shares, joint = np.split(causes.means, np.cumsum([1, count, count, *self.sizes]))
        deviations = np.sqrt(np.maximum(squares - means**2, 0.0))
        return ConditionalStatistics(means, deviations, shares, joint.reshape(self.sizes[:2]) if count > 1 else None)
