"""The two decorators of compiled code, and the array types that it works on.

Under NUMBA_DISABLE_JIT=1 both leave plain Python, which a debugger can enter.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Codes = NDArray[np.int8]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]
Record = Any
"""One element of `Records`, whose fields a kernel reads as attributes."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without numba's runtime a kernel cannot allocate, and passing arrays counts no references.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_ONLINE = Path(__file__).parent.parent
_FILES = sorted([*_ONLINE.glob("dsp/*.py"), *_ONLINE.glob("detectors/**/*.py")])
_SOURCE = hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).digest()
_LINE_BYTES = 64
_IS_PLAIN = numba.config.DISABLE_JIT


def new_records(count: int, fields: list[Any]) -> Records:
    """Return zeroed records, whose fields are attributes with or without compiling."""
    # They lie on cache lines, since a vector that straddles two is slow to load.
    kind = np.dtype(fields, align=True)
    padding = [("_padding", "u1", (-kind.itemsize % _LINE_BYTES,))] * (kind.itemsize > _LINE_BYTES)
    kind = np.dtype((np.record, np.dtype([*fields, *padding], align=True)))
    memory = np.zeros(count * kind.itemsize + _LINE_BYTES, np.uint8)
    return memory[-memory.ctypes.data % _LINE_BYTES :][: count * kind.itemsize].view(kind)


def inlined(function: _Function) -> _Function:
    """Mark a function that kernels call. Python may call it too, uncompiled."""
    return cast(_Function, register_jitable(**_OPTIONS, forceinline=True)(function))


def kernel(function: _Function) -> _Function:
    """Compile a function over preallocated arrays, which Python calls."""
    return cast(_Function, np.errstate(all="ignore")(function) if _IS_PLAIN else _Kernel(function))


def bind(function: Callable[..., Any], *fixed: object, rest: Any) -> Callable[..., Any]:
    """Compile a kernel now, by a call with the arguments `rest`, and fix those before them.

    Later arguments must be of the same types as `rest`, for they are not checked again. Checking
    takes as long as a live chunk's work: the benchmark `chunks` is half again as slow with it.
    """
    function(*fixed, *rest)
    if isinstance(function, _Kernel):
        function = function.compiled.get_overload(tuple(map(numba.typeof, (*fixed, *rest))))
    return functools.partial(function, *fixed)


class _Kernel:
    """numba's cache misses an edit to a function in another file, and crashes on a damaged entry.

    So its entries are kept only while they, and the source of all kernels, match a checksum.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._compile = functools.partial(numba.njit, function, nogil=True, **_OPTIONS)
        self._name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._n_compiled = 0
        try:
            self.compiled = self._compile(cache=True)
            self._checksum = Path(self.compiled.stats.cache_path, f"{self._name}.sha256")
            if not self._checksum.is_file() or self._checksum.read_bytes() != self._digest():
                for path in self._entries():
                    path.unlink(missing_ok=True)
        except (RuntimeError, OSError):  # There is no usable folder for the cache.
            self.compiled = self._compile()

    def __call__(self, *arguments: object) -> Any:
        try:
            result = self.compiled(*arguments)
        except OSError:  # A kernel raises nothing, so the cache could not be read or written.
            self.compiled = self._compile()
            return self.compiled(*arguments)
        if len(self.compiled.overloads) > self._n_compiled:
            self._n_compiled = len(self.compiled.overloads)
            if self.compiled.stats.cache_path and self.compiled.stats.cache_misses:
                with suppress(OSError):
                    self._checksum.write_bytes(self._digest())
        return result

    def _entries(self) -> list[Path]:
        return sorted(self._checksum.parent.glob(f"{self._name}-*.nb[ci]"))

    def _digest(self) -> bytes:
        return hashlib.sha256(b"".join([_SOURCE, *map(Path.read_bytes, self._entries())])).digest()


@contextmanager
def on_compile(
    announce: Callable[[], None], progress: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Tell when a detector has to be compiled, which takes some seconds.

    Parameters
    ----------
    announce
        Called once, at the first kernel in the `with` block that is not in the cache.
    progress
        Called again and again for as long as the compiler works.
    """
    waiting = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if waiting:
                waiting.pop()()

        def on_end(self, _: object) -> None:
            progress()

    with event.install_listener("numba:compile", Listener()):
        yield
