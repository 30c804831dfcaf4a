"""Kernels over a block of rows x channels. Each carries its state from one block to the next."""

import numpy as np
from numpy.typing import NDArray

from online.filters import Filter, filter_row
from online.jit import Flags, Floats, Ints, kernel
from online.line_length import LineLength, slide

Marks = NDArray[np.int8]
"""Zero where nothing happens."""

UP, DOWN = 1, -1


@kernel
def filter_block(bank: Filter, values: Floats) -> None:
    """Filter in place."""
    for row in range(len(values)):
        filter_row(bank, values[row])


@kernel
def sum_block(window: LineLength, first: int, values: Floats) -> None:
    """Replace each value with the sum over the window that ends on it."""
    for row in range(len(values)):
        slide(window, first + row, values[row])
        for c in range(values.shape[1]):
            values[row, c] = window.sums[0, c]


@kernel
def mark_crossings(hits: Flags, above: Flags, marks: Marks) -> None:
    """Mark the first row of each run of hits with UP, and the row after it with DOWN."""
    for row in range(len(hits)):
        for c in range(len(above)):
            marks[row, c] = np.int8(hits[row, c]) - np.int8(above[c])
            above[c] = hits[row, c]


@kernel
def hold(flags: Flags, rows: int, left: Ints) -> None:
    """Keep each flag set for `rows` more rows, in place."""
    for row in range(len(flags)):
        for c in range(len(left)):
            left[c] = rows + 1 if flags[row, c] else max(0, left[c] - 1)
            flags[row, c] = left[c] > 0


@kernel
def accumulate(values: Floats, usable: Flags, sums: Floats) -> None:
    """Add the count, the sum and the sum of squares of usable values to the rows of `sums`."""
    for row in range(len(values)):
        for c in range(values.shape[1]):
            if usable[row, c]:
                sums[0, c] += 1.0
                sums[1, c] += values[row, c]
                sums[2, c] += values[row, c] ** 2


def crossings(hits: Flags, above: Flags) -> Marks:
    """Return the marks of `mark_crossings`."""
    marks = np.empty(hits.shape, np.int8)
    mark_crossings(np.ascontiguousarray(hits), above, marks)
    return marks
