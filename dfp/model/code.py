"""A user's Python function, in a form that can be stored, compared and sent to workers."""

import contextlib
import hashlib
import inspect
import sys
from collections.abc import Callable

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from dfp.model.solver_files import SolverFile
from dfp.model.spec import Spec


class Code(Spec):
    """The function `name` in the module text `source`, or a `live` callable that those two only identify."""

    source: str
    name: str
    live: SkipJsonSchema[Callable[..., object] | None] = Field(None, exclude=True, repr=False)
    # Of a function that is compiled: the digest of what it read when the problem was made, and the files that it got.
    values: SkipJsonSchema[str] = Field("", exclude=True, repr=False)
    files: SkipJsonSchema[tuple[SolverFile, ...]] = Field((), exclude=True, repr=False)

    @model_validator(mode="before")
    @classmethod
    def _from_callable(cls, value: object) -> object:
        if not callable(value):
            return value
        import cloudpickle

        # The digest covers what the source does not show: closed-over values, and helpers in its module.
        digest = hashlib.sha256()
        try:
            digest.update(cloudpickle.dumps(value))
        except Exception as error:
            raise ValueError(f"cannot be sent to a worker ({error}); open files and handles inside it") from None
        source = ""
        with contextlib.suppress(OSError, TypeError):
            source = inspect.getsource(value)
            if value.__module__ != "__main__":
                digest.update(inspect.getsource(sys.modules[value.__module__]).encode())
        name = getattr(value, "__name__", type(value).__name__)
        return {"source": f"{source}# state {digest.hexdigest()[:20]}\n", "name": name, "live": value}
