"""Training a control on Markov chains inside the failure domain.

The first chains come from a subset simulation, and have few ancestors. So a pilot of weighted paths runs under the
control that is fitted to them, new chains restart from its failures, and the control is fitted again. That is repeated
for as long as it saves more time than it takes. One chain in five is held out of every fit. Their likelihood ratios
show the variance that a pilot lacks, since they lie where failures are, whether or not the control goes there.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, PerPath
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import TINY, Estimate
from dfp.methods.importance import estimator
from dfp.methods.importance.learned import fitting
from dfp.methods.importance.learned.costs import FIT_STEP_SECONDS, controlled_seconds
from dfp.methods.importance.learned.failure_samples import (
    FailureSample,
    RestartedPaths,
    SteppedPaths,
    merge_weighted,
    weighted_paths,
)
from dfp.methods.importance.learned.held_out import HeldOut
from dfp.methods.importance.learned.rollout import WIDEST_BATCH, Control
from dfp.methods.importance.learned.schedule import Schedule
from dfp.methods.markov import chains
from dfp.methods.markov.chains import Level, StateTerms
from dfp.methods.markov.levels import FailedStates, SubsetRun
from dfp.methods.sizing import Pilot
from dfp.methods.work import Record, Reduce, Rounds, Shards, call, do

_FULL_EFFORT = (2048, 384, 3072)  # less fails to train on yielding frames, and more seldom repays its time
_FULL_EFFORT_PATHS = 80_000  # what that effort takes at 1e-9 with two restarts, and the paths that are then reported
_BLOCK = 32  # paths, of which the sizes are multiples, so that few lanes of a kernel are idle
_HELD_OUT_EVERY = 5  # one chain in so many
_FIRST_MOVES = 16  # of the subset simulation's chains, which makes copies of one state differ
_RESTART_MOVES = 12  # of later chains, which start from many states
_LONGER_MOVES = 1.6  # times a subset simulation's spread: they are accepted less often, but go further in all
_TARGET_ACCEPTANCE = 0.22  # of those moves
_FIRST_PATH = 1000 * chains.PATHS_PER_LEVEL  # beyond those of any level
_CLIPPED_SHARE = 0.015  # of a pilot's weights, the largest, are cut to one size, so that chains restart from many paths
_FAILURES_PER_PRECISION = 3.0  # mixed chains are worth so many failures, over the relative variance of their P
_FADING = 0.8  # on the weight of a sample in each later fit, since it came from a poorer control
_MOST_RESTARTS_FITTED = 3  # the latest; bounds the cost of a fit
_LEAST_FIRST_SHARE = 0.12  # of a fit's weight stays on the first chains, since no control chose their failure modes
_FIRST_FIT_STEPS = 200  # more would learn the noise of the few ancestors
_FIT_STEP_RANGE = (350, 1500)  # of a later fit,
_FIT_SHARE = 0.3  # which may take this share of the time of its paths
_CHANCE_DEVIATIONS = 3.5  # by which a pilot's log P may lie below the subset simulation's

PerState = Annotated[Array, "state"]


class Effort(NamedTuple):
    """The sizes of a training's steps."""

    level_size: int  # of the subset simulation
    chains: int
    pilot_paths: int

    @classmethod
    def within(cls, paths: float) -> "Effort":
        """The full effort, or less in proportion if there are fewer `paths` than it would need."""
        scale = min(paths / _FULL_EFFORT_PATHS, 1.0)
        return cls(*(max(round(scale * full / _BLOCK), 1) * _BLOCK for full in _FULL_EFFORT))

    def times(self, factor: int) -> "Effort":
        return self._replace(chains=factor * self.chains, pilot_paths=factor * self.pilot_paths)

    @property
    def first_paths(self) -> int:
        """From the end of the subset simulation to the first pilot's."""
        return _FIRST_MOVES * self.chains + self.pilot_paths

    @property
    def pass_paths(self) -> int:
        return _RESTART_MOVES * self.chains + self.pilot_paths

    def first_seconds(self, problem: Setup, schedule: Schedule) -> float:
        return self._path_seconds(problem, schedule, _FIRST_MOVES) + 2 * _FIRST_FIT_STEPS * FIT_STEP_SECONDS

    def pass_seconds(self, problem: Setup, schedule: Schedule) -> float:
        fit = self.fit_steps(problem, schedule) * FIT_STEP_SECONDS
        return self._path_seconds(problem, schedule, _RESTART_MOVES) + fit

    def fit_steps(self, problem: Setup, schedule: Schedule) -> int:
        affordable = _FIT_SHARE * self._path_seconds(problem, schedule, _RESTART_MOVES) / FIT_STEP_SECONDS
        return int(np.clip(affordable, *_FIT_STEP_RANGE))

    def _path_seconds(self, problem: Setup, schedule: Schedule, moves: int) -> float:
        """The chains, a pilot, and the replays of the states for a fit."""
        controlled_paths = self.pilot_paths + 2 * _MOST_RESTARTS_FITTED * self.chains
        moving = moves * self.chains * chains.move_seconds(problem, by_spectra=False)
        return moving + controlled_paths * controlled_seconds(problem, schedule)


