"""Work that jobs wait for: which pieces of it are missing, and what becomes of those that arrive."""

import collections
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dfp.engine.scheduling.tasks import as_arrays
from dfp.engine.store.checkpoints import WHOLE, Checkpoints, Span
from dfp.methods.work import Call, Record, Reduce, Work, join

Asker = TypeVar("Asker")  # whatever waits for a work

_TIMED_PIECES = 16  # the latest so many give the time of a path
_SMALL_BYTES = 2**15  # of a call's record; a larger one is a solution on a grid, or the histories of paths


class Origin(NamedTuple):
    """Of the job that first asked for a work."""

    key: str
    family: str
    draws_samples: bool = True  # so that a later run may ask for more
    runs_solver: bool = False  # whose runs cost too much to repeat

    def may_reuse(self, work: Work, record: Record) -> bool:
        """Whether a run with more samples could start from this record, once the job has finished.

        Records with a row for each path are stages of a pilot or of Markov chains. They are large, and a run that
        needs them again computes the same bits, and so finds the sums that followed them.
        """
        if self.runs_solver or not self.draws_samples:
            return self.runs_solver
        if isinstance(work, Reduce):
            return work.merge is not join
        return work.kept or sum(value.nbytes for value in record.values()) <= _SMALL_BYTES


class Node(NamedTuple):
    """Shards `first` up to `last`: a complete subtree, or one shard that is cut short. Zeros stand for a call."""

    first: int = 0
    last: int = 0
    span: Span = WHOLE

    @property
    def size(self) -> int:
        return self.last - self.first

    @property
    def start(self) -> int:
        return self.span[0]

    @property
    def stop(self) -> int:
        return self.span[1]

    @property
    def paths(self) -> int:
        return self.stop - self.start


class PendingCall(Generic[Asker]):
    def __init__(self, work: Call, name: str, saved: Checkpoints, origin: Origin) -> None:
        self.work, self.name, self.saved, self.origin = work, name, saved, origin
        self.waiting: list[Asker] = []
        self.is_running, self._fresh_record = False, Record()
        self._is_done = not work.fresh and WHOLE in saved.spans(name)

    @property
    def is_wanted(self) -> bool:
        return bool(self.waiting)

    def want(self, work: Work, asker: Asker) -> bool:
        """Returns whether the `asker` has to wait."""
        if not self._is_done:
            self.waiting.append(asker)
        return not self._is_done

    def forget(self, asker: Asker) -> None:
        self.waiting = [other for other in self.waiting if other is not asker]

    def unassigned(self) -> int:
        return int(self.is_wanted and not self.is_running)

    def take(self, most: int) -> Node | None:
        """The next piece to compute, of up to `most` shards."""
        if not self.unassigned():
            return None
        self.is_running = True
        return Node()

    def edges(self, node: Node) -> list[int]:
        return []

    def lost(self, node: Node) -> list[Asker]:
        """The piece has failed. Returns those who needed it."""
        self.is_running = False
        return list(self.waiting)

    def arrived(self, node: Node, record: Record, seconds: float = 0.0) -> list[Asker]:
        """Returns those whose wait is over."""
        if self.work.fresh:
            self._fresh_record = record
        else:
            is_reusable = self.origin.may_reuse(self.work, record)
            self.saved.write(self.name, WHOLE, record, self.origin.family, kept=True, is_reusable=is_reusable)
        self.is_running, self._is_done = False, True
        served, self.waiting = self.waiting, []
        return served

    def result(self, work: Work) -> Record:
        if self.work.fresh:
            return {name: np.array(value) for name, value in self._fresh_record.items()}
        return self.saved.read(self.name, WHOLE)


@dataclass
class _Request(Generic[Asker]):
    roots: list[Node]
    position: int = 0  # every shard before this is held or running
    waiting: list[Asker] = field(default_factory=list)


