"""P, its total error and its status, from the solved equation and the ensemble's count of failures.

The equation has the smaller sampling error, but also a model error, which more paths do not remove. The count has none.
Both estimate the logarithm of the cumulative hazard, where Bayes's rule combines them. The prior of the model
error has heavy tails, so a count that clearly contradicts the equation prevails.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, Curves, PerThreshold, Times
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.approximate.escapes import RELIABLE_COUNT, allow_for_escapes, widen_to_bound
from dfp.methods.approximate.gdee.layout import is_driven_indirectly
from dfp.methods.capacity import between_barriers
from dfp.methods.estimate import Estimate, Variable, cumulative_hazard
from dfp.methods.work import Record

_MODEL_ERROR_FREEDOM = 5  # of its Student distribution; fewer let the count prevail sooner
_MOST_SHARED_VARIANCE = 0.6  # the share of the count's variance that the equation may have too, from the same paths
_GROSS_UNDERESTIMATE = 10.0  # a curve this many times below a count of as many failures is replaced by the count
_INTERVAL_WIDTH = 2.1  # standard errors in a 95 % interval, since part of the error is estimated from few groups
_MOST_ERROR = 0.24  # relative; beyond it, P may too easily be off by a factor of 1.5
_LIGHT_TAIL = -0.15  # an excess kurtosis that is lower than sampling error explains
_HEAVY_TAIL = 2.0  # one that is higher
_SKIPPED_SHARE = 0.01  # of the final P may fall in the first slabs, which the solution skips
_FAR_BEYOND = 0.01  # expected failures among all the paths: with fewer, P is extrapolation alone
_TOLERATED_BIAS = 0.1  # relative, between the equation and the count, besides the count's standard error
_MOST_RELATIVE_ERROR = 3.0  # of the hazard; it keeps the error finite at early times, where the hazard vanishes
_POSTERIOR_STEPS = np.linspace(-10, 10, 201)  # in standard errors; wide, since the prior has heavy tails

# The model error's factors: maximum-likelihood estimates from the survey's problems below number 460, rounded.
_BASE_ERROR = 0.02  # whatever the problem
_EXTRAPOLATION_ERROR = 0.05  # the drift is continued as a plane,
_STIFFENING_ERROR = 0.65  # which suits a structure that stiffens least of all
_SMOOTH_MOTION_ERROR = 0.05  # a smooth motion is not a diffusion
_RANDOM_LOAD_ERROR = 0.1  # one diffusion stands for all draws of the load
_OBSERVATION_ERROR = 0.3  # the equation sees the peaks between two observations


class FailureCount(NamedTuple):
    """A direct estimate of P over time, and the number of plain `trials` that would be as accurate."""

    curve: Times
    trials: float

    @property
    def failures(self) -> float:
        return float(self.curve[-1] * self.trials)

    @property
    def interval(self) -> tuple[float, float]:
        """The Clopper-Pearson interval at the final time."""
        failures = self.failures
        survivors = self.trials - self.failures
        lower = special.betaincinv(failures, survivors + 1, 0.025) if failures > 0 else 0.0
        return float(lower), float(special.betaincinv(failures + 1, survivors, 0.975) if survivors > 0 else 1.0)


def _hazard(probability: Array | float) -> Array:
    return cumulative_hazard(probability, max_probability=1 - 1e-12)


def _posterior_log_factor(
    hazard: float, sampling_error: float, model_error: float, count: FailureCount
) -> tuple[float, float]:
    """The mean and the variance of the logarithm of the factor on `hazard`. The errors are in that logarithm."""
    counted = float(_hazard(min(max(count.curve[-1], 0.5 / count.trials), 1 - 0.5 / count.trials)))
    count_variance = math.expm1(counted) / (count.trials * counted**2)
    shared = min(sampling_error**2, _MOST_SHARED_VARIANCE * count_variance)
    scale = math.sqrt(model_error**2 + sampling_error**2 - shared)
    log_count_ratio = math.log(counted / hazard)
    log_factors = np.unique(
        [
            scale * _POSTERIOR_STEPS,
            log_count_ratio + min(math.sqrt(count_variance), 1.0) * _POSTERIOR_STEPS,
            log_count_ratio * (_POSTERIOR_STEPS / np.ptp(_POSTERIOR_STEPS) + 0.5),
        ]
    )
    hazards = hazard * np.exp(log_factors)
    log_likelihood = count.failures * np.log(-np.expm1(-hazards)) - (count.trials - count.failures) * hazards
    log_prior = -(_MODEL_ERROR_FREEDOM + 1) / 2 * np.log1p((log_factors / scale) ** 2 / _MODEL_ERROR_FREEDOM)
    weights = log_prior + log_likelihood / (1 - shared / count_variance)
    weights = np.exp(weights - weights.max()) * np.gradient(log_factors)
    mean = float(np.average(log_factors, weights=weights))
    return mean, float(np.average((log_factors - mean) ** 2, weights=weights)) + shared


def combine_with_count(solved: Times, error: Times, model_error: float, count: FailureCount) -> tuple[Times, Times]:
    """P and its total error, from the equation's curve, its sampling `error`, and its relative `model_error`."""
    hazard = _hazard(solved)
    counted = _hazard(count.curve)
    is_far_too_low = count.failures > _GROSS_UNDERESTIMATE and hazard[-1] < counted[-1] / _GROSS_UNDERESTIMATE
    if count.failures > 0 and (hazard[-1] < 1e-100 or is_far_too_low):
        least = np.maximum(count.curve, 1 / count.trials)
        return count.curve, np.sqrt(least * (1 - np.minimum(least, 0.5)) / count.trials)
    if hazard[-1] < 1e-100:
        return solved, error
    relative = np.minimum(error / np.maximum((1 - solved) * hazard, 1e-300), _MOST_RELATIVE_ERROR)
    shift, variance = _posterior_log_factor(float(hazard[-1]), float(relative[-1]), model_error, count)
    # The count at the end says less and less of ever earlier times.
    informed_share = np.sqrt(hazard / hazard[-1])
    uninformed_variance = np.maximum(relative**2 + model_error**2 + shift**2, variance)
    relative = np.sqrt(informed_share * variance + (1 - informed_share) * uninformed_variance)
    hazard = hazard * math.exp(shift)
    probability = -np.expm1(-hazard)
    return probability, relative * hazard * (1 - probability)


