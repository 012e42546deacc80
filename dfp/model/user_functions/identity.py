"""The identity of a compiled function: its text, and the values that it reads, wherever they came from.

Values are compared, and not files, since a helper module that is imported already opens no file, and compiled code
can read nothing later.
"""

import ast
import enum
import functools
import hashlib
import re
import sys
import types
from collections.abc import Callable, Sequence

import numpy as np

from dfp.arrays import Array
from dfp.errors import InputError, ModelDiffers
from dfp.model.code import Code
from dfp.model.solver_files import SolverFile
from dfp.model.spec import BadValue
from dfp.model.user_functions.among_files import function_among
from dfp.model.user_functions.loading import run_file
from dfp.model.user_functions.reads import is_users, values_read, with_inner_code

_VALUES_LINE = re.compile(r"\n# values [0-9a-f]{20}\n\Z")  # ends a source that does not itself settle the values
_MANTISSA_BITS = 32  # of a number that count; another processor may round a computed constant differently
# A file that imports only these libraries, and uses none of these names, gives the same values wherever it is run.
_PURE_LIBRARIES = {
    *("numpy", "scipy", "numba", "math", "cmath", "operator", "functools", "itertools", "collections"),
    *("dataclasses", "enum", "typing", "__future__"),
}
_READERS = {
    *("open", "input", "eval", "exec", "__import__", "load", "loadtxt", "genfromtxt", "fromfile", "fromregex"),
    *("memmap", "open_memmap", "DataSource", "load_npz", "io", "datasets", "ctypeslib", "random", "rvs"),
}

_functions: dict[tuple[str, str], object] = {}  # by their source, which includes any line of values, and their name


def without_values(source: str) -> str:
    return _VALUES_LINE.sub("", source)


def _loaded(source: str, name: str, files: Sequence[SolverFile]) -> object:
    """None if the file has no such name."""
    return function_among(files, source, name) if files else getattr(run_file(source), name, None)


def with_values(code: Code, files: Sequence[SolverFile]) -> Code:
    """`code`, with the digest of what its function reads now. Raises `BadValue` if its file fails to run."""
    if code.values and code.files == tuple(files):
        return code
    source = without_values(code.source)
    if code.live is not None:
        values = _digest(code.live)
        is_settled = _is_settled_by_state(code.live)
    elif not files and _is_self_contained(source):
        return code
    else:
        try:
            function = _loaded(source, code.name, files)
        except InputError as error:
            raise BadValue("function", str(error)) from None
        values, is_settled = _digest(function), False
    if not is_settled:
        source += f"\n# values {values}\n"
    if code.live is None:
        _functions.setdefault((source, code.name), function)
    return code.model_copy(update={"source": source, "values": values, "files": tuple(files)})


def function_of(code: Code) -> Callable[..., object]:
    """Raises `ModelDiffers` if it reads other values here than where the problem was made."""
    if code.live is not None:
        _check_values(code, code.live)
        return code.live
    key = code.source, code.name
    if key not in _functions:
        try:
            function = _loaded(without_values(code.source), code.name, code.files)
        except InputError as error:
            if code.values:  # it did run where the problem was made
                raise ModelDiffers(str(error)) from None
            raise
        _check_values(code, function)
        _functions.setdefault(key, function)
    function = _functions[key]
    if not callable(function):
        raise InputError(f"the file defines no function '{code.name}'")
    return function


def _check_values(code: Code, function: object) -> None:
    if not code.values or _digest(function) == code.values:
        return
    if code.live is None:
        advice = "List its data files and helper modules in depends, so that every worker gets the same copies"
    else:
        advice = "Make the structure again after changing a value, and restart workers after editing a module"
    raise ModelDiffers(f"'{code.name}' reads other values than when the problem was made. {advice}")


@functools.lru_cache(maxsize=64)
def _is_self_contained(source: str) -> bool:
    """Such a file keeps the identity of its text alone, and need not be run until it is used."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return True  # it reads nothing, and its first use reports the error
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    names = {part for module in modules for part in module.split(".")}
    for node in nodes:
        if isinstance(node, ast.alias):
            names.add(node.name)
        elif isinstance(node, ast.Attribute) and not (isinstance(node.value, ast.Name) and node.value.id == "p"):
            names.add(node.attr)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            names.add(node.func.id)
    return all(module.partition(".")[0] in _PURE_LIBRARIES for module in modules) and not names & _READERS


def _is_settled_by_state(function: Callable[..., object]) -> bool:
    """Whether the digest that `Code` takes of a live function covers its values.

    That holds the text of its module, and the values of a function that is pickled whole, as one in a notebook is.
    """
    plain = getattr(function, "py_func", function)
    name = getattr(plain, "__module__", None)
    is_pickled_whole = name == "__main__" or "<" in getattr(plain, "__qualname__", "") or name not in sys.modules
    for _, value in values_read(function):
        if isinstance(value, types.ModuleType | types.FunctionType):
            if is_users(value) and getattr(value, "__module__", None) != name:
                return False
        elif not (is_pickled_whole or callable(value)):
            return False
    return True


def _digest(function: object) -> str:
    values = [(name, _described(value)) for name, value in values_read(function)]
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


def _described(value: object) -> object:
    """In a form whose `repr` is the same in every process."""
    if isinstance(value, float | complex | np.ndarray | np.generic):
        return _of_numbers(np.asarray(value))
    if value is None or isinstance(value, int | str | bytes):
        return repr(value)
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [_described(item) for item in value]
    if isinstance(value, frozenset | set):
        return sorted(repr(_described(item)) for item in value)
    if isinstance(value, dict):
        return [(_described(key), _described(item)) for key, item in value.items()]
    if isinstance(value, types.FunctionType) and is_users(value):
        return [_of_code(code) for code in with_inner_code(value.__code__)]
    if isinstance(value, type) and issubclass(value, enum.Enum):
        return [(member.name, _described(member.value)) for member in value]
    return getattr(value, "__name__", type(value).__name__)


def _of_code(code: types.CodeType) -> object:
    return code.co_code, code.co_names, _described(code.co_consts)


def _of_numbers(array: Array) -> object:
    if array.dtype.hasobject:
        return _described(array.tolist())
    content = array.tobytes()
    if array.dtype.kind == "f":
        mantissas, exponents = np.frexp(array.astype(float))
        content = np.ldexp(np.round(mantissas * 2**_MANTISSA_BITS), exponents - _MANTISSA_BITS).tobytes()
    return array.dtype.descr, array.shape, hashlib.sha256(content).hexdigest()
