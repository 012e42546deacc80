"""The random barrier of one threshold, and where to put grid points on it.

A position is given by its normal score: the standard normal value with the same probability below it.
"""

import math
from typing import Annotated

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.model.distribution import Distribution

_TABLE_SCORES = np.linspace(-20.0, 8.0, 2801)  # for inverting the distribution; the weak tail decides a small P
_INITIAL_SCORES = np.array([-7.5, -5.0, -3.0, -1.0, 1.0, 3.5])  # a coarse start, likewise leaning to the weak tail
_MIN_INITIAL_BARRIER = 0.02  # of the median; lower ones are hard for grid methods, and are tried only if they matter
_MIN_SPACING = 0.05  # of the grid's span; closer points would turn their noise into curvature
_MAX_SCORE_STEP = 2.0  # by which the grid is extended at once; trades the number of steps against overshooting
_MAX_BARRIER_RATIO = 8.0  # the same as a factor on the barrier; a wider interval is split at its geometric mean
_SAME_BARRIER = 1e-9  # a smaller relative difference is rounding
_SPACING_SAMPLES = 200  # resolve the spacing of a few points finely
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)  # in each interval; cheap beside a run of the method
_TAIL_SPAN = 4.0  # in normal scores: the nodes of the two outer intervals extend this far beyond the grid

PerPoint = Annotated[Array, "point"]
PerNode = Annotated[Array, "interval, node"]  # there is an interval below each point, and one above the last


class RandomBarrier:
    """The threshold times the capacity's random factor."""

    def __init__(self, capacity: Distribution, threshold: float) -> None:
        self.capacity = capacity
        self.threshold = threshold
        with np.errstate(all="ignore"):
            factors = capacity.from_normal(_TABLE_SCORES)
        is_finite = np.isfinite(factors)
        self._factors, first = np.unique(np.maximum.accumulate(factors[is_finite]), return_index=True)
        self._scores = _TABLE_SCORES[is_finite][first]
        self.zero_score = self.score_of(0.0) if self._factors[0] < 0 else -math.inf

    def at(self, scores: Array | float) -> Array:
        """The barriers at these normal scores."""
        return self.threshold * self.capacity.from_normal(np.clip(scores, self._scores[0], self._scores[-1]))

    def score_of(self, barrier: float) -> float:
        return float(np.interp(barrier / self.threshold, self._factors, self._scores))

    def initial_scores(self) -> list[float]:
        lowest = self.score_of(_MIN_INITIAL_BARRIER * float(self.at(0.0)))
        return self._without_crowding(np.maximum(_INITIAL_SCORES, lowest))

    def scores_between(self, low: float, high: float, count: int) -> list[float]:
        """Spaced by both score and barrier, since the density is smooth in one and P in the other."""
        if self.at(low) <= 0:
            low = max(low, self.score_of(_MIN_INITIAL_BARRIER * float(self.at(high))))
        scores = np.linspace(low, high, _SPACING_SAMPLES)
        barriers = self.at(scores)
        distance = np.linspace(0, 0.5, len(scores)) + (barriers - barriers[0]) / (np.ptp(barriers) or 1.0)
        return self._without_crowding(np.interp(np.linspace(0, distance[-1], count), distance, scores))

    def _without_crowding(self, scores: PerPoint) -> list[float]:
        barriers = self.at(scores)
        kept = [0]
        for index, barrier in enumerate(barriers):
            if barrier - barriers[kept[-1]] > _MIN_SPACING * min(np.ptp(barriers), barrier):
                kept.append(index)
        return scores[kept].tolist()

    def bisect(self, low: float, high: float) -> float | None:
        """A new score between two, one of which may be infinite. None if there is no room."""
        below = float(self.at(low))
        above = float(self.at(high))
        if low == -math.inf:
            barrier = max(float(self.at(high - _MAX_SCORE_STEP)), above / _MAX_BARRIER_RATIO)
        elif high == math.inf:
            barrier = min(float(self.at(low + _MAX_SCORE_STEP)), below * _MAX_BARRIER_RATIO)
        elif above < _MAX_BARRIER_RATIO * below:
            barrier = (below + above) / 2
        else:
            barrier = math.sqrt(below) * math.sqrt(above)
        score = self.score_of(barrier)
        is_new = below + _SAME_BARRIER * abs(below) < self.at(score) < above * (1 - _SAME_BARRIER)
        return score if is_new else None

    def nodes(self, scores: PerPoint) -> tuple[PerNode, PerNode]:
        """The scores of Gauss-Legendre nodes, and weights that add up to the exact probability of each interval."""
        start = max(self.zero_score, scores[0] - _TAIL_SPAN)
        edges = np.concatenate([[start], scores, [scores[-1] + _TAIL_SPAN]])
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
        weights = _NODE_WEIGHTS * np.exp(-0.5 * nodes**2)
        probabilities = np.diff(special.ndtr(np.concatenate([[self.zero_score], scores, [math.inf]])))
        return nodes, weights * (probabilities / weights.sum(axis=1))[:, None]