def model_error_scale(
    problem: Setup, fields: Record, probability: Annotated[Array, "level"], paths: int
) -> Annotated[Array, "level"]:
    """The scale of the equation's relative model error, as a sum in quadrature of its known causes."""
    log_rarity = np.log1p(1 / np.maximum(probability, 1e-100))
    extrapolation = np.log1p(10 / np.maximum(paths * probability, 1e-100))  # how far past the last ten paths it lies
    traits = Traits(problem)
    has_linear_drift = (
        traits.is_linear and traits.is_fixed and problem.structure.dofs == 1 and not fields["added"].any()
    )
    causes = [
        _BASE_ERROR,
        _EXTRAPOLATION_ERROR * extrapolation * (not has_linear_drift),
        _STIFFENING_ERROR * extrapolation * min(float(fields["excess"]), 0.0),
        _SMOOTH_MOTION_ERROR * log_rarity * fields["added"].any(),
        _RANDOM_LOAD_ERROR * log_rarity * bool(problem.excitation.random_variables),
        _OBSERVATION_ERROR * log_rarity * fields["phase"] ** 2,
    ]
    return np.sqrt(sum(np.square(cause) for cause in causes))


def _failure_counts(total: Record, paths: int) -> list[FailureCount]:
    """A weighted count is treated as a plain one with as many trials as would give its variance."""
    curves = np.minimum(total["failed"] / paths, 1.0)
    plain = float(total["plain"])
    if plain == paths:
        return [FailureCount(curve, paths) for curve in curves]
    final = curves[:, -1]
    variance = np.maximum(total["failed_power"] / paths - final**2, 1e-300) / paths
    trials = np.where(total["failures"] > 0, np.maximum(final * (1 - final) / variance, plain / 4), plain)
    return [FailureCount(curve, size) for curve, size in zip(curves, trials, strict=True)]


def _equation_curves(problem: Setup, total: Record, paths: int, solved: list[Record]) -> tuple[Curves, Curves]:
    """Each level's P from the equation, and its sampling error, at the stored times."""
    probability = np.array([record["failed"][problem.stored_observations] for record in solved])
    error = np.array([record["error"][problem.stored_observations] for record in solved])
    if total["plain"] < paths:
        return probability, error
    # A plain path that diverged before it reached a level is in no drift estimate, so its share is added.
    lost = total["unproven"][:, None] / paths
    error = np.hypot(error * (1 - lost), np.sqrt(lost * (1 - lost) / paths) * (1 - probability))
    return probability + lost * (1 - probability), error


