"""The motion of a structure of matrices that is fitted with elements."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold, exact_step
from dfp.dynamics.limit_states.demands import watched
from dfp.dynamics.linear.state_space import StateSpace, widened, with_window
from dfp.dynamics.mechanics.elements import ElementSet
from dfp.dynamics.mechanics.elements.linearised import with_elements, working_speeds
from dfp.dynamics.mechanics.matrices import MatrixMechanics
from dfp.dynamics.mechanics.stepper import Stepper, Tables
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, COLLAPSE, DISPLACEMENT, VELOCITY, Readout
from dfp.dynamics.setup import Caution
from dfp.errors import InputError
from dfp.kernels.structures import fitted_modes as kernel
from dfp.model.problem import Problem

_PHASE = 0.8  # per step, of the highest mode with every element at its stiffest; 2 is stable without sharp elements
_DECAY = 0.25  # per step, under the dashpots of users' elements, which are explicit
_MOST_PHASE = 2.5  # keeps the tables finite if the user asks for too few substeps
_MOST_CANCELLATION = 300.0  # in a deformation's sum over the modes, before single precision blurs the force
_PRODUCT_SECONDS, _ELEMENT_SECONDS = 0.05e-9, 1.5e-9


class _Bare(NamedTuple):
    """q'' + damping q' + squares q = loading F − alongᵀ forces / heavier, with a leading axis of paths."""

    squares: Array
    damping: Array  # (path, mode), or (path, mode, mode) if it couples them
    loading: Array
    heavier: Array  # (path, 1, 1)

    def matrices(self) -> tuple[Array, Array]:
        """The stiffness and the damping (path, mode, mode)."""
        identity = np.eye(self.squares.shape[1])
        damping = self.damping if self.damping.ndim == 3 else self.damping[..., None] * identity
        return self.squares[..., None] * identity, damping


def matrix_mechanics(problem: Problem) -> MatrixMechanics:
    structure: Any = problem.structure
    return FittedMatrixMechanics(problem) if structure.elements else MatrixMechanics(problem)


