"""The learned sampler: pilot paths, cross-entropy training for each failure mode, then importance sampling."""

import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from dfp.dynamics.cost import path_seconds, path_steps
from dfp.dynamics.rough_probability import likely_probabilities
from dfp.dynamics.setup import FirShape, Setup
from dfp.dynamics.timestep.fir_fit import fir_shape_for
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.estimate import Estimate, Variable, thresholds_text
from dfp.methods.importance import estimator
from dfp.methods.importance.learned import sampler
from dfp.methods.importance.learned.features import from_record
from dfp.methods.importance.learned.pilot_runs import feature_map_record, run_pilot
from dfp.methods.importance.learned.rollout import Control
from dfp.methods.importance.learned.sampler import Policy
from dfp.methods.importance.learned.schedule import for_training, schedule_for
from dfp.methods.importance.learned.training import ROUND, ProbabilityFloor, Setting, Training
from dfp.methods.importance.learned.warm_start import can_warm_start, warm_started
from dfp.methods.method import MAX_SAMPLES, Cost, SamplingMethod
from dfp.methods.solving import with_steps_checked
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, do, together
from dfp.model.problem import with_thresholds
from dfp.model.spec import Count

LEAST_SAMPLES = 6 * ROUND  # the pilot paths, a few rounds of training, and some paths for the estimate
_TRAINING_SHARE = 0.8  # of the samples, at the most
_WARM_START_PATHS = 40 * ROUND  # the most for a training that other load cases start from
_LONGEST_DELAY = 1.0  # of the duration, between an innovation and the load that it makes
_ESCAPE_RATIO = 0.5  # overflows that are at least so frequent at half the step are real escapes,
_FEWEST_ESCAPES = 20  # if there are so many
_LEAST_SHARE = 0.08  # of the paths follow each control that matters, since its P is known only roughly
_SHARED_RANGE = 20.0  # thresholds whose P lie within this factor share their paths
_ALIKE = 3.0  # a lone threshold joins the next ones if its P proves to be within this factor of theirs
_FIRST_PATHS = 2048  # before a target is believed to be met
_FIRST_LONG_PATHS = 256  # the same where each path has many windows
_BOUND_MARGIN = 10.0  # on the probability of the last level that a training reached, which it knows only roughly

# For the forecast of the cost.
_DECISION_SECONDS = 2.5e-7  # for one path
_FIT_SECONDS = 0.12  # for one round
_USUAL_VARIANCE = 16.0  # of one path's score, over P²
_USUAL_SLOWDOWN = 2.2  # beside a training in which no round is wasted
_BURST_SLOWDOWN = 2.0  # a further factor for forces, which peak in short bursts


class Group(NamedTuple):
    """Thresholds that share their paths, and the controls that reached them, each with its rough P."""

    thresholds: list[float]
    controls: list[tuple[Control, float]]
    is_stuck: bool  # whether a failure mode that may matter was not reached

    @property
    def probability(self) -> float:
        return sum(probability for _, probability in self.controls)


def causal_shape(problem: Setup) -> Record:
    shape = fir_shape_for(problem)
    return {"shape": np.array(shape or (), float)}


