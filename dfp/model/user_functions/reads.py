"""All that a function reads besides its arguments. numba freezes just these values into the compiled code."""

import contextlib
import dis
import functools
import itertools
import os
import site
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[2])]
    return tuple(form(folder) + os.sep for folder in folders for form in (os.path.abspath, os.path.realpath))


def is_users(value: object) -> bool:
    """Whether this is a module or a function, and belongs neither to Python, nor to dfp or an installed library."""
    if isinstance(value, types.FunctionType):
        file = value.__globals__.get("__file__") or value.__code__.co_filename
    elif isinstance(value, types.ModuleType):
        file = vars(value).get("__file__") or next(iter(vars(value).get("__path__", ())), None)
    else:
        return False
    return file is not None and not file.startswith(_library_folders())


def _is_part_of(function: object, value: object) -> bool:
    """The functions of its own module are, even if the user has installed that."""
    is_beside = isinstance(value, types.FunctionType) and value.__module__ == getattr(function, "__module__", None)
    return is_beside or is_users(value)


def with_inner_code(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from with_inner_code(constant)


@functools.lru_cache(maxsize=256)
def _instructions(code: types.CodeType) -> list[dis.Instruction]:
    every = (instruction for part in with_inner_code(code) for instruction in dis.get_instructions(part))
    return [instruction for instruction in every if instruction.opname != "EXTENDED_ARG"]


def values_read(function: object) -> list[tuple[str, object]]:
    """By name, in a fixed order, from the function itself through the user's functions and modules that it uses."""
    values: list[tuple[str, object]] = []
    visited: set[tuple[int, tuple[str, ...]]] = set()

    def visit(name: str, value: object, attributes: tuple[str, ...]) -> None:
        if type(value).__module__.startswith("numba."):
            value = getattr(value, "py_func", None) or getattr(getattr(value, "_dispatcher", None), "py_func", value)
        values.append((name, value))
        if isinstance(value, tuple):
            for item in value:
                if callable(item):
                    visit(name, item, ())
        key = id(value), attributes if isinstance(value, types.ModuleType) else ()
        if key in visited or not _is_part_of(function, value):
            return
        visited.add(key)
        if isinstance(value, types.FunctionType):
            names = tuple(sorted({name for code in with_inner_code(value.__code__) for name in code.co_names}))
            for inner_name, inner in _outer_values(value):
                visit(inner_name, inner, names)
        else:
            for attribute in attributes:
                if attribute in vars(value):
                    visit(f"{name}.{attribute}", vars(value)[attribute], attributes)

    visit("", function, ())
    return values


def _outer_values(function: types.FunctionType) -> Iterator[tuple[str, object]]:
    """Its globals, the values that it closes over, and the defaults of its arguments."""
    code = function.__code__
    names = {instruction.argval for instruction in _instructions(code) if instruction.opname == "LOAD_GLOBAL"}
    for name in sorted(names & function.__globals__.keys()):
        yield name, function.__globals__[name]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            yield name, cell.cell_contents
    defaults = zip(reversed(code.co_varnames[: code.co_argcount]), reversed(function.__defaults__ or ()), strict=False)
    yield from defaults


def reads_attribute(function: object, attribute: str) -> bool:
    """Whether it, or a function that it calls, takes this attribute of an argument or of another local variable."""
    for _, value in values_read(function):
        if isinstance(value, types.FunctionType) and _is_part_of(function, value):
            for before, instruction in itertools.pairwise(_instructions(value.__code__)):
                is_local = "LOAD_FAST" in before.opname or before.opname == "LOAD_DEREF"
                if is_local and instruction.opname == "LOAD_ATTR" and instruction.argval == attribute:
                    return True
    return False
