"""How long chunks take: on their way here, and in the engine."""

from online.events import LatencyEvent, Spread
from online.histogram import Histogram


class Timing:
    """Latency statistics over some span of a run, in constant memory."""

    def __init__(self) -> None:
        self._processing = Histogram()
        self._age = Histogram()
        self._busy_s = 0.0
        self._signal_s = 0.0

    def add(self, *, signal_s: float, busy_s: float, age_s: float | None) -> None:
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


def _spread(seconds: Histogram) -> Spread | None:
    if not seconds.count:
        return None
    values = [*seconds.percentiles((50, 95, 99)), seconds.greatest]
    return Spread(seconds.count, *(round(1000 * value, 4) for value in values))
