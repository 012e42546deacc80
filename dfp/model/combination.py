"""Linear combinations of degrees of freedom, such as a stress or an element's deformation."""

from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dfp.model.spec import BadValue, Count, Number, Spec

Entries = dict[int, float]  # the weight of each degree of freedom, counted from 1


class Combination(Spec):
    """A weighted sum of a few degrees of freedom. All others have no weight.

    Args:
        at: The degrees of freedom, counted from 1.
        weights: The weight of each of those degrees of freedom.
    """

    at: tuple[Count, ...] = Field(min_length=1)
    weights: tuple[Number, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.weights) != len(self.at) or not any(self.weights):
            raise BadValue("weights", f"needs one for each of the {len(self.at)} degrees of freedom, not all zero")
        if len(set(self.at)) < len(self.at):
            raise BadValue("at", "names a degree of freedom twice; add its weights together")
        return self


def as_rows(value: object) -> object:
    """Wrap a single row, given as a flat list or as a combination, in a list of rows."""
    is_plain_row = isinstance(value, list | tuple) and value and np.isscalar(value[0])
    return [value] if is_plain_row or isinstance(value, dict | Combination) else value


_Row = Annotated[
    Annotated[tuple[Number, ...], Tag("<list>")] | Annotated[Combination, Tag("<table>")],
    Discriminator(lambda row: "<table>" if isinstance(row, dict | Combination) else "<list>"),
]
Combinations = Annotated[tuple[_Row, ...], Field(min_length=1), BeforeValidator(as_rows)]


def entries_of(row: Combination | tuple[float, ...]) -> Entries:
    """The nonzero weights of a row. A flat list holds one weight for every degree of freedom."""
    pairs = zip(row.at, row.weights, strict=True) if isinstance(row, Combination) else enumerate(row, 1)
    return {dof: weight for dof, weight in pairs if weight}
