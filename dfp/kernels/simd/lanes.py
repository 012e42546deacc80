"""numba number types that hold one value for each path of a block, in double or single precision.

Code written for one path, compiled with such a type, advances a whole block in vector instructions. That does not
rest on the compiler's willingness to vectorise a loop, and LLVM maps the vectors onto whatever the processor has.
A comparison gives a mask for `np.where`; `if` on a mask does not compile.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from dfp.kernels.simd.processor import LANE_BYTES

_SCALARS = (types.Float, types.Integer, types.Boolean)
_INDEX = ir.IntType(32)
_REALS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}


class OfBlock(types.Type):
    def __init__(self, dtype: Any, width: int | None = None) -> None:
        self.dtype, self.width = dtype, width or LANE_BYTES * 8 // dtype.bitwidth
        super().__init__(f"{type(self).__name__}[{self.width} x {dtype}]")

    def vector(self, element: Any = None) -> Any:
        return ir.VectorType(element or _REALS.get(self.dtype) or ir.IntType(self.dtype.bitwidth), self.width)


class Lanes(OfBlock):
    """A plain number converts to lanes, so a sum may start from 0.0."""

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _SCALARS) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _SCALARS) else None


class _Mask(OfBlock):
    pass


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector()))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector(ir.IntType(1))))


@lower_cast(types.Number, Lanes)
@lower_cast(types.IntegerLiteral, Lanes)
@lower_cast(types.Boolean, Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    real = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(target.vector()(ir.Undefined), real, _INDEX(0))
    return builder.shuffle_vector(first, first, target.vector(_INDEX)([0] * target.width))


def _define(functions: list[Any], result: Any, arguments: list[Any], emit: Any, dtypes: Any = types.Float) -> None:
    """Teach numba `functions`. The first block among the arguments sets the precision; plain numbers follow it."""

    def typed(*given: Any) -> Any:
        first = next((argument for argument in given if isinstance(argument, OfBlock)), None)
        if first is None or not isinstance(first.dtype, dtypes):
            return None
        wanted = [kind(first.dtype, first.width) for kind in arguments]
        fits = (
            a == b or (isinstance(b, Lanes) and isinstance(a, _SCALARS)) for a, b in zip(given, wanted, strict=True)
        )
        return result(first.dtype, first.width)(*wanted) if all(fits) else None

    typers = {1: lambda a: typed(a), 2: lambda a, b: typed(a, b), 3: lambda a, b, c: typed(a, b, c)}
    for function in functions:
        type_callable(function)(lambda context: typers[len(arguments)])
        lower_builtin(function, *arguments)(lambda context, builder, signature, values: emit(builder, *values))


def _bits(vector: Any) -> int:
    return 64 if isinstance(vector.element, ir.DoubleType) else 32


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        vector = values[0].type
        signature, symbol = (
            ir.FunctionType(vector, [vector] * len(values)),
            f"llvm.{name}.v{vector.count}f{_bits(vector)}",
        )
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), values)

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        if isinstance(a.type.element, ir.IntType):
            return getattr(builder, name.removeprefix("f"))(a, b)
        return getattr(builder, name)(a, b, flags=("contract",))

    return emit


def _bitwise(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    compare = "fcmp_unordered" if symbol == "!=" else "fcmp_ordered"
    return lambda builder, a, b: getattr(builder, compare)(symbol, a, b)


def _choice(symbol: str) -> Callable[..., Any]:
    """Python's min and max: a NaN in the first argument stays."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


def _past_mantissa(builder: Any, shift: str, value: Any) -> Any:
    count, bits = value.type.count, _bits(value.type)
    integers = ir.VectorType(ir.IntType(bits), count)
    return getattr(builder, shift)(builder.bitcast(value, integers), integers([52 if bits == 64 else 23] * count))


def _exponent_field(builder: Any, value: Any) -> Any:
    field = builder.trunc(_past_mantissa(builder, "lshr", value), ir.VectorType(_INDEX, value.type.count))
    return builder.sitofp(field, value.type)


def _signed_as(builder: Any, value: Any, other: Any) -> Any:
    bits = _bits(value.type)
    integers = ir.VectorType(ir.IntType(bits), value.type.count)
    sign = builder.and_(builder.bitcast(other, integers), integers([1 << bits - 1] * value.type.count))
    return builder.bitcast(builder.xor(builder.bitcast(value, integers), sign), value.type)


