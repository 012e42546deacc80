"""The rows of the tables of results."""

from typing import NamedTuple

from dfp.methods.rows import CauseJson, JointCauseJson


class Row(NamedTuple):
    """One method's answer for one threshold, at the final time. None stands for a value that does not exist.

    Attributes:
        case: The load case's name.
        method: The method's name.
        threshold: In the response's units, or a factor on the limits.
        probability: Of failing at least once by the final time.
        std_error: Its standard error.
        samples: How many paths it took.
        status: "ok", or what to beware of; docs/choosing.md explains each.
        lower: The lower end of the probability's 95 % interval.
        upper: Its upper end. It is the answer where the status is "upper-bound".
        approximate: Whether the method has an approximation error, which the interval does not include.
    """

    case: str
    method: str
    threshold: float
    probability: float | None
    std_error: float | None
    samples: int
    status: str
    lower: float | None
    upper: float | None
    approximate: bool


class LimitRow(NamedTuple):
    """One method's answer for one failure mode, at one threshold and the final time.

    Attributes:
        case: The load case's name.
        method: The method's name.
        threshold: The factor on the limits, or the threshold of the one response.
        limit: The limit's name, or "collapse".
        probability: Of reaching this limit, whether or not another was reached first.
        std_error: Its standard error.
        lower: The lower end of its 95 % interval.
        upper: The upper end.
        status: As in a `Row`.
        share: The share of all failures in which this limit was the first, from 0 to 1.
        share_error: Its standard error.
        places: That share, divided among the places where it occurred.
    """

    case: str
    method: str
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


class EventRow(NamedTuple):
    """One method's annual rate of failure at one threshold, for a load with `events_per_year`.

    Attributes:
        case: The load case's name.
        method: The method's name.
        threshold: In the response's units, or a factor on the limits.
        events_per_year: The annual rate of the load's events.
        annual_rate: Failures in a year, on average.
        std_error: Its standard error.
        lower: The lower end of its 95 % interval.
        upper: The upper end.
        status: As in a `Row`.
        approximate: Whether the method has an approximation error.
        causes: For each random variable of the load, its `mean`, `mean_error`, `std` and `mode` given failure, and the
            `shares` of the failures between `edges`.
        table: The `keys`, the joint `shares` and the `mode` of the two leading random variables.
    """

    case: str
    method: str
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


class QuantileRow(NamedTuple):
    """The threshold that one method finds to be exceeded with a given probability, and its 95 % interval.

    Attributes:
        case: The load case's name.
        method: The method's name.
        probability: The one that was asked for; over weighted load cases, in a year.
        threshold: In the response's units, or a factor on the limits. None if it was not found.
        lower: The lower end of its 95 % interval, or None if that is open.
        upper: Likewise the upper end.
        status: As in a `Row`.
        approximate: Whether the method has an approximation error.
        return_period: In years, if that was asked for.
    """

    case: str
    method: str
    probability: float
    threshold: float | None
    lower: float | None
    upper: float | None
    status: str
    approximate: bool
    return_period: float | None


class ShareRow(NamedTuple):
    """One weighted load case's share of the annual rate of exceeding a threshold.

    Attributes:
        case: The name of the whole year of load cases.
        method: The method's name.
        threshold: In the response's units, or a factor on the limits.
        load_case: This load case's name.
        per_year: How often it occurs in a year.
        probability: Of exceeding the threshold in one occurrence.
        std_error: Its standard error.
        upper: The upper end of its 95 % interval.
        samples: How many paths it took.
        status: As in a `Row`.
        share: Its share of the annual rate, from 0 to 1.
    """

    case: str
    method: str
    threshold: float
    load_case: str
    per_year: float
    probability: float
    std_error: float | None
    upper: float | None
    samples: int
    status: str
    share: float


class SensitivityRow(NamedTuple):
    """How one method's P at one threshold changes with one number of the case.

    Attributes:
        case: The load case's name.
        method: The method's name.
        threshold: One of the case's thresholds, or a design value.
        key: The number's dotted key. "failure.thresholds" stands for this row's threshold.
        value: The number. None if it differs among weighted load cases, in all of which it is then scaled alike.
        elasticity: d ln P / d ln value, or d ln P / d value where the value is 0. That of an event's annual rate is
            the same.
        std_error: Its standard error. None for a crossing rate, which is an approximation.
    """

    case: str
    method: str
    threshold: float
    key: str
    value: float | None
    elasticity: float
    std_error: float | None


class QuantileSensitivityRow(NamedTuple):
    """How a design value, such as a 100-year response, changes with one number of the case.

    Attributes:
        case: The load case's name.
        method: The method's name.
        probability: The one that was asked for.
        return_period: In years, if that was asked for.
        threshold: The design value.
        key: The number's dotted key.
        value: As in a `SensitivityRow`.
        elasticity: d ln threshold / d ln value, or d ln threshold / d value where the value is 0.
        std_error: Its standard error.
    """

    case: str
    method: str
    probability: float
    return_period: float | None
    threshold: float
    key: str
    value: float | None
    elasticity: float
    std_error: float | None
