"""From names and options to methods."""

from collections.abc import Mapping, Sequence

from dfp.errors import InputError
from dfp.input.case.validation import validate
from dfp.methods.method import Method, SamplingMethod
from dfp.methods.registry import method_class
from dfp.model.problem import Problem

Methods = str | Method | Sequence[str | Method] | Mapping[str, Mapping[str, object]] | None


def make_method(name: str, options: Mapping[str, object], place: str) -> Method:
    """The method of this name, with its options validated. `place` is what messages call the case."""
    try:
        model = method_class(name)
    except InputError as error:
        raise InputError(f"{place}: methods: {error}") from None
    return validate(model, dict(options), place, f"methods.{name}")


def methods_for(problem: Problem, chosen: Methods, samples: int | None) -> list[Method]:
    """The methods to run. One that is chosen by name keeps the problem's options for it. The default is `auto`."""
    if isinstance(chosen, str | Method):
        chosen = [chosen]
    methods: dict[str, Method] = {}
    for item in chosen or problem.methods or ["auto"]:
        if isinstance(item, Method):
            name = item.name
            options = item.model_dump(exclude_unset=True)
        else:
            name = item
            options = problem.methods.get(name, {})
            if isinstance(chosen, Mapping) and chosen:
                options = options | dict(chosen[name])
        method = make_method(name, options, problem.name)
        if samples is not None and isinstance(method, SamplingMethod):
            method = make_method(name, options | {"samples": samples}, problem.name)
        if methods.setdefault(name, method) != method:
            raise InputError(f"methods: {name} is given twice with different options; sweep 'methods.{name}.KEY'")
    return list(methods.values())
