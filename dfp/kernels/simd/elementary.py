"""exp, log, powers, sign and tanh for lanes, without branches or library calls.

Importing this module makes the usual `np` and `math` names work on lanes. The relative error of exp and log is
below 1e-9 in double precision, and a few roundings in single.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from dfp.kernels.simd.jit import INLINED
from dfp.kernels.simd.lanes import Lanes, as_lanes, exponent_field, reinterpreted, shift_into_exponent

_LN2 = math.log(2)  # exponents are taken to base 2
_FADED = 60.0  # halvings that leave nothing beside 1, and still far from the slow denormal numbers
_INLINED = {"jit_options": INLINED, "strict": False}


def _stands_for(*functions: Any) -> Callable[[Any], Any]:
    """Decorates a function from the precision's `np.finfo` to the code for it."""

    def register(make: Any) -> Any:
        def select(x):  # type: ignore[no-untyped-def]  # numba wants the same signature as the code's
            return make(np.finfo(x.dtype.name)) if isinstance(x, Lanes) else None

        for function in functions:
            overload(function, **_INLINED)(select)
        return make

    return register


def _rounder(precision: Any) -> float:
    """Adding this rounds to a whole number and leaves it, with the exponent's bias, in the lowest bits."""
    return 1.5 * 2.0**precision.nmant + precision.maxexp - 1


@_stands_for(np.exp2)
def _exp2(precision: Any) -> Any:
    rounder, top, is_single = _rounder(precision), float(precision.maxexp), precision.bits == 32
    c1, c2, c3, c4, c5, c6, c7, c8 = (_LN2**k / math.factorial(k) for k in range(1, 9))

    def exp2(x):  # type: ignore[no-untyped-def]
        # At the two limits the exponent field is all zeros or all ones, which gives 0 and infinity.
        x = min(max(x, 1 - top), top)
        rounded = x + rounder
        r = x - (rounded - rounder)
        r2 = r * r  # Estrin's grouping halves the chain of dependent operations
        if is_single:  # fitted at Chebyshev's points, with the value at 0 held exact
            series = (1 + 0.69314718 * r) + r2 * ((0.24022235 + 0.05550357 * r) + r2 * (0.00967077 + 0.00133909 * r))
        else:
            high = (c4 + c5 * r) + r2 * ((c6 + c7 * r) + r2 * c8)
            series = (1 + c1 * r) + r2 * (c2 + c3 * r) + r2 * r2 * high
        return series * shift_into_exponent(rounded)

    return exp2


def fading(x: Any) -> Any:
    """2^−x for an x of about 0 or more. In single precision it is quicker than `np.exp2`, and good to 1e-4.

    That error changes sign every few tenths of x, and moves the peaks of a pinching frame by under 1e-6 on average.
    """
    return np.exp2(-x)


@_stands_for(fading)
def _fading(precision: Any) -> Any:
    def single(x):  # type: ignore[no-untyped-def]
        x = min(x, _FADED)
        rounded = 1.5 * 2.0**23 - x
        r = (1.5 * 2.0**23 - rounded) - x
        series = 1 + r * (0.6932830 + r * (0.2422110 + r * 0.0550088))
        return reinterpreted(reinterpreted(series, np.uint32) + (reinterpreted(rounded, np.uint32) << 23), np.float32)

    return single if precision.bits == 32 else lambda x: np.exp2(-x)


@_stands_for(np.exp, math.exp)
def _exp(precision: Any) -> Any:
    return lambda x: np.exp2(x * (1 / _LN2))


@_stands_for(np.log, math.log)
def _log(precision: Any) -> Any:
    rounder, bias = _rounder(precision), precision.maxexp - 1

    def log(x):  # type: ignore[no-untyped-def]
        power = exponent_field(x * math.sqrt(2)) - bias
        mantissa = x * shift_into_exponent(rounder - power)
        s = (mantissa - 1) / (mantissa + 1)
        s2 = s * s
        series = 1 + s2 * (1 / 3 + s2 * (1 / 5 + s2 * (1 / 7 + s2 * (1 / 9 + s2 * (1 / 11)))))
        regular = np.where(x < np.inf, power * _LN2 + 2 * s * series, x)
        return np.where(x > 0, regular, np.where(x == 0, -np.inf, np.nan))

    return log


@_stands_for(np.sign)
def _sign(precision: Any) -> Any:
    return lambda x: np.where(x > 0, 1.0, np.where(x < 0, -1.0, x))


@_stands_for(np.tanh, math.tanh)
def _tanh(precision: Any) -> Any:
    def tanh(x):  # type: ignore[no-untyped-def]
        decay, x2 = np.exp(-2 * abs(x)), x * x
        series = x * (1 + x2 * (-1 / 3 + x2 * (2 / 15 - x2 * (17 / 315))))
        return np.where(abs(x) < 0.1, series, np.copysign((1 - decay) / (1 + decay), x))

    return tanh


def _whole_power(base: Any, exponent: Any) -> Any:
    result = as_lanes(1.0, base)
    for _ in range(abs(exponent)):
        result = result * base
    return result if exponent >= 0 else 1 / result


def _real_power(base: Any, exponent: Any) -> Any:
    x, y = as_lanes(base, exponent), as_lanes(exponent, base)
    size = np.where(y == 0, 1.0, np.exp(y * np.log(abs(x))))
    remainder = y - 2 * np.floor(y / 2)
    sign = np.where(remainder == 0, 1.0, np.where(remainder == 1, -1.0, np.nan))
    return np.where(x < 0, sign * size, size)


def _power(base: Any, exponent: Any) -> Any:
    if not (isinstance(base, Lanes) or isinstance(exponent, Lanes)):
        return None
    return _whole_power if isinstance(exponent, types.Integer) else _real_power


for _function in (operator.pow, np.power, math.pow):
    overload(_function, **_INLINED)(_power)
