"""Linear structures in state space, and their exact transition over a step."""

from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold, exact_step
from dfp.dynamics.linear.covariance import Recurrence
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, COLLAPSE, DISPLACEMENT, FORCE, VELOCITY, Readout

_ROUNDING = 1e-9  # of the terms that it comes from: a smaller result is taken as exactly zero

PerMode = Annotated[Array, "..., mode"]
ModalLoading = Annotated[Array, "..., mode, input"]
ModeShapes = Annotated[Array, "..., dof, mode"]
StateRows = Annotated[Array, "..., channel, block, state"]
DirectTerms = Annotated[Array, "..., channel, input"]
SlotRows = Annotated[Array, "..., channel, slot"]  # the slots are the load's window, and then the state
Mixing = Annotated[Array, "input, process"]


def block_diagonal(blocks: Annotated[Array, "..., block, row, column"]) -> Annotated[Array, "..., row, column"]:
    """The dense matrix with these `blocks` on its diagonal."""
    *batch, count, rows, columns = blocks.shape
    dense = np.zeros((*batch, count, rows, count, columns))
    np.einsum("...ijik->...ijk", dense)[:] = blocks
    return dense.reshape(*batch, count * rows, count * columns)


def pad_inputs(array: Array, inputs: int) -> Array:
    """Pad the last axis with zeros up to `inputs`, for the derived processes that come after the loads."""
    return np.concatenate([array, np.zeros((*array.shape[:-1], inputs - array.shape[-1]))], axis=-1)


class OutputMatrices(NamedTuple):
    """Responses = `states` · s + `direct` · F: the matrices C and D of control theory."""

    states: StateRows
    direct: DirectTerms


@dataclass(frozen=True)
class StateSpace:
    """s' = a s + b F with displacements = shapes · s, in uncoupled blocks.

    Uncoupled modes are a block each. Leading axes, if any, are paths.
    """

    a: Annotated[Array, "..., block, state, state"]
    b: Annotated[Array, "..., block, state, input"]
    shapes: Annotated[Array, "..., dof, block, state"]
    carried: Annotated[Array, "dof, input"] | None = None  # the ground acceleration that the modes do not account for
    forces: Annotated[Array, "..., member, block, state"] | None = None  # the members' forces, from the state
    collapse_ratio: Annotated[Array, "member"] | None = (
        None  # one over the deformation at which the structure collapses
    )

    @classmethod
    def of_modes(cls, omega: PerMode, rates: PerMode, loading: ModalLoading, shapes: ModeShapes) -> "StateSpace":
        """q'' + rates q' + omega² q = loading F, with displacements = shapes q. The state is (omega q, q')."""
        omega, rates = np.broadcast_arrays(omega, rates)
        a = np.stack([0 * omega, omega, -omega, -rates], axis=-1).reshape(*omega.shape, 2, 2)
        state_shapes = shapes / omega[..., None, :]
        return cls(a, np.stack([0 * loading, loading], axis=-2), np.stack([state_shapes, 0 * state_shapes], axis=-1))

    @classmethod
    def of_damped_modes(
        cls, omega: PerMode, damping: Annotated[Array, "..., mode, mode"], loading: ModalLoading, shapes: ModeShapes
    ) -> "StateSpace":
        """The same with a `damping` matrix, which may couple the modes."""
        rates = damping.diagonal(0, -2, -1)
        modal = cls.of_modes(omega, rates, loading, shapes)
        coupling = damping - rates[..., None] * np.eye(rates.shape[-1])
        if np.all(np.abs(coupling) <= _ROUNDING * np.sqrt(np.abs(rates[..., None] * rates[..., None, :]))):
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

    def rate_of(self, states: StateRows) -> OutputMatrices:
        """The time derivative of the responses `states` · s."""
        by_block = states.swapaxes(-3, -2)
        direct = (by_block @ self.b).sum(axis=-3)
        # Terms that cancel leave rounding error, which would make a differentiable response seem rough.
        direct[np.abs(direct) <= _ROUNDING * (np.abs(by_block) @ np.abs(self.b)).sum(axis=-3)] = 0.0
        return OutputMatrices((by_block @ self.a).swapaxes(-2, -3), direct)

    def observed(self, readout: Readout) -> OutputMatrices:
        """The output matrices of the channels of `readout`."""
        *batch, dofs, blocks, size = self.shapes.shape
        displacement = (readout.weights @ self.shapes.reshape(*batch, dofs, -1)).reshape(*batch, -1, blocks, size)
        velocity = self.rate_of(displacement).states
        acceleration = self.rate_of(velocity)
        orders = readout.orders[:, None]
        choices = [orders[..., None] == order for order in (DISPLACEMENT, VELOCITY)]
        direct = (orders == ACCELERATION) * acceleration.direct
        if self.carried is not None:
            ground = pad_inputs(readout.weights @ self.carried, self.b.shape[-1])
            direct = direct + (orders == ABSOLUTE_ACCELERATION) * ground
        states = np.select(choices, [displacement, velocity], acceleration.states)
        for channel, order, member, factor in readout.member_channels():
            row: Array | float = 0.0  # energy is of second order in the motion
            if order == FORCE and self.forces is not None:
                row = self.forces[..., member, :, :]
            elif order == COLLAPSE and self.collapse_ratio is not None:
                row = self.collapse_ratio[member] * displacement[..., channel, :, :]
            states[..., channel, :, :] = factor * row
        return OutputMatrices(states, direct)

    def at_rest_under(self, loads: Annotated[Array, "..., input"] | float) -> Annotated[Array, "..., state"]:
        """The static equilibrium under these `loads`, or with every input at one value."""
        forcing = self.b * (np.expand_dims(loads, (-2, -3)) if np.ndim(loads) else loads)
        state = -np.linalg.solve(self.a, forcing.sum(axis=-1, keepdims=True))
        return state.reshape(*state.shape[:-3], -1)

    def discretised(self, step: float, hold: Hold) -> "Discrete":
        """The exact transition over a `step`, for a load that is interpolated by `hold`."""
        transition, by_power = exact_step(self.a, self.b, step, hold.pieces.shape[1])
        by_value = np.moveaxis(np.tensordot(hold.pieces, by_power, 1), 0, -2)
        return Discrete(self, hold, transition, by_value.reshape(*by_value.shape[:-2], -1))


