"""The stand-in's weighted paths, from the bulk to far in the tail.

They come from splitting (Botev and Kroese 2012): each path above a floor seeds a short Markov chain, whose states
share its weight. With floors that were fixed beforehand, any weighted sum over them is unbiased, and the families of
the first paths are independent.
"""

from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.methods.markov import chains
from dfp.methods.markov.chains import Level, Recipes
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join

SPLIT = 10  # states in a chain; each level is about so many times rarer than the one before
_ACCEPTANCE = 0.35  # the share of the moves that is aimed at


class Rung(NamedTuple):
    """The way from one level to the next."""

    floor: float
    spread: float


class Tier(NamedTuple):
    """The states of one level."""

    peak: Array
    family: Array
    weight: float  # of each state
    level: Level | None = None
    accepted: Array | None = None

    def recipes(self, states: Array) -> Recipes:
        if self.level is None or self.accepted is None:
            return Recipes(states[:, None], np.ones((len(states), 1)))
        return chains.recipes_of(self.level, self.accepted, states)


def first_peaks(problem: Setup, stream: str, start: int, stop: int) -> Record:
    return {"peak": chains.first_shard(problem, stream, None, start, stop)["peak"]}


def chain_peaks(problem: Setup, stream: str, level: Level, start: int, stop: int) -> Record:
    return {"peak": chains.chain_shard(problem, stream, None, level, start, stop)["peak"]}


class Population:
    def __init__(self, problem: Setup, stream: str, size: int) -> None:
        self.problem, self.stream, self.size = problem, stream, size
        self.tiers, self.rungs, self.spent = list[Tier](), list[Rung](), 0

    def begin(self) -> Rounds[None]:
        shards = Shards.costing(path_seconds(self.problem))
        first = yield from do(Reduce(first_peaks, (self.problem, self.stream), self.size, shards, join))
        self.tiers, self.spent = [Tier(first["peak"], np.arange(self.size), 1 / self.size)], self.size

    def deepen(self, rung: Rung) -> Rounds[bool]:
        """Add a level, if any path lies above the floor."""
        last = self.tiers[-1]
        seeds = np.flatnonzero(last.peak > rung.floor)
        if not len(seeds):
            return False
        level = Level(last.recipes(seeds), rung.floor, rung.spread, SPLIT - 1, len(self.tiers) * chains.PATHS_PER_LEVEL)
        shards = Shards.costing(SPLIT * path_seconds(self.problem))
        proposals = yield from do(Reduce(chain_peaks, (self.problem, self.stream, level), len(seeds), shards, join))
        peak = chains.states_of(level, {"peak": last.peak[seeds]}, proposals)["peak"]
        family, accepted = np.repeat(last.family[seeds], SPLIT), proposals["peak"] > rung.floor
        self.tiers.append(Tier(peak, family, last.weight / SPLIT, level, accepted))
        self.rungs.append(rung)
        self.spent += accepted.size
        return True

    def next_rung(self) -> Rung:
        """One that keeps the levels' size. The population that chooses its own is only a pilot."""
        last = self.tiers[-1]
        floor = float(np.sort(last.peak)[max(len(last.peak) - self.size // SPLIT - 1, 0)])
        if last.accepted is None:
            return Rung(floor, chains.FIRST_SPREAD)
        return Rung(
            floor, chains.next_spread(self.rungs[-1].spread, len(self.rungs), last.accepted.mean(), _ACCEPTANCE)
        )

    def exceeding(self, peak: float) -> float:
        """The chance that the stand-in's own peak reaches this one."""
        tier = self.tiers[sum(rung.floor < peak for rung in self.rungs)]
        return tier.weight * np.count_nonzero(tier.peak >= peak)