class PendingReduce(Generic[Asker]):
    """Shards merge in a binary tree fixed by their indices, in whatever order they arrive.

    A number of paths is a few roots of complete subtrees, and a last, short shard that stays apart, so that a longer
    run can reuse the rest. Only subtrees that cannot be merged yet are held, however long the run.
    """

    def __init__(self, work: Reduce, name: str, saved: Checkpoints, origin: Origin) -> None:
        self.work, self.name, self.saved, self.origin, self.shards = work, name, saved, origin, work.shards
        self._requests: dict[int, _Request[Asker]] = {}  # by the number of paths
        self._running: set[Node] = set()
        self._timings: collections.deque[tuple[float, int]] = collections.deque(maxlen=_TIMED_PIECES)
        self._has_first_piece = False  # whose time may be mostly that of compiling

    @property
    def is_wanted(self) -> bool:
        return bool(self._requests)

    @property
    def is_running(self) -> bool:
        return bool(self._running)

    def _node(self, first: int, size: int) -> Node:
        return Node(first, first + size, (self.shards.edge(first), self.shards.edge(first + size)))

    def _roots(self, paths: int) -> list[Node]:
        whole, roots, first = self.shards.whole(paths), [], 0
        for level in reversed(range(whole.bit_length())):
            if whole >> level & 1:
                roots.append(self._node(first, 1 << level))
                first += 1 << level
        if (start := self.shards.edge(whole)) < paths:
            roots.append(Node(whole, whole + 1, (start, paths)))
        return roots

    def _is_held(self, node: Node) -> bool:
        return node.span in self.saved.spans(self.name)

    def _held(self) -> list[Node]:
        """The complete subtrees."""
        whole = self.shards.whole
        nodes = [Node(whole(start), whole(stop), (start, stop)) for start, stop in self.saved.spans(self.name)]
        return [node for node in nodes if self.shards.edge(node.last) == node.stop]

    def _parent(self, node: Node) -> Node:
        return self._node(node.first - node.first % (2 * node.size), 2 * node.size)

    def want(self, work: Work, asker: Asker) -> bool:
        assert isinstance(work, Reduce)
        if work.paths not in self._requests:
            request = _Request[Asker](self._roots(work.paths))
            for root in request.roots:
                self.saved.keep(self.name, root.span)
            self._requests[work.paths] = request
            if not all(map(self._is_held, request.roots)):
                self._adopt(request)
            if all(map(self._is_held, request.roots)):
                del self._requests[work.paths]
                return False
        self._requests[work.paths].waiting.append(asker)
        return True

    def _adopt(self, request: _Request[Asker]) -> None:
        """Merge what an earlier round or run has left."""
        reached = 0
        for node in sorted(self._held(), key=lambda node: (node.first, -node.size)):
            if node.last > request.roots[-1].last:
                continue
            if node.first >= reached:
                reached = node.last
                if self._is_held(node) and self._sibling(node):
                    self._merge_upwards(node, self.saved.read(self.name, node.span))
            elif len(self._requests) == 1 and self._is_held(node):  # a crash came before its pack was folded
                self.saved.release(self.name, node.span)

    def _sibling(self, node: Node) -> Node | None:
        """The one that it can be merged with now."""
        sibling, parent = self._node(node.first ^ node.size, node.size), self._parent(node)
        is_whole = self.shards.edge(node.last) == node.stop
        is_needed = any(parent.stop <= paths for paths in self._requests)
        return sibling if is_whole and is_needed and self._is_held(sibling) and not self._is_held(parent) else None

    def _is_root(self, node: Node) -> bool:
        return any(node in request.roots for request in self._requests.values())

    def _write(self, node: Node, record: Record, kept: bool) -> None:
        is_reusable = self.origin.may_reuse(self.work, record)
        self.saved.write(self.name, node.span, record, self.origin.family, kept, is_reusable)

    def _merge_upwards(self, node: Node, record: Record) -> None:
        merged = []
        while sibling := self._sibling(node):
            if self._is_root(node) and not self._is_held(node):
                self._write(node, record, kept=True)
            other = self.saved.read(self.name, sibling.span)
            record = as_arrays(self.work.merge(*((record, other) if node < sibling else (other, record))))
            merged += [node, sibling]
            node = self._parent(node)
        self._write(node, record, kept=self._is_root(node))
        for part in filter(self._is_held, merged):
            self.saved.release(self.name, part.span)

    def forget(self, asker: Asker) -> None:
        for paths, request in list(self._requests.items()):
            request.waiting = [other for other in request.waiting if other is not asker]
            if not request.waiting:
                del self._requests[paths]

    def unassigned(self) -> int:
        return max((request.roots[-1].last - request.position for request in self._requests.values()), default=0)

    def _held_spans(self, paths: int) -> list[Span]:
        """Those that are held of the first `paths`, in order and without overlap."""
        spans: list[Span] = []
        for start, stop in sorted(self.saved.spans(self.name), key=lambda span: (span[0], -span[1])):
            if stop <= paths and start >= (spans[-1][1] if spans else 0):
                spans.append((start, stop))
        return spans

    @property
    def paths_left(self) -> int:
        paths = max(self._requests, default=0)
        return paths - sum(stop - start for start, stop in self._held_spans(paths))

    @property
    def path_seconds(self) -> float:
        """Zero until it is known."""
        return sum(seconds for seconds, _ in self._timings) / max(sum(paths for _, paths in self._timings), 1)

    def partial(self, work: Reduce) -> tuple[Record, int] | None:
        """The merged record of the shards that have ended, if any has, and their number of paths."""
        spans = self._held_spans(work.paths)
        if not spans:
            return None
        total = functools.reduce(self.work.merge, (self.saved.read(self.name, span) for span in spans))
        return total, sum(stop - start for start, stop in spans)

    def _line(self, root: Node, shard: int) -> Iterator[Node]:
        """The subtrees of `root` that hold this shard, from the largest."""
        yield root
        for level in reversed(range(root.size.bit_length() - 1)):
            yield self._node(shard >> level << level, 1 << level)

    def _is_untouched(self, node: Node) -> bool:
        if node.size == 1:
            return True
        start, stop = node.span
        spans = [*self.saved.spans(self.name), *(running.span for running in self._running)]
        return not any(start <= low and high <= stop and self._ends_a_shard(high) for low, high in spans)

    def _ends_a_shard(self, path: int) -> bool:
        return self.shards.edge(self.shards.whole(path)) == path

    def take(self, most: int) -> Node | None:
        for request in self._requests.values():
            while request.position < request.roots[-1].last:
                root = next(root for root in request.roots if request.position < root.last)
                for node in self._line(root, request.position):
                    if node in self._running or self._is_held(node):
                        break
                    if node.first == request.position and node.size <= most and self._is_untouched(node):
                        request.position = node.last
                        self._running.add(node)
                        return node
                request.position = node.last
        return None

    def edges(self, node: Node) -> list[int]:
        return [*map(self.shards.edge, range(node.first, node.last)), node.stop]

    def lost(self, node: Node) -> list[Asker]:
        self._running.discard(node)
        needing = [request for paths, request in self._requests.items() if paths > node.start]
        return [asker for request in needing for asker in request.waiting]

    def arrived(self, node: Node, record: Record, seconds: float = 0.0) -> list[Asker]:
        self._merge_upwards(node, record)
        self._running.discard(node)
        if self._has_first_piece:
            self._timings.append((seconds, node.paths))
        self._has_first_piece = True
        served = [paths for paths, request in self._requests.items() if all(map(self._is_held, request.roots))]
        return [asker for paths in served for asker in self._requests.pop(paths).waiting]

    def result(self, work: Work) -> Record:
        """Always read from the store, so that a fresh run and a resumed one take the same route."""
        assert isinstance(work, Reduce)
        *others, last = self._roots(work.paths)
        total = self.saved.read(self.name, last.span)
        for root in reversed(others):
            total = self.work.merge(self.saved.read(self.name, root.span), total)
        return total


Pending = PendingCall | PendingReduce
