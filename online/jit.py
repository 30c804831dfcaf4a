"""How kernels are compiled, and the array types that they work on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]
Record = Any
"""One element of `Records`, whose fields a kernel reads as attributes."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without numba's runtime a kernel cannot allocate, and passing arrays counts no references.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PART = {"no_cpython_wrapper": True}


def new_records(count: int, fields: list[Any]) -> Records:
    """Return zeroed records, whose fields are attributes with or without compiling."""
    return np.zeros(count, np.dtype((np.record, np.dtype(fields, align=True))))


def kernel(function: _Function) -> _Function:
    """Compile a function over preallocated arrays."""
    try:
        return cast(_Function, numba.njit(**_OPTIONS, nogil=True, cache=True)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(_Function, numba.njit(**_OPTIONS, nogil=True)(function))


def inlined(function: _Function) -> _Function:
    """Compile a part that is merged into the kernels that call it. Python must not call it."""
    return cast(_Function, numba.njit(**_OPTIONS, **_PART, forceinline=True)(function))


def called(function: _Function) -> _Function:
    """Compile a part that kernels seldom call, and so keep apart. Python must not call it."""
    return cast(_Function, numba.njit(**_OPTIONS, **_PART)(function))


def compiled_for(function: _Function, *examples: object) -> _Function:
    """Return a kernel's machine code for arguments like these, which must never differ in type.

    Calling it skips numba's look at every argument, which costs more than a small chunk's work.
    """
    kinds = tuple(getattr(each, "numba_type", None) or numba.typeof(each) for each in examples)
    return cast(_Function, cast(Any, function).compile(kinds))


@contextmanager
def on_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled, rather than read from the cache."""
    waiting = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if waiting:
                waiting.pop()()

        def on_end(self, _: object) -> None:
            """Only the start is of interest."""

    with event.install_listener("numba:compile", Listener()):
        yield
