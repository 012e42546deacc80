"""Choosing the barriers to run a method at, and allocating the samples among them."""

import functools
import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.capacity.barrier import PerPoint
from dfp.methods.capacity.grid import BarrierGrid
from dfp.methods.capacity.quadrature import Intervals, combine_errors
from dfp.methods.capacity.result import estimate_from_grid
from dfp.methods.estimate import TINY, Estimate
from dfp.methods.method import Cost, Method
from dfp.methods.sizing import FEW_GROUPS_MARGIN, LEAST_PATHS, TwoStages, flag_missed_target, pilot_problem
from dfp.methods.work import Rounds, Shards, together
from dfp.model.problem import with_thresholds

# The size of the grid, which trades time against interpolation error. Tolerances are relative to P.
_CHEAP_SECONDS = 0.1  # a method this quick, such as a closed form, gets a fine grid
_CHEAP_MAX_POINTS = 120  # of that grid
_CHEAP_TOLERANCE = 1e-3  # of that grid
_MAX_POINTS = 20  # for any other method
_TOLERANCE = 1e-2  # for any other method
_LOW_BUDGET_LOOSENING = 5  # on that tolerance, where the pilots alone would exceed the samples
_MIN_POINT_LIMIT = 12  # points that are allowed however few the samples are
_SHARED_POINTS = 8  # for a method whose barriers share paths; ge-gdee interpolates if it is given more
_MAX_VALUES = 4_000_000  # points × times, to bound the memory

# Refinement.
_NOISE_SHARE = 0.4  # of the sampling error: so small an interpolation error hardly adds to it, and may be noise itself
_KINK_SHARE = 0.005  # of an interval's whole range counts as error on a fine grid, lest parabolas agree by chance
_EARLY_WEIGHT = 0.03  # on the errors at early times, where points are costly and the final time matters most
_EARLY_FLOOR = 1e-12  # of the final P; times with a smaller P are not refined
_BISECTED_RANGE = 4  # intervals whose errors are within this factor of the largest are bisected together
_MIN_PASSES = 3  # a pass uses at most one in so many of the points left, so that later passes can correct it

# Samples.
_PILOT_DIVISOR = 64  # a point's pilot gets one in so many samples, so that a full grid of them takes a third
_PILOT_RANGE = (32, 256)  # under 30 samples give no error to allocate the rest by
_SHARED_PILOT_DIVISOR = 6  # two such pilots leave two thirds of the samples
_PLACING_TOLERANCE = 0.5  # a pilot that knows P this well can place the grid
_TAIL_SHARE = 2e-3  # of P may lie beyond each end of a placed grid: well within the tolerance
_EVEN_SHARE = 0.15  # of the samples go to all points alike, since weak capacities govern early times
_SHARED_PILOT_SAMPLES = 1024  # place a grid well enough, if there is a target
_PILOTS_IN_BUDGET = 4  # a budget of fewer full grids of pilots is spent whole, since a second stage would starve
_SIZE_MARGIN = 1.3  # on the samples that a pilot asks for, since they do not lower the interpolation error


def _needs_integration(method: Method, problem: Setup) -> bool:
    return problem.failure.capacity is not None and not method.takes_capacity(problem)


def run_with_capacity(method: Method, problem: Setup) -> Rounds[Estimate]:
    """Run the method, and integrate over a random capacity if there is one that it does not sample."""
    return integrate_capacity(method, problem) if _needs_integration(method, problem) else method.run(problem)


def cost_with_capacity(method: Method, problem: Setup) -> Cost:
    problem = method.reformulate(problem)
    if not _needs_integration(method, problem):
        return method.cost(problem)
    thresholds = problem.failure.thresholds
    one_barrier = method.cost(with_thresholds(problem, thresholds[-1:]))
    grid = method.cost(with_thresholds(problem, thresholds[-1] * np.linspace(0.5, 1.0, _MAX_POINTS)))
    # Barriers with separate paths divide one threshold's samples among them.
    seconds = grid.seconds if method.shares_paths else 2 * one_barrier.seconds
    return Cost(seconds * len(thresholds), grid.memory, grid.storage * len(thresholds))


def integrate_capacity(method: Method, problem: Setup) -> Rounds[Estimate]:
    runs = [_integrate(BarrierGrid(method, problem, threshold)) for threshold in problem.failure.thresholds]
    return Estimate.stack((yield from together(runs)))


def _integrate(grid: BarrierGrid) -> Rounds[Estimate]:
    if grid.is_independent:
        return (yield from _integrate_separate_paths(grid))
    if grid.is_sampled:
        return (yield from _integrate_shared_paths(grid))
    yield from _fill_without_sampling(grid)
    return (yield from estimate_from_grid(grid))


