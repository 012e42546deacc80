"""Weighted load cases, such as the sea states of a scatter diagram, as one problem that lasts a year."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field

from dfp.dynamics.setup import Caution, Setup, Stepping
from dfp.errors import InputError
from dfp.model.problem import Problem, describe, digest

_STORED_INTERVALS = 100
_ROUNDING = 0.02  # that shares of the time may lose in a printed table

Coordinates = dict[str, float | str]


class LongTerm(Setup):
    """Time is in years. Each of the `states` comes `per_year` times, independently; the other keys are the first's."""

    states: Any = Field(exclude=True)
    per_year: tuple[float, ...]

    def further_keys(self) -> dict[str, Any]:
        pairs = zip(self.states, self.per_year, strict=True)
        return {"states": [[state.name, count, digest(describe(state))] for state, count in pairs]}


class WeightedCases:
    """Gathers the load cases that have a weight or a rate. Those with the same swept values belong together."""

    def __init__(self) -> None:
        self._groups: dict[tuple[Any, ...], list[Setup]] = {}
        self._names: dict[tuple[Any, ...], str] = {}
        self._unweighted: dict[str, str] = {}  # a load case of each problem that has some

    def takes(self, whole: Problem, case: Setup, coordinates: Coordinates) -> bool:
        """`case` is one of the load cases of `whole`."""
        if case.weight is None and case.rate is None:
            if case.failure.return_periods:
                raise InputError(f"{case.name}: failure.return_periods: needs load cases with a weight or a rate each")
            self._unweighted[whole.name] = case.name
            return False
        swept = tuple((key, coordinates[key]) for key in whole.sweep)
        # Problems without named cases may be the states themselves, as in a list that a program has built.
        group = (whole.name if whole.cases else None, swept)
        self._groups.setdefault(group, []).append(case)
        self._names.setdefault(group, whole.name if whole.cases else "one year")
        return True

    def combined(self) -> Iterator[tuple[LongTerm, Coordinates]]:
        for group, states in self._groups.items():
            if group[0] in self._unweighted:
                raise InputError(f"{self._unweighted[group[0]]}: weight: missing; the other load cases have one")
            words = ", ".join(f"{key}={str(value).removesuffix('.0')}" for key, value in group[1])
            yield _long_term(self._names[group] + (f" [{words}]" if words else ""), states), dict(group[1])


def _long_term(name: str, states: list[Setup]) -> LongTerm:
    first = states[0].as_stated
    for state in states:
        _check_alike(first, state.as_stated)
    total, cautions = sum(state.weight or 0.0 for state in states), []
    if 0 < total < 1 - _ROUNDING:
        text = f"The weights add up to {total:.3g}, and were scaled to fill the year. Add a calm case, or give rates."
        cautions.append(Caution(text))
    counts = [state.rate or (state.weight or 0.0) / (total or 1.0) * state.year / state.duration for state in states]
    if not any(counts):
        raise InputError(f"{name}: weight: every load case has a weight or a rate of 0")
    kept = [(state, count) for state, count in zip(states, counts, strict=True) if count]
    own: dict[str, Any] = {"name": name, "duration": 1.0, "dt": None, "substeps": None, "store_every": None}
    own["stepping"] = Stepping(intervals=_STORED_INTERVALS, cautions=tuple(cautions))
    own["states"], own["per_year"] = zip(*kept, strict=True)
    return LongTerm.model_construct(**dict(kept[0][0]) | own)


def _check_alike(first: Problem, state: Problem) -> None:
    keys = ("thresholds", "probabilities", "return_periods")
    differing = [f"failure.{key}" for key in keys if getattr(first.failure, key) != getattr(state.failure, key)]
    for key in differing + ["methods"] * (first.methods != state.methods):
        raise InputError(f"{state.name}: {key}: must be the same in all weighted load cases, since they are added up")
    if state.excitation.events_per_year:
        raise InputError(f"{state.name}: excitation.events_per_year: give it as the load case's rate instead")
