"""Reading and writing lanes in memory. Like all indexing in kernels, it checks no bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from online.lanes.arithmetic import (
    LANES,
    LANES_TYPE,
    VECTOR,
    as_vector,
    primitive,
)

_BYTE, _INDEX = ir.IntType(8), ir.IntType(64)
SAMPLES = ir.VectorType(ir.FloatType(), LANES)


class BlockType(types.Type):  # type: ignore[misc]
    """A pointer to a block."""

    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Block({record})")


register_model(BlockType)(lambda known, own: models.PrimitiveModel(known, own, _BYTE.as_pointer()))


def _fields(template: Any, kind: BlockType, name: str) -> Any:
    return LANES_TYPE if name in kind.record.fields else None


infer_getattr(
    type("BlockFields", (AttributeTemplate,), {"key": BlockType, "generic_resolve": _fields})
)


def _field(builder: Any, kind: BlockType, pointer: Any, name: str) -> Any:
    place = builder.gep(pointer, [_INDEX(kind.record.offset(name))])
    return builder.bitcast(place, VECTOR.as_pointer())


def _get(context: Any, builder: Any, kind: BlockType, pointer: Any, name: str) -> Any:
    return builder.load(_field(builder, kind, pointer, name), align=8)


def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    vector = as_vector(context, builder, signature.args[1], values[1])
    builder.store(vector, _field(builder, signature.args[0], values[0], name), align=8)


lower_getattr_generic(BlockType)(_get)
lower_setattr_generic(BlockType)(_set)


def item(context: Any, builder: Any, kind: Any, array: Any, indices: Any, target: Any) -> Any:
    """Emit a pointer to `target`, at one element of an array."""
    own = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, own, indices)
    return builder.bitcast(pointer, target.as_pointer())


@primitive
def block(_: Any, blocks: Any, first: Any) -> Any:
    """The block whose first channel this is."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return item(
            context, builder, blocks, values[0], [builder.udiv(values[1], _INDEX(LANES))], _BYTE
        )

    return BlockType(blocks.dtype)(blocks, types.int64), emit


@primitive
def lane(_: Any, whole: Any, index: Any) -> Any:
    """One channel of a block, as a record of single numbers in the same memory."""
    record = whole.record
    fields = [
        (name, {"type": types.float64, "offset": record.offset(name)}) for name in record.fields
    ]
    single = types.Record(fields, record.size, aligned=True)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.gep(values[0], [builder.mul(values[1], _INDEX(8))])
        return builder.bitcast(place, context.get_value_type(single))

    return single(whole, types.int64), emit


@primitive
def load(_: Any, rows: Any, row: Any, first: Any) -> Any:
    """Eight columns of a row of float64, from `first` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(item(context, builder, rows, values[0], values[1:], VECTOR), align=8)

    return LANES_TYPE(rows, types.int64, types.int64), emit


@primitive
def store(_: Any, rows: Any, row: Any, first: Any, value: Any) -> Any:
    """Write what `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = item(context, builder, rows, values[0], values[1:3], VECTOR)
        builder.store(as_vector(context, builder, value, values[3]), place, align=8)

    return types.void(rows, types.int64, types.int64, value), emit


@primitive
def load_samples(_: Any, samples: Any, row: Any, first: Any) -> Any:
    """Eight columns of a row of float32. Those beyond the last are not touched, and give 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = context.make_array(samples)(context, builder, values[0]).shape
        left = builder.sub(builder.extract_value(shape, 1), values[2])
        place = item(context, builder, samples, values[0], values[1:], ir.FloatType())
        result = cgutils.alloca_once(builder, SAMPLES)
        with builder.if_else(builder.icmp_signed(">=", left, _INDEX(LANES))) as (whole, part):
            with whole:
                builder.store(
                    builder.load(builder.bitcast(place, SAMPLES.as_pointer()), align=4), result
                )
            with part:
                vector, last = SAMPLES(None), builder.sub(left, _INDEX(1))
                for index in map(_INDEX, range(LANES - 1)):
                    is_there = builder.icmp_signed("<", index, left)
                    value = builder.load(
                        builder.gep(place, [builder.select(is_there, index, last)])
                    )
                    vector = builder.insert_element(
                        vector, builder.select(is_there, value, value.type(0)), index
                    )
                builder.store(vector, result)
        return builder.fpext(builder.load(result), VECTOR)

    return LANES_TYPE(samples, types.int64, types.int64), emit


@primitive
def store_samples(_: Any, samples: Any, row: Any, first: Any, value: Any) -> Any:
    """Round to eight columns of a row of float32, all of which must be there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = item(context, builder, samples, values[0], values[1:3], SAMPLES)
        builder.store(builder.fptrunc(values[3], SAMPLES), place, align=4)

    return types.void(samples, types.int64, types.int64, LANES_TYPE), emit


@primitive
def prefetch(_: Any, rows: Any, row: Any, column: Any) -> Any:
    """Start fetching the cache line of one value."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place, flag = item(context, builder, rows, values[0], values[1:], _BYTE), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, flag(0), flag(3), flag(1)])

    return types.void(rows, types.int64, types.int64), emit