def _two_stages(
    grid: BarrierGrid, fill: Callable[[int], Rounds[None]], budget: int, least: int, margin: float
) -> TwoStages:
    """`fill(samples)` runs the grid, whose points are placed already."""

    def estimate_from(problem: Setup, samples: int) -> Rounds[Estimate]:
        grid.draw_from(problem.seed)
        yield from fill(samples)
        return (yield from estimate_from_grid(grid))

    return TwoStages(grid.stated, estimate_from, Shards(1, 1), budget, grid.target_cov, least, margin=margin)


def _fill_without_sampling(grid: BarrierGrid) -> Rounds[None]:
    yield from grid.run(grid.barrier.initial_scores(), 0)
    if grid.method.cost(grid.problem).seconds < _CHEAP_SECONDS:
        fitting_memory = _MAX_VALUES // grid.points[0].run.probability.shape[1]
        max_points = min(max(fitting_memory, _MAX_POINTS), _CHEAP_MAX_POINTS)
        yield from _refine(grid, 0, max_points, _CHEAP_TOLERANCE, is_cheap=True)
    else:
        yield from _refine(grid, 0, _MAX_POINTS, _TOLERANCE)


def _refine(grid: BarrierGrid, samples: int, max_points: int, tolerance: float, is_cheap: bool = False) -> Rounds[None]:
    """Bisect the worst intervals until their error is within `tolerance` or lost in noise, or the grid is full."""
    while (room := max_points - len(grid.by_score) - len(grid.refused)) > 0:
        intervals, total = grid.integral()
        noise = min(_sampling_error(grid, intervals) / max(total[-1], TINY), grid.target_cov or math.inf)
        allowed = max(tolerance, _NOISE_SHARE * noise)
        errors = intervals.interpolation_error
        if is_cheap:
            errors = errors + _KINK_SHARE * np.maximum(intervals.ceiling - intervals.value, 0.0)
        errors = errors / np.maximum(total + errors.sum(axis=0), TINY)
        errors[:, :-1] *= (total[:-1] > _EARLY_FLOOR * total[-1]) * (1.0 if is_cheap else _EARLY_WEIGHT)
        # The final time comes first, so that a grid which runs out of points has served it.
        unsettled = errors[:, -1:] if errors[:, -1].sum() > allowed else errors[:, errors.sum(axis=0) > allowed]
        if not unsettled.size:
            return
        scores = _new_scores(grid, unsettled.max(axis=1), allowed, max(room // _MIN_PASSES, 1))
        if not scores:
            return
        yield from grid.run(scores, samples)


def _new_scores(grid: BarrierGrid, errors: Annotated[Array, "interval"], allowed: float, limit: int) -> list[float]:
    """At most `limit` new points, in the intervals with the largest relative errors."""
    scores: list[float] = []
    for interval in np.argsort(-errors, kind="stable"):
        if errors[interval] < errors.max() / _BISECTED_RANGE or len(scores) >= limit:
            break
        score = _bisect(grid, int(interval))
        if score is None:
            errors[interval] = 0.0
        elif errors[interval] > allowed / len(errors):
            scores.append(score)
    return scores


def _bisect(grid: BarrierGrid, interval: int) -> float | None:
    """A new point in the interval, on the near side of any barrier that the method has refused."""
    low, high = [-math.inf, *grid.scores.tolist(), math.inf][interval : interval + 2]
    refused = [score for score in grid.refused if low < score < high]
    if refused and interval == 0:
        low = max(refused)
    elif refused:
        high = min(refused)
    return grid.barrier.bisect(low, high)


def _integrate_separate_paths(grid: BarrierGrid) -> Rounds[Estimate]:
    """Place the points with a few samples each, then give the rest to those whose errors matter."""
    expected = grid.budget if grid.target_cov is None else min(grid.budget, 2 / grid.target_cov**2)
    pilot = int(np.clip(expected // _PILOT_DIVISOR, *_PILOT_RANGE))
    pilot = max(min(pilot, grid.budget // _MIN_POINT_LIMIT), grid.min_samples)
    max_points = int(np.clip(grid.budget // (2 * pilot), _MIN_POINT_LIMIT, _MAX_POINTS))
    has_two_stages = grid.target_cov is not None and grid.budget >= _PILOTS_IN_BUDGET * max_points * pilot
    if has_two_stages:
        grid.draw_from(pilot_problem(grid.stated).seed)
    yield from grid.run(grid.barrier.initial_scores(), pilot)
    pilot = min(point.requested_samples for point in grid.points)
    tolerance = _TOLERANCE * _LOW_BUDGET_LOOSENING if max_points * pilot > grid.budget else _TOLERANCE
    yield from _refine(grid, pilot, max_points, tolerance)

    if not has_two_stages:
        # The samples go out in two rounds, so that a pilot's mistake can be corrected.
        yield from _grow_points(grid, (grid.budget + grid.spent) // 2)
        affordable = len(grid.by_score) + (grid.budget - grid.spent) // (2 * pilot)
        yield from _refine(grid, pilot, min(max_points, affordable), _TOLERANCE)
        yield from _grow_points(grid, grid.budget)
        estimate = yield from estimate_from_grid(grid)
        flag_missed_target(estimate, grid.target_cov)
        return estimate

    scores = grid.scores.tolist()
    least = _requested_samples(grid)
    shares = _neyman_shares(grid, least)

    def fill(samples: int) -> Rounds[None]:
        return grid.run(scores, _allocate(samples, least, shares).tolist())

    stages = _two_stages(grid, fill, grid.budget, int(least.sum()), _SIZE_MARGIN)
    estimate = yield from stages.final((yield from stages.pilot(stages.least)))
    estimate.samples[:] = grid.spent
    return estimate


def _requested_samples(grid: BarrierGrid) -> PerPoint:
    return np.array([point.requested_samples for point in grid.points])


def _grow_points(grid: BarrierGrid, samples: int) -> Rounds[None]:
    """Continue the points' runs, to so many samples in all."""
    current = _requested_samples(grid)
    counts = _allocate(min(samples, grid.budget), current, _neyman_shares(grid, current))
    grows = counts > current
    yield from grid.run(grid.scores[grows].tolist(), counts[grows].tolist())


def _neyman_shares(grid: BarrierGrid, samples: PerPoint) -> PerPoint:
    """Each point's share of the samples: in proportion to one sample's effect on the integral, plus an even part."""
    p = grid.final("probability")
    # A pilot's error is itself noisy, and a point that seems exact by luck must not be starved for it.
    deviation = np.hypot(grid.final("std_error") * np.sqrt(samples), p * (1 - p))
    intervals, _ = grid.integral()
    effects = intervals.sensitivity[:, -1] * deviation
    return (1 - _EVEN_SHARE) * effects / max(effects.sum(), TINY) + _EVEN_SHARE / len(effects)


def _allocate(total: int, current: PerPoint, shares: PerPoint) -> PerPoint:
    """`total` in proportion to `shares`, except that no point gets less than its `current` count."""
    grows = np.ones(len(current), bool)
    while grows.any():
        counts = np.floor((total - current[~grows].sum()) * shares / shares[grows].sum()).astype(np.int64)
        if (counts > current)[grows].all():
            return np.where(grows, counts, current)
        grows &= counts > current
    return current


def _sampling_error(grid: BarrierGrid, intervals: Intervals) -> float:
    """Of the integral at the final time."""
    errors = np.fmax(grid.final("std_error"), 0.0)
    return float(combine_errors(intervals.sensitivity[:, -1] * errors, grid.is_independent))


def _integrate_shared_paths(grid: BarrierGrid) -> Rounds[Estimate]:
    """New barriers need the paths anew, so up to two pilots place one grid, which gets the remaining samples."""
    scores = grid.barrier.initial_scores()
    paths_are_free = Traits(grid.problem).recorded is not None  # imported histories serve every run
    if paths_are_free:
        pilot = grid.budget
    else:
        pilot = max(grid.budget // _SHARED_PILOT_DIVISOR, grid.min_samples)
        if grid.target_cov is not None:
            pilot = max(min(pilot, _SHARED_PILOT_SAMPLES), grid.min_samples)
        if pilot + grid.min_samples > grid.budget:
            yield from grid.run(grid.barrier.scores_between(scores[0], scores[-1], _SHARED_POINTS), grid.budget)
            estimate = yield from estimate_from_grid(grid)
            flag_missed_target(estimate, grid.target_cov)
            return estimate
        grid.draw_from(pilot_problem(grid.stated).seed)

    for _ in range(2):
        yield from grid.run(scores, pilot)
        intervals, total = grid.integral()
        scores = _covering_scores(grid, intervals, total[-1])
        grid.discarded = 0 if paths_are_free else grid.spent
        grid.by_score = {}
        is_placed = intervals.interpolation_error[:, -1].sum() < _PLACING_TOLERANCE * total[-1]
        if is_placed or grid.discarded + 2 * pilot > grid.budget:
            break

    remaining = max(grid.budget - grid.discarded, grid.min_samples)
    least = 2 * max(grid.min_samples, LEAST_PATHS // 2)  # the pilot starts with half
    stages = _two_stages(grid, functools.partial(grid.run, scores), remaining, least, FEW_GROUPS_MARGIN)
    estimate = yield from stages.run()
    estimate.samples[:] = grid.spent
    return estimate


def _covering_scores(grid: BarrierGrid, intervals: Intervals, probability: float) -> list[float]:
    """A grid that leaves little of the integral, `probability`, beyond either end."""
    negligible = _TAIL_SHARE * probability
    if negligible == 0:
        return grid.scores.tolist()
    node_scores = grid.barrier.nodes(grid.scores)[0].ravel()
    matters = intervals.highest.ravel() * special.ndtr(-node_scores) > negligible
    low = float(special.ndtri(grid.below_zero + negligible))
    high = float(node_scores[matters].max(initial=low + 1))
    return grid.barrier.scores_between(low, high, _SHARED_POINTS)
