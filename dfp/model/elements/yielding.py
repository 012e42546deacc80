"""Hysteretic elements. The equations are in docs/elements.md."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator

from dfp.arrays import Array, Values
from dfp.model.distribution import (
    Distribution,
    UncertainFraction,
    UncertainNonNegative,
    UncertainPositive,
    normal_quantile,
)
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import as_values


def _at_least_one(value: float | Distribution) -> float | Distribution:
    if normal_quantile(value) < 1:
        raise ValueError("must be at least 1")
    return value


AtLeastOne = Annotated[UncertainPositive, AfterValidator(_at_least_one)]


class _Yielding(Element):
    """What the yielding elements share.

    Args:
        stiffness: Before it yields, in force / length.
        yield_force: The force at which it yields.
        alpha: The ratio of post-yield to initial stiffness, from 0 to 1.
    """

    stiffness: UncertainPositive
    yield_force: UncertainPositive
    alpha: UncertainFraction = 0.0

    yields: ClassVar[bool] = True

    @property
    def is_odd(self) -> bool:
        return True

    @property
    def initial_stiffness(self) -> Values:
        return as_values(self.stiffness)

    @property
    def final_stiffness(self) -> Values:
        return as_values(self.alpha) * self.initial_stiffness

    @property
    def strength(self) -> Values:
        return as_values(self.yield_force)

    @property
    def yield_deformation(self) -> Values:
        return self.strength / self.initial_stiffness

    def backbone(self, deformation: Array) -> Array:
        magnitude = np.abs(deformation)
        hysteretic_stiffness = self.initial_stiffness - self.final_stiffness
        return self.final_stiffness * magnitude + hysteretic_stiffness * np.minimum(magnitude, self.yield_deformation)

    def constants(self) -> tuple[Values, ...]:
        return self.final_stiffness, self.initial_stiffness - self.final_stiffness, self.yield_deformation


class BilinearElement(_Yielding):
    """Elastic with `stiffness` up to `yield_force`, and then `alpha` times as stiff, with kinematic hardening.

    Example:
        BilinearElement(between=(0, 1), stiffness=4e7, yield_force=5e5, alpha=0.1)
    """

    kind: Literal["bilinear"] = "bilinear"

    constitutive_model: ClassVar[str] = "bilinear"


class BoucWenElement(_Yielding):
    """The Bouc-Wen model: bilinear with rounded corners, which a larger `n` sharpens. It unloads elastically.

    Args:
        n: The exponent of the transition, from 1 up.

    Example:
        BoucWenElement(between=(0, 1), stiffness=4e7, yield_force=5e5, alpha=0.1, n=2)
    """

    kind: Literal["bouc-wen"] = "bouc-wen"
    n: AtLeastOne = 1.0

    constitutive_model: ClassVar[str] = "bouc_wen"

    def constants(self) -> tuple[Values, ...]:
        return *super().constants(), as_values(self.n)


class PeakOrientedElement(_Yielding):
    """A bilinear backbone that then softens. It unloads elastically, and reloads towards its largest excursion.

    Args:
        cap: The deformation at peak strength over the yield deformation.
        falling: The magnitude of the post-capping slope over the initial stiffness.
        residual: The residual strength over the yield force, from 0 to 1.

    Example:
        PeakOrientedElement(between=(0, 1), stiffness=4e7, yield_force=5e5, cap=4, falling=0.1)
    """

    kind: Literal["peak-oriented"] = "peak-oriented"
    cap: AtLeastOne
    falling: UncertainNonNegative
    residual: UncertainFraction = 0.0

    constitutive_model: ClassVar[str] = "peak_oriented"

    @property
    def degrades(self) -> bool:
        return True

    @property
    def final_stiffness(self) -> Values:
        return 0.0

    def constants(self) -> tuple[Values, ...]:
        alpha = as_values(self.alpha)
        falling = as_values(self.falling)
        cap = np.maximum(as_values(self.cap), 1)
        peak = 1 + alpha * (cap - 1)  # in yield forces
        intercept = peak + falling * cap  # of the falling branch, in yield forces
        return self.strength, 1 / self.yield_deformation, alpha, intercept, falling, as_values(self.residual)

    def backbone(self, deformation: Array) -> Array:
        strength, inverse_yield_deformation, alpha, intercept, falling, residual = self.constants()
        ductility = np.abs(deformation) * inverse_yield_deformation
        rising_branch = np.minimum(ductility, 1 + alpha * (ductility - 1))
        falling_branch = np.maximum(intercept - falling * ductility, residual)
        return strength * np.minimum(rising_branch, falling_branch)
