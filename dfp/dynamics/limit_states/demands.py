"""Demands: what is compared with a limit at one place. A new kind is a `Demand`, and a line in `DEMANDS`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.readout import DISPLACEMENT, ENERGY_OVER_YIELD
from dfp.kernels.limit_states import demands as kernels
from dfp.kernels.limit_states.demands import DemandFunction
from dfp.model.combination import Entries
from dfp.model.limit import Limit, at_place


class Channel(NamedTuple):
    """A response that is read from the structure, times the `factor` that makes it a share of its limit."""

    entries: Entries  # its weights on the degrees of freedom
    order: int  # the quantity, as `readout` numbers them
    factor: float
    failure_mode: int
    name: str = ""  # only a channel with a name is reported
    member: int | None = None
    is_auxiliary: bool = False  # it is read only so that the time step suits it


class LimitAtPlace(NamedTuple):
    """What a demand is made from."""

    limit: Limit
    index: int  # type: ignore[assignment]  # of the place, among those of the limit
    rows: tuple[Entries, ...]  # the place's combinations of degrees of freedom; a resultant has two
    response: Channel  # the limit's response in the first of them


@dataclass(frozen=True)
class Demand(ABC):
    """A function of a few channels and of their past, which fails where it reaches the threshold.

    A kind says which `channels` it reads, and gives the `function` that the kernel calls at each observation time.
    `kernels/limit_states/demands.py` describes such functions.
    """

    channel: int  # the index of its first channel; the others follow
    failure_mode: int
    number: int  # of its storey, element or row of weights
    label: str
    signs: tuple[float, ...] = (1.0, -1.0)  # for each side that counts, the factor from response to demand

    slots: ClassVar[int] = 0  # of state, for each path
    has_sides: ClassVar[bool] = False  # whether it can fail upwards or downwards

    @staticmethod
    @abstractmethod
    def channels(place: LimitAtPlace) -> list[Channel]:
        """The responses that it needs."""

    @staticmethod
    @abstractmethod
    def function() -> DemandFunction | None:
        """None for the two kinds that are built into the scan."""

    def history(
        self,
        responses: Annotated[Array, "time, channel"],
        state: Annotated[Array, "slot"],
        remaining: Annotated[Array, "time"],
        window: int,
    ) -> Annotated[Array, "time"]:
        """Along a chunk of one path, without continuity correction. `state` carries over between chunks."""
        function = self.function()
        assert function is not None
        observation = kernels.Observation(self.signs[0], self.signs[-1], 0, window, (), 0.0)
        values = [
            function(row, state, observation._replace(remaining=later))
            for row, later in zip(responses[:, self.channel :], remaining.tolist(), strict=True)
        ]
        return np.array(values, float)


class LinearDemand(Demand):
    """The response itself, on one side or both."""

    has_sides = True

    @staticmethod
    def channels(place: LimitAtPlace) -> list[Channel]:
        return [place.response]

    @staticmethod
    def function() -> None:
        return None

    def history(self, responses: Array, state: Array, remaining: Array, window: int) -> Array:
        return np.max([sign * responses[:, self.channel] for sign in self.signs], axis=0)


class DissipatedEnergy(LinearDemand):
    @staticmethod
    def channels(place: LimitAtPlace) -> list[Channel]:
        # Energy only grows, so the time step is chosen for the deformation that it comes from.
        deformation = place.response._replace(order=DISPLACEMENT, factor=1.0, name="", is_auxiliary=True)
        return [place.response, deformation]


class Collapse(LinearDemand):
    """A member's deformation over that at which the structure collapses. It fails at 1, whatever the threshold."""

    has_sides = False


class Resultant(Demand):
    """The length of a vector of two responses."""

    @staticmethod
    def channels(place: LimitAtPlace) -> list[Channel]:
        response = place.response
        return [
            response._replace(name=f"{response.name}, first"),
            response._replace(name=f"{response.name}, second", entries=place.rows[1]),
        ]

    @staticmethod
    def function() -> DemandFunction:
        return kernels.resultant

    def history(self, responses: Array, state: Array, remaining: Array, window: int) -> Array:
        return np.hypot(responses[:, self.channel], responses[:, self.channel + 1])


class RoughResultant(Resultant):
    """The same for velocities and accelerations, which may need a continuity correction."""

    @staticmethod
    def channels(place: LimitAtPlace) -> list[Channel]:
        # The correction along the diagonal tells how those of the two directions are correlated.
        first, second = place.rows
        diagonal = {dof: (first.get(dof, 0.0) + second.get(dof, 0.0)) / math.sqrt(2) for dof in first | second}
        return [*Resultant.channels(place), place.response._replace(entries=diagonal, name="")]

    @staticmethod
    def function() -> DemandFunction:
        return kernels.rough_resultant


class Residual(Demand):
    """What is left of a response at the end: its mean over a window, in which vibration drops out."""

    slots = 1
    has_sides = True

    @staticmethod
    def channels(place: LimitAtPlace) -> list[Channel]:
        return [place.response]

    @staticmethod
    def function() -> DemandFunction:
        return kernels.residual


class ParkAngDamage(Demand):
    """(peak deformation + β · energy / yield force) / ultimate deformation (Park and Ang 1985)."""

    slots = 1

    @staticmethod
    def channels(place: LimitAtPlace) -> list[Channel]:
        limit, response = place.limit, place.response
        assert limit.ultimate is not None and limit.beta is not None
        factor = response.factor / at_place(limit.ultimate, place.index)
        return [
            response._replace(factor=factor, name=f"{response.name}, deformation"),
            response._replace(factor=limit.beta * factor, name=f"{response.name}, energy", order=ENERGY_OVER_YIELD),
        ]

    @staticmethod
    def function() -> DemandFunction:
        return kernels.park_ang


# By a limit's `response`. Any other is linear.
DEMANDS: dict[str, type[Demand]] = {
    "energy": DissipatedEnergy,
    "park-ang": ParkAngDamage,
    "residual-displacement": Residual,
    "residual-drift": Residual,
    "residual-drift-ratio": Residual,
}


def demand_class(limit: Limit, order: int) -> type[Demand]:
    """For a limit on the quantity `order`."""
    if limit.resultant:
        return Resultant if order == DISPLACEMENT else RoughResultant
    return DEMANDS.get(limit.response, LinearDemand)
