"""The columns of one response history, for floors, members and limits, and the channels that they are read from."""

import itertools
import math
from typing import Annotated, NamedTuple

import numpy as np

from dfp.arrays import Array
from dfp.dynamics.inspection.trace import ColumnHistories
from dfp.dynamics.limit_states.history import DemandHistory
from dfp.dynamics.limit_states.limit_states import LimitStates, limit_state_readout
from dfp.dynamics.mechanics import mechanics_of
from dfp.dynamics.readout import ABSOLUTE_ACCELERATION, ACCELERATION, COLLAPSE, DISPLACEMENT, ENERGY, FORCE, Readout
from dfp.dynamics.residual_window import residual_windows
from dfp.dynamics.setup import time_text
from dfp.dynamics.traits import Traits
from dfp.model.combination import Entries
from dfp.model.distribution import distributions_in
from dfp.model.elements.element import Element, Member
from dfp.model.problem import Problem, is_forced
from dfp.model.structures.structure import Structure

# Beyond these sizes, a table of every floor would hide what matters.
_MOST_DOFS = 30  # of a structure without storeys
_MOST_STOREYS = 200  # more than any building has


class Column(NamedTuple):
    group: str  # "floor", "mass", "member" or "limit"
    place: str
    quantity: str


class _Channel(NamedTuple):
    entries: Entries
    order: int
    member: int = 0


