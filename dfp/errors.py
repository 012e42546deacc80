"""The errors that dfp raises on purpose. Their messages are written for the user."""


class DfpError(Exception):
    """Base of every deliberate error."""


class InputError(DfpError, ValueError):
    """The problem, an option or a file is wrong. The command exits with status 2."""


class NotApplicable(InputError):
    """A method's assumptions do not hold. The message names a method that fits."""


class RunError(DfpError):
    """The input was valid but the run could not finish. The command exits with status 1."""


class DfpWarning(UserWarning):
    """A result needs care before it is trusted."""
