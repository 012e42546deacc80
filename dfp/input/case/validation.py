"""Validation of a case's raw data: TOML with a limit on nesting, and messages that say where a stray key belongs."""

import functools
import re
import tomllib
import typing
from collections.abc import Iterator
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from dfp.errors import InputError
from dfp.input.context import TomlTable
from dfp.methods.method import Method
from dfp.methods.registry import METHODS, method_class
from dfp.model.messages import explain_errors
from dfp.model.problem import Problem

Model = TypeVar("Model", bound=BaseModel)

MOST_LEVELS = 32  # of nesting, so that no walk over a case exhausts the stack. A real case has under ten
# A dotted key such as a.b."c d".e with twice that many parts. It is refused unparsed, since tomllib's time grows as the
# square of their number.
_LONG_KEY = re.compile(rf"""\.(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.){{{2 * MOST_LEVELS}}}""")
_SEARCHED_DEPTH = 2  # of tables that are suggested for a stray key, such as [excitation.envelope]
_MOST_SUGGESTED = 3  # tables in one message
# Keys that name files. They are no fields of the model, since they are replaced before it is validated.
_TABLES_OF_FILE_KEYS = {"scatter": [""], "file": ["structure", "excitation"], "files": ["excitation", "structure"]}


def validate(model: type[Model], data: object, place: str, prefix: str = "") -> Model:
    """Validate `data` as a `model`. `prefix` is the key under which `data` stands in the file `place`."""
    try:
        return model.model_validate(data)
    except ValidationError as invalid:
        advice = _advice_on_stray_key if issubclass(model, Problem | Method) else None
        raise InputError(explain_errors(invalid, data, place, prefix, advice)) from None


def parse_toml(text: str, place: str) -> TomlTable:
    """Raises InputError if the text is nested too deeply, and any other ValueError if it is not TOML."""
    if _LONG_KEY.search(text):
        raise _too_deep(place)
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(place) from None
    cases = data.get("cases")
    # The names of load cases are left out, since their dots are no levels.
    check_nesting(data | {"cases": list(cases.values())} if isinstance(cases, dict) else data, place)
    return data


def check_nesting(data: object, place: str) -> None:
    """Each part of a dotted key counts as a level."""
    pending = [(data, 0)]
    while pending:
        value, depth = pending.pop()
        if depth > MOST_LEVELS:
            raise _too_deep(place)
        if isinstance(value, dict):
            pending += [(item, depth + 1 + str(key).count(".")) for key, item in value.items()]
        elif isinstance(value, list | tuple):
            pending += [(item, depth + 1) for item in value if isinstance(item, dict | list | tuple)]


def _too_deep(place: str) -> InputError:
    return InputError(
        f"{place}: a key or a value is nested over {MOST_LEVELS} levels deep; check its dots and brackets"
    )


def tables_taking(key: str) -> list[str]:
    """The dotted names of the tables that take this key, the shallowest first. The top level is ""."""
    return _TABLES_OF_FILE_KEYS.get(key) or _tables_by_key().get(key, [])


def _advice_on_stray_key(key: str, table: str) -> str | None:
    """Where a key that `table` does not take belongs, if another table takes it."""
    tables = tables_taking(key)
    if not tables or table in tables:  # in the second case, it is a key of another kind
        return None
    if tables[0] == "":
        return "it belongs at the top of the file, above the first [table]"
    shallowest = [f"[{name}]" for name in tables if _depth(name) == _depth(tables[0])]
    return f"it belongs in {' or '.join(shallowest[:_MOST_SUGGESTED])}"


def _depth(table: str) -> int:
    return table.count(".") + 1 if table else 0


@functools.cache
def _tables_by_key() -> dict[str, list[str]]:
    """Derived from the model's fields, so that a new kind of structure, load or method needs no entry here."""
    pairs = list(_keys_and_tables(Problem, ""))
    for name in METHODS:
        pairs += _keys_and_tables(method_class(name), f"methods.{name}")
    tables: dict[str, list[str]] = {}
    for key, table in sorted(dict.fromkeys(pairs), key=lambda pair: _depth(pair[1])):
        tables.setdefault(key, []).append(table)
    return tables


def _keys_and_tables(model: type[BaseModel], table: str) -> Iterator[tuple[str, str]]:
    for name, field in model.model_fields.items():
        key = field.alias or name
        yield key, table
        if _depth(table) < _SEARCHED_DEPTH:
            for inner in dict.fromkeys(_models_in(field.annotation)):
                if "law" not in inner.model_fields:  # a distribution may stand for any number
                    yield from _keys_and_tables(inner, f"{table}.{key}".lstrip("."))


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)
