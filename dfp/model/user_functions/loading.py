"""Running a user's file, so that it finds its data files and helper modules as they are now."""

import contextlib
import hashlib
import importlib
import linecache
import sys
import types
from collections.abc import Iterator

from dfp.errors import InputError
from dfp.model.user_functions.reads import is_users

_MODULE_PREFIX = "dfp_user_"

_helpers: set[str] = set()  # the user's modules that the last file imported


def register_source(source: str) -> str:
    """Let tracebacks and numba's messages quote its lines. Returns the name of its module."""
    name = _MODULE_PREFIX + hashlib.sha256(source.encode()).hexdigest()[:16]
    linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
    return name


def run_file(source: str) -> types.ModuleType:
    """A new module, which runs in the working directory."""
    name = register_source(source)
    _forget_helpers()
    module = sys.modules[name] = types.ModuleType(name)
    try:
        with _recording_helpers():
            exec(compile(source, name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        is_missing = isinstance(error, FileNotFoundError | ModuleNotFoundError)
        advice = ". List the files of your own that it needs in depends" if is_missing else ""
        raise InputError(f"its file fails to run: {user_fault(error)}{advice}") from None
    return module


def _forget_helpers() -> None:
    """Python imports a module only once, and would keep a helper that has since been edited."""
    for name in _helpers:
        sys.modules.pop(name, None)
    _helpers.clear()
    importlib.invalidate_caches()


@contextlib.contextmanager
def _recording_helpers() -> Iterator[None]:
    known = set(sys.modules)
    # Cached bytecode is dated to the second, and so would hide a quick edit.
    usual, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = usual
        _helpers.update(name for name in set(sys.modules) - known if is_users(sys.modules.get(name)))


def user_fault(error: BaseException) -> str:
    """An error in a user's code, with its line."""
    line = getattr(error, "lineno", None)  # a SyntaxError has no frame in the user's file
    frame = error.__traceback__
    while frame:
        if frame.tb_frame.f_code.co_filename.startswith(_MODULE_PREFIX):
            line = frame.tb_lineno
        frame = frame.tb_next
    text = f"{type(error).__name__}: {getattr(error, 'msg', None) or error}"
    return f"{text} (line {line})" if line else text
