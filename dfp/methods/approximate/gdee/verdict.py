"""From the solved curves and the counts to P, its whole error, and what can be vouched for."""

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.approximate.escapes import allow_for_escapes
from dfp.methods.approximate.gdee.correction import Count, corrected
from dfp.methods.approximate.gdee.signals import is_shielded
from dfp.methods.capacity import between_barriers
from dfp.methods.estimate import Estimate, Variable
from dfp.methods.work import Record

_WIDTH = 2.1  # standard errors in a 95 % interval, since part of the error is itself estimated from few groups
_MOST_ERROR = 0.24  # relative; beyond it, P may too easily be off by a factor of 1.5
_LIGHT_TAIL, _HEAVY_TAIL = -0.15, 2.0  # excess kurtoses that chance does not give
_SKIPPED = 0.01  # of the final P may fall in the first moments, which the solution skips
_FEW = 30  # failures


def own_error(problem: Setup, fields: Record, probability: Array, paths: int) -> Array:
    """The scale of the equation's own relative error, as a sum in quadrature of its known causes.

    The factors are those of greatest likelihood on the survey's problems below number 460, rounded.
    """
    depth = np.log1p(1 / np.maximum(probability, 1e-100))
    beyond = np.log1p(10 / np.maximum(paths * probability, 1e-100))  # how far past the last ten paths it lies
    traits = Traits(problem)
    is_plane = traits.is_linear and traits.is_fixed and problem.structure.dofs == 1 and not fields["added"].any()
    causes = [
        0.02,
        0.05 * beyond * (not is_plane),  # the drift is continued as a plane
        0.65 * beyond * min(float(fields["excess"]), 0.0),  # which suits a structure that stiffens least of all
        0.05 * depth * fields["added"].any(),  # a smooth motion is not a diffusion
        0.1 * depth * bool(problem.excitation.random_variables),  # one diffusion stands for all draws of the load
        0.3 * depth * fields["phase"] ** 2,  # the equation sees the peaks between two judged times
    ]
    return np.sqrt(sum(np.square(cause) for cause in causes))


def _counts(total: Record, paths: int) -> list[Count]:
    """A weighted count is worth a plain one of as many trials as would have its variance."""
    curves, plain = np.minimum(total["failed"] / paths, 1.0), float(total["plain"])
    if plain == paths:
        return [Count(curve, paths) for curve in curves]
    final = curves[:, -1]
    variance = np.maximum(total["failed_power"] / paths - final**2, 1e-300) / paths
    trials = np.where(total["failures"] > 0, np.maximum(final * (1 - final) / variance, plain / 4), plain)
    return [Count(curve, each) for curve, each in zip(curves, trials, strict=True)]


