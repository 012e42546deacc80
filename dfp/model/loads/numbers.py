"""The numbers of a load, each of which may be a law."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dfp.model.distribution import Uncertain, UncertainNonNegative, UncertainPositive, at_rank

# A field holds a number or a law as it is given, and a number or one for each path once it is drawn.
if TYPE_CHECKING:
    LoadNumber = Any
    LoadPositive = Any
    LoadNonNegative = Any
else:
    LoadNumber, LoadPositive, LoadNonNegative = Uncertain, UncertainPositive, UncertainNonNegative

_APART = 4.3  # two laws that do not meet within these ranks swap places with a chance of about 1e-9


def ascends(values: Sequence[Any]) -> bool:
    """Whether each lies below the next, in all but the rarest draws."""
    return all(at_rank(low, _APART) < at_rank(high, -_APART) for low, high in itertools.pairwise(values))
