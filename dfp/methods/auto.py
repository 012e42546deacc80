"""Choosing an unbiased method for each threshold.

A short Monte Carlo pilot finds the thresholds at which failure is common enough to count. The others go to the
quickest method for rare events (see `candidates`), and to the next one wherever that gives no reliable result.
"""

import functools
import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from dfp.arrays import PerThreshold
from dfp.dynamics import rough_probability as rice
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.candidates import Candidate, rank_candidates
from dfp.methods.capacity import run_with_capacity
from dfp.methods.combining import at_threshold, best_of
from dfp.methods.counting.monte_carlo import SAMPLE_MARGIN, MonteCarlo, count_pilot
from dfp.methods.counting.records import run_suite, suite_cost
from dfp.methods.estimate import TINY, Estimate, Quantile, thresholds_text
from dfp.methods.importance.learned.learning import LearnedSampling
from dfp.methods.importance.random_variables import CrossEntropySampling
from dfp.methods.markov.subset import Subset
from dfp.methods.markov_route import Attempt, by_chains
from dfp.methods.method import MAX_SAMPLES, Cost, SamplingMethod
from dfp.methods.multi_fidelity.stratified import multi_fidelity_for
from dfp.methods.work import Rounds
from dfp.model.problem import with_thresholds
from dfp.model.spec import Count, Positive

_PILOT_PATHS = 1024  # they see the failures that are common enough to count, down to a few in 1,000
_SHORT_PILOT_PATHS = 256  # where the usual pilot would be slow
_SLOW_PILOT_SECONDS = 1.0  # trades the pilot's delay against a better choice of method
_MIN_PILOT_FAILURES = 3  # for the pilot's count to predict the cost of Monte Carlo
_DEFAULT_RARE_PROBABILITY = 1e-6  # assumed where the pilot sees no failure and no formula applies
_MIN_COSTED_PROBABILITY = 1e-30  # keeps the number of decades finite
_BRIEF_SECONDS = 0.1  # Monte Carlo this quick is always chosen, since it also gives the distribution of the peak
_OVERHEAD_SECONDS = 0.02  # forecast for choosing the method
_FIRST_METHOD_SHARE = 0.5  # of the samples, for a method that has a fallback
_MIN_SHARED_SAMPLES = 100 * _PILOT_PATHS  # fewer are not divided, since half might suffice for neither method
_SEARCH_RUNS = 3.0  # the cost of a search for a quantile, in runs at one threshold
_BOUND_MARGIN = 30.0  # an upper bound suffices within this factor of the problem's negligible P
_SUFFICIENT_BOUND = 1e-18  # or below this P, which another method would hardly resolve either


