"""Where pieces of work run. Threads are the default: the kernels free the GIL, and threads need no ports."""

import contextlib
import math
import queue
import time
import uuid
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from dfp.dynamics.external import solver_process
from dfp.engine.scheduling import tasks
from dfp.engine.scheduling.pending import Node, Pending
from dfp.engine.scheduling.tasks import Outcome

T = TypeVar("T")

MOST_THREADS = 1024  # more is surely a slip of the keyboard
SLOW_SECONDS = 0.5  # a path or a call that takes this long is a task of its own, and is stored at once
# A shorter piece is mostly Python, and threads that take turns at the GIL are slower than the client alone.
_TINY_SECONDS = 0.01


class Piece(NamedTuple):
    """A call, or a complete subtree of the shards of a reduction."""

    pending: Pending
    node: Node

    def performed(self) -> Outcome:
        return tasks.perform(self.pending.work, self.pending.edges(self.node))


Finished = tuple[Piece, Outcome]


class Timings:
    """The latest time of a path or a call, for each function."""

    def __init__(self) -> None:
        self._seconds: dict[object, float] = {}

    @staticmethod
    def _keys(pending: Pending) -> tuple[object, object]:
        """For this case, and for any. The shards follow from a path's cost, and so keep slow cases apart."""
        work = pending.work
        return (pending.origin.family, work.function), (work.function, getattr(work, "shards", None))

    def note(self, piece: Piece, outcome: Outcome) -> None:
        if not outcome.error:
            self._seconds.update(dict.fromkeys(self._keys(piece.pending), outcome.seconds / max(piece.node.paths, 1)))

    def of(self, pending: Pending) -> float:
        """Infinite until one has been timed."""
        of_case, of_any = self._keys(pending)
        return self._seconds.get(of_case, self._seconds.get(of_any, math.inf))


class Executor(ABC):
    slots: int  # how many tasks can run at once
    in_flight = 0  # the pieces that it has been given and has not returned

    @property
    @abstractmethod
    def has_room(self) -> bool:
        """Whether it wants another piece now."""

    def most_shards(self, pending: Pending) -> int:
        """For the next piece of this work."""
        return 1

    @abstractmethod
    def submit(self, piece: Piece) -> None: ...

    @abstractmethod
    def finished(self, timeout: float) -> list[Finished]:
        """All that have ended, after waiting up to `timeout` for the first."""


class InTurn(Executor):
    """One piece at a time on the calling thread, as in a task that runs a whole analysis."""

    slots = 1

    def __init__(self) -> None:
        self._pieces: list[Piece] = []
        self.first_started = math.inf  # by the monotonic clock

    @property
    def has_room(self) -> bool:
        return not self._pieces

    def submit(self, piece: Piece) -> None:
        self._pieces.append(piece)
        self.first_started = min(self.first_started, time.monotonic())

    def finished(self, timeout: float) -> list[Finished]:
        pieces, self._pieces = self._pieces, []
        return [(piece, piece.performed()) for piece in pieces]


class Threads(Executor):
    depth = 4  # how many pieces to hand out for each thread, so that it finds its next one waiting

    def __init__(self, slots: int) -> None:
        self.slots, self._pool = slots, ThreadPoolExecutor(slots, thread_name_prefix="dfp")
        self._owner = uuid.uuid4().hex  # tells this run's external solvers from those of others in the process
        self._finished: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()
        self._timings = Timings()

    @property
    def has_room(self) -> bool:
        return self.in_flight < self.depth * self.slots

    def submit(self, piece: Piece) -> None:
        self.in_flight += 1
        if self._timings.of(piece.pending) * max(piece.node.paths, 1) < _TINY_SECONDS:
            self._perform(piece)
        else:
            self._pool.submit(self._perform, piece)

    def _perform(self, piece: Piece) -> None:
        try:
            with solver_process.owned_by(self._owner):
                self._finished.put((piece, piece.performed()))
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            self._finished.put(error)

    def finished(self, timeout: float) -> list[Finished]:
        finished = drained(self._finished, timeout if self.in_flight else 0.0)
        self.in_flight -= len(finished)
        for piece, outcome in finished:
            self._timings.note(piece, outcome)
        return finished

    def close(self) -> None:
        """Drop the pieces that wait, and end this run's external solvers."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        solver_process.stop_solvers(self._owner)


def drained(arrivals: "queue.SimpleQueue[T | BaseException]", timeout: float) -> list[T]:
    """All that has arrived, after waiting up to `timeout` for the first. An error among them is raised."""
    items: list[T] = []
    with contextlib.suppress(queue.Empty):
        while True:
            item = arrivals.get(not items and timeout > 0, timeout or None)
            if not isinstance(item, BaseException):
                items.append(item)
            elif items:  # what arrived before the fault is stored first
                arrivals.put(item)
                break
            else:
                raise item
    return items
