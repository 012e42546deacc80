"""The learned sampler: a subset simulation, a control that is fitted to its chains, then importance sampling."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from dfp.dynamics.cost import path_steps
from dfp.dynamics.rough_probability import likely_probabilities
from dfp.dynamics.setup import Setup
from dfp.dynamics.timestep.grids import MOST_STEPS
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.estimate import Estimate, Shortage, thresholds_text
from dfp.methods.importance.learned import costs, sampler, warm_start
from dfp.methods.importance.learned.exploration import Exploration, explore
from dfp.methods.importance.learned.passes import USUAL_TARGET, Needs, Trainer, at_thresholds
from dfp.methods.importance.learned.reported import reported_estimate
from dfp.methods.importance.learned.rollout import Control
from dfp.methods.importance.learned.schedule import for_training, schedule_for
from dfp.methods.importance.learned.training import Effort, Verdict
from dfp.methods.markov.chains import move_seconds
from dfp.methods.method import MAX_SAMPLES, Cost, SamplingMethod
from dfp.methods.solving import with_steps_checked
from dfp.methods.work import Rounds, report, together
from dfp.model.spec import Count

LEAST_SAMPLES = 6144  # a small subset simulation, one fit, and some paths for the estimate
_SECOND_EFFORT = 2  # times the chains and the pilots of the first training
_SECOND_PASSES = 10  # of that effort must fit in the samples that are left, for it and for its reported paths
_MOST_TRAINED_STEPS = 4 * MOST_STEPS  # of a path whose noise the chains hold; a block of them then takes 3 GB

# For the forecast of the cost.
_FIT_BYTES = 4e8
_CHAIN_BYTES = 5e6
_USUAL_VARIANCE = 30.0  # that sizes the sample
_USUAL_PASSES = 1.0  # after the first fit
_USUAL_REFINEMENT = 3.0  # the chains ask for so many times the decisions of the coarsest schedule
_DECADES_PER_GROUP = 2.0  # of thresholds that share their paths


class Forecast(NamedTuple):
    """On one core."""

    exploring: float  # seconds
    first_pass: float  # seconds from there to the first verdict on a control
    seconds: float  # in all
    paths: float


def forecast(problem: Setup, decades: float, unit_paths: float, samples: int) -> Forecast:
    """To reach a probability of so many `decades`, with `unit_paths` as one over the square of the target."""
    schedule = schedule_for(problem)
    schedule = schedule.with_interval(schedule.every / _USUAL_REFINEMENT)
    trained = for_training(problem, schedule)
    share = trained.duration / problem.duration
    effort = Effort.within(samples / share)
    groups = min(len(problem.failure.thresholds), 1 + decades / _DECADES_PER_GROUP)
    exploring_paths = effort.level_size * (decades - math.log10(share))
    exploring = exploring_paths * move_seconds(trained, by_spectra=False)
    first_pass = effort.first_seconds(trained, schedule)
    passes = _USUAL_PASSES + (groups - 1) / 2
    reported = groups * _USUAL_VARIANCE * unit_paths / sampler.windows_per_path(problem, schedule)
    seconds = exploring + first_pass + passes * effort.pass_seconds(trained, schedule)
    seconds += reported * costs.sample_seconds(problem, schedule)
    paths = share * (exploring_paths + effort.first_paths + passes * effort.pass_paths)
    return Forecast(exploring, first_pass, seconds, paths + reported * sampler.paths_per_sample(problem, schedule))


class LearnedSampling(SamplingMethod):
    """Importance sampling under a feedback control that is trained on Markov chains in the failure domain.

    It is unbiased, and takes any structure that dfp integrates, with any limits and random variables. A small network
    shifts the noise according to each path's state, and failures are weighted by their likelihood ratios.
    `samples` covers the training and all thresholds.

    Example:
        LearnedSampling(samples=50_000)
    """

    name: ClassVar[str] = "learned-sampling"
    draws_capacity: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    trains_control: ClassVar[bool] = True
    takes_random_load: ClassVar[bool] = True
    holds: ClassVar[str] = "nothing"

    samples: Count = Field(100_000, le=MAX_SAMPLES)

    def check(self, problem: Setup) -> None:
        self.require(Traits(problem).is_resumable, "a structure that dfp integrates itself", "auto or subset")
        self.require(self.samples >= LEAST_SAMPLES, f"at least {LEAST_SAMPLES:,} samples", "more, or subset")

    def check_size(self, problem: Setup) -> None:
        super().check_size(problem)
        if path_steps(problem) > MOST_STEPS:  # the chains hold their noise
            self.require_steps(path_steps(for_training(problem, schedule_for(problem))), _MOST_TRAINED_STEPS)

    def cost(self, problem: Setup) -> Cost:
        guess = likely_probabilities(Traits(problem), np.array(problem.failure.thresholds[-1:]))[0]
        expected = forecast(
            problem, -math.log10(max(guess, 1e-20)), (self.target_cov or USUAL_TARGET) ** -2, self.samples
        )
        seconds = expected.seconds
        if self.target_cov is None or expected.paths > self.samples:
            seconds *= self.samples / expected.paths
        base = super().cost(problem)
        return Cost(seconds, base.memory + _FIT_BYTES, base.storage + _CHAIN_BYTES)

    def run(self, problem: Setup) -> Rounds[Estimate]:
        exploration = yield from self.explore(problem)
        estimate, _ = yield from self.continue_from(exploration)
        assert estimate is not None
        return estimate

    def explore(self, problem: Setup) -> Rounds[Exploration]:
        self.require(problem.failure.thresholds[-1] > 0, "thresholds above zero", "subset")
        exploration = yield from explore(problem, self.samples, has_warm_start=self._warm_start is not None)
        if not exploration.schedule.has_windows:
            run = exploration.run
            report(problem, Estimate.of(run.probability, np.sqrt(run.variance)))
        return exploration

    def continue_from(
        self, exploration: Exploration, rival: Needs | None = None
    ) -> Rounds[tuple[Estimate | None, int]]:
        """The estimate, or None if the `rival` proves quicker; and the paths spent, with the exploration's."""
        problem = exploration.problem
        trainer = Trainer(exploration, self.target_cov)
        may_extend = rival is not None
        groups = exploration.groups()
        control, donor_paths = yield from self._donor_control(exploration)
        spent = exploration.spent + donor_paths
        verdicts: list[Verdict] = []
        for group in groups:
            remaining = self.samples - spent
            # The first control gets more than its share, since the others start from it.
            allowed = remaining / (len(groups) if verdicts else math.sqrt(len(groups)))
            verdict, paths = yield from trainer.train(group, control, allowed, rival)
            spent += paths
            if rival and rival.is_better(trainer.needs(verdict, remaining), remaining - paths):
                return None, spent
            rival = None  # it would have to reach the highest threshold for any of them
            verdicts.append(verdict)
            control = verdict.control

        # The groups share what is left by their needs, so that their errors are alike if it is too little.
        remaining = max(self.samples - spent, 1)
        needs = np.array([min(trainer.needs(verdict, remaining).paths, remaining) for verdict in verdicts])
        budgets = (needs / needs.sum() * remaining).astype(int).tolist()
        runs = [
            reported_estimate(at_thresholds(problem, group), verdict, budget, self.target_cov, may_extend)
            for group, verdict, budget in zip(groups, verdicts, budgets, strict=True)
        ]
        parts = yield from together(runs)
        total = spent + sum(int(part.samples[0]) for part in parts)
        for index, group in enumerate(groups):
            if may_extend and "unreliable" in parts[index].status:
                parts[index], paths = yield from self._second_attempt(exploration, group, parts[index], total)
                total += paths
        parts.reverse()
        reached = sum(map(len, groups))
        if reached < len(problem.failure.thresholds):
            parts.append(_unreached(exploration, reached))
        estimate = Estimate.stack(parts)
        estimate.samples = np.full(len(estimate.status), total)
        estimate.notes.append(f"The control took {spent:,} paths to train, on Markov chains in the failure domain.")
        if donor_paths and self._warm_start:
            donor = self._warm_start.problem.name
            estimate.notes.append(f"Training had a warm start from '{donor}', whose paths are counted in equal shares.")
        return estimate, total

    def _second_attempt(
        self, exploration: Exploration, group: list[int], first: Estimate, spent: int
    ) -> Rounds[tuple[Estimate, int]]:
        """After a control that misses part of the failure domain, a longer training is far quicker than subset.

        Returns the `first` estimate if the new one is no better, and the further paths.
        """
        effort = exploration.effort.times(_SECOND_EFFORT)
        samples = self.samples - spent
        if exploration.share * _SECOND_PASSES * effort.pass_paths > samples:
            return first, 0
        # A stricter target makes more passes worth their time.
        trainer = Trainer(exploration._replace(effort=effort), (self.target_cov or USUAL_TARGET) / _SECOND_EFFORT)
        verdict, paths = yield from trainer.train(group, None, samples)
        problem = at_thresholds(exploration.problem, group)
        second = yield from reported_estimate(problem, verdict, samples - paths, self.target_cov, may_extend=True)
        second.notes.append("The first control left uneven weights, so another was trained for longer.")
        return first if "unreliable" in second.status else second, paths + int(second.samples[0])

    def _donor_control(self, exploration: Exploration) -> Rounds[tuple[Control | None, int]]:
        """The donor case's control, if it fits, and this case's share of the paths that it took.

        All the cases of a sweep ask for the same work here, so it is done once.
        """
        if self._warm_start is None or not exploration.groups():
            return None, 0
        try:
            problem = self.reformulate(self._warm_start.problem)
            self.check(problem)
            problem = yield from with_steps_checked(problem)
            donor = yield from explore(problem.model_copy(update={"negligible": 0.0}), self.samples)
        except NotApplicable:
            return None, 0
        if not donor.groups():
            return None, 0
        verdict, paths = yield from Trainer(donor, self.target_cov).train(
            donor.groups()[0], None, self.samples - donor.spent
        )
        control = warm_start.adopted(verdict.control, donor.run.problem, exploration.run.problem, exploration.schedule)
        return control, math.ceil((donor.spent + paths) / self._warm_start.case_count) if control else 0


def _unreached(exploration: Exploration, first: int) -> Estimate:
    """Upper bounds at the thresholds that the subset simulation did not reach, from the `first` on."""
    problem = exploration.problem
    thresholds = problem.failure.thresholds[first:]
    bounds = np.minimum(exploration.windows * exploration.run.upper_bound[first:, None], 1.0)
    estimate = Estimate.of(*np.zeros((2, len(thresholds), problem.stored_count)))
    estimate.upper[:] = bounds
    estimate.std_error[:] = bounds / 2
    fact = f"The training did not reach {thresholds_text(thresholds)}"
    warning = f"{fact}, which is rarer than need be known." if exploration.run.is_negligible else Shortage(f"{fact}.")
    estimate.flag(True, "upper-bound", warning)
    return estimate
