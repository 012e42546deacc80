"""The pilot: down the stand-in's levels with a few costly runs on each, until the solver itself fails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.methods.multi_fidelity.population import SPLIT, Population, Rung
from dfp.methods.multi_fidelity.runs import Pairs
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join

_SIZE = 2000  # of the stand-in's levels
_MOST_LEVELS = 13
NEGLIGIBLE = 0.03  # of P: a level this rare needs no other below it


class Pilot(NamedTuple):
    rungs: list[Rung]
    pairs: Pairs
    record: Record  # of all its costly runs
    cheap_runs: int


def descend(
    problem: Setup, cheap: Setup, stream: str, shard: Callable[..., Record], each: int, most: int
) -> Rounds[Pilot]:
    """With `each` costly runs of `shard` on a level, and at `most` so many levels."""
    population, shards = Population(cheap, stream, _SIZE), Shards.costing(path_seconds(problem))
    yield from population.begin()
    pairs, record, probability = list[Pairs](), Record(), 0.0
    while True:
        tier = population.tiers[-1]
        reach = tier.weight * len(tier.peak)
        above = float(SPLIT) ** -((np.arange(each) + 0.5) / each)
        states = np.argsort(-tier.peak, kind="stable")[(above * len(tier.peak)).astype(int)]
        runs = yield from do(Reduce(shard, (problem, stream, tier.recipes(states)), each, shards, join))
        record = join(record, runs) if record else runs
        pairs.append(Pairs(-special.ndtri(reach * above), tier.peak[states], runs["peak"]))
        failing = np.mean(runs["peak"] >= problem.failure.thresholds[-1])
        # A run that crashed tells nothing of how far down the failures lie.
        proven = (runs["peak"] >= problem.failure.thresholds[-1]) & np.isfinite(runs["peak"])
        probability += reach * np.average(proven, weights=above)
        is_deep_enough = failing > 0.5 or reach / SPLIT < NEGLIGIBLE * probability
        if is_deep_enough or len(population.tiers) == min(most, _MOST_LEVELS):
            break
        if not (yield from population.deepen(population.next_rung())):
            break
    return Pilot(population.rungs, Pairs.joined(pairs), record, population.spent)
