"""The rows of a result's tables, as the JSON that is stored. `dfp.results.row` documents them for users.

None stands for a value that is not known, since JSON has no NaN.
"""

import math
from typing import TypedDict


class LimitJson(TypedDict):
    """One failure mode at one threshold."""

    threshold: float
    limit: str
    probability: float | None
    std_error: float | None
    lower: float | None
    upper: float | None
    status: str
    share: float | None
    share_error: float | None
    places: dict[str, float]


class CauseJson(TypedDict):
    """The distribution of one random variable of the load, given failure."""

    mean: float
    mean_error: float
    std: float
    mode: float
    edges: list[float]
    shares: list[float]


class JointCauseJson(TypedDict):
    """The joint distribution of two of them, such as magnitude and distance."""

    keys: list[str]
    mode: list[float]
    shares: list[list[float]]


class EventJson(TypedDict):
    """The annual rate of failure at one threshold, and its disaggregation."""

    threshold: float
    events_per_year: float
    annual_rate: float | None
    std_error: float | None
    lower: float | None
    upper: float | None
    status: str
    approximate: bool
    causes: dict[str, CauseJson]
    table: JointCauseJson | None


class QuantileJson(TypedDict):
    """The threshold that is exceeded with one given probability."""

    probability: float
    threshold: float | None
    lower: float | None
    upper: float | None
    status: str
    approximate: bool
    return_period: float | None


class ShareJson(TypedDict):
    """One weighted load case's contribution to the annual rate at one threshold."""

    threshold: float
    load_case: str
    per_year: float
    probability: float
    std_error: float | None
    upper: float | None
    samples: int
    status: str
    share: float


class SensitivityJson(TypedDict):
    """How P at one threshold changes with one number of the case."""

    threshold: float
    key: str
    value: float | None
    elasticity: float
    std_error: float | None


class QuantileSensitivityJson(SensitivityJson):
    """How the threshold that has a given probability changes with one number of the case."""

    probability: float
    return_period: float | None


def json_number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
