"""How kernels are compiled, and the array types that they work on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]
Record = Any
"""One element of `Records`, whose fields a kernel reads as attributes."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without numba's runtime a kernel cannot allocate, and passing arrays counts no references.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile a function over preallocated arrays."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a kernel that runs for every sample, and is merged into its callers."""
    return cast(_Function, numba.njit(**_OPTIONS, forceinline=True)(function))


def compiled_for(function: _Function, *examples: object) -> _Function:
    """Return a kernel's machine code for arguments like these, which must never differ in type.

    Calling it skips numba's look at every argument, which costs more than a small chunk's work.
    """
    return cast(_Function, cast(Any, function).compile(tuple(map(numba.typeof, examples))))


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
