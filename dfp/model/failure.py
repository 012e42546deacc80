"""The failure criterion: one response and its thresholds, or a series system of limit states."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dfp.arrays import Array, Times
from dfp.model.combination import Combinations, Entries
from dfp.model.distribution import Distribution, distributions_in, normal_quantile
from dfp.model.limit import Limit, Motion, Places, Side
from dfp.model.loads.envelope import TableEnvelope
from dfp.model.memo import remembered
from dfp.model.spec import BadValue, Number, Positive, Spec
from dfp.model.structures.structure import Structure

MOST_THRESHOLDS = 5000  # a curve over time is kept for each
_MOST_LIMITS = 100  # each is monitored and stored separately
_MOST_QUANTILES = 20  # probabilities or return periods; each needs a search for its threshold
_SINGLE_RESPONSE_KEYS = ("response", "at", "weights", "side", "lower_ratio")


class Failure(Spec):
    """Failure is the first passage of a response through its barrier, or the collapse of the structure.

    The upper barrier is threshold · profile(t) · capacity. Give one `response`, or several `limits`.

    Args:
        thresholds: The barrier levels, as distances from zero in the response's units. With `limits` they are factors
            on every limit, by default [1].
        probabilities: Failure probabilities for which the threshold is to be found.
        return_periods: Return periods in years for which the threshold is to be found. They need weighted load cases.
        response: The response quantity. A drift ratio needs the storey heights.
        at: The storey or degree of freedom, counted from 1, a list of them, or "any". Required if there are several.
        weights: In place of `at`: linear combinations of the degrees of freedom. Each row is a list with a weight for
            every one, or a table of `at` and `weights`.
        side: Which barriers count: the upper one, the lower one at minus the threshold, or both.
        lower_ratio: With both sides, the lower barrier's distance from zero over the upper one's.
        profile: A time-dependent factor on the barriers.
        capacity: A random factor on the barriers, drawn once for each path.
        limits: Several limit states, each with its response and locations. Reaching any of them is failure.

    Example:
        Failure(response="drift", at="any", thresholds=[0.02, 0.03])
    """

    thresholds: tuple[Number, ...] = Field((), max_length=MOST_THRESHOLDS)
    probabilities: tuple[Annotated[Number, Field(ge=1e-15, le=0.999)], ...] = Field((), max_length=_MOST_QUANTILES)
    return_periods: tuple[Annotated[Number, Field(ge=0.15, le=1e12)], ...] = Field((), max_length=_MOST_QUANTILES)
    response: Motion = "displacement"
    at: Places | None = None
    weights: Combinations | None = None
    side: Side = "both"
    lower_ratio: Positive = 1.0
    profile: TableEnvelope | None = None
    capacity: Distribution | None = None
    limits: tuple[Limit, ...] = Field((), max_length=_MOST_LIMITS)

    @model_validator(mode="before")
    @classmethod
    def _default_threshold_of_limits(cls, data: object) -> object:
        return {"thresholds": [1.0]} | data if isinstance(data, dict) and data.get("limits") else data

    @field_validator("thresholds", "probabilities", "return_periods", mode="before")
    @classmethod
    def _one_number_is_a_list(cls, value: object) -> object:
        return [value] if isinstance(value, int | float) else value

    @field_validator("thresholds")
    @classmethod
    def _ascending(cls, value: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(value)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.thresholds or self.probabilities or self.return_periods):
            raise BadValue("thresholds", "missing; add this key, or give limits or probabilities")
        lowest = min(self.thresholds, default=1.0)
        if self.limits:
            self._check_limits()
        if self.at is not None and self.weights is not None:
            raise BadValue("weights", "cannot stand beside at; keep one")
        if self.side == "lower" and lowest < 0:
            raise BadValue("thresholds", "are distances from zero: for a barrier at -b, give b with side = 'lower'")
        if self.side != "both" and self.lower_ratio != 1:
            raise BadValue("lower_ratio", "needs side = 'both'; for one side, change the thresholds")
        for key, _ in distributions_in(self.profile, "profile"):
            raise BadValue(key, "must be a number; make the barrier random with failure.capacity")
        if self.profile is not None and min(self.profile.values) <= 0:
            raise BadValue("profile.values", "must be greater than 0")
        if self.capacity is not None and min(lowest, normal_quantile(self.capacity)) <= 0:
            raise BadValue("capacity", "multiplies the thresholds, so they and its median must be greater than 0")
        return self

    def _check_limits(self) -> None:
        for key in _SINGLE_RESPONSE_KEYS:
            if getattr(self, key) != Failure.model_fields[key].default:
                raise BadValue(key, "cannot stand beside limits; give it in each limit")
        if min(self.thresholds, default=1.0) <= 0:
            raise BadValue("thresholds", "are factors on the limits, so they must be greater than 0")
        names = [limit.display_name for limit in self.limits]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise BadValue(f"limits (entry {index + 1}).name", f"two limits are called '{name}'; name them apart")

    @property
    @remembered()
    def as_limits(self) -> tuple[Limit, ...]:
        """The limit states. A single `response` becomes one limit state whose limit is 1."""
        if self.limits:
            return self.limits
        keys = {key: getattr(self, key) for key in _SINGLE_RESPONSE_KEYS}
        if isinstance(self.at, tuple):
            keys["at"] = tuple(sorted(set(self.at)))
        return (Limit.model_construct(limit=1.0, **keys),)

    def key_of(self, index: int) -> str:
        """The case file's key of one of `as_limits`, for messages."""
        return f"failure.limits (entry {index + 1}, '{self.limits[index].display_name}')" if self.limits else "failure"

    def check_fits(self, structure: Structure, grid: Times | None, duration: float, is_stationary: bool) -> None:
        """Raise `BadValue` if a limit state does not suit the structure, the duration or the start."""
        for index, limit in enumerate(self.as_limits):
            try:
                structure.check_fits(grid, limit.motion)
            except BadValue as error:
                raise BadValue(error.key.replace("failure", self.key_of(index), 1), error.advice) from None
            try:
                limit.places(structure)
                if is_stationary and (limit.accumulates or limit.is_residual):
                    raise BadValue("response", f"{limit.response} counts from the load's onset; use start = 'rest'")
                if (limit.window or 0.0) > duration:
                    raise BadValue("window", f"is longer than the duration, {duration:g}; shorten it")
            except BadValue as error:
                raise BadValue(f"{self.key_of(index)}.{error.key}", error.advice) from None

    def combinations(self, structure: Structure) -> list[Entries]:
        """Every combination of the degrees of freedom that is monitored. A reduced model keeps just those."""
        rows = [row for limit in self.as_limits for place in limit.places(structure) for row in place.rows]
        return rows + [member.entries for member in structure.members if member.collapses]

    def capacity_count(self, structure: Structure) -> int:
        """The number of random capacities of a path. The common one is drawn first, and then those of the limits."""
        count = 0 if self.capacity is None else 1
        for limit in self.limits:
            if limit.capacity is not None:
                count += len(limit.places(structure)) if limit.capacity_draws == "each" else 1
        return count

    @property
    def signs(self) -> tuple[float, ...]:
        """For each barrier, the factor that turns a response into a demand. If the limits differ, both sides count."""
        first, *others = {limit.signs for limit in self.as_limits}
        return (1.0, -1.0) if others else first

    @property
    def is_symmetric(self) -> bool:
        return all(limit.signs == (1.0, -1.0) for limit in self.as_limits)

    def demand_factors(self, time: Times) -> Annotated[Array, "time, side"]:
        """`signs` over the barrier's profile: a response r fails when this factor times r reaches the threshold."""
        profile = np.ones_like(time) if self.profile is None else self.profile.at(time)
        return np.array(self.signs) / profile[:, None]
