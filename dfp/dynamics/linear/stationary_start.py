"""The exact stationary state of a linear structure under white or filtered noise."""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array, Normals
from dfp.dynamics.discretisation import square_root, stationary_covariance
from dfp.dynamics.linear.state_space import Discrete, block_diagonal
from dfp.dynamics.loads.load import Load
from dfp.dynamics.loads.source import Draw


class StationaryStart(NamedTuple):
    """The random part of the state: `regression` · the load's initial normals + `residual_root` · further normals."""

    regression: Annotated[Array, "..., state, initial normal"]
    residual_root: Annotated[Array, "..., state, state"]  # of the covariance, given the load filter's state

    @classmethod
    def of(cls, discrete: Discrete, load: Load, drawn: Draw | None = None) -> "StationaryStart":
        """By the Lyapunov equation of the load filter and the structure together.

        Leading axes, if any, are paths with their random parameters, of the structure or of the `drawn` load.
        """
        states = discrete.model.size
        inputs = load.inputs
        filter_states = inputs * load.source.initial_count
        total = filter_states + states

        # One step of the filter takes (its state, innovations) to (its next state, the load's values).
        filter_step = np.kron(load.source.first[0] if drawn is None else drawn.initial_filter_step, np.eye(inputs))
        gain = load.initial_gain if drawn is None else drawn.initial_gain[:, None, None]
        by_block = discrete.forcing[..., :inputs]
        load_forcing = gain * by_block.reshape(*by_block.shape[:-3], states, inputs)
        to_filter = filter_step[..., :filter_states, :]
        to_structure = load_forcing @ load.mixing @ filter_step[..., filter_states:, :]

        of_filter, of_structure = slice(filter_states), slice(filter_states, None)
        transition = np.zeros((*to_structure.shape[:-2], total, total))
        forcing = np.zeros((*to_structure.shape[:-2], total, inputs))
        for rows, step in ((of_filter, to_filter), (of_structure, to_structure)):
            transition[..., rows, of_filter] = step[..., :filter_states]
            forcing[..., rows, :] = step[..., filter_states:]
        transition[..., of_structure, of_structure] = block_diagonal(discrete.transition)

        # The filter's state is standard normal, so the cross-covariance is also the regression on it.
        covariance = stationary_covariance(transition, forcing)
        regression = covariance[..., of_structure, of_filter]
        residual = covariance[..., of_structure, of_structure] - regression @ regression.mT
        return cls(regression, square_root(residual))

    def state(self, numbers: Normals) -> Annotated[Array, "state, path"]:
        """`numbers` holds the load's initial normals, and then one more for each state."""
        matrix = np.concatenate([self.regression, self.residual_root], axis=-1)
        return matrix @ numbers if matrix.ndim == 2 else np.einsum("psr,rp->sp", matrix, numbers)
