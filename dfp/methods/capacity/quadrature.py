"""Interpolating P between fixed barriers, and its integral over a random barrier.

The log hazard, log(−log(1 − P)), is nearly a parabola in the barrier. Each interval between grid points has two
parabolas, through the next point on either side: their mean is the estimate, and their difference its interpolation
error. Where both are missing, only monotonicity bounds that error: P lies between its values at the interval's ends.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.methods.capacity.barrier import PerNode, PerPoint
from dfp.methods.estimate import TINY
from dfp.methods.work import Record

_VALUES_AT_ONCE = 200_000  # nodes × times, to bound the memory
_MAX_LINEAR_ERROR = 0.3  # relative errors up to this pass linearly from the grid points to the integral
_MAX_LOG_HAZARD = 5.0  # P is 1 in double precision there, and an extrapolation could overflow beyond
# P is scaled inside the log hazard, which would otherwise be infinite at 1.
_EXACT_SCALE = 1 - 1e-6  # hardly changes an exact P
_SAMPLED_SCALE = 0.9  # also keeps the noise of a P near 1 from being magnified

PointCurves = Annotated[Array, "point, time"]
IntervalCurves = Annotated[Array, "interval, time"]
NodeCurves = Annotated[Array, "interval, node, time"]


class Intervals(NamedTuple):
    """The parts of the integral. There is an interval below each grid point, and one above the last."""

    value: IntervalCurves
    excess: IntervalCurves  # how much more it may be, were the grid points exact
    deficit: IntervalCurves  # how much less
    unresolved: IntervalCurves  # what a point with P = 0 and an upper bound may hide in the interval above it
    ceiling: IntervalCurves  # the most that the points' upper bounds allow
    sensitivity: PointCurves  # the integral's derivative with respect to the point's P
    highest: PerNode  # the most that P may be at the final time

    @property
    def interpolation_error(self) -> IntervalCurves:
        return np.maximum(self.excess, self.deficit)


def _second_differences(barriers: PerPoint) -> Annotated[Array, "point, point"]:
    """The matrix that gives the curvature of the parabola through each inner point and its neighbours."""
    matrix = np.zeros((len(barriers), len(barriers)))
    for point in range(1, len(barriers) - 1):
        before, after = np.diff(barriers[point - 1 : point + 2])
        matrix[point, point - 1 : point + 2] = np.array([after, -before - after, before]) / (before * after)
        matrix[point] /= before + after
    return matrix


def _at_ends(values: PointCurves, below_grid: float = 0.0) -> tuple[IntervalCurves, IntervalCurves]:
    """The values at the left and the right end of each interval. Above the grid they are zero."""
    zeros = np.zeros((1, values.shape[1]))
    return np.vstack([zeros + below_grid, values]), np.vstack([values, zeros])


def _integrate_nodes(weights: PerNode, values: NodeCurves) -> IntervalCurves:
    return np.einsum("gn,gnt->gt", weights, values)


class _Interpolant:
    """The piecewise parabolic log hazard at the quadrature nodes: a secant line plus a curvature term."""

    def __init__(self, barriers: PerPoint, nodes: PerNode, p: PointCurves, scale: float) -> None:
        self.scale = scale
        self.is_resolved = p > TINY
        self.hazard = -np.log1p(-scale * np.maximum(p, TINY))
        logs = np.log(self.hazard)

        p_left, p_right = _at_ends(p, 1.0)
        self.p_min = np.minimum(p_left, p_right)[:, None]
        self.p_max = np.maximum(p_left, p_right)[:, None]
        self.has_left, self.has_right = (ends > 0 for ends in _at_ends(self.is_resolved))
        self.has_both = self.has_left & self.has_right

        left = np.append(barriers[0], barriers)
        right = np.append(barriers, barriers[-1])
        self.width = np.where(right > left, right - left, 1.0)
        self.from_left = nodes - left[:, None]
        self.from_right = nodes - right[:, None]
        self.parabola = self.from_left * self.from_right  # of unit curvature, and zero at both ends
        self.line = self._secant_line(logs)

        self.differences = _second_differences(barriers)
        self.has_curvature = self.has_both[:-1] & self.has_both[1:]
        self.parabola_count = np.add(*_at_ends(self.has_curvature))
        curvature_left, curvature_right = _at_ends(np.where(self.has_curvature, self.differences @ logs, 0.0))
        self.curvature = (curvature_left + curvature_right) / np.maximum(self.parabola_count, 1)
        self.curvature_error = np.abs(curvature_left - curvature_right) / 2

    def _secant_line(self, logs: PointCurves) -> NodeCurves:
        log_left, log_right = _at_ends(logs)
        slope = np.where(self.has_both, (log_right - log_left) / self.width[:, None], 0.0)
        # An interval with one end unknown continues the slope of the interval beyond its other end.
        continued = np.where(self.has_left, np.roll(slope, 1, axis=0), np.roll(slope, -1, axis=0))
        slope = np.where(self.has_both, slope, np.minimum(continued, 0.0))
        return np.where(
            self.has_left[:, None],
            log_left[:, None] + slope[:, None] * self.from_left[..., None],
            log_right[:, None] + slope[:, None] * self.from_right[..., None],
        )

    def _probability(self, curvature: IntervalCurves) -> NodeCurves:
        log_hazard = self.line + self.parabola[..., None] * curvature[:, None]
        hazard = np.exp(np.minimum(log_hazard, _MAX_LOG_HAZARD))
        return np.clip(-np.expm1(-hazard) / self.scale, self.p_min, self.p_max)

    def probabilities(self) -> tuple[NodeCurves, NodeCurves, NodeCurves]:
        """The interpolated P, and the lowest and the highest that it may be."""
        has_an_end = (self.has_left | self.has_right)[:, None]
        has_parabola = self.parabola_count[:, None] > 0
        value = np.where(has_an_end, self._probability(self.curvature), 0.0)
        low = np.where(has_parabola, self._probability(self.curvature + self.curvature_error), self.p_min)
        high = np.where(has_parabola, self._probability(self.curvature - self.curvature_error), self.p_max)
        return value, low, high

    def sensitivity(self, weights: PerNode, value: NodeCurves) -> PointCurves:
        """The chain rule, from P at each node through the log hazards to P at each grid point."""
        node_hazard = -np.log1p(-self.scale * value)
        derivative = node_hazard * np.exp(-node_hazard)
        by_both_ends = _integrate_nodes(weights, derivative)
        by_slope = _integrate_nodes(weights * (self.from_left / self.width[:, None]), derivative)
        by_right_end = np.where(self.has_both, by_slope, by_both_ends * self.has_right)
        by_left_end = by_both_ends - by_right_end
        by_curvature = _integrate_nodes(weights * self.parabola, derivative) / np.maximum(self.parabola_count, 1)
        through_curvature = self.differences.T @ (self.has_curvature * (by_curvature[:-1] + by_curvature[1:]))
        by_log_hazard = by_right_end[:-1] + by_left_end[1:] + through_curvature
        return np.where(self.is_resolved, np.abs(by_log_hazard) / (self.hazard * np.exp(-self.hazard)), 0.0)


def integrate_intervals(
    barriers: PerPoint, nodes: PerNode, weights: PerNode, p: PointCurves, upper: PointCurves, is_sampled: bool
) -> Intervals:
    """`nodes` are the barriers of the quadrature, and `weights` their probabilities."""
    scale = _SAMPLED_SCALE if is_sampled else _EXACT_SCALE
    interpolant = _Interpolant(barriers / barriers[-1], nodes / barriers[-1], p, scale)
    value, low, high = interpolant.probabilities()

    upper = np.fmax(upper, p)
    upper = np.where(interpolant.is_resolved, upper, np.minimum.accumulate(upper))
    hidden_at_left, _ = _at_ends(np.where(interpolant.is_resolved, 0.0, upper))
    upper_at_left, _ = _at_ends(upper, 1.0)
    interval_probability = weights.sum(axis=1, keepdims=True)
    return Intervals(
        value=_integrate_nodes(weights, value),
        excess=_integrate_nodes(weights, high - value),
        deficit=_integrate_nodes(weights, value - low),
        unresolved=interval_probability * hidden_at_left,
        ceiling=interval_probability * upper_at_left,
        sensitivity=interpolant.sensitivity(weights, value),
        highest=high[..., -1],
    )


def combine_errors(errors: Array, is_independent: bool) -> Array:
    """The error of a sum over grid points, which lie on the first axis. Shared paths make them fully correlated."""
    return np.hypot.reduce(errors, axis=0) if is_independent else errors.sum(axis=0)


def integrate(
    barriers: PerPoint,
    nodes: PerNode,
    weights: PerNode,
    curves: Annotated[Array, "curve, point, time"],
    is_sampled: bool,
    is_independent: bool,
) -> Record:
    """A task: the integral's P, error and interval ends at every time, from those four `curves` at the grid points."""
    chunk = max(_VALUES_AT_ONCE // nodes.size, 1)
    parts = []
    for start in range(0, curves.shape[-1], chunk):
        p, error, lower, upper = curves[..., start : start + chunk]
        intervals = integrate_intervals(barriers, nodes, weights, p, upper, is_sampled)
        sampling_error, fall, rise = (
            combine_errors(intervals.sensitivity * np.fmax(spread, 0.0), is_independent)
            for spread in (error, p - lower, upper - p)
        )
        value = intervals.value.sum(axis=0)
        total_error = np.hypot(sampling_error, intervals.interpolation_error.sum(axis=0))
        lowest = np.maximum(value - np.hypot(fall, intervals.deficit.sum(axis=0)), 0.0)
        highest = value + np.hypot(rise, intervals.excess.sum(axis=0)) + intervals.unresolved.sum(axis=0)

        # Large errors do not propagate linearly, so there the interval is what monotonicity allows.
        is_rough = total_error > _MAX_LINEAR_ERROR * value
        floor = weights.sum(axis=1)[:-1] @ np.fmin(lower, p)
        lowest = np.where(is_rough, np.minimum(floor, value), lowest)
        highest = np.where(is_rough, np.maximum(intervals.ceiling.sum(axis=0), value), highest)
        parts.append([value, total_error, lowest, highest])
    return {"curves": np.concatenate(parts, axis=1)}


def between_barriers(
    grid: PerPoint, curves: PointCurves, barriers: Annotated[Array, "barrier"]
) -> Annotated[Array, "barrier, time"]:
    """The `curves` at other `barriers` within the `grid`, by monotone interpolation of log P."""
    logs = np.log(np.maximum(curves, TINY))
    if len(grid) > 1:
        from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

        logs = PchipInterpolator(grid, logs)(np.clip(barriers, grid[0], grid[-1]))
    probabilities = np.where(logs > np.log(10 * TINY), np.exp(logs), 0.0)
    return np.broadcast_to(probabilities, (len(barriers), logs.shape[1]))
