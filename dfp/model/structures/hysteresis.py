"""Hysteretic models of a frame's storeys. Each value is one number, or one per storey."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dfp.arrays import Values
from dfp.model.distribution import Uncertain, UncertainFraction, UncertainNonNegative, UncertainPositive
from dfp.model.elements.element import Element
from dfp.model.elements.parameters import Parameter
from dfp.model.elements.yielding import AtLeastOne, BilinearElement, BoucWenElement, PeakOrientedElement
from dfp.model.spec import BadValue, OneOrList, Spec, suggestion

PerStorey = Parameter | tuple[Parameter, ...]  # one value for all storeys, or one for each


def of_storey(value: PerStorey, index: int) -> Parameter:
    """One storey's value. The `index` counts from 0."""
    return value[index] if isinstance(value, tuple) else value


def any_storey_differs(value: PerStorey, default: float) -> bool:
    items = value if isinstance(value, tuple) else (value,)
    return any(item != default for item in items)


def _element_fields(hysteresis: Spec, index: int, stiffness: Values) -> dict[str, Any]:
    """The fields of the element that represents one storey."""
    fields = {key: of_storey(value, index) for key, value in hysteresis if key != "kind"}
    return fields | {"between": (index, index + 1), "stiffness": stiffness}


class Bilinear(Spec):
    """Storeys that are elastic until they yield, and then less stiff, with kinematic hardening.

    Args:
        yield_force: The shear force at which a storey yields: one for all, or one for each.
        alpha: The ratio of post-yield to initial stiffness, from 0 to 1.

    Example:
        Bilinear(yield_force=(3e6, 2e6), alpha=0.03)
    """

    kind: Literal["bilinear"] = "bilinear"
    yield_force: OneOrList[UncertainPositive]
    alpha: OneOrList[UncertainFraction] = 0.0

    def element(self, index: int, stiffness: Values) -> Element:
        return BilinearElement.model_construct(**_element_fields(self, index, stiffness))


class PeakOriented(Spec):
    """Storeys with the model of `PeakOrientedElement`, whose falling branch leads to collapse.

    Args:
        yield_force: The shear force at which a storey yields: one for all, or one for each.
        alpha: The ratio of post-yield to initial stiffness, from 0 to 1.
        cap: The drift at peak strength over the yield drift.
        falling: The magnitude of the post-capping slope over the initial stiffness.
        residual: The residual strength over the yield force, from 0 to 1.

    Example:
        PeakOriented(yield_force=3e6, alpha=0.03, cap=4, falling=0.1)
    """

    kind: Literal["peak-oriented"] = "peak-oriented"
    yield_force: OneOrList[UncertainPositive]
    alpha: OneOrList[UncertainFraction] = 0.0
    cap: OneOrList[AtLeastOne]
    falling: OneOrList[UncertainNonNegative]
    residual: OneOrList[UncertainFraction] = 0.0

    def element(self, index: int, stiffness: Values) -> Element:
        return PeakOrientedElement.model_construct(**_element_fields(self, index, stiffness))


class BoucWen(Spec):
    """Storeys with the Bouc-Wen model, which may degrade and pinch. Each value is one for all, or one for each.

    A storey's force is k (alpha u + (1 − alpha) z), and e = ∫ z du, in length², measures its damage. The equations are
    in docs/conventions.md.

    Args:
        alpha: The ratio of post-yield to initial stiffness, from 0 to 1.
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
        for key, value in (("beta", self.beta), ("gamma", self.gamma)):
            if value is None and self.yield_force is None:
                raise BadValue(key, "missing; give beta and gamma, or yield_force")
            if value is not None and self.yield_force is not None:
                raise BadValue(key, "cannot stand beside yield_force, which sets it; keep one")
        return self

    @property
    def degrades(self) -> bool:
        return any(any_storey_differs(value, 0) for value in (self.d_nu, self.d_eta, self.zeta_s))

    @property
    def pinches(self) -> bool:
        return any_storey_differs(self.zeta_s, 0) and any_storey_differs(self.p, 0)

    def element(self, index: int, stiffness: Values) -> Element:
        """The storey before any degradation. It has the same strength, but not always the same loops."""
        fields = _element_fields(self, index, stiffness)
        if fields["yield_force"] is None:
            fields["yield_force"] = stiffness * np.power(fields["beta"] + fields["gamma"], -1 / fields["n"])
        shared_keys = ("between", "stiffness", "yield_force", "alpha", "n")
        return BoucWenElement.model_construct(**{key: fields[key] for key in shared_keys})


_KINDS = ("bouc-wen", "bilinear", "peak-oriented")


def _kind(value: object) -> object:
    """The kind of a table or an object, which is Bouc-Wen unless it is stated."""
    return value.get("kind", "bouc-wen") if isinstance(value, dict) else getattr(value, "kind", "bouc-wen")


def _check_kind(value: object) -> object:
    kind = _kind(value)
    if kind not in _KINDS:
        raise BadValue("kind", f"unknown kind '{kind}'; {suggestion(str(kind), _KINDS)}")
    return value


Hysteresis = Annotated[
    Annotated[BoucWen, Tag("<bouc-wen>")]
    | Annotated[Bilinear, Tag("<bilinear>")]
    | Annotated[PeakOriented, Tag("<peak-oriented>")],
    Discriminator(lambda value: f"<{_kind(value)}>"),
    BeforeValidator(_check_kind),
]
