"""Pulling samples with arguments that were made once.

pylsl's own `pull_chunk` builds them anew, partly after the first sample has come, and that takes
longer than detection does.
"""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROWS = 2048
_AT_ONCE = ctypes.c_double(0.0)


class Puller:
    """Reads an inlet of numbers into `samples`, which the next pull overwrites.

    It does not keep the inlet alive, and must not be used once that is gone.
    """

    def __init__(self, pylsl: Any, inlet: Any, width: int) -> None:
        self.samples = np.empty((ROWS, width), np.dtype(inlet.value_type))
        self._stamps = np.empty(ROWS)
        self._pull, self._width, self._raise = inlet.do_pull_chunk, width, pylsl.util.handle_error
        self._error = ctypes.c_int()
        self._error_place = ctypes.byref(self._error)
        self._first, self._rest = (
            (
                inlet.obj,
                ctypes.c_void_p(self.samples[rows].ctypes.data),
                ctypes.c_void_p(self._stamps[rows].ctypes.data),
                ctypes.c_size_t(self.samples[rows].size),
                ctypes.c_size_t(len(self._stamps[rows])),
            )
            for rows in (slice(1), slice(1, None))
        )

    def pull(self, timeout_s: float) -> NDArray[np.float64]:
        """Wait for one sample, take all that have come with it, and return their timestamps."""
        pull = self._pull
        if not pull(*self._first, ctypes.c_double(timeout_s), self._error_place):
            self._raise(self._error)
            return self._stamps[:0]
        # If the stream is lost just now, the next pull says so.
        return self._stamps[: 1 + pull(*self._rest, _AT_ONCE, self._error_place) // self._width]
