"""The design variables on the scale of the search, and the cheapest point that meets some constraints.

A constraint is an excess, ln(H / H_target) with H = −ln(1 − P), which must not be above zero.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from scipy import optimize

from dfp.arrays import Array
from dfp.model.variation.design import DesignVariable

_ORIGIN_SHARE = 0.05  # of its range: a variable that may be zero is measured from this far below its lower bound
_ZERO_SHARE = 1e-4  # of its range: stands for a bound of zero, where a model may be of another kind
_AT_BOUND = 1e-3  # on the search's scale
_DIGITS = 5  # of a value; the steepest P then moves by under half a per cent in rounding
_COST_STEP = 1e-5  # for differences of the cost
_COST_TOLERANCE = 1e-6  # relative, for scipy
_MOST_ITERATIONS = 60  # of scipy's; a smooth problem of a few variables takes under half as many
FEASIBLE_EXCESS = 0.002  # an excess this small is rounding

Point = Annotated[Array, "variable"]  # logarithms of the values, so that steps are factors
Excesses = Annotated[Array, "constraint"]
Slopes = Annotated[Array, "constraint, variable"]
Cost = Callable[[Mapping[str, float]], float]


class Space:
    """Converts between values by key and points."""

    def __init__(self, variables: Sequence[DesignVariable], cost: Cost | None) -> None:
        self.variables = variables
        self.keys = [variable.key for variable in variables]
        self._cost = cost
        self._stated_bounds = np.array([(variable.low, variable.high) for variable in variables]).T
        low, high = self._stated_bounds
        span = high - low
        self._origin = np.where(low > 0, 0.0, low - _ORIGIN_SHARE * span)
        self.low: Point = np.log(np.where(low == 0, _ZERO_SHARE * span, low) - self._origin)
        self.high: Point = np.log(np.where(high == 0, -_ZERO_SHARE * span, high) - self._origin)

    def point_of(self, values: Mapping[str, float]) -> Point:
        """The nearest within the bounds."""
        inside = np.clip([values[key] for key in self.keys], *self._stated_bounds)
        return np.clip(np.log(inside - self._origin), self.low, self.high)

    def values_beyond(self, point: Point) -> dict[str, float]:
        """Of a point that may lie outside the bounds."""
        return dict(zip(self.keys, (self._origin + np.exp(point)).tolist(), strict=True))

    def values_at(self, point: Point) -> dict[str, float]:
        values = np.clip(self._origin + np.exp(point), *self._stated_bounds)
        return dict(zip(self.keys, values.tolist(), strict=True))

    def rounded_values_at(self, point: Point) -> dict[str, float]:
        """As they are analysed and reported. One that is at a bound is that bound exactly."""
        low, high = self._stated_bounds
        rounded = np.clip([float(f"{value:.{_DIGITS}g}") for value in self.values_at(point).values()], low, high)
        values = np.select([point < self.low + _AT_BOUND, point > self.high - _AT_BOUND], [low, high], rounded)
        return dict(zip(self.keys, values.tolist(), strict=True))

    def around(self, point: Point, reach: Point | float) -> tuple[Point, Point]:
        """The corners of the box within this `reach`, and within the bounds."""
        return np.maximum(point - reach, self.low), np.minimum(point + reach, self.high)

    def cost_of(self, values: Mapping[str, float]) -> float:
        if self._cost is not None:
            return self._cost(values)
        return sum(variable.cost * values[variable.key] for variable in self.variables)

    def cost_at(self, point: Point) -> float:
        return self.cost_of(self.values_at(point))

    def costliest(self) -> Point:
        """Each variable at its dearer bound, and one that costs nothing in the middle."""
        middle = (self.low + self.high) / 2
        rises = [self.cost_at(middle + step) - self.cost_at(middle - step) for step in np.diag(self.high - middle)]
        return middle + np.sign(rises) * (self.high - middle)

    def cost_scale(self, point: Point) -> float:
        """The change of the cost if every variable grew by its size: for Σ cost · value, that sum itself."""
        change = 0.0
        for reach in _COST_STEP * np.eye(len(point)):
            low, high = self.around(point, reach)
            change += abs(self.cost_at(high) - self.cost_at(low)) / (high - low).sum()
        return change or abs(self.cost_at(point)) or 1.0


class Constraints(NamedTuple):
    excesses: Callable[[Point], Excesses]
    slopes: Callable[[Point], Slopes]


def _least_excess(constraints: Constraints, start: Point, box: tuple[Point, Point]) -> Point:
    """It minimises a bound on all the excesses, which is one more variable, and stops once that is zero."""
    worst = constraints.excesses(start).max()

    def slack(extended: Array) -> Excesses:
        return extended[-1] - constraints.excesses(extended[:-1]) / worst

    def slack_slopes(extended: Array) -> Array:
        slopes = constraints.slopes(extended[:-1]) / worst
        return np.column_stack([-slopes, np.ones(len(slopes))])

    last = np.eye(len(start) + 1)[-1]
    solution = optimize.minimize(
        lambda extended: extended[-1],
        np.append(start, 1.0),
        jac=lambda extended: last,
        method="SLSQP",
        bounds=[*zip(*box, strict=True), (0.0, None)],
        constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
        options={"ftol": FEASIBLE_EXCESS / 10 / max(worst, 1.0), "maxiter": _MOST_ITERATIONS},
    )
    point = np.clip(solution.x[:-1], *box)
    return point if constraints.excesses(point).max() < worst else start


class Optimum(NamedTuple):
    point: Point
    excess: float  # the largest
    is_settled: bool = True  # the search ended because it could gain no more


def cheapest(space: Space, constraints: Constraints, start: Point, box: tuple[Point, Point]) -> Optimum:
    """In the box, by sequential quadratic programming. If no point meets the constraints, the nearest to that."""
    if constraints.excesses(start).max() > FEASIBLE_EXCESS:
        start = _least_excess(constraints, start, box)
        if constraints.excesses(start).max() > FEASIBLE_EXCESS:
            return Optimum(start, float(constraints.excesses(start).max()))
    scale = space.cost_scale(start)
    solution = optimize.minimize(
        lambda point: space.cost_at(point) / scale,
        start,
        method="SLSQP",
        bounds=list(zip(*box, strict=True)),
        constraints={
            "type": "ineq",
            "fun": lambda point: -constraints.excesses(point),
            "jac": lambda point: -constraints.slopes(point),
        },
        options={"ftol": _COST_TOLERANCE, "maxiter": _MOST_ITERATIONS},
    )
    point = np.clip(solution.x, *box)
    if constraints.excesses(point).max() > FEASIBLE_EXCESS:
        point = _least_excess(constraints, point, box)
    is_better = constraints.excesses(point).max() <= FEASIBLE_EXCESS and space.cost_at(point) <= space.cost_at(start)
    best = point if is_better else start
    is_settled = solution.nit < _MOST_ITERATIONS if is_better else bool(solution.success)
    return Optimum(best, float(constraints.excesses(best).max()), is_settled)
