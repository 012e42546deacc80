"""Sampling in two stages: a pilot fixes the sample size and the status, and fresh paths give P.

Paths that decide when to stop, or whether they are believed, are biased: a large weight prolongs or disqualifies a
run, so the low runs pass. The reported paths therefore decide nothing, unless they are flagrantly poor.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dfp.arrays import PerThreshold
from dfp.dynamics.ensemble import with_case_seed
from dfp.dynamics.setup import Setup
from dfp.dynamics.traits import Traits
from dfp.methods.estimate import SLOWEST_SHAPE, Estimate, Shortage, flag_uneven_weights
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, report

# The estimate from the first so many paths of the problem's seed.
Sampler = Callable[[Setup, int], Rounds[Estimate]]

LEAST_PATHS = 256  # that are reported; fewer would estimate their error poorly
PILOT_SHARE = 0.2  # of the budget, at most; a pilot that reaches its goal usually takes a tenth of what is spent
# On the size, where the error rests on about eight groups of paths: its square is then a factor of 1.7 off by chance.
FEW_GROUPS_MARGIN = 2.0

_PILOT_CASE = 2**32  # an index for `with_case_seed` that no load case has
_MARGIN_DEVIATIONS = 2.0  # of the pilot's estimate of the variance: a count then meets its target 19 times in 20
_GROWTH_RANGE = (1.25, 4.0)  # of a pilot in a round: few rounds, and little overshoot after an unlucky start
_UNSEEN_FAILURES = 3.0  # a pilot may lack so many by chance, beyond the deviations of its count
_CONFIRMING_GROWTH = 2  # times the paths that first passed a method's checks, so that the reported ones pass too
_TOLERANCE = 1.5  # times the target. One large weight raises the error less in 19 samples of 20, and is kept

# For weighted paths. These come from replays on lognormal and Pareto weights: see tests/test_sizing.py.
_TAIL_MARGIN = 1.5  # the size grows by exp(this × shape²), since most pilots lack the weights that hold the variance
_TAIL_GROWTH = 1.5  # of a pilot in a round, while its tail is in doubt
_DECISIVE_COV = 0.07  # a tail that is still in doubt in a pilot this precise is not followed further
_LOOSEST_TARGET = 0.12  # a sample with a larger error may fail its diagnostics by chance
_USUAL_TARGET = 0.05  # sizes the pilot where there is no target
_HOPELESS_COV = 0.25  # if the whole budget would give no better, too few weights count


def pilot_problem(problem: Setup) -> Setup:
    """The same problem, with noise that is independent of the reported paths'."""
    return with_case_seed(problem, _PILOT_CASE)


def estimate_with_preview(problem: Setup, work: Reduce, finish: Callable[[Record, int], Estimate]) -> Rounds[Estimate]:
    """`finish(total, paths)` of the work's record. The estimate so far is reported while the work is under way."""
    previewed = replace(work, preview=lambda total, paths: report(problem, finish(total, paths)))
    return finish((yield from do(previewed)), work.paths)


def flag_missed_target(estimate: Estimate, target_cov: float | None) -> None:
    """For an estimate that has no pilot, and must be judged by the error that it shows."""
    if target_cov is not None:
        advice = Shortage(f"target_cov = {target_cov:g} was not met before the samples ran out.")
        estimate.flag(estimate.cov > target_cov, "target-not-met", advice)


def _variance_error(variance: PerThreshold, paths: int) -> PerThreshold:
    """The relative error of a relative variance that so many paths show. For a count it is 1 / √(n p (1 − p))."""
    variance = np.maximum(variance, 1 / paths)
    return np.sqrt((variance + 2 + 1 / variance) / paths)


