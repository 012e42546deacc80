"""What every element says about itself."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dfp.arrays import Array
from dfp.model.combination import Combination, Entries, entries_of
from dfp.model.loads.process import Process
from dfp.model.spec import BadValue, Number, Spec


def _two_ends(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2 or any(isinstance(end, bool) for end in value):
        raise ValueError("must be two degrees of freedom, such as [0, 1], where 0 is the ground")
    return value


_Ends = Annotated[tuple[Annotated[int, Field(ge=0)], ...], BeforeValidator(_two_ends)]
_Along = Annotated[
    Annotated[Combination, Tag("<table>")] | Annotated[tuple[Number, ...], Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<table>"),
]


class Member(NamedTuple):
    """A storey or an element: a part whose deformation, force and dissipated energy can be watched."""

    name: str  # such as "storey 2" or "element 1"
    entries: Entries  # its deformation
    is_storey: bool
    dissipates: bool  # it is nonlinear, or a dashpot
    yields: bool  # it has a yield force
    collapses: bool  # beyond some deformation the structure can no longer stand


class Element(Spec):
    """A force that resists one deformation: x[j] − x[i] for `between` = [i, j], or the combination `along`.

    The methods that return numbers are for a nominal or drawn element, and give one value or one for each path.

    Args:
        name: What limits and messages call it.
        between: The degrees of freedom [i, j] that it joins, where 0 is the ground. Its deformation is x[j] − x[i].
        along: In place of `between`: its deformation as a weight for every degree of freedom, or as a table of `at` and
            `weights`.
    """

    kind: str
    name: str | None = Field(None, min_length=1)
    between: _Ends | None = None
    along: _Along | None = None

    law: ClassVar[str]  # its module in kernels/laws
    dissipates: ClassVar[bool] = True
    yields: ClassVar[bool] = False
    is_sharp: ClassVar[bool] = False  # its law keeps itself stable at any step, given the mass that it moves

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if (self.between is None) == (self.along is None):
            raise BadValue("between", "give either between = [i, j], where 0 is the ground, or along")
        if self.between and self.between[0] == self.between[1]:
            raise BadValue("between", "needs two different ends")
        if not self.entries:
            raise BadValue("along", "needs a weight that is not zero")
        return self

    @property
    def entries(self) -> Entries:
        if self.between is None:
            return entries_of(self.along or ())
        return {dof: weight for dof, weight in zip(self.between, (-1.0, 1.0), strict=True) if dof}

    @property
    def is_linear(self) -> bool:
        """Whether its force is exactly `initial_stiffness` · deformation + `dashpot_at` · rate."""
        return False

    @property
    def is_maxwell(self) -> bool:
        """Whether it is a linear dashpot on a brace, which is linear too but has a state of its own."""
        return False

    @property
    def is_odd(self) -> bool:
        return True

    @property
    def degrades(self) -> bool:
        return False

    def constants(self) -> tuple[Any, ...]:
        """What its law needs, in that law's order."""
        raise NotImplementedError

    @property
    def seen(self) -> tuple[Process, ...]:
        """The processes that its law finds in its last slots."""
        return ()

    def force_at_rest(self, seen: Any) -> float:
        """Under these values of them."""
        return 0.0

    @property
    def jumps(self) -> bool:
        """Whether its force, but for any brace, turns over with an endless slope as the rate changes sign."""
        return False

    @property
    def initial_stiffness(self) -> Any:
        return 0.0

    @property
    def stiffest(self) -> Any:
        """The steepest tangent that a step has to follow."""
        return self.initial_stiffness

    @property
    def final_stiffness(self) -> Any:
        """The tangent that is left after a slow push of any length, in its weaker direction."""
        return 0.0

    @property
    def brace_flexibility(self) -> Any:
        """Of a spring in series with its dashpot."""
        return 0.0

    @property
    def strength(self) -> Any:
        """The force at which it yields or slips, if it `yields`."""
        return np.inf

    def dashpot_at(self, speed: Any) -> Any:
        """The dashpot that absorbs as much from a Gaussian rate whose deviation is `speed`."""
        return 0.0

    def backbone(self, deformation: Any) -> Any:
        """The size of its force after a slow push to this `deformation`, of either sign."""
        return self.initial_stiffness * np.abs(deformation)


def by_path(values: Iterable[Any]) -> Array:
    """Values that are one number or one for each path, as (path, value)."""
    columns = np.broadcast_arrays(np.zeros(1), *values)
    return np.stack(columns, axis=-1, dtype=float)[:, 1:]


def members_of(elements: Sequence[Element]) -> tuple[Member, ...]:
    return tuple(
        Member(each.name or f"element {number}", each.entries, False, each.dissipates, each.yields, False)
        for number, each in enumerate(elements, 1)
    )


def check_elements(elements: Sequence[Element], dofs: int) -> None:
    """Raise `BadValue` unless all fit a structure of `dofs`."""
    names = set()
    for number, element in enumerate(elements, 1):
        key = f"elements (entry {number})"
        called = f"'{element.name}'" if element.name else f"this {element.kind} element"
        if isinstance(element.along, tuple) and len(element.along) != dofs:
            raise BadValue(f"{key}.along", f"{called} has {len(element.along)} weights; give {dofs}")
        if (last := max(element.entries)) > dofs:
            place = "between" if element.between else "along"
            raise BadValue(f"{key}.{place}", f"{called} reaches degree of freedom {last}, but there are only {dofs}")
        if element.name and element.name in names:
            raise BadValue(f"{key}.name", f"another element is called {called}; rename one")
        names.add(element.name)
