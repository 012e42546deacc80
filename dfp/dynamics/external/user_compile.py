"""Preparing a user's Python function to be compiled into a kernel."""

import inspect
import types
from collections.abc import Callable

import numpy as np

from dfp.dynamics.external.user_code import TIME, named_tuple
from dfp.kernels.simd.blocks import part
from dfp.kernels.simd.fingerprint import names_in
from dfp.kernels.simd.jit import inline, inline_users
from dfp.kernels.structures.clock import time_in


def jitable(function: Callable[..., object], checks_bounds: bool = False) -> Callable[..., object]:
    """A copy of `function` that compiled code may call, with copies of the plain functions and arrays that it uses.

    The copies are a snapshot, so every precision is compiled from the same values.
    """
    copies: dict[types.FunctionType, Callable[..., object]] = {}

    def snapshot(value: object) -> object:
        if isinstance(value, np.ndarray):
            return value.copy()
        if type(value) is tuple:
            return tuple(map(snapshot, value))
        if inspect.isfunction(value) and value.__module__ == function.__module__:
            return copy_function(value)
        return value

    def copy_function(original: types.FunctionType) -> Callable[..., object]:
        if original in copies:
            return copies[original]
        namespace = dict(original.__globals__)
        closure = original.__closure__ or ()
        cells = tuple(types.CellType() for _ in closure)
        copy = types.FunctionType(original.__code__, namespace, original.__name__, original.__defaults__, cells)
        copies[original] = inline_users(copy, checks_bounds)  # before its names are filled in, as it may call itself
        namespace |= {name: snapshot(namespace[name]) for name in names_in(original.__code__) if name in namespace}
        for cell, original_cell in zip(cells, closure, strict=True):
            cell.cell_contents = snapshot(original_cell.cell_contents)
        return copies[original]

    return copy_function(function) if inspect.isfunction(function) else function


def parameter_builder(
    lengths: dict[str, int | None], first: int, processes: list[str], has_time: bool
) -> Callable[..., object]:
    """A compiled function that builds `p` from the flat parameters, starting at `first`, and the processes' values.

    numba builds a named tuple only from source text, so that text is generated.
    """
    fields = []
    for length in lengths.values():
        fields.append(f"values[{first}]" if length is None else f"part(values, {first}, {length})")
        first += length or 1
    fields += [f"processes[{index}]" for index in range(len(processes))]
    names = [*lengths, *processes]
    if has_time:
        names.append(TIME)
        fields.append("time_in(processes)")
    body = f"Parameters({', '.join(fields)})" if fields else "0"
    namespace = {"Parameters": named_tuple(names), "part": part, "time_in": time_in, "__name__": __name__}
    return inline(eval(f"lambda values, processes: {body}", namespace))
