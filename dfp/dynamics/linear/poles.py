"""The transfer function of a linear structure in pole-residue form."""

from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.linear.state_space import OutputMatrices, StateSpace

RIGID_BODY_PHASE = 1e-4  # radians over the whole duration: a slower pole is taken as a rigid-body mode
_PERTURBATION = 1e-9  # splits a double pole, as at critical damping, whose residues would not exist
_VALUES_AT_ONCE = 2_000_000  # of points times poles; bounds memory


class Poles(NamedTuple):
    """The transfer function is direct + Σ right[:, j] left[j] / (s − values[j])."""

    values: Annotated[Array, "pole"]
    left: Annotated[Array, "pole, input"]
    right: Annotated[Array, "channel, pole"]
    direct: Annotated[Array, "channel, input"]

    @classmethod
    def of(cls, model: StateSpace, output_matrices: OutputMatrices, negligible_rate: float) -> "Poles":
        """By diagonalising each block. Poles at zero are perturbed by the `negligible_rate`."""
        size = model.a.shape[-1]
        rates = np.abs(model.a.diagonal(0, -2, -1)) + negligible_rate
        perturbation = _PERTURBATION * rates * np.sqrt(np.arange(1, size + 1) / size)
        values, vectors = np.linalg.eig(model.a - perturbation[..., None] * np.eye(size))
        left = np.linalg.solve(vectors, model.b).reshape(values.size, -1)
        right = np.moveaxis(np.moveaxis(output_matrices.states, 0, 1) @ vectors, 0, 1).reshape(-1, values.size)
        return cls(values.ravel().astype(complex), left, right, output_matrices.direct)

    def mixed(self, mixing: Annotated[Array, "input, process"]) -> "Poles":
        """For the independent processes that `mixing` turns into the loads."""
        return self._replace(left=self.left @ mixing, direct=self.direct @ mixing)

    @property
    def residues(self) -> Annotated[Array, "channel, pole"]:
        """The moduli of the residues, combined over independent inputs."""
        return np.abs(self.right) * np.linalg.norm(self.left, axis=1)

    def gains(self, s: Annotated[Array, "point"], memory: float = np.inf) -> Annotated[Array, "point, channel"]:
        """|H(s)|² summed over the inputs, for an impulse response that is truncated at the time `memory`."""
        gains = np.zeros((len(s), len(self.right)))
        points = max(_VALUES_AT_ONCE // len(self.values), 1)
        for first in range(0, len(s), points):
            distances = s[first : first + points, None] - self.values
            modal = 1 / distances if memory == np.inf else -np.expm1(-distances * memory) / distances
            for left, direct in zip(self.left.T, self.direct.T, strict=True):
                gains[first : first + points] += np.abs(modal @ (self.right * left).T + direct) ** 2
        return gains

    def transfer(self, s: Annotated[Array, "point"]) -> Annotated[Array, "point, channel, input"]:
        residues = (self.right.T[:, :, None] * self.left[:, None]).reshape(len(self.values), -1)
        return (1 / (s[:, None] - self.values) @ residues).reshape(len(s), *self.direct.shape) + self.direct

    def static(self, negligible_rate: float, loads: Annotated[Array, "input"]) -> Annotated[Array, "channel"]:
        """The response to constant `loads`. At s = `negligible_rate`, a rigid-body mode stays finite."""
        return (self.right @ (self.left @ loads / (negligible_rate - self.values))).real + self.direct @ loads
