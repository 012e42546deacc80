"""Loading a user's Python function, and describing its errors."""

import collections
import re
import threading
from collections.abc import Callable, Collection, Mapping, Sequence

from dfp.errors import InputError, ModelDiffers
from dfp.model.code import Code
from dfp.model.user_functions.identity import function_of
from dfp.model.user_functions.loading import user_fault as user_fault
from dfp.model.user_functions.reads import reads_attribute

TIME = "t"  # its name in the argument `p`

_importing = threading.Lock()
_NUMBA_REASON = re.compile(r"^\s*((?:Untyped|Unknown|Use of unsupported|Cannot|Invalid use|No impl).*)", re.MULTILINE)


def resolve(code: Code, key: str = "structure.function") -> Callable[..., object]:
    """The function itself. Errors name the case file's `key`."""
    try:
        with _importing:
            return function_of(code)
    except (InputError, ModelDiffers) as error:
        raise type(error)(f"{key}: {error.args[0]}") from None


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
