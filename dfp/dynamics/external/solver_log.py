"""The failed and retried runs of an external solver during one task."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from dfp.dynamics.external.solver_fault import SolverLoad, SolverParameters
from dfp.dynamics.external.solver_process import stop_count


class FailedRun(NamedTuple):
    """All that is needed to run it again by hand."""

    name: str
    load: SolverLoad
    parameters: SolverParameters
    reason: str
    printed: str


@dataclass
class SolverLog:
    token: str = ""  # identifies the analysis
    failed: list[FailedRun] = field(default_factory=list)
    saved: int = 0  # runs that succeeded on a retry
    stop_count: int = field(default_factory=stop_count)  # when the task began


current_log: ContextVar[SolverLog | None] = ContextVar("solver log", default=None)


@contextlib.contextmanager
def logged(token: str) -> Iterator[SolverLog]:
    """Collect the runs that fail within this context."""
    log = SolverLog(token)
    previous = current_log.set(log)
    try:
        yield log
    finally:
        current_log.reset(previous)