def estimate_of(
    problem: Setup, levels: Array, total: Record, paths: int, solved: list[Record], fields: Record | None
) -> Estimate:
    """Without `fields`, it is the paper's pairing with the filter, which is left as it comes."""
    thresholds, is_weighted = np.array(problem.failure.thresholds), total["plain"] < paths
    p, error = (
        np.array([record[name][problem.stored_observations] for record in solved]) for name in ("failed", "error")
    )
    if not is_weighted:
        # A path lost before it reached a level is in no drift estimate, so its share is added, not taken as safe.
        lost = total["unproven"][:, None] / paths
        p, error = p + lost * (1 - p), np.hypot(error * (1 - lost), np.sqrt(lost * (1 - lost) / paths) * (1 - p))
    counts, alone = _counts(total, paths), p[:, -1].copy()
    if fields is not None:
        own = own_error(problem, fields, alone, paths)
        p, error = np.stack([corrected(*each) for each in zip(p, error, own, counts, strict=True)], axis=1)
        p = np.minimum.accumulate(p, axis=0)
    seen, floor, ceiling = np.array([(each.seen, *each.interval) for each in counts]).T
    if len(levels) < len(thresholds):
        p, high = between_barriers(levels, p, thresholds), between_barriers(levels, p + error, thresholds)
        error, below = np.maximum(high - p, 0.0), np.searchsorted(levels, thresholds, side="right") - 1
        seen, ceiling = np.interp(thresholds, levels, seen), ceiling[below]
        floor = floor[np.searchsorted(levels, thresholds).clip(max=len(levels) - 1)]
        alone = between_barriers(levels, alone[:, None], thresholds)[:, 0]
    estimate = Estimate.of(p, error, paths, _WIDTH)
    estimate.upper = np.maximum(estimate.upper, _SKIPPED * estimate.probability[:, -1:] * (problem.stored_times > 0))
    estimate.doubt(thresholds, _doubts(problem, estimate, fields, seen, alone, paths))
    if not is_weighted:
        allow_for_escapes(estimate, thresholds, total["escaped"], paths)
        if 0 < (share := total["diverged"] / paths) < 1:
            estimate.add_without_diverged(np.maximum(estimate.probability[:, -1] - share, 0.0) / (1 - share))
    _bound(problem, estimate, seen, floor, ceiling)
    estimate.flag_diverged(total["diverged"], np.ceil(np.interp(thresholds, levels, total["doubtful"])), paths)
    estimate.details["solved_probability"] = Variable(("threshold",), alone, "final P of the equation alone")
    estimate.details["failures"] = Variable(("threshold",), seen, "plain failures that the count is worth")
    if is_weighted:
        share = 1 - total["plain"] / paths
        estimate.notes.append(f"{share:.0%} of the paths were drawn towards the thresholds, and carry weights.")
    if fields is not None and fields["added"].any():
        estimate.notes.append("No white noise drives this response directly, so an effective diffusion is used.")
    return estimate


def _doubts(
    problem: Setup, estimate: Estimate, fields: Record | None, seen: Array, alone: Array, paths: int
) -> dict[str, Array]:
    if fields is None:
        return {"the filter pairing is off by factors of two or more": np.ones(len(seen), bool)}
    few, excess = seen < _FEW, fields["excess"]
    doubts = {
        "it lies far beyond the paths seen": (paths * estimate.probability[:, -1] < 0.01) & (seen < 1),
        "the response has a heavy tail that few paths reach": few & (excess > _HEAVY_TAIL),
        "the structure stiffens, and no path shows how it goes on doing so near the barrier": (
            (seen < 1) & (excess < _LIGHT_TAIL) & (not Traits(problem).is_linear)
        ),
        "few paths reach it, and the load drives it only through other parts of the structure": (
            (seen < _FEW / 3) & is_shielded(problem) & (excess <= _HEAVY_TAIL)
        ),
    }
    if problem.excitation.random_variables:
        # Its bias is then the rule, and the count mends only the end of the curve.
        apart = np.abs(seen - paths * alone) > np.sqrt(seen) + 0.1 * seen
        doubts["one diffusion stands for all draws of the load, and the count of failures differs"] = apart
    explained = np.any(list(doubts.values()), axis=0)
    return doubts | {"few paths reach it, so it may be off by half": (estimate.cov > _MOST_ERROR) & ~explained}


def _bound(problem: Setup, estimate: Estimate, seen: Array, floor: Array, ceiling: Array) -> None:
    """Where the equation is not to be trusted, the band reaches as far as the count allows."""
    doubted = np.array(estimate.status) == "unreliable"
    estimate.upper[doubted] = np.fmax(estimate.upper, ceiling[:, None])[doubted]
    shrunk = estimate.probability * (floor / np.maximum(estimate.probability[:, -1], 1e-300))[:, None]
    estimate.lower[doubted] = np.fmin(estimate.lower, shrunk)[doubted]
    doubted &= (seen < _FEW) & (not Traits(problem).is_linear)  # escapes too rare to be seen may be all of P
    error = np.abs(ceiling - estimate.probability[:, -1]) / 2
    estimate.std_error[doubted, -1] = np.fmax(estimate.std_error[:, -1], error)[doubted]
