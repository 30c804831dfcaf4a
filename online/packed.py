"""Handing a kernel its whole workspace as one number.

numba unpacks every array of an argument on every call, which costs more than a small chunk's work.
Here that is done once, into a buffer, and the kernel reads the result from there.
"""

from typing import Any, Generic, TypeVar

import numba
import numpy as np
from numba import types

from online.jit import kernel
from online.lanes.arithmetic import primitive

Work = TypeVar("Work")
_MOST_BYTES = 4096


class _AddressType(types.Type):  # type: ignore[misc]
    """A Python integer that points at a packed workspace of some type."""

    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Address({content})")


def _model(known: Any, own: Any) -> Any:
    return numba.extending.models.PrimitiveModel(
        known, own, known.lookup(types.uint64).get_value_type()
    )


numba.extending.register_model(_AddressType)(_model)
numba.extending.unbox(_AddressType)(lambda _, value, context: context.unbox(types.uint64, value))


class Packed(Generic[Work]):
    """A named tuple of arrays, which it keeps alive, and its `address` for kernels."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self._buffer = np.zeros(_MOST_BYTES // 8, np.uint64)
        self.address: int = self._buffer.ctypes.data
        self.numba_type = _AddressType(numba.typeof(work))
        _pack(work, self.address)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy must point at its own arrays."""
        return Packed, (self.work,)


@primitive
def _write(_: Any, work: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        assert context.get_abi_sizeof(values[0].type) <= _MOST_BYTES
        builder.store(values[0], builder.inttoptr(values[1], values[0].type.as_pointer()))

    return types.void(work, address), emit


@kernel
def _pack(work: Any, address: int) -> None:
    _write(work, address)


@primitive
def unpack(_: Any, address: Any) -> Any:
    """In a kernel that was compiled for a `Packed`, the workspace at its address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(address.content)
        return builder.load(builder.inttoptr(values[0], kind.as_pointer()))

    return address.content(address), emit
