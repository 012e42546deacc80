"""The motion of a structure of matrices with elements, by nonlinear modal superposition.

The coordinates are the bare modes: those of the matrices alone, which the damping refers to. They are stepped exactly,
and the elements' forces act on them as loads.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold, exact_step
from dfp.dynamics.limit_states.limit_states import limit_state_readout
from dfp.dynamics.linear.state_space import StateSpace, pad_inputs, with_window
from dfp.dynamics.mechanics.base import SECONDS_PER_ELEMENT, ModalMasses
from dfp.dynamics.mechanics.damping import ModeRatios, undamped_spring_cautions, yielded_stiffness
from dfp.dynamics.mechanics.elements.element_set import ElementSet, PerElement
from dfp.dynamics.mechanics.elements.linearised import (
    DampedModes,
    model_with_elements,
    rate_deviations,
    without_path_axis,
)
from dfp.dynamics.mechanics.equivalent_linear import RateDeviations
from dfp.dynamics.mechanics.matrices import MatrixMechanics
from dfp.dynamics.mechanics.stepper import States, Stepper, Tables, parameter_table
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, COLLAPSE, DISPLACEMENT, VELOCITY, Readout
from dfp.dynamics.setup import Caution
from dfp.errors import InputError
from dfp.kernels.structures import modes_with_elements as kernel
from dfp.model.elements.parameters import as_values
from dfp.model.problem import is_forced
from dfp.model.structures.matrices import Matrices, ModalDamping
from dfp.model.structures.structure import Draws

_MAX_PHASE = 0.8  # radians in a step, with every element at its stiffest; 2 is stable without implicit elements
_MAX_DECAY = 0.25  # the fastest damping rate times the step, for dashpots that are integrated explicitly
_PHASE_CAP = 2.5  # below π; it keeps the tables finite if the user asks for too few substeps
_MAX_CANCELLATION = 300.0  # in a deformation's sum over the modes, before single precision blurs the force
_COUPLING_TOLERANCE = 1e-9  # of the geometric mean of two diagonal entries of the damping; less is rounding
_MASSLESS_SHARE_TOLERANCE = 1e-6  # of a response; a smaller share from modes with artificial mass is rounding
_SECONDS_PER_PRODUCT = 0.05e-9  # a multiplication and an addition, in one step of one path
_PRODUCTS_PER_ELEMENT = 3  # for each mode: the deformation, its rate and the modal force
_PRODUCTS_PER_UNCOUPLED_MODE = 12  # roughly, in its exact step
_PRODUCTS_PER_COUPLED_PAIR = 7  # the same for each pair of modes, if the damping couples them

ModalMatrix = Annotated[Array, "path, mode, mode"]


class _BareModes(NamedTuple):
    """q'' + damping q' + eigenvalues q = loading F − element_deformationsᵀ forces / mass_factor."""

    eigenvalues: Annotated[Array, "path, mode"]
    damping: Array  # (path, mode), or (path, mode, mode) if it couples the modes
    loading: Annotated[Array, "path, mode, input"]
    mass_factor: Annotated[Array, "path, 1, 1"]

    @property
    def is_coupled(self) -> bool:
        return self.damping.ndim == 3

    @property
    def stiffness_matrix(self) -> ModalMatrix:
        return self.eigenvalues[..., None] * np.eye(self.eigenvalues.shape[1])

    @property
    def damping_matrix(self) -> ModalMatrix:
        return self.damping if self.is_coupled else self.damping[..., None] * np.eye(self.eigenvalues.shape[1])


