"""How a run of an outside solver fails. Both ends of a `SolverProcess` import this, so it imports little."""

import signal


class SolverFault(Exception):
    """The solver raised, crashed or hung on one run. If it `died`, another try may well succeed."""

    def __init__(self, reason: str, died: bool = False, printed: str = "") -> None:
        super().__init__(reason)
        self.died, self.printed = died, printed


def ending(status: int) -> str:
    """How a process ended, for a message."""
    if status >= 0:
        return f"ended with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"
