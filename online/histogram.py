"""Percentiles in constant memory."""

import math
from collections import Counter

_BINS_PER_E = 100
_SMALLEST, _LARGEST = 1e-7, 1e7


class Histogram:
    """Counts positive values in bins 1% wide. The count, sum and extremes are exact."""

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self.count = 0
        self.total = 0.0
        self.least = math.inf
        self.greatest = -math.inf

    def add(self, value: float) -> None:
        """Count one value."""
        self._bins[round(math.log(min(max(value, _SMALLEST), _LARGEST)) * _BINS_PER_E)] += 1
        self.count += 1
        self.total += value
        self.least = min(self.least, value)
        self.greatest = max(self.greatest, value)

    def percentile(self, percent: float) -> float:
        """Return the value that this share of all lies below, interpolated as numpy does."""
        position = percent / 100 * (self.count - 1)
        below, above = self._ranked(math.floor(position)), self._ranked(math.ceil(position))
        return below + (above - below) * (position % 1)

    def _ranked(self, rank: int) -> float:
        seen = 0
        for index in sorted(self._bins):
            seen += self._bins[index]
            if seen > rank:
                return min(max(math.exp(index / _BINS_PER_E), self.least), self.greatest)
        raise ValueError("an empty histogram has no percentiles")
