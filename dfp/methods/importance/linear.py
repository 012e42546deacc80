"""Importance sampling in the failure domain of a linear structure: unbiased, and as cheap at 1e-12 as at 1e-3.

Importance sampling is that of Au and Beck (2001). Domain decomposition is that of Katafygiotis and Cheung (2006),
with Ren and Xu's (2013) normal approximation of the chi-square distribution as an option.
"""

import math
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.limit_states.limit_states import LimitStates
from dfp.dynamics.setup import Setup, time_text
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import TINY, Estimate, FailureShares, Variable, capped_by_later
from dfp.methods.importance import conditional
from dfp.methods.importance.half_spaces import SMALLEST_SAMPLED, HalfSpaces, moments_seconds, response_moments
from dfp.methods.importance.linear_failures import linear_failures
from dfp.methods.importance.scores import RadialDistribution, score_sums, strata
from dfp.methods.importance.stationary import SETTLING_SHARE, extrapolate_estimate, settled_index, short_problem
from dfp.methods.method import MAX_SAMPLES, Cost, SamplingMethod
from dfp.methods.sizing import estimate_with_preview
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, together
from dfp.model.problem import with_thresholds
from dfp.model.spec import Count

# Rough costs, for the forecast and for the size of shards.
_PATH_COST = 3  # of a conditioned path with its gradient, in plain paths
_SCORE_SECONDS = 1e-8  # for each observed value
_DESIGN_POINT_PATHS = 64  # the cost of a design point, in paths
_THRESHOLD_SECONDS = 0.01  # to set up the half-spaces of one threshold
_FIRST_SHARD_PATHS = 128  # a pilot's usual size, which is then one task
_CONDITIONAL_VARIANCE = 8.0  # of one path over P², where random variables are drawn too
_MIXTURE_FIT_DRAWS = 20  # the cost of fitting the random variables' sampling density, in draws with their paths

_MOST_ROUNDING_ERROR = 0.03  # of P; a relative error in the standard deviation moves P by β² times as much
_LEAST_SAMPLES = 30  # with fewer, the standard error is itself too uncertain
_LEAST_EFFECTIVE_FOR_INTERVAL = 3  # failures by a time; with fewer, the exact bounds replace the interval
_SIZE_MARGIN = 1.15  # on the sample size, since the reported scores' variance scatters too
_BOUND_MARGIN = 1.1  # on a union bound that is extrapolated to a longer duration


