"""Choosing an unbiased method for each threshold."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from dfp.arrays import Array
from dfp.dynamics import rough_probability as rice
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.candidates import Route, routes_for
from dfp.methods.capacity import integrate_capacity
from dfp.methods.counting import monte_carlo, peaks
from dfp.methods.counting.monte_carlo import MonteCarlo
from dfp.methods.counting.records import run_suite, suite_cost
from dfp.methods.estimate import Estimate, Quantile, listed
from dfp.methods.importance.random_variables import Tilted
from dfp.methods.method import MOST_SAMPLES, Cost, SamplingMethod
from dfp.methods.multi_fidelity.stratified import in_place_of
from dfp.methods.work import Reduce, Rounds, Shards, do
from dfp.model.problem import with_thresholds
from dfp.model.spec import Count, Positive

_PILOT, _SHORT_PILOT, _PILOT_SECONDS = 1024, 256, 1.0  # the short one serves where the usual would take longer
_FEWEST_SEEN = 3  # failures in the pilot, for its count to say what counting would cost
_USUAL_RARE = 1e-6  # what is supposed of a probability that no pilot sees and no formula gives
_BRIEF_SECONDS = 0.1  # counting that takes no longer is chosen in any case, since it also gives the law of the peak
_FIRST_SHARE = 0.5  # of the samples, for a method that has another behind it
_NEAR_TARGET = 1.4  # times the target: an error within this is not worth another method
_SEARCH = 3.0  # runs at one threshold, that a search for a threshold is worth
_MARGIN, _OUT_OF_REACH = 30.0, 1e-18  # a bound will do within this factor of what is negligible, or below this P


class Auto(SamplingMethod):
    """Takes the unbiased method that is expected to be quickest at each threshold, and the next if that fails.

    Example:
        Auto(target_cov=0.1)
    """

    name: ClassVar[str] = "auto"
    draws_capacity: ClassVar[bool] = True
    takes_histories: ClassVar[bool] = True
    takes_records: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    takes_spectra: ClassVar[bool] = True
    learns: ClassVar[bool] = True
    draws_load: ClassVar[bool] = True
    takes_non_gaussian_source: ClassVar[bool] = True
    holds: ClassVar[str] = "nothing"

    samples: Count = Field(1_000_000, le=MOST_SAMPLES)
    target_cov: Positive = Field(0.05, le=1)

    def check_size(self, problem: Setup) -> None:
        if not self._routes(problem, _USUAL_RARE, self.samples):
            super().check_size(problem)

    def _routes(self, problem: Setup, probability: float, samples: int) -> list[Route]:
        if Traits(problem).recorded is not None or Traits(problem).records or self.samples < 2 * _PILOT:
            return []
        return routes_for(problem, max(probability, problem.negligible, 1e-30), samples, self.target_cov)

    def _counted(self, probability: float) -> float:
        """The paths that counting needs."""
        return 1.2 * (1 - probability) / (max(probability, 1e-300) * self.target_cov**2)

    def _counting_seconds(self, problem: Setup, probability: float) -> float:
        """Infinite if counting cannot meet the target."""
        paths = self._counted(probability)
        try:
            MonteCarlo().check_size(problem)
        except NotApplicable:
            return math.inf
        return max(paths, _SHORT_PILOT) * path_seconds(problem, True) if 1.2 * paths < self.samples else math.inf

    def _common(self, problem: Setup, probabilities: Array) -> Array:
        """Where counting is quickest. Those thresholds are the lowest."""
        common = np.zeros(len(probabilities), bool)
        for index in reversed(np.flatnonzero(probabilities > 0).tolist()):
            counting = self._counting_seconds(problem, probabilities[index])
            lower = with_thresholds(problem, problem.failure.thresholds[: index + 1])
            others = self._routes(lower, probabilities[index], self.samples)[:1]
            is_quickest = counting < math.inf and all(counting <= max(each.seconds, _BRIEF_SECONDS) for each in others)
            # If the samples suffice for no method, they go to the one that makes most of them.
            is_thriftiest = any(each.paths > max(self.samples, self._counted(probabilities[index])) for each in others)
            if is_quickest or (is_thriftiest and self._counting_seconds(problem, 1.0) < math.inf):
                common[: index + 1] = True
                break
        return common

    def cost(self, problem: Setup) -> Cost:
        traits, thresholds = Traits(problem), np.array(problem.failure.thresholds)
        if traits.records:
            return suite_cost(self, problem)
        guesses = rice.likely_probabilities(traits, thresholds)
        common, seconds, memory = self._common(problem, guesses), 0.0, MonteCarlo(samples=1).cost(problem)
        if common.any():
            seconds += min(
                self._counting_seconds(problem, guesses[common][-1]), self.samples * path_seconds(problem, True)
            )
        if not common.all():
            rare = with_thresholds(problem, thresholds[~common])
            routes = self._routes(rare, guesses[-1], self.samples)
            seconds += routes[0].seconds if routes else self.samples * path_seconds(problem, True)
            likely = routes[: 1 if traits.is_linear else 2]  # the second runs too if the first cannot vouch for P
            memory = max([memory, *(route.method.cost(rare) for route in likely)], key=lambda cost: cost.memory)
        pilot = 0.0 if rice.is_gaussian(traits) else _pilot_paths(problem) * path_seconds(problem, True)
        return memory._replace(seconds=min(seconds + pilot, 2 * self.samples * path_seconds(problem, True)) + 0.02)

    def quantiles(self, problem: Setup) -> Rounds[list[Quantile | None]]:
        """One count gives the thresholds of all the probabilities that are common enough."""
        wanted, one = problem.failure.probabilities, with_thresholds(problem, problem.failure.thresholds[-1:])

        def is_counted(probability: float) -> bool:
            routes = self._routes(one, probability, self.samples)
            counting = self._counting_seconds(problem, min(probability, 1 - probability))
            return not routes or counting <= _SEARCH * routes[0].seconds

        counted = tuple(filter(is_counted, wanted))
        counting = MonteCarlo(samples=self.samples, target_cov=self.target_cov)
        own = with_thresholds(problem, problem.failure.thresholds, probabilities=counted)
        found = dict(zip(counted, (yield from counting.quantiles(own)) if counted else (), strict=True))
        return [found.get(probability) for probability in wanted]

    def for_solver(self, problem: Setup) -> SamplingMethod:
        return in_place_of(self, problem)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        traits, thresholds = Traits(problem), np.array(problem.failure.thresholds)
        if traits.records:
            estimate = yield from run_suite(self, problem)
            estimate.set_method_used(MonteCarlo.name)
            return estimate
        if not self._routes(problem, _USUAL_RARE, self.samples):
            estimate = yield from MonteCarlo(samples=self.samples, target_cov=self.target_cov).run(problem)
            estimate.set_method_used(MonteCarlo.name)
            estimate.notes.append(
                "Used monte-carlo, since there are too few samples, or too many steps, for anything else."
            )
            return estimate
        guesses, pilot = rice.likely_probabilities(traits, thresholds), 0
        common = np.zeros(len(thresholds), bool)
        # Where Rice's formula shows that counting would be slow, no pilot need say so.
        if self._counting_seconds(problem, 0.5) < math.inf and not (
            rice.is_gaussian(traits) and not self._common(problem, guesses).any()
        ):
            pilot, shards = _pilot_paths(problem), Shards.costing(path_seconds(problem, True))
            seen = (yield from do(Reduce(monte_carlo.shard, (problem,), pilot, shards, peaks.merge)))[
                "new_failures"
            ].sum(axis=1)
            common = self._common(problem, np.where(seen >= _FEWEST_SEEN, seen / pilot, 0.0))
            guesses = np.where(seen > 0, seen / pilot, guesses if rice.is_gaussian(traits) else _USUAL_RARE)
        parts = []
        if common.any():
            # The same problem reuses the pilot's paths; fewer thresholds make another.
            spent = 0 if common.all() else pilot
            counting = MonteCarlo(samples=self.samples - spent, target_cov=self.target_cov)
            parts.append((yield from counting.run(with_thresholds(problem, thresholds[common]))))
            parts[0].samples = np.maximum(parts[0].samples + spent, pilot)
            parts[0].set_method_used(MonteCarlo.name)
            parts[0].notes.append(f"Used monte-carlo at {listed(thresholds[common])}, where failures are common.")
        if not common.all():
            parts.append((yield from self._rare(with_thresholds(problem, thresholds[~common]), guesses[-1], pilot, ())))
        return Estimate.stack(parts)

    def _rare(self, problem: Setup, probability: float, spent: int, tried: tuple[str, ...]) -> Rounds[Estimate]:
        """By the quickest method that has not been `tried`, and by the next from the first threshold that it fails."""
        left, thresholds = max(self.samples - spent, _PILOT), problem.failure.thresholds
        routes = [route for route in self._routes(problem, probability, left) if route.method.name not in tried]
        (method, why, seconds, paths), is_last = routes[0], len(routes) == 1
        if not is_last and left >= 100 * _PILOT:
            samples = _FIRST_SHARE * left
            if method.learns:  # a poor control must not take longer than the next method would
                samples = min(samples, paths * max(routes[1].seconds / seconds, 2.0))
            method = method.model_copy(update={"samples": int(samples)})
        estimate, used = yield from _attempted(method.taught_by(self._teacher), problem, is_last)
        good = (
            0
            if estimate is None
            else len(estimate.status)
            if is_last
            else _served(estimate, problem, self.target_cov if method.learns else math.inf)
        )
        parts = []
        if estimate and good:
            parts.append(estimate if good == len(estimate.status) else estimate.lowest(good))
            parts[0].samples = parts[0].samples + spent
            reason = f"{tried[-1]} could not vouch for it" if tried else why
            parts[0].set_method_used(method.name)
            parts[0].notes.insert(0, f"Used {method.name} at {listed(thresholds[:good])}: {reason}.")
        if good < len(thresholds):
            rest = with_thresholds(problem, thresholds[good:])
            if is_last or not [
                route
                for route in self._routes(rest, probability, max(left - used, _PILOT))
                if route.method.name not in (*tried, method.name)
            ]:
                parts.append(
                    (yield from MonteCarlo(samples=max(left - used, _PILOT), target_cov=self.target_cov).run(rest))
                )
                parts[-1].samples += spent + used
                parts[-1].set_method_used(MonteCarlo.name)
            else:
                parts.append((yield from self._rare(rest, probability, spent + used, (*tried, method.name))))
        return Estimate.stack(parts)


def _served(estimate: Estimate, problem: Setup, target: float) -> int:
    """How many of the lowest thresholds need no other method."""
    statuses, is_low = (
        np.array(estimate.status),
        estimate.upper[:, -1] < max(_MARGIN * problem.negligible, _OUT_OF_REACH),
    )
    poor = (statuses == "unreliable") | ((statuses == "upper-bound") & ~is_low)
    poor |= (statuses == "target-not-met") & (estimate.cov > _NEAR_TARGET * target)
    return int(poor.argmax()) if poor.any() else len(poor)


def _pilot_paths(problem: Setup) -> int:
    is_slow = _PILOT * path_seconds(problem, True) > _PILOT_SECONDS and Traits(problem).has_spectrum
    return _SHORT_PILOT if is_slow else _PILOT


def _attempted(method: SamplingMethod, problem: Setup, is_last: bool) -> Rounds[tuple[Estimate | None, int]]:
    """An estimate for the lowest thresholds, perhaps for none, and the paths that it took."""
    if isinstance(method, Tilted):
        return (yield from method.lowest(problem))
    posed = method.posed(problem)
    try:
        if posed.failure.capacity is None or method.takes_capacity(posed):
            estimate = yield from method.run(posed)
        else:
            estimate = yield from integrate_capacity(method, posed)
    except NotApplicable:  # some things show only once the work has begun
        if is_last:
            raise
        return None, 0
    return estimate, int(estimate.samples.max())
