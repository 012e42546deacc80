"""What every structure says about itself."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from dfp.arrays import Array
from dfp.model.combination import Entries
from dfp.model.correlation import Correlation, mixing
from dfp.model.distribution import distributions_in, replace_distributions
from dfp.model.elements.element import Member
from dfp.model.loads.process import Process
from dfp.model.memo import remembered
from dfp.model.spec import Spec


class Structure(Spec):
    """A new kind gives `dofs`, and has its `Mechanics` in `dynamics`. The rest has safe defaults.

    Args:
        correlations: Ties between the structure's random parameters, which are otherwise independent.
    """

    kind: str
    correlations: tuple[Correlation, ...] = ()

    @property
    def dofs(self) -> int:
        """How many displacements `failure.at` may choose from."""
        raise NotImplementedError

    @property
    def floors(self) -> int:
        """How many of the first degrees of freedom "any" stands for. Each has a drift from the one before."""
        return self.dofs

    @property
    def heights(self) -> tuple[float, ...] | None:
        """Of the storeys below the floors, if they are known."""
        return None

    @property
    def members(self) -> tuple[Member, ...]:
        """Any storeys first, and then the elements."""
        return ()

    def rows(self, combinations: Sequence[Entries]) -> Array:
        """The weights (combination, column) of a readout. A reduced model keeps only some columns."""
        rows = np.zeros((len(combinations), self.dofs))
        for row, entries in zip(rows, combinations, strict=True):
            row[np.array(list(entries), int) - 1] = list(entries.values())
        return rows

    @property
    def inputs(self) -> int:
        """How many loads act on it."""
        return 1

    @property
    def seen(self) -> tuple[Process, ...]:
        """The processes that its own code or its elements see, each once, with the loads themselves first."""
        distinct = {process.key: process for each in getattr(self, "elements", ()) for process in each.seen}
        return tuple(sorted(distinct.values(), key=lambda process: not process.is_load))

    @property
    def takes_load_as(self) -> str | None:
        """Either "force" or "ground", if its own keys settle that."""
        return None

    @property
    def is_linear(self) -> bool:
        """Whether it is linear once any uncertain parameters are fixed."""
        return False

    @property
    def is_odd(self) -> bool:
        """Whether reversing the load is known to reverse the response."""
        return False

    @property
    def degrades(self) -> bool:
        """Whether damage builds up for ever, so that no stationary state exists."""
        return False

    def check_fits(self, grid: Array | None, response: str) -> None:
        """Raise `BadValue` if it cannot give this `response` on this time `grid`, which may not be given."""

    @property
    @remembered()
    def variable_count(self) -> int:
        """How many parameters are uncertain."""
        return sum(1 for _ in distributions_in(self))

    @model_validator(mode="after")
    def _check_correlations(self) -> Self:
        self.correlated(np.zeros(self.variable_count if self.correlations else 0))
        return self

    def correlated(self, draws: Array) -> Array:
        """The laws' own normal numbers, from independent `draws` (law, …)."""
        if not self.correlations:
            return draws
        # Unlike a matrix product, this rounds a path alike in batches of any size.
        return np.einsum("ij,j...->i...", mixing(dict(distributions_in(self)), self.correlations), draws)

    def drawn(self, draws: Array) -> Self:
        """A copy that holds one value per path in place of each distribution. The `draws` are independent."""
        if not len(draws):
            return self
        rows = iter(self.correlated(draws))
        return replace_distributions(self, lambda law: law.from_normal(next(rows))[()]).model_copy(
            update={"correlations": ()}
        )

    def nominal(self) -> Self:
        """A copy with every distribution at its median."""
        return self.drawn(np.zeros(self.variable_count))
