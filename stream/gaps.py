"""Finding gaps in a stream from its raw timestamps.

Signal time follows the sample count. Timestamps only tell where samples are missing: there,
their offset from the count jumps above anything seen lately. Smoothed timestamps would hide that.
"""

import math
from collections.abc import Sequence

from stream.errors import notice

STEADY_GAP_S = 0.05
"""The shortest gap found when timestamps are computed from a sample clock."""
JITTERY_GAP_S = 0.5
"""The shortest gap found when they are taken at sending, where a busy sender looks like one."""
_STEADY_JITTER_S = 1e-5
_JITTER_MARGIN = 4.0
_MEMORY_S = 5.0
_STEP_BACK_S = 0.1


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

    def split(self, times_s: Sequence[float]) -> list[tuple[int, int, int]]:
        """Return the unbroken runs as (first row, end row, index of the first sample)."""
        runs, start = [], 0
        least_s, highest_s = self._least_gap_s(), max(self._highest_s)
        for row, time_s in enumerate(times_s):
            step_s, self._last_time_s = time_s - self._last_time_s - 1 / self._rate_hz, time_s
            if not math.isfinite(step_s):
                continue
            if step_s <= least_s or self._offset_s + step_s <= highest_s + least_s:
                self._learn(step_s)
                continue
            if row > start:
                runs.append((start, row, self._next_sample))
            self._next_sample += row - start + round(step_s * self._rate_hz)
            start, least_s, highest_s = row, self._least_gap_s(), max(self._highest_s)
        runs.append((start, len(times_s), self._next_sample))
        self._next_sample += len(times_s) - start
        if self._next_sample >= self._span_end:
            self._span_end = self._next_sample + round(_MEMORY_S * self._rate_hz)
            self._highest_s = [self._offset_s, self._highest_s[0]]
            self._jitter_s = [0.0, self._jitter_s[0]]
        return runs

    def _least_gap_s(self) -> float:
        if (jitter_s := max(self._jitter_s)) < _STEADY_JITTER_S:
            return STEADY_GAP_S
        return max(JITTERY_GAP_S, _JITTER_MARGIN * jitter_s)

    def _learn(self, step_s: float) -> None:
        """Take a timestamp that is later than the count says by `step_s`, but shows no gap."""
        self._offset_s += step_s
        if self._offset_s > self._highest_s[0]:
            self._highest_s[0] = self._offset_s
        if abs(step_s) > self._jitter_s[0]:
            # One step back makes a clock unsteady, but must not hide long gaps after it.
            self._jitter_s[0] = max(self._jitter_s[0], step_s, min(-step_s, _STEP_BACK_S))
        if -step_s > _STEP_BACK_S and not self._told_step_back:
            self._told_step_back = True
            notice(
                f"The stream's timestamps stepped back by {-step_s:.2f} s. "
                "Signal time follows the sample count, so it is not affected. Triggers are "
                "withheld only until the stream is seen to keep its pace, in about a second."
            )