def _shards(problem: Setup) -> Shards:
    """Wide batches spread the cost of each decision."""
    size = int(np.clip(Shards.for_cost(path_seconds(problem)).largest, 64, ROUND // 2))
    return Shards(size, size)


def expected_seconds(problem: Setup, decades: float, paths: float) -> float:
    """To reach a probability of so many `decades`, with `paths` as one over the square of the target."""
    schedule = schedule_for(problem)
    groups = min(len(problem.failure.thresholds), 1 + decades / 2)
    failure_modes = min(len(Traits(problem).limit_states.names), 2)
    per_path = path_seconds(problem)
    if not (Traits(problem).is_time_stepped or problem.stepping.causal):
        per_path = 0.5 * per_path + 0.5 * min(
            per_path, path_steps(problem) * (Traits(problem).mechanics.step_seconds + 1e-8)
        )
    steering = _DECISION_SECONDS * schedule.decisions
    trained = per_path * for_training(problem, schedule).duration / problem.duration + 2 * steering
    rounds = (2 + 0.6 * decades + 4 * groups) * (1 + 0.5 * (failure_modes - 1))
    windows = sampler.windows_per_path(problem, schedule)
    sampled = max(_USUAL_VARIANCE * paths / windows, _FIRST_PATHS / windows) * (
        per_path * sampler.paths_per_sample(problem, schedule) + windows * steering
    )
    slowdown = _USUAL_SLOWDOWN * (_BURST_SLOWDOWN if Traits(problem).readout.depends_on_forces.any() else 1.0)
    return slowdown * (rounds * (ROUND * trained + _FIT_SECONDS) + groups * sampled)


class LearnedSampling(SamplingMethod):
    """Importance sampling under a feedback control that is trained by the cross-entropy method.

    It is unbiased, and takes any structure that dfp integrates, with any limits and random variables. A small network
    shifts the mean of the noise according to each path's state, and failures are weighted by their likelihood ratios.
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

    samples: Count = Field(30_000, le=MAX_SAMPLES)

    def check(self, problem: Setup) -> None:
        self.require(Traits(problem).is_resumable, "a structure that dfp integrates itself", "auto or subset")
        self.require(self.samples >= LEAST_SAMPLES, f"at least {LEAST_SAMPLES:,} samples", "more, or subset")

    def cost(self, problem: Setup) -> Cost:
        guess = likely_probabilities(Traits(problem), np.array(problem.failure.thresholds[-1:]))[0]
        paths = 1 / self.target_cov**2 if self.target_cov else 0.6 * self.samples / _USUAL_VARIANCE
        base = super().cost(problem)
        return Cost(
            expected_seconds(problem, -math.log10(max(guess, 1e-20)), paths), base.memory + 1.5e8, base.storage + 2e7
        )

    def with_causal_load(self, problem: Setup) -> Rounds[Setup]:
        """The problem with a load that is generated step by step, so that a feedback can act on it."""
        if Traits(problem).is_time_stepped or problem.stepping.causal:
            return problem
        shape = (yield from call(causal_shape, with_thresholds(problem, [1.0])))["shape"].tolist()
        is_prompt = bool(shape) and shape[0] * shape[2] < _LONGEST_DELAY * problem.duration
        self.require(is_prompt, "a spectrum that a filter of modest length can make, with few loads", "subset")
        return problem.stepped(causal=FirShape(shape[0], int(shape[1]), int(shape[2]), bool(shape[3])))

    def new_trainings(self, problem: Setup) -> Rounds[tuple[list[Training], int]]:
        """An untrained control for each failure mode, and the number of pilot paths that were run."""
        schedule = schedule_for(problem)
        short = with_thresholds(for_training(problem, schedule), problem.failure.thresholds[-1:])
        shards = _shards(short)
        short = short.model_copy(update={"negligible": 0.0})
        modes, amplification, spent = yield from run_pilot(
            short, Shards(min(shards.first, 128), min(shards.first, 128))
        )
        feature_map = from_record((yield from call(feature_map_record, short, schedule, 1 + 0.6 * (amplification - 1))))
        setting = Setting(short, schedule, feature_map, shards, amplification)
        return [Training.untrained(setting, mode, f"learned/part {index}") for index, mode in enumerate(modes)], spent

    def _start_from_donor(self, problem: Setup, trainings: list[Training]) -> Rounds[tuple[list[Training], int]]:
        """Start from the donor case's controls, if they fit. Also returns the paths that those took.

        All the cases of a sweep ask for the same work here, so it is done once.
        """
        if self._warm_start is None or max(training.setting.amplification for training in trainings) == 1:
            return trainings, 0
        try:
            donor = self.reformulate(self._warm_start.problem)
            self.check(donor)
            donor = yield from self.with_causal_load((yield from with_steps_checked(donor)))
        except NotApplicable:
            return trainings, 0
        donors, pilot_paths = yield from self.new_trainings(donor)
        if donors[0].setting.amplification == 1 or not can_warm_start(donors, trainings):
            return trainings, 0
        yield from self._train(donors[0].setting.problem, donors, _WARM_START_PATHS, 1)
        donor_paths = pilot_paths + sum(training.spent for training in donors)
        return warm_started(trainings, donors, problem.failure.thresholds[0]), donor_paths

    def _train(self, problem: Setup, trainings: list[Training], budget: float, windows: int) -> Rounds[list[Group]]:
        """Up through the thresholds, keeping the controls as they were at each group of them."""
        waiting = list(problem.failure.thresholds)
        groups = list[Group]()
        while waiting:
            count = _shared_count(trainings, waiting)
            floor = ProbabilityFloor(problem.negligible / windows)
            left = int((budget - sum(training.spent for training in trainings)) / len(trainings))
            arrived = yield from together(
                [training.train_to(waiting[count - 1], floor, training.spent + left) for training in trainings]
            )
            relevant = [
                (training, has_arrived)
                for training, has_arrived in zip(trainings, arrived, strict=True)
                if training.probability >= floor.probability
            ]
            controls = [(training.control, training.probability) for training, has_arrived in relevant if has_arrived]
            group = Group(waiting[:count], controls, any(training.is_stuck for training, _ in relevant))
            if groups and len(groups[-1].thresholds) == 1 and 0 < groups[-1].probability < _ALIKE * group.probability:
                group = group._replace(thresholds=groups.pop().thresholds + group.thresholds)
            groups.append(group)
            waiting = waiting[count:]
        return groups

    def run(self, problem: Setup) -> Rounds[Estimate]:
        self.require(problem.failure.thresholds[-1] > 0, "thresholds above zero", "subset")
        problem = yield from self.with_causal_load(problem)
        trainings, pilot_paths = yield from self.new_trainings(problem)
        trainings, donor_paths = yield from self._start_from_donor(problem, trainings)
        setting = trainings[0].setting
        pilot_paths += math.ceil(donor_paths / self._warm_start.case_count) if self._warm_start else 0
        share = setting.problem.duration / problem.duration  # of a whole path, in one that is trained on
        windows = math.ceil(problem.observations * problem.stepping.substeps / setting.schedule.window)
        groups = yield from self._train(
            problem, trainings, _TRAINING_SHARE * self.samples / share - pilot_paths, windows
        )
        trained = math.ceil(share * (pilot_paths + sum(training.spent for training in trainings)))
        group_method = self.model_copy(update={"samples": max((self.samples - trained) // len(groups), 1)})
        bound = min(windows * sum(training.probability for training in trainings), 1.0)
        estimates = yield from together(
            [group_method._sample_group(problem, setting, group, bound) for group in groups]
        )
        estimate = Estimate.stack(estimates)
        estimate.samples = np.full(len(estimate.status), trained + sum(int(part.samples[0]) for part in estimates))
        subject = (
            f"{len(trainings)} controls, one for each distinct failure mode," if len(trainings) > 1 else "The control"
        )
        estimate.notes.append(f"{subject} took {trained:,} paths to train, by the cross-entropy method.")
        if donor_paths and self._warm_start:
            donor = self._warm_start.problem.name
            estimate.notes.append(f"Training had a warm start from '{donor}', whose paths are counted in equal shares.")
        return estimate

    def _sample_group(self, problem: Setup, setting: Setting, group: Group, bound: float) -> Rounds[Estimate]:
        thresholds, controls, stuck = group
        problem = with_thresholds(problem, thresholds)
        if not controls:
            estimate = Estimate.of(*np.zeros((2, len(thresholds), problem.stored_count)))
            estimate.upper[:] = min(_BOUND_MARGIN * bound, 1.0)
            estimate.std_error[:] = bound
            why = "; raise samples, or use subset" if stuck else ", which is rarer than need be known"
            text = f"The training did not reach {thresholds_text(thresholds)}{why}."
            estimate.flag(True, "unreliable" if stuck else "upper-bound", text)
            return estimate
        shares = np.array([probability for _, probability in controls])
        shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
        schedule = setting.schedule._replace(every=math.gcd(*(control.every for control, _ in controls)))
        policy = Policy(schedule, setting.feature_map, tuple(control for control, _ in controls), shares)
        estimate, sums = yield from self._importance_sample(problem, policy, setting.shards)
        if "diverged" in estimate.status:
            # Controlled paths go further than those that chose the step. A real escape comes as often at half of it.
            problem = problem.halved()
            policy = policy.halved()
            spent = estimate.samples
            estimate, finer = yield from self._importance_sample(problem, policy, setting.shards, sums)
            estimate.samples = estimate.samples + spent
            sums = finer
            estimate.notes.append(
                f"Paths overflowed, so {thresholds_text(thresholds)} was sampled again at half the step."
            )
        at = thresholds_text(thresholds)
        text = f"The training for one failure mode stopped short of {at}, so P may be low; try subset."
        estimate.flag(stuck, "unreliable", text)
        picks = sums["typical"][np.isfinite(sums["typical"][:, 0]), 1:].astype(int)
        if len(picks):
            typical = yield from call(sampler.typical_failures, problem, policy, _stream(problem), picks)
            _add_typical(problem, estimate, typical)
        return estimate

    def _importance_sample(
        self, problem: Setup, policy: Policy, shards: Shards, coarser: Record | None = None
    ) -> Rounds[tuple[Estimate, Record]]:
        """The estimate, and the sums behind it. `coarser` are those at twice the step."""
        cost_in_paths = sampler.paths_per_sample(problem, policy.schedule)
        has_windows = policy.schedule.has_windows
        shards = Shards(128, 256) if has_windows else shards
        sums = Record()

        def estimate_from(problem: Setup, paths: int) -> Rounds[Estimate]:
            work = Reduce(sampler.shard, (problem, policy, _stream(problem)), paths, shards, estimator.merge)
            sums.update((yield from do(work)), paths=np.array(paths))
            if coarser and sums["diverged"] >= max(
                _ESCAPE_RATIO * coarser["diverged"] * paths / coarser["paths"], _FEWEST_ESCAPES
            ):
                sums["doubtful"] = sums["unproven"]
            return estimator.estimate_from_sums(problem, sums, paths)

        counting_samples = self.model_copy(update={"samples": max(int(self.samples / cost_in_paths), 1)})
        least = _FIRST_LONG_PATHS if has_windows else _FIRST_PATHS
        stages = counting_samples.two_stages(problem, estimate_from, shards, least)
        estimate = yield from replace(stages, is_weighted=True).run()
        estimate.samples = np.ceil(estimate.samples * cost_in_paths).astype(np.int64)
        return estimate, sums


def _stream(problem: Setup) -> str:
    return f"learned/{problem.failure.thresholds[-1]!r}"


def _shared_count(trainings: list[Training], waiting: list[float]) -> int:
    """How many of the lowest thresholds are likely to be near enough in P to share their paths."""
    slope = max(trainings, key=lambda training: (training.level, training.probability)).slope()
    return max(int(np.searchsorted(waiting, waiting[0] + math.log(_SHARED_RANGE) / slope, side="right")), 1)


def _add_typical(problem: Setup, estimate: Estimate, typical: Record) -> None:
    limit_states = Traits(problem).limit_states
    dims = ("typical", "typical_time")
    names = [
        limit_states.channels[limit_states.demands[demand].channel].name or "collapse"
        for demand in typical["demand"].tolist()
    ]
    estimate.details |= {
        "typical_time": Variable(dims[1:], typical["time"], "time, from the start of the interval that is shown"),
        "typical_load": Variable(
            dims, typical["load"], "load of a path drawn from those that pass the highest threshold"
        ),
        "typical_response": Variable(
            dims, typical["response"], "its response where it fails, on the thresholds' scale"
        ),
        "typical_place": Variable(dims[:1], names, "that response"),
    }
