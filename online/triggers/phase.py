"""The cycle of a discharge: where its spikes are, and when a phase of it will come.

0 degrees is the peak of a spike in the raw signal, and 180 is halfway to the next. Spikes are
found by looking back over the last frames with symmetric filters, so there is no delay to correct.
"""

import math
from typing import NamedTuple

import numpy as np

from online.dsp.jit import Floats

LOOK_BACK_S = 1.2
SHORTEST_CYCLE_S, LONGEST_CYCLE_S = 0.07, 0.42
_SHARP_S = 0.032
"""A spike is what stands above the signal this long before and after it."""
_CLEAR_SKEW = 0.25
"""With less, the two sides are much alike, and the polarity stays what it was."""
_LEAST_SHARE = 0.35
"""Of the taller spikes' sharpness."""
_UNSTEADY = 0.25
"""An interval that differs from the cycle by more than this share is not one of the rhythm."""
_LOST_AFTER = 2.3
"""Cycles without a spike."""


class Rhythm(NamedTuple):
    """The latest spike and the length of a cycle, in seconds, and the sign of the spikes."""

    spike_s: float
    cycle_s: float
    polarity: float

    def next_time(self, phase_deg: float, after_s: float) -> float | None:
        """Return the first time of a phase after some time, unless that is too far to foresee."""
        cycles = math.ceil((after_s - self.spike_s) / self.cycle_s - phase_deg / 360)
        cycles_ahead = cycles + phase_deg / 360
        return (
            self.spike_s + cycles_ahead * self.cycle_s if cycles_ahead <= _LOST_AFTER + 1 else None
        )


def _sharpness(values: Floats, reach: int) -> Floats:
    return 2 * values[reach:-reach] - values[: -2 * reach] - values[2 * reach :]


def polarity_of(values: Floats, rate_hz: float, usual: float = 0.0) -> float:
    """Return the side, 1 or -1, on which the signal has the larger sharp peaks."""
    sharp = _sharpness(values, max(1, round(_SHARP_S * rate_hz)))
    skew = float((sharp**3).mean() / (sharp**2).mean() ** 1.5) if sharp.any() else 0.0
    return math.copysign(1.0, skew + _CLEAR_SKEW * usual)


def find_spikes(values: Floats, rate_hz: float, polarity: float) -> Floats:
    """Return the spikes' peaks, in seconds from the first value."""
    reach, apart = max(1, round(_SHARP_S * rate_hz)), round(SHORTEST_CYCLE_S * rate_hz)
    if len(values) < 4 * reach + 3:
        return np.empty(0)
    raw = polarity * values
    smooth = np.convolve(raw, [0.25, 0.5, 0.25], "same") if rate_hz > 190 else raw
    sharp = np.pad(_sharpness(smooth[1:-1], reach), reach + 1)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(sharp, apart), 2 * apart + 1)
    found = np.flatnonzero((sharp >= nearby.max(axis=1)) & (sharp > 0))
    found = found[found < len(values) - reach - 2]  # The last may still be rising.
    if not len(found):
        return np.empty(0)
    tall = np.sort(sharp[found])[-3:][0]
    peaks = []
    for row in found[sharp[found] >= _LEAST_SHARE * tall].tolist():
        near = max(1, reach // 3)
        top = row - near + int(raw[row - near : row + near + 1].argmax())
        bend = 2 * raw[top] - raw[top - 1] - raw[top + 1]
        shift = 0.5 * (raw[top + 1] - raw[top - 1]) / bend if bend > 0 else 0.0
        peaks.append(top + min(0.5, max(-0.5, shift)))
    return np.asarray(np.array(peaks) / rate_hz)


def rhythm_of(
    values: Floats, first_s: float, rate_hz: float, usual_polarity: float
) -> Rhythm | None:
    """Return the rhythm at the end of some signal, if its latest spikes keep one."""
    polarity = polarity_of(values, rate_hz, usual_polarity)
    spikes_s = first_s + find_spikes(values, rate_hz, polarity)
    intervals_s = np.diff(spikes_s)[-3:]
    if len(intervals_s) < 2:
        return None
    cycle_s = float(np.sort(intervals_s)[(len(intervals_s) - 1) // 2])
    steady = np.abs(intervals_s / cycle_s - 1) <= _UNSTEADY
    is_recent = first_s + len(values) / rate_hz - spikes_s[-1] <= _LOST_AFTER * cycle_s
    if cycle_s > LONGEST_CYCLE_S or steady.sum() < 2 or not is_recent:
        return None
    return Rhythm(float(spikes_s[-1]), cycle_s, polarity)
