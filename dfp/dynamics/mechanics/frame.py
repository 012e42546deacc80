"""The motion of a shear frame."""

import dataclasses
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, Values
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.linear.state_space import StateSpace, pad_inputs, with_window
from dfp.dynamics.mechanics.base import SECONDS_PER_ELEMENT, VERLET_AVERAGINGS, Mechanics, ModalMasses
from dfp.dynamics.mechanics.damping import ModeRatios, rayleigh_cautions, undamped_spring_cautions, yielded_stiffness
from dfp.dynamics.mechanics.elements.element_set import ElementSet, PerElement
from dfp.dynamics.mechanics.elements.linearised import (
    DampedModes,
    model_with_elements,
    rate_deviations,
    without_path_axis,
)
from dfp.dynamics.mechanics.equivalent_linear import RateDeviations
from dfp.dynamics.mechanics.stepper import Stepper, Tables, parameter_table
from dfp.dynamics.mechanics.storeys import (
    drift_rows,
    isolating_storeys,
    mass_normalised,
    storey_damping,
    storey_model,
    storey_table,
)
from dfp.dynamics.readout import COLLAPSE, ENERGY, ENERGY_OVER_YIELD, FORCE, Readout
from dfp.dynamics.setup import Caution
from dfp.kernels.structures import frame as kernel
from dfp.kernels.structures import frame_with_elements
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import as_values
from dfp.model.structures.frame import ShearFrame
from dfp.model.structures.hysteresis import BoucWen, any_storey_differs, of_storey
from dfp.model.structures.stability import collapsible_storeys, inverse_collapse_drifts
from dfp.model.structures.structure import Draws

_MAX_PHASE = 0.7  # radians of the highest mode in a step: a third of Verlet's stability limit
_MAX_DECAY = 0.5  # the fastest damping rate times the step: half of that scheme's limit
_MAX_DECAY_WITH_IMPLICIT_ELEMENTS = 0.25  # those take up to half of that margin


