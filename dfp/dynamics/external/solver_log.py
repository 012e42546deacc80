"""What went wrong with an outside solver during one task."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dfp.arrays import Array
from dfp.dynamics.external.solver_process import stops_so_far


class FailedRun(NamedTuple):
    """All that is needed to run it again by hand."""

    name: str
    load: Array  # (step, input)
    parameters: dict[str, Any]
    reason: str
    printed: str


@dataclass
class SolverLog:
    token: str = ""  # names the analysis
    failed: list[FailedRun] = field(default_factory=list)
    saved: int = 0  # runs that died and then succeeded
    stops: int = field(default_factory=stops_so_far)


current_log: ContextVar[SolverLog | None] = ContextVar("solver log", default=None)


@contextlib.contextmanager
def logged(token: str) -> Iterator[SolverLog]:
    log = SolverLog(token)
    before = current_log.set(log)
    try:
        yield log
    finally:
        current_log.reset(before)
