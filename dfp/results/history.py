"""One response history, as plain data."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from dfp.arrays import Array, Times


class Peak(NamedTuple):
    """The largest magnitude of one quantity at one place, in one history.

    Attributes:
        group: "floor", "mass" (a tuned one), "member" or "limit".
        place: Such as "floor 2".
        quantity: Such as "drift". A limit's is "demand", as a share of that limit.
        peak: In the case's units. A limit's is its largest value rather than magnitude.
        time: When it occurred.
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
    """`values` holds the history behind each of the `peaks`, which also cover the steps between its times."""

    title: str
    source: str  # what the load is
    length_unit: str | None
    time: Times
    load: Annotated[Array, "time, input"]
    load_name: str
    values: Annotated[Array, "time, peak"]
    peaks: list[Peak]
    place_names: dict[str, str]  # for people, by a peak's `place`: "drift at 2" is "drift, storey 2"
    parameters: dict[str, float]  # the values of the random variables
    can_collapse: bool
    collapse_time: float | None
    levels: list[float] | None  # of the floors above the ground, if their heights are known
    loops: list[str]  # the members that have a hysteresis loop
    notes: list[str]
    warnings: list[str]

    def series(self, place: str, quantity: str) -> Annotated[Array, "time"]:
        labels = [(peak.place, peak.quantity) for peak in self.peaks]
        return self.values[:, labels.index((place, quantity))]

    def peaks_of(self, group: str, quantity: str) -> list[Peak]:
        return [peak for peak in self.peaks if (peak.group, peak.quantity) == (group, quantity)]
