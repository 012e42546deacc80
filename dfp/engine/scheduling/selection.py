"""Choosing between threads and a Dask scheduler."""

import contextlib
import sys
from collections.abc import Iterator

import dask.system
import threadpoolctl

from dfp.engine.scheduling.executors import MOST_THREADS, Executor, Threads
from dfp.errors import InputError


def _active_client() -> object:
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None


@contextlib.contextmanager
def executor_for(workers: int | None, scheduler: object) -> Iterator[Executor]:
    """`scheduler` is an address, a client or a cluster. Without one, an open client is used if `workers` is not."""
    if workers is not None and not 1 <= workers <= MOST_THREADS:
        raise InputError(f"workers: must be from 1 to {MOST_THREADS}")
    if scheduler is None and workers is None:
        scheduler = _active_client()
    with threadpoolctl.threadpool_limits(1, user_api="blas"):
        if scheduler is not None:
            from dfp.engine.scheduling.connecting import connected

            with connected(scheduler) as cluster:
                yield cluster
        else:
            threads = Threads(workers or dask.system.CPU_COUNT)
            try:
                yield threads
            finally:
                threads.abandon()
