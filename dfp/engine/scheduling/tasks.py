"""The functions that workers run. A fault travels as a value, so that it sinks only its own job."""

import contextlib
import functools
import logging
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import threadpoolctl

from dfp._version import BUILD
from dfp.dynamics.external.solver_process import owned_by, stop_solvers
from dfp.engine.scheduling.parcels import Parcel, forget_parts
from dfp.errors import DfpError, InputError, ModelDiffers, RunError
from dfp.methods.work import Merge, Record, Reduce, Work

T = TypeVar("T")

log = logging.getLogger("dfp")
ended_runs: set[str] = set()  # on a worker, by owner; Dask cannot stop a task that has begun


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


def merge_subtrees(merge: Merge, *outcomes: Outcome) -> Outcome:
    """Of adjacent subtrees of one size, whose number is a power of two."""
    if len(outcomes) == 1:
        return outcomes[0]
    middle = len(outcomes) // 2
    left = merge_subtrees(merge, *outcomes[:middle])
    right = merge_subtrees(merge, *outcomes[middle:])
    if left.error or right.error:
        return Outcome({}, error=left.error or right.error)
    try:
        return Outcome(as_arrays(merge(left.record, right.record)), left.seconds + right.seconds)
    except Exception as error:
        return Outcome({}, error=describe_error(error))


class Sender(NamedTuple):
    """The run that a task on a cluster belongs to."""

    build: str  # the client's version of dfp
    owner: str  # tells the run from others on the same workers


@functools.cache
def _use_one_blas_thread() -> None:
    """Dask supplies the parallelism, and a threaded BLAS would make sums depend on the machine."""
    threadpoolctl.threadpool_limits(1, user_api="blas")


def run_sent(
    function: Callable[..., T], sender: Sender, parcel: Parcel, arguments: Sequence[object], *chunks: bytes
) -> T:
    """`function(contents, *arguments)` on a worker, for the contents of a `parcel` with these `chunks`."""
    if sender.build != BUILD:
        raise RunError(f"a worker has dfp {BUILD} but the client has {sender.build}; install the same on both")
    _use_one_blas_thread()
    with owned_by(sender.owner):
        return function(parcel.opened(sender.owner, chunks), *arguments)


def end_run(owner: str) -> None:
    """On a worker: stop what is left of a run, and forget its models."""
    ended_runs.add(owner)
    stop_solvers(owner)
    forget_parts(owner)
