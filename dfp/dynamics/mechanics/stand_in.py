"""The low-fidelity model of an outside solver. It takes the solver's place, so both get the same loads and limits."""

from collections.abc import Sequence

import numpy as np

from dfp.arrays import LoadValues, Responses
from dfp.dynamics.discretisation import HELD
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.mechanics.base import NonResumableMechanics
from dfp.dynamics.mechanics.stepper import Stepper
from dfp.dynamics.readout import Readout
from dfp.kernels.simd.arrays import whole_blocks
from dfp.model.problem import Problem
from dfp.model.structures.external import External
from dfp.model.structures.structure import Draws

_WHOLE_HISTORY_COST_FACTOR = 2.0  # holding whole histories costs about this much more than streaming them


class StandInMechanics(NonResumableMechanics):
    structure: External

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._stand_in = mechanics_of(problem.model_copy(update={"structure": self.structure.stand_in}))
        self._settings = self.structure.stand_in_settings
        self._steppers: dict[tuple[float, bytes], Stepper] = {}

    @property
    def step_seconds(self) -> float:
        return _WHOLE_HISTORY_COST_FACTOR * self._settings.substeps * self._stand_in.step_seconds

    def _stepper(self, step: float, readout: Readout) -> Stepper:
        key = (step, readout.weights.tobytes())
        if key not in self._steppers:
            # The stand-in may have more degrees of freedom than the solver has outputs, or keep only some.
            entries = [{int(dof) + 1: row[dof] for dof in np.flatnonzero(row)} for row in readout.weights]
            stand_in_readout = Readout(self._stand_in.structure.rows(entries), readout.orders)
            substep = step / self._settings.substeps
            self._steppers[key] = self._stand_in.stepper(substep, stand_in_readout, HELD, self._settings.double)
        return self._steppers[key]

    def respond(
        self, load: LoadValues, step: float, draws: Draws, readout: Readout, every: int, names: Sequence[str] = ()
    ) -> Responses:
        stepper = self._stepper(step, readout)
        substeps = self._settings.substeps
        paths = load.shape[-1]
        padded_paths = np.arange(whole_blocks(paths, stepper.dtype)).clip(max=paths - 1)
        # The last row, which the index -1 picks, holds the median for a variable that matches none of the solver's.
        normals = np.vstack([self.structure.correlated(draws[:, padded_paths]), np.zeros(len(padded_paths))])
        coefficients = stepper.coefficients(normals[list(self._settings.solver_variables)])
        state = stepper.at_rest(coefficients, len(padded_paths))
        at_start = stepper.read(state, coefficients)
        held_load = np.repeat(load.take(padded_paths, axis=-1), substeps, axis=0)
        later = stepper.advance(state, coefficients, held_load, every * substeps)
        return np.concatenate([at_start, later])[..., :paths]