class Verdict(NamedTuple):
    """What the pilot and the held-out chains say of a control."""

    control: Control
    estimate: Estimate  # the pilot's
    pilot: Pilot
    held_out: HeldOut
    misses_failures: bool  # the subset simulation saw many more of them

    def variance(self, target_cov: float, most_paths: float) -> float:
        """Of one path, over P², as it sizes the sample."""
        if self.misses_failures:
            return math.inf
        of_pilot = float(np.max(self.pilot.margin * self.pilot.variance))
        return max(of_pilot, self.held_out.variance(target_cov, most_paths))


def controlled_shards(problem: Setup, schedule: Schedule) -> Shards:
    """Wide batches share the cost of each decision."""
    size = min(2 * Shards.for_cost(controlled_seconds(problem, schedule)).largest, WIDEST_BATCH)
    return Shards(size, size)


def _evenly_drawn(weights: PerPath, count: int) -> PerState:
    """Systematic resampling."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])


def _held_out(families: PerState) -> PerState:
    """Whole families, since their members are alike, unless there are too few of them."""
    ranks = np.unique(families, return_inverse=True)[1]
    if ranks.max() < 2 * _HELD_OUT_EVERY:
        ranks = np.arange(len(families))
    return ranks % _HELD_OUT_EVERY == _HELD_OUT_EVERY // 2


def _first_seeds(states: FailedStates, count: int) -> PerState:
    """A minor failure mode gets more than its share of the chains, since the control must learn it from them."""
    leading = states.outcomes["peaks"].argmax(axis=1)
    return _evenly_drawn(np.bincount(leading)[leading] ** -0.5, count)


class Training:
    """Of one control, for the highest threshold of the `problem`, which is the `index`-th of the subset `run`."""

    def __init__(self, problem: Setup, run: SubsetRun, index: int, effort: Effort) -> None:
        self.problem = problem
        self.effort = effort
        self.spent = 0  # paths
        self.seconds = 0.0
        self._run = run
        self._index = index
        self._stream = f"learned/{problem.failure.thresholds[-1]!r}"
        self._spread = min(_LONGER_MOVES * run.failed_states[index].spread, chains.FIRST_SPREAD)
        self._samples: list[FailureSample] = []
        self.passes = 0
        self._latest: tuple[Control, str, PerPath] | None = None  # a pilot's control, stream and weights

    def start(self, schedule: Schedule) -> Rounds[Verdict]:
        """Fit a new control."""
        yield from self._first_sample(_FIRST_MOVES)
        record = yield from call(fitting.first_control, self.problem, schedule, self._samples[0], _FIRST_FIT_STEPS)
        control = fitting.control_from(record, schedule)
        self.seconds += self.effort.first_seconds(self.problem, control.schedule)
        return (yield from self._judge(control, record))

    def start_from(self, control: Control, is_refitted: bool) -> Rounds[Verdict]:
        """From the control of another load case, or that of another threshold, which must be fitted again."""
        yield from self._first_sample(_RESTART_MOVES if is_refitted else 0)
        self.seconds += self.effort.first_seconds(self.problem, control.schedule) / 2
        if is_refitted:
            record = yield from call(fitting.refit_control, self.problem, control, self._samples, _FIRST_FIT_STEPS)
        else:
            record = yield from call(fitting.check_control, self.problem, control, self._samples[0])
        return (yield from self._judge(fitting.control_from(record, control.schedule), record))

    def improve(self, effort: Effort) -> Rounds[Verdict]:
        """Restart the chains from the latest pilot, and fit again."""
        self.effort = effort
        assert self._latest is not None
        control, stream, weights = self._latest
        if weights.any():
            failed = np.sort(weights[weights > 0])
            clipped = np.minimum(weights, failed[-min(math.ceil(_CLIPPED_SHARE * len(weights)), len(failed))])
            clipped /= clipped.max()
            ancestors = _evenly_drawn(clipped, self.effort.chains)
            model = RestartedPaths(self.problem, control, stream)
            terms = yield from self._move(model, f"{stream}/chains", StateTerms.of_paths(ancestors), 1, _RESTART_MOVES)
            effective_size = min(clipped.sum() ** 2 / (clipped @ clipped), len(ancestors))
            self._add(FailureSample(model, f"{stream}/chains", terms, _held_out(ancestors), effective_size))
        steps = self.effort.fit_steps(self.problem, control.schedule)
        record = yield from call(fitting.refit_control, self.problem, control, self._samples, steps)
        self.seconds += self.effort.pass_seconds(self.problem, control.schedule)
        return (yield from self._judge(fitting.control_from(record, control.schedule), record))

    def _first_sample(self, moves: int) -> Rounds[None]:
        run = self._run
        assert isinstance(run.model, SteppedPaths)
        states = run.failed_states[self._index]
        seeds = _first_seeds(states, self.effort.chains)
        components = states.outcomes["peaks"].shape[1]
        terms = yield from self._move(run.model, run.stream, states.terms.chosen(seeds), components, moves)
        effective_size = min(_FAILURES_PER_PRECISION / max(run.relative_variance[self._index], TINY), len(seeds))
        self._samples = [FailureSample(run.model, run.stream, terms, _held_out(states.chain[seeds]), effective_size)]

    def _move(
        self, model: SteppedPaths | RestartedPaths, stream: str, seeds: StateTerms, components: int, moves: int
    ) -> Rounds[StateTerms]:
        """The states of chains in the failure domain after so many `moves`."""
        if not moves:
            return seeds
        thresholds = np.full(components, np.nextafter(self.problem.failure.thresholds[-1], -np.inf))
        first_path = _FIRST_PATH + self._index * chains.PATHS_PER_LEVEL
        level = Level(seeds, thresholds, self._spread, moves, first_path)
        shards = Shards.for_cost(moves * chains.move_seconds(self.problem, by_spectra=False) / 2)
        accepted = (yield from do(chains.chain_work(model, stream, level, Shards(shards.largest, shards.largest))))[
            "accepted"
        ]
        self.spent += accepted.size
        self._spread = chains.adapted_spread(self._spread, float(accepted.mean()), _TARGET_ACCEPTANCE)
        return chains.terms_of(level, accepted, np.arange(len(accepted)) * (moves + 1) + moves)

    def _add(self, sample: FailureSample) -> None:
        first, *restarts = self._samples
        faded = [older._replace(effective_size=_FADING * older.effective_size) for older in restarts]
        restarts = [*faded, sample][-_MOST_RESTARTS_FITTED:]
        least = _LEAST_FIRST_SHARE * sum(restart.effective_size for restart in restarts)
        self._samples = [first._replace(effective_size=max(first.effective_size, least)), *restarts]

    def _judge(self, control: Control, record: Record) -> Rounds[Verdict]:
        """Run a pilot, and compare the weights of the held-out chains in the `record` with its P."""
        problem = self.problem
        paths = self.effort.pilot_paths
        stream = f"{self._stream}/pilot {self.passes}"
        shards = controlled_shards(problem, control.schedule)
        sums = yield from do(Reduce(weighted_paths, (problem, control, stream), paths, shards, merge_weighted))
        self.passes += 1
        self.spent += paths
        self._latest = control, stream, sums["weights"]
        estimate = estimator.estimate_from_sums(problem, sums, paths)

        probability = max(float(estimate.probability[-1, -1]), TINY)
        shortfall = math.log(self._run.probability[self._index, -1] / probability)
        deviation = math.sqrt(self._run.relative_variance[self._index] + min(estimate.cov[-1], 1.0) ** 2)
        counts = [np.count_nonzero(sample.is_held_out) for sample in self._samples]
        shares = np.repeat(
            [sample.effective_size / count for sample, count in zip(self._samples, counts, strict=True)], counts
        )
        ratios = np.exp(np.minimum(record["held_out"] - math.log(probability), -math.log(TINY)))
        held_out = HeldOut(ratios, shares / shares.sum())
        pilot = Pilot.of(estimate, paths)._replace(paths=0)
        return Verdict(control, estimate, pilot, held_out, shortfall > _CHANCE_DEVIATIONS * deviation)
