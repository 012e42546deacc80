"""exp, log, powers, sign and tanh for lanes, without branches or library calls.

Importing this module makes the usual `np` and `math` names work on lanes. The relative error of exp and log
is below 1e-9, far under that of any time step.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from dfp.kernels.jit import OPTIONS
from dfp.kernels.lanes import LANES, exponent_field, shift_into_exponent, spread

_LN2 = math.log(2)
# Adding this rounds to a whole number and leaves it, with the exponent's bias, in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023


def _stands_for(*functions: Any) -> Callable[[Any], Any]:
    def register(body: Any) -> Any:
        def select(x):  # type: ignore[no-untyped-def]  # numba wants the same signature as the body's
            return body if x == LANES else None

        for function in functions:
            overload(function, jit_options={"forceinline": True, **OPTIONS}, strict=False)(select)
        return body

    return register


@_stands_for(np.exp, math.exp)
def _exp(x: Any) -> Any:
    # At the two limits the exponent field is all zeros or all ones, which gives 0 and infinity.
    x = min(max(x, -709.0), 709.5)
    rounded = x * (1 / _LN2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    # Estrin's grouping halves the chain of dependent operations.
    r2 = r * r
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    high = (1 / 24 + r * (1 / 120)) + r2 * ((1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320))
    return (low + r2 * r2 * high) * shift_into_exponent(rounded)


@_stands_for(np.log, math.log)
def _log(x: Any) -> Any:
    power = exponent_field(x * math.sqrt(2)) - 1023
    mantissa = x * shift_into_exponent(_ROUNDER - power)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    series = 1 + s2 * (1 / 3 + s2 * (1 / 5 + s2 * (1 / 7 + s2 * (1 / 9 + s2 * (1 / 11)))))
    regular = np.where(x < np.inf, power * _LN2 + 2 * s * series, x)
    return np.where(x > 0, regular, np.where(x == 0, -np.inf, np.nan))


@_stands_for(np.sign)
def _sign(x: Any) -> Any:
    return np.where(x > 0, 1.0, np.where(x < 0, -1.0, x))


@_stands_for(np.tanh, math.tanh)
def _tanh(x: Any) -> Any:
    decay = np.exp(-2 * abs(x))
    return np.where(abs(x) < 1e-3, x - x * x * x / 3, np.copysign((1 - decay) / (1 + decay), x))


def _whole_power(base: Any, exponent: Any) -> Any:
    result = spread(1.0)
    for _ in range(abs(exponent)):
        result = result * base
    return result if exponent >= 0 else 1 / result


def _real_power(base: Any, exponent: Any) -> Any:
    x, y = spread(base), spread(exponent)
    size = np.where(y == 0, 1.0, np.exp(y * np.log(abs(x))))
    remainder = y - 2 * np.floor(y / 2)
    sign = np.where(remainder == 0, 1.0, np.where(remainder == 1, -1.0, np.nan))
    return np.where(x < 0, sign * size, size)


def _power(base: Any, exponent: Any) -> Any:
    if LANES not in (base, exponent):
        return None
    return _whole_power if isinstance(exponent, types.Integer) else _real_power


for _function in (operator.pow, np.power, math.pow):
    overload(_function, jit_options={"forceinline": True, **OPTIONS}, strict=False)(_power)
