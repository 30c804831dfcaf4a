"""A column of times or counts as a file stores it: in some unit, and perhaps wrapping around."""

import math
from datetime import UTC, datetime
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

BLOCK = 2**19
UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIX_YEARS_S = (0.9e9, 4e9)
_TIMER_BITS = (16, 24, 31, 32)

Times = NDArray[np.float64]


class Sliceable(Protocol):
    """An array, in memory or on disk."""

    def __len__(self) -> int: ...
    def __getitem__(self, rows: slice, /) -> Any: ...


def unix_unit_s(first: float) -> float | None:
    """Return the unit in which a number is a date since 1998, from seconds to nanoseconds."""
    low_s, high_s = _UNIX_YEARS_S
    return next((u for u in (1.0, 1e-3, 1e-6, 1e-9) if low_s < first * u < high_s), None)


class Unwrapped:
    """Stored stamps, counting on where their counter overflows, and multiplied by `unit`."""

    def __init__(self, stamps: Sliceable, *, are_counts: bool = False) -> None:
        self._stamps, self.unit = stamps, 1.0
        falls, before, after, most = [np.empty(0, np.intp)], [np.empty(0)], [np.empty(0)], 0.0
        for start in range(0, len(stamps) - 1, BLOCK):
            block = np.asarray(stamps[start : start + BLOCK + 1], np.float64).ravel()
            rows = np.flatnonzero(np.diff(block) < 0)
            falls.append(start + 1 + rows)
            before.append(block[rows])
            after.append(block[rows + 1])
            most = max(most, float(np.nanmax(block)))
        drops = np.concatenate(before) - np.concatenate(after)
        self._modulus = _modulus(drops, most, are_counts=are_counts)
        # A counter that falls has wrapped, however much was lost. A timer may have started again.
        wrapped = drops > (0 if are_counts else 0.98) * self._modulus
        self._wraps = np.concatenate(falls)[wrapped & (self._modulus > 0)]

    def __len__(self) -> int:
        return len(self._stamps)

    def __getitem__(self, rows: slice, /) -> Times:
        start, stop, _ = rows.indices(len(self))
        turns = np.searchsorted(self._wraps, np.arange(start, stop), "right")
        values = np.asarray(self._stamps[start:stop], np.float64).ravel()
        return np.asarray((values + turns * self._modulus) * self.unit)


def _modulus(drops: Times, most: float, *, are_counts: bool) -> float:
    """Return the number at which stamps wrap, or 0 if they do not."""
    if not len(drops) or not np.isfinite(drops).all():
        return 0.0
    bits = math.ceil(math.log2(drops.max() + are_counts))
    is_binary = drops.max() > 0.98 * 2.0**bits - 1 and most <= 2.0**bits
    if not are_counts:
        return 2.0**bits if is_binary and bits in _TIMER_BITS else 0.0
    if is_binary and bits in (4, 7, 8, *_TIMER_BITS):
        return 2.0**bits
    # Others count to a round number. Longer runs that start again are separate blocks.
    is_steady = len(drops) >= 3 and np.median(drops) == drops.max() < 1024
    return float(drops.max() + 1) if is_steady else 0.0
