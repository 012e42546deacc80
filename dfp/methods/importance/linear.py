"""Sampling inside the failure domain of a linear structure: unbiased, and as cheap at 1e-12 as at 1e-3.

Importance sampling is that of Au and Beck (2001). Domain decomposition is that of Katafygiotis and Cheung (2006),
with Ren and Xu's (2013) normal law for the radius as an option.
"""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.limit_states.demands import LimitStates
from dfp.dynamics.setup import Setup, time_text
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import Estimate, Split, Variable, capped_by_later
from dfp.methods.importance import conditional
from dfp.methods.importance.half_spaces import SMALLEST, HalfSpaces, moments_seconds, response_moments
from dfp.methods.importance.scores import strata, summed_scores
from dfp.methods.importance.stationary import SETTLING_SHARE, extended, settled_index, shortened
from dfp.methods.method import MOST_SAMPLES, Cost, SamplingMethod
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, do, together
from dfp.model.spec import Count

_GUIDING_DRAWS = 20  # what fitting the draws' law costs, in draws with paths
_SCORE_SECONDS, _DESIGN_PATHS = 1e-8, 64  # for each judged value; and what a design point costs, in paths
_ROUNDING = 0.03  # of P
_LEAST_SAMPLES_FOR_A_BAND = 3  # effective ones


class _LinearSampling(SamplingMethod):
    shares_paths: ClassVar[bool] = False
    takes_limits: ClassVar[bool] = True
    takes_spectra: ClassVar[bool] = True
    draws_load: ClassVar[bool] = True

    samples: Count = Field(2000, le=MOST_SAMPLES)

    def check(self, problem: Setup) -> None:
        traits = Traits(problem)
        self.require(traits.is_linear, "a linear structure", "auto")
        self.require(traits.is_gaussian, "a Gaussian load, with no square or higher power", "auto")
        self.require_linear_responses(problem)
        self.require_stationary_field(problem)

    def check_size(self, problem: Setup) -> None:
        super().check_size((Traits(problem).has_spectrum and shortened(problem)) or problem)

    def cost(self, problem: Setup) -> Cost:
        own = super().cost(shortened(problem) or problem)
        if not conditional.has_random_variables(problem):
            return own._replace(seconds=sampling_seconds(problem, self.likely_samples(1.0)))
        draws = len(problem.failure.thresholds) * (self.likely_samples(8.0) / conditional.PATHS_EACH + _GUIDING_DRAWS)
        return own._replace(seconds=draws * conditional.draw_seconds(problem))

    def takes_capacity(self, problem: Setup) -> bool:
        return conditional.has_random_variables(problem)

    def radial_law(self) -> str | None:
        return None

    def run(self, problem: Setup) -> Rounds[Estimate]:
        if conditional.has_random_variables(problem):
            runs = [conditional.over_draws(self, problem, each) for each in problem.failure.thresholds]
            return Estimate.stack((yield from together(runs)))
        short = shortened(problem)
        moments = yield from call(response_moments, short or problem)
        runs = [self._one(short or problem, moments, each, problem) for each in problem.failure.thresholds]
        estimate = Estimate.stack((yield from together(runs)))
        if short:
            estimate.notes.append(
                f"The load is steady, so paths were run only to t = {time_text(problem, short.duration)}. The rate at "
                f"which they failed was carried on to the end, t = {time_text(problem, problem.duration)}."
            )
        return estimate

    def _one(self, problem: Setup, moments: Record, threshold: float, whole: Setup) -> Rounds[Estimate]:
        """`problem` is what is sampled of the `whole`."""
        point = yield from call(design_point, problem, moments, threshold)
        bound, law = point["upper"][None], self.radial_law()
        growth = 1.0 if problem is whole else 1.1 * whole.duration / problem.duration / (1 - SETTLING_SHARE)
        shards = Shards.costing(3 * path_seconds(problem, True), first=128)
        self.require(not law or float(point["beta"]) > 0, "a mean response inside the barrier", "importance-sampling")

        def estimate_from(paths: int) -> Rounds[Estimate]:
            sums = yield from do(Reduce(shard, (problem, moments, threshold, law), paths, shards))
            estimate = _from_sums(sums, paths, point)
            if "events" in sums:
                estimate.splits[0] = Split.of_scores(sums["events"], point["ceilings"] * growth)
            if problem is whole:
                return estimate
            estimate = extended(estimate, _covariance(sums, paths, point, settled_index(problem)), problem, whole)
            for index, split in estimate.splits.items():
                estimate.splits[index] = _for_longer(split, len(point["ceilings"]), estimate.probability[0, -1])
            return estimate

        if growth * bound[0, -1] < (floor := max(SMALLEST, problem.negligible)):
            estimate = Estimate.of(*np.zeros((2, 1, whole.stored_count)))
            estimate.flag(True, "upper-bound", f"P at {threshold:g} is below {floor:g}.")
            estimate.upper += np.maximum(bound if problem is whole else growth * bound[0, -1], 1e-300)
        else:
            estimate = yield from self.to_target(estimate_from, shards)
            estimate.flag(self.samples < 30, "unreliable", "So few samples give no trustworthy error; use hundreds.")
            blurred = point["rounding"] * point["beta"] ** 2 > _ROUNDING
            estimate.flag(blurred, "unreliable", "Rounding blurs this response's variance; use subset.")
        load, place = point["design_load"][None], int(point["channel"]) + 1
        if not problem.failure.limits:
            place = LimitStates(problem).demands[place - 1].number
        estimate.details = {
            "load_time": Variable(("load_time",), point["load_time"], "middle of the step"),
            "design_load": Variable(
                ("threshold", "load_time", "input")[: load.ndim], load, "likeliest load that fails"
            ),
            "design_response": Variable(
                ("threshold", "time" if problem is whole else "short_time"),
                point["design_response"][None],
                "response to that load",
            ),
            "design_at": Variable(("threshold",), [float(place)], "storey, row or numbered place that fails"),
            "reliability_index": Variable(("threshold",), [float(point["beta"])], "distance to the design point"),
        }
        if problem is not whole:
            estimate.details["short_time"] = Variable(("short_time",), problem.stored_times, "time that was sampled")
        return estimate


