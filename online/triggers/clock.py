"""What triggers owe to the wall clock: how old a live sample is, and the limits in real time.

The *lag* is our own clock less the signal received. It is constant for a stream that keeps up, and
whatever it exceeds its least value by is a backlog, however the sender stamps or paces that.
"""

import math
import time
from collections import deque
from collections.abc import Sequence

from online.settings.trigger import TriggerSettings
from stream.info import Chunk

DRIFT = 0.012
"""The share by which a sender may be slower than its stated rate, without falling behind."""
WINDOW_S, STEADY_S = 0.5, 0.025
"""A stream is at its real pace once a window's least lag is within this of the last one's."""
_STEP_S = 0.1
_FAST_S = 0.5


class SampleAgeTracker:
    """Takes the worse of a sample's transport age, and of how far the stream has fallen behind.

    Lost samples put it behind for good, and so does a clock that steps back. Both are forgiven once
    it is seen to run at its real pace, which a sender that is catching up does not.
    """

    def __init__(self, rate_hz: float, max_age_s: float) -> None:
        self._rate_hz, self._max_age_s = rate_hz, max_age_s
        self.is_live = self.is_fast = False
        """The latest chunk came from a live stream; that stream is well ahead of real time."""
        self.behind_s = self.stamp_age_s = self.chunk_s = 0.0
        self._received = self._next_sample = 0
        self._arrived_at = self._window_at = -math.inf
        self._least_lag_s = self._window_lag_s = self._earlier_lag_s = math.inf
        self._last_lag_s = self._last_stamp_age_s = math.nan
        self._lost_s = self._stepped_s = self._offset_s = self._ahead_s = 0.0

    @property
    def is_paced(self) -> bool:
        """The stream is live and in real time, so that the wall clock tells its signal time."""
        return self.is_live and not self.is_fast

    def take(self, chunk: object, first_sample: int, rows: int) -> None:
        """Note the arrival of some rows."""
        if not rows:
            return
        self.is_live = isinstance(chunk, Chunk) and chunk.arrived_at is not None
        lost, self._next_sample = first_sample - self._next_sample, first_sample + rows
        if not isinstance(chunk, Chunk) or chunk.arrived_at is None:
            return
        self._received += rows
        if lost:  # The pace must be shown anew.
            self._lost_s += lost / self._rate_hz
            self._window_lag_s = math.inf
        self._arrived_at, self.chunk_s = chunk.arrived_at, rows / self._rate_hz
        lag_s, age_s = chunk.arrived_at - self._received / self._rate_hz, chunk.age_s or 0.0
        if lag_s - self._least_lag_s <= self._max_age_s:
            self._least_lag_s += DRIFT * self.chunk_s
        if lag_s < self._least_lag_s < math.inf:
            self._ahead_s += self._least_lag_s - lag_s
        # Timestamps that age, while the samples come no later than before, have stepped back.
        aged_s = age_s - self._last_stamp_age_s
        step_s = min(aged_s, aged_s - (lag_s - self._last_lag_s))
        if aged_s < -_STEP_S or (step_s > _STEP_S and not lost):
            self._stepped_s = max(0.0, self._stepped_s + (step_s if aged_s > 0 else aged_s))
            self._offset_s = min(self._offset_s, self._stepped_s)
        self._last_lag_s, self._last_stamp_age_s = (
            lag_s,
            age_s if chunk.age_s is not None else math.nan,
        )
        self._least_lag_s = min(self._least_lag_s, lag_s)
        self._window_lag_s = min(self._window_lag_s, lag_s)
        if chunk.arrived_at - self._window_at >= WINDOW_S:
            self._end_window()
        self.is_fast = self.is_fast or self._ahead_s > _FAST_S + self.chunk_s
        self.behind_s, self.stamp_age_s = (
            max(0.0, lag_s - self._least_lag_s),
            age_s - self._offset_s,
        )

    def _end_window(self) -> None:
        if abs(self._window_lag_s - self._earlier_lag_s) <= STEADY_S:
            self._least_lag_s = min(self._least_lag_s + self._lost_s, self._window_lag_s)
            self._lost_s, self._offset_s, self.is_fast = 0.0, self._stepped_s, False
        self._earlier_lag_s, self._window_lag_s = self._window_lag_s, math.inf
        self._window_at, self._ahead_s = self._arrived_at, 0.0

    def forgive(self) -> None:
        """Take a stream that is behind to be on time, as soon as it runs at its real pace."""
        if self.behind_s > self._max_age_s:
            self._lost_s = math.inf

    def age_s(self, sample: int, *, by_stamps: bool) -> float:
        """Return the age, now, of a sample that has arrived. Stored samples have none."""
        if not self.is_live:
            return 0.0
        waited_s = time.perf_counter() - self._arrived_at
        since_s = (self._next_sample - 1 - sample) / self._rate_hz
        return waited_s + max(self.behind_s, by_stamps * self.stamp_age_s) + since_s

    def arrival_of(self, time_s: float) -> float:
        """Return the signal time at which the chunk with some time will have arrived."""
        end_s = self._next_sample / self._rate_hz
        return end_s + self.chunk_s * max(0, math.ceil((time_s - end_s) / self.chunk_s - 1e-6))

    def now_s(self) -> float:
        """Return the signal time that the amplifier has reached, by our clock."""
        waited_s = time.perf_counter() - self._arrived_at
        return self._next_sample / self._rate_hz + self.behind_s + waited_s


class WallLimits:
    """One animal's limits by our own clock. They can go on from those of an earlier process."""

    def __init__(self, settings: TriggerSettings) -> None:
        self._settings = settings
        self._fired_at: deque[float] = deque(maxlen=settings.max_per_minute)
        self.fired = self._inherited = 0
        self.saved = math.inf
        """How many of `fired` a restart would know of, if they are kept in a file."""

    def inherit(self, fired: int, ages_s: Sequence[float]) -> None:
        """Count earlier stimuli, of which the latest had these ages, oldest first."""
        self.saved = self.fired = self._inherited = fired
        self._fired_at.extend(time.perf_counter() - age_s for age_s in ages_s)

    def ages_s(self) -> list[float]:
        """Return the ages of the latest stimuli, oldest first."""
        return [time.perf_counter() - at for at in self._fired_at]

    def note(self) -> None:
        """Count a stimulus or a sham, once it has gone out."""
        self.fired += 1
        self._fired_at.append(time.perf_counter())

    @property
    def is_spent(self) -> bool:
        """`max_per_run` is reached."""
        return self._settings.max_per_run is not None and self.fired >= self._settings.max_per_run

    def obstacle(self, *, is_real: bool) -> str | None:
        """Return the limit that forbids another now, if any.

        A rehearsal may run at any pace, so only the inherited stimuli are held against it.
        """
        fired_at, now = self._fired_at, time.perf_counter()
        own = 0 if is_real else self.fired - self._inherited
        if self.is_spent:
            return "cap_per_run"
        if fired_at and not own and now - fired_at[-1] < self._settings.refractory_s:
            return "refractory"
        if own < len(fired_at) == fired_at.maxlen and now - fired_at[0] <= 60:
            return "cap_per_minute"
        return "count_not_saved" if is_real and self.saved < self.fired else None
