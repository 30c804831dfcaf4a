"""Counting lost samples, from a counter of 8 bits and from the times at which samples arrive.

The counter gives a loss exactly, except for whole turns of 256 samples. Those show in the *lag*:
our clock, less the signal counted so far. A backlog raises the lag too, but only until it has been
read. So late samples are held back until either the lag is as before, and nothing is missing, or
they keep coming at their normal pace, and whole turns are.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

from stream.rigs.pinnacle.frames import COUNTER_AT
from stream.rigs.pinnacle.link import Batch

PACED_S = 0.3
"""Samples that come for this long without catching up are no backlog."""

_TURN = 256
_DRIFT = 0.012
"""The share by which an amplifier may be slower than its stated rate."""
_JITTER_S, _JITTER_WITHOUT_COUNTER_S = 0.03, 0.1
_CATCHING_UP_S = 0.005
_MOST_OF_ONE_READ_S = 0.05
_TRIAL_FRAMES = 16


@dataclass
class Stretch:
    """Consecutive frames that follow `lost` missing ones. The last came at `arrived_at`."""

    lost: int
    frames: list[bytes]
    arrived_at: float


class LossCounter:
    """Turns the batches of one start of an amplifier into unbroken stretches.

    Attributes
    ----------
    has_counter : bool or None
        Whether the counter was seen to count, once that is known. The maker's library does not
        rely on it either. Without it, only the clock shows losses.
    """

    def __init__(self, rate_hz: float) -> None:
        self.has_counter: bool | None = None
        self._rate_hz = rate_hz
        self._untried: list[Batch] = []
        self._held: list[Stretch] = []
        self._has_jumped = False
        """The counter shows a loss among the held samples."""
        self._counter: int | None = None
        self._counted = 0
        self._normal_lag_s = self._least_lag_s = math.inf
        self._paced_s = self._arrived_at = 0.0

    def take(self, batches: list[Batch]) -> list[Stretch]:
        """Return the samples whose place in the stream is now known."""
        if self.has_counter is None:
            self._untried += batches
            counters = [frame[COUNTER_AT] for batch in self._untried for frame in batch.frames]
            if len(counters) < _TRIAL_FRAMES:
                return []
            steps = [(b - a) % _TURN for a, b in pairwise(counters)]
            self.has_counter = steps.count(1) > len(steps) / 2
            batches, self._untried = self._untried, []
        ready: list[Stretch] = []
        for batch in batches:
            self._hold(batch)
            if self._is_placed(batch):
                for stretch in self._held:
                    if ready and not stretch.lost:
                        ready[-1].frames += stretch.frames
                        ready[-1].arrived_at = stretch.arrived_at
                    else:
                        ready.append(stretch)
                self._held, self._has_jumped, self._least_lag_s = [], False, math.inf
        return ready

    def _hold(self, batch: Batch) -> None:
        for frame in batch.frames:
            step, before, self._counter = 1, self._counter, frame[COUNTER_AT]
            if self.has_counter and before is not None:
                step = (self._counter - before) % _TURN
            if not step:  # A repeat. If 255 were lost instead, the clock finds all 256.
                continue
            if step > 1 or not self._held:
                self._held.append(Stretch(step - 1, [], batch.arrived_at))
            self._held[-1].frames.append(frame)
            self._held[-1].arrived_at = batch.arrived_at
            self._counted += step
            self._has_jumped |= step > 1

    def _is_placed(self, batch: Batch) -> bool:
        """Tell whether the held samples may go, after adding the turns that are missing."""
        signal_s, waited_s = len(batch.frames) / self._rate_hz, batch.arrived_at - self._arrived_at
        lag_s = batch.arrived_at - self._counted / self._rate_hz
        self._arrived_at = batch.arrived_at
        self._normal_lag_s = min(self._normal_lag_s + _DRIFT * signal_s, lag_s)
        if not self._held or not self._hidden(lag_s):
            return True
        if lag_s < self._least_lag_s - _CATCHING_UP_S:
            self._least_lag_s, self._paced_s = lag_s, 0.0
            return False
        # Neither a pause nor the burst after it shows the pace.
        self._paced_s += min(waited_s, signal_s, _MOST_OF_ONE_READ_S)
        if self._paced_s < PACED_S:
            return False
        # A buffer that overflows first gives its old samples, up to where the counter jumps.
        after_loss = next((stretch for stretch in self._held if stretch.lost), self._held[0])
        hidden = self._hidden(self._least_lag_s)
        after_loss.lost += hidden
        self._counted += hidden
        return True

    def _hidden(self, lag_s: float) -> int:
        """Return how many uncounted samples would explain a lag."""
        turn, jitter_s = (_TURN, _JITTER_S) if self.has_counter else (1, _JITTER_WITHOUT_COUNTER_S)
        late_s = lag_s - self._normal_lag_s
        # At high rates a turn is as short as the jitter, and counts only where a loss is certain.
        is_loss = late_s > jitter_s or (self._has_jumped and late_s > 0)
        return turn * round(late_s * self._rate_hz / turn) if is_loss else 0
