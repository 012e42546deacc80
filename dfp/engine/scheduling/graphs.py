"""A large analysis on a cluster: each piece is a Dask graph of shards and merges, of which only the root returns.

Dask is shown half a minute of work for every thread. That bounds the scheduler's memory however long the run, and is
enough for an adaptive cluster to ask for several times the workers that it has.
"""

import functools
import math
import weakref
from collections.abc import Callable
from dataclasses import replace

from dask.task_spec import Task, TaskRef

from dfp.engine.scheduling import tasks
from dfp.engine.scheduling.cluster import Cluster, Key, Sent
from dfp.engine.scheduling.executors import SLOW_SECONDS, Executor, Finished, Piece, Timings
from dfp.engine.scheduling.pending import Pending
from dfp.engine.scheduling.tasks import Fault, Outcome
from dfp.methods.work import Reduce

PIECE_SECONDS = 10.0  # that the whole cluster takes for one piece, at most, and so what a crash loses of it
_BACKLOG_SECONDS = 30.0  # for each thread
_LEAST_BACKLOG, _MOST_BACKLOG = 3, 64  # in tasks for each thread
_UNTIMED_SECONDS = PIECE_SECONDS  # supposed of a shard or a call, so that few go out before one has been timed
_LEAST_TASK_SECONDS = 0.05  # a shorter task would mostly be overhead
_SHORT_TASK_SECONDS = 0.25  # keeps the scheduler's overhead near 1 %
_SECONDS_PER_SLOT = 0.012  # more, for each thread: six times what the scheduler spends on a task
_TAIL_TASKS = 8  # for each thread: tasks shrink towards the end of a work, so that all finish together
_MERGED_AT_ONCE = 8  # records in one task; more would save tasks, and hold more memory
_KILLS_WORKERS = Fault("workers kept dying on this case, even when it ran alone; check their memory, and run again")
_NOT_WANTED = Outcome({}, error=Fault("its analysis has failed"))


def task_name(function: Callable[..., object]) -> str:
    """As the dashboard shows it, such as `monte_carlo.shard`."""
    function = getattr(function, "function", function)  # an external solver wraps it
    module = function.__module__.removesuffix(".method").rpartition(".")[2]
    return f"{module}.{function.__name__}".lstrip("_")


