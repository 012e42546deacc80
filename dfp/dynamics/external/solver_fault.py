"""What both ends of a `SolverProcess` share: a run's inputs, and how it fails. The child must import little."""

import signal
from typing import Annotated

from dfp.arrays import Array

SolverLoad = Annotated[Array, "step, input"]  # the solver itself gets a single load without the second axis
SolverParameters = dict[str, float | list[float]]


class SolverFault(Exception):
    """The solver raised an exception, crashed or timed out on one run."""

    def __init__(self, reason: str, died: bool = False, printed: str = "") -> None:
        super().__init__(reason)
        self.died = died  # its process ended or hung, so another try may well succeed
        self.printed = printed


def describe_exit(status: int) -> str:
    """How a process ended, for a message."""
    if status >= 0:
        return f"ended with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"
