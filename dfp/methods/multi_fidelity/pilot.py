"""The pilot: adaptive splitting of the low-fidelity model, with a few solver runs a level, until one fails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.methods.markov.chains import StateTerms
from dfp.methods.multi_fidelity.population import SPLITTING_FACTOR, Population, SplittingStep
from dfp.methods.multi_fidelity.runs import Pairs
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join

_LEVEL_SIZE = 2000  # low-fidelity model samples: 200 seeds fix a level's probability to about 7 %
_MAX_LEVELS = 13  # down to a probability of 1e-12
NEGLIGIBLE_SHARE = 0.03  # of P: a level this rare needs no other beyond it

SolverTask = Callable[
    [Setup, Setup, str, StateTerms, int, int], Record
]  # takes the solver's problem and the low-fidelity model's


class Pilot(NamedTuple):
    steps: list[SplittingStep]
    pairs: Pairs
    record: Record  # of all its solver runs
    stand_in_runs: int


def run_pilot(
    problem: Setup, stand_in: Setup, stream: str, task: SolverTask, runs_per_level: int, max_levels: int
) -> Rounds[Pilot]:
    population = Population(stand_in, stream, _LEVEL_SIZE)
    shards = Shards.for_cost(path_seconds(problem))
    # Within a level, the runs are spaced evenly in the logarithm of the low-fidelity model's exceedance probability.
    exceedances = float(SPLITTING_FACTOR) ** -((np.arange(runs_per_level) + 0.5) / runs_per_level)
    pairs: list[Pairs] = []
    record: Record = {}
    probability = 0.0  # a rough estimate of P so far
    yield from population.sample_first_level()
    while True:
        level = population.levels[-1]
        level_probability = level.weight * len(level.peak)
        states = np.argsort(-level.peak, kind="stable")[(exceedances * len(level.peak)).astype(int)]
        runs = yield from do(
            Reduce(task, (problem, stand_in, stream, level.terms(states)), runs_per_level, shards, join)
        )
        record = join(record, runs) if record else runs
        pairs.append(Pairs(-special.ndtri(level_probability * exceedances), level.peak[states], runs["peak"]))

        failed = runs["peak"] >= problem.failure.thresholds[-1]
        # A run that crashed tells nothing of how rare the failures are.
        probability += level_probability * np.average(failed & np.isfinite(runs["peak"]), weights=exceedances)
        is_next_negligible = level_probability / SPLITTING_FACTOR < NEGLIGIBLE_SHARE * probability
        if np.mean(failed) > 0.5 or is_next_negligible or len(population.levels) == min(max_levels, _MAX_LEVELS):
            break
        was_added = yield from population.add_level(population.adaptive_step())
        if not was_added:
            break
    return Pilot(population.steps, Pairs.concatenate(pairs), record, population.spent)
