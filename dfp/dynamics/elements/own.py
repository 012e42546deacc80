"""Compiling the elements that a user wrote."""

import collections
import re
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from dfp.arrays import Array
from dfp.dynamics.user_code import resolve, user_fault
from dfp.dynamics.user_compile import jitable, namer
from dfp.errors import InputError
from dfp.kernels.arrays import whole_blocks
from dfp.kernels.own_element import own_law, type_check
from dfp.model.elements.own import OwnElement

_compiling = threading.Lock()
_laws: dict[Any, Callable[..., Any]] = {}


def _lengths(element: OwnElement) -> dict[str, int | None]:
    pairs = sorted(element.parameters.items())
    return {name: len(value) if isinstance(value, tuple) else None for name, value in pairs}


def own_key(element: OwnElement) -> tuple[Any, ...]:
    """Elements with the same key share their compiled law."""
    names = tuple(sorted(element.processes))
    return element.function.source, element.function.name, element.states, names, *_lengths(element).items()


def own_slots(element: OwnElement) -> int:
    return 3 * element.states + 1 + len(element.processes)


def _function(key: str, element: OwnElement) -> Callable[..., Any]:
    function = resolve(element.function, key)
    return getattr(function, "py_func", function)


def own_force(key: str, element: OwnElement, seen: Array | None = None) -> Array:
    """The force and dz at rest, in plain Python, which catches a wrong index before it is compiled."""
    values = {name: np.array(value)[()] for name, value in element.parameters.items()}
    values |= zip(sorted(element.processes), np.zeros(len(element.processes)) if seen is None else seen, strict=True)
    named = collections.namedtuple("Parameters", list(values))(**values)  # type: ignore[misc]
    function, rates, zero = _function(key, element), np.zeros(element.states), np.float64(0)
    try:
        with np.errstate(all="ignore"):
            force = np.asarray(function(zero, zero, np.zeros(element.states), named, rates), float)
    except Exception as error:
        raise InputError(f"{key}: {element.function.name}(u, v, z, p, dz) fails: {user_fault(error)}") from None
    if force.ndim or not np.isfinite([force, *rates]).all():
        raise InputError(f"{key}: must return the force as one finite number, even at rest, and fill dz likewise")
    return np.append(force, rates)


def _law(key: str, element: OwnElement) -> Callable[..., Any]:
    own_force(key, element)
    function = jitable(_function(key, element))
    count = len(element.constants())
    law = own_law(function, namer(_lengths(element), 0, sorted(element.processes)), element.states, count)
    try:
        type_check(law)(np.zeros((own_slots(element), whole_blocks(1, np.float64))), np.ones(count + 1))
    except NumbaError as error:
        pattern = r"^\s*((?:Untyped|Unknown|Use of unsupported|Cannot|Invalid use|No impl).*)"
        reason = (re.findall(pattern, str(error), re.M) or [str(error)])[-1]
        raise InputError(
            f"{key}: it cannot be compiled for many paths at once: {reason:.200}. Write np.where for `if`, and keep "
            "to arithmetic and the functions listed in docs/models.md"
        ) from None
    return law


def compiled_law(key: str, element: OwnElement) -> Callable[..., Any]:
    """Of this nominal `element`, which the case file has under that `key`."""
    with _compiling:
        if own_key(element) not in _laws:
            _laws[own_key(element)] = _law(key, element)
        return _laws[own_key(element)]
