"""How a frame's storeys yield. Each value is one number, or one per storey."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dfp.model.distribution import Uncertain, UncertainFraction, UncertainNonNegative, UncertainPositive
from dfp.model.elements.element import Element
from dfp.model.elements.yielding import AtLeastOne, BilinearElement, BoucWenElement, PeakOrientedElement
from dfp.model.spec import BadValue, OneOrList, Spec, suggestion


def of_storey(value: Any, index: int) -> Any:
    """Of one value for all storeys, or one for each."""
    return value[index] if isinstance(value, tuple) else value


def _values(law: Spec, index: int) -> dict[str, Any]:
    return {key: of_storey(value, index) for key, value in law if key != "kind"}


class Bilinear(Spec):
    """Storeys that are elastic until they yield, and then less stiff, with kinematic hardening.

    Args:
        yield_force: The shear force at which a storey yields: one for all, or one for each.
        alpha: The stiffness after it yields over that before, from 0 to 1.

    Example:
        Bilinear(yield_force=(3e6, 2e6), alpha=0.03)
    """

    kind: Literal["bilinear"] = "bilinear"
    yield_force: OneOrList[UncertainPositive]
    alpha: OneOrList[UncertainFraction] = 0.0

    def element(self, index: int, **place: Any) -> Element:
        return BilinearElement.model_construct(**_values(self, index), **place)


class PeakOriented(Spec):
    """Storeys with the law of `PeakOrientedElement`, whose falling branch leads to collapse.

    Args:
        yield_force: The shear force at which a storey yields: one for all, or one for each.
        alpha: The stiffness after it yields over that before, from 0 to 1.
        cap: The drift at which the strength begins to fall, over that at which it yields.
        falling: The size of the falling slope over the initial stiffness.
        residual: The strength that is left in the end over the yield force, from 0 to 1.

    Example:
        PeakOriented(yield_force=3e6, alpha=0.03, cap=4, falling=0.1)
    """

    kind: Literal["peak-oriented"] = "peak-oriented"
    yield_force: OneOrList[UncertainPositive]
    alpha: OneOrList[UncertainFraction] = 0.0
    cap: OneOrList[AtLeastOne]
    falling: OneOrList[UncertainNonNegative]
    residual: OneOrList[UncertainFraction] = 0.0

    def element(self, index: int, **place: Any) -> Element:
        return PeakOrientedElement.model_construct(**_values(self, index), **place)


class BoucWen(Spec):
    """Storeys with the Bouc-Wen law, which may degrade and pinch. Each value is one for all, or one for each.

    A storey's force is k (alpha u + (1 − alpha) z), and e = ∫ z du, in length², measures its damage. The equations are
    in docs/conventions.md.

    Args:
        alpha: The stiffness after it yields over that before, from 0 to 1.
        beta: The factor on |u'| |z|^(n−1) z, in 1 / length^n. z tends to (beta + gamma)^(−1/n).
        gamma: The factor on u' |z|^n, in 1 / length^n.
        n: The exponent of the transition. A larger one sharpens it.
        d_nu: How fast the strength degrades with e, in 1 / length².
        d_eta: How fast the stiffness degrades with e, in 1 / length².
        zeta_s: The share of the stiffness that pinching takes in the end, from 0 to 1.
        p: How fast pinching sets in with e, in 1 / length².
        q: Where pinching is strongest, as a share of the greatest z.
        psi: The width of the pinched range of z at first, a length.
        d_psi: How fast that width grows with e, in 1 / length.
        lambda_: The offset in the width's factor, (lambda + the share that pinching has taken).
        yield_force: In place of `beta` and `gamma`, which it makes equal: the shear force at which a storey yields.

    Example:
        BoucWen(alpha=0.05, beta=40.0, gamma=40.0)
    """

    kind: Literal["bouc-wen"] = "bouc-wen"
    alpha: OneOrList[UncertainFraction]
    beta: OneOrList[UncertainNonNegative] | None = None
    gamma: OneOrList[Uncertain] | None = None
    n: OneOrList[UncertainPositive] = 1.0
    d_nu: OneOrList[UncertainNonNegative] = 0.0
    d_eta: OneOrList[UncertainNonNegative] = 0.0
    zeta_s: OneOrList[UncertainFraction] = 0.0
    p: OneOrList[UncertainNonNegative] = 0.0
    q: OneOrList[UncertainNonNegative] = 0.0
    psi: OneOrList[UncertainNonNegative] = 0.0
    d_psi: OneOrList[UncertainNonNegative] = 0.0
    lambda_: OneOrList[UncertainNonNegative] = Field(0.0, alias="lambda")
    yield_force: OneOrList[UncertainPositive] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("beta", "gamma"):
            if getattr(self, key) is None and self.yield_force is None:
                raise BadValue(key, "missing; give beta and gamma, or yield_force")
            if getattr(self, key) is not None and self.yield_force is not None:
                raise BadValue(key, "cannot stand beside yield_force, which sets it; keep one")
        return self

    def element(self, index: int, **place: Any) -> Element:
        """The storey before any degradation. It has the same strength, but not always the same loops."""
        own = _values(self, index)
        if (force := own["yield_force"]) is None:
            force = place["stiffness"] * np.power(own["beta"] + own["gamma"], -1 / own["n"])
        return BoucWenElement.model_construct(yield_force=force, alpha=own["alpha"], n=own["n"], **place)


_KINDS = ("bouc-wen", "bilinear", "peak-oriented")


def _kind(value: Any) -> Any:
    return value.get("kind", "bouc-wen") if isinstance(value, dict) else getattr(value, "kind", "bouc-wen")


def _known_kind(value: Any) -> Any:
    if (kind := _kind(value)) not in _KINDS:
        raise BadValue("kind", f"unknown kind '{kind}'; {suggestion(str(kind), _KINDS)}")
    return value


Hysteresis = Annotated[
    Annotated[BoucWen, Tag("<bouc-wen>")]
    | Annotated[Bilinear, Tag("<bilinear>")]
    | Annotated[PeakOriented, Tag("<peak-oriented>")],
    Discriminator(lambda value: f"<{_kind(value)}>"),
    BeforeValidator(_known_kind),
]
