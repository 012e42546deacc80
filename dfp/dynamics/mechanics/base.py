"""What the mechanics of every structure offer."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.linear.spectrum import ResponseSpectrum
from dfp.dynamics.linear.state_space import OutputMatrices, StateSpace
from dfp.dynamics.loads.strength import LoadLevel
from dfp.dynamics.mechanics.stepper import Stepper, exact_stepper
from dfp.dynamics.readout import Readout
from dfp.dynamics.setup import Caution
from dfp.model.problem import Problem

_MOST_ROUNDS, _SETTLED = 40, 0.05  # of equivalent linearisation, and the change in a deviation that ends it


class Mechanics:
    """A structure that dfp integrates gives `linearised`, and `explicit_stepper` unless it is always linear."""

    is_resumable = True  # dfp integrates it, and so can stop and go on at any step
    is_tabulated = False  # only its stationary response is known, by frequency

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.structure: Any = problem.structure

    def linearised(self, draws: Array) -> StateSpace:
        """Small motions about rest, for one draw (law,) of the uncertain parameters.

        For a linear structure this is exact, and `draws` may be (law, path).
        """
        raise NotImplementedError

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: Any) -> Stepper:
        raise NotImplementedError

    @cached_property
    def nominal(self) -> StateSpace:
        return self.linearised(np.zeros(self.structure.variable_count))

    def spectrum(
        self, problem: Problem, readout: Readout, fineness: int = 1, groups: Array | None = None
    ) -> ResponseSpectrum:
        """Of small motions, with uncertain parameters at their medians."""
        return ResponseSpectrum(problem, self.nominal, self.nominal.observed(readout), fineness, groups)

    @cached_property
    def seen_deviations(self) -> Array:
        """Of the processes that the structure sees, under the strongest part of the load."""
        if not self.problem.excitation.seen:
            return np.empty(0)
        return np.sqrt(LoadLevel(self.problem).seen_variances[1].sum(axis=0))

    def stepper(self, step: float, readout: Readout, hold: Hold, double: bool) -> Stepper:
        if self.structure.is_linear:
            return exact_stepper(self.linearised, self.structure.variable_count, step, readout, hold)
        return self.explicit_stepper(step, readout, hold, np.float64 if double else np.float32)

    def longest_step(self, draws: Array, energy: float) -> float:
        """A bound on an explicit step, for motions up to this `energy` per unit mass."""
        return math.inf

    @property
    def step_seconds(self) -> float:
        """Roughly what one step of one path costs. It sizes shards and estimates, and never the answer."""
        return (1.5e-9 if self.structure.is_linear else 2.5e-9) * self.structure.dofs

    @property
    def rests_unloaded(self) -> bool:
        """Whether it is known to stay at rest without a load."""
        return True

    @property
    def forces_jump(self) -> bool:
        """Whether some force may all but jump as a rate changes sign, so that no step follows it point by point."""
        return any(each.jumps for each in getattr(self.structure.nominal(), "elements", ()))

    def rehearse(self, step: float, readout: Readout) -> list[str]:
        """Try any code of the user's once. Raises `InputError` if it is broken, and returns warnings."""
        return []

    def keeps_digits(self, trial: Callable[[], Array]) -> bool:
        """Whether single precision serves. `trial` gives the nominal structure's states (slot, path) after a run."""
        return True

    @property
    def richer(self) -> "Mechanics | None":
        """Of a reduced model: those of a fuller one, to check it against."""
        return None

    def jolts(self, weights: Array) -> Array:
        """For each member, whether it makes the rate of any of these combinations jump, as they have no mass."""
        return np.zeros(0, bool)

    def cautions(self) -> list[Caution]:
        return []

    def step_cautions(self, step: float, readout: Readout) -> list[Caution]:
        """About what the explicit `step` that was chosen in the end cannot follow."""
        return []

    def effective_masses(self) -> tuple[Array, Array] | None:
        """The undamped frequencies, and each mode's share of the mass that the ground shakes."""
        return None

    def equivalent(self, model_at: Callable[[Array], StateSpace], deviations: Array) -> StateSpace:
        """The model whose states have the `deviations` for which `model_at` made it, starting from a guess."""
        model = model_at(deviations)
        for _ in range(_MOST_ROUNDS):
            each_state = np.eye(model.size).reshape(model.size, *model.a.shape[:2])
            output_matrices = OutputMatrices(each_state, np.zeros((model.size, model.b.shape[-1])))
            found = ResponseSpectrum(self.problem, model, output_matrices).deviation
            found = np.where(found > 1e-9 * deviations, found, deviations)  # a state that nothing moves
            if np.all(np.abs(np.log(found / deviations)) < _SETTLED):
                break
            # Half steps, since a secant can overshoot back and forth.
            deviations, previous = np.sqrt(found * deviations), model
            model = model_at(deviations)
            if np.allclose(model.a, previous.a, rtol=1e-3, atol=0) and np.allclose(model_at(found).a, model.a, 1e-3, 0):
                break
        return model
