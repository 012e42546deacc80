"""A user's Python function, in a form that can be stored, compared and sent to workers."""

import contextlib
import functools
import hashlib
import inspect
import linecache
import sys
import threading
import types
from collections.abc import Callable
from typing import Any

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from dfp.errors import InputError
from dfp.model.spec import Spec

_importing = threading.Lock()


class Code(Spec):
    """The function `name` in the module `source`, or a `live` callable described by them."""

    source: str
    name: str
    live: SkipJsonSchema[Any] = Field(None, exclude=True, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _from_callable(cls, value: Any) -> Any:
        if not callable(value):
            return value
        import cloudpickle

        # The digest covers what the source does not show: closed-over values, and helpers in its module.
        state = hashlib.sha256()
        try:
            state.update(cloudpickle.dumps(value))
        except Exception as error:
            raise ValueError(f"cannot be sent to a worker ({error}); open files and handles inside it") from None
        source = ""
        with contextlib.suppress(OSError, TypeError):
            source = inspect.getsource(value)
            if value.__module__ != "__main__":
                state.update(inspect.getsource(sys.modules[value.__module__]).encode())
        name = getattr(value, "__name__", type(value).__name__)
        return {"source": f"{source}# state {state.hexdigest()[:20]}\n", "name": name, "live": value}

    def resolve(self) -> Callable[..., Any]:
        if self.live is not None:
            return self.live
        with _importing:
            function = getattr(_module(self.source), self.name, None)
        if not callable(function):
            raise InputError(f"structure.function: the file defines no function '{self.name}'")
        return function


@functools.cache
def _module(source: str) -> types.ModuleType:
    name = f"dfp_user_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    module = sys.modules[name] = types.ModuleType(name)
    linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
    try:
        exec(compile(source, name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"structure.function: its file fails to run: {user_fault(error)}") from None
    return module


def user_fault(error: BaseException) -> str:
    """An error in a user's code, with its line."""
    line, frame = getattr(error, "lineno", None), error.__traceback__
    while frame:
        if frame.tb_frame.f_code.co_filename.startswith("dfp_user_"):
            line = frame.tb_lineno
        frame = frame.tb_next
    return f"{type(error).__name__}: {getattr(error, 'msg', None) or error}" + (f" (line {line})" if line else "")
