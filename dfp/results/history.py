"""One response history, as plain data."""

from dataclasses import dataclass
from typing import NamedTuple

from dfp.arrays import Array


class Peak(NamedTuple):
    """The largest size of one quantity at one place, in one history.

    Attributes:
        group: "floor", "mass" (a tuned one), "member" or "limit".
        place: Such as "floor 2".
        quantity: Such as "drift". A limit's is "demand", as a share of that limit.
        peak: In the case's units. A limit's is its largest value rather than size.
        time: When it came.
        final: The value at the end.
    """

    group: str
    place: str
    quantity: str
    peak: float
    time: float
    final: float


@dataclass(frozen=True)
class History:
    """`values` (time, peak) holds the history behind each of the `peaks`, which also saw the steps in between."""

    title: str
    source: str  # what the load is
    length_unit: str | None
    time: Array
    load: Array  # (time, input)
    load_name: str
    values: Array
    peaks: list[Peak]
    parameters: dict[str, float]  # the values that stood in for the laws
    can_collapse: bool
    collapse_time: float | None
    levels: list[float] | None  # of the floors above the ground, if their heights are known
    loops: list[str]  # the members that have a loop to show
    notes: list[str]
    warnings: list[str]

    def of(self, place: str, quantity: str) -> Array:
        return self.values[:, [(peak.place, peak.quantity) for peak in self.peaks].index((place, quantity))]

    def peaks_of(self, group: str, quantity: str) -> list[Peak]:
        return [peak for peak in self.peaks if (peak.group, peak.quantity) == (group, quantity)]
