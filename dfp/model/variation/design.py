"""What a design may change, at what cost, and the target that it must meet."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from dfp.model.spec import BadValue, Number, Positive, Spec

_MOST_VARIABLES = 100  # each costs two replays of the sample in every step
_TABLES = ("structure", "excitation", "failure")


class DesignVariable(Spec):
    """A number of the case that the design may choose between two bounds.

    Args:
        key: The number's dotted key, as in a sweep, such as "structure.elements.1.coefficient".
        low: The least value allowed.
        high: The largest value allowed.
        cost: Of one unit of the value. It is 0 for a free choice such as a tuning, and negative where less costs more.

    Example:
        DesignVariable(key="structure.zeta", low=0.01, high=0.2)
    """

    key: str
    low: Number
    high: Number
    cost: Number = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.key.partition(".")[0] not in _TABLES:
            raise BadValue("key", f"must begin with structure, excitation or failure, unlike '{self.key:.60}'")
        if self.key.startswith(("failure.thresholds", "failure.probabilities", "failure.return_periods")):
            raise BadValue(
                "key", "to find the threshold that has a given P, give failure.probabilities and use dfp run"
            )
        if self.low >= self.high:
            raise BadValue("high", f"must be greater than low, {self.low:g}")
        return self


class Design(Spec):
    """The search for the cheapest values that keep the probability of failure within a target, by `dfp.design`.

    The total cost is Σ cost · value. Every load case must meet the target, and weighted ones must do so together.

    Args:
        target: The largest P allowed. Over weighted load cases, that is P in a year.
        annual_rate: In place of `target`: the most failures a year, for events with a rate or weighted load cases.
        variables: The numbers to choose. The search starts from their values in the case.

    Example:
        Design(target=1e-4, variables=[DesignVariable(key="structure.zeta", low=0.01, high=0.2)])
    """

    target: Annotated[Number, Field(ge=1e-15, le=0.5)] | None = None
    annual_rate: Annotated[Positive, Field(ge=1e-15)] | None = None
    variables: tuple[DesignVariable, ...] = Field(min_length=1, max_length=_MOST_VARIABLES)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.target is None and self.annual_rate is None:
            raise BadValue("target", "missing; give the largest P allowed, or annual_rate")
        if self.target is not None and self.annual_rate is not None:
            raise BadValue("annual_rate", "cannot stand beside target; keep one")
        keys = [variable.key for variable in self.variables]
        for index, key in enumerate(keys):
            if key in keys[:index]:
                raise BadValue(f"variables (entry {index + 1}).key", f"{key} is a variable already; keep one")
        return self
