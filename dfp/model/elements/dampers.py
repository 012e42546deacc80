"""Dampers and sliders: elements whose force depends on the rate of their deformation."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator
from scipy import special

from dfp.arrays import Array, Values
from dfp.model.distribution import Distribution, UncertainNonNegative, UncertainPositive, normal_quantile
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import Parameter, as_values

_MIN_EXPONENT = 0.05  # the viscous model's fixed number of iterations converges from here ...
_MAX_EXPONENT = 2.0  # ... up to here
_CHECKED_DEVIATIONS = 5.0  # of a random exponent; slightly outside the range the iterations only lose digits


def _check_exponent(exponent: float | Distribution) -> float | Distribution:
    lowest = normal_quantile(exponent, -_CHECKED_DEVIATIONS)
    highest = normal_quantile(exponent, _CHECKED_DEVIATIONS)
    if lowest < _MIN_EXPONENT or highest > _MAX_EXPONENT:
        raise ValueError(f"must lie between {_MIN_EXPONENT} and {_MAX_EXPONENT:g} (below that, use friction)")
    return exponent


def _flexibility(stiffness: Parameter | None) -> Values:
    return 0.0 if stiffness is None else 1 / as_values(stiffness)


def _linearised_power_law(coefficient: Values, exponent: Values, rate_deviation: float) -> Values:
    """Statistical linearisation of coefficient · sign(v) · |v|^exponent for a Gaussian v."""
    absolute_moment = 2 ** ((exponent + 1) / 2) * special.gamma(exponent / 2 + 1) / math.sqrt(math.pi)
    return coefficient * absolute_moment * rate_deviation ** (exponent - 1)


class _Damper(Element):
    is_unconditionally_stable: ClassVar[bool] = True

    @property
    def is_odd(self) -> bool:
        return True


class Dashpot(_Damper):
    """A linear dashpot: force = `coefficient` · rate.

    Args:
        coefficient: In force · time / length.

    Example:
        Dashpot(between=(0, 1), coefficient=4e5)
    """

    kind: Literal["dashpot"] = "dashpot"
    coefficient: UncertainNonNegative

    constitutive_model: ClassVar[str] = "dashpot"

    @property
    def is_linear(self) -> bool:
        return True

    def constants(self) -> tuple[Values, ...]:
        return (as_values(self.coefficient),)

    def equivalent_dashpot(self, rate_deviation: float) -> Values:
        return as_values(self.coefficient)


class Viscous(_Damper):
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
    exponent: Annotated[UncertainPositive, AfterValidator(_check_exponent)] = 1.0
    stiffness: UncertainPositive | None = None

    constitutive_model: ClassVar[str] = "viscous"

    @property
    def is_linear(self) -> bool:
        return self.stiffness is None and isinstance(self.exponent, float) and self.exponent == 1

    @property
    def is_maxwell(self) -> bool:
        return self.stiffness is not None and isinstance(self.exponent, float) and self.exponent == 1

    def constants(self) -> tuple[Values, ...]:
        return self.brace_flexibility, as_values(self.coefficient), as_values(self.exponent)

    @property
    def has_force_jump(self) -> bool:
        return bool(np.any(as_values(self.exponent) < 1))

    @property
    def brace_flexibility(self) -> Values:
        return _flexibility(self.stiffness)

    def equivalent_dashpot(self, rate_deviation: float) -> Values:
        return _linearised_power_law(as_values(self.coefficient), as_values(self.exponent), rate_deviation)


class Friction(_Damper):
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

    constitutive_model: ClassVar[str] = "friction"
    yields: ClassVar[bool] = True

    def constants(self) -> tuple[Values, ...]:
        return self.brace_flexibility, self.strength

    @property
    def has_force_jump(self) -> bool:
        return True

    @property
    def brace_flexibility(self) -> Values:
        return _flexibility(self.stiffness)

    @property
    def strength(self) -> Values:
        return as_values(self.yield_force)

    def equivalent_dashpot(self, rate_deviation: float) -> Values:
        return _linearised_power_law(self.strength, 0.0, rate_deviation)

    def backbone(self, deformation: Array) -> Array:
        if self.stiffness is None:
            return self.strength * (deformation != 0)
        return np.minimum(as_values(self.stiffness) * np.abs(deformation), self.strength)
