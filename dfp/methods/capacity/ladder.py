"""A method's results at fixed barriers, and the samples that they took."""

import pkgutil
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dfp.arrays import Array
from dfp.dynamics.ensemble import with_case_seed
from dfp.dynamics.setup import Setup
from dfp.errors import NotApplicable, RunError
from dfp.methods.capacity.barrier import RandomBarrier
from dfp.methods.capacity.quadrature import Gaps, over_gaps
from dfp.methods.estimate import CURVES, Estimate
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.work import Call, Record, Rounds, Work, relayed, together
from dfp.model.problem import with_thresholds

_WATCHED_TIMES = 24  # the search looks at so many, denser early on
_RETRY_GROWTH = 4


class Rung(NamedTuple):
    barrier: float
    run: Estimate
    row: int  # in the run
    asked: int  # samples

    @property
    def status(self) -> str:
        return self.run.status[self.row]

    @property
    def samples(self) -> int:
        return int(self.run.samples[self.row])


def with_samples(method: Method, samples: int) -> Method:
    """The target is for the integral, so no rung has one."""
    return method.model_copy(update={"samples": samples, "target_cov": None}) if samples else method


def least_samples(method: SamplingMethod, problem: Setup) -> int:
    """The fewest that pass the method's own check."""
    refused, passed = 1, max(method.samples, 2)
    while passed - refused > 1:
        middle = (refused + passed) // 2
        try:
            with_samples(method, middle).check(problem)
            passed = middle
        except NotApplicable:
            refused = middle
    return min(passed, method.samples)


def attempt(function: str, *arguments: Any) -> Record:
    try:
        return pkgutil.resolve_name(function)(*arguments)
    except RunError as error:
        return {"run_error": np.array([str(error)])}


def _catchable(rounds: Rounds[Estimate]) -> Rounds[Estimate]:
    """Raises a task's `RunError` here, where more samples can be tried; in the engine it would end the run."""

    def attempted(work: Work) -> Work:
        if not isinstance(work, Call):
            return work
        return Call(attempt, (f"{work.function.__module__}:{work.function.__qualname__}", *work.arguments))

    def relay(works: Sequence[Work]) -> Rounds[list[Record]]:
        records = yield [attempted(work) for work in works]
        for record in records:
            if "run_error" in record:
                raise RunError(str(record["run_error"][0]))
        return records

    return relayed(rounds, relay)


class Ladder:
    """Rungs by their rank. A barrier that the method refuses is no rung, and is bounded by its neighbours."""

    def __init__(self, method: Method, problem: Setup, threshold: float) -> None:
        assert problem.failure.capacity is not None
        self.method, self.barrier = method, RandomBarrier(problem.failure.capacity, threshold)
        self.problem = with_thresholds(problem, [threshold], capacity=None)
        sampling = method if isinstance(method, SamplingMethod) and method.simulates(problem) else None
        self.budget, self.target = (sampling.samples, sampling.target_cov) if sampling else (0, None)
        self.least = least_samples(sampling, self.problem) if sampling else 0
        self.noisy = sampling is not None
        self.independent = self.noisy and not method.shares_paths
        self.by_rank: dict[float, Rung] = {}
        self.refused: dict[float, NotApplicable] = {}
        self.discarded = 0  # samples in runs that are no longer on the ladder
        self._streams: dict[float, int] = {}

    @property
    def ranks(self) -> Array:
        return np.array(sorted(self.by_rank))

    @property
    def rungs(self) -> list[Rung]:
        return [self.by_rank[rank] for rank in sorted(self.by_rank)]

    @property
    def spent(self) -> int:
        counts = [rung.samples for rung in self.rungs]
        return self.discarded + (sum(counts) if self.independent else max(counts, default=0))

    @property
    def below_zero(self) -> float:
        """The chance of no capacity at all, which fails at once."""
        return float(special.ndtr(self.barrier.zero_rank))

    def run(self, ranks: list[float], samples: int | list[int]) -> Rounds[None]:
        """Add rungs, or run them again with more samples, which carries on from the same paths."""
        if self.independent:
            counts = np.broadcast_to(samples, len(ranks)).tolist()
            yield from together([self._run([rank], count) for rank, count in zip(ranks, counts, strict=True)])
        else:
            yield from self._run(sorted(ranks), int(np.max(samples)))
        if not self.by_rank:
            raise next(iter(self.refused.values()))

    def _run(self, ranks: list[float], samples: int) -> Rounds[None]:
        barriers = self.barrier.at(np.array(ranks))
        problem = with_thresholds(self.problem, barriers)
        if self.independent:
            stream = self._streams.setdefault(ranks[0], len(self._streams))
            problem = with_case_seed(problem, stream)
        try:
            rounds = with_samples(self.method, samples).run(problem)
            run = yield from _catchable(rounds) if samples < self.budget else rounds
        except NotApplicable as refusal:
            if len(ranks) == 1:
                self.refused[ranks[0]] = refusal
            elif self.noisy:
                raise
            else:
                yield from together([self._run([rank], samples) for rank in ranks])
        except RunError:
            # Some methods learn only from their paths that they had too few.
            if samples >= self.budget:
                raise
            yield from self._run(ranks, min(_RETRY_GROWTH * samples, self.budget))
        else:
            run.details = {name: detail for name, detail in run.details.items() if name == "diverged"}
            self.by_rank |= {rank: Rung(float(barriers[row]), run, row, samples) for row, rank in enumerate(ranks)}

    def curves(self, times: Array | slice = slice(None)) -> Array:
        """P, its error and the ends of its band, each as (rung, time)."""
        return np.array([[getattr(rung.run, name)[rung.row, times] for rung in self.rungs] for name in CURVES])

    def final(self, curve: str) -> Array:
        """Each rung's value of one of the `CURVES` at the final time."""
        return np.array([getattr(rung.run, curve)[rung.row, -1] for rung in self.rungs])

    def quadrature(self) -> tuple[Array, Array, Array]:
        """The rungs' barriers, and the nodes' barriers and chances."""
        ranks, weights = self.barrier.nodes(self.ranks)
        return np.array([rung.barrier for rung in self.rungs]), self.barrier.at(ranks), weights

    def survey(self) -> tuple[Gaps, Array]:
        """The integral's parts and its total at a few times, of which the last is the final one."""
        last = self.rungs[0].run.probability.shape[1] - 1
        times = np.unique(np.round(last * np.linspace(0, 1, _WATCHED_TIMES) ** 2).astype(int))
        p, _, _, upper = self.curves(times)
        gaps = over_gaps(*self.quadrature(), p, upper, self.noisy)
        return gaps, self.below_zero + gaps.value.sum(axis=0)
