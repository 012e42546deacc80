"""A numba number type that holds one value for each of `WIDTH` paths.

Code written for one path, compiled with this type, advances a whole block in vector instructions. That
does not rest on the compiler's willingness to vectorise a loop, and LLVM maps the vectors onto whatever
the processor has. A comparison gives a mask for `np.where`; `if` on a mask does not compile.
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
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from dfp.kernels import WIDTH

_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_SCALARS = (types.Float, types.Integer, types.Boolean)


class _Lanes(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _SCALARS) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _SCALARS) else None


class _Mask(types.Type):
    pass


class _Rows(types.Type):
    """A view of one block of columns of a (row, path) array."""


LANES, MASK, ROWS = _Lanes("Lanes"), _Mask("Mask"), _Rows("Rows")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REALS))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))
_ROW_FIELDS = [("data", types.CPointer(types.float64)), ("stride", types.intp), ("count", types.intp)]
register_model(_Rows)(lambda manager, kind: models.StructModel(manager, kind, _ROW_FIELDS))


@lower_cast(types.Number, _Lanes)
@lower_cast(types.IntegerLiteral, _Lanes)
@lower_cast(types.Boolean, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    index = ir.IntType(32)
    real = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_REALS(ir.Undefined), real, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)([0] * WIDTH))


def _define(functions: list[Any], result: Any, arguments: list[Any], emit: Callable[..., Any]) -> None:
    """Teach numba `functions` for these argument types. Plain numbers are broadcast to lanes."""

    def accepts(given: Any, wanted: Any) -> bool:
        return given == wanted or (wanted == LANES and isinstance(given, _SCALARS))

    def typed(*given: Any) -> Any:
        fits = all(map(accepts, given, arguments)) and (LANES in given or MASK in given)
        return result(*arguments) if fits else None

    typers = {1: lambda a: typed(a), 2: lambda a, b: typed(a, b), 3: lambda a, b, c: typed(a, b, c)}
    for function in functions:
        type_callable(function)(lambda context: typers[len(arguments)])
        lower_builtin(function, *arguments)(lambda context, builder, sig, values: emit(builder, *values))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_REALS, [_REALS] * len(values))
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, values)

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    compare = "fcmp_unordered" if symbol == "!=" else "fcmp_ordered"
    return lambda builder, a, b: getattr(builder, compare)(symbol, a, b)


def _choice(symbol: str) -> Callable[..., Any]:
    """Python's min and max: a NaN in the first argument stays."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


def _shift_into_exponent(builder: Any, value: Any) -> Any:
    return builder.bitcast(builder.shl(builder.bitcast(value, _INTEGERS), _integers(52)), _REALS)


def _exponent_field(builder: Any, value: Any) -> Any:
    field = builder.lshr(builder.bitcast(value, _INTEGERS), _integers(52))
    return builder.sitofp(builder.trunc(field, ir.VectorType(ir.IntType(32), WIDTH)), _REALS)


