"""From runs of line-length hits to seizures, spikes and abnormal events."""

import math
from collections.abc import Callable

import numpy as np

from online.detectors.published.blocks import DOWN, UP, Marks
from online.detectors.published.line_length.settings import LineLengthSettings
from online.detectors.published.rules import EPSILON, Clock, Rule
from online.jit import Flags, Floats

SHORTEST_RUN = 3
"""Eroding and dilating by one point removes shorter runs, and leaves the others as they are."""
LONGEST_LULL_S = 30.0
_LULL = 2


def mark_levels(hits: Flags, held: Flags, latest: Marks) -> Marks:
    """Mark each change between hits, a lull and quiet. `latest` keeps each channel's level."""
    levels = np.where(hits, UP, np.where(held, _LULL, DOWN)).astype(np.int8)
    levels = np.concatenate([latest[None], levels])
    latest[:] = levels[-1]
    return np.where(levels[1:] != levels[:-1], levels[1:], np.int8(0))


class LineLengthRule(Rule):
    """`sizes(start, end)` gives the signal's size during those points of line length."""

    def __init__(
        self,
        clock: Clock,
        channel: int,
        settings: LineLengthSettings,
        sizes: Callable[[int, int], Floats],
    ) -> None:
        super().__init__(clock, channel)
        self._settings = settings
        self._sizes = sizes
        self._merge = clock.points(settings.merge_s)
        self._seizure = clock.points(settings.seizure_s) + 1
        self._onset = min(self._seizure, math.ceil(settings.onset_s * clock.rate_hz - EPSILON))
        self._longest_lull = clock.points(LONGEST_LULL_S) if settings.hold_share < 1 else 0
        self._run: int | None = None
        self._quiet_from: float = 0
        self._start: int | None = None
        self._end = self._lulls = self._piece_start = 0
        self._called = self._confirmed = False

    def mark(self, point: int, code: int) -> None:
        self._run = point if code == UP else None
        self._quiet_from = point if code == DOWN else math.inf

    def _last_to_join(self) -> int:
        """Return the last point at which a run can still become part of the event."""
        lull_end = min(self._end + self._longest_lull, self._quiet_from + self._merge)
        return max(self._end + self._merge, int(lull_end) if self._called else 0)

    def advance(self, now: int) -> bool:
        run, last = self._run, self._last_to_join()
        deadline = last + SHORTEST_RUN - 1
        if (run is None or run > last) and now >= deadline:
            self._close(deadline, "ended")
        if run is not None and now >= (counted := run + SHORTEST_RUN - 1):
            if self._start is None:
                self._start, self._piece_start, self._lulls = run, run, 0
            elif run > self._end + self._merge:
                self._piece_start, self._lulls = run, self._lulls + run - self._end
            start, self._end = self._start, now + 1
            if not self._called and self._end - start >= self._onset:
                self._called = True
                self._call("onset", "seizure", max(counted, start + self._onset - 1), start - 0.5)
            # Lulls do not count towards a seizure, or a busy background would pass for one.
            if not self._confirmed and self._end - start - self._lulls >= self._seizure:
                self._confirmed = True
                decided = max(counted, start + self._lulls + self._seizure - 1)
                self._call("confirmed", "seizure", decided, start - 0.5)
        return run is not None or self._start is not None

    def finish(self, now: int, reason: str) -> None:
        self._close(now, reason)

    def _close(self, decided: int, reason: str) -> None:
        if (start := self._start) is None:
            return
        bounds = (decided, start - 0.5, self._end - 0.5)
        if self._called:
            self._call(
                "offset" if self._confirmed else "retracted", "seizure", *bounds, reason=reason
            )
        own = self._settings
        if (
            not self._confirmed
            and own.shortest_s < own.seizure_s
            and self._end - start >= own.shortest_s * self.clock.rate_hz - EPSILON
        ):
            sizes = self._sizes(self._piece_start, self._end)
            size = float(sizes.max() if own.amplitude == "maximum" else sizes.mean())
            kind = "spike" if size > own.spike_uv and own.mode != "swd" else "abnormal"
            measures = {"amplitude": float(f"{size:.4g}")}
            self._call("offset", kind, *bounds, reason=reason, details=measures, lone=True)
        self._start, self._called, self._confirmed = None, False, False
