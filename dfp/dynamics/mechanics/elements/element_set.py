"""A list of elements as the kernel takes them."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Annotated

import numpy as np

from dfp.arrays import Array, Values
from dfp.dynamics.mechanics.elements.constitutive import KernelModel, kernel_model
from dfp.dynamics.mechanics.equivalent_linear import RateDeviations
from dfp.dynamics.readout import ENERGY_OVER_YIELD, FORCE, Readout
from dfp.dynamics.setup import Caution
from dfp.kernels.elements import update as kernel
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import by_path
from dfp.model.loads.process import Process
from dfp.model.structures.structure import Structure

SECANT_DEVIATIONS = 1.6  # ≈ √(8/π): the secant of u |u| there is its statistical linearisation

# Impacts are too rare for a trial run to be sure of meeting one, so the first step must suit them.
_STOP_STIFFNESS_MARGIN = 8.0  # a step then spans a quarter of a radian, and misses under 1 % of a peak force
_MAX_STOP_FREQUENCY_RATIO = 30.0  # to the structure's highest frequency; a stiffer stop shortens the step no further
_MAX_PHASE_FOR_FORCES = 0.35  # radians in a step, beyond which an impact's peak is missed by more than 1.5 %
_MAX_PHASE_FOR_DISPLACEMENTS = 1.0  # radians in a step, beyond which the kernel caps the stop's stiffness

PerElement = Annotated[Array, "path, element"]  # with one row if all paths share the values


class ElementSet:
    """Nominal or drawn elements. The package's docstring says how a structure's kernel uses them.

    `layout`, `slots` and the slots' numbers depend on no value, so those of the nominal set serve every draw. The
    first `storeys` elements stand for a frame's storeys, and are not counted in messages.
    """

    def __init__(self, elements: Sequence[Element], storeys: int = 0) -> None:
        self.elements = tuple(elements)
        self.count = len(elements)
        self._storeys = storeys
        self.is_unconditionally_stable = np.array([element.is_unconditionally_stable for element in elements], bool)

    # The kernel's arguments.

    @cached_property
    def _models(self) -> list[KernelModel]:
        return [kernel_model(element, number) for number, element in enumerate(self.elements, 1 - self._storeys)]

    @cached_property
    def _distinct_models(self) -> dict[Hashable, KernelModel]:
        """Numbered as the kernel does. Built-in ones come first and by name, so that sets share compiled code."""
        built_in = sorted((model for model in self._models if model.is_built_in), key=lambda model: str(model.key))
        others = [model for model in self._models if not model.is_built_in]
        distinct: dict[Hashable, KernelModel] = {}
        for model in built_in + others:
            distinct.setdefault(model.key, model)
        return distinct

    @cached_property
    def slots(self) -> int:
        return kernel.SHARED_SLOTS * self.count + sum(model.slots for model in self._models)

    def layout(self, structure: Structure) -> list[int]:
        """The kernel's inputs are the `structure`'s loads, and then the processes in its `seen`."""
        model_keys = list(self._distinct_models)
        processes = structure.seen
        entries: list[int] = []
        feeds: list[int] = []  # pairs of a slot and the input that is copied to it
        next_slot = kernel.SHARED_SLOTS * self.count
        next_parameter = 0
        for element, model in zip(self.elements, self._models, strict=True):
            first_constant = next_parameter + 1  # after the mobility
            entries += [model_keys.index(model.key), next_slot, first_constant]
            next_slot += model.slots
            next_parameter = first_constant + len(element.constants())
            indices = _process_indices(element, processes)
            for slot, index in enumerate(indices, next_slot - len(indices)):
                feeds += [slot, structure.inputs + index]
        return [self.count, *entries, len(feeds) // 2, *feeds]

    def parameters(self, mobility: PerElement) -> Annotated[Array, "path, parameter"]:
        values: list[Values] = []
        for element, element_mobility in zip(self.elements, mobility.T, strict=True):
            values += [element_mobility, *element.constants()]
        return by_path(values)

    @property
    def update(self) -> Callable[..., None]:
        """For just the models in use, which is quicker to compile. Raises `InputError` if a user's is broken."""
        return kernel.updater(*(model.function() for model in self._distinct_models.values()))

    def mobility(self, deformations: Annotated[Array, "..., element, coordinate"]) -> PerElement:
        """One over each element's effective mass, from its deformation in coordinates of unit mass, such as modes.

        Implicit elements are solved independently, so each allows for all that move its masses (Gershgorin's bound).
        """
        mobility = np.sum(deformations**2, axis=-1)
        implicit = deformations[..., self.is_unconditionally_stable, :]
        mobility[..., self.is_unconditionally_stable] = np.abs(implicit @ implicit.mT).sum(axis=-1)
        return np.atleast_2d(mobility)

    def slot_and_weight(self, order: int, index: int) -> tuple[int, Values]:
        """Where to read an element's FORCE, ENERGY or ENERGY_OVER_YIELD."""
        if order == FORCE:
            return kernel.FORCE * self.count + index, 1.0
        weight = 1 / self.elements[index].strength if order == ENERGY_OVER_YIELD else 1.0
        return kernel.ENERGY * self.count + index, weight

    # Linearisation.

    @property
    def initial_stiffness(self) -> PerElement:
        """Dampers, friction and open gaps have none."""
        return by_path(element.initial_stiffness for element in self.elements)

    @property
    def brace_flexibility(self) -> PerElement:
        return by_path(element.brace_flexibility for element in self.elements)

    @property
    def has_linear_dashpots(self) -> bool:
        """Whether no equivalent dashpot of a nominal set depends on the amplitude."""
        return all(element.equivalent_dashpot(1.0) == element.equivalent_dashpot(2.0) for element in self.elements)

    def dashpots(self, rate_deviations: RateDeviations | None) -> PerElement:
        """The equivalent dashpots, leaving braces aside. None stands for no dampers at all."""
        if rate_deviations is None:
            return np.zeros((1, self.count))
        pairs = zip(self.elements, rate_deviations, strict=True)
        return by_path(element.equivalent_dashpot(deviation) for element, deviation in pairs)

    def explicit_dashpots(self, rate_deviations: RateDeviations) -> PerElement:
        """Those that are integrated explicitly, and so limit the step."""
        return self.dashpots(rate_deviations) * ~self.is_unconditionally_stable

    def process_gains(
        self, processes: Sequence[Process], deviations: Annotated[Array, "process"]
    ) -> Annotated[Array, "element, process"]:
        """A nominal set's linearised forces at rest, per unit of each load process."""
        gains = np.zeros((self.count, len(processes)))
        for row, model in zip(gains, self._models, strict=True):
            indices = _process_indices(model.element, processes)
            for index, values in zip(indices, np.diag(SECANT_DEVIATIONS * deviations[indices]), strict=True):
                difference = model.force_at_rest(values) - model.force_at_rest(-values)
                row[index] += difference / (2 * values.sum() or 1.0)
        return gains

    # The choice of the step, and other checks.

    @property
    def is_built_in(self) -> bool:
        return all(model.is_built_in for model in self._models)

    def rests_unloaded(self, structure: Structure) -> bool:
        """Whether this nominal set is known to exert no force at rest, in any draw of the `structure`."""
        if self.is_built_in and not structure.seen:
            return True
        return not structure.variable_count and all(model.rests_unloaded for model in self._models)

    @property
    def _max_stiffness(self) -> PerElement:
        return by_path(element.max_stiffness for element in self.elements)

    def stiffness_to_resolve(self, mobility: PerElement, highest_omega: float) -> PerElement:
        """The tangents from which the step is chosen, for a structure with this highest frequency at rest."""
        tangents = self._max_stiffness
        cap = (_MAX_STOP_FREQUENCY_RATIO * highest_omega) ** 2 / np.maximum(mobility, 1e-300)
        return np.where(self.is_unconditionally_stable, np.minimum(_STOP_STIFFNESS_MARGIN * tangents, cap), tangents)

    def step_cautions(self, mobility: PerElement, step: float, readout: Readout) -> list[Caution]:
        """Warnings about stops that are too stiff for this `step`."""
        phases = step * np.sqrt(self._max_stiffness * mobility).max(axis=0)
        reads_forces = bool(readout.depends_on_forces.any())
        max_phase = _MAX_PHASE_FOR_FORCES if reads_forces else _MAX_PHASE_FOR_DISPLACEMENTS
        effect = "forces and accelerations come out too low" if reads_forces else "it deforms a little too much"
        cautions = []
        for index in np.flatnonzero(self.is_unconditionally_stable & (phases > max_phase)):
            name = self.elements[index].name or f"element {index + 1 - self._storeys}"
            text = (
                f"The stop '{name}' is too stiff for steps of {step:.3g}, so in an impact {effect}. Give it its real "
                f"stiffness, or use substeps to make the step {math.ceil(phases[index] / max_phase)} times shorter."
            )
            cautions.append(Caution(text, is_unreliable=reads_forces, of_paths=True))
        return cautions


def _process_indices(element: Element, processes: Sequence[Process]) -> list[int]:
    """Where the processes that the element reads stand among the structure's."""
    keys = [process.key for process in processes]
    return [keys.index(process.key) for process in element.seen]
