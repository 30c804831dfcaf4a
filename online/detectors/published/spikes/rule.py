"""Grouping marks into bursts, for both `spikes` and `hfo`."""

from online.detectors.published.blocks import UP
from online.detectors.published.rules import Clock, Rule
from online.detectors.published.spikes.settings import HfoSettings, SpikesSettings


class BurstRule(Rule):
    """A burst is enough marks, each soon enough after the last. Spikes are also called singly."""

    def __init__(self, clock: Clock, channel: int, settings: SpikesSettings | HfoSettings) -> None:
        super().__init__(clock, channel)
        if isinstance(settings, HfoSettings):
            self._kind, self._least, interval_s = "hfo", settings.crossings, settings.interval_s
        else:
            self._kind, self._least = "burst", settings.burst_spikes
            interval_s = settings.burst_interval_s
        self._interval = clock.points(interval_s)
        self._first = self._last = self._count = 0

    def mark(self, point: int, code: int) -> None:
        if code != UP:
            return
        if self._kind == "burst":
            self._call("offset", "spike", point, point, point, lone=True)
        self._first = self._first if self._count else point
        self._last = point
        self._count += 1
        if self._count == self._least:
            self._call("onset", self._kind, point, self._first)
            self._call("confirmed", self._kind, point, self._first)

    def advance(self, now: int) -> bool:
        if now >= self._last + self._interval:
            self.finish(self._last + self._interval, "ended")
        return self._count > 0

    def finish(self, now: int, reason: str) -> None:
        if self._count >= self._least:
            hz = (self._count - 1) * self.clock.rate_hz / (self._last - self._first)
            measures = {"spike_count": self._count, "frequency_hz": round(hz, 2)}
            bounds = (now, self._first, self._last)
            self._call("offset", self._kind, *bounds, reason=reason, details=measures)
        self._count = 0
