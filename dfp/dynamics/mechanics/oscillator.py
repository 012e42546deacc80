"""The motion of a single oscillator."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import DTypeLike

from dfp.arrays import Array, Values
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.linear.state_space import StateSpace, with_window
from dfp.dynamics.mechanics.base import Mechanics, ModalMasses
from dfp.dynamics.mechanics.equivalent_linear import equivalent_linear_model
from dfp.dynamics.mechanics.oscillator_equation import OscillatorEquation
from dfp.dynamics.mechanics.stepper import Stepper, Tables
from dfp.dynamics.readout import Readout
from dfp.kernels.structures.oscillator import damper_step, duffing_step
from dfp.model.elements.parameters import as_values
from dfp.model.problem import P
from dfp.model.structures.oscillator import Oscillator
from dfp.model.structures.structure import Draws

_RUNGE_KUTTA_PHASE = 0.2  # radians in a step; the scheme's numerical damping is then 2e-6 of critical
_SLOTS = 3  # the displacement, the velocity and the acceleration


def with_linear_oscillator(problem: P, omega: float, zeta: float) -> P:
    return problem.model_copy(update={"structure": Oscillator(omega=omega, zeta=zeta)})


class OscillatorMechanics(Mechanics):
    structure: Oscillator

    def _coefficients(self, draws: Draws) -> tuple[Values, ...]:
        """The fields of `OscillatorEquation`, which may differ between paths."""
        oscillator = self.structure.drawn(draws)
        omega = as_values(oscillator.omega)
        viscous = 2 * as_values(oscillator.zeta) * omega
        cubic = omega**2 * as_values(oscillator.cubic)
        damper = oscillator.damper
        if damper is None:
            return viscous, omega**2, cubic, 0.0, 1.0
        return viscous, omega**2, cubic, as_values(damper.coefficient), as_values(damper.exponent)

    def equation(self, draws: Annotated[Array, "variable"]) -> OscillatorEquation:
        return OscillatorEquation(*map(float, self._coefficients(draws)))

    def linearised(self, draws: Draws) -> StateSpace:
        viscous, linear, _, damper, _ = self._coefficients(draws)
        omega = np.sqrt(linear)[..., None]

        def model_with(dashpot: Values) -> StateSpace:
            return StateSpace.of_modes(omega, np.asarray(dashpot)[..., None], np.ones((1, 1)), np.ones((1, 1)))

        if self.structure.is_linear or not damper:
            return model_with(viscous)
        equation = self.equation(draws)

        def model_at(deviations: Annotated[Array, "state"]) -> StateSpace:
            return model_with(equation.equivalent_dashpot(deviations[1]))

        # Any first guess serves, since each iteration halves the error of its logarithm.
        return equivalent_linear_model(self.problem, model_at, np.ones(2))

    def longest_step(self, draws: Annotated[Array, "variable"], energy: float) -> float:
        equation = self.equation(draws)
        secant_stiffness = math.sqrt(equation.linear**2 + 4 * max(equation.cubic, 0.0) * energy)
        dashpot = -float(self.linearised(draws).a[0, 1, 1])
        return _RUNGE_KUTTA_PHASE / max(math.sqrt(secant_stiffness), dashpot / 2)

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: DTypeLike) -> Stepper:
        weights = with_window(readout.slot_weights(_SLOTS), readout.direct(np.ones((1, 1))), hold)

        def tables(draws: Draws) -> Tables:
            return Tables(np.stack(np.broadcast_arrays(*self._coefficients(draws)), axis=-1), weights)

        step_function = damper_step if self.structure.damper else duffing_step
        return Stepper(step_function, step, layout=[1], slots=_SLOTS, inputs=1, hold=hold, tables=tables, dtype=dtype)

    @property
    def rests_unloaded(self) -> bool:
        return True

    def effective_masses(self) -> ModalMasses:
        return self.nominal.a[:, 0, 1], np.ones(1)
