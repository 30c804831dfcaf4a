"""The single spikes of a discharge, which give its bounds and its measures.

The network says whether there is a discharge, but only to within a cycle or two of when. Spikes
are peaks of the sharp band's envelope, and are placed to 10 ms. Times here count those samples.
"""

import bisect
import itertools
import math

from online.detectors.swd.network.inputs import RATE_HZ, STEP_SAMPLES, Source
from online.dsp.jit import Floats, Record, inlined

DELAY_S = 0.04
"""From a spike's peak to that of the envelope."""
LONGEST_CYCLE = 40
_REACH = 6
"""A spike is the envelope's largest value this far to either side: over half the fastest cycle."""
_SEEN_AFTER = 20
"""From a discharge's first spike until the network sees cycles."""
_KEPT, _LOOK_BACK, _LATEST = 256, 200, 50
_LEAST_SHARE, _ENOUGH_SHARE, _CLEAR = 0.25, 0.55, 4.0
"""A spike needs the first share of the others' height. If it is not clear of the background, by
that multiple of the baseline, it needs the second."""
_SIZE_WEIGHT, _SIZE_DECAY = 0.25, 0.995
_CYCLE_RANGE = (0.55, 1.7)
"""In shares of the usual interval. A small peak that comes sooner is of the same complex."""
_USUAL_CYCLE = 22
"""Until the interval is known, a small peak that is further off than this does not count."""
_AMPLITUDE_REACH_S = 0.06

FIELDS = [
    ("envelope", "f8", (_KEPT,)),
    ("intervals", "i4", (LONGEST_CYCLE + 1,)),
    *(("spike_size", "f8"), ("cycle", "f8"), ("searched_to", "i8"), ("latest_peak", "i8")),
]
"""Of a channel's record. `envelope` is a ring of squares; `intervals` counts each length."""


@inlined
def keep_envelope(channel: Record, now: int) -> None:
    """Add the step that ends with the sample `now`."""
    sharp = channel.sharp
    for age in range(STEP_SAMPLES):
        # A wave's height and its slope are a quarter cycle apart, so together they do not ripple.
        slope = 0.5 * (sharp[age] - sharp[age + 2])
        channel.envelope[(now - age) % _KEPT] = sharp[age + 1] ** 2 + slope**2


@inlined
def begin_train(channel: Record, now: int, earliest: int, present_from: int) -> None:
    """At an onset, follow the spikes back to the first. None before `earliest` is taken.

    A missing spike breaks the train, except where the network has seen cycles all along.
    """
    top = max(now - _LATEST, earliest)
    for sample in range(top, now + 1):
        if _height(channel, sample) > _height(channel, top):
            top = sample
    channel.spike_size, channel.cycle = _height(channel, top), 0.0
    channel.first_spike = channel.last_spike = channel.latest_peak = channel.searched_to = top
    channel.spikes, channel.amplitude_sum, channel.amplitudes = 1, 0.0, 0
    channel.intervals[:] = 0
    for sample in range(top - _REACH, max(now - _LOOK_BACK, earliest - 1), -1):
        interval = channel.first_spike - sample
        if interval > _longest_interval(channel) and sample < present_from - _SEEN_AFTER:
            break
        if _is_spike(channel, sample, interval):
            if interval <= LONGEST_CYCLE:
                _note_interval(channel, interval)
            channel.first_spike = sample
            channel.spikes += 1


@inlined
def follow_train(channel: Record, now: int, present: bool, source: Source) -> None:
    """Extend an episode to its latest spike. One that stands alone does not extend it."""
    for sample in range(max(channel.searched_to + 1, now - _LOOK_BACK), now - _REACH + 1):
        channel.searched_to = sample
        interval = sample - channel.latest_peak
        if interval > LONGEST_CYCLE:
            channel.spike_size *= _SIZE_DECAY
        if not _is_spike(channel, sample, interval):
            continue
        if present and interval <= LONGEST_CYCLE:
            channel.spikes += 1 if channel.latest_peak == channel.last_spike else 2
            channel.last_spike = sample
            channel.spike_size += _SIZE_WEIGHT * (_height(channel, sample) - channel.spike_size)
            _note_interval(channel, interval)
            channel.amplitude_sum += _peak_to_peak(source, sample)
            channel.amplitudes += 1
        channel.latest_peak = sample


@inlined
def _height(channel: Record, sample: int) -> float:
    return math.sqrt(channel.envelope[sample % _KEPT])


@inlined
def _is_spike(channel: Record, sample: int, interval: int) -> bool:
    height, size = _height(channel, sample), channel.spike_size
    clear = min(_CLEAR * math.sqrt(channel.baseline_power), _ENOUGH_SHARE * size)
    if height <= max(_LEAST_SHARE * size, clear) or interval <= _REACH:
        return False
    is_early = interval < _CYCLE_RANGE[0] * channel.cycle
    is_late = channel.cycle == 0 and interval > _USUAL_CYCLE
    if (is_early or is_late) and height < _ENOUGH_SHARE * size:
        return False
    for other in range(sample - _REACH, sample + _REACH + 1):
        if channel.envelope[other % _KEPT] > channel.envelope[sample % _KEPT]:
            return False
    return True


@inlined
def _longest_interval(channel: Record) -> float:
    return min(LONGEST_CYCLE, _CYCLE_RANGE[1] * channel.cycle) if channel.cycle else LONGEST_CYCLE


@inlined
def _note_interval(channel: Record, interval: int) -> None:
    channel.intervals[interval] += 1
    channel.cycle += (_SIZE_WEIGHT if channel.cycle else 1.0) * (interval - channel.cycle)


@inlined
def _peak_to_peak(source: Source, sample: int) -> float:
    """Return the range of the unfiltered signal around a spike."""
    middle = (sample - DELAY_S * RATE_HZ) * source.frames_per_sample
    reach = _AMPLITUDE_REACH_S * RATE_HZ * source.frames_per_sample
    low, high = math.inf, -math.inf
    for frame in range(max(0, round(middle - reach)), round(middle + reach) + 1):
        value = source.signal[(source.origin + frame) % len(source.signal), source.column]
        low, high = min(low, value), max(high, value)
    return high - low


def frequency_hz(intervals: Floats) -> float | None:
    """Return the mean rate of the intervals near the median, which a missed spike cannot shift."""
    counts = intervals.tolist()
    so_far = list(itertools.accumulate(counts))
    if not so_far[-1]:
        return None
    median = bisect.bisect_left(so_far, so_far[-1] / 2)
    usual = [n for n in range(len(counts)) if _CYCLE_RANGE[0] <= n / median <= _CYCLE_RANGE[1]]
    return float(RATE_HZ * sum(counts[n] for n in usual) / sum(n * counts[n] for n in usual))
