"""Numbers as they appear in messages."""

from dfp.model.problem import Problem


def time_text(problem: Problem, time: float) -> str:
    """Time is in seconds once a problem names its unit of length, and is otherwise in the user's own unit."""
    number = f"{time:,.0f}" if time >= 999.5 else f"{time:.3g}"
    return f"{number} s" if problem.length_unit else number
