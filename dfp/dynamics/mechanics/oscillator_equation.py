"""The equation of motion of a single oscillator, which some approximate methods solve directly."""

import math
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array, Values


class OscillatorEquation(NamedTuple):
    """x'' = −viscous v − linear x − cubic x³ − damper sign(v) |v|^exponent + F."""

    viscous: float
    linear: float
    cubic: float
    damper: float
    exponent: float

    def acceleration(self, x: Values, v: Values) -> Array:
        """x'' without the load."""
        damping = self.viscous * v + self.damper * np.sign(v) * np.abs(v) ** self.exponent
        return -damping - x * (self.linear + self.cubic * x * x)

    def potential(self, x: Array) -> Array:
        """The strain energy per unit mass."""
        return x * x * (self.linear / 2 + self.cubic / 4 * x * x)

    def equivalent_dashpot(self, velocity_deviation: float) -> float:
        """Statistical linearisation of all the damping for a Gaussian velocity."""
        absolute_moment = 2 ** ((self.exponent + 1) / 2) * math.gamma(self.exponent / 2 + 1) / math.sqrt(math.pi)
        return self.viscous + self.damper * absolute_moment * velocity_deviation ** (self.exponent - 1)
