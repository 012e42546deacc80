"""A linear response as a sum over its poles."""

from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.linear.state_space import OutputMatrices, StateSpace

_NUDGE = 1e-9  # parts a double pole, as at critical damping, whose residues would not exist
_VALUES_AT_ONCE = 2_000_000


class Poles(NamedTuple):
    """The transfer function is direct + Σ right[:, j] left[j] / (s − values[j])."""

    values: Array
    left: Array  # (pole, input)
    right: Array  # (channel, pole)
    direct: Array  # (channel, input)

    @classmethod
    def of(cls, model: StateSpace, output_matrices: OutputMatrices, slowest: float) -> "Poles":
        """`slowest` is a rate too small to matter."""
        size = model.a.shape[-1]
        rates = np.abs(model.a.diagonal(0, -2, -1)) + slowest
        nudge = _NUDGE * rates * np.sqrt(np.arange(1, size + 1) / size)
        values, vectors = np.linalg.eig(model.a - nudge[..., None] * np.eye(size))
        left = np.linalg.solve(vectors, model.b).reshape(values.size, -1)
        right = np.moveaxis(np.moveaxis(output_matrices.states, 0, 1) @ vectors, 0, 1).reshape(-1, values.size)
        return cls(values.ravel().astype(complex), left, right, output_matrices.direct)

    def mixed(self, mixing: Array) -> "Poles":
        """For the independent processes that `mixing` turns into the loads."""
        return self._replace(left=self.left @ mixing, direct=self.direct @ mixing)

    @property
    def residues(self) -> Array:
        """Their sizes (channel, pole), over independent inputs."""
        return np.abs(self.right) * np.linalg.norm(self.left, axis=1)

    def gains(self, s: Array, memory: float = np.inf) -> Array:
        """The squared transfer function (point, channel), summed over the inputs, of loads within a span `memory`."""
        out = np.zeros((len(s), len(self.right)))
        points = max(_VALUES_AT_ONCE // len(self.values), 1)
        for first in range(0, len(s), points):
            gap = s[first : first + points, None] - self.values
            each = 1 / gap if memory == np.inf else -np.expm1(-gap * memory) / gap
            for left, direct in zip(self.left.T, self.direct.T, strict=True):
                out[first : first + points] += np.abs(each @ (self.right * left).T + direct) ** 2
        return out

    def transfer(self, s: Array) -> Array:
        """As (point, channel, input)."""
        residues = (self.right.T[:, :, None] * self.left[:, None]).reshape(len(self.values), -1)
        return (1 / (s[:, None] - self.values) @ residues).reshape(len(s), *self.direct.shape) + self.direct

    def static(self, slowest: float, loads: Array) -> Array:
        """The response (channel,) to these steady `loads`."""
        return (self.right @ (self.left @ loads / (slowest - self.values))).real + self.direct @ loads
