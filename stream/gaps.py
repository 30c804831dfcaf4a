"""Finding gaps in a stream from its raw timestamps.

Signal time follows the sample count. Timestamps only tell where samples are missing: there,
their offset from the count jumps above anything seen lately. Smoothed timestamps would hide that.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stream.errors import notice

STEADY_GAP_S = 0.05
"""The shortest gap found when timestamps are computed from a sample clock."""
JITTERY_GAP_S = 0.5
"""The shortest gap found when they are taken at sending, where a busy sender looks like one."""
_STEADY_JITTER_S = 1e-5
_JITTER_MARGIN = 4.0
_MEMORY_S = 5.0
_STEP_BACK_S = 0.1
_FEW = 64


class GapFinder:
    """Turns timestamps into sample indices that skip where samples are missing."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._next_sample = 0
        self._last_time_s = math.nan
        self._offset_s = 0.0
        # The highest offset and the largest jitter, in this span of memory and the one before.
        self._highest_s = [0.0, 0.0]
        self._jitter_s = [0.0, JITTERY_GAP_S / _JITTER_MARGIN]
        self._span_end = round(_MEMORY_S * rate_hz)
        self._told_step_back = False

    def restart(self, missing_s: float) -> None:
        """Follow a new clock after a break of about `missing_s`."""
        self._next_sample += max(1, round(missing_s * self._rate_hz))
        self._last_time_s = math.nan

    def split(self, times_s: NDArray[np.float64]) -> list[tuple[int, int, int]]:
        """Return the unbroken runs as (first row, end row, index of the first sample)."""
        if len(times_s) <= _FEW and self._follows_plainly(times_s.tolist()):
            runs = [(0, len(times_s), self._next_sample)]
            self._next_sample += len(times_s)
        else:
            runs = self._runs(times_s)
        if self._next_sample >= self._span_end:
            self._span_end = self._next_sample + round(_MEMORY_S * self._rate_hz)
            self._highest_s = [self._offset_s, self._highest_s[0]]
            self._jitter_s = [0.0, self._jitter_s[0]]
        return runs

    def _follows_plainly(self, times_s: list[float]) -> bool:
        """Learn from a few steps if none is remarkable, far sooner than numpy would."""
        last_s, offset_s, period_s = self._last_time_s, self._offset_s, 1 / self._rate_hz
        highest_s, jitter_s = self._highest_s[0], self._jitter_s[0]
        for time_s in times_s:
            step_s, last_s = time_s - last_s - period_s, time_s
            if not -STEADY_GAP_S < step_s < STEADY_GAP_S:
                return False
            offset_s += step_s
            if offset_s > highest_s:
                highest_s = offset_s
            if not -jitter_s <= step_s <= jitter_s:
                jitter_s = abs(step_s)
        self._last_time_s, self._offset_s = last_s, offset_s
        self._highest_s[0], self._jitter_s[0] = highest_s, jitter_s
        return True

    def _runs(self, times_s: NDArray[np.float64]) -> list[tuple[int, int, int]]:
        steps = np.empty_like(times_s)
        steps[0] = times_s[0] - self._last_time_s
        np.subtract(times_s[1:], times_s[:-1], out=steps[1:])
        steps -= 1 / self._rate_hz
        steps[~np.isfinite(steps)] = 0.0
        self._last_time_s = float(times_s[-1])

        runs = []
        start = 0
        while start < len(steps):
            stop = start + self._follow(steps[start:])
            if stop > start:
                runs.append((start, stop, self._next_sample))
                self._next_sample += stop - start
            if stop < len(steps):
                self._next_sample += round(steps[stop] * self._rate_hz)
                steps[stop] = 0.0
            start = stop
        return runs

    def _follow(self, steps: NDArray[np.float64]) -> int:
        """Learn from the steps before the first gap, and return how many there are."""
        jitter_s = max(self._jitter_s)
        steady = jitter_s < _STEADY_JITTER_S
        least_s = STEADY_GAP_S if steady else max(JITTERY_GAP_S, _JITTER_MARGIN * jitter_s)
        offsets = self._offset_s + steps.cumsum()
        is_gap = (steps > least_s) & (offsets > max(self._highest_s) + least_s)
        count = int(is_gap.argmax()) if is_gap.any() else len(steps)
        if count:
            self._offset_s = float(offsets[count - 1])
            self._highest_s[0] = max(self._highest_s[0], float(offsets[:count].max()))
            back_s, forward_s = -float(steps[:count].min()), float(steps[:count].max())
            # One step back makes a clock unsteady, but must not hide long gaps after it.
            self._jitter_s[0] = max(self._jitter_s[0], forward_s, min(back_s, _STEP_BACK_S))
            if back_s > _STEP_BACK_S and not self._told_step_back:
                self._told_step_back = True
                notice(
                    f"The stream's timestamps stepped back by {back_s:.2f} s. "
                    "Signal time follows the sample count, so it is not affected."
                )
        return count