class Auto(SamplingMethod):
    """Takes the unbiased method that is expected to be quickest at each threshold, and the next if that fails.

    Example:
        Auto(target_cov=0.1)
    """

    name: ClassVar[str] = "auto"
    takes_non_gaussian_source: ClassVar[bool] = True
    takes_random_load: ClassVar[bool] = True
    takes_records: ClassVar[bool] = True
    takes_histories: ClassVar[bool] = True
    takes_spectra: ClassVar[bool] = True
    draws_capacity: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    holds: ClassVar[str] = "nothing"
    trains_control: ClassVar[bool] = True

    samples: Count = Field(1_000_000, le=MAX_SAMPLES)
    target_cov: Positive = Field(0.05, le=1)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        if Traits(problem).records:
            estimate = yield from run_suite(self, problem)
            estimate.set_method_used(MonteCarlo.name)
            return estimate
        if not self._candidates(problem, _DEFAULT_RARE_PROBABILITY, self.samples):
            estimate = yield from self._count(problem, self.samples)
            estimate.notes.append(
                "Used monte-carlo, since there are too few samples, or too many steps, for anything else."
            )
            return estimate

        thresholds = np.array(problem.failure.thresholds)
        is_common, smallest_probability, pilot_paths = yield from self._run_pilot(problem)
        parts = []
        if is_common.any():
            # With all thresholds the work is the pilot's, whose paths are then reused.
            spent = 0 if is_common.all() else pilot_paths
            common = with_thresholds(problem, thresholds[is_common])
            counted = yield from self._count(common, self.samples - spent, pilot_paths - spent)
            counted.samples += spent
            counted.notes.append(
                f"Used monte-carlo at {thresholds_text(thresholds[is_common])}, where failures are common."
            )
            parts.append(counted)
        if not is_common.all():
            rare = with_thresholds(problem, thresholds[~is_common])
            parts.append((yield from self._solve_rare(rare, smallest_probability, pilot_paths, ())))
        return Estimate.stack(parts)

    def quantiles(self, problem: Setup) -> Rounds[list[Quantile | None]]:
        """One Monte Carlo run gives the thresholds of all the probabilities that are common enough."""
        one_threshold = with_thresholds(problem, problem.failure.thresholds[-1:])

        def is_common(probability: float) -> bool:
            candidates = self._candidates(one_threshold, probability, self.samples)
            counting_seconds = self._counting_seconds(problem, min(probability, 1 - probability))
            return not candidates or counting_seconds <= _SEARCH_RUNS * candidates[0].seconds

        common = tuple(filter(is_common, problem.failure.probabilities))
        by_probability: dict[float, Quantile | None] = {}
        if common:
            counting = MonteCarlo(samples=self.samples, target_cov=self.target_cov)
            counted = with_thresholds(problem, problem.failure.thresholds, probabilities=common)
            quantiles = yield from counting.quantiles(counted)
            by_probability = dict(zip(common, quantiles, strict=True))
        return [by_probability.get(probability) for probability in problem.failure.probabilities]

    def cost(self, problem: Setup) -> Cost:
        traits = Traits(problem)
        if traits.records:
            return suite_cost(self, problem)
        thresholds = np.array(problem.failure.thresholds)
        guesses = rice.likely_probabilities(traits, thresholds)
        is_common = self._where_counting_wins(problem, guesses)
        seconds_per_path = path_seconds(problem, True)
        budget_seconds = self.samples * seconds_per_path
        seconds = 0.0
        costs = [MonteCarlo(samples=1).cost(problem)]
        if is_common.any():
            seconds += min(self._counting_seconds(problem, guesses[is_common][-1]), budget_seconds)
        if not is_common.all():
            rare = with_thresholds(problem, thresholds[~is_common])
            candidates = self._candidates(rare, guesses[-1], self.samples)
            seconds += candidates[0].seconds if candidates else budget_seconds
            # On a nonlinear structure the first method may fail its diagnostics, and then the second runs too.
            likely_to_run = candidates[: 1 if traits.is_linear else 2]
            costs += [candidate.method.cost(rare) for candidate in likely_to_run]
        if not rice.has_gaussian_demands(traits):
            seconds += _pilot_paths(problem) * seconds_per_path
        largest = max(costs, key=lambda cost: cost.memory)
        return largest._replace(seconds=min(seconds, 2 * budget_seconds) + _OVERHEAD_SECONDS)

    def check_size(self, problem: Setup) -> None:
        if not self._candidates(problem, _DEFAULT_RARE_PROBABILITY, self.samples):
            super().check_size(problem)

    def for_solver(self, problem: Setup) -> SamplingMethod:
        return multi_fidelity_for(self, problem) or self

    def _candidates(self, problem: Setup, probability: float, samples: int) -> list[Candidate]:
        """The methods for rare events that apply, the best first. None does if the sample is given or very small."""
        traits = Traits(problem)
        if traits.recorded is not None or traits.records or self.samples < 2 * _PILOT_PATHS:
            return []
        probability = max(probability, problem.negligible, _MIN_COSTED_PROBABILITY)
        return rank_candidates(problem, probability, samples, self.target_cov)

    def _counting_paths(self, probability: float) -> float:
        """The paths that Monte Carlo needs to meet the target."""
        return SAMPLE_MARGIN * (1 - probability) / (max(probability, TINY) * self.target_cov**2)

    def _counting_seconds(self, problem: Setup, probability: float) -> float:
        """The time that Monte Carlo needs. Infinite if it cannot run, or cannot meet the target within the samples."""
        try:
            MonteCarlo().check_size(problem)
        except NotApplicable:
            return math.inf
        paths = self._counting_paths(probability)
        if paths < self.samples:
            return max(paths, _SHORT_PILOT_PATHS) * path_seconds(problem, True)
        return math.inf

    def _where_counting_wins(self, problem: Setup, probabilities: PerThreshold) -> PerThreshold:
        """A mask of the lowest thresholds, up to the highest at which Monte Carlo is the best choice."""
        is_common = np.zeros(len(probabilities), bool)
        for index in reversed(np.flatnonzero(probabilities > 0).tolist()):
            up_to_here = with_thresholds(problem, problem.failure.thresholds[: index + 1])
            if self._counting_wins(problem, up_to_here, probabilities[index]):
                is_common[: index + 1] = True
                break
        return is_common

    def _counting_wins(self, problem: Setup, up_to_here: Setup, probability: float) -> bool:
        """Whether Monte Carlo beats the best other method on the thresholds of `up_to_here`."""
        seconds = self._counting_seconds(problem, probability)
        candidates = self._candidates(up_to_here, probability, self.samples)
        if not candidates:
            return seconds < math.inf
        rival = candidates[0]
        if seconds < math.inf and seconds <= max(rival.seconds, _BRIEF_SECONDS):
            return True
        # If the samples suffice for no method, they go to the one that needs the fewest.
        needs_fewer_paths = rival.paths > max(self.samples, self._counting_paths(probability))
        return needs_fewer_paths and self._counting_seconds(problem, 1.0) < math.inf

    def _run_pilot(self, problem: Setup) -> Rounds[tuple[PerThreshold, float, int]]:
        """Where to use Monte Carlo, a guess of P at the highest threshold, and the paths spent."""
        traits = Traits(problem)
        guesses = rice.likely_probabilities(traits, np.array(problem.failure.thresholds))
        trusts_rice = rice.has_gaussian_demands(traits)
        cannot_count = self._counting_seconds(problem, 0.5) == math.inf
        # Where Rice's formula holds and shows that Monte Carlo would be slow, no pilot need confirm it.
        if cannot_count or (trusts_rice and not self._where_counting_wins(problem, guesses).any()):
            return np.zeros(len(guesses), bool), guesses[-1], 0
        paths = _pilot_paths(problem)
        counts = yield from count_pilot(problem, paths)
        failures = counts["new_failures"].sum(axis=1)
        is_common = self._where_counting_wins(problem, np.where(failures >= _MIN_PILOT_FAILURES, failures / paths, 0.0))
        if failures[-1] > 0:
            return is_common, failures[-1] / paths, paths
        return is_common, guesses[-1] if trusts_rice else _DEFAULT_RARE_PROBABILITY, paths

    def _count(self, problem: Setup, samples: int, pilot_paths: int = 0) -> Rounds[Estimate]:
        counting = MonteCarlo(samples=samples, target_cov=self.target_cov)
        estimate = yield from counting.run_after_pilot(problem, pilot_paths) if pilot_paths else counting.run(problem)
        estimate.set_method_used(MonteCarlo.name)
        return estimate

    def _untried(self, problem: Setup, probability: float, samples: int, tried: tuple[str, ...]) -> list[Candidate]:
        candidates = self._candidates(problem, probability, samples)
        return [candidate for candidate in candidates if candidate.method.name not in tried]

    def _solve_rare(self, problem: Setup, probability: float, spent: int, tried: tuple[str, ...]) -> Rounds[Estimate]:
        """Run the best method that has not been `tried`, and the next from the first threshold at which it fails."""
        thresholds = problem.failure.thresholds
        budget = max(self.samples - spent, 1)
        candidates = self._untried(problem, probability, budget, tried)
        if not candidates:
            counted = yield from self._count(problem, budget)
            counted.samples += spent
            counted.notes.append(f"Used monte-carlo at {thresholds_text(thresholds)}: no other method was left.")
            return counted

        attempt, used = yield from self._attempt(problem, candidates, budget)
        spent += used
        tried = (*tried, candidates[0].method.name if attempt is None else attempt[1])
        if attempt is None:
            return (yield from self._solve_rare(problem, probability, spent, tried))
        estimate, name, reason = attempt
        if len(tried) > 1:
            reason = f"{tried[-2]} gave no reliable result"
        if name == Subset.name:
            tried = (*tried, LearnedSampling.name)  # its chains have been tried, or are of no use
        estimate.samples = np.full(len(estimate.status), spent)
        estimate.set_method_used(name)

        solved = _count_acceptable(estimate, problem)
        rest = with_thresholds(problem, thresholds[min(solved, len(thresholds) - 1) :])
        remaining = self.samples - spent
        others = self._untried(rest, probability, remaining, tried)
        can_go_on = remaining >= _PILOT_PATHS and bool(others)
        if can_go_on and set(estimate.status) <= {"ok", "target-not-met"}:  # only a method that would do better
            can_go_on = others[0].paths < remaining
        if len(estimate.status) == len(thresholds) and (solved == len(thresholds) or not can_go_on):
            estimate.notes.insert(0, f"Used {name} at {thresholds_text(thresholds)}: {reason}.")
            return estimate

        parts = [estimate.lowest(solved)] if solved else []
        for part in parts:
            part.notes.insert(0, f"Used {name} at {thresholds_text(thresholds[:solved])}: {reason}.")
        fallback = yield from self._solve_rare(rest, probability, spent, tried)
        for index in range(solved, len(thresholds)):
            later = at_threshold(fallback, index - solved)
            is_shared = index < len(estimate.status)
            parts.append(best_of(at_threshold(estimate, index), later, thresholds[index]) if is_shared else later)
        return Estimate.stack(parts)

    def _attempt(self, problem: Setup, candidates: list[Candidate], budget: int) -> Rounds[tuple[Attempt | None, int]]:
        """An estimate for the lowest thresholds, perhaps for none, and the paths that it took."""
        method, reason = candidates[0][:2]
        methods = {candidate.method.name: candidate.method for candidate in candidates}
        learned = methods.get(LearnedSampling.name)
        subset = methods.get(Subset.name)
        if isinstance(learned, LearnedSampling) and method in (learned, subset):
            assert subset is None or isinstance(subset, Subset)
            learned = learned.with_warm_start(self._warm_start)
            counting_seconds = functools.partial(self._counting_seconds, problem)
            attempt = yield from by_chains(learned, subset, learned.reformulate(problem), counting_seconds)
            if attempt is not None:
                return attempt, int(attempt[0].samples.max())
            if method is not subset:
                return None, 0
        elif len(candidates) > 1 and budget >= _MIN_SHARED_SAMPLES:
            method = method.model_copy(update={"samples": int(_FIRST_METHOD_SHARE * budget)})

        if isinstance(method, CrossEntropySampling):
            estimate, used = yield from method.lowest(problem)
            return (estimate, method.name, reason) if estimate else None, used
        try:
            estimate = yield from run_with_capacity(method, method.reformulate(problem))
        except NotApplicable:  # some obstacles show only once the work has begun
            if len(candidates) == 1:
                raise
            return None, 0
        return (estimate, method.name, reason), int(estimate.samples.max())


def _pilot_paths(problem: Setup) -> int:
    is_slow = _PILOT_PATHS * path_seconds(problem, True) > _SLOW_PILOT_SECONDS
    return _SHORT_PILOT_PATHS if is_slow and Traits(problem).has_spectrum else _PILOT_PATHS


def _count_acceptable(estimate: Estimate, problem: Setup) -> int:
    """How many of the lowest thresholds need no other method."""
    statuses = np.array(estimate.status)
    bound_suffices = estimate.upper[:, -1] < max(_BOUND_MARGIN * problem.negligible, _SUFFICIENT_BOUND)
    is_poor = statuses == "unreliable"
    is_poor |= (statuses == "upper-bound") & ~bound_suffices
    is_poor |= statuses == "target-not-met"
    return int(is_poor.argmax()) if is_poor.any() else len(is_poor)
