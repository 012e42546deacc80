"""The list of analyses in a run or a store."""

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dfp._version import NUMERICS
from dfp.dynamics.setup import Setup
from dfp.errors import InputError
from dfp.methods.analysis import analyse
from dfp.methods.estimate import Estimate
from dfp.methods.method import Method
from dfp.methods.work import Rounds
from dfp.model.problem import describe, digest
from dfp.model.sparse import SparseMatrix
from dfp.model.user_functions.identity import without_values

_PARTS = ("structure", "excitation", "failure")
_SMALL_PART = 2000  # characters of JSON
_MOST_NAMED = 5  # of the keys that differ
_OF_CONTENTS = {"sha256", "source"}  # a table with one of these stands for a file, an array or a function


class Description(NamedTuple):
    """What the store says of a case. It is made along with the case, which may be on a worker."""

    identity: str
    problem: dict[str, Any]  # JSON, with a digest in place of each part
    small_parts: dict[str, Any]  # by digest; a copy of a large one in every case would fill the memory


@dataclass(frozen=True)
class Case:
    """One load case: a problem with its steps, and the swept values that set it apart."""

    problem: Setup
    coordinates: dict[str, float | str]

    @cached_property
    def description(self) -> "Description":
        data = describe(self.problem)
        digests = {name: digest(data[name]) for name in _PARTS}
        small = {digests[name]: data[name] for name in _PARTS if len(json.dumps(data[name])) <= _SMALL_PART}
        return Description(digest(data), data | digests, small)

    @property
    def identity(self) -> str:
        return self.description.identity


@dataclass(frozen=True)
class Job:
    """One method on one load case. `refusal` says why it cannot run, if so."""

    case: Case
    method: Method
    refusal: str | None = None
    pool: Callable[[Rounds[Estimate], Setup], Rounds[Estimate]] | None = None  # turns its work into shared work
    levels: tuple[float, ...] = ()  # those of the pool, if later runs must keep to them
    pool_name: str = ""  # that of its leading case
    donor: str = ""  # the name of the case whose training it starts from

    @cached_property
    def options(self) -> dict[str, object]:
        return self.method.model_dump(mode="json", exclude_none=True)

    @cached_property
    def key(self) -> str:
        """Names the result."""
        asked = [self.case.problem.sensitivities] if self.case.problem.sensitivities else []
        return digest([NUMERICS, self.case.identity, self.method.name, self.options, *asked])

    @cached_property
    def family(self) -> str:
        """Marks the checkpoints that it makes, which stay as long as a job of that family is in the plan."""
        return digest([NUMERICS, self.case.identity, self.method.name])

    def rounds(self) -> Rounds[Estimate]:
        rounds = analyse(self.method, self.case.problem)
        return self.pool(rounds, self.case.problem) if self.pool else rounds


