"""The interface of an element: a spring, a damper or another device that resists one deformation."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dfp.arrays import Array, Values
from dfp.model.combination import Combination, Entries, entries_of
from dfp.model.loads.process import Process
from dfp.model.spec import BadValue, Number, Spec


def _check_two_ends(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2 or any(isinstance(end, bool) for end in value):
        raise ValueError("must be two degrees of freedom, such as [0, 1], where 0 is the ground")
    return value


_Ends = Annotated[tuple[Annotated[int, Field(ge=0)], ...], BeforeValidator(_check_two_ends)]
_Along = Annotated[
    Annotated[Combination, Tag("<table>")] | Annotated[tuple[Number, ...], Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<table>"),
]


class Member(NamedTuple):
    """A storey or an element: a part whose deformation, force and dissipated energy can be limited."""

    name: str  # such as "storey 2" or "element 1"
    entries: Entries  # the weights of its deformation, by degree of freedom
    is_storey: bool
    dissipates: bool  # it is nonlinear, or a dashpot
    yields: bool  # it has a yield force
    collapses: bool  # beyond some deformation the structure can no longer stand


class ConstitutiveModel(NamedTuple):
    """The force-deformation relation of an element that brings it along, in plain Python that numba compiles.

    `function(deformation, rate, force, state, constants, first, step)` receives the deformation and its rate at the
    end of a time step, and the force at its start. It updates the element's internal variables `state`, which start
    at zero, and returns the new force and the energy dissipated in the step. `Element.constants` begin at
    `constants[first]`. The function runs for many paths at once, so it must use `min`, `max` or `np.where` for `if`.
    """

    function: Callable[..., object]
    state_count: int = 0


class Element(Spec):
    """A force that resists one deformation: x[j] − x[i] for `between` = [i, j], or the combination `along`.

    A new element defines `kind`, `constitutive_model` and `constants`. If it has stiffness or damping at rest, it also
    gives `initial_stiffness` or `equivalent_dashpot`, from which the first time step is chosen. Members that return
    `Values` are for a nominal or drawn element.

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

    dissipates: ClassVar[bool] = True  # its dissipated energy can be limited
    yields: ClassVar[bool] = False  # it has a finite `strength`
    # Its model is implicit, or caps its stiffness, so that it is stable at any time step.
    is_unconditionally_stable: ClassVar[bool] = False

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
    @abstractmethod
    def constitutive_model(self) -> str | ConstitutiveModel:
        """The model itself, or the name of a module in `kernels/elements/constitutive`."""

    @abstractmethod
    def constants(self) -> tuple[Values, ...]:
        """The parameters of the constitutive model, in the order in which it reads them."""

    @property
    def entries(self) -> Entries:
        """The weights of its deformation, by degree of freedom."""
        if self.between is None:
            return entries_of(self.along or ())
        return {dof: weight for dof, weight in zip(self.between, (-1.0, 1.0), strict=True) if dof}

    # Properties that methods rely on.

    @property
    def is_linear(self) -> bool:
        """Whether its force is exactly `initial_stiffness` · deformation + `equivalent_dashpot` · rate."""
        return False

    @property
    def is_maxwell(self) -> bool:
        """Whether it is a linear dashpot in series with a spring, which is linear too but adds a state."""
        return False

    @property
    def is_odd(self) -> bool:
        """Whether reversing the motion is known to reverse the force."""
        return False

    @property
    def degrades(self) -> bool:
        """Whether damage accumulates without end, so that no stationary state exists."""
        return False

    @property
    def has_force_jump(self) -> bool:
        """Whether its force, leaving any brace aside, has an infinite slope where the rate changes sign."""
        return False

    # Loads that act through the element.

    @property
    def seen(self) -> tuple[Process, ...]:
        """The load processes that its model reads. Their present values follow its internal variables in `state`."""
        return ()

    def force_at_rest(self, process_values: Annotated[Array, "process"]) -> Values:
        """The force with no deformation, at these values of the processes in `seen`."""
        return 0.0

    # Linearisation, and the choice of the time step.

    @property
    def initial_stiffness(self) -> Values:
        return 0.0

    @property
    def max_stiffness(self) -> Values:
        """The steepest tangent that the time step has to resolve."""
        return self.initial_stiffness

    @property
    def brace_flexibility(self) -> Values:
        """The flexibility of a spring in series with its dashpot."""
        return 0.0

    def equivalent_dashpot(self, rate_deviation: float) -> Values:
        """The linear dashpot that dissipates as much under a Gaussian rate with this standard deviation."""
        return 0.0

    # The pushover curve, for ductility and collapse.

    @property
    def strength(self) -> Values:
        """The force at which it yields or slips, if it `yields`."""
        return np.inf

    @property
    def final_stiffness(self) -> Values:
        """The tangent at very large deformation, in its weaker direction."""
        return 0.0

    def backbone(self, deformation: Array) -> Array:
        """The magnitude of its force after monotonic loading to this `deformation`, of either sign."""
        return self.initial_stiffness * np.abs(deformation)


def members_of(elements: Sequence[Element]) -> tuple[Member, ...]:
    return tuple(
        Member(
            name=element.name or f"element {number}",
            entries=element.entries,
            is_storey=False,
            dissipates=element.dissipates,
            yields=element.yields,
            collapses=False,
        )
        for number, element in enumerate(elements, 1)
    )


def check_elements(elements: Sequence[Element], dofs: int) -> None:
    """Raise `BadValue` unless the elements fit a structure with `dofs` degrees of freedom, and their names differ."""
    names = set()
    for number, element in enumerate(elements, 1):
        key = f"elements (entry {number})"
        label = f"'{element.name}'" if element.name else f"this {element.kind} element"
        if isinstance(element.along, tuple) and len(element.along) != dofs:
            raise BadValue(f"{key}.along", f"{label} has {len(element.along)} weights; give {dofs}")
        last_dof = max(element.entries)
        if last_dof > dofs:
            place = "between" if element.between else "along"
            raise BadValue(f"{key}.{place}", f"{label} reaches degree of freedom {last_dof}, but there are only {dofs}")
        if element.name and element.name in names:
            raise BadValue(f"{key}.name", f"another element is called {label}; rename one")
        names.add(element.name)
