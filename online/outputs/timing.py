"""How long chunks take, on their way here and in the engine, in constant memory."""

import bisect
import itertools
import math
import time
from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from online.events import Event, LatencyEvent, Spread
from stream.info import Chunk

REPORT_EVERY_S = 5.0
_SMALLEST, _LARGEST = 1e-7, 1e7


class Histogram:
    """Counts positive values in narrow bins. The count, sum and extremes are exact."""

    def __init__(self, bin_share: float = 0.01) -> None:
        self._bins_per_e = 1 / bin_share
        self._bins: Counter[int] = Counter()
        self.count = 0
        self.total = 0.0
        self.least = math.inf
        self.greatest = -math.inf

    def add(self, value: float) -> None:
        """Count one value."""
        self._bins[round(math.log(min(max(value, _SMALLEST), _LARGEST)) * self._bins_per_e)] += 1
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
            value = math.exp(indices[bisect.bisect(seen, rank)] / self._bins_per_e)
            return min(max(value, self.least), self.greatest)

        found = []
        for position in (percent / 100 * (self.count - 1) for percent in percents):
            below, above = ranked(math.floor(position)), ranked(math.ceil(position))
            found.append(below + (above - below) * (position % 1))
        return found


class _Span:
    """The statistics of some span of a run."""

    def __init__(self) -> None:
        self._processing, self._age = Histogram(), Histogram()
        self._busy_s = self._signal_s = 0.0

    def add(self, signal_s: float, busy_s: float, age_s: float | None) -> None:
        """Count one chunk of `signal_s`, done `busy_s` after it arrived."""
        self._processing.add(busy_s)
        if age_s is not None:
            self._age.add(max(0.0, age_s))
        self._busy_s += busy_s
        self._signal_s += signal_s

    def event(self, decided_s: float, *, final: bool) -> LatencyEvent:
        """Return the statistics so far."""
        return LatencyEvent(
            decided_s=decided_s,
            final=final,
            processing=_spread(self._processing),
            transport_age=_spread(self._age),
            real_time_factor=round(self._signal_s / self._busy_s, 1) if self._busy_s else None,
        )


class Timing:
    """Times a live run, and stamps its events with their latency."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._report_at_s = rate_hz, REPORT_EVERY_S
        self._whole, self._recent = _Span(), _Span()
        self._chunk = Chunk(np.empty((0, 0), np.float32))
        self._arrived_at: float | None = None

    def begin(self, chunk: Chunk) -> None:
        """Note the chunk that is about to be processed."""
        self._chunk, self._arrived_at = chunk, chunk.arrived_at or time.perf_counter()

    def stamped(self, event: Event, now_s: float) -> Event:
        """Return an event with its latency. The latest chunk ended at the signal time `now_s`."""
        if self._arrived_at is None:
            return event
        before_last_s = now_s - 1 / self._rate_hz - event.decided_s
        stamp_s, age_s = self._chunk.source_time_s, self._chunk.age_s
        return replace(
            event,
            latency_ms=round(1000 * (time.perf_counter() - self._arrived_at), 4),
            source_time_s=None if stamp_s is None else stamp_s - before_last_s,
            transport_age_ms=None if age_s is None else round(1000 * (age_s + before_last_s), 4),
        )

    def end(self, now_s: float) -> LatencyEvent | None:
        """Count the chunk as done, and return the periodic report if that is due."""
        busy_s = time.perf_counter() - (self._arrived_at or 0.0)
        for span in (self._whole, self._recent):
            span.add(len(self._chunk.samples) / self._rate_hz, busy_s, self._chunk.age_s)
        if now_s < self._report_at_s:
            return None
        self._report_at_s = (now_s // REPORT_EVERY_S + 1) * REPORT_EVERY_S
        ended, self._recent = self._recent, _Span()
        return ended.event(now_s, final=False)

    def final(self, now_s: float) -> LatencyEvent:
        """Return the report of the whole run."""
        return self._whole.event(now_s, final=True)


def _spread(seconds: Histogram) -> Spread | None:
    if not seconds.count:
        return None
    values = [*seconds.percentiles((50, 95, 99)), seconds.greatest]
    return Spread(seconds.count, *(round(1000 * value, 4) for value in values))
