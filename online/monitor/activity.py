"""What each animal did over the last day, or over the whole run, in constant memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np

COUNTS = ("confirmed", "retracted", "brief", "delivered", "sham", "failed")
MEASURES = (*COUNTS, "in_discharge_s", "unusable_s")
DAY_S = 86_400.0
TIMELINE_BINS = 400
_KEPT_BINS = 1441
"""A day's minutes, and the one that is under way."""

Span = tuple[int, str, float, float]
"""An animal's number, a measure in seconds, a start and an end."""


class Activity:
    """Sums each measure in bins of time.

    When the bins are full, those of a day drop their oldest, and those of a whole run grow wider.
    """

    def __init__(self, n_animals: int, *, is_day: bool) -> None:
        self._is_day, self._width_s, self._first = is_day, 60.0 if is_day else 0.125, 0
        self._sums = np.zeros((_KEPT_BINS, n_animals, len(MEASURES)))

    def _reach(self, time_s: float) -> None:
        while (excess := int(time_s / self._width_s) + 1 - self._first - _KEPT_BINS) > 0:
            if self._is_day:
                kept, self._first = self._sums[excess:], self._first + excess
            else:
                kept = np.add.reduceat(self._sums, np.arange(0, _KEPT_BINS, 2))
                self._width_s *= 2
            self._sums[: len(kept)], self._sums[len(kept) :] = kept, 0

    def count(self, animal: int, measure: str, at_s: float, amount: int) -> None:
        """Add to one of the COUNTS."""
        self._reach(at_s)
        if (at := int(max(0.0, at_s) / self._width_s) - self._first) >= 0:
            self._sums[at, animal, MEASURES.index(measure)] += amount

    def spend(self, span: Span) -> None:
        """Add a stretch of time."""
        self._reach(span[3])
        self._spread(self._sums, span)

    def _spread(self, sums: Any, span: Span) -> None:
        animal, measure, start_s, end_s = span
        low, high = (max(0.0, at_s / self._width_s - self._first) for at_s in (start_s, end_s))
        row, first, last = sums[:, animal, MEASURES.index(measure)], int(low), int(high)
        row[first:last] += self._width_s
        row[first] -= (low - first) * self._width_s
        row[last] += (high - last) * self._width_s

    def timeline(self, now_s: float, end_s: float, under_way: Iterable[Span]) -> dict[str, Any]:
        """Return the sums from `start_s` until now, and a picture of them that reaches to `end_s`.

        For each animal and bin of the picture, `shares` is the share of the time in discharge, and
        `rows` has a digit: 1 discharge, 2 stimulus, 4 some time without signal, added.
        """
        self._reach(now_s)
        sums, start_s = self._sums.copy(), self._first * self._width_s
        for span in under_way:
            self._spread(sums, span)
        own_edges_s = start_s + np.arange(_KEPT_BINS + 1) * self._width_s
        edges_s, step_s = np.linspace(start_s, end_s, TIMELINE_BINS + 1, retstep=True)

        def binned(measure: str) -> Any:
            running = np.pad(sums[:, :, MEASURES.index(measure)].cumsum(axis=0), ((1, 0), (0, 0))).T
            return np.diff([np.interp(edges_s, own_edges_s, row) for row in running]).round(6)

        discharge_s, unusable_s = binned("in_discharge_s"), binned("unusable_s")
        flags = (discharge_s > 0) + 2 * (binned("delivered") > 0) + 4 * (unusable_s > 0)
        return {
            "start_s": start_s,
            "now_s": now_s,
            "total_s": end_s,
            "rows": ["".join(map(str, row)) for row in flags.tolist()],
            "shares": (discharge_s / step_s).round(3).tolist(),
            "unusable": (unusable_s / step_s).round(3).tolist(),
            "sums": [dict(zip(MEASURES, row, strict=True)) for row in sums.sum(axis=0).tolist()],
        }
