"""Elastic elements: springs and stops."""

from typing import ClassVar, Literal

import numpy as np

from dfp.arrays import Array, Values
from dfp.model.distribution import UncertainNonNegative, UncertainPositive
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import as_values


class Spring(Element):
    """A linear spring: force = `stiffness` · deformation.

    Args:
        stiffness: In force / length.

    Example:
        Spring(between=(0, 2), stiffness=5e7)
    """

    kind: Literal["spring"] = "spring"
    stiffness: UncertainNonNegative

    constitutive_model: ClassVar[str] = "spring"
    dissipates: ClassVar[bool] = False

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def is_odd(self) -> bool:
        return True

    def constants(self) -> tuple[Values, ...]:
        return (self.initial_stiffness,)

    @property
    def initial_stiffness(self) -> Values:
        return as_values(self.stiffness)

    @property
    def final_stiffness(self) -> Values:
        return as_values(self.stiffness)


class Gap(Element):
    """An elastic stop, as in pounding.

    Args:
        gap: The deformation at which contact begins, a length.
        stiffness: In contact, in force / length.
        side: Whether it stands at +gap, at −gap or at both.

    Example:
        Gap(between=(0, 1), gap=0.05, stiffness=1e9)
    """

    kind: Literal["gap"] = "gap"
    gap: UncertainNonNegative
    stiffness: UncertainPositive
    side: Literal["both", "upper", "lower"] = "both"

    constitutive_model: ClassVar[str] = "gap"
    dissipates: ClassVar[bool] = False
    is_unconditionally_stable: ClassVar[bool] = True

    @property
    def is_odd(self) -> bool:
        return self.side == "both"

    def constants(self) -> tuple[Values, ...]:
        has_upper_stop = float(self.side != "lower")
        has_lower_stop = float(self.side != "upper")
        return self.max_stiffness, as_values(self.gap), has_upper_stop, has_lower_stop

    @property
    def max_stiffness(self) -> Values:
        return as_values(self.stiffness)

    def backbone(self, deformation: Array) -> Array:
        stiffness, gap, has_upper_stop, has_lower_stop = self.constants()
        upper_overlap = has_upper_stop * np.maximum(deformation - gap, 0)
        lower_overlap = has_lower_stop * np.maximum(-deformation - gap, 0)
        return stiffness * (upper_overlap + lower_overlap)
