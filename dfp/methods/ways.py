"""How the failures at a threshold divide among the ways to fail, and among their places."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limits import Watch
from dfp.dynamics.monitor import Ways


class Split(NamedTuple):
    """Shares of all failures: those that reach each way at some time, each way first, and each place first."""

    shares: Array
    errors: Array  # NaN for a method that does not sample
    worth: float  # in independent failures
    ceilings: Array | None = None  # on each way's own P, if some are known whatever was sampled

    @classmethod
    def of_counts(cls, counts: Array, total: float, worth: float) -> "Split":
        """From `counts` among a `total` of failures."""
        shares, worth = counts / (total or 1.0), max(worth, 1.0)
        return cls(shares, np.sqrt(shares * np.maximum(1 - shares, 0.0) / worth), worth)

    @classmethod
    def of_scores(cls, sums: Array, ceilings: Array) -> "Split":
        """From the sums (2, event + 1) of weights and of their squares, where the last is over all failures."""
        (own, total), (squares, all_squares) = ((each[:-1], max(each[-1], 1e-300)) for each in sums)
        shares = own / total
        variance = np.maximum(squares * (1 - 2 * shares) + all_squares * shares**2, 0.0)
        return cls(shares, np.sqrt(variance) / total, max(total**2 / all_squares, 1.0), ceilings)

    @classmethod
    def mixed(cls, parts: Sequence["Split"], weights: Array) -> "Split":
        """Of independent parts that make up these `weights` of P."""
        weights = weights / max(weights.sum(), 1e-300)
        shares, errors = np.array([part.shares for part in parts]), np.array([part.errors for part in parts])
        inverse = weights**2 @ np.array([1 / part.worth for part in parts])
        return cls(weights @ shares, np.sqrt(weights**2 @ errors**2), 1 / max(inverse, 1e-300))


def event_counts(watch: Watch, reached: Array, governs: Array, weights: Array | None = None) -> Array:
    """The sums over paths, in the order of `Split.shares`, from `reached` (way, path) and the gauge that `governs`."""
    weights = np.ones(len(governs)) if weights is None else weights
    places = np.bincount(governs + 1, weights, len(watch.gauges) + 1)[1:]
    return with_ways(watch, reached @ weights, places)


def event_scores(watch: Watch, reached: Array, governs: Array, scores: Array) -> Array:
    """The sums that `Split.of_scores` takes, from each path's score."""
    return np.array([np.append(event_counts(watch, reached, governs, own), own.sum()) for own in (scores, scores**2)])


def way_scores(watch: Watch, ways: Ways, scores: Array) -> Array:
    """The same at each threshold, from `scores` (threshold, path)."""
    return np.array([event_scores(watch, ways.reached[:, at], ways.governs[at], own) for at, own in enumerate(scores)])


def with_ways(watch: Watch, reached: Array, places: Array) -> Array:
    """The order of `Split.shares`, from the values for reaching each way and for failing first at each place."""
    return np.concatenate([reached, np.bincount([gauge.way for gauge in watch.gauges], places), places])
