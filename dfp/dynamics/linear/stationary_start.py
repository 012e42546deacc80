"""The exact stationary state of a linear structure under white or filtered noise."""

from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import square_root, stationary_covariance
from dfp.dynamics.linear.state_space import Discrete, block_diagonal
from dfp.dynamics.loads.load import Load
from dfp.dynamics.loads.random_parameters import Draw


class StationaryStart(NamedTuple):
    """The random part of the state is `following` · the load's opening numbers + `own` · further normal numbers."""

    following: Array  # (…, state, opening number)
    own: Array  # (…, state, state)

    @classmethod
    def of(cls, discrete: Discrete, load: Load, drawn: Draw | None = None) -> "StationaryStart":
        """Leading axes, if any, are paths with parameters, or a `drawn` load, of their own."""
        size, inputs = discrete.model.size, load.inputs
        opening = inputs * load.source.initial_count
        shaping = np.kron(load.source.first[0] if drawn is None else drawn.first_matrix, np.eye(inputs))
        gain = load.initial_gain if drawn is None else drawn.initial_gain[:, None, None]
        held = discrete.forcing[..., :inputs]
        driven = gain * held.reshape(*held.shape[:-3], size, inputs) @ load.mixing @ shaping[..., opening:, :]
        own = block_diagonal(discrete.transition)
        transition = np.zeros((*driven.shape[:-2], opening + size, opening + size))
        forcing = np.zeros((*driven.shape[:-2], opening + size, inputs))
        of_filter = shaping[..., :opening, :]
        transition[..., :opening, :opening], forcing[..., :opening, :] = np.split(of_filter, [opening], axis=-1)
        transition[..., opening:, :opening], forcing[..., opening:, :] = np.split(driven, [opening], axis=-1)
        transition[..., opening:, opening:] = own
        covariance = stationary_covariance(transition, forcing)
        following = covariance[..., opening:, :opening]
        return cls(following, square_root(covariance[..., opening:, opening:] - following @ following.mT))

    def state(self, numbers: Array) -> Array:
        """(state, path), for both kinds of `numbers` (row, path)."""
        matrix = np.concatenate([self.following, self.own], axis=-1)
        return matrix @ numbers if matrix.ndim == 2 else np.einsum("psr,rp->sp", matrix, numbers)