class FrameMechanics(Mechanics):
    """Parts are numbered as in `ShearFrame.parts`. The kernel takes those from `_first_element` on as elements.

    A plain kernel runs frames of storeys alone under a ground acceleration. An extended one adds elements, collapse,
    dissipated energies and applied forces.
    """

    structure: ShearFrame
    load_averagings = VERLET_AVERAGINGS

    @cached_property
    def _nominal_parts(self) -> ElementSet:
        return ElementSet(self.structure.nominal().parts, self.structure.floors)

    @cached_property
    def _deformations(self) -> Annotated[Array, "part, dof"]:
        return self.structure.rows([part.entries for part in self._nominal_parts.elements])

    @cached_property
    def _is_collapsible(self) -> Annotated[Array, "storey"]:
        return collapsible_storeys(self.structure)

    @property
    def _kernel_has_hysteresis(self) -> bool:
        return storey_model(self.structure) != kernel.LINEAR

    @property
    def _first_element(self) -> int:
        storeys_are_elements = self.structure.hysteresis is not None and not self._kernel_has_hysteresis
        return 0 if storeys_are_elements else self.structure.floors

    def _kernel_elements(self, parts: list[Element] | tuple[Element, ...]) -> ElementSet:
        return ElementSet(parts[self._first_element :], self.structure.floors - self._first_element)

    @cached_property
    def _nominal_elements(self) -> ElementSet:
        return self._kernel_elements(self._nominal_parts.elements)

    def _mobility(self, frame: ShearFrame, elements: ElementSet) -> PerElement:
        """`elements` are the last of the parts."""
        deformations = self._deformations[len(self._deformations) - elements.count :]
        return elements.mobility(deformations / np.sqrt(frame.masses)[:, None, :])

    # The linear model.

    def _modes(self, frame: ShearFrame, tangents: Annotated[Array, "path, part"]) -> DampedModes:
        masses = frame.masses
        root_masses = np.sqrt(masses)[..., None]
        drifts = drift_rows(frame)
        material_stiffness = stiffness = mass_normalised(masses, self._deformations, tangents)
        if frame.gravity:
            stiffness = material_stiffness - mass_normalised(masses, drifts, frame.geometric_stiffness)
        eigenvalues, vectors = np.linalg.eigh(stiffness)
        is_unstable = eigenvalues[:, 0] <= 0
        if is_unstable.any():  # such a draw collapses at once, and any model serves for it
            eigenvalues, vectors = np.linalg.eigh(np.where(is_unstable[:, None, None], material_stiffness, stiffness))
        vectors *= np.where(vectors.mT @ root_masses < 0, -1.0, 1.0).mT  # so that modes change smoothly with the draws

        is_bare = not frame.gravity and self._nominal_parts.count == frame.floors
        is_bare = is_bare and bool(np.all(tangents == frame.by_storey(frame.stiffness)))
        on_mass, dashpots = storey_damping(frame, eigenvalues if is_bare else None)
        mass_damping = on_mass[:, :1, None] * np.diag(np.arange(frame.dofs) < frame.floors)
        damping = vectors.mT @ (mass_damping + mass_normalised(masses, drifts, dashpots)) @ vectors
        shapes = vectors / root_masses
        loading = shapes.mT @ frame.force_rows.T if frame.forces else -vectors.mT @ root_masses
        return DampedModes(np.sqrt(eigenvalues), damping, loading, shapes)

    @cached_property
    def _process_gains(self) -> Annotated[Array, "part, process"]:
        processes = self.structure.seen
        if not processes:
            return np.empty((self._nominal_parts.count, 0))
        return self._nominal_parts.process_gains(processes, self.process_deviations)

    def _linear_model(self, draws: Draws, deviations: RateDeviations | None) -> StateSpace:
        """With the dampers linearised at these `deviations` of their rates, or without them."""
        frame = self.structure.drawn(draws)
        parts = ElementSet(frame.parts)
        modes = self._modes(frame, parts.initial_stiffness).for_draws(draws)
        model = model_with_elements(modes, self._deformations, parts, parts.dashpots(deviations), self._process_gains)
        if draws.ndim > 1:
            return model
        in_weaker_direction = inverse_collapse_drifts(frame, self._is_collapsible)[0].max(axis=1)
        return dataclasses.replace(without_path_axis(model), collapse_ratio=in_weaker_direction)

    @cached_property
    def _rate_deviations(self) -> RateDeviations:
        def model_at(deviations: RateDeviations | None) -> StateSpace:
            return self._linear_model(self.median_draws, deviations)

        return rate_deviations(self.problem, self._nominal_parts, self._deformations, model_at)

    def linearised(self, draws: Draws) -> StateSpace:
        return self._linear_model(draws, self._rate_deviations)

    def effective_masses(self) -> ModalMasses:
        modes = self._modes(self.structure.nominal(), self._nominal_parts.initial_stiffness)
        return modes.omega[0], modes.loading[0, :, 0] ** 2 / np.sum(modes.loading**2)

    # Whether the damping is what was stated.

    def _mode_ratios(self, frame: ShearFrame, tangents: Annotated[Array, "1, part"]) -> ModeRatios:
        without_dashpots = frame.damping.model_copy(update={"dashpots": 0.0})
        omega, damping, loading, _ = self._modes(frame.model_copy(update={"damping": without_dashpots}), tangents)
        return ModeRatios(omega[0], damping[0].diagonal() / (2 * omega[0]), loading[0])

    def cautions(self) -> list[Caution]:
        frame = self.structure.nominal()
        stated = float(as_values(frame.damping.ratio))
        if not stated:
            return []
        initial = self._nominal_parts.initial_stiffness
        secants = yielded_stiffness(self._nominal_parts.elements)
        # An ordinary storey yields only for moments, and its damping on the initial stiffness is the convention.
        is_element = np.arange(initial.shape[1]) >= frame.floors
        with_yielded_elements = np.where(is_element, secants, initial)
        at_rest = self._mode_ratios(frame, initial)
        yielded = self._mode_ratios(frame, with_yielded_elements) if frame.elements else at_rest
        return (
            self._isolating_storey_cautions(frame, stated, secants)
            or rayleigh_cautions(at_rest, yielded, stated, frame.rayleigh_modes, frame.floors)
            or self._undamped_spring_cautions(frame, stated, at_rest)
        )

    def _isolating_storey_cautions(
        self, frame: ShearFrame, stated: float, secants: Annotated[Array, "1, part"]
    ) -> list[Caution]:
        storeys = np.flatnonzero(isolating_storeys(frame))
        if not len(storeys):
            return []
        storey = int(storeys[0])
        tangents = self._nominal_parts.initial_stiffness.copy()
        tangents[:, storey] = secants[:, storey]
        modes = self._mode_ratios(frame, tangents)
        index = modes.overdamped(stated)
        if index is None:
            return []
        text = (
            f"{modes.describe(index, stated)} once storey {storey + 1} has yielded far, since it follows the initial "
            "stiffness. If that storey is an isolator, its motion comes out far too small. Then set its stiffness to "
            f"0, and give it in structure.elements, with between = [{storey}, {storey + 1}]."
        )
        return [Caution(text)]

    def _undamped_spring_cautions(self, frame: ShearFrame, stated: float, at_rest: ModeRatios) -> list[Caution]:
        if not frame.elements or frame.hysteresis is not None:
            return []
        omega, damping, _, shapes = self._modes(frame, self._nominal_parts.initial_stiffness)
        from_dashpots = damping[0].diagonal() / (2 * omega[0]) - at_rest.ratio
        deformations = self._deformations[frame.floors :] @ shapes[0]
        elements = self._nominal_parts.elements[frame.floors :]
        return undamped_spring_cautions(at_rest, stated, elements, deformations, from_dashpots)

    # The choice of the step.

    def longest_step(self, draws: Annotated[Array, "variable"], energy: float) -> float:
        frame = self.structure.drawn(draws)
        parts = ElementSet(frame.parts)
        omega, damping, _, shapes = self._modes(frame, parts.initial_stiffness)
        max_decay = _MAX_DECAY
        if parts.is_unconditionally_stable.any():
            tangents = parts.stiffness_to_resolve(self._mobility(frame, parts), omega.max())
            omega = self._modes(frame, tangents).omega
            max_decay = _MAX_DECAY_WITH_IMPLICIT_ELEMENTS
        if not self._nominal_parts.is_built_in:
            modal_deformations = self._deformations @ shapes
            dashpots = parts.explicit_dashpots(self._rate_deviations)
            damping = damping + modal_deformations.mT @ (dashpots[..., None] * modal_deformations)
        return 1 / max(omega.max() / _MAX_PHASE, np.linalg.eigvalsh(damping).max() / max_decay)

    def step_cautions(self, step: float, readout: Readout) -> list[Caution]:
        elements = self._nominal_elements
        return elements.step_cautions(self._mobility(self.structure.nominal(), elements), step, readout)

    @property
    def step_seconds(self) -> float:
        element_count = 0 if self.structure.is_linear else self._nominal_elements.count
        return super().step_seconds + SECONDS_PER_ELEMENT * element_count

    @property
    def rests_unloaded(self) -> bool:
        return self._nominal_elements.rests_unloaded(self.structure)

    # The kernel's arguments.

    @property
    def _first_element_slot(self) -> int:
        """The extended kernel keeps a collapse ratio for each degree of freedom, and one more slot, before them."""
        return (kernel.SLOTS + 1) * self.structure.dofs + 1

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: DTypeLike) -> Stepper:
        frame, elements = self.structure, self._nominal_elements
        model = frame.hysteresis
        pinches = isinstance(model, BoucWen) and model.pinches
        has_exponent = isinstance(model, BoucWen) and any_storey_differs(model.n, 1)
        update_storeys = kernel.yielding(storey_model(frame), pinches, has_exponent)
        tracks_energy = self._kernel_has_hysteresis and bool(np.isin(readout.orders, (ENERGY, ENERGY_OVER_YIELD)).any())
        tracks_collapse = self._is_collapsible.any() or COLLAPSE in readout.orders
        is_extended = bool(elements.count or tracks_energy or tracks_collapse or frame.forces)
        force_rows = frame.force_rows
        inputs = frame.inputs + len(frame.seen)
        if is_extended:
            step_function = frame_with_elements.step_with(update_storeys, elements.update)
            layout = self._extended_layout(force_rows, tracks_energy)
            slots = self._first_element_slot + elements.slots
        else:
            step_function = kernel.step_with(update_storeys)
            layout = [frame.dofs]
            slots = kernel.SLOTS * frame.dofs
        motion_weights = readout.slot_weights(slots)

        def tables(draws: Draws) -> Tables:
            drawn = frame.drawn(draws)
            drawn_elements = self._kernel_elements(drawn.parts) if is_extended else elements
            blocks = [storey_table(drawn)]
            if is_extended:
                blocks += self._extended_parameters(drawn, drawn_elements, force_rows)
            weights = self._with_member_rows(motion_weights, drawn, drawn_elements, readout)
            direct = pad_inputs(readout.direct(_load_accelerations(drawn, force_rows)), inputs)
            return Tables(parameter_table(blocks, draws), with_window(weights, direct, hold))

        return Stepper(step_function, step, layout, slots, inputs, hold, tables, dtype)

    def _extended_layout(self, force_rows: Annotated[Array, "input, dof"], tracks_energy: bool) -> list[int]:
        deformation_entries = np.argwhere(self._deformations[self._first_element :])
        force_entries = np.argwhere(force_rows)
        return [
            self.structure.dofs,
            bool(self._is_collapsible.any()),
            tracks_energy,
            len(deformation_entries),
            len(force_entries),
            *deformation_entries.ravel(),
            *force_entries.ravel(),
            *self._nominal_elements.layout(self.structure),
        ]

    def _extended_parameters(
        self, frame: ShearFrame, elements: ElementSet, force_rows: Annotated[Array, "input, dof"]
    ) -> list[Annotated[Array, "path, ..."]]:
        inverse_drifts = inverse_collapse_drifts(frame, self._is_collapsible)
        deformations = self._deformations[self._first_element :]
        is_ground_motion = not frame.forces
        return [
            np.pad(inverse_drifts, ((0, 0), (0, len(frame.tuned_masses)), (0, 0))),
            deformations[deformations != 0][None],
            np.append(is_ground_motion, force_rows[force_rows != 0])[None],
            elements.parameters(self._mobility(frame, elements)),
        ]

    def _with_member_rows(
        self,
        motion_weights: Annotated[Array, "channel, slot"],
        frame: ShearFrame,
        elements: ElementSet,
        readout: Readout,
    ) -> Annotated[Array, "..., channel, slot"]:
        """The weights with the rows of members' quantities filled in, and an axis of paths if they differ."""
        terms = []
        for channel, order, member, factor in readout.member_channels():
            for slot, weight in self._member_terms(frame, elements, order, member):
                terms.append((channel, slot, factor * weight))
        path_shape = np.broadcast_shapes(*(np.shape(weight) for _, _, weight in terms))
        weights = np.broadcast_to(motion_weights, (*path_shape, *motion_weights.shape)).copy()
        for channel, slot, weight in terms:
            weights[..., channel, slot] = weight
        return weights

    def _member_terms(
        self, frame: ShearFrame, elements: ElementSet, order: int, member: int
    ) -> list[tuple[int, Values]]:
        """The slots and weights whose sum is a member's quantity."""
        dofs = frame.dofs
        if order == COLLAPSE:
            return [(kernel.SLOTS * dofs + member, 1.0)] if member < frame.floors else []
        if member >= self._first_element:
            slot, weight = elements.slot_and_weight(order, member - self._first_element)
            return [(self._first_element_slot + slot, weight)]
        stiffness = as_values(of_storey(frame.stiffness, member))
        alpha = as_values(of_storey(frame.hysteresis.alpha, member)) if frame.hysteresis else 1.0
        hysteretic_stiffness = (1 - alpha) * stiffness
        if order == FORCE:
            drift = self._nominal_parts.elements[member].entries
            elastic_terms = [(dof - 1, sign * alpha * stiffness) for dof, sign in drift.items()]
            return [*elastic_terms, (kernel.SLIP * dofs + member, hysteretic_stiffness)]
        strength = frame.parts[member].strength if order == ENERGY_OVER_YIELD else 1.0
        return [(kernel.SPARE * dofs + member, hysteretic_stiffness / strength)]


def _load_accelerations(
    frame: ShearFrame, force_rows: Annotated[Array, "input, dof"]
) -> Annotated[Array, "..., dof, input"]:
    """The acceleration of each mass under a unit of each load, with an axis of paths if they differ."""
    if not frame.forces:
        return -np.ones((frame.dofs, 1))
    accelerations = force_rows.T / frame.masses[..., None]
    return accelerations[0] if len(accelerations) == 1 else accelerations
