"""Weighted load cases, such as the sea states of a scatter diagram, as one problem that lasts a year."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import Field

from dfp.dynamics.setup import Caution, Setup, Stepping
from dfp.errors import InputError
from dfp.model.problem import Problem, describe, digest

_STORED_INTERVALS = 100  # in the year: enough to draw its smooth curve
_WEIGHT_ROUNDING = 0.02  # what the weights of a printed table may lack of 1

Coordinates = dict[str, float | str]
if TYPE_CHECKING:
    States = tuple[Setup, ...]
else:
    States = object  # spares pydantic a second schema of a whole problem


class LongTerm(Setup):
    """The long-term problem, with time in years.

    Each of the short-term `states` occurs `per_year` times, independently. The other keys are those of the first.
    """

    states: States = Field(exclude=True)
    per_year: tuple[float, ...]

    def further_keys(self) -> dict[str, object]:
        pairs = zip(self.states, self.per_year, strict=True)
        return {"states": [[state.name, count, digest(describe(state))] for state, count in pairs]}


class _Group(NamedTuple):
    """What the load cases of one long-term problem have in common."""

    problem: str | None  # None for problems without named cases, which are then the states themselves
    swept: tuple[tuple[str, float | str], ...]

    @property
    def name(self) -> str:
        name = "one year" if self.problem is None else self.problem
        values = ", ".join(f"{key}={str(value).removesuffix('.0')}" for key, value in self.swept)
        return f"{name} [{values}]" if values else name


class WeightedCases:
    """Gathers the load cases that have a weight or a rate. Those with the same swept values belong together."""

    def __init__(self) -> None:
        self._groups: dict[_Group, list[Setup]] = {}
        self._unweighted: dict[str, str] = {}  # by problem: the name of one of its load cases that has no weight

    def add_if_weighted(self, whole: Problem, case: Setup, coordinates: Coordinates) -> bool:
        """Add `case`, a load case of `whole`, if it has a weight or a rate. Returns whether it was added."""
        if case.weight is None and case.rate is None:
            if case.failure.return_periods:
                raise InputError(f"{case.name}: failure.return_periods: needs load cases with a weight or a rate each")
            self._unweighted[whole.name] = case.name
            return False
        swept = tuple((key, coordinates[key]) for key in whole.sweep)
        group = _Group(whole.name if whole.cases else None, swept)
        self._groups.setdefault(group, []).append(case)
        return True

    def combined(self) -> Iterator[tuple[LongTerm, Coordinates]]:
        """The long-term problem of each group, with its swept values."""
        for group, states in self._groups.items():
            if group.problem in self._unweighted:
                case = self._unweighted[group.problem]
                raise InputError(f"{case}: weight: missing; the other load cases have one")
            yield _long_term(group.name, states), dict(group.swept)


def _occurrences_per_year(state: Setup, total_weight: float) -> float:
    return state.rate or (state.weight or 0.0) / (total_weight or 1.0) * state.year / state.duration


def _long_term(name: str, states: list[Setup]) -> LongTerm:
    first = states[0].as_stated
    for state in states:
        _check_compatible(first, state.as_stated)
    total = sum(state.weight or 0.0 for state in states)
    cautions = []
    if 0 < total < 1 - _WEIGHT_ROUNDING:
        text = f"The weights add up to {total:.3g}, and were scaled to fill the year. Add a calm case, or give rates."
        cautions.append(Caution(text))
    occurring = tuple(state for state in states if _occurrences_per_year(state, total))
    if not occurring:
        raise InputError(f"{name}: weight: every load case has a weight or a rate of 0")
    changes: dict[str, Any] = {
        "name": name,
        "duration": 1.0,
        "dt": None,
        "substeps": None,
        "store_every": None,
        "stepping": Stepping(intervals=_STORED_INTERVALS, cautions=tuple(cautions)),
        "states": occurring,
        "per_year": tuple(_occurrences_per_year(state, total) for state in occurring),
    }
    return LongTerm.model_construct(**dict(occurring[0]) | changes)


def _check_compatible(first: Problem, state: Problem) -> None:
    keys = ("thresholds", "probabilities", "return_periods")
    differing = [f"failure.{key}" for key in keys if getattr(first.failure, key) != getattr(state.failure, key)]
    if first.methods != state.methods:
        differing.append("methods")
    if differing:
        advice = "must be the same in all weighted load cases, since they are added up"
        raise InputError(f"{state.name}: {differing[0]}: {advice}")
    if state.excitation.events_per_year:
        raise InputError(f"{state.name}: excitation.events_per_year: give it as the load case's rate instead")
