"""The limit states of a problem: its failure modes, their demands, and the channels that those are read from."""

from typing import Annotated

import numpy as np

from dfp.arrays import Array, Normals
from dfp.dynamics.limit_states.demands import Channel, Collapse, Demand, LimitAtPlace, demand_class
from dfp.dynamics.readout import (
    ABSOLUTE_ACCELERATION,
    ACCELERATION,
    COLLAPSE,
    DISPLACEMENT,
    ENERGY,
    FORCE,
    VELOCITY,
    Readout,
)
from dfp.model.limit import COLLAPSE_NAME, Limit, Place, at_place
from dfp.model.memo import remembered
from dfp.model.problem import Problem, is_forced


class LimitStates:
    """All that can fail. The failure modes are the limits, and then collapse if the structure can collapse."""

    def __init__(self, problem: Problem) -> None:
        self.failure = problem.failure
        self.structure = problem.structure
        self.limits = self.failure.as_limits
        self.names = [limit.display_name for limit in self.limits]
        self.channels: list[Channel] = []
        self.demands: list[Demand] = []

        # Under ground motion, the acceleration that matters is the absolute one.
        acceleration = ACCELERATION if is_forced(problem) else ABSOLUTE_ACCELERATION
        orders = {"velocity": VELOCITY, "acceleration": acceleration, "force": FORCE, "energy": ENERGY}
        for failure_mode, limit in enumerate(self.limits):
            for index, place in enumerate(limit.places(self.structure)):
                self._add_demand(failure_mode, limit, index, place, orders.get(limit.response, DISPLACEMENT))

        self.collapses = any(member.collapses for member in self.structure.members)
        if self.collapses:
            self._add_collapse()

    @staticmethod
    @remembered(lambda problem: (problem.structure, problem.excitation, problem.failure))
    def of(problem: Problem) -> "LimitStates":
        """Shared by the copies of a problem."""
        return LimitStates(problem)

    def _add_demand(self, failure_mode: int, limit: Limit, index: int, place: Place, order: int) -> None:
        label = place.label
        name = f"{limit.display_name} {label}" if place.member is None else f"{limit.display_name}, {label}"
        dof_names = self.structure.response_names
        if dof_names and limit.weights is None and not limit.resultant:
            label = dof_names[place.number - 1]
            name = label if limit.response == "displacement" else f"{limit.display_name} {label}"
        response = Channel(place.rows[0], order, 1 / at_place(limit.limit, index), failure_mode, name, place.member)
        kind = demand_class(limit, order)
        self.demands.append(kind(len(self.channels), failure_mode, place.number, label, limit.signs))
        self.channels += kind.channels(LimitAtPlace(limit, index, place.rows, response))

    def _add_collapse(self) -> None:
        failure_mode = len(self.limits)
        self.names.append(COLLAPSE_NAME)
        for index, member in enumerate(self.structure.members):
            if member.collapses:
                self.demands.append(Collapse(len(self.channels), failure_mode, index + 1, member.name))
                self.channels.append(Channel(member.entries, COLLAPSE, 1.0, failure_mode, member=index))

    @property
    def is_plain(self) -> bool:
        """Whether there is one response at one place, and nothing to tell apart."""
        return len(self.demands) == 1 and not self.failure.limits

    @property
    def groups(self) -> Annotated[Array, "channel"]:
        """For each channel, a number that it shares with those whose sizes can be compared with its size."""
        return np.array([2 * channel.failure_mode + channel.is_auxiliary for channel in self.channels])

    @property
    def reported_channels(self) -> list[int]:
        """The indices of the channels that results report."""
        return [index for index, channel in enumerate(self.channels) if channel.name]

    def readout(self, scaled: bool = True) -> Readout:
        """Each channel as a share of its limit, or else in the problem's units."""
        factors = np.array([channel.factor if scaled else 1.0 for channel in self.channels])
        orders = np.array([channel.order for channel in self.channels])
        weights = self.structure.rows([channel.entries for channel in self.channels])
        if orders.max() < FORCE:
            return Readout(weights * factors[:, None], orders)
        members = np.array([channel.member or 0 for channel in self.channels])
        return Readout(weights * np.where(orders < FORCE, factors, 1.0)[:, None], orders, members, factors)

    def capacities(self, normals: Normals) -> Annotated[Array, "demand, path"] | None:
        """The random factor on each demand's barrier, from the `normals` that `Failure.capacity_count` counts."""
        if not len(normals):
            return None
        rows = iter(normals)
        common = 1.0 if self.failure.capacity is None else self.failure.capacity.from_normal(next(rows))
        failure_modes = np.array([demand.failure_mode for demand in self.demands])
        factors = np.ones((len(self.demands), normals.shape[1]))
        for failure_mode, limit in enumerate(self.limits):
            places = np.flatnonzero(failure_modes == failure_mode)
            if limit.capacity is not None:
                count = len(places) if limit.capacity_draws == "each" else 1
                draws = np.array([next(rows) for _ in range(count)])
                factors[places] = np.maximum(limit.capacity.from_normal(draws), 0.0)
            factors[places] *= common
        return factors


def limit_state_readout(problem: Problem) -> Readout:
    """The responses that can fail."""
    return LimitStates.of(problem).readout()
