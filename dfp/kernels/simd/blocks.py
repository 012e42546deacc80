"""Views of (row, path) arrays that give lanes, and the work space that goes with them."""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dfp.kernels.simd import elementary  # noqa: F401  (whoever takes lanes from a block needs exp and powers on them)
from dfp.kernels.simd.lanes import Lanes, OfBlock

_CACHE_LINE = 64  # bytes


class _Rows(OfBlock):
    """A view of as many columns as there are lanes."""


@register_model(_Rows)
def _rows_model(manager: Any, kind: Any) -> Any:
    fields = [("data", types.CPointer(kind.dtype)), ("stride", types.intp), ("count", types.intp)]
    return models.StructModel(manager, kind, fields)


def _view(array: Any, width: int | None) -> tuple[Any, Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if array.ndim == 1:
            context.nrt.incref(builder, array, values[0])
            return values[0]
        source = context.make_array(array)(context, builder, values[0])
        rows = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        rows.count, rows.stride = cgutils.unpack_tuple(builder, source.shape)
        rows.data = builder.gep(source.data, [values[1]])
        return rows._getvalue()

    return (array if array.ndim == 1 else _Rows(array.dtype, width))(array, types.intp), emit


@intrinsic
def block(typing: Any, array: Any, start: Any) -> Any:
    """`lane_count(array)` columns of a (row, path) array, from column `start`, indexed by row.

    A one-dimensional array holds values that all paths share, and is returned as it is.
    """
    return _view(array, None) if array.layout == "C" else None


@intrinsic
def block_as_doubles(typing: Any, array: Any, start: Any) -> Any:
    """The same, with only as many columns as there are lanes of doubles."""
    return _view(array, Lanes(types.float64).width) if array.layout == "C" else None


@intrinsic
def lane_count(typing: Any, array: Any) -> Any:
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, Lanes(array.dtype).width)


@intrinsic
def scratch(typing: Any, rows: Any, like: Any) -> Any:
    """An array (row, lane) in the precision of the array `like`. A block does not keep it alive: `release` does."""
    kind, width, size = types.Array(like.dtype, 2, "C"), Lanes(like.dtype).width, like.dtype.bitwidth // 8

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number, array = values[0].type, context.make_array(kind)(context, builder)
        memory = context.nrt.meminfo_alloc_aligned(builder, builder.mul(values[0], number(width * size)), _CACHE_LINE)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), array.data.type)
        shape, strides = [values[0], number(width)], [number(width * size), number(size)]
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=number(size), meminfo=memory)
        return array._getvalue()

    return kind(types.intp, like), emit


@intrinsic
def release(typing: Any, memory: Any) -> Any:
    """Marks the end of a `scratch` array's use. numba would otherwise free it as soon as its last block was taken."""
    return types.none(memory), lambda context, *_: context.get_dummy_value()


@intrinsic
def part(typing: Any, rows: Any, first: Any, count: Any) -> Any:
    """`count` rows of a block, or items of a plain array, from `first`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = cgutils.create_struct_proxy(rows)(context, builder, values[0])
        if isinstance(rows, _Rows):
            view.data, view.count = builder.gep(view.data, [builder.mul(values[1], view.stride)]), values[2]
        else:
            stride = view.itemsize if rows.layout == "C" else builder.extract_value(view.strides, 0)
            address = builder.bitcast(view.data, cgutils.voidptr_t)
            view.data = builder.bitcast(builder.gep(address, [builder.mul(values[1], stride)]), view.data.type)
            view.nitems, view.shape = values[2], cgutils.pack_array(builder, [values[2]])
            context.nrt.incref(builder, rows, values[0])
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
    return lambda rows, index: Lanes(rows.dtype, rows.width)(rows, types.intp) if _indexes(rows, index) else None


@lower_builtin(operator.getitem, _Rows, types.intp)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature.args[0], *values), align=4, typ=signature.args[0].vector())


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    return lambda rows, index, value: (
        types.none(rows, types.intp, Lanes(rows.dtype, rows.width)) if _indexes(rows, index) else None
    )


@lower_builtin(operator.setitem, _Rows, types.intp, Lanes)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature.args[0], *values[:2]), align=4)
    return context.get_dummy_value()


type_callable(len)(lambda context: lambda rows: types.intp if isinstance(rows, _Rows) else None)
lower_builtin(len, _Rows)(lambda context, builder, signature, values: builder.extract_value(values[0], 2))
