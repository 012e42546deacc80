"""Linear structures in state space, and their exact transition over a step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold, exact_step
from dfp.dynamics.linear.covariance import Recurrence
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, COLLAPSE, DISPLACEMENT, FORCE, VELOCITY, Readout


def block_diagonal(blocks: Array) -> Array:
    """The dense matrix of `blocks` (…, block, row, column)."""
    *batch, count, rows, columns = blocks.shape
    dense = np.zeros((*batch, count, rows, count, columns))
    np.einsum("...ijik->...ijk", dense)[:] = blocks
    return dense.reshape(*batch, count * rows, count * columns)


def widened(array: Array, inputs: int) -> Array:
    """With zeros along the last axis for the inputs that follow the loads."""
    return np.concatenate([array, np.zeros((*array.shape[:-1], inputs - array.shape[-1]))], axis=-1)


class OutputMatrices(NamedTuple):
    """Responses = `states` (…, channel, block, state) · s + `direct` (…, channel, input) · F."""

    states: Array
    direct: Array


@dataclass(frozen=True)
class StateSpace:
    """s' = a s + b F with displacements = shapes · s, in blocks that do not act on each other.

    Uncoupled modes are a block each. Leading axes, if any, are paths.
    """

    a: Array  # (…, block, state, state)
    b: Array  # (…, block, state, input)
    shapes: Array  # (…, dof, block, state)
    carried: Array | None = None  # (dof, input): the ground's acceleration that no inertia keeps from a node
    forces: Array | None = None  # (…, member, block, state)
    nearness: Array | None = None  # (member,): one over the deformation at which the structure collapses

    @classmethod
    def of_modes(cls, omega: Array, rates: Array, loading: Array, shapes: Array) -> "StateSpace":
        """q'' + rates q' + omega² q = loading F, with displacements = shapes q. The state is (omega q, q')."""
        omega, rates = np.broadcast_arrays(omega, rates)
        a = np.stack([0 * omega, omega, -omega, -rates], axis=-1).reshape(*omega.shape, 2, 2)
        on_first = shapes / omega[..., None, :]
        return cls(a, np.stack([0 * loading, loading], axis=-2), np.stack([on_first, 0 * on_first], axis=-1))

    @classmethod
    def of_damped_modes(cls, omega: Array, damping: Array, loading: Array, shapes: Array) -> "StateSpace":
        """The same with a `damping` matrix, which may couple the modes."""
        rates = damping.diagonal(0, -2, -1)
        modal = cls.of_modes(omega, rates, loading, shapes)
        coupling = damping - rates[..., None] * np.eye(rates.shape[-1])
        if np.all(np.abs(coupling) <= 1e-9 * np.sqrt(np.abs(rates[..., None] * rates[..., None, :]))):
            return modal
        whole = modal.as_one_block()
        whole.a[..., 0, 1::2, 1::2] -= coupling
        return whole

    def as_one_block(self) -> "StateSpace":
        b = self.b.reshape(*self.b.shape[:-3], 1, -1, self.b.shape[-1])
        shapes = self.shapes.reshape(*self.shapes.shape[:-2], 1, -1)
        forces = None if self.forces is None else self.forces.reshape(*self.forces.shape[:-2], 1, self.size)
        return replace(self, a=block_diagonal(self.a)[..., None, :, :], b=b, shapes=shapes, forces=forces)

    @property
    def size(self) -> int:
        return self.a.shape[-3] * self.a.shape[-2]

    def rate_of(self, states: Array) -> OutputMatrices:
        """The time derivative of the responses `states` · s."""
        by_block = states.swapaxes(-3, -2)
        direct = (by_block @ self.b).sum(axis=-3)
        # What is left of terms that cancel is rounding, and must not pass for a push.
        direct[np.abs(direct) <= 1e-9 * (np.abs(by_block) @ np.abs(self.b)).sum(axis=-3)] = 0.0
        return OutputMatrices((by_block @ self.a).swapaxes(-2, -3), direct)

    def observed(self, readout: Readout) -> OutputMatrices:
        *batch, dofs, blocks, size = self.shapes.shape
        displacement = (readout.weights @ self.shapes.reshape(*batch, dofs, -1)).reshape(*batch, -1, blocks, size)
        velocity = self.rate_of(displacement).states
        acceleration = self.rate_of(velocity)
        orders = readout.orders[:, None]
        choices = [orders[..., None] == order for order in (DISPLACEMENT, VELOCITY)]
        direct = (orders == ACCELERATION) * acceleration.direct
        if self.carried is not None:
            direct = direct + (orders == ABSOLUTE_ACCELERATION) * widened(
                readout.weights @ self.carried, self.b.shape[-1]
            )
        states = np.select(choices, [displacement, velocity], acceleration.states)
        for channel, order, member, factor in readout.of_members():
            own: Array | float = 0.0  # energy is of second order in the motion
            if order == FORCE and self.forces is not None:
                own = self.forces[..., member, :, :]
            elif order == COLLAPSE and self.nearness is not None:
                own = self.nearness[member] * displacement[..., channel, :, :]
            states[..., channel, :, :] = factor * own
        return OutputMatrices(states, direct)

    def at_rest_under(self, loads: Array | float) -> Array:
        """The state (…, state) in which these `loads` (…, input), or every input at one value, are in balance."""
        pushes = self.b * (np.expand_dims(loads, (-2, -3)) if np.ndim(loads) else loads)
        state = -np.linalg.solve(self.a, pushes.sum(axis=-1, keepdims=True))
        return state.reshape(*state.shape[:-3], -1)

    def discretised(self, step: float, hold: Hold) -> "Discrete":
        transition, by_power = exact_step(self.a, self.b, step, hold.pieces.shape[1])
        by_value = np.moveaxis(np.tensordot(hold.pieces, by_power, 1), 0, -2)
        return Discrete(self, hold, transition, by_value.reshape(*by_value.shape[:-2], -1))


class Discrete(NamedTuple):
    """s ← transition · s + forcing · window, block by block. The window holds each of its values for every input."""

    model: StateSpace
    hold: Hold
    transition: Array  # (…, block, state, state)
    forcing: Array  # (…, block, state, value × input)

    def on_slots(self, output_matrices: OutputMatrices, at_end: Array | None = None) -> Array:
        """An observation as (…, channel, slot), for a state made of the window and then s."""
        states = output_matrices.states.reshape(*output_matrices.states.shape[:-2], -1)
        return with_window(states, output_matrices.direct, self.hold, at_end)

    def recurrence(self, mixing: Array) -> Recurrence:
        """The same slots as one recurrence, driven by the independent processes that `mixing` turns into the loads."""
        inputs, size = len(mixing), self.model.size
        transition, forcing = block_diagonal(self.transition), self.forcing.reshape(size, -1)
        if not self.hold.taps:
            return Recurrence(transition, forcing @ mixing)
        window = forcing.shape[1]
        shift, entry = np.eye(window, k=inputs), np.eye(window, inputs, k=inputs - window) @ mixing
        whole = np.block([[shift, np.zeros((window, size))], [forcing @ shift, transition]])
        return Recurrence(whole, np.vstack([entry, forcing @ entry]))

    def initial_columns(self, mixing: Array) -> Array:
        """The slots (value, process, slot) that a unit of each preloaded value of each process fills."""
        window = np.einsum("wv,ip->vpwi", self.hold.initial_window, mixing)
        window = window.reshape(self.hold.preload, len(mixing), self.hold.taps * len(mixing))
        return np.pad(window, ((0, 0), (0, 0), (0, self.model.size)))


def with_window(states: Array, direct: Array, hold: Hold, at_end: Array | None = None) -> Array:
    """The (…, channel, slot) matrix of a readout, with the load's window in front of the structure's `states`."""
    if not hold.taps:
        return states
    weights = hold.at_end if at_end is None else at_end
    shape = np.broadcast_shapes(states.shape[:-1], direct.shape[:-1])
    states, direct = (np.broadcast_to(each, (*shape, each.shape[-1])) for each in (states, direct))
    return np.concatenate([*(weight * direct for weight in weights), states], axis=-1)
