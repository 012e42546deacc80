"""Pieces of work on their way through graphs and into the store."""

import hashlib
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from pydantic import BaseModel

from dfp.engine.store import Checkpoints
from dfp.engine.tasks import Outcome, combine, perform, perform_subtree
from dfp.methods.work import Call, Record, Reduce, Work

_WORTH_KEEPING = 0.1  # seconds; a quicker call is cheaper to repeat than to store


@dataclass
class Graph:
    """One window of work. Its keys are its own, since Dask answers a reused key with the old result."""

    build: str | None
    nodes: dict[str, Any] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)
    paths: dict[str, int] = field(default_factory=dict)  # simulated by each task that does real work
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    def _key(self, label: str) -> str:
        return f"{label}-{self.token}{len(self.nodes):06x}"

    def data(self, value: Any) -> str:
        key = self._key("data")
        self.nodes[key] = DataNode(key, value)
        return key

    def call(self, work: Call) -> str:
        arguments, key = self.data(work.arguments), self._key(work.function.__name__)
        self.nodes[key] = Task(key, perform, self.build, work.function, TaskRef(arguments))
        return key

    def shards(self, label: str, work: str, edges: list[int]) -> str:
        """`work` is the key of a `Reduce`."""
        key = self._key(label)
        self.nodes[key] = Task(key, perform_subtree, self.build, TaskRef(work), *edges)
        self.paths[key] = edges[-1] - edges[0]
        return key

    def merge(self, function: Callable[..., Any], left: str, right: str) -> str:
        key = self._key("merge")
        self.nodes[key] = Task(key, combine, function, TaskRef(left), TaskRef(right))
        return key


def _feed(state: Any, value: Any) -> None:
    if isinstance(value, np.ndarray):
        state.update(f"{value.dtype}{value.shape}".encode())
        state.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    elif isinstance(value, BaseModel):
        state.update(value.model_dump_json(exclude={"name", "title", "methods"}).encode())
    elif isinstance(value, dict):
        _feed(state, sorted(value.items()))
    elif isinstance(value, list | tuple):
        state.update(f"[{len(value)}".encode())
        for item in value:
            _feed(state, item)
    else:
        assert value is None or isinstance(value, str | int | float | np.generic), type(value)
        state.update(f"{value},".encode())


def _name(work: Work) -> str:
    """A name for everything that decides the work's result, except how many paths are asked for."""
    state = hashlib.sha256(f"{work.function.__module__}.{work.function.__name__}".encode())
    _feed(state, work.arguments)
    if isinstance(work, Reduce):
        _feed(state, (work.shards.first, work.shards.largest))
    return f"{work.function.__name__}-{state.hexdigest()[:16]}"


class PendingCall:
    def __init__(self, work: Call, saved: Checkpoints) -> None:
        self.work, self.saved, self.name = work, saved, _name(work)
        self.record: Record | None = saved.read(self.name) if self.name in saved else None

    @property
    def remaining(self) -> int:
        return int(self.record is None)

    def submit(self, graph: Graph, most: int, together: int) -> int:
        self._key = graph.call(self.work)
        graph.outputs.append(self._key)
        return 1

    def collect(self, outcomes: dict[str, Outcome]) -> Outcome:
        """Keep the window's result. Returns the fault, if any, and the seconds that a task took."""
        outcome = outcomes[self._key]
        if not outcome.error:
            self.record = outcome.record
            if outcome.seconds > _WORTH_KEEPING:
                self.saved.write(self.name, outcome.record)
        return outcome

    def result(self) -> Record:
        assert self.record is not None
        return self.record


