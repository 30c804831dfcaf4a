"""Percentiles in constant memory."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Sequence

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
        return self.percentiles([percent])[0]

    def percentiles(self, percents: Sequence[float]) -> list[float]:
        """Return several, for the work of one."""
        if not self.count:
            raise ValueError("an empty histogram has no percentiles")
        indices = sorted(self._bins)
        seen = list(itertools.accumulate(map(self._bins.__getitem__, indices)))

        def ranked(rank: int) -> float:
            value = math.exp(indices[bisect.bisect(seen, rank)] / _BINS_PER_E)
            return min(max(value, self.least), self.greatest)

        found = []
        for position in (percent / 100 * (self.count - 1) for percent in percents):
            below, above = ranked(math.floor(position)), ranked(math.ceil(position))
            found.append(below + (above - below) * (position % 1))
        return found
