"""Which draws of the load cause failure: their law among the paths that fail."""

import math

import numpy as np

from dfp.arrays import Array
from dfp.methods.estimate import Causes
from dfp.model.distribution import Distribution
from dfp.model.problem import Problem

_MOST_BINS = 12
_SPANNED = 5.0  # deviations of each law; the outermost bins also take what lies beyond
_LEADING = ("magnitude", "distance")


def load_variables(problem: Problem) -> dict[str, Distribution]:
    """By the keys that the user gave. An earthquake's level is simulated as a factor, but is known by its own key."""
    simulated, stated = problem.excitation.random_variables, problem.as_stated.excitation.random_variables
    only_simulated = [key for key in simulated if key not in stated]
    only_stated = [key for key in stated if key not in simulated]
    renamed = dict(zip(only_simulated, only_stated, strict=False))
    return {renamed.get(key, key): law for key, law in simulated.items()}


def _edges(law: Distribution) -> Array:
    """At round numbers."""
    low, high = law.from_normal(np.array([-_SPANNED, _SPANNED]))
    decade = 10.0 ** math.floor(math.log10((high - low) / _MOST_BINS))
    width = next(each * decade for each in (1, 2, 2.5, 5, 10) if each * decade * _MOST_BINS >= high - low)
    return width * np.arange(math.floor(low / width + 1e-3), math.ceil(high / width - 1e-3) + 1)


class Tally:
    """Sums over failures: their weight, each law's value and its square, each law's bins, and those of two together."""

    def __init__(self, problem: Problem) -> None:
        self.random_variables = load_variables(problem) if problem.excitation.events_per_year else {}
        self.keys = sorted(self.random_variables, key=lambda key: key not in _LEADING)
        self.edges = [_edges(self.random_variables[key]) for key in self.keys]
        self.sizes = [len(edges) - 1 for edges in self.edges]

    def sums(self, draws: Array, weights: Array) -> Array:
        """For `draws` (law, path), with `weights` that are zero where a path did not fail."""
        failed = np.flatnonzero(weights)
        normals, weights = (
            dict(zip(self.random_variables, draws[:, failed], strict=True)),
            weights[failed].astype(float),
        )
        values = np.array([self.random_variables[key].from_normal(normals[key]) for key in self.keys])
        bins = [np.searchsorted(edges[1:-1], own) for edges, own in zip(self.edges, values, strict=True)]
        counts = [np.bincount(own, weights, size) for own, size in zip(bins, self.sizes, strict=True)]
        if len(bins) > 1:
            counts.append(np.bincount(bins[0] * self.sizes[1] + bins[1], weights, self.sizes[0] * self.sizes[1]))
        return np.concatenate([[weights.sum()], values @ weights, values**2 @ weights, *counts])

    def parts(self, causes: Causes) -> tuple[Array, Array, list[Array], Array | None]:
        """Each law's mean, deviation and shares, and the table of the first two."""
        count = len(self.keys)
        _, means, squares, *shares, joint = np.split(causes.means, np.cumsum([1, count, count, *self.sizes]))
        deviations = np.sqrt(np.maximum(squares - means**2, 0.0))
        return means, deviations, shares, joint.reshape(self.sizes[:2]) if count > 1 else None
