"""Choosing between threads and a Dask scheduler."""

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Self, TypeVar

import dask.system
import threadpoolctl

from dfp.engine.scheduling.executors import MOST_THREADS, Threads
from dfp.errors import InputError

if TYPE_CHECKING:
    from dfp.engine.scheduling.cluster import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

_FEW_CASES = 32  # the client plans so many itself, and so finds their faults before any job waits in a queue


def _active_client() -> object:
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None


def _check_resources(resources: Mapping[str, float]) -> None:
    example = "give a name and the amount that one run of the solver takes, such as licence=1"
    if not isinstance(resources, Mapping):
        raise InputError(f"resources: must be a mapping; {example}")
    for name, amount in resources.items():
        if not (isinstance(name, str) and name and isinstance(amount, int | float) and 0 < amount < math.inf):
            raise InputError(f"resources: cannot use {name}={amount}; {example}")


class Workers(contextlib.ExitStack):
    """Where a run computes. Nothing is started or connected to before it is needed.

    Args:
        threads: How many, if there is no scheduler.
        scheduler: An address, a client or a cluster, or a function that gives the context of a running cluster.
            Without one, an open client is used unless `threads` is given.
        resources: What each task of an external solver takes of the workers' resources.
    """

    def __init__(self, threads: int | None, scheduler: object, resources: Mapping[str, float] | None = None) -> None:
        super().__init__()
        if threads is not None and not 1 <= threads <= MOST_THREADS:
            raise InputError(f"workers: must be from 1 to {MOST_THREADS}")
        self._thread_count = threads or dask.system.CPU_COUNT
        self._scheduler = _active_client() if scheduler is None and threads is None else scheduler
        self.resources = resources or {}
        _check_resources(self.resources)
        if self.resources and self._scheduler is None:
            raise InputError("resources: only a cluster's workers have any; on threads, set workers to the licences")

    def __enter__(self) -> Self:
        # As on a worker, since a threaded BLAS would make sums depend on the machine.
        self.enter_context(threadpoolctl.threadpool_limits(1, user_api="blas"))
        return self

    @functools.cached_property
    def cluster(self) -> "Cluster | None":
        if self._scheduler is None:
            return None
        from dfp.engine.scheduling.connecting import connected

        scheduler = self.enter_context(self._scheduler()) if callable(self._scheduler) else self._scheduler
        return self.enter_context(connected(scheduler, self.resources))

    @functools.cached_property
    def threads(self) -> Threads:
        return self.enter_context(contextlib.closing(Threads(self._thread_count)))

    def plan(self, function: Callable[[Item], Result], cases: Sequence[Item]) -> Iterable[Result]:
        """`function` of each of the `cases`, in order."""
        if len(cases) <= _FEW_CASES or self.cluster is None:
            return map(function, cases)
        from dfp.engine.scheduling.mapping import mapped

        return mapped(self.cluster, "planning", function, cases)
