"""The rounds of learned sampling: scouts, a climb for each way to fail, and weighted paths at each threshold."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from dfp.dynamics.cost import path_seconds, path_steps
from dfp.dynamics.extreme_loads import far_loads
from dfp.dynamics.rough_probability import likely_probabilities
from dfp.dynamics.setup import FirShape, Setup
from dfp.dynamics.timestep.fir_fit import fitted_shape
from dfp.dynamics.traits import Traits
from dfp.errors import NotApplicable
from dfp.methods.estimate import Estimate, Variable, listed
from dfp.methods.importance import estimator
from dfp.methods.importance.learned import sampler
from dfp.methods.importance.learned.features import from_record
from dfp.methods.importance.learned.pilot_runs import find_features, scout
from dfp.methods.importance.learned.rollout import Control
from dfp.methods.importance.learned.sampler import Policy
from dfp.methods.importance.learned.schedule import for_training, schedule_for
from dfp.methods.importance.learned.training import ROUND, Floor, Setting, Training
from dfp.methods.importance.learned.warm_start import can_teach, taught
from dfp.methods.method import MOST_SAMPLES, Cost, SamplingMethod
from dfp.methods.solving import with_steps_checked
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, do, together
from dfp.model.problem import with_thresholds
from dfp.model.spec import Count

LEAST_SAMPLES = 6 * ROUND
_TRAINING_SHARE = 0.8  # of the samples, at the most
_LESSON = 40 * ROUND  # the most paths for a training that other load cases start from
_LONGEST_WAIT = 1.0  # of the duration, between a number and the load that it makes
_AS_OFTEN, _FEWEST_ESCAPES = 0.5, 20  # at half the step, for overflows to be taken as real escapes
_LEAST_SHARE = 0.08  # of the paths follow each part that matters, since its P is known only roughly
_SHARED_RANGE = 20.0  # thresholds whose P lie within this factor share their paths
_DECISION_SECONDS, _FIT_SECONDS, _USUAL_VARIANCE = 2.5e-7, 0.12, 16.0  # for the forecast
# Beside a control that learns at once: of a usual one, and further of one for forces, which peak in short bursts.
_USUAL_DELAY, _BURST_DELAY = 2.2, 2.0
_FIRST_PATHS, _FIRST_LONG_PATHS = 2048, 256  # before a target is believed to be met
_TELLING_PATHS = 5000  # with fewer, the largest weights are not yet the tail
_HOPELESS_COV, _ENOUGH_TO_TELL = 35.0, 50_000  # of one path, and paths: more of those do not mend a poor control
_BOUND_MARGIN = 10.0  # on the probability of the last level that a climb reached, which it knows only roughly
_ALIKE = 3.0  # a lone threshold joins the next ones if its P proves to be within this factor of theirs


class Group(NamedTuple):
    """Thresholds that share their paths, and the controls that reached them, each with its rough P."""

    thresholds: list[float]
    controls: list[tuple[Control, float]]
    is_stuck: bool  # whether a way to fail that may matter was not reached

    @property
    def probability(self) -> float:
        return sum(probability for _, probability in self.controls)


def causal_shape(problem: Setup) -> Record:
    spectra = [Traits(each).spectrum for each in far_loads(problem)]
    shape = fitted_shape(spectra, problem.step, problem.stepping.substeps, Traits(problem).hold.is_smooth)
    return {"shape": np.array(shape or (), float)}


def _shards(problem: Setup) -> Shards:
    """Wide batches spread the cost of each decision."""
    size = int(np.clip(Shards.costing(path_seconds(problem)).largest, 64, ROUND // 2))
    return Shards(size, size)


def expected_seconds(problem: Setup, decades: float, paths: float) -> float:
    """To reach a probability of so many `decades`, with `paths` as one over the square of the target."""
    schedule, groups = schedule_for(problem), min(len(problem.failure.thresholds), 1 + decades / 2)
    failure_modes, each = min(len(Traits(problem).limit_states.names), 2), path_seconds(problem)
    if not (Traits(problem).is_time_stepped or problem.stepping.causal):
        each = 0.5 * each + 0.5 * min(each, path_steps(problem) * (Traits(problem).mechanics.step_seconds + 1e-8))
    steering = _DECISION_SECONDS * schedule.decisions
    trained = each * for_training(problem, schedule).duration / problem.duration + 2 * steering
    rounds = (2 + 0.6 * decades + 4 * groups) * (1 + 0.5 * (failure_modes - 1))
    tries = sampler.tries_each(problem, schedule)
    sampled = max(_USUAL_VARIANCE * paths / tries, _FIRST_PATHS / tries) * (
        each * sampler.paths_each(problem, schedule) + tries * steering
    )
    delay = _USUAL_DELAY * (_BURST_DELAY if Traits(problem).readout.feels_forces.any() else 1.0)
    return delay * (rounds * (ROUND * trained + _FIT_SECONDS) + groups * sampled)


class LearnedSampling(SamplingMethod):
    """Unbiased, for any structure that dfp integrates, with any limits and laws.

    A small network learns how the noise of failing paths depends on their state, and then pushes new paths that way.
    `samples` covers the training and all thresholds.

    Example:
        LearnedSampling(samples=50_000)
    """

    name: ClassVar[str] = "learned-sampling"
    draws_capacity: ClassVar[bool] = True
    takes_limits: ClassVar[bool] = True
    learns: ClassVar[bool] = True
    draws_load: ClassVar[bool] = True
    holds: ClassVar[str] = "nothing"

    samples: Count = Field(30_000, le=MOST_SAMPLES)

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

    def shortfall(self, estimate: Estimate) -> float:
        factor = super().shortfall(estimate)
        is_poor = np.any(estimate.cov**2 * estimate.samples > _HOPELESS_COV**2)
        if factor <= 1 or (is_poor and estimate.samples[0] > _ENOUGH_TO_TELL):
            return 0.0
        return min(1.1 * factor, 3.0)  # one large weight must not order a run many times as long

    def with_state(self, problem: Setup) -> Rounds[Setup]:
        """With a load that is made a stretch at a time."""
        if Traits(problem).is_time_stepped or problem.stepping.causal:
            return problem
        found = (yield from call(causal_shape, with_thresholds(problem, [1.0])))["shape"].tolist()
        is_prompt = bool(found) and found[0] * found[2] < _LONGEST_WAIT * problem.duration
        self.require(is_prompt, "a spectrum that a filter of modest length can make, with few loads", "subset")
        return problem.stepped(causal=FirShape(found[0], int(found[1]), int(found[2]), bool(found[3])))

    def climbs(self, problem: Setup) -> Rounds[tuple[list[Training], int]]:
        """Untrained, with the paths that the scouts took."""
        schedule = schedule_for(problem)
        short = with_thresholds(for_training(problem, schedule), problem.failure.thresholds[-1:])
        short, shards = short.model_copy(update={"negligible": 0.0}), _shards(short)
        parts, gain, spent = yield from scout(short, Shards(min(shards.first, 128), min(shards.first, 128)))
        senses = from_record((yield from call(find_features, short, schedule, 1 + 0.6 * (gain - 1))))
        setting = Setting(short, schedule, senses, shards, gain)
        return [Training.untrained(setting, part, f"learned/part {index}") for index, part in enumerate(parts)], spent

    def _started(self, problem: Setup, climbs: list[Training]) -> Rounds[tuple[list[Training], int]]:
        """From the teacher's controls, if they fit, with the paths that those took.

        All the cases of a sweep ask for the same work here, so it is done once.
        """
        if self._teacher is None or max(each.setting.gain for each in climbs) == 1:
            return climbs, 0
        try:
            self.check(teacher := self.posed(self._teacher.problem))
            teacher = yield from self.with_state((yield from with_steps_checked(teacher)))
        except NotApplicable:
            return climbs, 0
        teachers, scouted = yield from self.climbs(teacher)
        if teachers[0].setting.gain == 1 or not can_teach(teachers, climbs):
            return climbs, 0
        yield from self._trained(teachers[0].setting.problem, teachers, _LESSON, 1)
        return taught(climbs, teachers, problem.failure.thresholds[0]), scouted + sum(each.spent for each in teachers)

    def _trained(self, problem: Setup, climbs: list[Training], budget: float, windows: int) -> Rounds[list[Group]]:
        """Up through the thresholds, keeping the controls as they were at each group of them."""
        waiting, groups = list(problem.failure.thresholds), list[Group]()
        while waiting:
            count, floor = _sharing(climbs, waiting), Floor(problem.negligible / windows)
            left = int((budget - sum(each.spent for each in climbs)) / len(climbs))
            arrived = yield from together([each.to(waiting[count - 1], floor, each.spent + left) for each in climbs])
            matter = [
                (each, own) for each, own in zip(climbs, arrived, strict=True) if each.probability >= floor.probability
            ]
            controls = [(each.control, each.probability) for each, own in matter if own]
            group = Group(waiting[:count], controls, any(each.is_stuck for each, _ in matter))
            if groups and len(groups[-1].thresholds) == 1 and 0 < groups[-1].probability < _ALIKE * group.probability:
                group = group._replace(thresholds=groups.pop().thresholds + group.thresholds)
            groups.append(group)
            waiting = waiting[count:]
        return groups

    def run(self, problem: Setup) -> Rounds[Estimate]:
        self.require(problem.failure.thresholds[-1] > 0, "thresholds above zero", "subset")
        problem = yield from self.with_state(problem)
        climbs, scouted = yield from self.climbs(problem)
        climbs, lesson = yield from self._started(problem, climbs)
        setting = climbs[0].setting
        scouted += math.ceil(lesson / self._teacher.pupils) if self._teacher else 0
        share = setting.problem.duration / problem.duration  # of a whole path, in one that is trained on
        windows = math.ceil(problem.observations * problem.stepping.substeps / setting.schedule.window)
        groups = yield from self._trained(problem, climbs, _TRAINING_SHARE * self.samples / share - scouted, windows)
        trained = math.ceil(share * (scouted + sum(each.spent for each in climbs)))
        each_group = self.model_copy(update={"samples": max((self.samples - trained) // len(groups), 1)})
        bound = min(windows * sum(each.probability for each in climbs), 1.0)
        parts = yield from together([each_group._sampled(problem, setting, group, bound) for group in groups])
        estimate = Estimate.stack(parts)
        estimate.samples = np.full(len(estimate.status), trained + sum(int(part.samples[0]) for part in parts))
        failure_modes = (
            f"{len(climbs)} controls, one for each way to fail that stands apart," if len(climbs) > 1 else "The control"
        )
        estimate.notes.append(f"{failure_modes} took {trained:,} paths to train.")
        if lesson and self._teacher:
            text = (
                f"Training began from that of '{self._teacher.problem.name}', whose paths are counted in equal shares."
            )
            estimate.notes.append(text)
        return estimate

    def _sampled(self, problem: Setup, setting: Setting, group: Group, bound: float) -> Rounds[Estimate]:
        thresholds, controls, stuck = group
        problem = with_thresholds(problem, thresholds)
        if not controls:
            estimate = Estimate.of(*np.zeros((2, len(thresholds), problem.stored_count)))
            estimate.upper[:], estimate.std_error[:] = min(_BOUND_MARGIN * bound, 1.0), bound
            why = "; raise samples, or use subset" if stuck else ", which is rarer than need be known"
            text = f"The training did not reach {listed(thresholds)}{why}."
            estimate.flag(True, "unreliable" if stuck else "upper-bound", text)
            return estimate
        shares = np.array([probability for _, probability in controls])
        shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
        schedule = setting.schedule._replace(every=math.gcd(*(control.every for control, _ in controls)))
        policy = Policy(schedule, setting.senses, tuple(control for control, _ in controls), shares)
        estimate, sums = yield from self._weighted(problem, policy, setting.shards)
        if "diverged" in estimate.status:
            # Steered paths go further than those that chose the step. A real escape comes as often at half of it.
            problem, policy, spent = problem.halved(), policy.halved(), estimate.samples
            estimate, finer = yield from self._weighted(problem, policy, setting.shards, sums)
            estimate.samples, sums = estimate.samples + spent, finer
            estimate.notes.append(f"Paths overflowed, so {listed(thresholds)} was sampled again at half the step.")
        text = f"The training for one way to fail stopped short of {listed(thresholds)}, so P may be low; try subset."
        estimate.flag(stuck, "unreliable", text)
        if len(picks := sums["typical"][np.isfinite(sums["typical"][:, 0]), 1:].astype(int)):
            found = yield from call(sampler.typical_failures, problem, policy, _stream(problem), picks)
            _add_typical(problem, estimate, found)
        return estimate

    def _weighted(
        self, problem: Setup, policy: Policy, shards: Shards, coarser: Record | None = None
    ) -> Rounds[tuple[Estimate, Record]]:
        """With its sums. `coarser` are those at twice the step."""
        each, has_windows = sampler.paths_each(problem, policy.schedule), policy.schedule.has_windows
        shards, sums = Shards(128, 256) if has_windows else shards, Record()
        was_heavy = np.zeros(len(problem.failure.thresholds), bool)

        def estimate_from(paths: int) -> Rounds[Estimate]:
            work = Reduce(sampler.shard, (problem, policy, _stream(problem)), paths, shards, estimator.merge)
            sums.update((yield from do(work)), paths=np.array(paths))
            if coarser and sums["diverged"] >= max(
                _AS_OFTEN * coarser["diverged"] * paths / coarser["paths"], _FEWEST_ESCAPES
            ):
                sums["doubtful"] = sums["unproven"]
            estimate = estimator.finish(problem, sums, paths)
            if paths >= _TELLING_PATHS:
                was_heavy[estimator.has_heavy_tail(estimate)] = True
            return estimate

        own = self.model_copy(update={"samples": max(int(self.samples / each), 1)})
        estimate = yield from own.to_target(estimate_from, shards, _FIRST_LONG_PATHS if has_windows else _FIRST_PATHS)
        # A run stops when its weights look even, which sooner or later they do by luck, and just when P is low.
        estimator.flag_uneven(problem, estimate, was_heavy & (np.array(estimate.status) != "unreliable"))
        estimate.samples = np.ceil(estimate.samples * each).astype(np.int64)
        return estimate, sums


def _stream(problem: Setup) -> str:
    return f"learned/{problem.failure.thresholds[-1]!r}"


def _sharing(climbs: list[Training], waiting: list[float]) -> int:
    """How many of the lowest thresholds are likely to be near enough in P to share their paths."""
    slope = max(climbs, key=lambda each: (each.level, each.probability)).slope()
    return max(int(np.searchsorted(waiting, waiting[0] + math.log(_SHARED_RANGE) / slope, side="right")), 1)


def _add_typical(problem: Setup, estimate: Estimate, found: Record) -> None:
    limit_states, dims = Traits(problem).limit_states, ("typical", "typical_time")
    names = [
        limit_states.channels[limit_states.demands[demand].channel].name or "collapse"
        for demand in found["gauge"].tolist()
    ]
    estimate.details |= {
        "typical_time": Variable(dims[1:], found["time"], "time, from the start of the stretch that is shown"),
        "typical_load": Variable(
            dims, found["load"], "load of a path drawn from those that pass the highest threshold"
        ),
        "typical_response": Variable(dims, found["response"], "its response where it fails, on the thresholds' scale"),
        "typical_place": Variable(dims[:1], names, "that response"),
    }