class Pilot(NamedTuple):
    """What paths that are not reported tell about those that will be."""

    variance: PerThreshold  # of one path's estimate, over P²; infinite where it is unknown
    margin: PerThreshold  # the factor on the sample size that allows for the error of that variance
    is_uneven: PerThreshold  # the weights have too heavy a tail to be trusted
    paths: int  # that it took from the budget
    least: int = 0  # paths that the method needs to pass its checks

    @classmethod
    def of(cls, estimate: Estimate, paths: int) -> Self:
        variance = paths * estimate.cov**2
        log_margin = _MARGIN_DEVIATIONS * np.minimum(_variance_error(variance, paths), 1.0)
        if estimate.tail is None:
            return cls(variance, np.exp(log_margin), np.zeros(len(variance), bool), paths)
        log_margin += _TAIL_MARGIN * np.minimum(estimate.tail.shape, SLOWEST_SHAPE) ** 2
        return cls(variance, np.exp(log_margin), estimate.tail.is_heavy, paths)


@dataclass(frozen=True)
class TwoStages:
    """A pilot, and then the reported paths.

    Args:
        estimate_from: It is given `pilot_problem(problem)` for the pilot, and must draw from that problem's seed.
        budget: The most paths, for both stages.
        target_cov: None spends the whole budget.
        least: The fewest paths to report. The pilot starts with half as many.
        spent: Paths that were taken before, and outside the budget. They are only added to the estimate's `samples`.
        is_weighted: The estimates have a `tail`, which a pilot judges even if there is no target.
        margin: A further factor on the size, for an error that is less certain than that of independent paths.
        tolerance: Times the target. Reported paths with a larger error miss the target whatever the pilot foretold.
    """

    problem: Setup
    estimate_from: Sampler
    shards: Shards
    budget: int
    target_cov: float | None
    least: int = LEAST_PATHS
    spent: int = 0
    is_weighted: bool = False
    margin: float = 1.0
    tolerance: float = _TOLERANCE

    def run(self) -> Rounds[Estimate]:
        if not self.has_pilot:
            return (yield from self.without_pilot())
        return (yield from self.final((yield from self.pilot())))

    @property
    def has_pilot(self) -> bool:
        """A small budget has none, and nor have imported histories, which are all the paths there are."""
        is_needed = self.target_cov is not None or self.is_weighted
        is_affordable = PILOT_SHARE * self.budget >= self.least // 2
        return is_needed and is_affordable and Traits(self.problem).recorded is None

    def without_pilot(self) -> Rounds[Estimate]:
        """Spend the whole budget. The paths must then be their own diagnostics."""
        report(self.problem, paths_after=0)
        estimate = yield from self.estimate_from(self.problem, self.budget)
        estimate.samples += self.spent
        flag_missed_target(estimate, self.target_cov)
        return estimate

    def pilot(self, first: int | None = None) -> Rounds[Pilot]:
        """It grows from the `first` paths, which an earlier pilot may have run already."""
        most = max(int(PILOT_SHARE * self.budget), 1)
        paths = first or min(self._whole_shards(max(self.least // 2, 1)), most)
        problem = pilot_problem(self.problem)
        has_failed_checks = False
        while True:
            estimate = yield from self.estimate_from(problem, paths)
            pilot = Pilot.of(estimate, paths)
            fails_checks = "unreliable" in estimate.status and not self.is_weighted
            has_failed_checks |= fails_checks
            growth = _CONFIRMING_GROWTH if fails_checks else self._pilot_growth(pilot, estimate)
            if growth <= 1 or paths >= most:
                break
            report(self.problem, estimate)
            paths = min(self._whole_shards(math.ceil(paths * np.clip(growth, *_GROWTH_RANGE))), most)
        report(self.problem, estimate)
        if self.is_weighted:
            is_hopeless = np.isfinite(pilot.variance) & (pilot.variance > _HOPELESS_COV**2 * (self.budget - paths))
            return pilot._replace(is_uneven=pilot.is_uneven | is_hopeless)
        if fails_checks:
            return pilot._replace(variance=np.full_like(pilot.variance, np.inf))
        return pilot._replace(least=_CONFIRMING_GROWTH * paths * has_failed_checks)

    def size(self, pilot: Pilot) -> int:
        """How many paths to report."""
        remaining = max(self.budget - pilot.paths, 1)
        if self.target_cov is None:
            return remaining
        # More paths would not make uneven weights reliable.
        paths = max(np.where(pilot.is_uneven, pilot.paths, self._needed(pilot)).max(), self.least, pilot.least)
        return remaining if paths >= remaining else min(self.shards.round_up(math.ceil(paths)), remaining)

    def final(self, pilot: Pilot) -> Rounds[Estimate]:
        """The reported paths, with the size and the status that the pilot gives them."""
        paths = self.size(pilot)
        report(self.problem, paths_after=0)
        estimate = yield from self.estimate_from(self.problem, paths)
        estimate.samples += self.spent + pilot.paths
        flag_uneven_weights(estimate, self.problem.failure.thresholds, pilot.is_uneven)
        self._flag_target(estimate, pilot, paths)
        return estimate

    @property
    def _planned_cov(self) -> float:
        target = self.target_cov or _USUAL_TARGET
        return min(target, _LOOSEST_TARGET) if self.is_weighted else target

    def _needed(self, pilot: Pilot) -> PerThreshold:
        return self.margin * pilot.margin * pilot.variance / self._planned_cov**2

    def _whole_shards(self, paths: int) -> int:
        """A larger pilot reuses only whole shards, but a shard of quick paths may be most of the budget."""
        rounded = self.shards.round_up(paths)
        return rounded if rounded <= 2 * paths else paths

    def _pilot_growth(self, pilot: Pilot, estimate: Estimate) -> float:
        """The factor by which the pilot should grow. At most 1 if it is large enough."""
        # The pilot and the margin for its error cost least together when it is the needed size times that error.
        needed = self._needed(pilot)
        growth = (needed * _variance_error(pilot.variance, pilot.paths) / pilot.paths) ** (2 / 3)
        growth[needed <= self.least] = 0.0
        if estimate.tail is not None:
            # Lognormal weights look heavy at first, and lighter the further their tail is followed.
            is_open = ~estimate.tail.is_light & (estimate.cov > _DECISIVE_COV)
            return max(growth.max(), _TAIL_GROWTH if is_open.any() else 0.0)
        failures = pilot.paths / np.maximum(pilot.variance, 1 / pilot.paths)
        most_failures = failures + _MARGIN_DEVIATIONS * np.sqrt(failures) + _UNSEEN_FAILURES
        takes_whole_budget = pilot.paths / most_failures.min() > self.budget * self._planned_cov**2
        return 0.0 if takes_whole_budget else float(growth.max())

    def _flag_target(self, estimate: Estimate, pilot: Pilot, paths: int) -> None:
        if self.target_cov is None:
            return
        target = f"target_cov = {self.target_cov:g}"
        is_known = np.isfinite(pilot.variance)
        is_short = np.where(is_known, pilot.variance / paths, estimate.cov**2) > self.target_cov**2
        is_short &= ~pilot.is_uneven
        is_far_off = (estimate.cov > self.tolerance * self.target_cov) & ~pilot.is_uneven
        is_missed = estimate.cov > self.target_cov
        if paths + pilot.paths >= self.budget:
            text = f"{target} was not met before the samples ran out."
            estimate.flag((is_short | is_far_off) & is_missed, "target-not-met", Shortage(text))
        else:
            text = f"{target} was not met, since the pilot underrated the error; try another seed, or a lower target."
            estimate.flag(is_far_off, "target-not-met", text)
        text = f"A pilot found the samples too few for {target}, whatever the error shown."
        estimate.flag(is_short & ~is_missed, "target-not-met", Shortage(text))
        if np.any(is_missed & (np.array(estimate.status) == "ok")):
            estimate.notes.append(f"A pilot sized the sample for {target}. By chance its error came out above that.")
