"""Where a key belongs, for one that stands in the wrong table."""

import functools
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from dfp.methods.registry import METHODS, method_class
from dfp.model.problem import Problem

_DEEPEST = 2  # tables within tables that are searched
_READ_FROM_FILES = {"scatter": [""], "file": ["structure", "excitation"], "files": ["excitation", "structure"]}


def homes_of(key: str) -> list[str]:
    """The dotted tables that take this key, the nearest to the top first. The top itself is ""."""
    return _READ_FROM_FILES.get(key) or _homes().get(key, [])


def pointer(key: str, table: str) -> str | None:
    """Advice on a `key` that `table` does not take, if another table does."""
    homes = homes_of(key)
    if not homes or table in homes:  # then another kind takes it
        return None
    if homes[0] == "":
        return "it belongs at the top of the file, above the first [table]"
    nearest = [home for home in homes if home.count(".") == homes[0].count(".")]
    return f"it belongs in {' or '.join(f'[{home}]' for home in nearest[:3])}"


@functools.cache
def _homes() -> dict[str, list[str]]:
    pairs = list(_keys(Problem, ""))
    for name in METHODS:
        pairs += _keys(method_class(name), f"methods.{name}")
    homes: dict[str, list[str]] = {}
    for key, table in sorted(dict.fromkeys(pairs), key=lambda pair: pair[1].count(".") + bool(pair[1])):
        homes.setdefault(key, []).append(table)
    return homes


def _keys(kind: type[BaseModel], table: str) -> Iterator[tuple[str, str]]:
    for name, field in kind.model_fields.items():
        key = field.alias or name
        yield key, table
        if table.count(".") + bool(table) < _DEEPEST:
            for inner in dict.fromkeys(_classes(field.annotation)):
                if "law" not in inner.model_fields:  # a law may stand for any number
                    yield from _keys(inner, f"{table}.{key}".lstrip("."))


def _classes(annotation: Any) -> Iterator[type[BaseModel]]:
    if typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _classes(argument)
