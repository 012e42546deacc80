"""A list of elements as the kernel takes them."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.mechanics.elements.user_element import compiled_law, own_force, own_key, own_slots
from dfp.dynamics.readout import ENERGY_OVER_YIELD, FORCE, Readout
from dfp.dynamics.setup import Caution
from dfp.kernels.elements import update as kernel
from dfp.model.elements.element import Element, by_path
from dfp.model.elements.user_element import OwnElement
from dfp.model.loads.process import Process
from dfp.model.structures.structure import Structure

SECANT_REACH = 1.6  # deviations of a process; the secant of u |u| is then its best straight line

# Impacts are too rare for a trial run to be sure of meeting one, so the first step must suit them.
_STOP_MARGIN = 8.0  # on its stiffness: a step then turns a quarter of a radian, and misses under 1 % of a peak force
_FASTEST_STOP = 30.0  # times the structure's highest frequency; a stiffer stop does not shorten the step further
_COARSE_IMPACT = 0.35  # radians in a step, from which the peak of an impact is missed by more than 1.5 %


class ElementSet:
    """The interface is described in this package's docstring. The first `unnumbered` are not the user's entries."""

    def __init__(self, elements: Sequence[Element], unnumbered: int = 0) -> None:
        self.elements, self.count, self._unnumbered = tuple(elements), len(elements), unnumbered
        self.is_sharp = np.array([each.is_sharp for each in elements], bool)
        self._own = {
            f"structure.elements (entry {number - unnumbered}).function": each
            for number, each in enumerate(elements, 1)
            if isinstance(each, OwnElement)
        }
        self._built_in = sorted({each.law for each in elements if not isinstance(each, OwnElement)})
        laws: list[Any] = [*self._built_in, *dict.fromkeys(map(own_key, self._own.values()))]
        self._layout, self.slots, constant = [self.count], kernel.SHARED_SLOTS * self.count, 0
        self._ends: list[int] = []  # of each element's slots
        for each in elements:
            law = own_key(each) if isinstance(each, OwnElement) else each.law
            self._layout += [laws.index(law), self.slots, constant + 1]
            self.slots += own_slots(each) if isinstance(each, OwnElement) else kernel.MODELS[each.law].STATES
            self._ends.append(self.slots)
            constant += 1 + len(each.constants())

    def _places(self, element: Element, seen: Sequence[Process]) -> list[int]:
        keys = [process.key for process in seen]
        return [keys.index(process.key) for process in element.seen]

    def layout(self, structure: Structure) -> list[int]:
        """The inputs are the `structure`'s loads, and then the processes that it sees."""
        feeds, seen = [], structure.seen
        for element, end in zip(self.elements, self._ends, strict=True):
            places = self._places(element, seen)
            feeds += [(slot, structure.inputs + place) for slot, place in enumerate(places, end - len(places))]
        return [*self._layout, len(feeds), *itertools.chain(*feeds)]

    def slopes(self, seen: Sequence[Process], deviations: Array) -> Array:
        """The forces at rest per unit of each process that is `seen`, as (element, process), if nominal."""
        slopes, keys = np.zeros((self.count, len(seen))), {id(each): key for key, each in self._own.items()}
        for row, element in zip(slopes, self.elements, strict=True):
            places = self._places(element, seen)
            for place, values in zip(places, np.diag(SECANT_REACH * deviations[places]), strict=True):
                if isinstance(element, OwnElement):
                    ahead, behind = (own_force(keys[id(element)], element, sign * values)[0] for sign in (1, -1))
                else:
                    ahead, behind = element.force_at_rest(values), element.force_at_rest(-values)
                row[place] += (ahead - behind) / (2 * values.sum() or 1.0)
        return slopes

    @property
    def update(self) -> Callable[..., None]:
        """For just the laws in use, which is quicker to compile. Raises `InputError` if a user's is broken."""
        own = dict.fromkeys(compiled_law(key, each) for key, each in self._own.items())
        return kernel.updater(*(kernel.MODELS[name].law for name in self._built_in), *own)

    @property
    def is_built_in(self) -> bool:
        return not self._own

    @property
    def rests_unloaded(self) -> bool:
        """For these values of the parameters."""
        pushed = any(each.force_at_rest(np.zeros(len(each.seen))) for each in self.elements)
        return not (pushed or any(own_force(key, each).any() for key, each in self._own.items()))

    def mobility(self, reach: Array) -> Array:
        """`reach` (…, element, coordinate) is each deformation in coordinates of unit mass, such as modes.

        Sharp elements are solved side by side, so each allows for all that move its masses (Gershgorin's bound).
        """
        mobility = np.sum(reach**2, axis=-1)
        sharp = reach[..., self.is_sharp, :]
        mobility[..., self.is_sharp] = np.abs(sharp @ sharp.mT).sum(axis=-1)
        return np.atleast_2d(mobility)

    def parameters(self, mobility: Array) -> Array:
        """As (path, parameter)."""
        pairs = zip(mobility.T, self.elements, strict=True)
        return by_path(value for own, each in pairs for value in (own, *each.constants()))

    @property
    def initial_stiffness(self) -> Array:
        """Dampers, friction and open gaps have none."""
        return by_path(each.initial_stiffness for each in self.elements)

    @property
    def brace_flexibility(self) -> Array:
        return by_path(each.brace_flexibility for each in self.elements)

    def dashpots(self, speeds: Array) -> Array:
        """Equivalent at these deviations (element,) of the rates, without braces. Exact for linear elements."""
        return by_path(each.dashpot_at(speed) for each, speed in zip(self.elements, speeds, strict=True))

    def stiffest(self, mobility: Array, omega: float) -> Array:
        """The tangents for the step to resolve, where `omega` is the highest frequency at rest."""
        tangents = by_path(each.stiffest for each in self.elements)
        most = (_FASTEST_STOP * omega) ** 2 / np.maximum(mobility, 1e-300)
        return np.where(self.is_sharp, np.minimum(_STOP_MARGIN * tangents, most), tangents)

    def cautions(self, mobility: Array, step: float, readout: Readout) -> list[Caution]:
        """About stops that are too stiff for this `step`."""
        phases = step * np.sqrt(by_path(each.stiffest for each in self.elements) * mobility).max(axis=0)
        feels_impacts = bool(readout.feels_forces.any())
        limit, cautions = _COARSE_IMPACT if feels_impacts else 1.0, []
        harm = "forces and accelerations come out too low" if feels_impacts else "it gives a little more than it should"
        for index in np.flatnonzero(self.is_sharp & (phases > limit)):
            name = self.elements[index].name or f"element {index + 1 - self._unnumbered}"
            text = (
                f"The stop '{name}' is too stiff for steps of {step:.3g}, so in an impact {harm}. Give it its real "
                f"stiffness, or use substeps to make the step {math.ceil(phases[index] / limit)} times shorter."
            )
            cautions.append(Caution(text, grave=feels_impacts, of_paths=True))
        return cautions

    def force_slot(self, index: int) -> int:
        return kernel.FORCE * self.count + index

    def energy_slot(self, index: int) -> int:
        return kernel.ENERGY * self.count + index

    def reading(self, order: int, index: int) -> tuple[int, Any]:
        """The slot of an element's FORCE, ENERGY or ENERGY_OVER_YIELD, and its weight: one, or one for each path."""
        if order == FORCE:
            return self.force_slot(index), 1.0
        return self.energy_slot(index), 1 / self.elements[index].strength if order == ENERGY_OVER_YIELD else 1.0
