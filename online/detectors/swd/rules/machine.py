"""The onset and termination rules for a block of channels."""

from online.detectors.swd.rules.state import (
    CANDIDATE,
    CONFIRM,
    CONFIRMED,
    ENDED,
    IDLE,
    NO_CALL,
    NO_RHYTHM,
    ONSET,
    SPENT,
    Rules,
)
from online.jit import Record, inlined
from online.lanes import Block, Lanes, Mask, any_of, splat, where

SHARPNESS_LIMIT = 10.0
"""The most that one frame counts for, so that lasting matters more than size."""
CLEAR_RHYTHM = 0.65
"""The rhythm that noise seldom reaches. Only the excess counts as evidence."""
RHYTHMIC_SHARE = 0.4
"""The part of the minimum duration that must be clearly rhythmic."""


@inlined
def in_episode(own: Block) -> Mask:
    """Tell where an onset is open."""
    return (own.phase == CANDIDATE) | (own.phase == CONFIRMED)


@inlined
def limited(sharpness: Lanes) -> Lanes:
    """Cap at SHARPNESS_LIMIT."""
    return where(sharpness > SHARPNESS_LIMIT, SHARPNESS_LIMIT, sharpness)


@inlined
def weigh(own: Block, rules: Rules, envelope: Lanes, lone: bool, judged: Mask) -> None:
    """Add one frame to the evidence for an onset. `lone`: the animal's other channels are calm."""
    weighted = limited(envelope)
    if any_of(own.rhythm > CLEAR_RHYTHM):
        excess = where(own.rhythm > CLEAR_RHYTHM, own.rhythm - CLEAR_RHYTHM, 0)
        weighted *= 1 + rules.rhythm_gain / (1 - CLEAR_RHYTHM) * excess
    sharpness = own.sharpness + rules.onset_weight * (weighted - own.sharpness)
    own.sharpness = where(judged, where(sharpness > 1, sharpness, 1), own.sharpness)
    threshold = rules.onset_ratio * (rules.lone_factor if lone else 1.0)
    own.evidence = where(judged, own.sharpness * (1 / threshold), own.evidence)


@inlined
def advance(own: Block, rules: Rules, frame: int, held: Mask, among: Mask) -> Lanes:
    """Judge one frame, and return the calls to make. `held`: sharp, and not muscle."""
    counts = among & held & (own.phase != IDLE) & (own.rhythm >= CLEAR_RHYTHM)
    lapses = among & ~counts & ~in_episode(own) & (frame - own.rhythmic_at > rules.max_lag)
    own.rhythmic_frames = where(
        counts, own.rhythmic_frames + 1, where(lapses, 0, own.rhythmic_frames)
    )
    own.period_sum = where(counts, own.period_sum + own.period, where(lapses, 0, own.period_sum))
    if not any_of(among & (held | (own.phase != IDLE))):
        return splat(NO_CALL)
    own.rhythmic_at = where(counts, frame, own.rhythmic_at)
    rhythmic = own.rhythmic_frames >= RHYTHMIC_SHARE * rules.min_duration

    recovers = among & (own.phase == SPENT) & (rhythmic | (own.sharpness < rules.hold_ratio))
    if any_of(recovers):
        own.phase = where(recovers, IDLE, own.phase)
        earliest = frame - rules.min_duration
        own.train_start = where(recovers & (own.train_start < earliest), earliest, own.train_start)
    in_train = (own.train_spikes >= 2) & (frame - own.spike_at <= rules.max_lag)
    opens = among & (own.phase == IDLE) & (own.evidence >= 1) & held & in_train
    candidate, confirmed = among & (own.phase == CANDIDATE), among & (own.phase == CONFIRMED)
    confirms = candidate & rhythmic & (own.end - own.start >= rules.min_duration)
    waiting = (candidate & ~confirms) | confirmed
    gap = where(confirmed, rules.end_gap, rules.candidate_gap)
    ends = waiting & _is_longer(own, frame, own.end, gap) & (own.spike_open == 0)
    patience = where(confirmed, rules.end_gap, rules.min_duration) + rules.patience
    since = where(confirmed, own.rhythmic_at, own.onset_at)
    gives_up = waiting & ~ends & _is_longer(own, frame, since, patience)
    if not any_of(opens | confirms | ends | gives_up):
        return splat(NO_CALL)

    _open(own, frame, opens)
    own.phase = where(confirms, CONFIRMED, own.phase)
    shortest = own.start + rules.min_duration
    last = where(own.rhythmic_at > shortest, own.rhythmic_at, shortest)
    own.end = where(gives_up & confirmed, last, own.end)
    closing = where(ends, ENDED, where(gives_up, NO_RHYTHM, NO_CALL))
    return where(opens, ONSET, where(confirms, CONFIRM, closing))


@inlined
def close(channel: Record, code: int) -> None:
    """Leave one channel's episode, once its closing call has been written."""
    channel.phase = SPENT if code == NO_RHYTHM else IDLE
    channel.rhythmic_frames = channel.train_spikes = channel.period_sum = 0.0


@inlined
def _open(own: Block, frame: int, among: Mask) -> None:
    own.phase = where(among, CANDIDATE, own.phase)
    own.onset_at = where(among, frame, own.onset_at)
    own.start = where(among, own.train_start, own.start)
    own.end = where(among, own.spike_at, own.end)
    own.spikes = where(among, own.train_spikes - own.spike_open, own.spikes)
    own.amplitude_sum = where(among, 0, own.amplitude_sum)
    own.amplitudes = where(among, 0, own.amplitudes)


@inlined
def _is_longer(own: Block, frame: int, since: Lanes, limit: Lanes) -> Mask:
    """A time limit starts again when blanking ends."""
    return (frame - since > limit) & (frame - own.blanked_at > limit)
