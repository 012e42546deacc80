"""Making a user's Python function fit to be compiled into a kernel."""

import collections
import inspect
import types
from typing import Any

import numpy as np

from dfp.kernels.simd.blocks import part
from dfp.kernels.simd.fingerprint import names_in
from dfp.kernels.simd.jit import inline, inline_users


def jitable(function: Any, checks_bounds: bool = False) -> Any:
    """A copy of `function` that compiled code may call, with copies of the plain functions and arrays that it uses.

    The copies stay as they are now, so every precision is compiled from the same values.
    """
    copies: dict[Any, Any] = {}

    def frozen(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.copy()
        if type(value) is tuple:
            return tuple(map(frozen, value))
        if not inspect.isfunction(value) or value.__module__ != function.__module__:
            return value
        if value not in copies:
            names, cells = dict(value.__globals__), tuple(types.CellType() for _ in value.__closure__ or ())
            copy = types.FunctionType(value.__code__, names, value.__name__, value.__defaults__, cells)
            copies[value] = inline_users(copy, checks_bounds)
            names |= {name: frozen(names[name]) for name in names_in(value.__code__) if name in names}
            for cell, original in zip(cells, value.__closure__ or (), strict=True):
                cell.cell_contents = frozen(original.cell_contents)
        return copies[value]

    return frozen(function)


def namer(lengths: dict[str, int | None], first: int, processes: list[str]) -> Any:
    """A compiled function from flat parameters and processes to a named tuple, which numba builds only from source."""
    fields = []
    for length in lengths.values():
        fields.append(f"values[{first}]" if length is None else f"part(values, {first}, {length})")
        first += length or 1
    fields += [f"seen[{index}]" for index in range(len(processes))]
    kind = collections.namedtuple("Parameters", [*lengths, *processes])  # type: ignore[misc]
    names = {"Parameters": kind, "part": part, "__name__": __name__}
    return inline(eval("lambda values, seen: " + (f"Parameters({', '.join(fields)})" if fields else "0"), names))
