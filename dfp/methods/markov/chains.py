"""Markov chains in the standard normals of a path, conditional on its peaks exceeding their levels.

A proposal is √(1 − s²) times the state plus s times fresh normals (preconditioned Crank-Nicolson), which keeps the
normal distribution in any dimension. So a state is a weighted sum of the normals of a few numbered paths: its first
ancestor's, and one more for each move accepted since. Workers rebuild it from those numbers and weights, and a level
costs bytes per sample to send and to store, however long the histories are.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Normals, PerPath
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.setup import Setup
from dfp.kernels.methods.chains import combine
from dfp.methods.markov.simulator import Model, Simulator
from dfp.methods.work import Record, Reduce, Shards, join

FIRST_SPREAD = 0.6  # s on the first level that has chains; later levels adapt it to their acceptance rate
_MIN_SPREAD = 0.005  # so that chains never stop moving altogether
_MAX_SPREAD = 0.99  # at 1 a proposal would forget its state
_ADAPTATION_GAIN = 2  # on log s, for a miss of the acceptance rate; trades quick adaptation against oscillation
_MOVE_COST = 1.6  # in plain paths, since a chain rebuilds and combines its normals
PATHS_PER_LEVEL = 1 << 40  # so that no two levels draw on the same path

PerTerm = Annotated[Array, "state, term"]
Accepted = Annotated[Array, "chain, move"]


class StateTerms(NamedTuple):
    """States as weighted sums of the normals of numbered paths. Unused terms have no weight, and come last."""

    paths: PerTerm
    weights: PerTerm

    @classmethod
    def of_paths(cls, paths: Annotated[Array, "state"]) -> "StateTerms":
        """States that are these paths themselves."""
        return cls(paths[:, None], np.ones((len(paths), 1)))

    def chosen(self, states: Annotated[Array, "state"]) -> "StateTerms":
        return StateTerms(self.paths[states], self.weights[states])


class Level(NamedTuple):
    """What the chains of one level need. Chain c's move m draws on path `first_path + c * moves + m`."""

    seeds: StateTerms
    thresholds: Annotated[Array, "component"]  # a move is accepted only if some peak lies above its threshold
    spread: float  # s
    moves: int  # in each chain
    first_path: int


def adapted_spread(spread: float, acceptance: float, target_acceptance: float) -> float:
    correction = math.exp(_ADAPTATION_GAIN * (acceptance - target_acceptance))
    return float(np.clip(spread * correction, _MIN_SPREAD, _MAX_SPREAD))


def next_spread(spread: float, depth: int, acceptance: float, target_acceptance: float) -> float:
    """The spread for the next level, after `depth` levels of chains, the last with this `acceptance` rate."""
    narrowing = math.sqrt((depth + 0.5) / (depth + 1.5))  # each level is narrower, so its moves start shorter
    return adapted_spread(spread * narrowing, acceptance, target_acceptance)


def _per_column(values: PerPath | float, like: Normals) -> PerPath:
    """Padded as the columns of `like` are."""
    return np.take(values, np.arange(like.shape[1]), mode="clip").astype(like.dtype)


def rebuild_normals(simulator: Simulator, stream: str, states: StateTerms) -> Normals:
    """The normals of these states, padded to whole blocks."""
    total = simulator.ancestor_normals(stream, states.paths[:, 0])
    combine(_per_column(states.weights[:, 0], total), total, _per_column(0.0, total), total)
    ones = _per_column(1.0, total)
    for term in range(1, np.count_nonzero(states.weights, axis=1).max()):
        fresh = simulator.fresh_normals(stream, states.paths[:, term])
        combine(ones, total, _per_column(states.weights[:, term], total), fresh)
    return total


def _evaluate(simulator: Simulator, padded: Normals, count: int) -> Record:
    """An external solver must not run the paths that only fill the last block."""
    if not simulator.system.is_resumable:
        return simulator.evaluate(padded[:, :count])
    return {name: values[:count] for name, values in simulator.evaluate(padded).items()}


