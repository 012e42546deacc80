"""Weighted samples of the paths whose margin lies above a level, and the Markov chains that multiply them.

A path's margin is ln(peak demand / threshold), so it fails from 0 up. The chains are those of subset simulation
(Au and Beck 2001), with Crank-Nicolson moves. They keep the distribution of the paths that they start from, whichever
method drew those.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Normals, PerPath
from dfp.dynamics.cost import path_seconds
from dfp.dynamics.limit_states.demands import Collapse
from dfp.dynamics.limit_states.monitor import DemandSide, Passages
from dfp.dynamics.noise import generator
from dfp.dynamics.setup import Setup
from dfp.dynamics.system import System
from dfp.methods.replay import Failures, PathSource, Rows, plain_normals
from dfp.methods.work import Record, Reduce, Rounds, Shards, do, join

LEVEL_MOVES = 9  # in each chain of a level, which then has ten times as many states as seeds
_LEVEL_SHARE = 1 / (LEVEL_MOVES + 1)
_MOST_LEVELS = 25  # they reach a probability of 1e-25
_SPREAD_TIMES_BETA = 2.0  # about a third of such moves stay beyond a plane at the distance β from the origin
_MOST_SPREAD = 0.9  # at 1 a proposal would forget its state
_SHORTER_MOVE = 0.6  # every other move is this much shorter, for a failure domain that is narrower than a half-space
_LOWEST_MARGIN = -30.0  # stands for a peak that is not above zero

Margins = Annotated[Array, "path, place"]  # infinite after a collapse or an overflow


class TailSample(NamedTuple):
    """Paths with their margins. The weights add up to the probability of the set that they are drawn from."""

    paths: Failures
    margins: Margins

    @property
    def highest(self) -> PerPath:
        return self.margins.max(axis=1)

    @property
    def probability(self) -> float:
        return float(self.paths.weights.sum())

    def only(self, chosen: Array) -> "TailSample":
        return TailSample(self.paths.only(chosen), self.margins[chosen])

    def level_of(self, share: float) -> float:
        """The margin that this share of the weight reaches."""
        return float(np.quantile(self.highest, 1 - share, weights=self.paths.weights, method="inverted_cdf"))


class Observer(NamedTuple):
    """What is recorded of each path: its margin, or with `by_place` that of every demand."""

    problem: Setup  # with one threshold
    source: PathSource
    by_place: bool = False

    def system(self) -> System:
        return self.source.system_for(self.problem)

    def margins(self, system: System, normals: Normals) -> Margins:
        """Collapse has no finite peak. Short of it, the share of the deformation at collapse gives the margin."""
        width = system.wide_batch
        pieces = [self._peaks(system, normals[:, first : first + width]) for first in range(0, normals.shape[1], width)]
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(np.maximum(np.concatenate(pieces), 0.0)), _LOWEST_MARGIN)

    def _peaks(self, system: System, normals: Normals) -> Annotated[Array, "path, place"]:
        """As shares of their barriers."""
        threshold = self.problem.failure.thresholds[0]
        passages = self._passages(system, normals)
        modes = passages.failure_modes
        if modes is None:
            return passages.peak[:, None] / threshold
        peaks = modes.peaks / threshold if self.by_place else passages.peak[None] / threshold
        if system.limit_states.collapses:
            peaks[-1] = np.maximum(peaks[-1], modes.collapse_ratio)
        return peaks.T

    def _passages(self, system: System, normals: Normals) -> Passages:
        noise = system.given(normals)
        levels = np.array(self.problem.failure.thresholds)
        first = self.source.first_observation
        has_places = self.by_place and not system.limit_states.is_plain
        if not (first or has_places):
            return system.run(noise, levels)
        paths = system.start(noise) if system.is_resumable else None
        if has_places:
            demands = enumerate(system.limit_states.demands)
            places = [[DemandSide(index, None)] for index, demand in demands if not isinstance(demand, Collapse)]
            monitor, scan = system.monitor_for(noise, paths, levels, places)
        else:
            monitor, scan = system.monitor_for(noise, paths, levels)  # type: ignore[assignment]
        for begin, responses in system.chunks(noise, paths):
            skipped = max(first - begin, 0)
            if skipped < len(responses):
                scan(begin + skipped, responses[skipped:])
        return monitor.passages(noise.paths)


# Sources that are made of other sources.


def normals_of_parts(system: System, parts: Sequence[tuple[PathSource, tuple[int, ...], str]], rows: Rows) -> Normals:
    """A row is the number of its part, and then its row there. A part has a source, and its rows' shape and type."""
    normals = np.empty((system.dimension, len(rows)))
    for number, (source, shape, dtype) in enumerate(parts):
        is_here = rows[:, 0] == number
        if is_here.any():
            part_rows = rows[is_here, 1 : 1 + math.prod(shape)].reshape(-1, *shape).astype(dtype)
            normals[:, is_here] = source.normals(system, part_rows)
    return normals


def joined(parts: Sequence[Failures]) -> Failures:
    """Independent parts as one sample."""
    layouts = tuple((part.source, part.rows.shape[1:], part.rows.dtype.name) for part in parts)
    width = max(math.prod(shape) for _, shape, _ in layouts)
    rows = []
    groups = []
    for number, part in enumerate(parts):
        flat = part.rows.reshape(len(part.rows), math.prod(part.rows.shape[1:]))
        rows.append(np.hstack([np.full((len(flat), 1), number), flat, np.zeros((len(flat), width - flat.shape[1]))]))
        groups.append(np.unique(part.groups, return_inverse=True)[1] * len(parts) + number)
    source = parts[0].source.wrapped(normals_of_parts, layouts)
    return Failures(source, np.vstack(rows), np.concatenate([part.weights for part in parts]), np.concatenate(groups))


