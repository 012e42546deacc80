"""Compiling the elements that a user wrote."""

import collections
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from dfp.arrays import Array
from dfp.dynamics.external.user_code import compile_fault, parameter_lengths, plain_function, user_fault
from dfp.dynamics.external.user_compile import jitable, namer
from dfp.errors import InputError
from dfp.kernels.elements.user_element import type_check, user_model
from dfp.kernels.simd.arrays import whole_blocks
from dfp.model.elements.user_element import OwnElement

_compiling = threading.Lock()
_laws: dict[Any, Callable[..., Any]] = {}


def own_key(element: OwnElement) -> tuple[Any, ...]:
    """Elements with the same key share their compiled law."""
    names = tuple(sorted(element.processes))
    return (
        element.function.source,
        element.function.name,
        element.states,
        names,
        *parameter_lengths(element.parameters).items(),
    )


def own_slots(element: OwnElement) -> int:
    return 3 * element.states + 1 + len(element.processes)


def own_force(key: str, element: OwnElement, seen: Array | None = None) -> Array:
    """The force and dz at rest, in plain Python, which catches a wrong index before it is compiled."""
    values = {name: np.array(value)[()] for name, value in element.parameters.items()}
    values |= zip(sorted(element.processes), np.zeros(len(element.processes)) if seen is None else seen, strict=True)
    named = collections.namedtuple("Parameters", list(values))(**values)  # type: ignore[misc]
    function, rates, zero = plain_function(element.function, key), np.zeros(element.states), np.float64(0)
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
    function = jitable(plain_function(element.function, key))
    count = len(element.constants())
    law = user_model(
        function, namer(parameter_lengths(element.parameters), 0, sorted(element.processes)), element.states, count
    )
    try:
        type_check(law)(np.zeros((own_slots(element), whole_blocks(1, np.float64))), np.ones(count + 1))
    except NumbaError as error:
        reason = compile_fault(str(error))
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