class MatrixWithElementsMechanics(MatrixMechanics):
    @cached_property
    def _nominal_elements(self) -> ElementSet:
        return ElementSet(self.structure.nominal().elements)

    @property
    def _nominal_bare_modes(self) -> _BareModes:
        return self._bare_modes(self.structure.nominal())

    def _bare_modes(self, structure: Matrices) -> _BareModes:
        """Of a nominal or drawn `structure`."""
        modal = self.modal
        stiffness_factor = np.reshape(as_values(structure.stiffness_factor), (-1, 1, 1))
        mass_factor = np.reshape(as_values(structure.mass_factor), (-1, 1, 1))
        eigenvalues = modal.eigenvalues * (stiffness_factor / mass_factor)[:, 0]
        if isinstance(structure.damping, ModalDamping):
            damping = structure.damping.rates(np.sqrt(np.maximum(eigenvalues, 0.0)))
        else:
            assert modal.damping is not None
            damping = modal.damping / mass_factor
            if _is_diagonal(modal.damping):
                damping = damping.diagonal(0, 1, 2)
        loading = modal.loading[None] / (mass_factor if structure.forces else 1.0)
        return _BareModes(eigenvalues, damping, loading, mass_factor)

    def _element_matrix(self, bare: _BareModes, coefficients: PerElement) -> ModalMatrix:
        """The stiffness or damping that springs or dashpots with these `coefficients` add to the bare modes."""
        deformations = self.modal.element_deformations
        return deformations.T @ (coefficients[..., None] * deformations) / bare.mass_factor

    def _mobility(self, bare: _BareModes, elements: ElementSet) -> PerElement:
        return elements.mobility(self.modal.element_deformations[None]) / bare.mass_factor[:, 0]

    # The linear model.

    def _modes(self, bare: _BareModes, tangents: PerElement) -> tuple[Annotated[Array, "path, mode"], ModalMatrix]:
        """The frequencies with these `tangents` of the elements, and the shapes in terms of the bare modes."""
        eigenvalues, vectors = np.linalg.eigh(bare.stiffness_matrix + self._element_matrix(bare, tangents))
        # These signs make the modes change smoothly with the draws.
        vectors *= np.where(vectors.mT @ self.modal.loading[:, :1] < 0, -1.0, 1.0).mT
        return np.sqrt(np.abs(eigenvalues)), vectors

    @cached_property
    def _process_gains(self) -> Annotated[Array, "element, process"]:
        return self._nominal_elements.process_gains(self.structure.seen, self.process_deviations)

    def _linear_model(self, draws: Draws, deviations: RateDeviations | None) -> StateSpace:
        """With the dampers linearised at these `deviations`, or without them. Its `shapes` give the bare modes."""
        structure = self.structure.drawn(draws)
        bare = self._bare_modes(structure)
        elements = ElementSet(structure.elements)
        omega, vectors = self._modes(bare, elements.initial_stiffness)
        root_mass = np.sqrt(bare.mass_factor)
        modes = DampedModes(
            omega=omega,
            damping=vectors.mT @ bare.damping_matrix @ vectors,
            loading=root_mass * vectors.mT @ bare.loading,
            shapes=vectors / root_mass,
        ).for_draws(draws)
        dashpots = elements.dashpots(deviations)
        model = model_with_elements(modes, self.modal.element_deformations, elements, dashpots, self._process_gains)
        return model if draws.ndim > 1 else without_path_axis(model)

    @cached_property
    def _rate_deviations(self) -> RateDeviations:
        def model_at(deviations: RateDeviations | None) -> StateSpace:
            return self._linear_model(self.median_draws, deviations)

        return rate_deviations(self.problem, self._nominal_elements, self.modal.element_deformations, model_at)

    def linearised(self, draws: Draws) -> StateSpace:
        model = self._linear_model(draws, self._rate_deviations)
        shapes = self.modal.shapes @ model.shapes.reshape(*model.shapes.shape[:-2], -1)
        shapes = shapes.reshape(*shapes.shape[:-1], *model.shapes.shape[-2:])
        return dataclasses.replace(model, shapes=shapes, carried=self.modal.missing_mass)

    def effective_masses(self) -> ModalMasses | None:
        if is_forced(self.problem):
            return None
        omega, vectors = self._modes(self._nominal_bare_modes, self._nominal_elements.initial_stiffness)
        participation = self.modal.loading[:, 0] @ vectors[0]
        return omega[0], participation**2 / max(self.modal.excited_mass, 1e-300)

    # Whether the damping is what was stated.

    def _mode_ratios(self, damping: ModalDamping, has_yielded: bool) -> ModeRatios:
        bare, elements = self._nominal_bare_modes, self._nominal_elements
        tangents = yielded_stiffness(elements.elements) if has_yielded else elements.initial_stiffness
        omega, vectors = self._modes(bare, tangents)
        rates = bare.damping[0] @ vectors[0] ** 2
        return ModeRatios(omega[0], rates / (2 * omega[0]), vectors[0].T @ bare.loading[0])

    def _damping_cautions(self) -> list[Caution]:
        damping = self.structure.nominal().damping
        if not isinstance(damping, ModalDamping):
            return []
        bare, elements = self._nominal_bare_modes, self._nominal_elements
        _, vectors = self._modes(bare, elements.initial_stiffness)
        deformations = self.modal.element_deformations @ vectors[0] / np.sqrt(bare.mass_factor[0])
        stated = min(damping.ratios) if damping.ratios else float(np.asarray(damping.ratio))
        at_rest = self._mode_ratios(damping, has_yielded=False)
        on_springs = undamped_spring_cautions(at_rest, stated, elements.elements, deformations, np.zeros(1))
        return super()._damping_cautions() or on_springs

    # The choice of the step and the precision.

    def longest_step(self, draws: Annotated[Array, "variable"], energy: float) -> float:
        structure = self.structure.drawn(draws)
        bare = self._bare_modes(structure)
        elements = ElementSet(structure.elements)
        omega_at_rest, _ = self._modes(bare, elements.initial_stiffness)
        tangents = elements.stiffness_to_resolve(self._mobility(bare, elements), omega_at_rest.max())
        omega, _ = self._modes(bare, tangents)
        explicit_damping = self._element_matrix(bare, elements.explicit_dashpots(self._rate_deviations))
        return 1 / max(omega.max() / _MAX_PHASE, np.linalg.eigvalsh(explicit_damping).max() / _MAX_DECAY)

    def step_cautions(self, step: float, readout: Readout) -> list[Caution]:
        elements = self._nominal_elements
        return elements.step_cautions(self._mobility(self._nominal_bare_modes, elements), step, readout)

    @property
    def step_seconds(self) -> float:
        if self.structure.is_linear:
            return super().step_seconds
        element_count, mode_count = self.modal.element_deformations.shape
        is_coupled = self._nominal_bare_modes.is_coupled
        in_exact_step = _PRODUCTS_PER_COUPLED_PAIR * mode_count if is_coupled else _PRODUCTS_PER_UNCOUPLED_MODE
        products_per_mode = _PRODUCTS_PER_ELEMENT * element_count + in_exact_step
        return _SECONDS_PER_PRODUCT * mode_count * products_per_mode + SECONDS_PER_ELEMENT * element_count

    def single_precision_suffices(self, trial_states: Callable[[], States]) -> bool:
        """Not if an element's deformation is a small difference of large modal terms."""
        deformations = self.modal.element_deformations
        structure_states = trial_states()[-self._slots :]
        coordinates = np.nan_to_num(structure_states[: deformations.shape[1]])
        terms = np.median(np.abs(deformations) @ np.abs(coordinates), axis=1)
        sums = np.median(np.abs(deformations @ coordinates), axis=1)
        return bool(np.all(terms <= _MAX_CANCELLATION * sums))

    @property
    def rests_unloaded(self) -> bool:
        return self._nominal_elements.rests_unloaded(self.structure)

    # The kernel's arguments.

    @property
    def _first_element_slot(self) -> int:
        return kernel.SLOTS * len(self.modal.eigenvalues)

    @property
    def _slots(self) -> int:
        return self._first_element_slot + self._nominal_elements.slots

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: DTypeLike) -> Stepper:
        mode_count, load_count = self.modal.loading.shape
        inputs = load_count + len(self.structure.seen)

        def tables(draws: Draws) -> Tables:
            structure = self.structure.drawn(draws)
            bare = self._bare_modes(structure)
            elements = ElementSet(structure.elements)
            blocks = [
                self.modal.element_deformations[None],
                *_exact_step_rows(bare, step),
                elements.parameters(self._mobility(bare, elements)),
            ]
            direct = pad_inputs(self._direct_weights(bare, readout), inputs)
            weights = with_window(self._slot_weights(bare, elements, readout), direct, hold)
            return Tables(parameter_table(blocks, draws), weights[0] if len(weights) == 1 else weights)

        elements = self._nominal_elements
        layout = [mode_count, load_count, self._nominal_bare_modes.is_coupled, *elements.layout(self.structure)]
        return Stepper(kernel.step_with(elements.update), step, layout, self._slots, inputs, hold, tables, dtype)

    def _slot_weights(
        self, bare: _BareModes, elements: ElementSet, readout: Readout
    ) -> Annotated[Array, "path, channel, slot"]:
        """The slots begin with the modal displacements, velocities and element forces, which give accelerations."""
        orders = readout.orders[:, None]
        on_modes = readout.weights @ self.modal.shapes
        on_accelerations = np.isin(orders, (ABSOLUTE_ACCELERATION, ACCELERATION)) * on_modes
        damped = on_accelerations @ bare.damping if bare.is_coupled else on_accelerations * bare.damping[:, None]
        on_displacements = (orders == DISPLACEMENT) * on_modes - on_accelerations * bare.eigenvalues[:, None]
        on_velocities = (orders == VELOCITY) * on_modes - damped
        on_forces = on_accelerations / bare.mass_factor
        motion_weights = np.concatenate(np.broadcast_arrays(on_displacements, on_velocities, on_forces), axis=-1)

        member_terms = []
        for channel, order, member, factor in readout.member_channels():
            if order != COLLAPSE:
                slot, weight = elements.slot_and_weight(order, member)
                member_terms.append((channel, self._first_element_slot + slot, factor * weight))
        paths = max([len(motion_weights), *(np.size(weight) for _, _, weight in member_terms)])
        weights = np.zeros((paths, len(on_modes), self._slots))
        weights[..., : motion_weights.shape[-1]] = motion_weights
        for channel, slot, weight in member_terms:
            weights[:, channel, slot] = weight
        return weights

    def _direct_weights(self, bare: _BareModes, readout: Readout) -> Annotated[Array, "path, channel, input"]:
        """The share of the loads that goes straight into accelerations."""
        orders = readout.orders[:, None]
        direct = (orders == ACCELERATION) * (readout.weights @ self.modal.shapes @ bare.loading)
        if self.modal.missing_mass is not None:
            direct = direct + (orders == ABSOLUTE_ACCELERATION) * (readout.weights @ self.modal.missing_mass)
        return direct

    # Massless nodes. Their velocity jumps whenever an element's stiffness does, and the artificial mass would ring.

    def members_causing_velocity_jumps(
        self, weights: Annotated[Array, "combination, dof"]
    ) -> Annotated[Array, "member"]:
        modal = self.modal
        if not modal.artificial_mode_count or self.structure.is_linear:
            return super().members_causing_velocity_jumps(weights)
        artificial = slice(-modal.artificial_mode_count, None)
        coupling = np.abs(weights @ modal.shapes[:, artificial] @ modal.element_deformations[:, artificial].T)
        response_norms = np.linalg.norm(weights @ modal.shapes, axis=1)
        element_norms = np.linalg.norm(modal.element_deformations, axis=1)
        return np.any(coupling > _MASSLESS_SHARE_TOLERANCE * np.outer(response_norms, element_norms), axis=0)

    def cautions(self) -> list[Caution]:
        if self.modal.artificial_mode_count and not self.structure.is_linear:
            self._refuse_rates_of_massless_nodes(limit_state_readout(self.problem))
        return super().cautions()

    def _refuse_rates_of_massless_nodes(self, readout: Readout) -> None:
        is_rate = np.isin(readout.orders, (VELOCITY, ABSOLUTE_ACCELERATION, ACCELERATION))
        members = np.flatnonzero(self.members_causing_velocity_jumps(readout.weights[is_rate]))
        if len(members):
            raise InputError(
                f"failure: limits the velocity or the acceleration of a degree of freedom without mass, which "
                f"{self.structure.members[members[0]].name} makes jump; give it a mass, or limit a displacement or a "
                "force"
            )


