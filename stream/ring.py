"""A preallocated ring buffer of rows."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_ALL = slice(None)


class RingBuffer:
    """Holds the latest rows of a stream, addressed by their count since the start.

    The capacity is a power of two, so a kernel finds row `n` at `rows[n & (len(rows) - 1)]`.
    Kernels write there in place, and their caller then advances `written`.
    """

    def __init__(self, min_rows: int, columns: int, dtype: DTypeLike = np.float64) -> None:
        self.capacity = 1 << (min_rows - 1).bit_length()
        # Filled now, so that no page is first touched in the middle of a run.
        self.rows: NDArray[Any] = np.full((self.capacity, columns), 0, dtype)
        self.written = 0

    def write(self, rows: NDArray[Any]) -> None:
        """Append rows, at most `capacity` at a time."""
        self.rows[np.arange(self.written, self.written + len(rows)) % self.capacity] = rows
        self.written += len(rows)

    def read(self, start: int, stop: int, column: int | slice = _ALL) -> NDArray[Any]:
        """Return a copy of rows `start` to `stop`, which must still be held."""
        oldest = max(0, self.written - self.capacity)
        if not oldest <= start <= stop <= self.written:
            raise IndexError(f"rows {start}:{stop} are not among {oldest}:{self.written}")
        return self.rows[np.arange(start, stop) % self.capacity, column]
