"""From names and options to methods."""

from collections.abc import Mapping, Sequence
from typing import Any

from dfp.errors import InputError
from dfp.input.case.validation import checked
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.registry import method_class
from dfp.model.problem import Problem

Methods = str | Method | Sequence[str | Method] | Mapping[str, Mapping[str, Any]] | None


def method_from(name: str, options: Mapping[str, Any], place: str) -> Method:
    try:
        kind = method_class(name)
    except InputError as error:
        raise InputError(f"{place}: methods: {error}") from None
    return checked(kind, dict(options), place, f"methods.{name}")


def methods_for(problem: Problem, chosen: Methods, samples: int | None) -> list[Method]:
    """A method chosen by name keeps the problem's options for it. With none at all, `auto` runs."""
    if isinstance(chosen, str | Method):
        chosen = [chosen]
    methods: dict[str, Method] = {}
    for item in chosen or problem.methods or ["auto"]:
        if isinstance(item, Method):
            name, options = item.name, item.model_dump(exclude_unset=True)
        else:
            name, options = item, problem.methods.get(item, {})
            options = options | dict(chosen[item]) if isinstance(chosen, Mapping) and chosen else options
        method = method_from(name, options, problem.name)
        if samples is not None and isinstance(method, SamplingMethod):
            method = method_from(name, options | {"samples": samples}, problem.name)
        if methods.setdefault(name, method) != method:
            raise InputError(f"methods: {name} is given twice with different options; sweep 'methods.{name}.KEY'")
    return list(methods.values())
