"""How far a run has come: what the engine tells whoever shows its progress."""

from typing import NamedTuple


class InterimValue(NamedTuple):
    """P at the final time, from an analysis that has not finished. It has passed none of its method's checks."""

    case: str
    method: str
    threshold: float
    probability: float
    std_error: float  # NaN for a method that does not sample
    upper: float  # the upper end of the 95 % interval


class Status(NamedTuple):
    analyses: int
    finished: int = 0  # of those
    paths: int = 0  # that this run has simulated
    seconds_left: float = 0.0  # on the clock; zero if nothing is known
    share_done: float | None = None  # None while the work to come is unknown, and `seconds_left` is a lower bound
    values: tuple[InterimValue, ...] = ()  # of the analyses under way, the oldest first, at ascending thresholds
