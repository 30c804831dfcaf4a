"""The `swd` detector's pass over new frames."""

from typing import NamedTuple

from online.band import Band, mean_step, take_frame
from online.baseline import drop_reading, learn
from online.detectors.swd.machine import advance, close, in_episode
from online.detectors.swd.rhythm import measure_rhythm
from online.detectors.swd.spikes import follow_spikes, forget_spikes, peak_to_peak
from online.detectors.swd.state import BAD_SIGNAL, CONFIRMED, ENDED, NO_CALL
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
    harmonics: Band
    muscle: Band
    spike_window: LineLength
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
        slot = frame & (len(work.signal) - 1)
        take_frame(work.harmonics, frame, work.signal[slot])
        take_frame(work.muscle, frame, work.signal[slot])
        slide(work.spike_window, frame, work.harmonics.step)
        for c in range(len(work.channels)):
            channel = work.channels[c]
            usable = work.quality[slot, c] == GOOD
            _update_baselines(work, c, frame, usable)
            if usable and work.harmonics.baseline.channels[c].level > 0.0:
                code = _judge(work, c, frame)
            else:
                code = BAD_SIGNAL if in_episode(channel) else NO_CALL
                forget_spikes(channel)
                channel.sharpness = 1.0
                channel.evidence = channel.rhythm = 0.0
            if code != NO_CALL:
                write_call(work.calls[count], channel, c, frame, code)
                count += 1
    return end_frame, count


@inlined
def _update_baselines(work: Workspace, c: int, frame: int, usable: bool) -> None:
    channel = work.channels[c]
    # Learning resumes in the end, or an episode caused by a wrong baseline would never end.
    frozen = in_episode(channel) and frame - channel.onset_at < work.rules[0].max_freeze
    if usable and not frozen:
        learn(work.harmonics.baseline, c, work.harmonics.step[c])
        learn(work.muscle.baseline, c, work.muscle.step[c])
    else:
        drop_reading(work.harmonics.baseline, c)
        drop_reading(work.muscle.baseline, c)


@inlined
def _judge(work: Workspace, c: int, frame: int) -> int:
    rules, channel = work.rules[0], work.channels[c]
    level = work.harmonics.baseline.channels[c].level
    per_level = 1 / level
    ratio = min(work.harmonics.step[c] * per_level, STEP_LIMIT)
    channel.sharpness += rules.onset_weight * (ratio - channel.sharpness)

    recent = mean_step(work.harmonics.window, c)
    held = (
        recent > (rules.release_ratio if channel.phase == CONFIRMED else rules.hold_ratio) * level
    )
    if held and channel.phase != CONFIRMED:
        fast = mean_step(work.muscle.window, c) - work.muscle.baseline.channels[c].level
        held = fast * rules.muscle_weight < recent - level

    envelope = mean_step(work.spike_window, c) * per_level
    if follow_spikes(channel, rules, frame, envelope) and held and in_episode(channel):
        _count_spike(work.signal, channel, rules, c)
    if not held:
        channel.rhythm = 0.0
    elif frame % (rules.min_lag if channel.phase == CONFIRMED else rules.rhythm_hop) == 0:
        channel.rhythm, channel.period = measure_rhythm(
            work.harmonics.history, c, frame, rules, work.scratch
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