class ImportanceSampling(_LinearSampling):
    """For any linear structure and Gaussian load. `samples` are spent on each threshold.

    Example:
        ImportanceSampling(target_cov=0.05)
    """

    name: ClassVar[str] = "importance-sampling"


class DomainDecomposition(_LinearSampling):
    """Importance sampling that also integrates along each sample's ray, for a somewhat smaller error.

    Args:
        radius: The law along the ray. "normal" replaces the exact chi law, and is an approximation.

    Example:
        DomainDecomposition(target_cov=0.05)
    """

    name: ClassVar[str] = "domain-decomposition"

    radius: Literal["chi", "normal"] = "chi"

    @property
    def approximate(self) -> bool:
        return self.radius == "normal"

    def radial_law(self) -> str:
        return self.radius


def sampling_seconds(problem: Setup, paths: float) -> float:
    """For so many paths at each threshold, with no laws."""
    own = shortened(problem) or problem
    each = 3 * path_seconds(own, True) + _SCORE_SECONDS * own.observations * Traits(own).channels
    return moments_seconds(own) + len(own.failure.thresholds) * (0.01 + (paths + _DESIGN_PATHS) * each)


def design_point(problem: Setup, moments: Record, threshold: float) -> Record:
    return HalfSpaces(problem, moments, threshold).design_point()


def _for_longer(split: Split, failure_modes: int, probability: float) -> Split:
    """Where failure is common, a long duration reaches more limits than its shares of the first failures tell."""
    if not 0 < probability < 1:
        return split
    shares = split.shares.copy()
    shares[:failure_modes] = -np.expm1(shares[:failure_modes] * math.log1p(-probability)) / probability
    return split._replace(shares=shares)


def _covariance(sums: Record, paths: int, point: Record, index: int) -> float:
    """Between P at that stored time and at the end."""
    counts, shares = strata(paths)
    means = sums["scores"] / counts
    own = (sums["products"] / counts[:, 0] - means[:, index] * means[:, -1]) / np.maximum(counts[:, 0] - 1, 1)
    return float(point["upper"][-1] ** 2 * shares**2 @ own)


def _from_sums(sums: Record, paths: int, point: Record) -> Estimate:
    """The usual paths and the early ones are two strata."""
    counts, shares = strata(paths)
    means = sums["scores"] / counts
    variances = np.where(
        counts > 1, np.maximum(sums["squares"] / counts - means**2, 0.0) / np.maximum(counts - 1, 1), means**2
    )
    total, lower, upper = point["upper"][-1], point["lower"], np.minimum(point["upper"], 1.0)
    p, error = total * (shares @ means), total * np.sqrt(shares**2 @ variances)
    # The likeliest half-space alone, and the sum over all of them, bound P whatever was sampled.
    estimate = Estimate.of(np.clip(p, lower, upper)[None], error[None], paths)
    estimate.widen_where_few(error * (error / np.maximum(p, 1e-300)))
    sampled = (p > math.sqrt(_LEAST_SAMPLES_FOR_A_BAND) * error) & ~point["unsampled"]
    sampled[-1] = True
    estimate.lower = np.where(sampled, np.maximum(estimate.lower, lower), lower[None])
    highest = np.where(sampled, np.clip(estimate.upper, estimate.probability, upper), upper[None])
    estimate.upper = capped_by_later(highest)
    estimate.std_error = np.where(sampled, estimate.std_error, (estimate.upper - estimate.lower) / 2)
    return estimate


def shard(problem: Setup, moments: Record, threshold: float, law: str | None, start: int, stop: int) -> Record:
    return summed_scores(HalfSpaces(problem, moments, threshold), threshold, law, start, stop)
