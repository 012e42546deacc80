"""A name for everything that decides a work's result. Works of one name are computed once, whoever asks."""

import hashlib
import weakref
from collections.abc import Callable

import numpy as np
from pydantic import BaseModel

from dfp._version import NUMERICS
from dfp.arrays import Array
from dfp.methods.work import Reduce, Work
from dfp.model.problem import Problem

_LABELS = ("name", "title", "methods", "design")  # of a problem; they change no number
# Fields, by class, that earlier releases lacked. Other fields settle them, or they count only if they are given.
_DERIVED = {("Code", "values"), ("Code", "files")}
_ADDED = {("Equations", "depends"), ("OwnElement", "depends"), ("Setup", "sensitivities"), ("Setup", "layout")}
_PLAIN = {float, int, str, bool, type(None)}
_known: dict[int, tuple[object, str]] = {}  # by id: models are frozen, and a sweep's cases share most parts


class _Opaque(TypeError):
    """The value is of no type that is described here."""


def _digest(data: bytes | Array) -> str:
    return hashlib.sha256(data if isinstance(data, bytes) else data.data).hexdigest()[:24]


def _described(value: object) -> str:
    if type(value) in _PLAIN:
        return repr(value)
    if isinstance(value, list | tuple):
        if _PLAIN.issuperset(map(type, value)):
            return repr(tuple(value))
        return f"({','.join(map(_described, value))})"
    if isinstance(value, BaseModel):
        return _of_model(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}{_digest(np.ascontiguousarray(value).reshape(-1).view(np.uint8))}"
    if isinstance(value, dict):
        return f"dict{_described(sorted(value.items()))}"
    if isinstance(value, np.generic):
        return repr(value.item())
    if isinstance(value, bytes):
        return f"bytes{_digest(value)}"
    if isinstance(value, str | int | float):
        return repr(value)
    raise _Opaque(f"work cannot take an argument of type {type(value).__name__}")


def _of_model(model: BaseModel) -> str:
    """Not its JSON, which leaves out private attributes and the fields of a subclass."""
    if known := _known.get(key := id(model)):
        return known[1]
    parts = [type(model).__qualname__, _described(model.__pydantic_private__)]
    for name, field in type(model).model_fields.items():
        if name in _LABELS and isinstance(model, Problem):
            continue
        value = getattr(model, name)
        place = type(model).__name__, name
        if place in _DERIVED or (place in _ADDED and not value):
            continue
        try:
            parts.append("" if callable(value) else _described(value))
        except _Opaque:  # such as a sparse matrix. One that is excluded follows from the other fields.
            parts.append("" if field.exclude else model.model_dump_json(include={name}))
    digest = _digest("|".join(parts).encode())
    _known[key] = weakref.ref(model, lambda _, forget=_known.pop: forget(key, None)), digest  # type: ignore[misc]
    return digest


def _path_of(function: Callable[..., object]) -> str:
    """An object that wraps a function takes that function's name, but not its module."""
    wrapped = [_path_of(member) for member in getattr(function, "__dict__", {}).values() if callable(member)]
    return f"{function.__module__}.{function.__name__}({','.join(wrapped)})"


def digest_of(value: object) -> str:
    return _digest(_described(value).encode())


def name_of(work: Work) -> str:
    """How many paths are asked for is no part of it, so that a longer run reuses a shorter one."""
    parts: list[object] = [NUMERICS, _path_of(work.function), work.arguments]
    if isinstance(work, Reduce):
        parts += [work.shards.first, work.shards.largest, _path_of(work.merge)]
    else:
        parts.append(work.fresh)
    return f"{work.function.__name__}-{digest_of(parts)}"
