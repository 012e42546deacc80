"""The summary of a model that `dfp check` prints and the report draws.

It is stored as JSON with every result, so its keys belong to the store's format. The `responses` are those of the
linearised structure, under the strongest part of the load, with random parameters at their medians. The `simulated`
ones are those of the real problem.
"""

from typing import NotRequired, TypedDict


class ModeSummary(TypedDict):
    period: float
    omega: float
    damping: float  # as a ratio
    effective_mass: float | None  # as a share of the total; None under a force


class LoadSummary(TypedDict):
    """Of the largest load, if there are several."""

    acts_as: str  # "force" or "ground"
    mean: float
    deviation: float | None  # None for white noise,
    intensity: float | None  # which alone has this


class ResponseSummary(TypedDict):
    name: str
    mean: float
    deviation: float
    period: float  # the mean time between upcrossings
    bandwidth: float | None  # Vanmarcke's; None if the response is not differentiable


class SimulatedResponse(TypedDict):
    """The first three statistics are those while the load is near its strongest."""

    name: str
    mean: float
    deviation: float
    period: float | None  # the mean time between upcrossings; None if it does not move
    peak: float  # the median over the paths, in the whole duration


class SimulatedSummary(TypedDict):
    paths: int
    responses: list[SimulatedResponse]


class ModeShapes(TypedDict):
    along: str  # what the `places` are: "height", "floor" or "degree of freedom"
    places: list[float]
    shapes: list[list[float]]  # (mode, place), each with a largest value of 1
    omega: list[float]


class RecordOutline(TypedDict):
    name: str
    duration: float
    values: list[float]  # the least and the greatest value of each span in turn, so that peaks survive


class LoadOutline(TypedDict):
    """The largest load as envelope · polynomial(G)."""

    loads: int
    band: list[float]  # the lowest and the highest frequency of `density`
    density: list[float]  # G's one-sided spectral density, in logarithmically spaced bands
    polynomial: list[float]
    duration: float
    envelope: list[float] | None  # at even times, with a peak of 1; None if it is constant
    is_separable: bool
    record: RecordOutline | None  # the first of a suite


class ModelSummary(TypedDict):
    modes: list[ModeSummary]
    mass_share: float | None  # the sum of the effective masses
    load: LoadSummary
    responses: list[ResponseSummary]
    linearised: bool  # the structure is nonlinear, so the modes and responses are those of small motions
    step: float
    judged_every: float | None  # the time between observations; None for continuous time
    remarks: list[str]
    simulated: NotRequired[SimulatedSummary]  # where the structure or the load is nonlinear, and paths were tried
    shapes: NotRequired[ModeShapes]
    outline: NotRequired[LoadOutline | None]