class HistoryLayout:
    """The columns of one path's history.

    The standard normal `draws` set the structure's random parameters, and `capacity_draws` the capacities.
    """

    def __init__(
        self, problem: Problem, draws: Annotated[Array, "variable"], capacity_draws: Annotated[Array, "capacity"]
    ) -> None:
        self.problem = problem
        self.structure = problem.structure
        self.columns: list[Column] = []
        self.notes: list[str] = []
        self.loops: list[str] = []  # the members that have a hysteresis loop
        self._channels: list[_Channel] = []
        self._sources: list[tuple[int, float]] = []  # of each column but the limits': its channel, and a factor on it
        self._dashpots: list[int] = []  # the columns that are read as the root of a power, and integrated to an energy
        self._last_energies = np.empty(0)
        self._last_powers = np.empty(0)
        variables = zip(distributions_in(self.structure), self.structure.correlated(draws), strict=True)
        self.parameters = {key: float(variable.from_normal(normal)) for (key, variable), normal in variables}

        self._has_storeys = any(member.is_storey for member in self.structure.members)
        self._shows_all = self.structure.floors <= (_MOST_STOREYS if self._has_storeys else _MOST_DOFS)
        if self._shows_all:
            self._add_floors()
        else:
            self.notes.append("The model is large, so only its elements, any first storey and its limits are shown.")
        self._add_members(self.structure.drawn(draws))
        self.readout = self._readout(limit_state_readout(problem))
        self._add_limits(capacity_draws)
        self.signed = np.array([column.group == "limit" for column in self.columns])
        self.collapses = np.array([column.quantity == "collapse" for column in self.columns])

    @property
    def levels(self) -> list[float] | None:
        """The floors' heights above the ground, if they are known."""
        return list(itertools.accumulate(self.structure.heights)) if self.structure.heights else None

    def _add(self, column: Column, channel: _Channel) -> None:
        self.columns.append(column)
        self._sources.append((len(self._channels), 1.0))
        self._channels.append(channel)

    def _add_ratio(self, quantity: str, divisor: float) -> None:
        """Add a column that is the previous channel over a `divisor`."""
        self.columns.append(self.columns[-1]._replace(quantity=quantity))
        self._sources.append((len(self._channels) - 1, 1 / divisor))

    def _add_floors(self) -> None:
        problem = self.problem
        structure = self.structure
        mechanics = mechanics_of(problem)
        if not mechanics.is_resumable:
            for dof in range(1, structure.dofs + 1):
                self._add(Column("floor", f"output {dof}", "value"), _Channel({dof: 1.0}, DISPLACEMENT))
            return
        has_drifts = self._has_storeys or any(limit.motion == "drift" for limit in problem.failure.as_limits)
        is_white_force = is_forced(problem) and problem.excitation.is_white
        if is_white_force:
            self.notes.append("Under a white force the acceleration has no finite value, and is left out.")
        acceleration = ACCELERATION if is_forced(problem) else ABSOLUTE_ACCELERATION
        for dof in range(1, structure.dofs + 1):
            if dof > structure.floors:
                group, place = "mass", f"tuned mass {dof - structure.floors}"
            else:
                group, place = "floor", f"floor {dof}" if has_drifts else f"dof {dof}"
            self._add(Column(group, place, "displacement"), _Channel({dof: 1.0}, DISPLACEMENT))
            if has_drifts and group == "floor":
                self._add_drift(place, dof)
            if not is_white_force and not mechanics.members_causing_velocity_jumps(structure.rows([{dof: 1.0}])).any():
                self._add(Column(group, place, "acceleration"), _Channel({dof: 1.0}, acceleration))

    def _add_drift(self, place: str, floor: int) -> None:
        entries = {floor - 1: -1.0, floor: 1.0} if floor > 1 else {1: 1.0}
        self._add(Column("floor", place, "drift"), _Channel(entries, DISPLACEMENT))
        if self.structure.heights:
            self._add_ratio("drift ratio", self.structure.heights[floor - 1])

    def _add_members(self, drawn: Structure) -> None:
        parts = drawn.parts
        for index, (member, part) in enumerate(zip(self.structure.members, parts, strict=False)):
            if self._shows_all or not member.is_storey or index == 0:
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
        channels = self._channels
        rows = [self.structure.rows([channel.entries for channel in channels])] if channels else []
        members = np.zeros(len(limits.orders)) if limits.members is None else limits.members
        factors = np.ones(len(limits.orders)) if limits.factors is None else limits.factors
        return Readout(
            np.vstack([*rows, limits.weights]),
            np.append([channel.order for channel in channels], limits.orders).astype(int),
            np.append([channel.member for channel in channels], members).astype(int),
            np.append(np.ones(len(channels)), factors),
        )

    def _add_limits(self, normals: Annotated[Array, "capacity"]) -> None:
        failure = self.problem.failure
        limit_states = LimitStates.of(self.problem)
        self._demands = DemandHistory(
            limit_states, normals, residual_windows(Traits(self.problem)), self.problem.duration
        )
        self._threshold = 1.0
        if not failure.limits:
            self._threshold = min((value for value in failure.thresholds if value > 0), default=1.0)
            self.notes.append(f"Demands are measured against the threshold {self._threshold:g}.")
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
                self.notes.append(f"The limit '{limit.display_name}' is on the mean over the last {last}.")

    @property
    def residual_window(self) -> float:
        return max(self._demands.windows)

    def columns_of(self, responses: Annotated[Array, "time, channel"], first: int, step: float) -> ColumnHistories:
        """The columns of a chunk that starts at step `first`. Chunks come in order, and step 0 starts afresh."""
        channels, factors = np.array(self._sources).reshape(-1, 2).T
        time = (first + np.arange(len(responses))) * step
        demands = self._demands.of(responses[:, len(self._channels) :], time, step) / self._threshold
        values = np.hstack([responses[:, channels.astype(int)] * factors, demands])
        values[:, self._dashpots] = self._dashpot_energies(values[:, self._dashpots] ** 2, first, step)
        return values

    def _dashpot_energies(self, powers: ColumnHistories, first: int, step: float) -> ColumnHistories:
        """Integrate the `powers` by the trapezoidal rule, continuing from the previous chunk."""
        if first == 0:
            self._last_energies = np.zeros(len(self._dashpots))
            self._last_powers = -powers[0]  # makes the energy at t = 0 zero
        previous_powers = np.vstack([self._last_powers, powers[:-1]])
        energies = self._last_energies + step / 2 * np.cumsum(previous_powers + powers, axis=0)
        self._last_energies = energies[-1]
        self._last_powers = powers[-1]
        return energies
