"""The errors that dfp raises on purpose. Their messages are written for the user."""

import os
import socket
from pathlib import Path


class DfpError(Exception):
    """Base of every deliberate error."""


class InputError(DfpError, ValueError):
    """The problem, an option or a file is wrong. The command exits with status 2."""


class NotApplicable(InputError):
    """A method's assumptions do not hold. The message names a method that fits."""


class RunError(DfpError):
    """The input was valid but the run could not finish. The command exits with status 1."""


class ModelDiffers(RunError):
    """This process has another copy of a user's model than the one that is being analysed."""

    def __str__(self) -> str:
        return f"{super().__str__()} (found by process {os.getpid()} on {socket.gethostname()}, in {Path.cwd()})"


class DfpWarning(UserWarning):
    """A result needs care before it is trusted."""
