"""The search's model of a linear structure under a Gaussian load: a crossing rate, which is smooth and has no noise."""

import math

import numpy as np

from dfp.dynamics.setup import Setup
from dfp.dynamics.variation.changed import changed, stated_problem
from dfp.methods.capacity import run_with_capacity
from dfp.methods.design.model import Requirement, Requirements, SearchModel
from dfp.methods.design.space import Constraints, Excesses, Optimum, Point, Slopes, Space, cheapest
from dfp.methods.estimate import TINY, cumulative_hazard
from dfp.methods.method import Method
from dfp.methods.work import Rounds, together

_STEP = 0.004  # for differences: well inside a resonance, and well above the error of the spectra's quadrature
_CERTAIN = 0.999  # from this P the cumulative hazard is integrated, since P has too few digits left to give it


class _NotYetKnown(Exception):
    """Raised through scipy's optimiser, which cannot wait for a round of work."""

    def __init__(self, point: Point, are_slopes: bool) -> None:
        self.point = point.copy()
        self.are_slopes = are_slopes


class CrossingModel(SearchModel):
    def __init__(self, space: Space, requirements: Requirements, seed: int, method: Method) -> None:
        super().__init__(space, requirements, seed)
        self.method = method
        self._excesses: dict[bytes, Excesses] = {}
        self._slopes: dict[bytes, Slopes] = {}

    def _hazard(self, problem: Setup) -> Rounds[float]:
        estimate = yield from run_with_capacity(self.method, self.method.reformulate(problem))
        probability = float(estimate.probability[0, -1])
        if probability < _CERTAIN or "hazard" not in estimate.details:
            return float(cumulative_hazard(probability))
        integral = np.trapezoid(estimate.details["hazard"].values[0], problem.stored_times)
        return max(float(integral), float(cumulative_hazard(_CERTAIN)))

    def _excess(self, requirement: Requirement, change: dict[str, float]) -> Rounds[float]:
        """With a small `change` of the values, which keeps the time steps."""
        problems, counts = zip(*requirement.states, strict=True)
        cases = [changed(case, stated_problem(case), change) if change else case for case in problems]
        hazards = np.array((yield from together([self._hazard(case) for case in cases])))
        total = float(hazards @ counts)  # a year adds up probabilities, but those stop at 1 and would show no slope
        return math.log(max(total, TINY) / cumulative_hazard(requirement.target))

    def excesses(self, point: Point) -> Rounds[Excesses]:
        if point.tobytes() not in self._excesses:
            requirements = self.requirements(self.space.values_at(point), self.seed)
            excesses = yield from together([self._excess(requirement, {}) for requirement in requirements])
            self._excesses[point.tobytes()] = np.array(excesses)
        return self._excesses[point.tobytes()]

    def _differences(self, point: Point) -> Rounds[Slopes]:
        requirements = self.requirements(self.space.values_at(point), self.seed)
        low, high = self.space.around(point, _STEP)
        changes = [{key: value} for corner in (low, high) for key, value in self.space.values_at(corner).items()]
        runs = [self._excess(requirement, change) for requirement in requirements for change in changes]
        excesses = np.reshape((yield from together(runs)), (len(requirements), 2, -1))
        return (excesses[:, 1] - excesses[:, 0]) / (high - low)

    def optimum(self, start: Point, offsets: Excesses) -> Rounds[Optimum]:
        """The optimiser is run again from the start for each new point, and takes the same steps up to there."""

        def excesses(point: Point) -> Excesses:
            if point.tobytes() not in self._excesses:
                raise _NotYetKnown(point, are_slopes=False)
            return self._excesses[point.tobytes()] + offsets

        def slopes(point: Point) -> Slopes:
            if point.tobytes() not in self._slopes:
                raise _NotYetKnown(point, are_slopes=True)
            return self._slopes[point.tobytes()]

        while True:
            try:
                return cheapest(self.space, Constraints(excesses, slopes), start, (self.space.low, self.space.high))
            except _NotYetKnown as unknown:
                point = unknown.point
                are_slopes = unknown.are_slopes
            level = yield from self.excesses(point)
            if are_slopes:
                self._slopes[point.tobytes()] = yield from self._differences(point)
                self.visited.append((point, level))
