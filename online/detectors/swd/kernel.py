"""The `swd` detector's pass over new frames."""

from typing import NamedTuple

from online.band import Band, mean_step, take_frame
from online.baseline import drop_reading, learn
from online.detectors.swd.machine import (
    CLEAR_RHYTHM,
    RHYTHMIC_SHARE,
    SHARPNESS_LIMIT,
    advance,
    close,
    in_episode,
    weigh,
)
from online.detectors.swd.rhythm import measure_rhythm
from online.detectors.swd.spikes import follow_spikes, forget_spikes, peak_to_peak
from online.detectors.swd.state import BAD_SIGNAL, CONFIRMED, ENDED, IDLE, NO_CALL, SPENT, STALE
from online.frontend import BLANKED, GOOD
from online.jit import Floats, Ints, Record, Records, inlined, kernel
from online.line_length import LineLength, slide

LOUDER = 2.0
ALIKE = 0.6
"""A signal over LOUDER times its baseline, whose muscle band has risen this much alike, may just
have been turned up."""
IMPLAUSIBLE = 50.0
"""Times the baseline: a cable being handled, rather than a brain."""
SURE_RHYTHM = 0.8
"""Overrules both doubts."""
LEAST_TO_AGREE = 3
"""With fewer usable channels, one of them may well be the only one over the right cortex."""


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
        if count + 2 * len(work.channels) > len(work.calls):
            return frame, count
        slot = frame & (len(work.signal) - 1)
        take_frame(work.harmonics, frame, work.signal[slot])
        take_frame(work.muscle, frame, work.signal[slot])
        slide(work.spike_window, frame, work.harmonics.step)
        n_usable = n_raised = 0
        for c in range(len(work.channels)):
            n_usable += work.quality[slot, c] == GOOD
            n_raised += work.channels[c].raised
        lone = n_usable >= LEAST_TO_AGREE and n_raised < 2
        for c in range(len(work.channels)):
            channel, learned = work.channels[c], work.harmonics.baseline.channels[c]
            usable = work.quality[slot, c] == GOOD
            _update_baselines(work, c, frame, usable)
            if learned.stale_by:
                write_call(work.calls[count], channel, c, frame, STALE)
                work.calls[count].strength, learned.stale_by = learned.stale_by, 0.0
                count += 1
            if usable and learned.level > 0.0:
                code = _judge(work, c, frame, lone)
            elif work.quality[slot, c] == BLANKED and in_episode(channel):
                # The episode waits, and its time limits start again when the signal is back.
                forget_spikes(channel)
                channel.blanked_at, code = frame, NO_CALL
            else:
                code = _stand_by(work, c)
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
        learn(work.muscle.baseline, c, work.muscle.step[c])
        if learn(work.harmonics.baseline, c, work.harmonics.step[c]):
            _review_start(work.harmonics, channel, work.rules[0], c, frame, work.scratch)
    else:
        drop_reading(work.harmonics.baseline, c)
        drop_reading(work.muscle.baseline, c)


@kernel
def _review_start(
    harmonics: Band, channel: Record, rules: Record, c: int, frame: int, scratch: Floats
) -> None:
    """Doubt a young baseline that was learned largely from rhythm: the run began in a discharge."""
    learned = harmonics.baseline.channels[c]
    if channel.readings >= harmonics.baseline.by_age.shape[1] or learned.calibrated:
        learned.in_doubt = 0
        return
    if learned.readings == 1:
        channel.readings = channel.rhythmic_readings = 0
    rhythm, _ = measure_rhythm(harmonics.history, c, frame, rules.rhythm_window, rules, scratch)
    channel.readings += 1
    channel.rhythmic_readings += rhythm >= CLEAR_RHYTHM
    learned.in_doubt = channel.rhythmic_readings >= max(2.0, RHYTHMIC_SHARE * channel.readings)


@inlined
def _stand_by(work: Workspace, c: int) -> int:
    """Pass over a frame that cannot be judged, ready to distrust whatever follows it."""
    channel, level = work.channels[c], work.harmonics.baseline.channels[c].level
    forget_spikes(channel)
    channel.sharpness = mean_step(work.harmonics.window, c) / level if level else 1.0
    channel.sharpness = min(channel.sharpness, SHARPNESS_LIMIT)
    channel.evidence = channel.rhythm = 0.0
    channel.raised = 0
    if in_episode(channel):
        return BAD_SIGNAL
    channel.phase = SPENT
    return NO_CALL


@inlined
def _judge(work: Workspace, c: int, frame: int, lone: bool) -> int:
    rules, channel = work.rules[0], work.channels[c]
    level = work.harmonics.baseline.channels[c].level
    recent = mean_step(work.harmonics.window, c)
    channel.raised = recent > rules.release_ratio * level
    held, muscular, louder = channel.raised == 1, False, False
    if held and channel.phase != CONFIRMED:
        fast = mean_step(work.muscle.window, c) - work.muscle.baseline.channels[c].level
        muscular = fast * rules.muscle_weight >= recent - level
        share = max(rules.gain_floor, ALIKE * work.muscle.baseline.channels[c].level / level)
        louder = recent > LOUDER * level and fast >= share * (recent - level)
        held = recent > rules.hold_ratio * level and not muscular

    envelope = mean_step(work.spike_window, c) / level
    if envelope > IMPLAUSIBLE:
        channel.distrusted_until = frame + rules.end_gap
    if follow_spikes(channel, rules, frame, envelope) and held and in_episode(channel):
        _count_spike(work.signal, channel, rules, c)
    if not held:
        channel.rhythm = 0.0
    elif frame % (rules.min_lag if channel.phase == CONFIRMED else rules.rhythm_hop) == 0:
        # One cycle answers soonest, for the onset; two are far less often alike by chance.
        window = rules.max_lag if channel.phase == IDLE else rules.rhythm_window
        channel.rhythm, channel.period = measure_rhythm(
            work.harmonics.history, c, frame, window, rules, work.scratch
        )
    if channel.rhythm < SURE_RHYTHM and channel.phase == IDLE and frame < channel.distrusted_until:
        channel.sharpness = envelope = 1.0
    weigh(channel, rules, 1.0 if muscular and not louder else envelope, lone)
    if louder and channel.phase == IDLE and channel.evidence >= 1 and channel.rhythm < SURE_RHYTHM:
        channel.louder_frames += 1
        if channel.louder_frames > rules.min_lag:
            channel.phase = SPENT
        return NO_CALL
    channel.louder_frames = 0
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
