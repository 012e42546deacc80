"""Elements whose force follows the rate of their deformation."""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator
from scipy import special

from dfp.model.distribution import UncertainNonNegative, UncertainPositive, at_rank
from dfp.model.elements.element import Element

_LEAST_EXPONENT, _MOST_EXPONENT = 0.05, 2.0  # the range over which the law's fixed iterations converge
_FAR = 5.0  # deviations; a little outside that range the iterations only lose digits


def _usable_exponent(value: Any) -> Any:
    if at_rank(value, -_FAR) < _LEAST_EXPONENT or at_rank(value, _FAR) > _MOST_EXPONENT:
        raise ValueError(f"must lie between {_LEAST_EXPONENT} and {_MOST_EXPONENT:g} (below that, use friction)")
    return value


def _flexibility(stiffness: Any) -> Any:
    return 0.0 if stiffness is None else 1 / stiffness


def _equivalent_dashpot(coefficient: Any, exponent: Any, speed: Any) -> Any:
    moment = 2 ** ((exponent + 1) / 2) * special.gamma(exponent / 2 + 1) / math.sqrt(math.pi)
    return coefficient * moment * speed ** (exponent - 1)


class Dashpot(Element):
    """A linear dashpot: force = `coefficient` · rate.

    Args:
        coefficient: In force · time / length.

    Example:
        Dashpot(between=(0, 1), coefficient=4e5)
    """

    kind: Literal["dashpot"] = "dashpot"
    coefficient: UncertainNonNegative

    law: ClassVar[str] = "dashpot"
    is_sharp: ClassVar[bool] = True

    @property
    def is_linear(self) -> bool:
        return True

    def constants(self) -> tuple[Any, ...]:
        return (self.coefficient,)

    def dashpot_at(self, speed: Any) -> Any:
        return self.coefficient


class Viscous(Element):
    """A fluid damper: force = `coefficient` · sign(rate) · |rate|^`exponent`, on a brace of `stiffness` if given.

    Args:
        coefficient: The force at a rate of 1, in force · (time / length)^exponent.
        exponent: From 0.05 to 2. At 1 the damper is linear.
        stiffness: Of the brace in series, in force / length. It is rigid if left out.

    Example:
        Viscous(between=(0, 1), coefficient=1.5e6, exponent=0.5, stiffness=1.5e8)
    """

    kind: Literal["viscous"] = "viscous"
    coefficient: UncertainNonNegative
    exponent: Annotated[UncertainPositive, AfterValidator(_usable_exponent)] = 1.0
    stiffness: UncertainPositive | None = None

    law: ClassVar[str] = "viscous"
    is_sharp: ClassVar[bool] = True

    @property
    def is_linear(self) -> bool:
        return self.stiffness is None and isinstance(self.exponent, float) and self.exponent == 1

    @property
    def is_maxwell(self) -> bool:
        return self.stiffness is not None and isinstance(self.exponent, float) and self.exponent == 1

    def constants(self) -> tuple[Any, ...]:
        return self.brace_flexibility, self.coefficient, self.exponent

    @property
    def jumps(self) -> bool:
        exponent: Any = self.exponent
        return bool(np.any(exponent < 1))

    @property
    def brace_flexibility(self) -> Any:
        return _flexibility(self.stiffness)

    def dashpot_at(self, speed: Any) -> Any:
        return _equivalent_dashpot(self.coefficient, self.exponent, speed)


class Friction(Element):
    """Coulomb friction, alone or on a brace.

    Args:
        yield_force: The force at which it slips.
        stiffness: Until it slips, in force / length. It is rigid if left out.

    Example:
        Friction(between=(0, 1), yield_force=2e5)
    """

    kind: Literal["friction"] = "friction"
    yield_force: UncertainPositive
    stiffness: UncertainPositive | None = None

    law: ClassVar[str] = "friction"
    yields: ClassVar[bool] = True
    is_sharp: ClassVar[bool] = True

    def constants(self) -> tuple[Any, ...]:
        return self.brace_flexibility, self.yield_force

    @property
    def jumps(self) -> bool:
        return True

    @property
    def brace_flexibility(self) -> Any:
        return _flexibility(self.stiffness)

    @property
    def strength(self) -> Any:
        return self.yield_force

    def dashpot_at(self, speed: Any) -> Any:
        return _equivalent_dashpot(self.yield_force, 0.0, speed)

    def backbone(self, deformation: Any) -> Any:
        if self.stiffness is None:
            return self.strength * (deformation != 0)
        return np.minimum(self.stiffness * np.abs(deformation), self.strength)
