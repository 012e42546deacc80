"""What counts as failure."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dfp.arrays import Array
from dfp.model.combination import Combinations, Entries
from dfp.model.distribution import Distribution, at_rank, distributions_in
from dfp.model.limit import Limit, Motion, Places, Side
from dfp.model.loads.envelope import TableEnvelope
from dfp.model.memo import remembered
from dfp.model.spec import BadValue, Number, Positive, Spec
from dfp.model.structures.structure import Structure

MOST_THRESHOLDS = 5000
_MOST_LIMITS = 100
_MOST_QUANTILES = 20
_OF_ONE_RESPONSE = ("response", "at", "weights", "side", "lower_ratio")


class Failure(Spec):
    """Failure is the first time that any watched response reaches its barrier, or that the structure collapses.

    The upper barrier is threshold · profile(t) · capacity. Watch one `response`, or give `limits`, each with its own.

    Args:
        thresholds: The barriers, as distances from zero in the response's units. With `limits` they are factors on all
            of those, by default [1].
        probabilities: For each, the threshold that is passed with that chance is found too.
        return_periods: In years, over weighted load cases. For each, the threshold that is passed on average once in
            that time is found too.
        response: The quantity that is watched. A drift ratio needs the storeys' heights.
        at: The storey or degree of freedom, counted from 1, a list of them, or "any". It is needed where there are
            several.
        weights: In place of `at`: rows that each weigh all the degrees of freedom, or a few as a table of `at` and
            `weights`.
        side: Which barriers count: the upper one, the lower one at minus the threshold, or both.
        lower_ratio: With both sides, the lower barrier is this many times as far from zero as the upper.
        profile: A factor on the barriers that varies in time.
        capacity: A random factor on the barriers, drawn once for each path.
        limits: Several ways to fail, each with its own response and places.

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
    def _limits_as_they_stand(cls, data: Any) -> Any:
        return {"thresholds": [1.0]} | data if isinstance(data, dict) and data.get("limits") else data

    @field_validator("thresholds", "probabilities", "return_periods", mode="before")
    @classmethod
    def _one_number_is_a_list(cls, value: Any) -> Any:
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
        if self.capacity is not None and min(lowest, at_rank(self.capacity)) <= 0:
            raise BadValue("capacity", "multiplies the thresholds, so they and its median must be greater than 0")
        return self

    def _check_limits(self) -> None:
        for key in _OF_ONE_RESPONSE:
            if getattr(self, key) != Failure.model_fields[key].default:
                raise BadValue(key, "cannot stand beside limits; give it in each limit")
        if min(self.thresholds, default=1.0) <= 0:
            raise BadValue("thresholds", "are factors on the limits, so they must be greater than 0")
        names = [limit.called for limit in self.limits]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise BadValue(f"limits (entry {index + 1}).name", f"two limits are called '{name}'; name them apart")

    @property
    @remembered()
    def as_limits(self) -> tuple[Limit, ...]:
        """The limits, or else the one response as a limit of 1."""
        if self.limits:
            return self.limits
        keys: dict[str, Any] = {key: getattr(self, key) for key in _OF_ONE_RESPONSE}
        if isinstance(self.at, tuple):
            keys["at"] = tuple(sorted(set(self.at)))
        return (Limit.model_construct(limit=1.0, **keys),)

    def key_of(self, index: int) -> str:
        """Where one of `as_limits` stands in a case file."""
        return f"failure.limits (entry {index + 1}, '{self.limits[index].called}')" if self.limits else "failure"

    def check_fits(self, structure: Structure, grid: Array | None, duration: float, is_stationary: bool) -> None:
        for index, limit in enumerate(self.as_limits):
            try:
                structure.check_fits(grid, limit.motion)
            except BadValue as bad:
                raise BadValue(bad.key.replace("failure", self.key_of(index), 1), bad.advice) from None
            try:
                limit.places(structure)
                if is_stationary and (limit.accumulates or limit.is_residual):
                    raise BadValue("response", f"{limit.response} counts from the load's onset; use start = 'rest'")
                if (limit.window or 0.0) > duration:
                    raise BadValue("window", f"is longer than the duration, {duration:g}; shorten it")
            except BadValue as bad:
                raise BadValue(f"{self.key_of(index)}.{bad.key}", bad.advice) from None

    def combinations(self, structure: Structure) -> list[Entries]:
        """Every combination of the degrees of freedom that is read. A reduced model keeps just those."""
        rows = [row for limit in self.as_limits for place in limit.places(structure) for row in place.rows]
        return rows + [member.entries for member in structure.members if member.collapses]

    def capacity_count(self, structure: Structure) -> int:
        """How many random capacities a path has: that of the whole criterion first, and then the limits' own."""
        own = [limit for limit in self.limits if limit.capacity is not None]
        counts = (len(limit.places(structure)) if limit.capacity_draws == "each" else 1 for limit in own)
        return (self.capacity is not None) + sum(counts)

    @property
    def signs(self) -> tuple[float, ...]:
        """For each watched side, the factor that turns a response into a demand. Both, if the limits differ."""
        first, *others = {limit.signs for limit in self.as_limits}
        return (1.0, -1.0) if others else first

    @property
    def is_symmetric(self) -> bool:
        return all(limit.signs == (1.0, -1.0) for limit in self.as_limits)

    def reach(self, time: Array) -> Array:
        """`signs` at each time, as (time, side): a response r fails when reach · r ≥ threshold."""
        profile = np.ones_like(time) if self.profile is None else self.profile.at(time)
        return np.array(self.signs) / profile[:, None]
