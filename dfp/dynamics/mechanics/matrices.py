"""The motion of a structure that is given by its matrices."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import watched
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import StateSpace
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.mechanics.truncation import in_spectrum
from dfp.dynamics.setup import Caution
from dfp.model.problem import is_forced
from dfp.model.structures.reduction import Modal

_INSTANT = 1e-9  # a massless motion that relaxes within this share of the longest period is static
_FINENESS = 4  # of the spectra that are compared


class MatrixMechanics(Mechanics):
    @cached_property
    def modal(self) -> Modal:
        modal = self.structure.modal
        if self.problem.excitation.is_white and self.structure.modes:
            # No mode is too stiff for white noise, so the mass that is missed does not simply move with the ground.
            return dataclasses.replace(modal, carried=None)
        return modal

    def linearised(self, draws: Array) -> StateSpace:
        own, modal = self.structure.drawn(draws), self.modal
        stiffer, heavier = (np.asarray(factor)[..., None] for factor in (own.stiffness_factor, own.mass_factor))
        omega, count = np.sqrt(modal.squares * stiffer / heavier), len(modal.squares)
        loading = modal.loading / (heavier[..., None] if own.forces else 1.0)
        if modal.damping is None:
            model = StateSpace.of_modes(omega, own.damping.rates(omega), loading, modal.shapes)
        else:
            model = StateSpace.of_damped_modes(omega, modal.damping[:count, :count] / heavier, loading, modal.shapes)
            model = _with_creep(model, modal.damping, modal.massless, float(stiffer[0]), float(heavier[0]))
        return dataclasses.replace(model, carried=modal.carried)

    @property
    def step_seconds(self) -> float:
        blocks, size, _ = self.nominal.a.shape
        return 0.4e-9 * blocks * size**2

    @property
    def _speed(self) -> float:
        """The nominal factor on every frequency."""
        nominal = self.structure.nominal()
        return math.sqrt(nominal.stiffness_factor / nominal.mass_factor)

    def effective_masses(self) -> tuple[Array, Array] | None:
        if is_forced(self.problem):
            return None
        modal = self.modal
        shares = modal.loading[:, 0] ** 2 / max(modal.shaken_mass, 1e-300)
        return self._speed * np.sqrt(np.abs(modal.squares)), shares

    def cautions(self) -> list[Caution]:
        return self._of_directions() + self._of_truncation()

    def _of_directions(self) -> list[Caution]:
        turning = self.modal.has_turning_mass
        if self.structure.takes_load_as or (self.modal.moves_along_one_line and not turning):
            return []
        return [
            Caution(
                f"The matrices {'' if turning else 'may '}hold rotations or several directions, and the default "
                "influence shakes all of them alike. Give structure.influence: 1 where the ground moves a degree of "
                "freedom, and 0 elsewhere.",
                grave=turning,
            )
        ]

    @cached_property
    def richer(self) -> Mechanics | None:
        structure = self.structure.richer()
        return structure and type(self)(self.problem.model_copy(update={"structure": structure}))

    def _of_truncation(self) -> list[Caution]:
        if self.richer is None or not self.structure.is_linear:
            return []
        models, readout = (self.nominal, self.richer.nominal), watched(self.problem)
        return in_spectrum(
            *(ResponseSpectrum(self.problem, each, each.observed(readout), _FINENESS) for each in models)
        )


def _with_creep(model: StateSpace, damping: Array, massless: Array, stiffer: float, heavier: float) -> StateSpace:
    """Add a state for each massless motion w that a dashpot resists: lag · w' + w = −(its coupling) · q'."""
    modes, others = slice(model.size // 2), slice(model.size // 2, None)
    lags, turn = np.linalg.eigh((damping + damping.T)[others, others] / 2)
    slowest = model.a[0, 0, 1]
    creeping = lags / stiffer > _INSTANT / slowest
    turn, lags = turn[:, creeping], lags[creeping]
    motions, driven, driving = massless @ turn, turn.T @ damping[others, modes], damping[modes, others] @ turn
    own = np.abs(damping.diagonal()[modes])
    coupled = np.any(np.abs(driven) > 1e-7 * np.sqrt(np.outer(lags, own)), axis=1)
    if not coupled.any():  # as under Rayleigh damping, where they follow the modes exactly
        return model
    motions, lags, driven, driving = motions[:, coupled], lags[coupled], driven[coupled], driving[:, coupled]
    whole, added = model.as_one_block(), len(lags)
    a = np.pad(whole.a[0], (0, added))
    rates, creep = slice(1, whole.size, 2), slice(whole.size, None)
    a[creep, rates], a[creep, creep] = -driven / lags[:, None], np.diag(-stiffer / lags)
    a[rates] -= driving / heavier @ a[creep]
    b = np.pad(whole.b, ((0, 0), (0, added), (0, 0)))
    return StateSpace(a[None], b, np.concatenate([whole.shapes, motions[:, None]], axis=-1))