@dataclass
class Plan:
    """JSON for the store. Cases refer to `parts` by digest, so a sweep holds a large structure once."""

    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    parts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, jobs: list[Job]) -> Self:
        plan = cls()
        for job in jobs:
            problem = job.case.problem
            if problem.name not in plan.cases:
                plan._add_case(job.case)
            entry: dict[str, object] = {"key": job.key, "family": job.family, "options": job.options}
            if job.levels:
                entry["levels"] = list(job.levels)
            entry["approximate"] = job.method.approximate
            plan.cases[problem.name]["jobs"][job.method.name] = entry
        return plan

    def _add_case(self, case: Case) -> None:
        problem = case.problem
        data = dict(case.description.problem)
        self.parts |= case.description.small_parts
        if large := [name for name in _PARTS if data[name] not in self.parts]:
            whole = describe(problem)
            self.parts |= {data[name]: whole[name] for name in large}
        entry = {"title": problem.title, "problem": data, "coordinates": case.coordinates, "jobs": {}}
        if problem.length_unit:  # a label, like the title
            entry["length_unit"] = problem.length_unit
        entry["times"] = {"intervals": problem.stepping.intervals, "stride": problem.stepping.stride}
        self.cases[problem.name] = entry

    def as_json(self) -> dict[str, object]:
        return {"cases": self.cases, "parts": self.parts}

    def problem(self, case: str) -> dict[str, Any]:
        data = self.cases[case]["problem"]
        return data | {name: self.parts[data[name]] for name in _PARTS}

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for case in self.cases.values() for method in case["jobs"]))

    @property
    def families(self) -> set[str]:
        return {job["family"] for case in self.cases.values() for job in case["jobs"].values()}

    def conflict(self, new: "Plan") -> str | None:
        """What differs, if `new` gives another problem a name that is taken."""
        for name in new.cases:
            if name in self.cases and self.cases[name]["problem"] != new.cases[name]["problem"]:
                old_problem, new_problem = self.problem(name), new.problem(name)
                if "times" not in self.cases[name] and "dt" not in new_problem:
                    old_problem.pop("dt", None)  # format 1 does not tell a chosen dt from a given one
                new_problem = _as_earlier_release_stored(old_problem, new_problem)
                if difference := _difference(old_problem, new_problem):
                    return f"holds case '{name}' {difference}"
        return None

    def extended(self, new: "Plan", where: str, is_done: Callable[[str], bool]) -> "Plan":
        """A job that takes the place of a finished one holds it as `earlier`. `is_done` takes a job's key."""
        if conflict := self.conflict(new):
            raise InputError(f"{where} {conflict}. Choose another --out, or add --overwrite to delete it.")
        cases = dict(self.cases)
        for name, case in new.cases.items():
            jobs = dict(cases[name]["jobs"]) if name in cases else {}
            if others := [method for method in jobs if method not in case["jobs"]]:
                self._warn_of_unchecked(new, name, others)
            for method, job in case["jobs"].items():
                earlier = jobs.get(method)
                if earlier and earlier["family"] == job["family"] and "levels" in earlier:
                    job = job | {"levels": earlier["levels"]}
                if earlier and not (earlier["key"] != job["key"] and is_done(earlier["key"])):
                    earlier = earlier.get("earlier")
                if earlier and earlier["key"] != job["key"]:
                    job = job | {"earlier": {key: value for key, value in earlier.items() if key != "earlier"}}
                jobs[method] = job
            cases[name] = case | {"jobs": jobs}
        return Plan(cases, self.parts | new.parts)

    def _warn_of_unchecked(self, new: "Plan", case: str, methods: list[str]) -> None:
        """Results from before a function's values were stored are kept, though nothing shows that they still hold."""
        structure = new.problem(case)["structure"]
        if _as_far_as_stored(self.problem(case)["structure"], structure) != structure:
            logging.getLogger("dfp").warning(
                f"{case}: an earlier release stored the results of {', '.join(methods)} without the values that the "
                "function reads. If its data files or helper modules have changed since, run those methods again."
            )

    def in_view(self, is_done: Callable[[str], bool]) -> "Plan":
        """With the earlier job in place of each that is not done, which it then holds as `later`."""
        cases = dict(self.cases)
        for name, case in self.cases.items():
            for method, job in case["jobs"].items():
                if "earlier" in job and not is_done(job["key"]) and is_done(job["earlier"]["key"]):
                    cases[name] = case | {"jobs": cases[name]["jobs"] | {method: job["earlier"] | {"later": job}}}
        return Plan(cases, self.parts)


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """In the terms of a case file. A year's `states` are rows of a name, the times a year and a digest."""
    old_states, new_states = old.get("states", []), new.get("states", [])
    if bool(old_states) != bool(new_states):
        return "as a year of weighted load cases" if old_states else "without weighted load cases"
    if [name for name, *_ in old_states] != [name for name, *_ in new_states]:
        return "with a different list of weighted load cases"
    if keys := [key for key in _changed(old, new) if key != "states"]:
        return f"with a different {', '.join(keys[:_MOST_NAMED])}"
    for (name, _, was), (_, _, now) in zip(old_states, new_states, strict=True):
        if was != now:
            return f"with different values in its load case '{name}'"
    return None if old_states == new_states else "with a different weight, rate or year"


def _have_same_text(old: object, new: object) -> bool:
    if not (isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys() == {"source", "name"}):
        return False
    return bool(old["name"] == new["name"] and without_values(old["source"]) == without_values(new["source"]))


def _as_earlier_release_stored(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """The `new` problem for a comparison. If `old` lacks a function's values, its results are not reused anyway."""
    structure = _as_far_as_stored(old["structure"], new["structure"])
    if structure == new["structure"]:
        return new
    if len(old.get("states", [])) == len(new.get("states", [])) > 0:  # their digests cover the values too
        new = new | {"states": [[*now[:-1], was[-1]] for was, now in zip(old["states"], new["states"], strict=True)]}
    return new | {"structure": structure}


def _as_far_as_stored(old: object, new: object) -> object:
    """`new` without the values of each function of which `old` has only the text, as earlier releases stored it."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [_as_far_as_stored(was, now) for was, now in zip(old, new, strict=True)]
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    if isinstance(new.get("source"), str) and old.get("source") == without_values(new["source"]):
        return new | {"source": old["source"]}
    return {name: _as_far_as_stored(old.get(name), value) for name, value in new.items()}


def _changed(old: object, new: object, path: str = "") -> list[str]:
    if isinstance(old, list) and isinstance(new, dict) and new.keys() == {"shape", "sha256"}:
        old = SparseMatrix.of(np.array(old)).fingerprint()  # a store may hold the entries of a large matrix
    if not (isinstance(old, dict) and isinstance(new, dict)) or (old.keys() | new.keys()) & _OF_CONTENTS:
        return [] if old == new else [path.lstrip(".") + " (in the values that it reads)" * _have_same_text(old, new)]
    return [key for name in old | new for key in _changed(old.get(name), new.get(name), f"{path}.{name}")]
