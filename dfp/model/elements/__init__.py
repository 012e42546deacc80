"""Springs, dampers and other devices. `Element` is their interface, and `AnyElement` registers each kind."""

from typing import Annotated

from pydantic import Field

from dfp.model.elements.dampers import Dashpot, Friction, Viscous
from dfp.model.elements.element import Element
from dfp.model.elements.morison import Morison
from dfp.model.elements.springs import Gap, Spring
from dfp.model.elements.user_element import OwnElement
from dfp.model.elements.yielding import BilinearElement, BoucWenElement, PeakOrientedElement
from dfp.model.extensible import OrAnySubclass

AnyElement = Annotated[
    Spring
    | Gap
    | Dashpot
    | Viscous
    | Friction
    | BilinearElement
    | BoucWenElement
    | PeakOrientedElement
    | Morison
    | OwnElement,
    Field(discriminator="kind"),
    OrAnySubclass(Element),
]