class PendingReduce:
    """Shards merge in a binary tree fixed by their indices, whatever the windows and the workers.

    The store holds the roots of the complete subtrees, a few records however long the run. A last, short shard
    stays apart, so that a longer run can reuse the rest. `kept` names roots that a replay will ask for again.
    """

    def __init__(self, work: Reduce, saved: Checkpoints, kept: set[str]) -> None:
        self.work, self.saved, self.kept, self.name = work, saved, kept, _name(work)
        self.whole = work.shards.whole(work.paths)
        self.count = self.whole + (work.shards.edge(self.whole) < work.paths)
        self.roots: list[tuple[int, int]] = []  # spans of shards, in order
        # Take over stored roots while they shrink. Anything further is merged in `submit`.
        while (span := self._stored_from(self._reached)) and not (self.roots and self._pair(self.roots[-1], span)):
            self.roots.append(span)

    @property
    def _reached(self) -> int:
        return self.roots[-1][1] if self.roots else 0

    @property
    def remaining(self) -> int:
        return self.count - self._reached

    def _paths(self, shards: Iterable[int]) -> list[int]:
        """The first path of each."""
        return [min(self.work.shards.edge(shard), self.work.paths) for shard in shards]

    def _label(self, span: tuple[int, int]) -> str:
        return "{}-{}-{}".format(self.name, *self._paths(span))

    def _pair(self, left: tuple[int, int], right: tuple[int, int]) -> bool:
        return left[1] - left[0] == right[1] - right[0] and right[1] <= self.whole

    def _stored_from(self, start: int) -> tuple[int, int] | None:
        """The largest stored subtree that begins at this shard."""
        for level in reversed(range(self.count.bit_length())):
            span = (start, start + (1 << level))
            fits = start % (1 << level) == 0 and span[1] <= (self.whole if level else self.count)
            if fits and self._label(span) in self.saved:
                return span
        return None

    def _subtree_from(self, start: int, most: int) -> tuple[int, int]:
        """The largest subtree of up to `most` shards that begins at this shard."""
        size = 1
        while 2 * size <= min(most, self.whole - start) and start % (2 * size) == 0:
            size *= 2
        return start, start + size

    def submit(self, graph: Graph, most: int, together: int) -> int:
        """Add up to `most` shards to the graph, up to `together` in a task, and return how many."""
        work = graph.data(self.work)
        stack: list[tuple[tuple[int, int], str | None]] = [(span, None) for span in self.roots]
        position, self._added = self._reached, 0

        def key_of(span: tuple[int, int], key: str | None) -> str:
            return key or graph.data(Outcome(self.saved.read(self._label(span))))

        while position < self.count and self._added < most:
            if span := self._stored_from(position):
                stack.append((span, None))
            else:
                span = self._subtree_from(position, min(together, most - self._added))
                edges = self._paths(range(position, span[1] + 1))
                stack.append((span, graph.shards(self.work.function.__name__, work, edges)))
                self._added += span[1] - position
            position = span[1]
            while len(stack) > 1 and self._pair(stack[-2][0], stack[-1][0]):
                right, left = stack.pop(), stack.pop()
                stack.append(((left[0][0], right[0][1]), graph.merge(self.work.merge, key_of(*left), key_of(*right))))
        self._stack = stack
        graph.outputs += [key for _, key in stack if key]
        return max(self._added, 1)

    def collect(self, outcomes: dict[str, Outcome]) -> Outcome:
        new = {span: outcomes[key] for span, key in self._stack if key}
        for span, outcome in new.items():
            if outcome.error:
                return outcome
            self.saved.write(self._label(span), outcome.record)
            start, stop = self._paths(span)
            for name in self.saved.names():
                if name.startswith(self.name) and name != self._label(span) and name not in self.kept:
                    low, high = paths_in(name)
                    if start <= low and high <= stop:
                        self.saved.delete(name)
        self.roots = [span for span, _ in self._stack]
        return Outcome({}, sum(outcome.seconds for outcome in new.values()) / max(self._added, 1))

    def result(self) -> Record:
        """Always read from the store, so that a fresh run and a resumed one take the same route."""
        self.kept.update(map(self._label, self.roots))
        total = self.saved.read(self._label(self.roots[-1]))
        for span in reversed(self.roots[:-1]):
            total = self.work.merge(self.saved.read(self._label(span)), total)
        return total


def paths_in(name: str) -> tuple[int, int]:
    """The range of paths in a checkpoint. It is empty for a call's."""
    _, _, *span = name.split("-")
    return (int(span[0]), int(span[1])) if span else (0, 0)


def saved_paths(names: list[str]) -> int:
    """How many paths the checkpoints of a job hold."""
    reached: dict[str, int] = {}
    for name in names:
        work = name.split("-")[1]
        reached[work] = max(reached.get(work, 0), paths_in(name)[1])
    return sum(reached.values())