def _is_diagonal(damping: Annotated[Array, "mode, mode"]) -> bool:
    scale = np.sqrt(np.abs(damping.diagonal()))
    off_diagonal = damping - np.diag(damping.diagonal())
    return bool(np.all(np.abs(off_diagonal) <= _COUPLING_TOLERANCE * np.outer(scale, scale)))


def _exact_step_rows(
    bare: _BareModes, step: float
) -> tuple[Annotated[Array, "path, block, mode, 2, entry"], Annotated[Array, "path, block, mode, entry"]]:
    """The kernel's rows for the change of each mode's q and q' in a step, and for that of q' per change of force.

    Uncoupled modes are a block each, and coupled ones form a single block.
    """
    if bare.is_coupled:
        stiffness, damping = np.broadcast_arrays(bare.stiffness_matrix[:, None], bare.damping[:, None])
    else:
        stiffness, damping = np.broadcast_arrays(bare.eigenvalues[..., None, None], bare.damping[..., None, None])
    paths, blocks, size, _ = stiffness.shape
    # With the step as the unit of time, the state matrix is dimensionless.
    identity = np.broadcast_to(np.eye(size), stiffness.shape)
    a = np.block([[0 * identity, identity], [-stiffness * step**2, -damping * step]])
    b = np.concatenate([0 * identity, identity], axis=-2)
    transition, (unit_response,) = exact_step(a, b, 1.0)
    units = np.repeat([1.0, 1 / step], size)[:, None]
    by_state = (transition - np.eye(2 * size)) * units / units.T
    unit_response = unit_response * units * step**2
    by_force = unit_response / bare.mass_factor[..., None]
    by_load = unit_response @ bare.loading.reshape(len(bare.loading), blocks, size, -1)
    rows = np.concatenate([by_state, by_force, by_load], axis=-1).reshape(paths, blocks, 2, size, -1)
    # The velocity after a ramp of force, enlarged by the factor that keeps an undamped mode's energy from drifting.
    phase = np.minimum(np.sqrt(np.maximum(bare.eigenvalues, 0.0)) * step, _PHASE_CAP).reshape(-1, blocks, 1, size)
    by_ramp = by_force[:, :, :size] / (step * np.sinc(phase / np.pi))
    return np.swapaxes(rows, 2, 3), by_ramp
