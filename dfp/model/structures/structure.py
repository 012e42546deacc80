"""The interface of a structure."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from dfp.arrays import Array, Times
from dfp.model.combination import Entries
from dfp.model.correlation import Correlation, nataf_root
from dfp.model.distribution import distributions_in, replace_distributions
from dfp.model.elements.element import Element, Member, members_of
from dfp.model.loads.excitation import Excitation
from dfp.model.loads.process import Process
from dfp.model.memo import remembered
from dfp.model.spec import Spec

# Independent standard normals, one for each random parameter. A single draw may lack the axis of paths.
Draws = Annotated[Array, "variable, path"]


class Structure(Spec):
    """What is loaded.

    A new structure defines `kind`, `dofs` and `mechanics_class`, and is registered for case files in `AnyStructure`.
    Every other member has a safe default.

    Args:
        correlations: Correlations between the structure's random parameters, which are otherwise independent.
    """

    kind: str
    correlations: tuple[Correlation, ...] = ()

    @property
    @abstractmethod
    def dofs(self) -> int:
        """The number of degrees of freedom that `failure.at` may choose from."""

    @property
    @abstractmethod
    def mechanics_class(self) -> type | str:
        """The subclass of `Mechanics` that computes its motion, or "module:Class" to import that only when needed."""

    # Geometry and parts.

    @property
    def floors(self) -> int:
        """How many of the first degrees of freedom "any" stands for. Each has a drift from the one before."""
        return self.dofs

    @property
    def heights(self) -> tuple[float, ...] | None:
        """The storey heights, if they are known."""
        return None

    @property
    def response_names(self) -> tuple[str, ...] | None:
        """The user's name for each degree of freedom, if there are any."""
        return None

    @property
    def attached_elements(self) -> tuple[Element, ...]:
        """The elements that the user has added."""
        return ()

    @property
    def members(self) -> tuple[Member, ...]:
        """The parts that a limit may refer to: any storeys first, and then the elements."""
        return members_of(self.attached_elements)

    @property
    def parts(self) -> list[Element]:
        """All parts of a nominal or drawn structure as elements, beginning with one for each of `members`."""
        return list(self.attached_elements)

    def rows(self, combinations: Sequence[Entries]) -> Annotated[Array, "combination, dof"]:
        """The weights of linear combinations of its degrees of freedom. A reduced model keeps only some columns."""
        rows = np.zeros((len(combinations), self.dofs))
        for row, entries in zip(rows, combinations, strict=True):
            row[np.array(list(entries), int) - 1] = list(entries.values())
        return rows

    # Loads.

    @property
    def inputs(self) -> int:
        """How many loads act on it."""
        return 1

    @property
    def takes_load_as(self) -> Literal["force", "ground"] | None:
        """How the load acts, if the structure's keys settle that."""
        return None

    @property
    def seen(self) -> tuple[Process, ...]:
        """The distinct load processes that its equations or elements read, with the loads themselves first."""
        by_key = {process.key: process for element in self.attached_elements for process in element.seen}
        return tuple(sorted(by_key.values(), key=lambda process: not process.is_load))

    @property
    def p_delta_gravity(self) -> float:
        """The acceleration of gravity with which P-delta effects are modelled, or zero."""
        return 0.0

    @property
    def needs_gravity(self) -> bool:
        """Whether it must be given its field `gravity`, in the case's units, before it is run."""
        return False

    # Properties that methods rely on.

    @property
    def is_linear(self) -> bool:
        """Whether it is linear once any random parameters are fixed."""
        return False

    @property
    def is_odd(self) -> bool:
        """Whether reversing the load is known to reverse the response."""
        return False

    @property
    def degrades(self) -> bool:
        """Whether damage accumulates without end, so that no stationary state exists."""
        return any(element.degrades for element in self.attached_elements)

    @property
    def has_solver(self) -> bool:
        """Whether another program computes its response."""
        return False

    # Checks against the rest of the problem.

    def check_fits(self, grid: Times | None, response: str) -> None:
        """Raise `BadValue` if it cannot give this `response` on this time `grid`, which is None in continuous time."""

    def check_load(self, load: Excitation) -> None:
        """Raise `BadValue` if it cannot be analysed under this load."""

    # Model reduction.

    def reduced(self, combinations: Sequence[Entries]) -> "Structure":
        """An equivalent structure that is cheap to send to workers, from which only these responses will be read."""
        return self

    # Random parameters.

    @property
    @remembered()
    def variable_count(self) -> int:
        """How many of its parameters are random variables."""
        return sum(1 for _ in distributions_in(self))

    @model_validator(mode="after")
    def _check_correlations(self) -> Self:
        if self.correlations:
            self.correlated(np.zeros(self.variable_count))
        return self

    def correlated(self, draws: Draws) -> Annotated[Array, "variable, path"]:
        """Standard normals with the variables' correlations, from independent ones."""
        if not self.correlations:
            return draws
        factor = nataf_root(dict(distributions_in(self)), self.correlations)
        # Unlike a matrix product, einsum rounds a path alike in batches of any size.
        return np.einsum("ij,j...->i...", factor, draws)

    def drawn(self, draws: Draws) -> Self:
        """A copy that holds one value for each path in place of every distribution."""
        if not len(draws):
            return self
        normals = iter(self.correlated(draws))
        copy = replace_distributions(self, lambda variable: variable.from_normal(next(normals))[()])
        return copy.model_copy(update={"correlations": ()})

    def nominal(self) -> Self:
        """A copy with every random variable at its median."""
        return self.drawn(np.zeros(self.variable_count))
