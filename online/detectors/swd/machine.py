"""The onset and termination rules for one channel."""

from online.detectors.swd.state import (
    CANDIDATE,
    CONFIRM,
    CONFIRMED,
    ENDED,
    IDLE,
    NO_CALL,
    NO_RHYTHM,
    ONSET,
    SPENT,
)
from online.jit import Record, inlined

SHARPNESS_LIMIT = 10.0
"""The most that one frame counts for, so that lasting matters more than size."""
CLEAR_RHYTHM = 0.65
"""The rhythm that noise seldom reaches. Only the excess counts as evidence."""
RHYTHMIC_SHARE = 0.4
"""The part of the minimum duration that must be clearly rhythmic."""


@inlined
def in_episode(channel: Record) -> bool:
    """Tell whether an onset is open."""
    return bool((channel.phase == CANDIDATE) | (channel.phase == CONFIRMED))


@inlined
def weigh(channel: Record, rules: Record, envelope: float, lone: bool) -> None:
    """Add one frame to the evidence for an onset. `lone`: the animal's other channels are calm."""
    excess = max(0.0, channel.rhythm - CLEAR_RHYTHM) / (1 - CLEAR_RHYTHM)
    weighted = min(envelope, SHARPNESS_LIMIT) * (1 + rules.rhythm_gain * excess)
    channel.sharpness = max(
        1.0, channel.sharpness + rules.onset_weight * (weighted - channel.sharpness)
    )
    channel.evidence = channel.sharpness / (
        rules.onset_ratio * (rules.lone_factor if lone else 1.0)
    )


@inlined
def advance(channel: Record, rules: Record, frame: int, held: bool) -> int:
    """Judge one frame, and return the call to make. `held`: the signal is sharp, and not muscle."""
    if held and channel.phase != IDLE and channel.rhythm >= CLEAR_RHYTHM:
        channel.rhythmic_frames += 1
        channel.period_sum += channel.period
        channel.rhythmic_at = frame
    elif not in_episode(channel) and frame - channel.rhythmic_at > rules.max_lag:
        channel.rhythmic_frames = 0
        channel.period_sum = 0.0
    rhythmic = channel.rhythmic_frames >= RHYTHMIC_SHARE * rules.min_duration

    if channel.phase == SPENT and (rhythmic or channel.sharpness < rules.hold_ratio):
        channel.phase = IDLE
        channel.train_start = max(channel.train_start, frame - rules.min_duration)
    if channel.phase == IDLE:
        in_train = channel.train_spikes >= 2 and frame - channel.spike_at <= rules.max_lag
        if channel.evidence >= 1 and held and in_train:
            _open(channel, frame)
            return ONSET
    elif channel.phase == CANDIDATE:
        if rhythmic and channel.end - channel.start >= rules.min_duration:
            channel.phase = CONFIRMED
            return CONFIRM
        if _silent_for(channel, frame, rules.candidate_gap):
            return ENDED
        if frame - max(channel.onset_at, channel.blanked_at) > rules.min_duration + rules.patience:
            return NO_RHYTHM
    elif channel.phase == CONFIRMED:
        if _silent_for(channel, frame, rules.end_gap):
            return ENDED
        if frame - max(channel.rhythmic_at, channel.blanked_at) > rules.end_gap + rules.patience:
            channel.end = max(channel.rhythmic_at, channel.start + rules.min_duration)
            return NO_RHYTHM
    return NO_CALL


@inlined
def close(channel: Record, code: int) -> None:
    """Leave an episode, once its closing call has been written."""
    channel.phase = SPENT if code == NO_RHYTHM else IDLE
    channel.rhythmic_frames = channel.train_spikes = 0
    channel.period_sum = 0.0


@inlined
def _open(channel: Record, frame: int) -> None:
    channel.phase = CANDIDATE
    channel.onset_at = frame
    channel.start = channel.train_start
    channel.end = channel.spike_at
    channel.spikes = channel.train_spikes - channel.spike_open
    channel.amplitude_sum = 0.0
    channel.amplitudes = 0


@inlined
def _silent_for(channel: Record, frame: int, gap: int) -> bool:
    return bool(frame - max(channel.end, channel.blanked_at) > gap and not channel.spike_open)
