"""The types of a load's parameters, each of which may be a number or a distribution."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dfp.model.distribution import Distribution, Uncertain, UncertainNonNegative, UncertainPositive, normal_quantile

# As given, a field holds a number or a `Distribution`. In a drawn copy of the same class it holds a number, or an array
# with one for each path. No static type fits both the constructor and the formulas, so pydantic alone checks these.
if TYPE_CHECKING:
    LoadNumber = Any
    LoadPositive = Any
    LoadNonNegative = Any
else:
    LoadNumber, LoadPositive, LoadNonNegative = Uncertain, UncertainPositive, UncertainNonNegative

# Two variables whose quantiles at Φ(±4.3) do not overlap swap order with a probability of about 1e-9.
_SEPARATION = 4.3


def ascends(values: Sequence[float | Distribution]) -> bool:
    """Whether each value lies below the next, in all but the rarest draws."""
    return all(
        normal_quantile(low, _SEPARATION) < normal_quantile(high, -_SEPARATION)
        for low, high in itertools.pairwise(values)
    )