class FittedMatrixMechanics(MatrixMechanics):
    """The coordinates are the modes of the matrices alone, which the damping refers to."""

    @cached_property
    def _elements(self) -> ElementSet:
        return ElementSet(self.structure.nominal().elements)

    @cached_property
    def _slopes(self) -> Array:
        return self._elements.slopes(self.structure.seen, self.seen_deviations)

    def _bare(self, own: Any) -> _Bare:
        modal = self.modal
        stiffer, heavier = (np.reshape(factor, (-1, 1, 1)) for factor in (own.stiffness_factor, own.mass_factor))
        squares = modal.squares * (stiffer / heavier)[:, 0]
        if modal.damping is None:
            damping = own.damping.rates(np.sqrt(np.maximum(squares, 0.0)))
        else:
            damping, sizes = modal.damping / heavier, np.sqrt(np.abs(modal.damping.diagonal()))
            if np.all(np.abs(modal.damping - np.diag(modal.damping.diagonal())) <= 1e-9 * np.outer(sizes, sizes)):
                damping = damping.diagonal(0, 1, 2)
        return _Bare(squares, damping, modal.loading[None] / (heavier if own.forces else 1.0), heavier)

    def _added(self, bare: _Bare, values: Array) -> Array:
        """The modal matrix of springs or dashpots with these `values` (path, element)."""
        return self.modal.along.T @ (values[..., None] * self.modal.along) / bare.heavier

    def _modes(self, bare: _Bare, springs: Array) -> tuple[Array, Array]:
        """The frequencies with these `springs`, and the shapes in terms of the bare modes."""
        squares, turn = np.linalg.eigh(bare.matrices()[0] + self._added(bare, springs))
        turn *= np.where(turn.mT @ self.modal.loading[:, :1] < 0, -1.0, 1.0).mT  # to change smoothly with the draws
        return np.sqrt(np.abs(squares)), turn

    def _model(self, draws: Array, speeds: Array | None) -> StateSpace:
        """With the dampers at these `speeds`, or without them. Its `shapes` give the bare modes."""
        own = self.structure.drawn(draws)
        bare, elements = self._bare(own), ElementSet(own.elements)
        omega, turn = self._modes(bare, elements.initial_stiffness)
        root, paths = np.sqrt(bare.heavier), draws.shape[1] if draws.ndim > 1 else 1
        parts = omega, turn.mT @ bare.matrices()[1] @ turn, root * turn.mT @ bare.loading, turn / root
        modes: Any = [np.broadcast_to(part, (paths, *part.shape[1:])) for part in parts]
        dashpots = np.zeros((1, elements.count)) if speeds is None else elements.dashpots(speeds)
        model = with_elements(modes, self.modal.along, elements, dashpots, self._slopes)
        assert model.forces is not None
        return model if draws.ndim > 1 else StateSpace(model.a[0], model.b[0], model.shapes[0], forces=model.forces[0])

    @cached_property
    def _speeds(self) -> Array:
        if all(each.dashpot_at(1.0) == each.dashpot_at(2.0) for each in self._elements.elements):
            return np.ones(self._elements.count)
        medians = np.zeros(self.structure.variable_count)
        return working_speeds(self.problem, self.modal.along, lambda speeds: self._model(medians, speeds))

    def linearised(self, draws: Array) -> StateSpace:
        model = self._model(draws, self._speeds)
        shapes = self.modal.shapes @ model.shapes.reshape(*model.shapes.shape[:-2], -1)
        shapes = shapes.reshape(*shapes.shape[:-1], *model.shapes.shape[-2:])
        return dataclasses.replace(model, shapes=shapes, carried=self.modal.carried)

    def _mobility(self, bare: _Bare, elements: ElementSet) -> Array:
        return elements.mobility(self.modal.along[None]) / bare.heavier[:, 0]

    def longest_step(self, draws: Array, energy: float) -> float:
        own = self.structure.drawn(draws)
        bare, elements = self._bare(own), ElementSet(own.elements)
        at_rest = self._modes(bare, elements.initial_stiffness)[0].max()
        highest = self._modes(bare, elements.stiffest(self._mobility(bare, elements), at_rest))[0].max()
        explicit = self._added(bare, elements.dashpots(self._speeds) * ~elements.is_sharp)
        return 1 / max(highest / _PHASE, np.linalg.eigvalsh(explicit).max() / _DECAY)

    def step_cautions(self, step: float, readout: Readout) -> list[Caution]:
        mobility = self._mobility(self._bare(self.structure.nominal()), self._elements)
        return self._elements.cautions(mobility, step, readout)

    @property
    def step_seconds(self) -> float:
        if self.structure.is_linear:
            return super().step_seconds
        count, modes = self.modal.along.shape
        own = 7 * modes if self._bare(self.structure.nominal()).damping.ndim == 3 else 12
        return _PRODUCT_SECONDS * modes * (3 * count + own) + _ELEMENT_SECONDS * count

    @property
    def rests_unloaded(self) -> bool:
        is_passive = self._elements.is_built_in and not self.structure.seen
        return is_passive or (not self.structure.variable_count and self._elements.rests_unloaded)

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: Any) -> Stepper:
        nominal, (modes, inputs) = self._elements, self.modal.loading.shape
        every_input = inputs + len(self.structure.seen)

        def tables(draws: Array) -> Tables:
            own = self.structure.drawn(draws)
            bare, elements = self._bare(own), ElementSet(own.elements)
            parts = [self.modal.along[None], *_exact_rows(bare, step)]
            parts.append(elements.parameters(self._mobility(bare, elements)))
            paths = draws.shape[1] if draws.ndim > 1 and len(draws) else 1
            flat = [np.broadcast_to(part.reshape(len(part), -1), (paths, part[0].size)) for part in parts]
            states, direct = self._reading(bare, elements, readout)
            weights = with_window(states, widened(direct, every_input), hold)
            return Tables(np.hstack(flat), weights[0] if len(weights) == 1 else weights)

        layout = [
            modes,
            inputs,
            self._bare(self.structure.nominal()).damping.ndim == 3,
            *nominal.layout(self.structure),
        ]
        slots = kernel.SLOTS * modes + nominal.slots
        return Stepper(kernel.step_with(nominal.update), step, layout, slots, every_input, hold, tables, dtype)

    def _reading(self, bare: _Bare, elements: ElementSet, readout: Readout) -> tuple[Array, Array]:
        """The channels' weights (path, channel, …) on the structure's slots, and on the loads."""
        modal, orders = self.modal, readout.orders[:, None]
        weights, first = readout.weights @ modal.shapes, kernel.SLOTS * len(modal.squares)
        accelerated = np.isin(orders, (ABSOLUTE_ACCELERATION, ACCELERATION)) * weights
        damped = accelerated @ bare.damping if bare.damping.ndim == 3 else accelerated * bare.damping[:, None]
        parts = np.broadcast_arrays(
            (orders == DISPLACEMENT) * weights - accelerated * bare.squares[:, None],
            (orders == VELOCITY) * weights - damped,
            accelerated / bare.heavier,
        )
        members = [
            (channel, factor, *elements.reading(order, member))
            for channel, order, member, factor in readout.of_members()
            if order != COLLAPSE
        ]
        paths = max(len(parts[0]), *(np.size(weight) for *_, weight in members), 1)
        states = np.zeros((paths, len(weights), first + elements.slots))
        states[..., : 3 * len(modal.squares)] = np.concatenate(parts, axis=-1)
        for channel, factor, slot, weight in members:
            states[:, channel, first + slot] = factor * weight
        direct = (orders == ACCELERATION) * (weights @ bare.loading)
        if modal.carried is not None:
            direct = direct + (orders == ABSOLUTE_ACCELERATION) * (readout.weights @ modal.carried)
        return states, direct

    def keeps_digits(self, trial: Callable[[], Array]) -> bool:
        along = self.modal.along
        modes = np.nan_to_num(trial()[-kernel.SLOTS * along.shape[1] - self._elements.slots :][: along.shape[1]])
        terms, sums = (np.median(each, axis=1) for each in (np.abs(along) @ np.abs(modes), np.abs(along @ modes)))
        return bool(np.all(terms <= _MOST_CANCELLATION * sums))

    def effective_masses(self) -> tuple[Array, Array] | None:
        if super().effective_masses() is None:
            return None
        omega, turn = self._modes(self._bare(self.structure.nominal()), self._elements.initial_stiffness)
        return omega[0], (self.modal.loading[:, 0] @ turn[0]) ** 2 / max(self.modal.shaken_mass, 1e-300)

    def cautions(self) -> list[Caution]:
        if self.modal.light and not self.structure.is_linear:
            self._check_rates(watched(self.problem))
        return super().cautions()

    def jolts(self, weights: Array) -> Array:
        modal = self.modal
        if not modal.light or self.structure.is_linear:
            return super().jolts(weights)
        moved = np.abs(weights @ modal.shapes[:, -modal.light :] @ modal.along[:, -modal.light :].T)
        return np.any(moved > 1e-6 * np.outer(*_sizes(weights @ modal.shapes, modal.along)), axis=0)

    def _check_rates(self, readout: Readout) -> None:
        """A massless node's rate jumps whenever an element's stiffness does, and its stand-in mass would ring."""
        rates = readout.weights[np.isin(readout.orders, (VELOCITY, ABSOLUTE_ACCELERATION, ACCELERATION))]
        pushed = np.flatnonzero(self.jolts(rates))
        if len(pushed):
            raise InputError(
                f"failure: watches the velocity or the acceleration of a degree of freedom without mass, which "
                f"{self.structure.members[pushed[0]].name} jolts; give it a mass, or watch a displacement or a force"
            )


