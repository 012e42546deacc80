"""Where a graph runs. Threads are the default: the kernels free the GIL, and threads need no ports."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import dask.system
import dask.threaded
import threadpoolctl

from dfp.engine.pending import Graph
from dfp.engine.tasks import Outcome
from dfp.errors import InputError

MOST_THREADS = 1024


class Executor(Protocol):
    build: str | None  # what workers in other processes must match
    task_seconds: float  # how long a task should be, to hide what the scheduler spends on it

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""

    def compute(self, graph: Graph, simulated: Callable[[int], None]) -> dict[str, Outcome]:
        """The graph's outputs. `simulated` hears of paths as they finish."""


class Threads:
    build: str | None = None
    task_seconds = 0.0

    def __init__(self, slots: int) -> None:
        self.slots, self.pool = slots, ThreadPoolExecutor(slots, thread_name_prefix="dfp")

    def compute(self, graph: Graph, simulated: Callable[[int], None]) -> dict[str, Outcome]:
        def after_task(key: str, *_: Any) -> None:
            simulated(graph.paths.get(key, 0))

        callbacks = [(None, None, None, after_task, None)]
        outcomes = dask.threaded.get(graph.nodes, graph.outputs, pool=self.pool, callbacks=callbacks)
        return dict(zip(graph.outputs, outcomes, strict=True))


def _active_client() -> Any:
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None


@contextlib.contextmanager
def executor_for(workers: int | None, scheduler: Any) -> Iterator[Executor]:
    """`scheduler` is an address, a client or a cluster. Without one, an open client is used if `workers` is not."""
    if workers is not None and not 1 <= workers <= MOST_THREADS:
        raise InputError(f"workers: must be from 1 to {MOST_THREADS}")
    if scheduler is None and workers is None:
        scheduler = _active_client()
    with threadpoolctl.threadpool_limits(1, user_api="blas"):
        if scheduler is not None:
            from dfp.engine.cluster import connected

            with connected(scheduler) as cluster:
                yield cluster
        else:
            threads = Threads(workers or dask.system.CPU_COUNT)
            try:
                yield threads
            finally:
                threads.pool.shutdown(wait=False, cancel_futures=True)
