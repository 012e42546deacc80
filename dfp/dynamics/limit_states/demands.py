"""From what counts as failure to the channels that are read, and to how each place's demand follows from them."""

import math
from typing import NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.readout import (
    ABSOLUTE_ACCELERATION,
    ACCELERATION,
    COLLAPSE,
    DISPLACEMENT,
    ENERGY,
    ENERGY_OVER_YIELD,
    FORCE,
    VELOCITY,
    Readout,
)
from dfp.kernels.limit_states.demands import DAMAGE, FALL, LINEAR, RESIDUAL, RESULTANT, ROUGH_RESULTANT
from dfp.model.combination import Entries
from dfp.model.limit import COLLAPSE_NAME, Limit, Place, at_place
from dfp.model.memo import shared_state
from dfp.model.problem import Problem, is_forced


class Channel(NamedTuple):
    """`factor` times a quantity, which makes it a share of its limit."""

    entries: Entries
    order: int
    factor: float
    failure_mode: int
    name: str = ""  # only a channel with a name is shown
    member: int | None = None
    is_aid: bool = False  # it is read only so that the step suits it


class Demand(NamedTuple):
    """A place's demand: its `kind` of function of the channels from `channel` on."""

    kind: int
    channel: int
    failure_mode: int
    number: int
    label: str
    signs: tuple[float, ...] = (1.0, -1.0)


class LimitStates:
    """All that can fail. The ways to fail are the limits, and then collapse if the structure can."""

    @shared_state(lambda problem: (problem.structure, problem.excitation, problem.failure))
    def __init__(self, problem: Problem) -> None:
        self.failure, self.structure = problem.failure, problem.structure
        self.limits = self.failure.as_limits
        self.names = [limit.called for limit in self.limits]
        self.channels, self.demands = list[Channel](), list[Demand]()
        self._acceleration = ACCELERATION if is_forced(problem) else ABSOLUTE_ACCELERATION
        for failure_mode, limit in enumerate(self.limits):
            for index, place in enumerate(limit.places(self.structure)):
                self._add(failure_mode, limit, index, place)
        falling = [(index, member) for index, member in enumerate(self.structure.members) if member.collapses]
        self.collapses, failure_mode = bool(falling), len(self.limits)
        self.names += [COLLAPSE_NAME] * self.collapses
        for index, member in falling:
            self.demands.append(Demand(FALL, len(self.channels), failure_mode, index + 1, member.name))
            self.channels.append(Channel(member.entries, COLLAPSE, 1.0, failure_mode, member=index))

    def _add(self, failure_mode: int, limit: Limit, index: int, place: Place) -> None:
        orders = {"velocity": VELOCITY, "acceleration": self._acceleration, "force": FORCE, "energy": ENERGY}
        order, factor = orders.get(limit.response, DISPLACEMENT), 1 / at_place(limit.limit, index)
        name = f"{limit.called} {place.label}" if place.member is None else f"{limit.called}, {place.label}"
        if (names := getattr(self.structure, "names", None)) and limit.weights is None and not limit.resultant:
            place = place._replace(label=names[place.number - 1])
            name = f"{limit.called} {place.label}" if limit.response != "displacement" else place.label
        first = Channel(place.rows[0], order, factor, failure_mode, name, place.member)
        kind, channels = RESIDUAL if limit.is_residual else LINEAR, [first]
        if limit.resultant:
            one, other = place.rows
            kind = RESULTANT if order == DISPLACEMENT else ROUGH_RESULTANT
            channels = [first._replace(name=f"{name}, first"), first._replace(entries=other, name=f"{name}, second")]
            if kind == ROUGH_RESULTANT:  # the diagonal's roughness tells how the two directions' are correlated
                diagonal = {dof: (one.get(dof, 0.0) + other.get(dof, 0.0)) / math.sqrt(2) for dof in one | other}
                channels.append(first._replace(entries=diagonal, name=""))
        elif limit.response == "park-ang":
            assert limit.ultimate is not None and limit.beta is not None
            factor /= at_place(limit.ultimate, index)
            energy = first._replace(order=ENERGY_OVER_YIELD, factor=limit.beta * factor, name=f"{name}, energy")
            kind, channels = DAMAGE, [first._replace(factor=factor, name=f"{name}, deformation"), energy]
        elif limit.response == "energy":
            channels.append(first._replace(order=DISPLACEMENT, factor=1.0, name="", is_aid=True))
        self.demands.append(Demand(kind, len(self.channels), failure_mode, place.number, place.label, limit.signs))
        self.channels += channels

    @property
    def is_plain(self) -> bool:
        """Whether there is one response at one place, and nothing to tell apart."""
        return len(self.demands) == 1 and not self.failure.limits

    @property
    def groups(self) -> Array:
        """For each channel, a number that it shares with those whose sizes can be compared with its own."""
        return np.array([2 * channel.failure_mode + channel.is_aid for channel in self.channels])

    @property
    def shown(self) -> list[int]:
        return [index for index, channel in enumerate(self.channels) if channel.name]

    def readout(self, scaled: bool = True) -> Readout:
        """Each channel as a share of its limit, or else in the problem's own units."""
        factors = np.array([channel.factor if scaled else 1.0 for channel in self.channels])
        orders = np.array([channel.order for channel in self.channels])
        weights = self.structure.rows([channel.entries for channel in self.channels])
        if orders.max() < FORCE:
            return Readout(weights * factors[:, None], orders)
        members = np.array([channel.member or 0 for channel in self.channels])
        return Readout(weights * np.where(orders < FORCE, factors, 1.0)[:, None], orders, members, factors)

    def capacities(self, normals: Array) -> Array | None:
        """The factor (gauge, path) on each barrier, from the `normals` that `Failure.capacity_count` counts."""
        if not len(normals):
            return None
        rows, factors = iter(normals), np.ones((len(self.demands), normals.shape[1]))
        common = 1.0 if self.failure.capacity is None else self.failure.capacity.from_normal(next(rows))
        failure_modes = np.array([demand.failure_mode for demand in self.demands])
        for failure_mode, limit in enumerate(self.limits):
            own = np.flatnonzero(failure_modes == failure_mode)
            if limit.capacity is not None:
                draws = [next(rows) for _ in (own if limit.capacity_draws == "each" else own[:1])]
                factors[own] = np.maximum(limit.capacity.from_normal(np.array(draws)), 0.0)
            factors[own] *= common
        return factors


def watched(problem: Problem) -> Readout:
    """The responses that can fail."""
    return LimitStates(problem).readout()