def estimate_of(
    problem: Setup,
    levels: Annotated[Array, "level"],
    total: Record,
    paths: int,
    solved: list[Record],
    fields: Record | None,
) -> Estimate:
    """From each level's `solved` curve. Without `fields` it is the pairing with the filter, which is not corrected."""
    thresholds = np.array(problem.failure.thresholds)
    is_weighted = total["plain"] < paths
    probability, error = _equation_curves(problem, total, paths, solved)
    counts = _failure_counts(total, paths)
    equation_final = probability[:, -1].copy()
    if fields is not None:
        model_errors = model_error_scale(problem, fields, equation_final, paths)
        by_level = zip(probability, error, model_errors, counts, strict=True)
        probability, error = np.stack([combine_with_count(*level) for level in by_level], axis=1)
        probability = np.minimum.accumulate(probability, axis=0)
    failures, count_lower, count_upper = np.array([(count.failures, *count.interval) for count in counts]).T
    if len(levels) < len(thresholds):
        high = between_barriers(levels, probability + error, thresholds)
        probability = between_barriers(levels, probability, thresholds)
        error = np.maximum(high - probability, 0.0)
        below = np.searchsorted(levels, thresholds, side="right") - 1
        failures = np.interp(thresholds, levels, failures)
        count_upper = count_upper[below]
        count_lower = count_lower[np.searchsorted(levels, thresholds).clip(max=len(levels) - 1)]
        equation_final = between_barriers(levels, equation_final[:, None], thresholds)[:, 0]
    estimate = Estimate.of(probability, error, paths, _INTERVAL_WIDTH)
    skipped = _SKIPPED_SHARE * estimate.probability[:, -1:] * (problem.stored_times > 0)
    estimate.upper = np.maximum(estimate.upper, skipped)
    estimate.flag_unreliable(
        thresholds, _reasons_for_distrust(problem, estimate, fields, failures, equation_final, paths)
    )
    if not is_weighted:
        allow_for_escapes(estimate, thresholds, total["escaped"], paths)
        share = total["diverged"] / paths
        if 0 < share < 1:
            estimate.add_without_diverged(np.maximum(estimate.probability[:, -1] - share, 0.0) / (1 - share))
    _widen_to_count(problem, estimate, failures, count_lower, count_upper)
    estimate.flag_diverged(total["diverged"], np.ceil(np.interp(thresholds, levels, total["doubtful"])), paths)
    estimate.details["solved_probability"] = Variable(("threshold",), equation_final, "final P of the equation alone")
    estimate.details["failures"] = Variable(("threshold",), failures, "effective number of failures counted")
    if is_weighted:
        share = 1 - total["plain"] / paths
        estimate.notes.append(f"{share:.0%} of the paths were drawn towards the thresholds, and carry weights.")
    if fields is not None and fields["added"].any():
        estimate.notes.append("No white noise drives this response directly, so an effective diffusion is used.")
    return estimate


def _reasons_for_distrust(
    problem: Setup,
    estimate: Estimate,
    fields: Record | None,
    failures: PerThreshold,
    equation_final: PerThreshold,
    paths: int,
) -> dict[str, PerThreshold]:
    if fields is None:
        return {"the filter pairing is off by factors of two or more": np.ones(len(failures), bool)}
    few = failures < RELIABLE_COUNT
    excess = fields["excess"]
    reasons = {
        "it lies far beyond the paths seen": (paths * estimate.probability[:, -1] < _FAR_BEYOND) & (failures < 1),
        "the response has a heavy tail that few paths reach": few & (excess > _HEAVY_TAIL),
        "the structure stiffens, and no path shows how it goes on doing so near the barrier": (
            (failures < 1) & (excess < _LIGHT_TAIL) & (not Traits(problem).is_linear)
        ),
        "few paths reach it, and the load drives it only through other parts of the structure": (
            (failures < RELIABLE_COUNT / 3) & is_driven_indirectly(problem) & (excess <= _HEAVY_TAIL)
        ),
    }
    if problem.excitation.random_variables:
        # Its bias is then the rule, and the count corrects only the end of the curve.
        differs = np.abs(failures - paths * equation_final) > np.sqrt(failures) + _TOLERATED_BIAS * failures
        reasons["one diffusion stands for all draws of the load, and the count of failures differs"] = differs
    explained = np.any(list(reasons.values()), axis=0)
    return reasons | {"few paths reach it, so it may be off by half": (estimate.cov > _MOST_ERROR) & ~explained}


def _widen_to_count(
    problem: Setup, estimate: Estimate, failures: PerThreshold, count_lower: PerThreshold, count_upper: PerThreshold
) -> None:
    """Where the equation is unreliable, extend the interval to that of the count."""
    widen_to_bound(estimate, failures, count_upper, Traits(problem).is_linear)
    is_unreliable = np.array(estimate.status) == "unreliable"
    shrunk = estimate.probability * (count_lower / np.maximum(estimate.probability[:, -1], 1e-300))[:, None]
    estimate.lower[is_unreliable] = np.fmin(estimate.lower, shrunk)[is_unreliable]
