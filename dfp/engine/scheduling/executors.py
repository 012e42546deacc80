"""Where tasks run. Threads are the default: the kernels free the GIL, and threads need no ports."""

import contextlib
import math
import queue
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from dfp.dynamics.external import solver_process
from dfp.engine.scheduling import tasks
from dfp.engine.scheduling.pending import Node, Pending
from dfp.engine.scheduling.tasks import Outcome

MOST_THREADS = 1024  # more is surely a slip of the keyboard
# A shorter task is mostly Python, and threads that take turns at the GIL are slower than the client alone.
_TINY_SECONDS = 0.01
_AT_ONCE_SECONDS = 0.1  # the longest that the client spends on such tasks before it serves the threads


class Piece(NamedTuple):
    pending: Pending
    node: Node
    seconds: float = math.inf  # a guess


Task = list[Piece]


class Finished(NamedTuple):
    """`outcomes` are those of the task's first pieces, or None if workers died with it."""

    task: Task
    outcomes: list[Outcome] | None


class Executor:
    slots: int  # how many tasks can run at once
    depth: int  # how many to hand out for each slot, so that a worker finds its next one waiting
    least_seconds = 0.0  # a shorter task would mostly be overhead
    task_seconds = 0.0  # how long a task should be if there is enough work, to hide what the scheduler spends on it

    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()
        self.owner = uuid.uuid4().hex  # tells this run's outside solvers from those of others on the same workers

    def submit(self, batch: list[Task]) -> None:
        raise NotImplementedError

    def finished(self, timeout: float) -> list[Finished]:
        """All that have ended, after waiting up to `timeout` for the first."""
        finished: list[Finished] = []
        with contextlib.suppress(queue.Empty):
            while True:
                item = self._finished.get(not finished and timeout > 0, timeout or None)
                if not isinstance(item, BaseException):
                    finished.append(item)
                elif finished:  # what arrived before the fault is stored first
                    self._finished.put(item)
                    break
                else:
                    raise item
        return finished

    def abandon(self) -> None:
        """Drop the tasks that wait, and end this run's outside solvers."""


class Threads(Executor):
    depth = 4

    def __init__(self, slots: int) -> None:
        super().__init__()
        self.slots, self.pool = slots, ThreadPoolExecutor(slots, thread_name_prefix="dfp")

    def submit(self, batch: list[Task]) -> None:
        deadline = time.monotonic() + _AT_ONCE_SECONDS
        for task in sorted(batch, key=lambda task: task[0].seconds < _TINY_SECONDS):
            if task[0].seconds < _TINY_SECONDS and time.monotonic() < deadline:
                self._perform(task)
            else:
                self.pool.submit(self._perform, task)

    def _perform(self, task: Task) -> None:
        try:
            with solver_process.owned_by(self.owner):
                outcomes = [tasks.perform(pending.work, pending.edges(node)) for pending, node, _ in task]
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            self._finished.put(error)
        else:
            self._finished.put(Finished(task, outcomes))

    def abandon(self) -> None:
        self.pool.shutdown(wait=False, cancel_futures=True)
        solver_process.stop_solvers(self.owner)