class _LinearSampling(SamplingMethod):
    shares_paths: ClassVar[bool] = False
    takes_limits: ClassVar[bool] = True
    takes_spectra: ClassVar[bool] = True
    takes_random_load: ClassVar[bool] = True

    samples: Count = Field(2000, le=MAX_SAMPLES)

    def check(self, problem: Setup) -> None:
        traits = Traits(problem)
        self.require(traits.is_linear, "a linear structure", "auto")
        self.require(traits.is_gaussian, "a Gaussian load, with no square or higher power", "auto")
        self.require_linear_responses(problem)
        self.require_stationary_field(problem)

    def check_size(self, problem: Setup) -> None:
        short = short_problem(problem) if Traits(problem).has_spectrum else None
        super().check_size(short or problem)

    def cost(self, problem: Setup) -> Cost:
        base = super().cost(short_problem(problem) or problem)
        if not conditional.has_random_variables(problem):
            return base._replace(seconds=sampling_seconds(problem, self.likely_samples(1.0)))
        draws_per_threshold = (
            self.likely_samples(_CONDITIONAL_VARIANCE) / conditional.PATHS_PER_DRAW + _MIXTURE_FIT_DRAWS
        )
        draws = len(problem.failure.thresholds) * draws_per_threshold
        return base._replace(seconds=draws * conditional.draw_seconds(problem))

    def takes_capacity(self, problem: Setup) -> bool:
        return conditional.has_random_variables(problem)

    def _radial_distribution(self) -> RadialDistribution | None:
        """None if the method does not integrate along rays."""
        return None

    def run(self, problem: Setup) -> Rounds[Estimate]:
        thresholds = problem.failure.thresholds
        if conditional.has_random_variables(problem):
            runs = [conditional.sample_over_draws(self, problem, threshold) for threshold in thresholds]
            return Estimate.stack((yield from together(runs)))
        short = short_problem(problem)
        moments = yield from call(response_moments, short or problem)
        runs = [self._run_threshold(short or problem, problem, moments, threshold) for threshold in thresholds]
        estimate = Estimate.stack((yield from together(runs)))
        if short:
            estimate.notes.append(
                f"The load is stationary, so paths were run only to t = {time_text(problem, short.duration)}. Their "
                f"hazard rate was extrapolated to the end, t = {time_text(problem, problem.duration)}."
            )
        return estimate

    def _run_threshold(self, sampled: Setup, whole: Setup, moments: Record, threshold: float) -> Rounds[Estimate]:
        """`sampled` is the `whole` problem, or its first part if the rest is extrapolated."""
        point = yield from call(design_point, sampled, moments, threshold)
        radial = self._radial_distribution()
        is_inside = float(point["beta"]) > 0
        self.require(not radial or is_inside, "a mean response inside the barrier", "importance-sampling")
        is_whole = sampled is whole
        bound_factor = 1.0 if is_whole else _BOUND_MARGIN * whole.duration / sampled.duration / (1 - SETTLING_SHARE)
        shards = Shards.for_cost(_PATH_COST * path_seconds(sampled, True), first=_FIRST_SHARD_PATHS)

        def estimate_from(seeded: Setup, paths: int) -> Rounds[Estimate]:
            arguments = (sampled.model_copy(update={"seed": seeded.seed}), moments, threshold, radial)
            return estimate_with_preview(seeded, Reduce(shard, arguments, paths, shards), finish)

        def finish(sums: Record, paths: int) -> Estimate:
            estimate = _stratified_estimate(sums, paths, point)
            mode_bounds = point["failure_mode_bounds"]
            if "events" in sums:
                estimate.failure_shares[0] = FailureShares.of_scores(sums["events"], mode_bounds * bound_factor)
            if is_whole:
                return estimate
            covariance = _covariance_with_final(sums, paths, point, settled_index(sampled))
            estimate = extrapolate_estimate(estimate, covariance, sampled, whole)
            for index, split in estimate.failure_shares.items():
                estimate.failure_shares[index] = _extrapolate_split(
                    split, len(mode_bounds), estimate.probability[0, -1]
                )
            return estimate

        final_bound = bound_factor * point["upper"][-1]
        negligible = max(SMALLEST_SAMPLED, sampled.negligible)
        if final_bound < negligible:
            estimate = Estimate.of(*np.zeros((2, 1, whole.stored_count)))
            estimate.flag(True, "upper-bound", f"P at {threshold:g} is below {negligible:g}.")
            estimate.upper += np.maximum(point["upper"] if is_whole else final_bound, TINY)
        else:
            stages = self.two_stages(with_thresholds(whole, [threshold]), estimate_from, shards)
            estimate = yield from replace(stages, margin=_SIZE_MARGIN).run()
            too_few = self.samples < _LEAST_SAMPLES
            estimate.flag(too_few, "unreliable", "So few samples give no trustworthy error; use hundreds.")
            is_blurred = point["rounding"] * point["beta"] ** 2 > _MOST_ROUNDING_ERROR
            estimate.flag(is_blurred, "unreliable", "Rounding blurs this response's variance; use subset.")
            if whole.sensitivities:
                estimate.failures[0] = yield from linear_failures(sampled, is_whole, moments, threshold)
        estimate.details = _design_point_details(sampled, point, is_whole)
        return estimate


class ImportanceSampling(_LinearSampling):
    """Importance sampling over the elementary failure regions (Au and Beck 2001).

    For any linear structure under a Gaussian load. `samples` are spent on each threshold.

    Example:
        ImportanceSampling(target_cov=0.05)
    """

    name: ClassVar[str] = "importance-sampling"


class DomainDecomposition(_LinearSampling):
    """Importance sampling that also integrates along each sample's ray, for a somewhat smaller error.

    Args:
        radius: The distribution along the ray. "chi" is exact, and "normal" is an approximation.

    Example:
        DomainDecomposition(target_cov=0.05)
    """

    name: ClassVar[str] = "domain-decomposition"

    radius: Literal["chi", "normal"] = "chi"

    @property
    def approximate(self) -> bool:
        return self.radius == "normal"

    def unused_options(self, problem: Setup) -> dict[str, str]:
        if self.radius == "normal" and conditional.has_random_variables(problem):
            return {"radius": "no ray is integrated where the case has random variables"}
        return {}

    def _radial_distribution(self) -> RadialDistribution:
        return self.radius


