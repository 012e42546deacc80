"""The functions that workers run. A fault travels as a value, so that it sinks only its own job."""

import contextlib
import functools
import logging
import pickle
import sys
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import threadpoolctl

from dfp._version import BUILD
from dfp.dynamics.external.solver_process import owned_by
from dfp.errors import DfpError, InputError, ModelDiffers, RunError
from dfp.methods.work import Record, Reduce, Work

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
    if isinstance(error, ModelDiffers) and "distributed" in sys.modules:
        with contextlib.suppress(ValueError):  # on the client's threads
            worker = sys.modules["distributed"].get_worker()
            message = f"worker {worker.name} at {worker.address}: {message}"
    return Fault(message, isinstance(error, InputError))


def as_arrays(record: Mapping[str, object]) -> Record:
    return {name: np.asarray(value, order="C") for name, value in record.items()}


def _subtree(work: Reduce, edges: Sequence[int]) -> Record:
    """The shards between `edges`, merged in the order that separate tasks would be."""
    if len(edges) == 2:
        return as_arrays(work.function(*work.arguments, *edges))
    middle = len(edges) // 2
    return as_arrays(work.merge(_subtree(work, edges[: middle + 1]), _subtree(work, edges[middle:])))


def perform(work: Work, edges: Sequence[int]) -> Outcome:
    started = time.perf_counter()
    try:
        record = _subtree(work, edges) if isinstance(work, Reduce) else as_arrays(work.function(*work.arguments))
    except Exception as error:
        return Outcome({}, error=describe_error(error))
    return Outcome(record, time.perf_counter() - started)


@functools.cache
def _use_one_blas_thread() -> None:
    """Dask supplies the parallelism, and a threaded BLAS would make sums depend on the machine."""
    threadpoolctl.threadpool_limits(1, user_api="blas")


def perform_sent(
    pieces: Sequence[tuple[bytes, Sequence[int]]], seconds: float, build: str, owner: str = ""
) -> list[Outcome]:
    """The outcomes of the pickled pieces that begin within `seconds`, so that a slow one holds up no others.

    `build` is the client's version of dfp, and `owner` marks its outside solvers.
    """
    if build != BUILD:
        raise RunError(f"a worker has dfp {BUILD} but the client has {build}; install the same on both")
    _use_one_blas_thread()
    deadline, outcomes = time.perf_counter() + seconds, []
    for work, edges in pieces:
        with owned_by(owner):
            outcomes.append(perform(pickle.loads(work), edges))
        if time.perf_counter() > deadline:
            break
    return outcomes
