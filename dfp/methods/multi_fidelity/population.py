"""Weighted samples of the low-fidelity model, from the bulk of its peak's distribution to deep in the tail.

They come from generalised splitting (Botev and Kroese 2012): each sample above an intermediate threshold seeds a short
Markov chain, whose states share its weight. With thresholds that were fixed beforehand, any weighted sum over them is
unbiased, and the families that descend from the first samples are independent.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.methods.markov import chains
from dfp.methods.markov.chains import Accepted, Level, StateTerms
from dfp.methods.markov.simulator import PlainPaths
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join

SPLITTING_FACTOR = 10  # states in a chain; each level is about so many times rarer than the one before
_TARGET_ACCEPTANCE = 0.35  # of the moves; trades their length against their number

PerState = Annotated[Array, "state"]


class SplittingStep(NamedTuple):
    """What leads from one level to the next."""

    threshold: float  # samples with a higher peak seed the chains
    spread: float  # of their proposals


class LevelSamples(NamedTuple):
    """The states of one level."""

    peak: PerState
    family: PerState  # the index of its ancestor on the first level
    weight: float  # of each state
    level: Level | None = None  # the chains, on all levels but the first
    accepted: Accepted | None = None

    def terms(self, states: PerState) -> StateTerms:
        """What a worker needs to rebuild the states with these indices."""
        if self.level is None or self.accepted is None:
            return StateTerms.of_paths(states)
        return chains.terms_of(self.level, self.accepted, states)


def first_peaks(problem: Setup, stream: str, start: int, stop: int) -> Record:
    """A task: the peaks of independent samples."""
    return {"peak": chains.independent_paths(PlainPaths(problem, False), stream, start, stop)["peaks"][:, 0]}


def chain_peaks(problem: Setup, stream: str, level: Level, start: int, stop: int) -> Record:
    """A task: the peaks of the chains' proposals, and which were accepted."""
    proposals = chains.markov_chains(PlainPaths(problem, False), stream, level, start, stop)
    return {"peak": proposals["peaks"][..., 0], "accepted": proposals["accepted"]}


class Population:
    """The levels so far, and the steps between them. The first level has `size` samples."""

    def __init__(self, problem: Setup, stream: str, size: int) -> None:
        self.problem = problem
        self.stream = stream
        self.size = size
        self.levels: list[LevelSamples] = []
        self.steps: list[SplittingStep] = []
        self.spent = 0

    def sample_first_level(self) -> Rounds[None]:
        shards = Shards.for_cost(path_seconds(self.problem))
        record = yield from do(Reduce(first_peaks, (self.problem, self.stream), self.size, shards, join))
        self.levels = [LevelSamples(record["peak"], np.arange(self.size), 1 / self.size)]
        self.spent = self.size

    def add_level(self, step: SplittingStep) -> Rounds[bool]:
        """False if no sample lies above the step's threshold."""
        last = self.levels[-1]
        seeds = np.flatnonzero(last.peak > step.threshold)
        if not len(seeds):
            return False
        first_path = len(self.levels) * chains.PATHS_PER_LEVEL
        level = Level(last.terms(seeds), np.array([step.threshold]), step.spread, SPLITTING_FACTOR - 1, first_path)
        shards = Shards.for_cost(SPLITTING_FACTOR * path_seconds(self.problem))
        proposals = yield from do(Reduce(chain_peaks, (self.problem, self.stream, level), len(seeds), shards, join))
        peak = chains.states_of({"peak": last.peak[seeds]}, proposals)["peak"]
        family = np.repeat(last.family[seeds], SPLITTING_FACTOR)
        accepted = proposals["accepted"]
        self.levels.append(LevelSamples(peak, family, last.weight / SPLITTING_FACTOR, level, accepted))
        self.steps.append(step)
        self.spent += accepted.size
        return True

    def adaptive_step(self) -> SplittingStep:
        """One that keeps the levels' size. Adapting biases the weights, so only a pilot does it."""
        last = self.levels[-1]
        seeds = self.size // SPLITTING_FACTOR
        threshold = float(np.sort(last.peak)[max(len(last.peak) - seeds - 1, 0)])
        if last.accepted is None:
            return SplittingStep(threshold, chains.FIRST_SPREAD)
        spread = chains.next_spread(self.steps[-1].spread, len(self.steps), last.accepted.mean(), _TARGET_ACCEPTANCE)
        return SplittingStep(threshold, spread)

    def exceedance(self, peak: float) -> float:
        """The probability that the low-fidelity model's peak reaches this one."""
        samples = self.levels[sum(step.threshold < peak for step in self.steps)]
        return samples.weight * np.count_nonzero(samples.peak >= peak)
