"""Elements that yield. The equations are in docs/elements.md."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator

from dfp.model.distribution import UncertainFraction, UncertainNonNegative, UncertainPositive, at_rank
from dfp.model.elements.element import Element


def _at_least_one(value: Any) -> Any:
    if at_rank(value) < 1:
        raise ValueError("must be at least 1")
    return value


AtLeastOne = Annotated[UncertainPositive, AfterValidator(_at_least_one)]


class _Yielding(Element):
    """What the yielding elements share.

    Args:
        stiffness: Before it yields, in force / length.
        yield_force: The force at which it yields.
        alpha: The stiffness after it yields over that before, from 0 to 1.
    """

    stiffness: UncertainPositive
    yield_force: UncertainPositive
    alpha: UncertainFraction = 0.0

    yields: ClassVar[bool] = True

    @property
    def initial_stiffness(self) -> Any:
        return self.stiffness

    @property
    def final_stiffness(self) -> Any:
        return self.alpha * self.initial_stiffness

    @property
    def strength(self) -> Any:
        return self.yield_force

    @property
    def yield_deformation(self) -> Any:
        return self.strength / self.initial_stiffness

    def backbone(self, deformation: Any) -> Any:
        size = np.abs(deformation)
        yielding = self.initial_stiffness - self.final_stiffness
        return self.final_stiffness * size + yielding * np.minimum(size, self.yield_deformation)

    def constants(self) -> tuple[Any, ...]:
        return self.final_stiffness, self.initial_stiffness - self.final_stiffness, self.yield_deformation


class BilinearElement(_Yielding):
    """Elastic with `stiffness` up to `yield_force`, and then `alpha` times as stiff, with kinematic hardening.

    Example:
        BilinearElement(between=(0, 1), stiffness=4e7, yield_force=5e5, alpha=0.1)
    """

    kind: Literal["bilinear"] = "bilinear"

    law: ClassVar[str] = "bilinear"


class BoucWenElement(_Yielding):
    """The bilinear law with rounded corners, which a larger `n` sharpens. It unloads with its initial stiffness.

    Args:
        n: The exponent of the transition, from 1 up.

    Example:
        BoucWenElement(between=(0, 1), stiffness=4e7, yield_force=5e5, alpha=0.1, n=2)
    """

    kind: Literal["bouc-wen"] = "bouc-wen"
    n: AtLeastOne = 1.0

    law: ClassVar[str] = "bouc_wen"

    def constants(self) -> tuple[Any, ...]:
        return *super().constants(), self.n


class PeakOrientedElement(_Yielding):
    """A bilinear backbone that then falls. It unloads elastically, and reloads towards its largest excursion so far.

    Args:
        cap: The deformation at which the strength begins to fall, over that at which it yields.
        falling: The size of the falling slope over the initial stiffness.
        residual: The strength that is left in the end over the yield force, from 0 to 1.

    Example:
        PeakOrientedElement(between=(0, 1), stiffness=4e7, yield_force=5e5, cap=4, falling=0.1)
    """

    kind: Literal["peak-oriented"] = "peak-oriented"
    cap: AtLeastOne
    falling: UncertainNonNegative
    residual: UncertainFraction = 0.0

    law: ClassVar[str] = "peak_oriented"

    @property
    def degrades(self) -> bool:
        return True

    @property
    def final_stiffness(self) -> Any:
        return 0.0

    def constants(self) -> tuple[Any, ...]:
        cap: Any = self.cap
        top = 1 + self.alpha * (np.maximum(cap, 1) - 1)
        intercept = top + self.falling * np.maximum(cap, 1)  # of the falling line, in yield forces
        return self.strength, 1 / self.yield_deformation, self.alpha, intercept, self.falling, self.residual

    def backbone(self, deformation: Any) -> Any:
        strength, per_yield, alpha, intercept, falling, residual = self.constants()
        ductility = np.abs(deformation) * per_yield
        rising = np.minimum(ductility, 1 + alpha * (ductility - 1))
        return strength * np.minimum(rising, np.maximum(intercept - falling * ductility, residual))