def _any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Reduce by halves, in an order that is the same on every processor."""

    def emit(builder: Any, value: Any) -> Any:
        count = WIDTH
        while count > 1:
            count //= 2
            picks = ir.VectorType(ir.IntType(32), count)
            halves = [picks(list(range(start, start + count))) for start in (0, count)]
            value = combine(builder, *(builder.shuffle_vector(value, value, half) for half in halves))
        return builder.extract_element(value, ir.IntType(32)(0))

    return emit


def _compiled_only(name: str) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        raise TypeError(f"{name} exists only in compiled code")

    function.__name__ = function.__qualname__ = name
    return function


spread = _compiled_only("spread")  # the same number in every lane
any_lane = _compiled_only("any_lane")
lane_sum = _compiled_only("lane_sum")
lane_min = _compiled_only("lane_min")
lane_max = _compiled_only("lane_max")
shift_into_exponent = _compiled_only("shift_into_exponent")
exponent_field = _compiled_only("exponent_field")

for _name, _operator in [("fadd", "add"), ("fsub", "sub"), ("fmul", "mul"), ("fdiv", "truediv")]:
    _both = [getattr(operator, _operator), getattr(operator, "i" + _operator)]
    _define(_both, LANES, [LANES, LANES], _arithmetic(_name))
for _symbol, _operator in [("<", "lt"), ("<=", "le"), (">", "gt"), (">=", "ge"), ("==", "eq"), ("!=", "ne")]:
    _define([getattr(operator, _operator)], MASK, [LANES, LANES], _comparison(_symbol))
for _name in ["sqrt", "sin", "cos"]:
    _define([getattr(np, _name), getattr(math, _name)], LANES, [LANES], _llvm(_name))
_define([operator.neg], LANES, [LANES], lambda builder, a: builder.fneg(a))
_define([abs, np.abs, np.fabs, math.fabs], LANES, [LANES], _llvm("fabs"))
_define([np.floor], LANES, [LANES], _llvm("floor"))
_define([np.copysign, math.copysign], LANES, [LANES, LANES], _llvm("copysign"))
_define([max, np.maximum], LANES, [LANES, LANES], _choice(">"))
_define([min, np.minimum], LANES, [LANES, LANES], _choice("<"))
_define([np.where], LANES, [MASK, LANES, LANES], lambda builder, *values: builder.select(*values))
_define([operator.and_], MASK, [MASK, MASK], lambda builder, a, b: builder.and_(a, b))
_define([operator.or_], MASK, [MASK, MASK], lambda builder, a, b: builder.or_(a, b))
_define([any_lane], types.boolean, [MASK], _any)
_define([lane_sum], types.float64, [LANES], _fold(_arithmetic("fadd")))
_define([lane_min], types.float64, [LANES], _fold(_choice("<")))
_define([lane_max], types.float64, [LANES], _fold(_choice(">")))
_define([shift_into_exponent], LANES, [LANES], _shift_into_exponent)
_define([exponent_field], LANES, [LANES], _exponent_field)
type_callable(spread)(lambda context: lambda value: LANES(LANES))
lower_builtin(spread, LANES)(lambda context, builder, signature, values: values[0])


@intrinsic
def block(typing: Any, array: Any, start: Any) -> Any:
    """Columns `start` to `start + WIDTH` of a (row, path) array, indexed by row.

    A one-dimensional array holds values that all paths share, and is returned as it is.
    """
    if array.dtype != types.float64 or array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if array.ndim == 1:
            context.nrt.incref(builder, array, values[0])
            return values[0]
        source = context.make_array(array)(context, builder, values[0])
        rows = cgutils.create_struct_proxy(ROWS)(context, builder)
        rows.count, rows.stride = cgutils.unpack_tuple(builder, source.shape)
        rows.data = builder.gep(source.data, [values[1]])
        return rows._getvalue()

    return (array if array.ndim == 1 else ROWS)(array, types.intp), emit


@intrinsic
def part(typing: Any, rows: Any, first: Any, count: Any) -> Any:
    """`count` rows of a block, or items of a plain array, from `first`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if rows != ROWS:
            return context.compile_internal(builder, lambda a, i, n: a[i : i + n], signature, values)
        view = cgutils.create_struct_proxy(ROWS)(context, builder, values[0])
        view.data = builder.gep(view.data, [builder.mul(values[1], view.stride)])
        view.count = values[2]
        return view._getvalue()

    return rows(rows, types.intp, types.intp), emit


def _address(context: Any, builder: Any, rows: Any, index: Any) -> Any:
    view = cgutils.create_struct_proxy(ROWS)(context, builder, rows)
    index = builder.select(builder.icmp_signed("<", index, index.type(0)), builder.add(index, view.count), index)
    return builder.bitcast(builder.gep(view.data, [builder.mul(index, view.stride)]), _REALS.as_pointer())


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    def typer(rows: Any, index: Any) -> Any:
        return LANES(ROWS, types.intp) if rows == ROWS and isinstance(index, types.Integer) else None

    return typer


@lower_builtin(operator.getitem, ROWS, types.intp)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, *values), align=8, typ=_REALS)


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    def typer(rows: Any, index: Any, value: Any) -> Any:
        fits = rows == ROWS and isinstance(index, types.Integer)
        return types.none(ROWS, types.intp, LANES) if fits else None

    return typer


@lower_builtin(operator.setitem, ROWS, types.intp, LANES)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, *values[:2]), align=8)
    return context.get_dummy_value()


type_callable(len)(lambda context: lambda rows: types.intp if rows == ROWS else None)
lower_builtin(len, ROWS)(lambda context, builder, signature, values: builder.extract_value(values[0], 2))
