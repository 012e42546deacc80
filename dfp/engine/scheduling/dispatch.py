"""Cuts the work that jobs wait for into tasks, and finds out which case it is that kills workers."""

import collections
import math
from typing import NamedTuple

from dfp.engine.scheduling.executors import Executor, Piece, Task
from dfp.engine.scheduling.pending import Node, Pending
from dfp.engine.scheduling.tasks import Outcome
from dfp.methods.work import Reduce

SLOW_SECONDS = 0.5  # a path or a call that takes this long is a task of its own, and is stored at once
_TAIL_TASKS = 4  # for each worker: tasks shrink towards the end of a work, so that all finish together
_LEAST_PACE = 0.4  # of the usual length of a task, which the scheduler can still keep up with
_UNTIMED_SECONDS = 1.0  # supposed of a path or a call until one has been timed
_BYTES_A_SECOND = 30e6  # of records that the client can take in and merge


class _Timing(NamedTuple):
    seconds: float  # of a path, or of a call
    record_bytes: int


def _kind(pending: Pending) -> tuple[object, ...]:
    """The cuts follow from a path's cost, and so keep a slow solver apart from a quick kernel."""
    return pending.work.function, getattr(pending.work, "shards", None)


class Dispatcher:
    def __init__(self, executor: Executor) -> None:
        self.executor, self.in_flight = executor, 0
        self.ready: dict[Pending, None] = {}  # in order, those that may have pieces to hand out
        self._returned: collections.deque[Piece] = collections.deque()
        self._gathered: list[tuple[Piece, float]] = []
        self._gathered_tasks, self._task_seconds = 0.0, executor.task_seconds
        self._timed: dict[object, _Timing] = {}
        self._suspects: dict[str, list[Piece]] = {}  # by family
        self.on_trial = 0  # how many tasks of one family have the cluster to themselves

    def measured(self, piece: Piece, outcome: Outcome) -> bool:
        """Note what the piece took. Returns whether it was slow."""
        pending, seconds = piece.pending, outcome.seconds / max(piece.node.paths, 1)
        timing = _Timing(seconds, sum(value.nbytes for value in outcome.record.values()))
        self._timed[pending.family, pending.work.function] = self._timed[_kind(pending)] = timing
        return seconds >= SLOW_SECONDS

    def _together(self, pending: Pending) -> int:
        """How many shards to give one task."""
        work, executor = pending.work, self.executor
        if not isinstance(work, Reduce) or not (timing := self._timed.get((pending.family, work.function))):
            return 1
        if timing.seconds >= SLOW_SECONDS or not executor.task_seconds:
            return 1
        seconds = max(executor.task_seconds, executor.slots * timing.record_bytes / _BYTES_A_SECOND)
        fitting = seconds / max(timing.seconds * work.shards.largest, 1e-6)
        return max(min(int(fitting), pending.unassigned() // (_TAIL_TASKS * executor.slots)), 1)

    def _guessed(self, pending: Pending) -> _Timing | None:
        """From another case, if the function is new to this one."""
        return self._timed.get((pending.family, pending.work.function)) or self._timed.get(_kind(pending))

    def _piece(self, pending: Pending, node: Node) -> Piece:
        timing = self._guessed(pending)
        is_quick = timing is not None and timing.seconds < SLOW_SECONDS
        return Piece(pending, node, timing.seconds * max(node.paths, 1) if timing and is_quick else math.inf)

    def _next_piece(self) -> Piece | None:
        if self._returned:
            return self._returned.popleft()
        while self.ready:
            pending = next(iter(self.ready))
            if (node := pending.take(self._together(pending))) is not None:
                return self._piece(pending, node)
            del self.ready[pending]
        return None

    @property
    def _room(self) -> int:
        return self.executor.depth * self.executor.slots - self.in_flight

    def pace(self, jobs_wait: bool) -> None:
        """Tasks are shorter when little work is in sight, so that the workers finish it together."""
        self._task_seconds = usual = self.executor.task_seconds
        if usual and not jobs_wait and len(self.ready) <= self.executor.slots:
            in_sight = sum(pending.unassigned() * self._shard_seconds(pending) for pending in self.ready)
            self._task_seconds = min(max(in_sight / (_TAIL_TASKS * self.executor.slots), _LEAST_PACE * usual), usual)

    def _shard_seconds(self, pending: Pending) -> float:
        work, timing = pending.work, self._guessed(pending)
        seconds = timing.seconds if timing else _UNTIMED_SECONDS
        return seconds * (work.shards.largest if isinstance(work, Reduce) else 1)

    def gather(self) -> bool:
        """Take pieces for the tasks that there is room for. Returns whether there is room for more."""
        if self._suspects or self.on_trial:
            return False
        longest = self._task_seconds
        while self._gathered_tasks < self._room:
            if (piece := self._next_piece()) is None:
                return True
            seconds = min(piece.seconds, longest)
            self._gathered.append((piece, seconds))
            self._gathered_tasks += seconds / longest if longest else 1.0
        return False

    def send(self) -> None:
        """Hand out what has been gathered. Small pieces share a task, as far as that leaves no worker idle."""
        if not self.in_flight and not self._gathered:
            self._try_suspects()
        if not self._gathered:
            return
        length = sum(seconds for _, seconds in self._gathered) / max(self._room, 1)
        length = min(max(length, self.executor.least_seconds), self._task_seconds)
        batch: list[Task] = []
        filled = math.inf
        for piece, seconds in self._gathered:
            if filled >= length or seconds >= length:
                batch.append([])
                filled = 0.0
            batch[-1].append(piece)
            filled += seconds
        self._gathered, self._gathered_tasks = [], 0.0
        self._submit(batch)

    def _submit(self, batch: list[Task]) -> None:
        self.in_flight += len(batch)
        self.executor.submit(batch)

    def put_back(self, pieces: list[Piece]) -> None:
        self._returned.extend(piece._replace(seconds=math.inf) for piece in pieces)

    def suspect(self, pieces: list[Piece]) -> None:
        """Workers died with these pieces, but also with whatever else they held."""
        for piece in pieces:
            self._suspects.setdefault(piece.pending.family, []).append(piece)

    def _try_suspects(self) -> None:
        """One family at a time, in growing numbers, so that the one at fault kills few workers."""
        count, self.on_trial = 2 * self.on_trial or 1, 0
        while self._suspects and not self.on_trial:
            family, pieces = next(iter(self._suspects.items()))
            for piece in pieces:
                if not piece.pending.is_wanted:
                    piece.pending.lost(piece.node)
            if not (pieces := [piece for piece in pieces if piece.pending.is_wanted]):
                del self._suspects[family]
                count = 1
                continue
            self._suspects[family], self.on_trial = pieces[count:], count
            self._submit([[piece] for piece in pieces[:count]])