def sampling_seconds(problem: Setup, paths: float) -> float:
    """A rough forecast for so many paths at each threshold, if there are no random variables."""
    sampled = short_problem(problem) or problem
    scoring = _SCORE_SECONDS * sampled.observations * Traits(sampled).channels
    per_path = _PATH_COST * path_seconds(sampled, True) + scoring
    per_threshold = _THRESHOLD_SECONDS + (paths + _DESIGN_POINT_PATHS) * per_path
    return moments_seconds(sampled) + len(sampled.failure.thresholds) * per_threshold


def design_point(problem: Setup, moments: Record, threshold: float) -> Record:
    return HalfSpaces(problem, moments, threshold).design_point()


def shard(
    problem: Setup, moments: Record, threshold: float, radial: RadialDistribution | None, start: int, stop: int
) -> Record:
    return score_sums(HalfSpaces(problem, moments, threshold), threshold, radial, start, stop)


def _design_point_details(sampled: Setup, point: Record, is_whole: bool) -> dict[str, Variable]:
    load = point["design_load"][None]
    load_dims = ("threshold", "load_time", "input")[: load.ndim]
    response_dims = ("threshold", "time" if is_whole else "short_time")
    channel = int(point["channel"])
    place = channel + 1 if sampled.failure.limits else LimitStates.of(sampled).demands[channel].number
    details = {
        "load_time": Variable(("load_time",), point["load_time"], "middle of the step"),
        "design_load": Variable(load_dims, load, "most likely load that causes failure"),
        "design_response": Variable(response_dims, point["design_response"][None], "response to that load"),
        "design_at": Variable(("threshold",), [float(place)], "storey, row or numbered place that fails"),
        "reliability_index": Variable(("threshold",), [float(point["beta"])], "distance to the design point"),
    }
    if not is_whole:
        details["short_time"] = Variable(("short_time",), sampled.stored_times, "time that was sampled")
    return details


def _extrapolate_split(split: FailureShares, failure_modes: int, probability: float) -> FailureShares:
    """Treat each failure mode's share as one of the hazard: over a long duration, one path may reach several."""
    if not 0 < probability < 1:
        return split
    shares = split.shares.copy()
    shares[:failure_modes] = -np.expm1(shares[:failure_modes] * math.log1p(-probability)) / probability
    return split._replace(shares=shares)


def _covariance_with_final(sums: Record, paths: int, point: Record, index: int) -> float:
    """The covariance of the estimates of P at the stored time `index` and at the end."""
    counts, shares = strata(paths)
    means = sums["scores"] / counts
    sizes = counts[:, 0]
    by_stratum = (sums["products"] / sizes - means[:, index] * means[:, -1]) / np.maximum(sizes - 1, 1)
    return float(point["upper"][-1] ** 2 * shares**2 @ by_stratum)


def _stratified_estimate(sums: Record, paths: int, point: Record) -> Estimate:
    counts, shares = strata(paths)
    means = sums["scores"] / counts
    sample_variances = np.maximum(sums["squares"] / counts - means**2, 0.0) / np.maximum(counts - 1, 1)
    variances = np.where(counts > 1, sample_variances, means**2)
    union_bound = point["upper"][-1]
    probability = union_bound * (shares @ means)
    error = union_bound * np.sqrt(shares**2 @ variances)

    # The likeliest half-space alone, and the sum over all of them, bound P whatever was sampled.
    lower = point["lower"]
    upper = np.minimum(point["upper"], 1.0)
    estimate = Estimate.of(np.clip(probability, lower, upper)[None], error[None], paths)
    estimate.widen_where_few(error * (error / np.maximum(probability, TINY)))
    has_interval = (probability > math.sqrt(_LEAST_EFFECTIVE_FOR_INTERVAL) * error) & ~point["unsampled"]
    has_interval[-1] = True
    estimate.lower = np.where(has_interval, np.maximum(estimate.lower, lower), lower[None])
    highest = np.where(has_interval, np.clip(estimate.upper, estimate.probability, upper), upper[None])
    estimate.upper = capped_by_later(highest)
    estimate.std_error = np.where(has_interval, estimate.std_error, (estimate.upper - estimate.lower) / 2)
    return estimate
