"""An outside solver's stand-in. It answers in the solver's place, so both see the very same loads and limits."""

from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.mechanics.external import Outside, SolverMechanics
from dfp.dynamics.mechanics.stepper import Stepper
from dfp.dynamics.readout import Readout
from dfp.kernels.simd.arrays import whole_blocks
from dfp.model.problem import Problem

_HELD_WHOLE = 2.0  # what it costs to hold whole histories, beside streaming them


class StandInMechanics(Outside):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.cheap = mechanics_of(problem.model_copy(update={"structure": self.structure.stand_in}))
        self.standing = self.structure.watched.standing
        self._steppers: dict[Any, Stepper] = {}

    @property
    def step_seconds(self) -> float:
        return _HELD_WHOLE * self.standing.substeps * self.cheap.step_seconds

    def _stepper(self, step: float, readout: Readout) -> Stepper:
        key = (step, readout.weights.tobytes())
        if key not in self._steppers:
            entries = [{int(dof) + 1: row[dof] for dof in np.flatnonzero(row)} for row in readout.weights]
            own = Readout(self.cheap.structure.rows(entries), readout.orders)
            self._steppers[key] = self.cheap.stepper(step / self.standing.substeps, own, HELD, self.standing.double)
        return self._steppers[key]

    def respond(self, load: Array, step: float, draws: Array, readout: Readout, every: int, *_: Any) -> Array:
        """As `SolverMechanics.respond`."""
        stepper, paths, substeps = self._stepper(step, readout), load.shape[-1], self.standing.substeps
        columns = np.arange(whole_blocks(paths, stepper.dtype)).clip(max=paths - 1)
        # The last row holds the median, for a law that follows none of the solver's.
        normals = np.vstack([self.structure.correlated(draws[:, columns]), np.zeros(len(columns))])
        coefficients = stepper.coefficients(normals[list(self.standing.follows)])
        state = stepper.at_rest(coefficients, len(columns))
        first = stepper.read(state, coefficients)
        held = np.repeat(load.take(columns, axis=-1), substeps, axis=0)
        return np.concatenate([first, stepper.advance(state, coefficients, held, every * substeps)])[..., :paths]


def external_mechanics(problem: Problem) -> Mechanics:
    structure: Any = problem.structure
    return SolverMechanics(problem) if structure.has_solver else StandInMechanics(problem)
