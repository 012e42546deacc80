"""The stored overview of a model: its modes, its load and its linearised responses.

`dfp.dynamics.inspection` writes it as JSON with each analysis. These types state what a reader may expect.
"""

from collections.abc import Mapping
from typing import NotRequired, TypedDict, cast


class Mode(TypedDict):
    period: float
    omega: float
    damping: float  # ratio
    effective_mass: float | None  # as a share of the whole; None under a force


class ModeShapes(TypedDict):
    along: str  # what `places` measures: "height", "floor" or "degree of freedom"
    places: list[float]
    omega: list[float]
    shapes: list[list[float]]  # (mode, place)


class LoadStatistics(TypedDict):
    """At the peak of the envelope."""

    acts_as: str  # "force" or "ground"
    mean: float
    deviation: float | None  # None where the variance is unbounded, as for white noise
    intensity: float | None  # of white noise


class ResponseStatistics(TypedDict):
    name: str
    mean: float
    deviation: float
    period: float
    bandwidth: NotRequired[float | None]


class RecordOutline(TypedDict):
    name: str
    duration: float
    values: list[float]


class LoadOutline(TypedDict):
    """The largest load as envelope · polynomial(G), where G is a Gaussian process."""

    loads: int
    band: list[float]  # the lowest and the highest frequency
    density: list[float]  # G's one-sided spectral density, in bands of equal ratio
    polynomial: list[float]
    duration: float
    envelope: list[float] | None
    is_separable: bool
    record: RecordOutline | None  # the first of a suite


class ModelOverview(TypedDict, total=False):
    """Empty in a store of format 1, and until an analysis has finished. Format 2 lacks `shapes` and `outline`."""

    modes: list[Mode]
    mass_share: float | None
    shapes: ModeShapes
    load: LoadStatistics
    outline: LoadOutline | None
    responses: list[ResponseStatistics]
    linearised: bool
    step: float
    judged_every: float | None  # the interval between observation times; None in continuous time
    remarks: list[str]


def as_overview(data: Mapping[str, object]) -> ModelOverview:
    """The one place where the JSON is taken to have this layout."""
    return cast(ModelOverview, data)
