"""Markov chains in the standard normals of a path, conditional on its peak exceeding a level.

A proposal is √(1 − s²) times the state plus s times fresh normals (preconditioned Crank-Nicolson), which keeps the
normal distribution in any dimension. So a state is a weighted sum of the normals of a few numbered paths: its first
ancestor's, and one more for each move accepted since. Workers rebuild it from those numbers and weights, and a level
costs bytes per sample to send and to store, however long the histories are.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Normals
from dfp.dynamics.limit_states.monitor import FailureModes, Passages
from dfp.dynamics.setup import Setup
from dfp.dynamics.spectral_system import system_of
from dfp.dynamics.system import System
from dfp.methods.work import Record

FIRST_SPREAD = 0.6  # s on the first level that has chains; later levels adapt it to their acceptance rate
_MIN_SPREAD = 0.005  # so that chains never stop moving altogether
_MAX_SPREAD = 0.99  # at 1 a proposal would forget its state
_ADAPTATION_GAIN = 2  # on log s, for a miss of the acceptance rate; trades quick adaptation against oscillation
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


class Level(NamedTuple):
    """What the chains of one level need. Chain c's move m draws on path `first_path + c * moves + m`."""

    seeds: StateTerms
    threshold: float  # the intermediate threshold: a move is accepted if its peak lies above it
    spread: float  # s
    moves: int  # in each chain
    first_path: int


def next_spread(spread: float, depth: int, acceptance: float, target_acceptance: float) -> float:
    """The spread for the next level, after `depth` levels of chains, the last with this `acceptance` rate."""
    narrowing = math.sqrt((depth + 0.5) / (depth + 1.5))  # each level is narrower, so its moves start shorter
    correction = math.exp(_ADAPTATION_GAIN * (acceptance - target_acceptance))
    return float(np.clip(spread * narrowing * correction, _MIN_SPREAD, _MAX_SPREAD))


def evaluate_states(system: System, normals: Normals, failure_mode: int | None) -> Record:
    """Simulate the paths with these normals. Every array of the record has the paths on its first axis.

    With a `failure_mode`, the peak is that mode's, and only the failures in which it comes first count.
    """
    passages = system.run(system.given(normals), np.array(system.setup.failure.thresholds))
    return record_of(system, normals, passages, failure_mode)


def record_of(system: System, normals: Normals, passages: Passages, failure_mode: int | None) -> Record:
    """The same from the `passages` of paths that have been simulated."""
    first = system.setup.stored_index(passages.first).T.astype(np.int32)
    unconfirmed = np.arange(len(first))[:, None] < passages.doubtful  # only their number is used
    record = {"peak": passages.peak, "first": first, "diverged": passages.diverged, "doubtful": unconfirmed}
    if system.load_draws.stop:
        record["draws"] = normals[: system.load_draws.stop].T.copy()
    modes = passages.failure_modes
    if modes is not None:
        record["reached"] = modes.reached.T
        record["governs"] = modes.governing.T
        if failure_mode is not None:
            _restrict_to_mode(system, record, modes, failure_mode)
    return record


def _restrict_to_mode(system: System, record: Record, modes: FailureModes, failure_mode: int) -> None:
    limit_states = system.limit_states
    record["peak"] = modes.peaks[failure_mode]
    if failure_mode == len(limit_states.limits):
        # Collapse has no finite demand. The chains follow the nearness to it, mapped below the lowest threshold.
        lowest = np.float64(system.setup.failure.thresholds[0])
        record["peak"] = np.maximum(record["peak"], lowest - (abs(lowest) or 1.0) * (1 - modes.collapse_ratio))
    # A path that overflowed before it failed has the demand -1, and is assigned to the first failure mode.
    mode_of_demand = np.array([*(demand.failure_mode for demand in limit_states.demands), 0])
    is_other_mode = mode_of_demand[record["governs"]] != failure_mode
    record["first"][is_other_mode] = system.setup.stored_count
    record["governs"][is_other_mode] = -1
    record["reached"][is_other_mode] = False


def _concatenate(records: list[Record]) -> Record:
    return {name: np.concatenate([record[name] for record in records]) for name in records[0]}


def first_shard(problem: Setup, stream: str, failure_mode: int | None, start: int, stop: int) -> Record:
    """A task: the independent samples of the first level."""
    system = system_of(problem)
    batches = system.batches(start, stop)
    return _concatenate([evaluate_states(system, system.numbers(stream, paths), failure_mode) for paths in batches])


def rebuild_normals(system: System, stream: str, paths: PerTerm, weights: PerTerm) -> Normals:
    """The normals of the states with these terms."""
    normals = np.zeros((system.dimension, len(paths)))
    for term in range(np.count_nonzero(weights, axis=1).max()):
        normals += weights[:, term] * system.numbers(stream, paths[:, term])
    return normals


def chain_shard(problem: Setup, stream: str, failure_mode: int | None, level: Level, start: int, stop: int) -> Record:
    """A task: run these chains, and return the outcome of each proposal as (chain, move, …)."""
    system = system_of(problem)
    correlation = math.sqrt(1 - level.spread**2)
    records = []
    for chains in system.batches(start, stop):
        state = rebuild_normals(system, stream, level.seeds.paths[chains], level.seeds.weights[chains])
        outcomes = []
        for move in range(level.moves):
            proposal = system.numbers(stream, level.first_path + chains * level.moves + move)
            proposal *= level.spread
            proposal += correlation * state
            outcome = evaluate_states(system, proposal, failure_mode)
            np.copyto(state, proposal, where=outcome["peak"] > level.threshold)
            outcomes.append(outcome)
        records.append({name: np.stack([outcome[name] for outcome in outcomes], axis=1) for name in outcomes[0]})
    return _concatenate(records)


def states_of(level: Level, seeds: Record, proposals: Record) -> Record:
    """The level's samples: each chain's seed and its state after each move, chain after chain."""
    accepted = np.pad(proposals["peak"] > level.threshold, ((0, 0), (1, 0)), constant_values=True)
    last_accepted = np.maximum.accumulate(np.where(accepted, np.arange(level.moves + 1), 0), axis=1)
    chains = np.arange(len(last_accepted))[:, None]
    states = {}
    for name, values in proposals.items():
        with_seed = np.concatenate([seeds[name][:, None], values], axis=1)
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
    used_first = np.argsort(weights == 0, axis=1, kind="stable")[:, : np.count_nonzero(weights, axis=1).max()]
    return StateTerms(np.take_along_axis(paths, used_first, axis=1), np.take_along_axis(weights, used_first, axis=1))
