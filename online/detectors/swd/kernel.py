"""The `swd` detector's pass over new frames."""

from typing import NamedTuple

from online.baseline import Baseline, drop_reading, learn
from online.detectors.swd.machine import advance, close, in_episode
from online.detectors.swd.rhythm import measure_rhythm
from online.detectors.swd.spikes import follow_spikes, forget_spikes, peak_to_peak
from online.detectors.swd.state import BAD_SIGNAL, CONFIRMED, ENDED, NO_CALL
from online.filters import Filter, filter_row
from online.frontend import GOOD
from online.jit import Floats, Ints, Record, Records, inlined, kernel
from online.line_length import LineLength, slide

STEP_LIMIT = 20.0
"""The most that one step adds to sharpness, so that a huge artefact is soon forgotten."""


class Workspace(NamedTuple):
    """All that the kernel reads and writes."""

    rules: Records
    signal: Floats
    quality: Ints
    band_filter: Filter
    band: Floats
    step: Floats
    spike_window: LineLength
    hold_window: LineLength
    baseline: Baseline
    channels: Records
    scratch: Floats
    calls: Records


@kernel
def detect(work: Workspace, first_frame: int, end_frame: int) -> tuple[int, int]:
    """Judge frames until they end or `calls` may fill; return the next frame and the call count."""
    count = 0
    for frame in range(first_frame, end_frame):
        if count + len(work.channels) > len(work.calls):
            return frame, count
        _measure(work, frame)
        slot = frame & (len(work.quality) - 1)
        for c in range(len(work.channels)):
            channel = work.channels[c]
            if work.quality[slot, c] == GOOD:
                code = _judge(work, c, frame)
            else:
                code = BAD_SIGNAL if in_episode(channel) else NO_CALL
                drop_reading(work.baseline, c)
                forget_spikes(channel)
                channel.sharpness = 1.0
                channel.evidence = channel.rhythm = 0.0
            if code != NO_CALL:
                write_call(work.calls[count], channel, c, frame, code)
                count += 1
    return end_frame, count


@inlined
def _measure(work: Workspace, frame: int) -> None:
    """Filter one frame into the spike band, and move the line-length windows on."""
    source = work.signal[frame & (len(work.signal) - 1)]
    row = work.band[frame & (len(work.band) - 1)]
    previous = work.band[(frame - 1) & (len(work.band) - 1)]
    for c in range(len(row)):
        row[c] = source[c]
    filter_row(work.band_filter, row)
    for c in range(len(row)):
        work.step[c] = abs(row[c] - previous[c])
    slide(work.spike_window, frame, work.step)
    slide(work.hold_window, frame, work.step)


@inlined
def _judge(work: Workspace, c: int, frame: int) -> int:
    rules, channel = work.rules[0], work.channels[c]
    # An episode without end would otherwise keep a wrong baseline for ever.
    if in_episode(channel) and frame - channel.onset_at < rules.max_freeze:
        drop_reading(work.baseline, c)
    else:
        learn(work.baseline, c, work.step[c])
    level = work.baseline.channels[c].level
    if level <= 0.0:
        return BAD_SIGNAL if in_episode(channel) else NO_CALL

    ratio = min(work.step[c] / level, STEP_LIMIT)
    channel.sharpness += rules.onset_weight * (ratio - channel.sharpness)
    held = work.hold_window.total[c] > rules.hold_ratio * level * len(work.hold_window.steps)
    envelope = work.spike_window.total[c] / (level * len(work.spike_window.steps))
    if follow_spikes(channel, rules, frame, envelope) and held and in_episode(channel):
        _count_spike(work.signal, channel, rules, c)
    if not held:
        channel.rhythm = 0.0
    elif frame % rules.rhythm_hop == 0:
        channel.rhythm, channel.period = measure_rhythm(
            work.band, c, frame, rules.rhythm_window, rules.min_lag, rules.max_lag, work.scratch
        )
    return advance(channel, rules, frame, held)


@kernel
def _count_spike(signal: Floats, channel: Record, rules: Record, c: int) -> None:
    """Extend the episode to a spike, unless it stands alone."""
    if channel.train_spikes < 2:
        return
    channel.spikes += 1 if channel.previous_spike_at <= channel.end else 2
    channel.end = channel.spike_at
    middle = channel.spike_at - rules.spike_delay
    channel.amplitude_sum += peak_to_peak(signal, c, middle, rules.spike_delay)
    channel.amplitudes += 1


@kernel
def write_call(call: Record, channel: Record, c: int, frame: int, code: int) -> None:
    """Fill in a call from the channel's state, and leave the episode if the call closes it."""
    call.code, call.channel, call.frame = code, c, frame
    call.was_confirmed = channel.phase == CONFIRMED
    call.start, call.end, call.spikes = channel.start, channel.end, channel.spikes
    call.strength = channel.evidence
    call.period = channel.period_sum / max(1, channel.rhythmic_frames)
    call.amplitude = channel.amplitude_sum / max(1, channel.amplitudes)
    if code >= ENDED:
        close(channel, code)