def _concatenate(records: list[Record]) -> Record:
    return {name: np.concatenate([record[name] for record in records]) for name in records[0]}


def independent_paths(model: Model, stream: str, start: int, stop: int) -> Record:
    """A task: the outcomes of independent paths, such as those of the first level."""
    simulator = model.simulator()
    batches = simulator.system.batches(start, stop, simulator.batch)
    return _concatenate([_evaluate(simulator, simulator.fresh_normals(stream, paths), len(paths)) for paths in batches])


def markov_chains(model: Model, stream: str, level: Level, start: int, stop: int) -> Record:
    """A task: run these chains, and return the outcome of each proposal as (chain, move, …)."""
    simulator = model.simulator()
    batches = simulator.system.batches(start, stop, simulator.batch)
    return _concatenate([_run_chains(simulator, stream, level, chains) for chains in batches])


def _run_chains(simulator: Simulator, stream: str, level: Level, chains: PerPath) -> Record:
    state = rebuild_normals(simulator, stream, level.seeds.chosen(chains))
    spread = _per_column(level.spread, state)
    correlation = _per_column(math.sqrt(1 - level.spread**2), state)
    outcomes = []
    for move in range(level.moves):
        proposal = simulator.fresh_normals(stream, level.first_path + chains * level.moves + move)
        combine(spread, proposal, correlation, state)
        outcome = _evaluate(simulator, proposal, len(chains))
        accepted = np.any(outcome["peaks"] > level.thresholds, axis=1)
        combine(_per_column(~accepted, state), state, _per_column(accepted, state), proposal)
        outcomes.append(outcome | {"accepted": accepted})
    return {name: np.stack([outcome[name] for outcome in outcomes], axis=1) for name in outcomes[0]}


def chain_work(model: Model, stream: str, level: Level, shards: Shards) -> Reduce:
    return Reduce(markov_chains, (model, stream, level), len(level.seeds.paths), shards, join)


def states_of(seeds: Record, proposals: Record) -> Record:
    """A level's samples: each chain's seed and its state after each move, chain after chain."""
    accepted = np.pad(proposals["accepted"], ((0, 0), (1, 0)), constant_values=True)
    last_accepted = np.maximum.accumulate(np.where(accepted, np.arange(accepted.shape[1]), 0), axis=1)
    chains = np.arange(len(last_accepted))[:, None]
    states = {}
    for name, values in seeds.items():
        with_seed = np.concatenate([values[:, None], proposals[name]], axis=1)
        states[name] = np.concatenate(with_seed[chains, last_accepted])
    return states


def terms_of(level: Level, accepted: Accepted, states: Annotated[Array, "state"]) -> StateTerms:
    """The terms of some of a level's samples, which `states` index, given which moves were `accepted`."""
    chain, moves_made = np.divmod(states, level.moves + 1)
    contributes = accepted[chain] & (np.arange(level.moves) < moves_made[:, None])
    correlation = math.sqrt(1 - level.spread**2)
    # Every accepted move scales all earlier terms by the correlation.
    accepted_count = contributes.sum(axis=1, keepdims=True)
    seed_weights = level.seeds.weights[chain] * correlation**accepted_count
    move_weights = contributes * level.spread * correlation ** (accepted_count - np.cumsum(contributes, axis=1))
    move_paths = level.first_path + chain[:, None] * level.moves + np.arange(level.moves)
    weights = np.hstack([seed_weights, move_weights])
    paths = np.hstack([level.seeds.paths[chain], move_paths])
    used = np.count_nonzero(weights, axis=1).max(initial=1)
    used_first = np.argsort(weights == 0, axis=1, kind="stable")[:, :used]
    return StateTerms(np.take_along_axis(paths, used_first, axis=1), np.take_along_axis(weights, used_first, axis=1))


def move_seconds(problem: Setup, by_spectra: bool = True) -> float:
    """Roughly what one move takes: a path, and the sums over its normals."""
    return _MOVE_COST * path_seconds(problem, by_spectra)