def _any(builder: Any, mask: Any) -> Any:
    word = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, word), word(0))


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Reduce by halves, in an order that is the same on every processor."""

    def emit(builder: Any, value: Any) -> Any:
        while count := value.type.count // 2:
            halves = [ir.VectorType(_INDEX, count)(list(range(start, start + count))) for start in (0, count)]
            value = combine(builder, *(builder.shuffle_vector(value, value, half) for half in halves))
        return builder.extract_element(value, _INDEX(0))

    return emit


def _compiled_only(name: str) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        raise TypeError(f"{name} exists only in compiled code")

    function.__name__ = function.__qualname__ = name
    return function


as_lanes = _compiled_only("as_lanes")  # the first argument, in the second one's type if it is a plain number
signed_as = _compiled_only("signed_as")  # the first argument times the sign of the second, which counts for 0 too
any_lane = _compiled_only("any_lane")
lane_sum = _compiled_only("lane_sum")
lane_min = _compiled_only("lane_min")
lane_max = _compiled_only("lane_max")
shift_into_exponent = _compiled_only("shift_into_exponent")
exponent_field = _compiled_only("exponent_field")

for _name, _operator in [("fadd", "add"), ("fsub", "sub"), ("fmul", "mul"), ("fdiv", "truediv")]:
    _both = [getattr(operator, _operator), getattr(operator, "i" + _operator)]
    _define(_both, Lanes, [Lanes, Lanes], _arithmetic(_name), types.Number)
for _symbol, _operator in [("<", "lt"), ("<=", "le"), (">", "gt"), (">=", "ge"), ("==", "eq"), ("!=", "ne")]:
    _define([getattr(operator, _operator)], _Mask, [Lanes, Lanes], _comparison(_symbol))
for _name in ["sqrt", "sin", "cos"]:
    _define([getattr(np, _name), getattr(math, _name)], Lanes, [Lanes], _llvm(_name))
for _function, _combine in [(lane_sum, _arithmetic("fadd")), (lane_min, _choice("<")), (lane_max, _choice(">"))]:
    _define([_function], lambda dtype, _: dtype, [Lanes], _fold(_combine))
for _name, _operator in [("xor", "xor"), ("or_", "or_"), ("and_", "and_"), ("shl", "lshift"), ("lshr", "rshift")]:
    _define([getattr(operator, _operator)], Lanes, [Lanes, Lanes], _bitwise(_name), types.Integer)
_define([operator.neg], Lanes, [Lanes], lambda builder, a: builder.fneg(a))
_define([abs, np.abs, np.fabs, math.fabs], Lanes, [Lanes], _llvm("fabs"))
_define([np.floor], Lanes, [Lanes], _llvm("floor"))
_define([np.copysign, math.copysign], Lanes, [Lanes, Lanes], _llvm("copysign"))
_define([max, np.maximum], Lanes, [Lanes, Lanes], _choice(">"))
_define([min, np.minimum], Lanes, [Lanes, Lanes], _choice("<"))
_define([np.where], Lanes, [_Mask, Lanes, Lanes], lambda builder, *values: builder.select(*values))
_define([operator.and_], _Mask, [_Mask, _Mask], lambda builder, a, b: builder.and_(a, b))
_define([operator.or_], _Mask, [_Mask, _Mask], lambda builder, a, b: builder.or_(a, b))
_define([as_lanes], Lanes, [Lanes, Lanes], lambda builder, value, _: value)
_define([signed_as], Lanes, [Lanes, Lanes], _signed_as)
_define([any_lane], lambda *_: types.boolean, [_Mask], _any)
_define([exponent_field], Lanes, [Lanes], _exponent_field)
_define([shift_into_exponent], Lanes, [Lanes], lambda b, a: b.bitcast(_past_mantissa(b, "shl", a), a.type))


@intrinsic
def converted(typing: Any, value: Any, kind: Any) -> Any:
    """To a type, or an array's: integers to shorter ones or, taken as signed, to reals; and reals to others."""
    result = Lanes(kind.dtype, value.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(value.dtype, types.Integer):
            operation = builder.trunc if isinstance(result.dtype, types.Integer) else builder.sitofp
        else:
            operation = builder.fpext if result.dtype.bitwidth > value.dtype.bitwidth else builder.fptrunc
        return operation(values[0], result.vector())

    return result(value, kind), emit


@intrinsic
def reinterpreted(typing: Any, value: Any, kind: Any) -> Any:
    """The same bits as another type."""
    result = Lanes(kind.dtype, value.width)
    return result(value, kind), lambda context, builder, signature, values: builder.bitcast(values[0], result.vector())
