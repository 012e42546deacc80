"""The functions that workers run. A fault travels as a value, so that it sinks only its own job."""

import functools
import logging
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import threadpoolctl

from dfp._version import BUILD
from dfp.errors import DfpError, InputError, RunError
from dfp.methods.work import Record, Reduce

log = logging.getLogger("dfp")


class Fault(NamedTuple):
    message: str
    in_input: bool = False


class Outcome(NamedTuple):
    record: Record
    seconds: float = 0.0
    error: Fault | None = None


def describe_error(error: BaseException) -> Fault:
    log.debug("a task failed", exc_info=error)
    message = str(error) if isinstance(error, DfpError) else f"{type(error).__name__}: {error}"
    return Fault(message, isinstance(error, InputError))


@functools.cache
def _use_one_blas_thread() -> None:
    """Dask supplies the parallelism, and a threaded BLAS would make sums depend on the machine."""
    threadpoolctl.threadpool_limits(1, user_api="blas")


def perform(build: str | None, function: Callable[..., Record], arguments: tuple[Any, ...], *span: int) -> Outcome:
    """`build` is the client's version of dfp, or None in the client's own process."""
    if build is not None:
        if build != BUILD:
            raise RunError(f"a worker has dfp {BUILD} but the client has {build}; install the same on both")
        _use_one_blas_thread()
    started = time.perf_counter()
    try:
        record = {name: np.asarray(value, order="C") for name, value in function(*arguments, *span).items()}
    except Exception as error:
        return Outcome({}, error=describe_error(error))
    return Outcome(record, time.perf_counter() - started)


def combine(merge: Callable[[Record, Record], Record], left: Outcome, right: Outcome) -> Outcome:
    if left.error or right.error:
        return left if left.error else right
    record = {name: np.asarray(value, order="C") for name, value in merge(left.record, right.record).items()}
    return Outcome(record, left.seconds + right.seconds)


def perform_subtree(build: str | None, work: Reduce, *edges: int) -> Outcome:
    """The shards between `edges`, merged in the order that separate tasks would be."""
    if len(edges) == 2:
        return perform(build, work.function, work.arguments, *edges)
    middle = len(edges) // 2
    halves = perform_subtree(build, work, *edges[: middle + 1]), perform_subtree(build, work, *edges[middle:])
    return combine(work.merge, *halves)
