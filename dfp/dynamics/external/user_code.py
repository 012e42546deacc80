"""Loading a user's Python function, and describing its errors."""

import collections
import functools
import hashlib
import linecache
import re
import sys
import threading
import types
from collections.abc import Callable, Collection, Mapping, Sequence

from dfp.errors import InputError
from dfp.model.code import Code
from dfp.model.user_functions.reads import reads_attribute

TIME = "t"  # its name in the argument `p`

_importing = threading.Lock()
_NUMBA_REASON = re.compile(r"^\s*((?:Untyped|Unknown|Use of unsupported|Cannot|Invalid use|No impl).*)", re.MULTILINE)


def resolve(code: Code, key: str = "structure.function") -> Callable[..., object]:
    """The function itself. Errors name the case file's `key`."""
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


def plain_function(code: Code, key: str = "structure.function") -> Callable[..., object]:
    """The Python function, even if the user has decorated it with numba."""
    function = resolve(code, key)
    return getattr(function, "py_func", function)


def reads_time(code: Code, names: Collection[str], key: str = "structure.function") -> bool:
    """Whether `p.t` is the time. It is not if one of the `names` of the parameters and processes is `t`."""
    return TIME not in names and reads_attribute(resolve(code, key), TIME)


def parameter_lengths(parameters: Mapping[str, object]) -> dict[str, int | None]:
    """The length of each list, in the order of the names. None stands for a single number."""
    return {name: len(value) if isinstance(value, tuple) else None for name, value in sorted(parameters.items())}


def named_tuple(names: Sequence[str]) -> Callable[..., tuple[object, ...]]:
    """The class of the argument `p` of a user's function."""
    return collections.namedtuple("Parameters", names)


def compile_fault(message: str) -> str:
    """The line of numba's long `message` that says what is wrong."""
    reasons = _NUMBA_REASON.findall(message)
    return reasons[-1] if reasons else message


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
    line = getattr(error, "lineno", None)  # a SyntaxError has no frame in the user's file
    frame = error.__traceback__
    while frame:
        if frame.tb_frame.f_code.co_filename.startswith("dfp_user_"):
            line = frame.tb_lineno
        frame = frame.tb_next
    text = f"{type(error).__name__}: {getattr(error, 'msg', None) or error}"
    return f"{text} (line {line})" if line else text
