"""What one history shows: the floors, the members and the limits, and the channels that they are read from."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.limit_states.demands import LimitStates, watched
from dfp.dynamics.limit_states.history import DemandHistory
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, COLLAPSE, DISPLACEMENT, ENERGY, FORCE, Readout
from dfp.dynamics.residual_window import windows
from dfp.dynamics.setup import time_text
from dfp.dynamics.traits import Traits
from dfp.model.combination import Entries
from dfp.model.distribution import distributions_in
from dfp.model.elements.element import Element, Member
from dfp.model.problem import Problem, is_forced

_MOST_DOFS, _MOST_STOREYS = 30, 200  # beyond these, a table of them all would hide what matters


class Column(NamedTuple):
    group: str
    place: str
    quantity: str


class _Channel(NamedTuple):
    entries: Entries
    order: int
    member: int = 0


class Shown:
    """For one path, whose parameters follow from `draws` and whose capacities from the normals `capacity`."""

    def __init__(self, problem: Problem, draws: Array, capacity: Array) -> None:
        self.problem, self.structure = problem, problem.structure
        self.columns: list[Column] = []
        self.notes: list[str] = []
        self.loops: list[str] = []
        self._channels: list[_Channel] = []
        self._sources: list[tuple[int, float]] = []  # of each column but the limits': its channel, and a factor on it
        self._dashpots: list[int] = []  # the columns that are read as the root of a power, and summed to an energy
        self._energies, self._powers = np.empty(0), np.empty(0)  # theirs, at the last time
        laws = zip(distributions_in(self.structure), self.structure.correlated(draws), strict=True)
        self.parameters = {key: float(law.from_normal(normal)) for (key, law), normal in laws}
        self._has_storeys = any(member.is_storey for member in self.structure.members)
        self._is_whole = self.structure.floors <= (_MOST_STOREYS if self._has_storeys else _MOST_DOFS)
        if self._is_whole:
            self._add_floors()
        else:
            self.notes.append(
                "The model is large, so only its elements, any first storey and what is watched are shown."
            )
        self._add_members(self.structure.drawn(draws))
        self.readout = self._readout(watched(problem))
        self._add_limits(capacity)
        self.signed = np.array([column.group == "limit" for column in self.columns])
        self.collapses = np.array([column.quantity == "collapse" for column in self.columns])

    @property
    def levels(self) -> list[float] | None:
        return list(itertools.accumulate(self.structure.heights)) if self.structure.heights else None

    def _add(self, column: Column, channel: _Channel) -> None:
        self.columns.append(column)
        self._sources.append((len(self._channels), 1.0))
        self._channels.append(channel)

    def _add_ratio(self, quantity: str, divisor: float) -> None:
        """The last column again, over a `divisor`."""
        self.columns.append(self.columns[-1]._replace(quantity=quantity))
        self._sources.append((len(self._channels) - 1, 1 / divisor))

    def _add_floors(self) -> None:
        problem, structure, mechanics = self.problem, self.structure, mechanics_of(self.problem)
        if not mechanics.is_resumable:
            for dof in range(1, structure.dofs + 1):
                self._add(Column("floor", f"output {dof}", "value"), _Channel({dof: 1.0}, DISPLACEMENT))
            return
        drifts = self._has_storeys or any(limit.motion == "drift" for limit in problem.failure.as_limits)
        finite = not (is_forced(problem) and problem.excitation.is_white)
        self.notes += ["Under a white force the acceleration has no finite value, and is left out."] * (not finite)
        for dof in range(1, structure.dofs + 1):
            is_floor = dof <= structure.floors
            place = f"{'floor' if drifts else 'dof'} {dof}" if is_floor else f"tuned mass {dof - structure.floors}"
            group = "floor" if is_floor else "mass"
            self._add(Column(group, place, "displacement"), _Channel({dof: 1.0}, DISPLACEMENT))
            if drifts and is_floor:
                entries = {dof - 1: -1.0, dof: 1.0} if dof > 1 else {1: 1.0}
                self._add(Column(group, place, "drift"), _Channel(entries, DISPLACEMENT))
                if structure.heights:
                    self._add_ratio("drift ratio", structure.heights[dof - 1])
            if finite and not mechanics.jolts(structure.rows([{dof: 1.0}])).any():
                order = ACCELERATION if is_forced(problem) else ABSOLUTE_ACCELERATION
                self._add(Column(group, place, "acceleration"), _Channel({dof: 1.0}, order))

    def _add_members(self, drawn: Any) -> None:
        parts = getattr(drawn, "parts", None) or getattr(drawn, "elements", ())
        for index, (member, part) in enumerate(zip(self.structure.members, parts, strict=False)):
            if self._is_whole or not member.is_storey or index == 0:
                self._add_member(index, member, part)
            if member.collapses:
                self._add(Column("member", member.name, "collapse"), _Channel(member.entries, COLLAPSE, index))

    def _add_member(self, index: int, member: Member, part: Element) -> None:
        self._add(Column("member", member.name, "deformation"), _Channel(member.entries, DISPLACEMENT))
        if member.yields and part.initial_stiffness and 0 < part.strength < np.inf:
            self._add_ratio("ductility", float(part.strength / part.initial_stiffness))
        self._add(Column("member", member.name, "force"), _Channel(member.entries, FORCE, index))
        if not member.dissipates:
            return
        self.loops.append(member.name)
        if self.structure.is_linear:  # its exact step keeps no energy, but a dashpot's power is force² / coefficient
            self._dashpots.append(len(self.columns))
            self._add_ratio("energy", math.sqrt(part.coefficient) or math.inf)  # type: ignore[attr-defined]
        else:
            self._add(Column("member", member.name, "energy"), _Channel(member.entries, ENERGY, index))

    def _readout(self, limits: Readout) -> Readout:
        """The channels of the `limits` come last."""
        own, count = self._channels, len(limits.orders)
        rows = [self.structure.rows([channel.entries for channel in own])] if own else []
        members = np.zeros(count) if limits.members is None else limits.members
        return Readout(
            np.vstack([*rows, limits.weights]),
            np.append([channel.order for channel in own], limits.orders).astype(int),
            np.append([channel.member for channel in own], members).astype(int),
            np.append(np.ones(len(own)), np.ones(count) if limits.factors is None else limits.factors),
        )

    def _add_limits(self, normals: Array) -> None:
        failure, limit_states = self.problem.failure, LimitStates(self.problem)
        self._demands = DemandHistory(limit_states, normals, windows(Traits(self.problem)), self.problem.duration)
        self._barrier = 1.0
        if not failure.limits:
            self._barrier = min((value for value in failure.thresholds if value > 0), default=1.0)
            self.notes.append(f"Demands are measured against the threshold {self._barrier:g}.")
        if failure.capacity is not None:
            self.parameters["failure.capacity"] = float(failure.capacity.from_normal(normals[0]))
        for demand, capacity in zip(self._demands.demands, self._demands.capacities, strict=True):
            name = f"{limit_states.names[demand.failure_mode]} {demand.label}"
            self.columns.append(Column("limit", name, "demand"))
            if limit_states.limits[demand.failure_mode].capacity is not None:
                self.parameters[f"capacity of {name}"] = float(capacity)
        for limit, window in zip(limit_states.limits, self._demands.windows, strict=True):
            if window:
                last = time_text(self.problem, window)
                self.notes.append(f"The limit '{limit.called}' is on the mean over the last {last}.")

    @property
    def residual_window(self) -> float:
        return max(self._demands.windows)

    def columns_of(self, responses: Array, first: int, step: float) -> Array:
        """From (time, channel) to (time, column). Stretches come in order, and the index `first` = 0 starts afresh."""
        channels, factors = np.array(self._sources).reshape(-1, 2).T
        time = (first + np.arange(len(responses))) * step
        demands = self._demands.of(responses[:, len(self._channels) :], time, step) / self._barrier
        values = np.hstack([responses[:, channels.astype(int)] * factors, demands])
        powers = values[:, self._dashpots] ** 2
        if first == 0:
            self._energies, self._powers = np.zeros(len(self._dashpots)), -powers[0]
        energies = self._energies + step / 2 * np.cumsum(np.vstack([self._powers, powers[:-1]]) + powers, axis=0)
        values[:, self._dashpots], self._energies, self._powers = energies, energies[-1], powers[-1]
        return values
