"""The motion of a linear structure that is given by its matrices."""

import dataclasses
import math
from functools import cached_property
from typing import Annotated

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.limit_states import limit_state_readout
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import StateSpace
from dfp.dynamics.mechanics.base import Mechanics, ModalMasses
from dfp.dynamics.mechanics.damping import ModeRatios, rayleigh_cautions
from dfp.dynamics.mechanics.truncation import truncation_cautions_from_spectra
from dfp.dynamics.setup import Caution
from dfp.model.problem import is_forced
from dfp.model.structures.matrices import Matrices, ModalDamping
from dfp.model.structures.reduction import ModalModel
from dfp.model.structures.structure import Draws

_MIN_RELAXATION_PHASE = 1e-9  # radians of the lowest mode; a massless shape that relaxes sooner is static
_COUPLING_TOLERANCE = 1e-7  # of the geometric mean of two diagonal entries of the damping; less is rounding
_TRUNCATION_FINENESS = 4  # of the spectra that are compared, so that quadrature does not hide a small change
_SECONDS_PER_MATRIX_ENTRY = 0.4e-9  # of the transition matrix, in one step of one path


class MatrixMechanics(Mechanics):
    structure: Matrices

    @cached_property
    def modal(self) -> ModalModel:
        modal = self.structure.modal
        if self.problem.excitation.is_white and self.structure.modes:
            # No mode is too stiff for white noise, so the missing mass does not simply move with the ground.
            return dataclasses.replace(modal, missing_mass=None)
        return modal

    def linearised(self, draws: Draws) -> StateSpace:
        structure, modal = self.structure.drawn(draws), self.modal
        stiffness_factor = np.asarray(structure.stiffness_factor)[..., None]
        mass_factor = np.asarray(structure.mass_factor)[..., None]
        omega = np.sqrt(modal.eigenvalues * stiffness_factor / mass_factor)
        loading = modal.loading / (mass_factor[..., None] if structure.forces else 1.0)
        if isinstance(structure.damping, ModalDamping):
            model = StateSpace.of_modes(omega, structure.damping.rates(omega), loading, modal.shapes)
        else:
            assert modal.damping is not None
            count = len(modal.eigenvalues)
            damping = modal.damping[:count, :count] / mass_factor
            model = StateSpace.of_damped_modes(omega, damping, loading, modal.shapes)
            factors = float(stiffness_factor[0]), float(mass_factor[0])
            model = _with_relaxation_states(model, modal.damping, modal.massless_shapes, *factors)
        return dataclasses.replace(model, carried=modal.missing_mass)

    @property
    def step_seconds(self) -> float:
        blocks, block_size, _ = self.nominal.a.shape
        return _SECONDS_PER_MATRIX_ENTRY * blocks * block_size**2

    @property
    def rests_unloaded(self) -> bool:
        return True

    def effective_masses(self) -> ModalMasses | None:
        if is_forced(self.problem):
            return None
        nominal, modal = self.structure.nominal(), self.modal
        frequency_factor = math.sqrt(np.asarray(nominal.stiffness_factor) / np.asarray(nominal.mass_factor))
        shares = modal.loading[:, 0] ** 2 / max(modal.excited_mass, 1e-300)
        return frequency_factor * np.sqrt(np.abs(modal.eigenvalues)), shares

    @cached_property
    def enriched(self) -> Mechanics | None:
        structure = self.structure.enriched()
        if structure is None:
            return None
        return type(self)(self.problem.model_copy(update={"structure": structure}))

    def cautions(self) -> list[Caution]:
        return self._direction_cautions() + self._truncation_cautions() + self._damping_cautions()

    def _mode_ratios(self, damping: ModalDamping, has_yielded: bool) -> ModeRatios:
        """With the nominal `damping`, and any elements at rest or far beyond yield."""
        nominal = self.structure.nominal()
        omega = np.sqrt(self.modal.eigenvalues * np.asarray(nominal.stiffness_factor) / np.asarray(nominal.mass_factor))
        return ModeRatios(omega, damping.rates(omega) / (2 * omega), self.modal.loading)

    def _damping_cautions(self) -> list[Caution]:
        damping = self.structure.nominal().damping
        if not (isinstance(damping, ModalDamping) and damping.modes and damping.ratio):
            return []
        at_rest, yielded = (self._mode_ratios(damping, has_yielded) for has_yielded in (False, True))
        stated = float(np.asarray(damping.ratio))
        return rayleigh_cautions(at_rest, yielded, stated, damping.modes, self.modal.true_mode_count)

    def _direction_cautions(self) -> list[Caution]:
        """Whether the default influence vector of ones is wrong."""
        is_certain = self.modal.has_rotational_mass
        if self.structure.takes_load_as or (self.modal.is_unidirectional and not is_certain):
            return []
        verb = "hold" if is_certain else "may hold"
        text = (
            f"The matrices {verb} rotations or several directions, and the default influence shakes all of them "
            "alike. Give structure.influence: 1 where the ground moves a degree of freedom, and 0 elsewhere."
        )
        return [Caution(text, is_unreliable=is_certain)]

    def _truncation_cautions(self) -> list[Caution]:
        """A nonlinear model is checked by trial paths instead."""
        if self.enriched is None or not self.structure.is_linear:
            return []
        readout = limit_state_readout(self.problem)
        reduced, enriched = (
            ResponseSpectrum(self.problem, model, model.observed(readout), _TRUNCATION_FINENESS)
            for model in (self.nominal, self.enriched.nominal)
        )
        return truncation_cautions_from_spectra(reduced, enriched)


def _with_relaxation_states(
    model: StateSpace,
    damping: Annotated[Array, "mode + shape, mode + shape"],
    massless_shapes: Annotated[Array, "dof, shape"],
    stiffness_factor: float,
    mass_factor: float,
) -> StateSpace:
    """Add a first-order state for each massless shape w that a dashpot resists: lag · w' + w = −coupling · q'."""
    modes = slice(model.size // 2)
    massless = slice(model.size // 2, None)
    lags, rotation = np.linalg.eigh((damping + damping.T)[massless, massless] / 2)
    lowest_omega = model.a[0, 0, 1]
    relaxes = lags / stiffness_factor > _MIN_RELAXATION_PHASE / lowest_omega
    lags, rotation = lags[relaxes], rotation[:, relaxes]
    shapes = massless_shapes @ rotation
    from_modes = rotation.T @ damping[massless, modes]
    onto_modes = damping[modes, massless] @ rotation

    scale = np.sqrt(np.outer(lags, np.abs(damping.diagonal()[modes])))
    is_coupled = np.any(np.abs(from_modes) > _COUPLING_TOLERANCE * scale, axis=1)
    if not is_coupled.any():  # as under Rayleigh damping, where they follow the modes exactly
        return model
    lags, shapes = lags[is_coupled], shapes[:, is_coupled]
    from_modes, onto_modes = from_modes[is_coupled], onto_modes[:, is_coupled]

    model = model.as_one_block()
    velocities = slice(1, model.size, 2)
    new_states = slice(model.size, None)
    a = np.pad(model.a[0], (0, len(lags)))
    a[new_states, velocities] = -from_modes / lags[:, None]
    a[new_states, new_states] = np.diag(-stiffness_factor / lags)
    a[velocities] -= onto_modes / mass_factor @ a[new_states]
    b = np.pad(model.b, ((0, 0), (0, len(lags)), (0, 0)))
    return StateSpace(a[None], b, np.concatenate([model.shapes, shapes[:, None]], axis=-1))