class Graphs(Executor):
    """It also finds out which case it is that kills workers."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._timings = cluster, Timings()
        self._path_seconds: dict[str, float] = {}  # by family, in its latest piece
        self._sent: weakref.WeakKeyDictionary[Pending, Sent] = weakref.WeakKeyDictionary()
        self._flying: dict[Key, tuple[Piece, int, float]] = {}  # by the key of its root; its tasks and their seconds
        self._tasks, self._seconds = 0, 0.0  # of all those
        self._finished: list[Finished] = []
        self._has_failure = False  # among those last returned, so that other pieces may no longer be wanted
        self._suspects: dict[str, list[Piece]] = {}  # by family
        self._on_trial = 0  # how many pieces of one family have the cluster to themselves

    @property
    def slots(self) -> int:  # type: ignore[override]
        return self._cluster.slots

    @property
    def is_in_quarantine(self) -> bool:
        """Whether all other work must wait."""
        return bool(self._suspects or self._on_trial)

    @property
    def has_room(self) -> bool:
        if self.is_in_quarantine or self._tasks >= _MOST_BACKLOG * self.slots:
            return False
        return self._tasks < _LEAST_BACKLOG * self.slots or self._seconds < _BACKLOG_SECONDS * self.slots

    def _unit_seconds(self, pending: Pending) -> float:
        """Of a path or a call. A pilot's paths stand in for those of a new function, but never for a solver's runs."""
        seconds = self._timings.of(pending)
        if seconds == math.inf and isinstance(pending.work, Reduce) and not pending.origin.runs_solver:
            return self._path_seconds.get(pending.origin.family, seconds)
        return seconds

    def _task_seconds(self, pending: Pending, paths: int) -> float:
        """Of a shard of so many paths, or of a call."""
        seconds = self._unit_seconds(pending) * max(paths, 1)
        return max(seconds, 1e-6) if seconds < math.inf else _UNTIMED_SECONDS

    def _shards_per_task(self, pending: Pending, shard_seconds: float, shards_left: int) -> int:
        """A power of two."""
        if self._unit_seconds(pending) >= SLOW_SECONDS:
            return 1
        longest = min(_SHORT_TASK_SECONDS + _SECONDS_PER_SLOT * self.slots, PIECE_SECONDS)
        even_share = shard_seconds * shards_left / (_TAIL_TASKS * self.slots)
        fitting = int(min(max(even_share, _LEAST_TASK_SECONDS), longest) / shard_seconds)
        return 1 << max(fitting.bit_length() - 1, 0)

    def most_shards(self, pending: Pending) -> int:
        if not isinstance(pending.work, Reduce):
            return 1
        shard_seconds = self._task_seconds(pending, pending.work.shards.largest)
        per_task = self._shards_per_task(pending, shard_seconds, pending.unassigned())
        # A solver's runs return task by task, since none may be lost, and a merge must not wait for a licence.
        if pending.origin.runs_solver or SLOW_SECONDS <= self._unit_seconds(pending) < math.inf:
            return per_task
        return max(int(PIECE_SECONDS * self.slots / shard_seconds), 1)

    def submit(self, piece: Piece) -> None:
        self.in_flight += 1
        self._send(piece)

    def _send(self, piece: Piece) -> None:
        pending, node = piece
        work, cluster = pending.work, self._cluster
        if pending not in self._sent:
            bare = replace(work, preview=None) if isinstance(work, Reduce) else work
            self._sent[pending] = cluster.sent(bare, is_for_one_task=not isinstance(work, Reduce))
        sent, name = self._sent[pending], task_name(work.function)
        shards = max(node.size, 1)
        shard_seconds = self._task_seconds(pending, node.paths // shards)
        step = self._shards_per_task(pending, shard_seconds, pending.unassigned() + shards)
        step = shards if pending.origin.runs_solver else step
        edges = pending.edges(node)
        level = [
            cluster.task(name, tasks.perform, sent, edges[first : first + step + 1]) for first in range(0, shards, step)
        ]
        graph = list(level)
        while isinstance(work, Reduce) and len(level) > 1:
            groups = [level[first : first + _MERGED_AT_ONCE] for first in range(0, len(level), _MERGED_AT_ONCE)]
            level = [
                Task(cluster.key(f"merge.{name}"), tasks.merge_subtrees, work.merge, *(TaskRef(t.key) for t in group))
                for group in groups
            ]
            graph += level
        root = graph[-1].key
        self._flying[root] = piece, len(graph), shards * shard_seconds
        self._tasks += len(graph)
        self._seconds += shards * shard_seconds
        cluster.compute(graph, functools.partial(self._arrived, root), pending.origin.runs_solver)

    def _landed(self, root: Key) -> Piece:
        piece, task_count, seconds = self._flying.pop(root)
        self._tasks -= task_count
        self._seconds -= seconds
        return piece

    def _arrived(self, root: Key, outcome: Outcome | None) -> None:
        """None if workers died with one of its tasks."""
        if root not in self._flying:
            return
        piece = self._landed(root)
        if outcome is None and not self._on_trial:  # they also died with whatever else they held
            self._suspects.setdefault(piece.pending.origin.family, []).append(piece)
            return
        outcome = outcome or Outcome({}, error=_KILLS_WORKERS)
        self._timings.note(piece, outcome)
        if piece.node.paths and not outcome.error:
            self._path_seconds[piece.pending.origin.family] = outcome.seconds / piece.node.paths
        self._finished.append((piece, outcome))

    def finished(self, timeout: float) -> list[Finished]:
        if self._has_failure:
            self._cancel_unwanted()
        if self.is_in_quarantine and self._cluster.is_idle:
            self._try_suspects()
        self._cluster.exchange(0.0 if self._finished else timeout)
        finished, self._finished = self._finished, []
        self.in_flight -= len(finished)
        self._has_failure = any(outcome.error for _, outcome in finished)
        return finished

    def _cancel_unwanted(self) -> None:
        for root, (piece, _, _) in list(self._flying.items()):
            if not piece.pending.is_wanted:
                self._cluster.cancel(root)
                self._finished.append((self._landed(root), _NOT_WANTED))

    def _try_suspects(self) -> None:
        """One family at a time, in growing numbers, so that the one at fault kills few workers."""
        count, self._on_trial = 2 * self._on_trial or 1, 0
        while self._suspects and not self._on_trial:
            family, suspects = next(iter(self._suspects.items()))
            self._finished += [(piece, _NOT_WANTED) for piece in suspects if not piece.pending.is_wanted]
            pieces = [piece for piece in suspects if piece.pending.is_wanted]
            if pieces:
                self._suspects[family], self._on_trial = pieces[count:], count
                for piece in pieces[:count]:
                    self._send(piece)
            else:
                del self._suspects[family]
                count = 1
