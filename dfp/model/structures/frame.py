"""Shear frames under ground acceleration, with yielding storeys, P-delta, elements and tuned masses."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.arrays import Array
from dfp.model.combination import Combinations, entries_of
from dfp.model.distribution import EXTREME_NORMAL, UncertainNonNegative, UncertainPositive, replace_distributions
from dfp.model.elements import AnyElement, Dashpot, Spring
from dfp.model.elements.element import Element, Member, check_elements, members_of
from dfp.model.elements.parameters import as_values, by_path
from dfp.model.spec import BadValue, Count, NonNegative, OneOrList, Positive, Spec
from dfp.model.structures.hysteresis import BoucWen, Hysteresis, PerStorey, of_storey
from dfp.model.structures.stability import check_stability, collapsible_storeys
from dfp.model.structures.structure import Structure

_MAX_STOREYS = 1000  # a frame's matrices are dense, and each random draw has its eigenproblem


class Damping(Spec):
    """A frame's viscous damping: Rayleigh's, on the storeys' initial stiffness, plus dashpots.

    Args:
        ratio: The damping ratio in the two modes: 5 % is 0.05.
        modes: The modes that have that ratio, counted from 1. The default is the first two.
        dashpots: Across the storeys, in force · time / length: one for all, or one for each.

    Example:
        Damping(ratio=0.05, modes=(1, 3))
    """

    ratio: UncertainNonNegative = 0.0
    modes: tuple[Count, ...] | None = Field(None, min_length=1, max_length=2)
    dashpots: OneOrList[UncertainNonNegative] = 0.0


class TunedMass(Spec):
    """A mass that is attached to a floor by a spring and a dashpot, and by any elements that name it.

    Args:
        floor: The floor that carries it, counted from 1.
        mass: In the frame's unit of mass.
        stiffness: Of its spring, in force / length.
        dashpot: In force · time / length.

    Example:
        TunedMass(floor=5, mass=2e4, stiffness=1.2e6, dashpot=3e4)
    """

    floor: Count
    mass: UncertainPositive
    stiffness: UncertainNonNegative = 0.0
    dashpot: UncertainNonNegative = 0.0


def _unvalidated(element_class: type[Element], **fields: Any) -> Element:
    """An element whose fields may hold one value for each path."""
    return element_class.model_construct(**fields)


class ShearFrame(Structure):
    """A building of rigid floors: M x'' + C x' + f = −M 1 F(t), with x relative to the ground.

    A value of the storeys is one number for all, or a list from the ground up. Storeys count from 1.

    Args:
        storeys: How many there are. It is needed only if no value is a list.
        mass: Of each floor.
        stiffness: Of each storey, in force / length. It may be 0 where `elements` hold the storey.
        damping: Rayleigh damping, and any dashpots.
        hysteresis: The hysteretic model of the storeys. They stay elastic if left out.
        height: Of each storey, a length. Drift ratios, gravity and wind need it.
        gravity: Its acceleration, in length / time². Each storey then loses the stiffness (weight above) / height.
        elements: Further springs, dampers and stops.
        tuned_masses: Each is a further degree of freedom, after the floors.
        forces: One row for each load, with a factor for each degree of freedom. The right-hand side is then forces ·
            F(t), and the ground is still.

    Example:
        ShearFrame(storeys=5, mass=2e5, stiffness=1.5e8, damping=Damping(ratio=0.05))
    """

    kind: Literal["shear-frame"] = "shear-frame"
    storeys: Count | None = Field(None, le=_MAX_STOREYS)
    mass: OneOrList[UncertainPositive]
    stiffness: OneOrList[UncertainNonNegative]
    damping: Damping
    hysteresis: Hysteresis | None = None
    height: OneOrList[Positive] | None = None
    gravity: NonNegative = 0.0
    elements: tuple[AnyElement, ...] = ()
    tuned_masses: tuple[TunedMass, ...] = ()
    forces: Combinations | None = None

    def _list_lengths(self) -> Iterator[tuple[str, int]]:
        """The key and the length of every value that is given storey by storey."""
        values: dict[str, object] = {
            "stiffness": self.stiffness,
            "mass": self.mass,
            "damping.dashpots": self.damping.dashpots,
        }
        for key, value in self.hysteresis or ():
            values[f"hysteresis.{key.rstrip('_')}"] = value
        values["height"] = self.height
        return ((key, len(value)) for key, value in values.items() if isinstance(value, tuple))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_sizes()
        check_elements(self.elements, self.dofs)
        nominal = self.nominal()
        nominal._check_bouc_wen()
        if self.gravity or self.tuned_masses or not nominal.by_storey(nominal.stiffness).all():
            check_stability(nominal)
        nominal._check_rayleigh_modes(is_damped=self.damping.ratio != 0)
        return self

    def _check_sizes(self) -> None:
        floors = self.floors
        if not floors:
            raise BadValue("storeys", "missing; give it, or a list of stiffnesses with one per storey")
        for key, length in self._list_lengths():
            if length != floors or length > _MAX_STOREYS:
                expected = f"{floors} storeys" if length != floors else f"at most {_MAX_STOREYS} storeys"
                raise BadValue(key, f"has {length} values for {expected}; give one number, or one per storey")
        if max(self.damping.modes or (1,)) > floors:
            raise BadValue("damping.modes", f"the frame has modes 1 to {floors}")
        if self.gravity and self.height is None:
            raise BadValue("height", "missing; gravity needs the storeys' heights")
        for number, tuned in enumerate(self.tuned_masses, 1):
            if tuned.floor > floors:
                raise BadValue(f"tuned_masses (entry {number}).floor", f"the frame has floors 1 to {floors}")
        for row in self.forces or ():
            fits = len(row) == self.dofs if isinstance(row, tuple) else max(row.at) <= self.dofs
            if not fits:
                raise BadValue("forces", f"each load needs a row of {self.dofs} values, one per degree of freedom")

    def _check_bouc_wen(self) -> None:
        model = self.hysteresis
        if not isinstance(model, BoucWen):
            return
        if model.yield_force is None and np.any(self.by_storey(model.beta) + self.by_storey(model.gamma) <= 0):
            raise BadValue("hysteresis.gamma", "beta + gamma must be greater than 0, or the storey never yields")
        pinching = (self.by_storey(model.zeta_s) > 0) & (self.by_storey(model.p) > 0)
        if np.any(pinching & (self.by_storey(model.psi) == 0)):
            raise BadValue("hysteresis.psi", "must be greater than 0 where zeta_s and p switch pinching on")

    def _check_rayleigh_modes(self, is_damped: bool) -> None:
        """Every storey without stiffness gives the bare frame a rigid-body mode, which cannot take a damping ratio."""
        rigid_modes = np.count_nonzero(self.by_storey(self.stiffness) == 0)
        if not is_damped or max(self.rayleigh_modes) > rigid_modes:
            return
        advice = "use a dashpot"
        if rigid_modes < self.floors:
            advice = f"choose a higher one in damping.modes, up to {self.floors}"
        raise BadValue(
            "damping.ratio", f"follows the storeys alone, whose mode {rigid_modes} has no stiffness; {advice}"
        )

    @property
    def mechanics_class(self) -> str:
        return "dfp.dynamics.mechanics.frame:FrameMechanics"

    @property
    def floors(self) -> int:
        if isinstance(self.stiffness, tuple) and not self.storeys:  # a fast path, as this is asked very often
            return len(self.stiffness)
        return self.storeys or next((length for _, length in self._list_lengths()), 0)

    @property
    def dofs(self) -> int:
        return self.floors + len(self.tuned_masses)

    @property
    def inputs(self) -> int:
        return len(self.forces) if self.forces else 1

    @property
    def takes_load_as(self) -> Literal["force"] | None:
        return "force" if self.forces else None

    @property
    def p_delta_gravity(self) -> float:
        return self.gravity

    @property
    def force_rows(self) -> Annotated[Array, "input, dof"]:
        return self.rows([entries_of(row) for row in self.forces or ()])

    @property
    def heights(self) -> tuple[float, ...] | None:
        if self.height is None or isinstance(self.height, tuple):
            return self.height
        return (self.height,) * self.floors

    @property
    def rayleigh_modes(self) -> tuple[int, ...]:
        return self.damping.modes or (1, min(2, self.floors))

    @property
    def attached_elements(self) -> tuple[Element, ...]:
        return self.elements

    @property
    def members(self) -> tuple[Member, ...]:
        storeys = []
        for index, collapses in enumerate(collapsible_storeys(self)):
            yields = bool(self.hysteresis is not None and of_storey(self.stiffness, index) != 0)
            storey = Member(
                name=f"storey {index + 1}",
                entries={index: -1.0, index + 1: 1.0} if index else {1: 1.0},
                is_storey=True,
                dissipates=yields,
                yields=yields,
                collapses=bool(collapses),
            )
            storeys.append(storey)
        return (*storeys, *members_of(self.elements))

    @property
    def is_linear(self) -> bool:
        if self.hysteresis is not None:
            return False
        if not all(element.is_linear or element.is_maxwell for element in self.elements):
            return False
        return not collapsible_storeys(self).any()

    @property
    def is_odd(self) -> bool:
        return all(element.is_odd for element in self.elements)

    @property
    def degrades(self) -> bool:
        if isinstance(self.hysteresis, BoucWen) and self.hysteresis.degrades:
            return True
        return any(part.degrades for part in self.nominal().parts) or bool(collapsible_storeys(self).any())

    @property
    def has_falling_branch(self) -> bool:
        """Whether a storey or an element loses strength beyond its peak."""
        return any(model is not None and model.kind == "peak-oriented" for model in (self.hysteresis, *self.elements))

    @property
    def is_above_storey(self) -> Annotated[Array, "dof, storey"]:
        """Which masses each storey carries."""
        floor_of_mass = [*range(1, self.floors + 1), *(tuned.floor for tuned in self.tuned_masses)]
        return np.array(floor_of_mass)[:, None] > np.arange(self.floors)

    def weakest_draw(self) -> Self:
        """A copy with every random mass at its largest value, and every other random variable at its smallest."""
        smallest = replace_distributions(self, lambda variable: variable.from_normal(-EXTREME_NORMAL)[()])
        largest = replace_distributions(self, lambda variable: variable.from_normal(EXTREME_NORMAL)[()])
        tuned_masses = tuple(
            soft.model_copy(update={"mass": heavy.mass})
            for soft, heavy in zip(smallest.tuned_masses, largest.tuned_masses, strict=True)
        )
        return smallest.model_copy(update={"mass": largest.mass, "tuned_masses": tuned_masses})

    # The rest is for a nominal or drawn frame. An axis of paths has length 1 if all paths share the values.

    def by_storey(self, value: PerStorey | None) -> Annotated[Array, "path, storey"]:
        """One of the frame's values as an array."""
        items = map(as_values, value) if isinstance(value, tuple) else (as_values(value),) * self.floors
        return np.array(np.broadcast_arrays(*items), dtype=float).reshape(self.floors, -1).T

    @property
    def masses(self) -> Annotated[Array, "path, dof"]:
        return by_path([*self.by_storey(self.mass).T, *(as_values(tuned.mass) for tuned in self.tuned_masses)])

    @property
    def geometric_stiffness(self) -> Annotated[Array, "path, storey"]:
        """The stiffness that each storey loses to P-delta: the weight above it over its height."""
        if not self.gravity:
            return np.zeros((1, self.floors))
        return self.gravity * self.masses @ self.is_above_storey / self.by_storey(self.height)

    @property
    def parts(self) -> list[Element]:
        """The storeys, the elements, and then the spring and the dashpot of each tuned mass."""
        parts: list[Element] = []
        for index in range(self.floors):
            stiffness = as_values(of_storey(self.stiffness, index))
            if self.hysteresis is None or not np.any(stiffness):
                parts.append(_unvalidated(Spring, between=(index, index + 1), stiffness=stiffness))
            else:
                parts.append(self.hysteresis.element(index, stiffness))
        parts += self.elements
        for dof, tuned in enumerate(self.tuned_masses, self.floors + 1):
            parts.append(_unvalidated(Spring, between=(tuned.floor, dof), stiffness=tuned.stiffness))
            parts.append(_unvalidated(Dashpot, between=(tuned.floor, dof), coefficient=tuned.dashpot))
        return parts