class Discrete(NamedTuple):
    """s ← transition · s + forcing · window, block by block. The window holds each of its values for every input."""

    model: StateSpace
    hold: Hold
    transition: Annotated[Array, "..., block, state, state"]
    forcing: Annotated[Array, "..., block, state, value × input"]

    def on_slots(self, output_matrices: OutputMatrices, at_end: Array | None = None) -> SlotRows:
        """The output matrix for the augmented state, which is the load's window and then s."""
        states = output_matrices.states.reshape(*output_matrices.states.shape[:-2], -1)
        return with_window(states, output_matrices.direct, self.hold, at_end)

    def recurrence(self, mixing: Mixing) -> Recurrence:
        """The augmented state's recurrence, driven by the independent processes that `mixing` turns into the loads."""
        inputs = len(mixing)
        size = self.model.size
        transition = block_diagonal(self.transition)
        forcing = self.forcing.reshape(size, -1)
        if not self.hold.taps:
            return Recurrence(transition, forcing @ mixing)
        window = forcing.shape[1]
        shift = np.eye(window, k=inputs)
        entry = np.eye(window, inputs, k=inputs - window) @ mixing
        whole = np.block([[shift, np.zeros((window, size))], [forcing @ shift, transition]])
        return Recurrence(whole, np.vstack([entry, forcing @ entry]))

    def initial_columns(self, mixing: Mixing) -> Annotated[Array, "value, process, slot"]:
        """The initial augmented state for a unit of each preloaded value of each process."""
        window = np.einsum("wv,ip->vpwi", self.hold.initial_window, mixing)
        window = window.reshape(self.hold.preload, len(mixing), self.hold.taps * len(mixing))
        return np.pad(window, ((0, 0), (0, 0), (0, self.model.size)))


def with_window(
    states: Annotated[Array, "..., channel, state"], direct: DirectTerms, hold: Hold, at_end: Array | None = None
) -> SlotRows:
    """The output matrix with the load's window in front. `at_end` weighs the window to give the current load."""
    if not hold.taps:
        return states
    weights = hold.at_end if at_end is None else at_end
    shape = np.broadcast_shapes(states.shape[:-1], direct.shape[:-1])
    states, direct = (np.broadcast_to(matrix, (*shape, matrix.shape[-1])) for matrix in (states, direct))
    return np.concatenate([*(weight * direct for weight in weights), states], axis=-1)
