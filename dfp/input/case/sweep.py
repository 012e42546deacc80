"""From a problem with `sweep` and `cases` to its load cases."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

from dfp.errors import InputError
from dfp.input.case.nesting import check_nesting
from dfp.input.case.validation import checked
from dfp.model.problem import Problem
from dfp.model.spec import Spec

MOST_CASES = 20_000


def case_count(problem: Problem) -> int:
    return max(len(problem.cases), 1) * math.prod(map(len, problem.sweep.values()))


def load_cases(problem: Problem) -> Iterator[tuple[Problem, dict[str, float | str]]]:
    """Each named case with each combination of swept values, and the values that set it apart."""
    if not problem.cases and not problem.sweep:
        yield problem, {}
        return
    check_nesting({"sweep": problem.sweep, "cases": list(problem.cases.values())}, problem.name)
    base = problem.model_copy(update={"sweep": {}, "cases": {}})
    for name, changes in (problem.cases or {problem.name: {}}).items():
        for picks in itertools.product(*(enumerate(values, 1) for values in problem.sweep.values())):
            swept = dict(zip(problem.sweep, picks, strict=True))
            labels = {key: _label(value, f"#{number}") for key, (number, value) in swept.items()}
            words = ", ".join(f"{key}={str(label).removesuffix('.0')}" for key, label in labels.items())
            full_name = f"{name} [{words}]" if words else name
            data: Any = base
            for key, value in (changes | {key: value for key, (_, value) in swept.items()}).items():
                data = _changed(data, key.split("."), value, f"{full_name}: {key}")
            own = {key: _label(value, name) for key, value in changes.items()}
            yield checked(Problem, _table(data) | {"name": full_name}, full_name), own | labels


def _label(value: Any, otherwise: str) -> float | str:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= 60 else otherwise


def _table(value: Any) -> dict[str, Any]:
    """One level of `value` as a new dict. Untouched parts stay objects, and are not validated again."""
    if not isinstance(value, Spec):
        return dict(value or {})
    fields = type(value).model_fields
    return {fields[name].alias or name: item for name, item in value if name in value.model_fields_set | {"kind"}}


def _changed(value: Any, path: list[str], new: Any, place: str) -> Any:
    if not path:
        return new
    if isinstance(value, list | tuple):
        if not (path[0].isdecimal() and 1 <= int(path[0]) <= len(value)):
            raise InputError(f"{place}: this list has entries 1 to {len(value)}")
        index = int(path[0]) - 1
        return [*value[:index], _changed(value[index], path[1:], new, place), *value[index + 1 :]]
    if not isinstance(value, Spec | dict | None):
        raise InputError(f"{place}: a single value has no part '{path[0]}'; shorten the key")
    table = _table(value)
    # A file that has been read stands for the keys that it gives.
    if path in (["file"], ["files"]) and isinstance(new, dict):
        return table | new
    return table | {path[0]: _changed(table.get(path[0]), path[1:], new, place)}
