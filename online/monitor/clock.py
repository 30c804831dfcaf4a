"""The clock time of each moment of signal."""

import time
from collections import deque
from datetime import UTC, datetime

from stream.lab_time import in_lab_zone

_TOLERANCE_S = 0.25
_READINGS = 3
MOST_STEPS = 1024


def local_seconds(unix_s: float) -> float:
    """Return what this machine's clock reads at a moment, as seconds since it read 1970."""
    return unix_s + time.localtime(unix_s).tm_gmtoff


class Clock:
    """Holds steps: from each signal time on, what to add to it to get the clock's reading.

    A file has one step, or none if it gives no start time. Live, there is another whenever the
    machine's clock parts from the amplifier's: by drift, a pause, or daylight saving.
    """

    def __init__(self, start_time: datetime | None) -> None:
        self.steps: list[tuple[float, float]] = []
        if start_time:
            self.steps.append((0.0, in_lab_zone(start_time).replace(tzinfo=UTC).timestamp()))
        self.revision = 0
        self._readings: deque[tuple[float, float]] = deque(maxlen=_READINGS)

    def observe(self, signal_s: float, unix_s: float) -> None:
        """Note that the signal had come this far at a moment of the machine's clock."""
        self._readings.append((signal_s, local_seconds(unix_s) - signal_s))
        # A sample can be late but never early, so the least of a few readings is the truest.
        least_s = min(offset_s for _, offset_s in self._readings)
        if self.steps and abs(least_s - self.steps[-1][1]) <= _TOLERANCE_S:
            return
        from_s = next(at for at, offset_s in self._readings if offset_s <= least_s + _TOLERANCE_S)
        if len(self._readings) == 1:
            self.steps, from_s = [], 0.0
        steps = self.steps = [step for step in self.steps if step[0] < from_s]
        steps.append((from_s, least_s))
        if len(steps) > MOST_STEPS:
            older = range(1, len(steps) - 1)
            del steps[min(older, key=lambda at: abs(steps[at + 1][1] - steps[at - 1][1]))]
        self.revision += 1