class Moves(NamedTuple):
    """The proposals of some chains. Chain c's move m draws on the path c · `length` + m of the `stream`."""

    stream: str
    length: int
    spread: float

    def proposal(self, system: System, states: Normals, chains: PerPath, move: int) -> Normals:
        spread = self.spread * (_SHORTER_MOVE if move % 2 else 1.0)
        proposal = system.numbers(self.stream, chains * self.length + move)
        proposal *= spread
        proposal += math.sqrt(1 - spread**2) * states
        return proposal


def normals_of_states(system: System, seeds: PathSource, moves: Moves, rows: Rows) -> Normals:
    """A row is that of the chain's seed, the chain's number, and a bit for each move that was accepted."""
    states = seeds.normals(system, rows[:, :-2])
    chains, accepted = rows[:, -2:].astype(np.int64).T
    for move in range(moves.length):
        moved = np.flatnonzero(accepted >> move & 1)
        if len(moved):
            states[:, moved] = moves.proposal(system, states[:, moved], chains[moved], move)
    return states


# Tasks.


def chains_shard(observer: Observer, seeds: Rows, moves: Moves, level: float, start: int, stop: int) -> Record:
    """The margins (chain, 1 + move, place) of the seeds, and of each proposal. One from `level` up is accepted."""
    system = observer.system()
    batches = []
    for chains in system.batches(start, stop, 2 * system.batch):
        states = observer.source.normals(system, seeds[chains])
        margins = [observer.margins(system, states)]
        for move in range(moves.length):
            proposal = moves.proposal(system, states, chains, move)
            margins.append(observer.margins(system, proposal))
            np.copyto(states, proposal, where=margins[-1].max(axis=1) >= level)
        batches.append(np.stack(margins, axis=1))
    return {"margins": np.concatenate(batches)}


def _run_chains(observer: Observer, seeds: Rows, moves: Moves, level: float) -> Rounds[Array]:
    seconds = path_seconds(observer.problem, observer.source.takes_spectra)
    shards = Shards.for_cost(seconds * (moves.length + 1), first=len(seeds))
    record = yield from do(Reduce(chains_shard, (observer, seeds, moves, level), len(seeds), shards, join))
    return record["margins"]


# Samples.


def observed(problem: Setup, paths: Failures, by_place: bool = False) -> Rounds[TailSample]:
    """These paths with their margins in this problem."""
    margins = yield from _run_chains(Observer(problem, paths.source, by_place), paths.rows, Moves("", 0, 0.0), 0.0)
    return TailSample(paths, margins[:, 0])


def resampled(problem: Setup, paths: Failures, count: int, stream: str) -> Failures:
    """So many of equal weight, by systematic resampling."""
    order = np.argsort(paths.groups, kind="stable")  # so that each group gets its due share
    cumulative = np.cumsum(paths.weights[order])
    marks = (np.arange(count) + generator(problem.seed, stream).random()) * cumulative[-1] / count
    chosen = paths.only(order[np.searchsorted(cumulative, marks)])
    return chosen._replace(weights=np.full(count, cumulative[-1] / count))


def _spread(problem: Setup, probability: float) -> float:
    """Each cycle of the response may fail, so β is that of one cycle's share of the probability."""
    cycles = max(problem.duration * problem.stepping.frequency / math.pi, 1.0)
    beta = math.sqrt(2 * math.log(cycles / min(probability, 0.5)))
    return min(_SPREAD_TIMES_BETA / beta, _MOST_SPREAD)


def multiplied(
    problem: Setup, seeds: Failures, level: float, move_count: int, stream: str, by_place: bool = False
) -> Rounds[TailSample]:
    """The distinct states of a chain from each seed. A seed whose margin is below the `level` is dropped."""
    moves = Moves(stream, move_count, _spread(problem, float(seeds.weights.sum())))
    margins = yield from _run_chains(Observer(problem, seeds.source, by_place), seeds.rows, moves, level)
    is_state = margins.max(axis=2) >= level
    is_state &= is_state[:, :1]
    chains, steps = np.nonzero(is_state)
    accepted = np.cumsum(is_state << np.arange(move_count + 1), axis=1)[chains, steps] >> 1
    # A state counts until the next is accepted, or its chain ends.
    next_steps = np.where(np.diff(chains, append=-1) == 0, np.roll(steps, -1), move_count + 1)
    weights = seeds.weights[chains] * (next_steps - steps) / (move_count + 1)
    source = seeds.source.wrapped(normals_of_states, seeds.source, moves)
    rows = np.column_stack([seeds.rows[chains], chains, accepted])
    return TailSample(Failures(source, rows, weights, seeds.groups[chains]), margins[chains, steps])


def sample_tail(
    problem: Setup, chains: int, stream: str, probability: float = 0.0, level: float = math.inf, by_place: bool = False
) -> Rounds[TailSample]:
    """By subset simulation, down to this `probability`, or until the `level` is common enough to start chains from."""
    count = round(chains / _LEVEL_SHARE)
    indices = np.arange(count)
    plain = Failures(PathSource.of(plain_normals, stream), indices[:, None], np.full(count, 1 / count), indices)
    tail = yield from observed(problem, plain, by_place)
    for depth in range(_MOST_LEVELS):
        share = max(_LEVEL_SHARE, probability / tail.probability)
        if share > 0.5:
            break
        next_level = tail.level_of(share)
        if next_level >= level or next_level <= tail.highest.min():  # it is there, or the margins have stopped rising
            break
        seeds = resampled(problem, tail.paths.only(tail.highest >= next_level), chains, f"{stream}/seeds {depth}")
        tail = yield from multiplied(problem, seeds, next_level, LEVEL_MOVES, f"{stream}/{depth}", by_place)
    return tail
