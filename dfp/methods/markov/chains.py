"""Markov chains in the noise, kept as recipes rather than as vectors.

A state is a weighted sum of the noise of a few numbered paths: its first ancestor's, and one more for each move
accepted since. Workers rebuild it from that recipe, so a level costs bytes per sample to send and to store,
however long the histories are.
"""

import math
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.system import System
from dfp.methods.work import Record

FIRST_SPREAD = 0.6  # of the moves on the first level that has chains
_SPREADS = (0.005, 0.99)
PATHS_PER_LEVEL = 1 << 40  # so that no two levels draw on the same path


class Recipes(NamedTuple):
    """(state, term); unused terms have no weight and come last."""

    paths: Array
    weights: Array


class Level(NamedTuple):
    """What the chains of one level need. Chain c's move m draws on path `first_path + c * moves + m`."""

    seeds: Recipes
    floor: float  # a move is accepted if its peak lies above this
    spread: float
    moves: int
    first_path: int


def next_spread(spread: float, depth: int, acceptance: float, wanted: float) -> float:
    """After `depth` levels of chains, the last of which accepted this share of its moves."""
    thinner = math.sqrt((depth + 0.5) / (depth + 1.5))  # each level is, so its moves start a little shorter
    return float(np.clip(spread * thinner * math.exp(2 * (acceptance - wanted)), *_SPREADS))


def judged(system: System, noise: Array, failure_mode: int | None) -> Record:
    """With a `failure_mode` to fail, the peak is its own, and only the failures in which it comes first count."""
    levels = np.array(system.setup.failure.thresholds)
    passages = system.run(system.given(noise), levels)
    first = system.setup.stored_index(passages.first).T.astype(np.int32)
    doubtful = np.arange(len(first))[:, None] < passages.doubtful  # only their number is used
    record = {"peak": passages.peak, "first": first, "diverged": passages.diverged, "doubtful": doubtful}
    if laws := system.load_draws.stop:
        record["draws"] = noise[:laws].T.copy()
    if (failure_modes := passages.failure_modes) is None:
        return record
    record |= {"reached": failure_modes.reached.T, "governs": failure_modes.governs.T}
    if failure_mode is None:
        return record
    record["peak"] = failure_modes.peaks[failure_mode]
    if failure_mode == len(
        system.limit_states.limits
    ):  # the chains climb towards collapse, and below every level until they get there
        record["peak"] = np.maximum(record["peak"], levels[0] - (abs(levels[0]) or 1.0) * (1 - failure_modes.nearness))
    # A path that overflowed before it failed has no place, and is left to the first way.
    others = (
        np.array([*(demand.failure_mode for demand in system.limit_states.demands), 0])[record["governs"]]
        != failure_mode
    )
    first[others], record["governs"][others], record["reached"][others] = system.setup.stored_count, -1, False
    return record


def _joined(records: list[Record]) -> Record:
    return {name: np.concatenate([record[name] for record in records]) for name in records[0]}


def first_shard(problem: Setup, stream: str, failure_mode: int | None, start: int, stop: int) -> Record:
    system = system_of(problem)
    return _joined(
        [judged(system, system.numbers(stream, paths), failure_mode) for paths in system.batches(start, stop)]
    )


def rebuilt(system: System, stream: str, paths: Array, weights: Array) -> Array:
    noise = np.zeros((system.dimension, len(paths)))
    for term in range(np.count_nonzero(weights, axis=1).max()):
        noise += weights[:, term] * system.numbers(stream, paths[:, term])
    return noise


def chain_shard(problem: Setup, stream: str, failure_mode: int | None, level: Level, start: int, stop: int) -> Record:
    """What each proposal of these chains did, as (chain, move, …)."""
    system, records = system_of(problem), []
    keep = math.sqrt(1 - level.spread**2)
    for chains in system.batches(start, stop):
        state, moves = rebuilt(system, stream, level.seeds.paths[chains], level.seeds.weights[chains]), []
        for move in range(level.moves):
            proposal = system.numbers(stream, level.first_path + chains * level.moves + move)
            proposal *= level.spread
            proposal += keep * state
            moves.append(judged(system, proposal, failure_mode))
            np.copyto(state, proposal, where=moves[-1]["peak"] > level.floor)
        records.append({name: np.stack([each[name] for each in moves], axis=1) for name in moves[0]})
    return _joined(records)


def states_of(level: Level, seeds: Record, proposals: Record) -> Record:
    """Each chain's seed and its state after each move, chain after chain."""
    accepted = np.pad(proposals["peak"] > level.floor, ((0, 0), (1, 0)), constant_values=True)
    latest = np.maximum.accumulate(np.where(accepted, np.arange(level.moves + 1), 0), axis=1)
    chains = np.arange(len(latest))[:, None]
    both = {name: np.concatenate([seeds[name][:, None], value], axis=1) for name, value in proposals.items()}
    return {name: np.concatenate(value[chains, latest]) for name, value in both.items()}


def recipes_of(level: Level, accepted: Array, states: Array) -> Recipes:
    """The recipes of some `states` of a level, given which moves (chain, move) were `accepted`."""
    chain, made = np.divmod(states, level.moves + 1)
    taken = accepted[chain] & (np.arange(level.moves) < made[:, None])
    keep, total = math.sqrt(1 - level.spread**2), taken.sum(axis=1, keepdims=True)
    own = taken * level.spread * keep ** (total - np.cumsum(taken, axis=1))
    weights = np.hstack([level.seeds.weights[chain] * keep**total, own])
    paths = np.hstack(
        [level.seeds.paths[chain], level.first_path + chain[:, None] * level.moves + np.arange(level.moves)]
    )
    order = np.argsort(weights == 0, axis=1, kind="stable")[:, : np.count_nonzero(weights, axis=1).max()]
    return Recipes(np.take_along_axis(paths, order, axis=1), np.take_along_axis(weights, order, axis=1))
