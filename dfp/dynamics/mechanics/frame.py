"""The motion of a shear frame."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.linear.state_space import StateSpace, widened, with_window
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.mechanics.elements import ElementSet
from dfp.dynamics.mechanics.elements.linearised import with_elements, working_speeds
from dfp.dynamics.mechanics.stepper import Stepper, Tables
from dfp.dynamics.mechanics.storeys import drifts, scaled_matrix, storey_damping, storey_law, storey_table
from dfp.dynamics.readout import COLLAPSE, ENERGY, ENERGY_OVER_YIELD, FORCE, Readout
from dfp.dynamics.setup import Caution
from dfp.kernels.structures import fitted_frame
from dfp.kernels.structures import frame as kernel
from dfp.model.structures.frame import differs
from dfp.model.structures.hysteresis import BoucWen, of_storey
from dfp.model.structures.stability import may_collapse, nearness

# Per step, of the highest mode and of the fastest damping: a third and a half of what Verlet's scheme stays stable at.
_VERLET_PHASE, _VERLET_DECAY = 0.7, 0.5
_DECAY_BESIDE_SHARP = 0.25  # sharp elements take up to half of that margin for themselves
_ELEMENT_SECONDS = 1.5e-9


def _side_by_side(*arrays: Array) -> Array:
    """Arrays (path, …) as (path, parameter)."""
    paths = max(map(len, arrays))
    return np.hstack([np.broadcast_to(each.reshape(len(each), -1), (paths, each[0].size)) for each in arrays])


class FrameMechanics(Mechanics):
    """Parts are numbered as in `ShearFrame.parts`. The kernel takes those from `_first_element` on as elements."""

    @cached_property
    def _parts(self) -> list[Any]:
        return self.structure.nominal().parts

    @cached_property
    def _rows(self) -> Array:
        return self.structure.rows([each.entries for each in self._parts])

    @cached_property
    def _collapsing(self) -> Array:
        return may_collapse(self.structure)

    @cached_property
    def _slopes(self) -> Array:
        if not (seen := self.structure.seen):
            return np.empty((len(self._parts), 0))
        return ElementSet(self._parts, self.structure.floors).slopes(seen, self.seen_deviations)

    @property
    def _kernel_yields(self) -> bool:
        return storey_law(self.structure) != kernel.LINEAR

    @property
    def _first_element(self) -> int:
        return self.structure.floors if self.structure.hysteresis is None or self._kernel_yields else 0

    def _elements(self, parts: list[Any]) -> ElementSet:
        return ElementSet(parts[self._first_element :], self.structure.floors - self._first_element)

    def _modes(self, frame: Any, springs: Array) -> tuple[Array, Array, Array, Array]:
        """Frequencies, the storeys' damping, the loading and the shapes, each with a leading axis of paths."""
        masses, storeys, root = frame.masses, drifts(frame), np.sqrt(frame.masses)[..., None]
        stiffness = scaled_matrix(masses, self._rows, springs)
        loaded = stiffness - scaled_matrix(masses, storeys, frame.lost_stiffness) if frame.gravity else stiffness
        squares, vectors = np.linalg.eigh(loaded)
        if (unstable := squares[:, 0] <= 0).any():  # such a draw collapses at once, and any model serves for it
            squares, vectors = np.linalg.eigh(np.where(unstable[:, None, None], stiffness, loaded))
        vectors *= np.where(vectors.mT @ root < 0, -1.0, 1.0).mT  # so that the modes change smoothly with the draws
        is_bare = not frame.gravity and len(self._parts) == frame.floors
        on_mass, dashpots = storey_damping(frame, squares if is_bare else None)
        on_floors = on_mass[:, :1, None] * np.diag(np.arange(frame.dofs) < frame.floors)
        damping = vectors.mT @ (on_floors + scaled_matrix(masses, storeys, dashpots)) @ vectors
        loading = (vectors / root).mT @ frame.force_rows.T if frame.forces else -vectors.mT @ root
        return np.sqrt(squares), damping, loading, vectors / root

    def _model(self, draws: Array, speeds: Array | None) -> StateSpace:
        """With the dampers at these `speeds`, or without them."""
        frame = self.structure.drawn(draws)
        parts, paths = ElementSet(frame.parts), draws.shape[1] if draws.ndim > 1 else 1
        modes: Any = [np.broadcast_to(a, (paths, *a.shape[1:])) for a in self._modes(frame, parts.initial_stiffness)]
        dashpots = np.zeros((1, parts.count)) if speeds is None else parts.dashpots(speeds)
        model = with_elements(modes, self._rows, parts, dashpots, self._slopes)
        if draws.ndim > 1:
            return model
        assert model.forces is not None
        near = nearness(frame, self._collapsing)[0].max(axis=1)
        return StateSpace(model.a[0], model.b[0], model.shapes[0], forces=model.forces[0], nearness=near)

    @cached_property
    def _speeds(self) -> Array:
        if all(each.dashpot_at(1.0) == each.dashpot_at(2.0) for each in self._parts):
            return np.ones(len(self._parts))
        return working_speeds(
            self.problem, self._rows, lambda at: self._model(np.zeros(self.structure.variable_count), at)
        )

    def linearised(self, draws: Array) -> StateSpace:
        return self._model(draws, self._speeds)

    def _mobility(self, frame: Any, elements: ElementSet) -> Array:
        return elements.mobility(self._rows[len(self._rows) - elements.count :] / np.sqrt(frame.masses)[:, None, :])

    def longest_step(self, draws: Array, energy: float) -> float:
        frame = self.structure.drawn(draws)
        parts = ElementSet(frame.parts)
        omega, damping, _, shapes = self._modes(frame, parts.initial_stiffness)
        decay = _VERLET_DECAY
        if parts.is_sharp.any():
            omega = self._modes(frame, parts.stiffest(self._mobility(frame, parts), omega.max()))[0]
            decay = _DECAY_BESIDE_SHARP
        if not parts.is_built_in:
            reach, explicit = self._rows @ shapes, parts.dashpots(self._speeds) * ~parts.is_sharp
            damping = damping + reach.mT @ (explicit[..., None] * reach)
        return 1 / max(omega.max() / _VERLET_PHASE, np.linalg.eigvalsh(damping).max() / decay)

    def step_cautions(self, step: float, readout: Readout) -> list[Caution]:
        elements = self._elements(self._parts)
        return elements.cautions(self._mobility(self.structure.nominal(), elements), step, readout)

    @property
    def step_seconds(self) -> float:
        elements = 0 if self.structure.is_linear else len(self._parts) - self._first_element
        return super().step_seconds + _ELEMENT_SECONDS * elements

    @property
    def rests_unloaded(self) -> bool:
        elements = self._elements(self._parts)
        return (elements.is_built_in and not self.structure.seen) or (
            not self.structure.variable_count and elements.rests_unloaded
        )

    def _terms(self, frame: Any, elements: ElementSet, order: int, member: int) -> list[tuple[int, Any]]:
        """The slots and weights whose sum is a member's quantity. A weight may have a value for each path."""
        dofs, law = frame.dofs, frame.hysteresis
        if order == COLLAPSE:
            return [(kernel.SLOTS * dofs + member, 1.0)] if member < frame.floors else []
        if member >= self._first_element:
            slot, weight = elements.reading(order, member - self._first_element)
            return [((kernel.SLOTS + 1) * dofs + 1 + slot, weight)]
        stiffness, alpha = of_storey(frame.stiffness, member), of_storey(law.alpha, member) if law else 1.0
        if order == FORCE:
            elastic = [(dof - 1, sign * alpha * stiffness) for dof, sign in self._parts[member].entries.items()]
            return [*elastic, (kernel.SLIP * dofs + member, (1 - alpha) * stiffness)]
        strength = frame.parts[member].strength if order == ENERGY_OVER_YIELD else 1.0
        return [(kernel.SPARE * dofs + member, (1 - alpha) * stiffness / strength)]

    def _with_members(self, matrix: Array, frame: Any, elements: ElementSet, readout: Readout) -> Array:
        """`matrix` (channel, slot) with the members' rows filled, and an axis of paths if they differ."""
        terms = [
            (channel, slot, factor * weight)
            for channel, order, member, factor in readout.of_members()
            for slot, weight in self._terms(frame, elements, order, member)
        ]
        paths = np.broadcast_shapes(*(np.shape(weight) for _, _, weight in terms))
        filled = np.broadcast_to(matrix, (*paths, *matrix.shape)).copy()
        for channel, slot, weight in terms:
            filled[..., channel, slot] = weight
        return filled

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: Any) -> Stepper:
        frame, law, nominal = self.structure, self.structure.hysteresis, self._elements(self._parts)
        pinches = isinstance(law, BoucWen) and differs(law.zeta_s, 0) and differs(law.p, 0)
        yield_storeys = kernel.yielding(storey_law(frame), pinches, isinstance(law, BoucWen) and differs(law.n, 1))
        tallies = self._kernel_yields and bool(np.isin(readout.orders, (ENERGY, ENERGY_OVER_YIELD)).any())
        is_fitted = nominal.count or self._collapsing.any() or tallies or COLLAPSE in readout.orders or frame.forces
        rows = self._rows[self._first_element :]
        slots = (kernel.SLOTS + 1) * frame.dofs + 1 + nominal.slots if is_fitted else kernel.SLOTS * frame.dofs
        matrix, forces, inputs = readout.of_slots(slots), frame.force_rows, frame.inputs + len(frame.seen)

        def tables(draws: Array) -> Tables:
            drawn = frame.drawn(draws)
            elements, columns = self._elements(drawn.parts) if is_fitted else nominal, [storey_table(drawn)]
            if is_fitted:
                near = np.pad(nearness(drawn, self._collapsing), ((0, 0), (0, len(frame.tuned_masses)), (0, 0)))
                pushes = np.append(not frame.forces, forces[forces != 0])[None]
                columns += [near, rows[rows != 0][None], pushes, elements.parameters(self._mobility(drawn, elements))]
            push = forces.T / drawn.masses[..., None] if frame.forces else -np.ones((1, frame.dofs, 1))
            direct = widened(readout.direct(push[0] if len(push) == 1 else push), inputs)
            weights = with_window(self._with_members(matrix, drawn, elements, readout), direct, hold)
            parameters = _side_by_side(*columns)
            if draws.ndim > 1 and len(draws):  # the only laws may be of something that the kernel does not use
                parameters = np.broadcast_to(parameters, (draws.shape[1], parameters.shape[1]))
            return Tables(parameters, weights)

        stepper = Stepper(kernel.step_with(yield_storeys), step, [frame.dofs], slots, inputs, hold, tables, dtype)
        if not is_fitted:
            return stepper
        entries = np.argwhere(rows)
        pushed = np.argwhere(forces)
        layout = [frame.dofs, bool(self._collapsing.any()), tallies, len(entries), len(pushed)]
        layout += [*entries.ravel(), *pushed.ravel(), *nominal.layout(frame)]
        function = fitted_frame.step_with(yield_storeys, nominal.update)
        return dataclasses.replace(stepper, step_function=function, layout=layout)

    def effective_masses(self) -> tuple[Array, Array]:
        omega, _, loading, _ = self._modes(self.structure.nominal(), ElementSet(self._parts).initial_stiffness)
        return omega[0], loading[0, :, 0] ** 2 / np.sum(loading**2)
