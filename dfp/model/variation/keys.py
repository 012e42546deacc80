"""Reading and replacing the values of a model by dotted keys, such as "structure.stiffness.2"."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from pydantic import ValidationError

from dfp.errors import InputError
from dfp.model.messages import explain_errors
from dfp.model.spec import Spec, stated_fields, suggestion

Model = TypeVar("Model", bound=Spec)


def as_table(value: object) -> dict[str, object]:
    """One level of a model or a table as a new dict. Its parts stay objects, so they are not validated again."""
    if not isinstance(value, Spec):
        return dict(value) if isinstance(value, dict) else {}
    fields = type(value).model_fields
    given = value.model_fields_set | {"kind"}
    return {fields[name].alias or name: item for name, item in value if name in given}


def with_value(parent: object, parts: list[str], value: object, place: str) -> object:
    """An unvalidated copy of `parent` with `value` under these parts of a dotted key."""
    if not parts:
        return value
    first, *rest = parts
    if isinstance(parent, list | tuple):
        if not (first.isdecimal() and 1 <= int(first) <= len(parent)):
            raise InputError(f"{place}: this list has entries 1 to {len(parent)}")
        index = int(first) - 1
        return [*parent[:index], with_value(parent[index], rest, value, place), *parent[index + 1 :]]
    if not isinstance(parent, Spec | dict | None):
        raise InputError(f"{place}: a single value has no part '{first}'; shorten the key")
    table = as_table(parent)
    # A file that has been read stands for the keys that it gives.
    if parts in (["file"], ["files"]) and isinstance(value, dict):
        return table | value
    default = getattr(parent, first, None) if isinstance(parent, Spec) else None
    child = table.get(first, default if isinstance(default, tuple) and default else None)
    return table | {first: with_value(child, rest, value, place)}


def with_values(model: Model, values: Mapping[str, object], place: str) -> Model:
    """A validated copy with these values, by dotted key. `place` is what messages call the model."""
    data: object = model
    for key, value in values.items():
        data = with_value(data, key.split("."), value, f"{place}: {key}")
    try:
        return type(model).model_validate(as_table(data))
    except ValidationError as invalid:
        raise InputError(explain_errors(invalid, data, place)) from None


def parts_of(value: object, with_defaults: bool = True) -> dict[str, object]:
    """What a model, a table or a list holds, by the next part of a dotted key."""
    if isinstance(value, Spec):
        fields = stated_fields(type(value))
        names = [name for name in fields if with_defaults or name in value.model_fields_set]
        return {fields[name].alias or name: getattr(value, name) for name in names}
    if isinstance(value, tuple):
        return {str(number): item for number, item in enumerate(value, 1)}
    return dict(value) if isinstance(value, dict) else {}


def value_of(model: Spec, key: str) -> object:
    """The value under a dotted key, which may be a default."""
    value: object = model
    for part in key.split("."):
        parts = parts_of(value)
        if part in parts:
            value = parts[part]
        elif isinstance(value, tuple) and value:
            raise InputError(f"{key}: this list has entries 1 to {len(value)}")
        elif parts:
            raise InputError(f"{key}: there is no '{part}'; {suggestion(part, parts)}")
        elif isinstance(value, float):
            raise InputError(f"{key}: a single value has no part '{part}'; shorten the key, or give a list there")
        else:
            raise InputError(f"{key}: the case gives nothing that holds '{part}'; add it there, with a value")
    return value


def numbers_in(value: object, key: str) -> Iterator[tuple[str, float]]:
    """The real numbers that are given at or under `key`, with their keys. Counts and indices are none."""
    if isinstance(value, float):
        yield key, value
    for part, item in parts_of(value, with_defaults=False).items():
        yield from numbers_in(item, f"{key}.{part}")
