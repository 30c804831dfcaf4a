"""The two vector types, and their operators."""

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
TRUTHS = ir.VectorType(ir.IntType(1), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


class MaskType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Mask")


register_model(LanesType)(lambda known, own: models.PrimitiveModel(known, own, VECTOR))
register_model(MaskType)(lambda known, own: models.PrimitiveModel(known, own, TRUTHS))
LANES_TYPE, MASK_TYPE = LanesType(), MaskType()


def repeated(builder: Any, value: Any) -> Any:
    """Emit a vector of one value."""
    kind, index = ir.VectorType(value.type, LANES), ir.IntType(32)
    first = builder.insert_element(kind(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit a value as a vector. A single number or truth goes into every lane."""
    if isinstance(kind, LanesType | MaskType):
        return value
    is_truth = isinstance(kind, types.Boolean)
    return repeated(
        builder, value if is_truth else context.cast(builder, value, kind, types.float64)
    )


def _define(
    function: Any, emit: Callable[..., Any], own: type, single: type, result: Any, arity: int = 2
) -> None:
    """Give an operator to operands of which at least one is a vector."""

    def typed(*kinds: Any) -> Any:
        fits = all(isinstance(kind, (own, single)) for kind in kinds)
        return result if fits and any(isinstance(kind, own) for kind in kinds) else None

    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(as_vector(context, builder, *pair) for pair in pairs))

    type_callable(function)(
        lambda _: (lambda a: typed(a)) if arity == 1 else lambda a, b: typed(a, b)
    )
    for kinds in itertools.product((own, single), repeat=arity):
        if own in kinds:
            lower_builtin(function, *kinds)(lowered)


def _magnitude(builder: Any, value: Any) -> Any:
    unsigned = builder.and_(builder.bitcast(value, _INTEGERS), _INTEGERS([2**63 - 1] * LANES))
    return builder.bitcast(unsigned, VECTOR)


def _comparing(sign: str) -> Callable[..., Any]:
    """As for single numbers, only != holds for NaN."""
    return lambda b, x, y: (b.fcmp_unordered if sign == "!=" else b.fcmp_ordered)(sign, x, y)


def _define_all() -> None:
    lower_cast(types.Number, LanesType)(
        lambda context, b, kind, _, v: as_vector(context, b, kind, v)
    )
    for name, emitted in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for own in (name, f"i{name}"):
            _define(
                getattr(operator, own),
                getattr(ir.IRBuilder, emitted),
                LanesType,
                types.Number,
                LANES_TYPE,
            )
    signs = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
    for name, sign in signs.items():
        _define(getattr(operator, name), _comparing(sign), LanesType, types.Number, MASK_TYPE)
    for name, emitted in {"and_": "and_", "iand": "and_", "or_": "or_", "ior": "or_"}.items():
        _define(
            getattr(operator, name),
            getattr(ir.IRBuilder, emitted),
            MaskType,
            types.Boolean,
            MASK_TYPE,
        )
    _define(operator.invert, ir.IRBuilder.not_, MaskType, types.Boolean, MASK_TYPE, 1)
    _define(abs, _magnitude, LanesType, types.Number, LANES_TYPE, 1)


_define_all()


def primitive(function: Callable[..., Any]) -> Any:
    """Make a function that only kernels can call. It returns its signature and its code."""
    return intrinsic(function)


@primitive
def splat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return LANES_TYPE(value), lambda context, builder, _, v: as_vector(
        context, builder, value, v[0]
    )


@primitive
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """In each lane, `yes` if the mask holds, and else `no`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return builder.select(*(as_vector(context, builder, *pair) for pair in pairs))

    return LANES_TYPE(mask, yes, no), emit


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))


@primitive
def any_of(_: Any, mask: Any) -> Any:
    """Whether a mask holds in any lane."""
    zero = ir.IntType(64)(0)
    return types.boolean(mask), lambda _, b, __, v: b.icmp_unsigned("!=", _bits(b, v[0]), zero)


@primitive
def count(_: Any, mask: Any) -> Any:
    """The number of lanes in which a mask holds."""
    return types.int64(mask), lambda _, builder, __, v: builder.ctpop(_bits(builder, v[0]))


@primitive
def has(_: Any, mask: Any, index: Any) -> Any:
    """Whether a mask holds in one lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.trunc(builder.lshr(_bits(builder, values[0]), values[1]), ir.IntType(1))

    return types.boolean(mask, types.int64), emit
