"""A digest of all that goes into a compiled function, to find it again in the disk cache.

numba freezes into the code every global and closed-over value that a function reads, so those count as much as its
text. Whatever is not understood here makes the function uncacheable: a stale kernel would be a wrong answer.
"""

import hashlib
import sys
import types
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_LIBRARIES = ("numpy", "math", "cmath", "operator", "_operator", "builtins")  # whose versions name the cache's folder
_LARGEST_ARRAY = 10**6  # bytes; numba keeps only the address of a larger one

# Functions that compile as they read. Any other may have been given another body by `numba.extending.overload`.
as_written: weakref.WeakSet[Any] = weakref.WeakSet()


class _Unknown(Exception):
    pass


def fingerprint(function: Any) -> str | None:
    try:
        return hashlib.sha256(repr(_of_function(function, [])).encode()).hexdigest()[:16]
    except _Unknown:
        return None


def names_in(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that it reads, those of its comprehensions and inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)


def _is_ours(value: Any) -> bool:
    """The kernels' sources name the cache's folder."""
    module = sys.modules.get(getattr(value, "__module__", ""))
    return module is not None and module.__name__.startswith("dfp.kernels.")


def _of_function(function: Any, seen: list[Any]) -> Any:
    if function in seen:
        return seen.index(function)
    seen.append(function)
    cells = [_of(cell.cell_contents, seen) for cell in function.__closure__ or ()]
    if _is_ours(function):
        return function.__module__, function.__code__.co_firstlineno, cells
    read = [name for name in names_in(function.__code__) if name in function.__globals__]
    values = [(name, _of(function.__globals__[name], seen)) for name in read]
    return _of(function.__code__, seen), _of(function.__defaults__, seen), cells, values


def _of(value: Any, seen: list[Any]) -> Any:
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject and value.nbytes <= _LARGEST_ARRAY:
        return type(value).__name__, value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_of(item, seen) for item in value]
    if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        return value._fields, _of(value.__new__.__defaults__, seen)
    if isinstance(value, types.CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars
        return value.co_code, value.co_argcount, names, _of(value.co_consts, seen)
    if isinstance(value, types.FunctionType) and (value in as_written or _is_ours(value)):
        return _of_function(value, seen)
    if _is_ours(kernel := getattr(value, "py_func", None)):
        return _of_function(kernel, seen)
    return _of_library(value)


def _of_library(value: Any) -> Any:
    name = getattr(value, "__name__", "")
    if isinstance(value, types.ModuleType) and name.partition(".")[0] in _LIBRARIES:
        return "module", name
    for library in (*_LIBRARIES, f"{__package__}.blocks"):
        if name and getattr(sys.modules.get(library), name, None) is value:
            return library, name
    raise _Unknown
