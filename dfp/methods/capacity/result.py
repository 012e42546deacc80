"""One threshold's estimate from its grid of barriers: the curve, its interval, and the warnings that carry over."""

import re

import numpy as np

from dfp.methods.capacity.grid import BarrierGrid, GridPoint
from dfp.methods.capacity.quadrature import integrate
from dfp.methods.estimate import DIVERGED, Estimate, FailureShares, capped_by_later, worst_status
from dfp.methods.work import Rounds, call

_NEGLIGIBLE_SHARE = 0.05  # of P may rest on flagged grid points, or be interpolation error, in a result that is ok


def estimate_from_grid(grid: BarrierGrid) -> Rounds[Estimate]:
    threshold = grid.barrier.threshold
    record = yield from call(integrate, *grid.quadrature(), grid.curves(), grid.is_sampled, grid.is_independent)
    p, error, lower, upper = record["curves"][:, None]
    p, lower, upper = (np.minimum(curve + grid.below_zero, 1.0) for curve in (p, lower, upper))
    # P never falls, and the grid suits the final time best.
    p = capped_by_later(p)
    upper = capped_by_later(upper)
    estimate = Estimate.of(p, error if grid.is_sampled else None, grid.spent)
    _inherit_diagnostics(grid, estimate)
    _mix_failure_modes(grid, estimate)
    _flag_interpolation(grid, estimate, p[0, -1], error[0, -1], (lower[0, -1], upper[0, -1]))

    if grid.is_sampled:
        estimate.lower = np.minimum(estimate.lower, lower)
        # Where the error is large, the quadrature's bounds say more than a multiple of it does.
        estimate.upper = np.where(error < p / 2, np.maximum(estimate.upper, upper), upper)
    elif estimate.status == ["upper-bound"]:
        estimate.upper = upper
    if grid.is_sampled and grid.spent > grid.budget:
        estimate.warnings.append(
            f"The random capacity at {threshold:g} took {grid.spent:,} samples, more than samples = "
            f"{grid.budget:,}: {grid.method.name} cannot run on fewer at each of its {len(grid.points)} barriers."
        )
    estimate.notes.append(f"The capacity at {threshold:g} was integrated over {len(grid.points)} fixed barriers.")
    return estimate


def _flag_interpolation(
    grid: BarrierGrid, estimate: Estimate, probability: float, error: float, bounds: tuple[float, float]
) -> None:
    """Flag an integral that is zero, or whose interpolation error stands out from its sampling error."""
    threshold = grid.barrier.threshold
    intervals, _ = grid.integral()
    interpolation_error = intervals.interpolation_error[:, -1].sum()
    sampling_error = np.sqrt(max(error**2 - interpolation_error**2, 0.0))
    if probability == 0:
        advice = f"P at {threshold:g} is too small to resolve at any likely capacity."
        estimate.flag(estimate.status == ["ok"], "upper-bound", advice)
    elif interpolation_error > _NEGLIGIBLE_SHARE * probability + sampling_error:
        cause = next((f" At some capacities, {refusal}." for refusal in grid.refused.values()), "")
        advice = (
            f"The integral over the capacity is not settled at {threshold:g}: P may lie anywhere from "
            f"{bounds[0]:.2g} to {bounds[1]:.2g}.{cause} Check it with auto, which draws the capacity."
        )
        estimate.flag(True, "unreliable", advice)


def _mix_failure_modes(grid: BarrierGrid, estimate: Estimate) -> None:
    """Each grid point's shares count as much as its P does in the integral."""
    has_split = np.array([point.row in point.run.failure_shares for point in grid.points])
    if has_split.any():
        intervals, _ = grid.integral()
        weights = intervals.sensitivity[:, -1] * grid.final("probability")
        failure_shares = [
            point.run.failure_shares[point.row] for point in grid.points if point.row in point.run.failure_shares
        ]
        estimate.failure_shares[0] = FailureShares.mixed(failure_shares, weights[has_split])


def _flagged_points(grid: BarrierGrid) -> list[GridPoint]:
    """Those that are not ok, less the lightest of them, which together carry a negligible part of P."""
    intervals, total = grid.integral()
    weights = intervals.sensitivity[:, -1] * grid.final("probability") + intervals.unresolved[1:, -1]
    points = grid.points
    lightest_first = [index for index in np.argsort(weights, kind="stable") if points[index].status != "ok"]
    matters = np.cumsum(weights[lightest_first]) >= _NEGLIGIBLE_SHARE * total[-1]
    return [points[index] for index, is_kept in zip(lightest_first, matters, strict=True) if is_kept]


def _inherit_diagnostics(grid: BarrierGrid, estimate: Estimate) -> None:
    """Take over the statuses, warnings, notes and diverged paths of the grid points that matter."""
    flagged = _flagged_points(grid)
    runs = list({id(point.run): point.run for point in grid.points}.values())
    estimate.status = [worst_status(point.status for point in flagged)]
    estimate.warnings += _warnings_that_matter(grid, runs, {point.barrier for point in flagged})

    counted = [run for run in runs if "diverged" in run.details]
    diverged = sum(int(np.max(run.details["diverged"].values)) for run in counted)
    if counted:
        estimate.details["diverged"] = counted[0].details["diverged"]._replace(values=np.array([float(diverged)]))
    if any(point.status == "diverged" for point in flagged):
        estimate.flag_diverged(diverged, np.array([diverged]), sum(int(run.samples.max()) for run in counted))
    # A note with figures in it speaks of the grid's barriers, not of the threshold.
    estimate.notes += [note for run in runs for note in run.notes if not re.search(r"\d", note)]


def _warnings_that_matter(grid: BarrierGrid, runs: list[Estimate], flagged_barriers: set[float]) -> list[str]:
    """Those that hold for every barrier, and those about one of the `flagged_barriers`."""
    warnings = []
    for run in runs:
        points = [point for point in grid.points if point.run is run]
        not_ok = {point.barrier for point in points if point.status != "ok"}
        for warning in run.warnings:
            if DIVERGED in warning:  # these are added up instead
                continue
            text, named = _name_the_threshold(warning, [point.barrier for point in points], grid.barrier.threshold)
            is_general = not named and (not not_ok or all(warning in other.warnings for other in runs))
            if is_general or flagged_barriers & (named or not_ok):
                warnings.append(type(warning)(text))
    return warnings


def _name_the_threshold(warning: str, barriers: list[float], threshold: float) -> tuple[str, set[float]]:
    """The warning with the threshold in place of a list of `barriers`, and the barriers that it listed."""
    by_text = {f"{barrier:g}": barrier for barrier in barriers}
    one_barrier = "(?:" + "|".join(map(re.escape, by_text)) + r")(?!\.?\d|e[-+])"
    match = re.search(rf"\b(?:at|reached|barrier) ({one_barrier}(?:(?:, | to ){one_barrier})*)", warning)
    if match is None:
        return warning, set()
    named = {by_text[text] for text in re.split(", | to ", match[1])}
    if " to " in match[1]:
        named = {barrier for barrier in barriers if min(named) <= barrier <= max(named)}
    return f"{warning[: match.start(1)]}{threshold:g} (for some capacities){warning[match.end(1) :]}", named
