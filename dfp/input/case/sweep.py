"""From a problem with `sweep` and `cases` to its load cases."""

import itertools
import json
import math
from collections.abc import Iterator

from dfp.errors import InputError
from dfp.input.case.validation import check_nesting, validate
from dfp.input.context import TomlTable
from dfp.model.problem import Problem
from dfp.model.spec import Spec

MOST_CASES = 20_000  # in one run: all are planned and held on the client before any starts
_LONGEST_LABEL = 60  # characters: a longer value, such as a table, is labelled by its number or its case's name


def case_count(problem: Problem) -> int:
    return max(len(problem.cases), 1) * math.prod(map(len, problem.sweep.values()))


def load_cases(problem: Problem) -> Iterator[tuple[Problem, dict[str, float | str]]]:
    """Each named case with each combination of swept values, and the labels of the values that set it apart."""
    if not problem.cases and not problem.sweep:
        yield problem, {}
        return
    check_nesting({"sweep": problem.sweep, "cases": list(problem.cases.values())}, problem.name)
    base = problem.model_copy(update={"sweep": {}, "cases": {}})
    for name, changes in (problem.cases or {problem.name: {}}).items():
        case_labels = {key: _label(value, name) for key, value in changes.items()}
        for swept_values, swept_labels in _combinations(problem):
            suffix = ", ".join(f"{key}={str(label).removesuffix('.0')}" for key, label in swept_labels.items())
            full_name = f"{name} [{suffix}]" if suffix else name
            data: object = base
            for key, value in (changes | swept_values).items():
                data = _with_value(data, key.split("."), value, f"{full_name}: {key}")
            yield validate(Problem, _as_table(data) | {"name": full_name}, full_name), case_labels | swept_labels


def _combinations(problem: Problem) -> Iterator[tuple[TomlTable, dict[str, float | str]]]:
    """The values and the labels of each point of the sweep. Without a sweep there is one, which is empty."""
    for point in itertools.product(*(enumerate(values, 1) for values in problem.sweep.values())):
        values: TomlTable = {}
        labels = {}
        for key, (number, value) in zip(problem.sweep, point, strict=True):
            values[key] = value
            labels[key] = _label(value, f"#{number}")
        yield values, labels


def _label(value: object, fallback: str) -> float | str:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= _LONGEST_LABEL else fallback


def _as_table(value: object) -> TomlTable:
    """One level of a model or a table as a new dict. Its parts stay objects, so they are not validated again."""
    if not isinstance(value, Spec):
        return dict(value) if isinstance(value, dict) else {}
    fields = type(value).model_fields
    given = value.model_fields_set | {"kind"}
    return {fields[name].alias or name: item for name, item in value if name in given}


def _with_value(parent: object, parts: list[str], value: object, place: str) -> object:
    """A copy of `parent` with `value` under these parts of a dotted key."""
    if not parts:
        return value
    first, *rest = parts
    if isinstance(parent, list | tuple):
        if not (first.isdecimal() and 1 <= int(first) <= len(parent)):
            raise InputError(f"{place}: this list has entries 1 to {len(parent)}")
        index = int(first) - 1
        return [*parent[:index], _with_value(parent[index], rest, value, place), *parent[index + 1 :]]
    if not isinstance(parent, Spec | dict | None):
        raise InputError(f"{place}: a single value has no part '{first}'; shorten the key")
    table = _as_table(parent)
    # A file that has been read stands for the keys that it gives.
    if parts in (["file"], ["files"]) and isinstance(value, dict):
        return table | value
    return table | {first: _with_value(table.get(first), rest, value, place)}