def _sizes(*matrices: Array) -> list[Array]:
    return [np.linalg.norm(matrix, axis=1) for matrix in matrices]


def _exact_rows(bare: _Bare, step: float) -> tuple[Array, Array]:
    """The kernel's rows (path, mode, 2, entry), and the rates' change (path, mode, entry) per change of force."""
    if bare.damping.ndim == 3:
        stiffness, damping = (each[:, None] for each in np.broadcast_arrays(*bare.matrices()))
    else:
        stiffness, damping = (each[..., None, None] for each in np.broadcast_arrays(bare.squares, bare.damping))
    paths, blocks, size, _ = stiffness.shape
    # With the step as the unit of time, the matrix has no unit at all.
    identity = np.broadcast_to(np.eye(size), stiffness.shape)
    a = np.block([[0 * identity, identity], [-stiffness * step**2, -damping * step]])
    transition, (held,) = exact_step(a, np.concatenate([0 * identity, identity], axis=-2), 1.0)
    units = np.repeat([1.0, 1 / step], size)[:, None]
    change, held = (transition - np.eye(2 * size)) * units / units.T, held * units * step**2
    by_load = held @ bare.loading.reshape(len(bare.loading), blocks, size, -1)
    by_force = held / bare.heavier[..., None]
    rows = np.concatenate([change, by_force, by_load], axis=-1).reshape(paths, blocks, 2, size, -1)
    # The rate after a ramp, made larger by the factor that keeps an undamped mode's energy from drifting.
    phase = np.minimum(np.sqrt(np.maximum(bare.squares, 0.0)) * step, _MOST_PHASE).reshape(-1, blocks, 1, size)
    return np.swapaxes(rows, 2, 3), by_force[:, :, :size] / (step * np.sinc(phase / np.pi))
