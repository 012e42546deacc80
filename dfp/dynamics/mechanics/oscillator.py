"""The motion of a single oscillator."""

import math
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.discretisation import Hold
from dfp.dynamics.linear.state_space import StateSpace, with_window
from dfp.dynamics.mechanics.base import Mechanics
from dfp.dynamics.mechanics.stepper import Stepper, Tables
from dfp.dynamics.readout import Readout
from dfp.kernels.structures.oscillator import damper_step, duffing_step
from dfp.model.problem import P
from dfp.model.structures.oscillator import Oscillator

_RUNGE_KUTTA_PHASE = 0.2  # per step; the scheme's own damping is then 2e-6 of critical


class OscillatorEquation(NamedTuple):
    """x'' = −viscous v − linear x − cubic x³ − damper sign(v) |v|^exponent + F."""

    viscous: Any
    linear: Any
    cubic: Any
    damper: Any
    exponent: Any

    def acceleration(self, x: Any, v: Any) -> Array:
        """x'' without the load."""
        damping = self.viscous * v + self.damper * np.sign(v) * np.abs(v) ** self.exponent
        return -damping - x * (self.linear + self.cubic * x * x)

    def potential(self, x: Any) -> Array:
        return x * x * (self.linear / 2 + self.cubic / 4 * x * x)

    def dashpot_at(self, deviation: float) -> float:
        """The dashpot that absorbs as much as all the damping does, from a Gaussian velocity of this `deviation`."""
        moment = 2 ** ((self.exponent + 1) / 2) * math.gamma(self.exponent / 2 + 1) / math.sqrt(math.pi)
        return self.viscous + self.damper * moment * deviation ** (self.exponent - 1)


def with_linear_oscillator(problem: P, omega: float, zeta: float) -> P:
    return problem.model_copy(update={"structure": Oscillator(omega=omega, zeta=zeta)})


class OscillatorMechanics(Mechanics):
    def law(self, draws: Array) -> OscillatorEquation:
        own = self.structure.drawn(draws)
        damper = (own.damper.coefficient, own.damper.exponent) if own.damper else (0.0, 1.0)
        return OscillatorEquation(2 * own.zeta * own.omega, own.omega**2, own.omega**2 * own.cubic, *damper)

    def linearised(self, draws: Array) -> StateSpace:
        law = self.law(draws)

        def model_with(dashpot: Any) -> StateSpace:
            omega, rates = np.sqrt(law.linear)[..., None], np.asarray(dashpot)[..., None]
            return StateSpace.of_modes(omega, rates, np.ones((1, 1)), np.ones((1, 1)))

        if self.structure.is_linear or not law.damper:
            return model_with(law.viscous)
        # Any guess serves, since the rounds halve its logarithm's error.
        return self.equivalent(lambda deviations: model_with(law.dashpot_at(deviations[1])), np.ones(2))

    def longest_step(self, draws: Array, energy: float) -> float:
        law = self.law(draws)
        secant_stiffness = math.sqrt(law.linear**2 + 4 * max(law.cubic, 0.0) * energy)
        dashpot = -float(self.linearised(draws).a[0, 1, 1])
        return _RUNGE_KUTTA_PHASE / max(math.sqrt(secant_stiffness), dashpot / 2)

    def explicit_stepper(self, step: float, readout: Readout, hold: Hold, dtype: Any) -> Stepper:
        matrix = with_window(readout.of_slots(3), readout.direct(np.ones((1, 1))), hold)

        def tables(draws: Array) -> Tables:
            return Tables(np.stack(np.broadcast_arrays(*self.law(draws)), axis=-1), matrix)

        return Stepper(damper_step if self.structure.damper else duffing_step, step, [1], 3, 1, hold, tables, dtype)

    def effective_masses(self) -> tuple[Array, Array]:
        return self.nominal.a[:, 0, 1], np.ones(1)
