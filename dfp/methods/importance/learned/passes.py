"""How long a training goes on: for as long as another pass is likely to save more than it takes."""

import math
from typing import NamedTuple

from dfp.dynamics.setup import Setup
from dfp.methods.importance.learned import costs, sampler
from dfp.methods.importance.learned.exploration import Exploration
from dfp.methods.importance.learned.rollout import Control
from dfp.methods.importance.learned.training import Effort, Training, Verdict
from dfp.methods.work import Rounds, report
from dfp.model.problem import with_thresholds

USUAL_TARGET = 0.05  # plans a training that has no target
RIVAL_SHARE = 0.4  # of another method's time may go to a training, which is lost if it fails
_MOST_PASSES = 8  # a control that is still poor then cannot express the answer
_GOOD_VARIANCE = 8.0  # of one path, over P²; another pass seldom lowers this
# Factors on the effort of a pass, each with the share that it may take of the reported paths' time and number. A pass
# usually saves about half of those, and a poor control needs many failures to improve.
_PASS_SIZES = ((4, 0.04), (2, 0.1), (1, 0.45))
_GAIN = 0.7  # on the variance; after a pass that does less, the next is expected to save half as much
_LATER_PREFERENCE = 1.5  # on an earlier control's variance, which its held-out chains knew less well


class Needs(NamedTuple):
    """What a method would take to meet its target."""

    seconds: float
    paths: float

    def is_better(self, other: "Needs", samples: float) -> bool:
        """The quicker one is, but if the `samples` do not suffice for both, the one that needs fewer."""
        return (max(self.paths, samples), self.seconds) < (max(other.paths, samples), other.seconds)


def at_thresholds(problem: Setup, indices: list[int]) -> Setup:
    return with_thresholds(problem, [problem.failure.thresholds[index] for index in indices])


class Trainer(NamedTuple):
    """Trains the controls that follow one exploration."""

    exploration: Exploration
    target_cov: float | None

    def train(
        self, group: list[int], start: Control | None, samples: float, rival: Needs | None = None
    ) -> Rounds[tuple[Verdict, int]]:
        """The best control for a `group` of thresholds that may spend so many `samples`, and the paths that it took.

        The highest group's `start` comes from another load case, and any other's from the group above it.
        """
        exploration = self.exploration
        problem = at_thresholds(exploration.run.problem, group)
        training = Training(problem, exploration.run, group[-1], exploration.effort)
        if start is None:
            best = yield from training.start(exploration.schedule)
        else:
            best = yield from training.start_from(start, is_refitted=group[-1] < exploration.groups()[0][-1])
        promise = 1.0  # of another pass, beside that of the first
        while True:
            if not exploration.schedule.has_windows:
                report(problem, best.estimate)
            remaining = samples - exploration.share * training.spent
            effort = self._next_effort(training, best, promise, remaining, rival)
            if effort is None:
                return best, math.ceil(exploration.share * training.spent)
            verdict = yield from training.improve(effort)
            before, after = (self._variance(judged, remaining) for judged in (best, verdict))
            promise *= 1.0 if after <= _GAIN * before else 0.5
            if after <= _LATER_PREFERENCE * before:
                best = verdict

    def needs(self, verdict: Verdict, samples: float) -> Needs:
        """Of the reported paths, if at most so many `samples` are left."""
        problem = self.exploration.problem
        schedule = verdict.control.schedule
        variance = max(self._variance(verdict, samples), 1.0)
        count = variance / (self.target_cov or USUAL_TARGET) ** 2 / sampler.windows_per_path(problem, schedule)
        seconds = count * costs.sample_seconds(problem, schedule)
        return Needs(seconds, count * sampler.paths_per_sample(problem, schedule))

    def _variance(self, verdict: Verdict, samples: float) -> float:
        return verdict.variance(self.target_cov or USUAL_TARGET, max(samples, 1.0) / self.exploration.share)

    def _next_effort(
        self, training: Training, best: Verdict, promise: float, samples: float, rival: Needs | None
    ) -> Effort | None:
        """Of the largest pass that is worth its time and its paths, if one is."""
        if training.passes == _MOST_PASSES or self._variance(best, samples) < _GOOD_VARIANCE:
            return None
        exploration = self.exploration
        schedule = best.control.schedule
        needs = self.needs(best, samples)
        # Where the reported paths take all that is left, paths are what is scarce, and not time.
        at_stake = needs.seconds if self.target_cov and needs.paths < samples else math.inf
        most_seconds = math.inf
        if rival and rival.paths < samples and rival.is_better(needs, samples):
            at_stake = rival.seconds
            most_seconds = RIVAL_SHARE * rival.seconds - training.seconds
        for factor, share in _PASS_SIZES:
            effort = exploration.effort.times(factor)
            is_worth = effort.pass_seconds(training.problem, schedule) < min(promise * share * at_stake, most_seconds)
            if is_worth and exploration.share * effort.pass_paths < share * samples:
                return effort
        return None
