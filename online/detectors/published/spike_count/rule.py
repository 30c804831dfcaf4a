"""The onset and termination rules of `spike-count`."""

import itertools
from collections import deque

from online.detectors.published.blocks import UP
from online.detectors.published.rules import EPSILON, Clock, Rule
from online.detectors.published.spike_count.settings import SpikeCountSettings

BAND_HZ = (3.0, 30.0)
BAND_ORDER = 2
WINDOW_S = 1.0
BACKGROUND_PERCENTILE = 40.0
"""The background is this percentile of the mean magnitude in each second."""


class SpikeCountRule(Rule):
    """A rise opens a discharge if its second holds a regular train; a silent second ends it."""

    def __init__(self, clock: Clock, channel: int, settings: SpikeCountSettings) -> None:
        super().__init__(clock, channel)
        self._settings = settings
        self._window = round(WINDOW_S * clock.rate_hz)
        self._rises: deque[int] = deque()
        self._fall: int | None = None
        self._start: int | None = None
        self._confirmed = False
        self._count = self._last_rise = 0

    def mark(self, point: int, code: int) -> None:
        self._fall = None if code == UP else point
        if code == UP:
            self._last_rise = point
            self._count += 1
        if self._start is not None:
            self._confirm(self._start, point)
        elif code == UP:
            self._rises.append(point)

    def advance(self, now: int) -> bool:
        while self._rises and self._rises[0] + self._window - 1 <= now:
            if self._is_train():
                self._start, self._count = self._rises[0], len(self._rises)
                self._call("onset", "swd", self._start + self._window - 1, self._start)
                self._rises.clear()
            else:
                self._rises.popleft()
        if self._fall is not None and self._fall + self._window - 1 <= now:
            self._close(self._fall + self._window - 1, self._fall, "ended")
        return bool(self._rises) or self._start is not None

    def finish(self, now: int, reason: str) -> None:
        self._close(now, now if self._fall is None else self._fall, reason)

    def _is_train(self) -> bool:
        settings = self._settings
        return settings.min_rises <= len(self._rises) <= settings.max_rises and all(
            settings.min_interval_s - EPSILON
            <= (later - earlier) / self.clock.rate_hz
            <= settings.max_interval_s + EPSILON
            for earlier, later in itertools.pairwise(self._rises)
        )

    def _confirm(self, start: int, point: int) -> None:
        if not self._confirmed and point - start >= self._window:
            self._confirmed = True
            self._call("confirmed", "swd", point, start)

    def _close(self, decided: int, end: int, reason: str) -> None:
        if (start := self._start) is None:
            return
        self._confirm(start, end)
        if self._confirmed:
            hz = round((self._count - 1) * self.clock.rate_hz / (self._last_rise - start), 2)
            measures = {"spike_count": self._count, "frequency_hz": hz}
            self._call("offset", "swd", decided, start, end, reason=reason, details=measures)
        else:
            self._call("retracted", "swd", decided, start, end, reason=reason)
        self._start, self._confirmed = None, False
