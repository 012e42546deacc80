"""Which responses are read from a structure."""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array

# The quantity that a channel reads. The first three are also the order of the time derivative.
DISPLACEMENT = 0  # a member's deformation too
VELOCITY = 1
ABSOLUTE_ACCELERATION = 2  # the relative one plus the ground's, so the load does not enter it directly
ACCELERATION = 3  # relative to the ground
FORCE = 4  # this and the rest are quantities of a member
ENERGY = 5  # that it has dissipated
ENERGY_OVER_YIELD = 6  # that energy over its yield force
COLLAPSE = 7  # its deformation over that at which the structure collapses


class MemberChannel(NamedTuple):
    """A channel that reads `factor` times a quantity of a member."""

    channel: int
    order: int
    member: int
    factor: float


class Readout(NamedTuple):
    """The response channels to record. Each is a weighted sum over the degrees of freedom, or a member's quantity."""

    weights: Annotated[Array, "channel, dof"]  # for a member's quantity, those of its deformation
    orders: Annotated[Array, "channel"]  # the quantity, as one of the constants above
    members: Annotated[Array, "channel"] | None = None  # indices into `Structure.members`
    factors: Annotated[Array, "channel"] | None = None  # on members' quantities

    def of_order(self, order: int) -> "Readout":
        """The same combinations of another quantity."""
        return Readout(self.weights, np.full(len(self.weights), order))

    @property
    def depends_on_forces(self) -> Annotated[Array, "channel"]:
        """Which channels follow a change in a member's force at once."""
        return np.isin(self.orders, (ABSOLUTE_ACCELERATION, ACCELERATION, FORCE))

    def member_channels(self) -> list[MemberChannel]:
        """The channels that read members' quantities."""
        if self.members is None:
            return []
        factors = np.ones(len(self.orders)) if self.factors is None else self.factors
        return [
            MemberChannel(int(channel), int(self.orders[channel]), int(self.members[channel]), float(factors[channel]))
            for channel in np.flatnonzero(self.orders >= FORCE)
        ]

    def slot_weights(self, slots: int) -> Annotated[Array, "channel, slot"]:
        """The weights on a state that begins with the displacements, velocities and absolute accelerations.

        The rows of members' quantities are left zero.
        """
        channels, dofs = self.weights.shape
        weights = np.zeros((channels, slots))
        for channel, order in enumerate(np.minimum(self.orders, ABSOLUTE_ACCELERATION)):
            weights[channel, order * dofs : (order + 1) * dofs] = self.weights[channel]
        weights[self.orders >= FORCE] = 0.0
        return weights

    def direct(
        self, load_accelerations: Annotated[Array, "..., dof, input"]
    ) -> Annotated[Array, "..., channel, input"]:
        """The direct feedthrough of each load, from the accelerations that a unit of it gives."""
        return (self.orders == ACCELERATION)[:, None] * (self.weights @ load_accelerations)
