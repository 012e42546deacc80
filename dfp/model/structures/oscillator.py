"""The single-degree-of-freedom oscillator."""

from typing import Literal

from dfp.model.distribution import Uncertain, UncertainNonNegative, UncertainPositive
from dfp.model.spec import Spec
from dfp.model.structures.structure import Structure


class Damper(Spec):
    """A force per unit mass of coefficient · sign(v) · |v|^exponent.

    Args:
        coefficient: The force per unit mass at a velocity of 1.
        exponent: Of the velocity: 1 is linear, and 2 is a fluid's drag.

    Example:
        Damper(coefficient=0.05, exponent=2.0)
    """

    coefficient: UncertainNonNegative
    exponent: UncertainPositive


class Oscillator(Structure):
    """One degree of freedom: x'' + 2 zeta omega x' + omega² (x + cubic x³) + damper = F(t), per unit mass.

    Args:
        omega: The natural frequency, in rad/s.
        zeta: The damping ratio: 5 % is 0.05.
        cubic: Duffing's term, in 1 / length². A positive one hardens the spring, and a negative one softens it.
        damper: An additional damper, which may be nonlinear.

    Example:
        Oscillator(omega=6.28, zeta=0.02)
    """

    kind: Literal["oscillator"] = "oscillator"
    omega: UncertainPositive
    zeta: UncertainNonNegative
    cubic: Uncertain = 0.0
    damper: Damper | None = None

    @property
    def mechanics_class(self) -> str:
        return "dfp.dynamics.mechanics.oscillator:OscillatorMechanics"

    @property
    def dofs(self) -> int:
        return 1

    @property
    def is_linear(self) -> bool:
        return self.cubic == 0 and (self.damper is None or self.damper.coefficient == 0)

    @property
    def is_odd(self) -> bool:
        return True
