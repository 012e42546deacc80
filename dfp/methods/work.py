"""How a method asks for computation without knowing where it runs.

A method is a generator. It yields a round: a list of `Call` and `Reduce`, whose functions are importable and
depend on their arguments alone. It is sent one `Record` for each. An interrupted run can therefore resume by
replaying the generator against the records in the store. Between rounds it may `report` how far it has come.
"""

import bisect
import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar, TypeVarTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.setup import Setup
from dfp.methods.estimate import Estimate

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

Record: TypeAlias = dict[str, Array]  # the result of one task: named arrays, which the store can hold
Merge: TypeAlias = Callable[[Record, Record], Record]  # joins the records of two adjacent ranges of paths

_SHARD_SECONDS = 0.25  # long enough to hide a cluster's overhead per task
_MIN_SHARD_PATHS = 64  # fewer leave the vectorised kernels partly idle
_SLOW_PATH_SECONDS = 0.02  # paths this slow may form smaller shards, so that they still spread over the workers
_FIRST_SHARD_DIVISOR = 8  # the first shards are this much smaller than the largest, so that a run can stop early
_SHARDS_PER_SIZE = 4  # before the size doubles; more spread a short run better, at the cost of more tasks


def add(left: Record, right: Record) -> Record:
    """Merge records of sums."""
    return {name: value + right[name] for name, value in left.items()}


def join(left: Record, right: Record) -> Record:
    """Merge records that have one row per path."""
    return {name: np.concatenate([value, right[name]]) for name, value in left.items()}


@dataclass(frozen=True)
class Shards:
    """How the paths are divided into shards. The boundaries do not depend on the number of paths.

    The size doubles after every four shards, from `first` to `largest`, so that short runs spread over the
    workers and can stop early, and long runs have few tasks.
    """

    first: int
    largest: int

    @classmethod
    def for_cost(cls, path_seconds: float, first: int | None = None) -> "Shards":
        """Sizes that suit paths of this cost. The largest is a power of two."""
        affordable = int(_SHARD_SECONDS / path_seconds)
        largest = 1 << max(affordable.bit_length() - 1, 0)
        if path_seconds < _SLOW_PATH_SECONDS:
            largest = max(largest, _MIN_SHARD_PATHS)
        first = first or max(largest // _FIRST_SHARD_DIVISOR, _MIN_SHARD_PATHS)
        return cls(min(first, largest), largest)

    @cached_property
    def _growing_edges(self) -> list[int]:
        """The boundaries of the shards that are smaller than `largest`."""
        edges = [0]
        size = self.first
        while size < self.largest:
            edges += [edges[-1] + size * count for count in range(1, _SHARDS_PER_SIZE + 1)]
            size *= 2
        return edges

    def edge(self, shard: int) -> int:
        """The index of a shard's first path."""
        last = len(self._growing_edges) - 1
        return self._growing_edges[min(shard, last)] + max(shard - last, 0) * self.largest

    def whole(self, paths: int) -> int:
        """How many whole shards fit in `paths`."""
        edges = self._growing_edges
        return bisect.bisect_right(edges, paths) - 1 + max(paths - edges[-1], 0) // self.largest

    def round_up(self, paths: int) -> int:
        """The smallest shard boundary that is at least `paths`."""
        return self.edge(self.whole(paths - 1) + 1)


@dataclass(frozen=True)
class Call:
    """One task: `function(*arguments)`.

    Args:
        fresh: The result depends on more than the arguments, so the task runs every time and is never stored.
        kept: Store the result however quick the task was, since a replay must see the very same record.
    """

    function: Callable[..., Record]
    arguments: tuple[object, ...]
    fresh: bool = False
    kept: bool = False


@dataclass(frozen=True)
class Reduce:
    """`function(*arguments, start, stop)` for each shard of the first `paths`, merged in a fixed tree.

    Args:
        preview: May be called while the work is under way, with the merged record of the shards that have ended and
            their number of paths. It calls `report`, and changes nothing else. It is never sent to a worker.
    """

    function: Callable[..., Record]
    arguments: tuple[object, ...]
    paths: int
    shards: Shards
    merge: Merge = add
    preview: Callable[[Record, int], None] | None = field(default=None, compare=False)


Work: TypeAlias = Call | Reduce
# A computation that yields rounds of work, is sent one record for each item of a round, and returns a T.
Rounds: TypeAlias = Generator[Sequence[Work], list[Record], T]


class Report(NamedTuple):
    """The arguments of one call of `report`."""

    problem: Setup
    estimate: Estimate | None
    paths_after: float | None


_reports: ContextVar[list[Report] | None] = ContextVar("reports", default=None)


def report(problem: Setup, estimate: Estimate | None = None, paths_after: float | None = None) -> None:
    """Tell whoever waits how far a method has come. This is a plain call, and it changes no result.

    A report on a part of the analysis, such as one load case of a year or one barrier of a random capacity, is told
    from the whole by its `problem`. So a method need not know what it is a part of.

    Args:
        problem: The one that the method was given, with the thresholds that this report is about.
        estimate: The best so far at those thresholds. It stands until another is reported for them.
        paths_after: How many paths the method expects to simulate after the round that it yields next, each as costly
            as one of that round. Zero says that the round is its last. This holds for that round only.
    """
    if (reports := _reports.get()) is not None:
        reports.append(Report(problem, estimate, paths_after))


@contextlib.contextmanager
def collecting_reports() -> Iterator[list[Report]]:
    """The reports that are made on this thread meanwhile."""
    reports: list[Report] = []
    token = _reports.set(reports)
    try:
        yield reports
    finally:
        _reports.reset(token)


def do(work: Work) -> Rounds[Record]:
    """A round with a single item: `record = yield from do(work)`."""
    records = yield [work]
    return records[0]


def call(function: Callable[[*Arguments], Record], *arguments: *Arguments) -> Rounds[Record]:
    """Run one function on a worker: `record = yield from call(function, *arguments)`."""
    return do(Call(function, arguments))


def _advance(rounds: Rounds[T], records: list[Record] | None) -> Sequence[Work]:
    """The next round, given the records of the last. None starts the generator."""
    return next(rounds) if records is None else rounds.send(records)


def relayed(rounds: Rounds[T], relay: Callable[[Sequence[Work]], Rounds[list[Record]]]) -> Rounds[T]:
    """The same computation, with each of its rounds answered by `relay`, which may change the work or the records."""
    records: list[Record] | None = None
    while True:
        try:
            works = _advance(rounds, records)
        except StopIteration as finished:
            return finished.value
        records = yield from relay(works)


def together(runs: Sequence[Rounds[T]]) -> Rounds[list[T]]:
    """Advance several computations side by side, with their rounds joined so that the work runs in parallel."""
    results: dict[int, T] = {}
    replies: dict[int, list[Record] | None] = dict.fromkeys(range(len(runs)))
    while replies:
        requests: dict[int, Sequence[Work]] = {}
        for index, reply in replies.items():
            try:
                requests[index] = _advance(runs[index], reply)
            except StopIteration as finished:
                results[index] = finished.value
        if not requests:
            break
        records = iter((yield [work for works in requests.values() for work in works]))
        replies = {index: [next(records) for _ in works] for index, works in requests.items()}
    return [results[index] for index in range(len(runs))]
