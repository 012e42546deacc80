"""Running a user's Python file."""

import functools
import hashlib
import linecache
import re
import sys
import threading
import types
from collections.abc import Callable, Mapping
from typing import Any

from dfp.errors import InputError
from dfp.model.code import Code

_importing = threading.Lock()
_NUMBA_REASON = re.compile(r"^\s*((?:Untyped|Unknown|Use of unsupported|Cannot|Invalid use|No impl).*)", re.MULTILINE)


def resolve(code: Code, key: str = "structure.function") -> Callable[..., Any]:
    if code.live is not None:
        return code.live
    try:
        with _importing:
            function = getattr(_module(code.source), code.name, None)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if not callable(function):
        raise InputError(f"{key}: the file defines no function '{code.name}'")
    return function


def plain_function(code: Code, key: str = "structure.function") -> Callable[..., Any]:
    """As Python, even if the user has compiled it."""
    function = resolve(code, key)
    return getattr(function, "py_func", function)


def parameter_lengths(parameters: Mapping[str, Any]) -> dict[str, int | None]:
    """In the order of their names. None stands for a single number."""
    return {name: len(value) if isinstance(value, tuple) else None for name, value in sorted(parameters.items())}


def compile_fault(message: str) -> str:
    """The line of numba's long `message` that says what is wrong."""
    return (_NUMBA_REASON.findall(message) or [message])[-1]


@functools.cache
def _module(source: str) -> types.ModuleType:
    name = f"dfp_user_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    module = sys.modules[name] = types.ModuleType(name)
    linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
    try:
        exec(compile(source, name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"its file fails to run: {user_fault(error)}") from None
    return module


def user_fault(error: BaseException) -> str:
    """An error in a user's code, with its line."""
    line, frame = getattr(error, "lineno", None), error.__traceback__
    while frame:
        if frame.tb_frame.f_code.co_filename.startswith("dfp_user_"):
            line = frame.tb_lineno
        frame = frame.tb_next
    return f"{type(error).__name__}: {getattr(error, 'msg', None) or error}" + (f" (line {line})" if line else "")
