"""Shear frames under ground acceleration, with yielding storeys, P-delta, elements and tuned masses."""

from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dfp.arrays import Array
from dfp.model.combination import Combinations, entries_of
from dfp.model.distribution import UncertainNonNegative, UncertainPositive
from dfp.model.elements import AnyElement, Dashpot, Spring
from dfp.model.elements.element import Element, Member, by_path, check_elements, members_of
from dfp.model.spec import BadValue, Count, NonNegative, OneOrList, Positive, Spec
from dfp.model.structures.hysteresis import BoucWen, Hysteresis, of_storey
from dfp.model.structures.stability import check_stands, may_collapse
from dfp.model.structures.structure import Structure

MOST_STOREYS = 1000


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
    """A mass that hangs on a floor by a spring and a dashpot, and by any elements that name it.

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


def differs(value: Any, usual: float) -> bool:
    """Whether any storey's value is other than the `usual` one."""
    return any(item != usual for item in (value if isinstance(value, tuple) else (value,)))


class ShearFrame(Structure):
    """A building of rigid floors: M x'' + C x' + f = −M 1 F(t), with x relative to the ground.

    A value of the storeys is one number for all, or a list from the ground up. Storeys count from 1.

    Args:
        storeys: How many there are. It is needed only if no value is a list.
        mass: Of each floor.
        stiffness: Of each storey, in force / length. It may be 0 where `elements` hold the storey.
        damping: Rayleigh damping, and any dashpots.
        hysteresis: The law by which the storeys yield. They stay elastic if left out.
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
    storeys: Count | None = Field(None, le=MOST_STOREYS)
    mass: OneOrList[UncertainPositive]
    stiffness: OneOrList[UncertainNonNegative]
    damping: Damping
    hysteresis: Hysteresis | None = None
    height: OneOrList[Positive] | None = None
    gravity: NonNegative = 0.0
    elements: tuple[AnyElement, ...] = ()
    tuned_masses: tuple[TunedMass, ...] = ()
    forces: Combinations | None = None

    def _lists(self) -> Iterator[tuple[str, int]]:
        values = {"stiffness": self.stiffness, "mass": self.mass, "damping.dashpots": self.damping.dashpots}
        values |= {f"hysteresis.{key.rstrip('_')}": value for key, value in self.hysteresis or ()}
        pairs = (*values.items(), ("height", self.height))
        return ((key, len(value)) for key, value in pairs if isinstance(value, tuple))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (floors := self.floors):
            raise BadValue("storeys", "missing; give it, or a list of stiffnesses with one per storey")
        for key, length in self._lists():
            if length != floors or length > MOST_STOREYS:
                wanted = f"{floors} storeys" if length != floors else f"at most {MOST_STOREYS} storeys"
                raise BadValue(key, f"has {length} values for {wanted}; give one number, or one per storey")
        if max(self.damping.modes or (1,)) > floors:
            raise BadValue("damping.modes", f"the frame has modes 1 to {floors}")
        if self.gravity and self.height is None:
            raise BadValue("height", "missing; gravity needs the storeys' heights")
        for number, tuned in enumerate(self.tuned_masses, 1):
            if tuned.floor > floors:
                raise BadValue(f"tuned_masses (entry {number}).floor", f"the frame has floors 1 to {floors}")
        for row in self.forces or ():
            if len(row) != self.dofs if isinstance(row, tuple) else max(row.at) > self.dofs:
                raise BadValue("forces", f"each load needs a row of {self.dofs} values, one per degree of freedom")
        check_elements(self.elements, self.dofs)
        nominal = self.nominal()
        nominal._check_bouc_wen()
        check_stands(nominal)
        free = np.count_nonzero(nominal.column(nominal.stiffness) == 0)
        if self.damping.ratio != 0 and max(self.rayleigh_modes) <= free:
            advice = f"choose a higher one in damping.modes, up to {floors}" if free < floors else "use a dashpot"
            raise BadValue("damping.ratio", f"follows the storeys alone, whose mode {free} has no stiffness; {advice}")
        return self

    def _check_bouc_wen(self) -> None:
        if not isinstance(law := self.hysteresis, BoucWen):
            return
        if law.yield_force is None and np.any(self.column(law.beta) + self.column(law.gamma) <= 0):
            raise BadValue("hysteresis.gamma", "beta + gamma must be greater than 0, or the storey never yields")
        pinching = (self.column(law.zeta_s) > 0) & (self.column(law.p) > 0)
        if np.any(pinching & (self.column(law.psi) == 0)):
            raise BadValue("hysteresis.psi", "must be greater than 0 where zeta_s and p switch pinching on")

    @property
    def floors(self) -> int:
        if isinstance(self.stiffness, tuple) and not self.storeys:  # the usual case, which is asked very often
            return len(self.stiffness)
        return self.storeys or next((length for _, length in self._lists()), 0)

    @property
    def dofs(self) -> int:
        return self.floors + len(self.tuned_masses)

    @property
    def inputs(self) -> int:
        return len(self.forces or [0])

    @property
    def takes_load_as(self) -> str | None:
        return "force" if self.forces else None

    @property
    def force_rows(self) -> Array:
        """As (load, dof)."""
        return self.rows([entries_of(row) for row in self.forces or ()])

    @property
    def heights(self) -> tuple[float, ...] | None:
        return None if self.height is None else tuple(of_storey(self.height, index) for index in range(self.floors))

    @property
    def rayleigh_modes(self) -> tuple[int, ...]:
        return self.damping.modes or (1, min(2, self.floors))

    @property
    def members(self) -> tuple[Member, ...]:
        storeys = []
        for index, collapses in enumerate(may_collapse(self)):
            entries = {index: -1.0, index + 1: 1.0} if index else {1: 1.0}
            yields = self.hysteresis is not None and of_storey(self.stiffness, index) != 0
            storeys.append(Member(f"storey {index + 1}", entries, True, bool(yields), bool(yields), bool(collapses)))
        return (*storeys, *members_of(self.elements))

    @property
    def is_linear(self) -> bool:
        if self.hysteresis is not None or not all(each.is_linear or each.is_maxwell for each in self.elements):
            return False
        return not may_collapse(self).any()

    @property
    def is_odd(self) -> bool:
        return all(each.is_odd for each in self.elements)

    @property
    def degrades(self) -> bool:
        law = self.hysteresis
        if isinstance(law, BoucWen) and any(differs(value, 0) for value in (law.d_nu, law.d_eta, law.zeta_s)):
            return True
        return any(each.degrades for each in self.nominal().parts) or bool(may_collapse(self).any())

    def column(self, value: Any) -> Array:
        """A nominal or drawn value as (path, storey), with one row if all paths share it."""
        items = value if isinstance(value, tuple) else (value,) * self.floors
        return np.array(np.broadcast_arrays(*items), dtype=float).reshape(self.floors, -1).T

    @property
    def masses(self) -> Array:
        """Of a nominal or drawn frame, as (path, dof)."""
        return by_path([*self.column(self.mass).T, *(tuned.mass for tuned in self.tuned_masses)])

    @property
    def lost_stiffness(self) -> Array:
        """What P-delta takes from each storey of a nominal or drawn frame, as (path, storey)."""
        if not self.gravity:
            return np.zeros((1, self.floors))
        floors = [*range(1, self.floors + 1), *(tuned.floor for tuned in self.tuned_masses)]
        carries = np.array(floors)[:, None] > np.arange(self.floors)
        return self.gravity * self.masses @ carries / self.column(self.height)

    @property
    def parts(self) -> list[Element]:
        """Of a nominal or drawn frame, all as elements: the members, and then what holds the tuned masses."""
        parts: list[Element] = []
        for index in range(self.floors):
            place = {"between": (index, index + 1), "stiffness": of_storey(self.stiffness, index)}
            if self.hysteresis is None or not np.any(place["stiffness"]):
                parts.append(Spring.model_construct(**place))
            else:
                parts.append(self.hysteresis.element(index, **place))
        parts += self.elements
        for dof, tuned in enumerate(self.tuned_masses, self.floors + 1):
            parts.append(Spring.model_construct(between=(tuned.floor, dof), stiffness=tuned.stiffness))
            parts.append(Dashpot.model_construct(between=(tuned.floor, dof), coefficient=tuned.dashpot))
        return parts
