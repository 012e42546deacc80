"""From a problem with `sweep` and `cases` to its load cases."""

import itertools
import json
import math
from collections.abc import Iterator

from dfp.input.case.validation import check_nesting, validate
from dfp.input.context import TomlTable
from dfp.model.problem import Problem
from dfp.model.variation.keys import as_table, with_value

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
                data = with_value(data, key.split("."), value, f"{full_name}: {key}")
            yield validate(Problem, as_table(data) | {"name": full_name}, full_name), case_labels | swept_labels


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
