"""Which draws of the load cause failure: their law among the paths that fail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.model.distribution import Distribution
from dfp.model.problem import Problem

_MOST_BINS = 12
_SPANNED = 5.0  # deviations of each law; the outermost bins also take what lies beyond
_LEADING = ("magnitude", "distance")


class Causes(NamedTuple):
    """The means of what `Tally` adds up, among all failures."""

    means: Array
    worth: float  # in independent failures

    @classmethod
    def of_sums(cls, sums: Array, worth: float) -> "Causes":
        return cls(sums / (sums[0] or 1.0), max(worth, 1.0))

    @classmethod
    def mixed(cls, parts: Sequence["Causes"], weights: Array) -> "Causes":
        """Of independent parts that make up these `weights` of P."""
        weights = weights / max(weights.sum(), 1e-300)
        inverse = weights**2 @ np.array([1 / part.worth for part in parts])
        return cls(weights @ np.array([part.means for part in parts]), 1 / max(inverse, 1e-300))


def load_laws(problem: Problem) -> dict[str, Distribution]:
    """By the keys that the user gave. An earthquake's level is simulated as a factor, but is known by its own key."""
    simulated, stated = problem.excitation.laws, problem.as_stated.excitation.laws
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
        self.laws = load_laws(problem) if problem.excitation.events_per_year else {}
        self.keys = sorted(self.laws, key=lambda key: key not in _LEADING)
        self.edges = [_edges(self.laws[key]) for key in self.keys]
        self.sizes = [len(edges) - 1 for edges in self.edges]

    def sums(self, draws: Array, weights: Array) -> Array:
        """For `draws` (law, path), with `weights` that are zero where a path did not fail."""
        failed = np.flatnonzero(weights)
        normals, weights = dict(zip(self.laws, draws[:, failed], strict=True)), weights[failed].astype(float)
        values = np.array([self.laws[key].from_normal(normals[key]) for key in self.keys])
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
