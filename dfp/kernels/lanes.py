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

from dfp.kernels import BLOCK_BYTES

_SCALARS = (types.Float, types.Integer, types.Boolean)
_INDEX = ir.IntType(32)


class _OfBlock(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"{type(self).__name__}[{dtype}]")
        self.dtype, self.width = dtype, BLOCK_BYTES * 8 // dtype.bitwidth

    def vector(self, element: Any = None) -> Any:
        return ir.VectorType(element or (ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType()), self.width)


class Lanes(_OfBlock):
    """A plain number converts to lanes, so a sum may start from 0.0."""

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _SCALARS) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _SCALARS) else None


class _Mask(_OfBlock):
    pass


class _Rows(_OfBlock):
    """A view of one block of columns of a (row, path) array."""


@register_model(_Rows)
def _rows_model(manager: Any, kind: Any) -> Any:
    fields = [("data", types.CPointer(kind.dtype)), ("stride", types.intp), ("count", types.intp)]
    return models.StructModel(manager, kind, fields)


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector()))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector(ir.IntType(1))))


@lower_cast(types.Number, Lanes)
@lower_cast(types.IntegerLiteral, Lanes)
@lower_cast(types.Boolean, Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    real = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(target.vector()(ir.Undefined), real, _INDEX(0))
    return builder.shuffle_vector(first, first, target.vector(_INDEX)([0] * target.width))


def _define(functions: list[Any], result: Any, arguments: list[Any], emit: Callable[..., Any]) -> None:
    """Teach numba `functions`. The first block among the arguments sets the precision; plain numbers follow it."""

    def typed(*given: Any) -> Any:
        dtype = next((each.dtype for each in given if isinstance(each, _OfBlock)), None)
        if dtype is None:
            return None
        wanted = [kind(dtype) for kind in arguments]
        fits = (
            a == b or (isinstance(b, Lanes) and isinstance(a, _SCALARS)) for a, b in zip(given, wanted, strict=True)
        )
        return result(dtype)(*wanted) if all(fits) else None

    typers = {1: lambda a: typed(a), 2: lambda a, b: typed(a, b), 3: lambda a, b, c: typed(a, b, c)}
    for function in functions:
        type_callable(function)(lambda context: typers[len(arguments)])
        lower_builtin(function, *arguments)(lambda context, builder, signature, values: emit(builder, *values))


def _bits(vector: Any) -> int:
    return BLOCK_BYTES * 8 // vector.count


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
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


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
    field = builder.trunc(_past_mantissa(builder, "lshr", value), ir.VectorType(ir.IntType(16), value.type.count))
    return builder.sitofp(field, value.type)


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
any_lane = _compiled_only("any_lane")
lane_sum = _compiled_only("lane_sum")
lane_min = _compiled_only("lane_min")
lane_max = _compiled_only("lane_max")
shift_into_exponent = _compiled_only("shift_into_exponent")
exponent_field = _compiled_only("exponent_field")

for _name, _operator in [("fadd", "add"), ("fsub", "sub"), ("fmul", "mul"), ("fdiv", "truediv")]:
    _both = [getattr(operator, _operator), getattr(operator, "i" + _operator)]
    _define(_both, Lanes, [Lanes, Lanes], _arithmetic(_name))
for _symbol, _operator in [("<", "lt"), ("<=", "le"), (">", "gt"), (">=", "ge"), ("==", "eq"), ("!=", "ne")]:
    _define([getattr(operator, _operator)], _Mask, [Lanes, Lanes], _comparison(_symbol))
for _name in ["sqrt", "sin", "cos"]:
    _define([getattr(np, _name), getattr(math, _name)], Lanes, [Lanes], _llvm(_name))
for _function, _combine in [(lane_sum, _arithmetic("fadd")), (lane_min, _choice("<")), (lane_max, _choice(">"))]:
    _define([_function], lambda dtype: dtype, [Lanes], _fold(_combine))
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
_define([any_lane], lambda dtype: types.boolean, [_Mask], _any)
_define([exponent_field], Lanes, [Lanes], _exponent_field)
_define([shift_into_exponent], Lanes, [Lanes], lambda b, a: b.bitcast(_past_mantissa(b, "shl", a), a.type))


@intrinsic
def block(typing: Any, array: Any, start: Any) -> Any:
    """One block of the columns of a (row, path) array, from column `start`, indexed by row.

    A one-dimensional array holds values that all paths share, and is returned as it is.
    """
    if not isinstance(array.dtype, types.Float) or array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if array.ndim == 1:
            context.nrt.incref(builder, array, values[0])
            return values[0]
        source = context.make_array(array)(context, builder, values[0])
        rows = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        rows.count, rows.stride = cgutils.unpack_tuple(builder, source.shape)
        rows.data = builder.gep(source.data, [values[1]])
        return rows._getvalue()

    return (array if array.ndim == 1 else _Rows(array.dtype))(array, types.intp), emit


@intrinsic
def part(typing: Any, rows: Any, first: Any, count: Any) -> Any:
    """`count` rows of a block, or items of a plain array, from `first`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(rows, _Rows):
            return context.compile_internal(builder, lambda a, i, n: a[i : i + n], signature, values)
        view = cgutils.create_struct_proxy(rows)(context, builder, values[0])
        view.data = builder.gep(view.data, [builder.mul(values[1], view.stride)])
        view.count = values[2]
        return view._getvalue()

    return rows(rows, types.intp, types.intp), emit


def _address(context: Any, builder: Any, kind: Any, rows: Any, index: Any) -> Any:
    view = cgutils.create_struct_proxy(kind)(context, builder, rows)
    from_end = builder.icmp_signed("<", index, index.type(0))
    index = builder.select(from_end, builder.add(index, view.count), index)
    return builder.bitcast(builder.gep(view.data, [builder.mul(index, view.stride)]), kind.vector().as_pointer())


def _indexes(rows: Any, index: Any) -> bool:
    return isinstance(rows, _Rows) and isinstance(index, types.Integer)


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    return lambda rows, index: Lanes(rows.dtype)(rows, types.intp) if _indexes(rows, index) else None


@lower_builtin(operator.getitem, _Rows, types.intp)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args[0], *values), align=4, typ=signature.args[0].vector())


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    return lambda rows, index, value: types.none(rows, types.intp, Lanes(rows.dtype)) if _indexes(rows, index) else None


@lower_builtin(operator.setitem, _Rows, types.intp, Lanes)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature.args[0], *values[:2]), align=4)
    return context.get_dummy_value()


type_callable(len)(lambda context: lambda rows: types.intp if isinstance(rows, _Rows) else None)
lower_builtin(len, _Rows)(lambda context, builder, signature, values: builder.extract_value(values[0], 2))
