"""A method's results on a grid of fixed barriers, and the samples that they took."""

import pkgutil
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array, Times
from dfp.dynamics.ensemble import with_case_seed
from dfp.dynamics.setup import Setup
from dfp.errors import NotApplicable, RunError
from dfp.methods.capacity.barrier import PerNode, PerPoint, RandomBarrier
from dfp.methods.capacity.quadrature import Intervals, integrate_intervals
from dfp.methods.estimate import CURVES, Estimate
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.work import Call, Record, Rounds, Work, relayed, together
from dfp.model.problem import with_thresholds

_MONITORED_TIMES = 24  # at which the integral is evaluated during the search; all times would be slow
_RETRY_GROWTH = 4  # of the samples, when a run fails for too few; trades retries against overspending


class GridPoint(NamedTuple):
    """The result at one fixed barrier."""

    barrier: float
    run: Estimate
    row: int  # in the run, which may serve several barriers
    requested_samples: int

    @property
    def status(self) -> str:
        return self.run.status[self.row]

    @property
    def samples(self) -> int:
        return int(self.run.samples[self.row])


def _with_samples(method: Method, samples: int) -> Method:
    """The target is for the integral, so no single barrier has one. Zero is for a method that does not sample."""
    return method.model_copy(update={"samples": samples, "target_cov": None}) if samples else method


def _min_samples(method: SamplingMethod, problem: Setup) -> int:
    """The fewest that pass the method's check, by bisection."""
    refused = 1
    passed = max(method.samples, 2)
    while passed - refused > 1:
        middle = (refused + passed) // 2
        try:
            _with_samples(method, middle).check(problem)
            passed = middle
        except NotApplicable:
            refused = middle
    return min(passed, method.samples)


def attempt(function: str, *arguments: object) -> Record:
    """A task: the named function's record, or one that holds its `RunError`."""
    try:
        return pkgutil.resolve_name(function)(*arguments)
    except RunError as error:
        return {"run_error": np.array([str(error)])}


def _with_errors_raised_here(rounds: Rounds[Estimate]) -> Rounds[Estimate]:
    """Raise a task's `RunError` in this generator, where more samples can be tried. In the engine it ends the run."""

    def guard(work: Work) -> Work:
        if not isinstance(work, Call):
            return work
        return Call(attempt, (f"{work.function.__module__}:{work.function.__qualname__}", *work.arguments))

    def relay(works: Sequence[Work]) -> Rounds[list[Record]]:
        records = yield [guard(work) for work in works]
        for record in records:
            if "run_error" in record:
                raise RunError(str(record["run_error"][0]))
        return records

    return relayed(rounds, relay)


class BarrierGrid:
    """The grid for one threshold. A barrier that the method refuses is left out, and bounded by its neighbours."""

    def __init__(self, method: Method, problem: Setup, threshold: float) -> None:
        assert problem.failure.capacity is not None
        self.method = method
        self.stated = with_thresholds(problem, [threshold])
        self.barrier = RandomBarrier(problem.failure.capacity, threshold)
        self.problem = with_thresholds(problem, [threshold], capacity=None)
        self.is_sampled = False
        self.budget = 0
        self.min_samples = 0
        self.target_cov: float | None = None
        if isinstance(method, SamplingMethod) and method.simulates(problem):
            self.is_sampled = True
            self.budget = method.samples
            self.min_samples = _min_samples(method, self.problem)
            self.target_cov = method.target_cov
        self.is_independent = self.is_sampled and not method.shares_paths  # each barrier has separate paths
        self.by_score: dict[float, GridPoint] = {}
        self.refused: dict[float, NotApplicable] = {}
        self.discarded = 0  # samples of runs that are no longer on the grid
        self._streams: dict[float, int] = {}

    @property
    def scores(self) -> PerPoint:
        return np.array(sorted(self.by_score))

    @property
    def points(self) -> list[GridPoint]:
        return [self.by_score[score] for score in sorted(self.by_score)]

    @property
    def spent(self) -> int:
        counts = [point.samples for point in self.points]
        return self.discarded + (sum(counts) if self.is_independent else max(counts, default=0))

    @property
    def below_zero(self) -> float:
        """The probability of no capacity at all, which fails at once."""
        return float(special.ndtr(self.barrier.zero_score))

    def draw_from(self, seed: int) -> None:
        """Later runs take their paths from this seed. If it is a new one, the points so far are discarded."""
        if seed != self.problem.seed:
            self.discarded = self.spent
            self.by_score = {}
            self.problem = self.problem.model_copy(update={"seed": seed})

    def run(self, scores: list[float], samples: int | list[int]) -> Rounds[None]:
        """Add points, or run them again with more samples, which continues from the same paths."""
        if self.is_independent:
            counts = np.broadcast_to(samples, len(scores)).tolist()
            yield from together([self._run([score], count) for score, count in zip(scores, counts, strict=True)])
        else:
            yield from self._run(sorted(scores), int(np.max(samples)))
        if not self.by_score:
            raise next(iter(self.refused.values()))

    def _run(self, scores: list[float], samples: int) -> Rounds[None]:
        barriers = self.barrier.at(np.array(scores))
        problem = with_thresholds(self.problem, barriers)
        if self.is_independent:
            stream = self._streams.setdefault(scores[0], len(self._streams))
            problem = with_case_seed(problem, stream)
        try:
            rounds = _with_samples(self.method, samples).run(problem)
            if samples < self.budget:
                rounds = _with_errors_raised_here(rounds)
            run = yield from rounds
        except NotApplicable as refusal:
            if len(scores) == 1:
                self.refused[scores[0]] = refusal
            elif self.is_sampled:
                raise
            else:
                yield from together([self._run([score], samples) for score in scores])
        except RunError:
            # Some methods learn only from their paths that they had too few.
            if samples >= self.budget:
                raise
            yield from self._run(scores, min(_RETRY_GROWTH * samples, self.budget))
        else:
            run.details = {name: detail for name, detail in run.details.items() if name == "diverged"}
            for row, score in enumerate(scores):
                self.by_score[score] = GridPoint(float(barriers[row]), run, row, samples)

    def curves(self, times: Times | slice = slice(None)) -> Annotated[Array, "curve, point, time"]:
        """P, its error and the ends of its interval."""
        return np.array([[getattr(point.run, name)[point.row, times] for point in self.points] for name in CURVES])

    def final(self, curve: str) -> PerPoint:
        """One of the `CURVES` at the final time."""
        return np.array([getattr(point.run, curve)[point.row, -1] for point in self.points])

    def quadrature(self) -> tuple[PerPoint, PerNode, PerNode]:
        """The barriers of the points and of the nodes, and the nodes' weights."""
        node_scores, weights = self.barrier.nodes(self.scores)
        return np.array([point.barrier for point in self.points]), self.barrier.at(node_scores), weights

    def integral(self) -> tuple[Intervals, Times]:
        """Its parts and its total at a few times, which are denser early on and end with the final one."""
        last = self.points[0].run.probability.shape[1] - 1
        times = np.unique(np.round(last * np.linspace(0, 1, _MONITORED_TIMES) ** 2).astype(int))
        p, _, _, upper = self.curves(times)
        intervals = integrate_intervals(*self.quadrature(), p, upper, self.is_sampled)
        return intervals, self.below_zero + intervals.value.sum(axis=0)
