"""The `swd` detector's pass over new frames."""

from typing import NamedTuple

from online.band import Band, take_frame
from online.baseline import lateness, learn
from online.detectors.swd.rules.machine import (
    CLEAR_RHYTHM,
    RHYTHMIC_SHARE,
    advance,
    close,
    in_episode,
    limited,
    weigh,
)
from online.detectors.swd.rules.rhythm import Scratch, measure_rhythm
from online.detectors.swd.rules.spikes import count_spikes, follow_spikes, forget_spikes
from online.detectors.swd.rules.state import (
    BAD_SIGNAL,
    CONFIRMED,
    ENDED,
    IDLE,
    NO_CALL,
    SPENT,
    STALE,
    Rules,
)
from online.frontend import BLANKED, GOOD
from online.jit import Floats, Record, Records, called, inlined, kernel
from online.lanes import LANES, Block, Lanes, Mask, any_of, block, count, lane, load, where
from online.line_length import LineLength, slide_lanes
from online.packed import unpack

BAND_ORDER, MUSCLE_ORDER = 4, 2
ROOMY = 64
"""The calls that leave room for those of any one frame."""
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

    rules: Rules
    signal: Floats
    quality: Floats
    harmonics: Band
    muscle: Band
    spike_window: LineLength
    blocks: Records
    scratch: Scratch
    calls: Records


class _Frame(NamedTuple):
    """What one block's latest frame measures. Each is a mean step."""

    recent: Lanes
    level: Lanes
    muscle: Lanes
    muscle_level: Lanes
    spike: Lanes


@kernel
def detect(address: int, first_frame: int, end_frame: int) -> int:
    """Judge frames until they end or there are over ROOMY calls; return the number of calls."""
    work = unpack(address)
    n_calls, width, frame = 0, LANES * len(work.blocks), first_frame
    places, spike_places = len(work.harmonics.window.steps), len(work.spike_window.steps)
    place, spike_place = frame % places, frame % spike_places
    while frame < end_frame and n_calls <= ROOMY:
        slot = frame & (len(work.signal) - 1)
        lone = work.rules.lone_factor > 1 and _is_lone(work, slot)
        for c in range(0, width, LANES):
            own, learned = block(work.blocks, c), block(work.harmonics.baseline.blocks, c)
            value, quality = load(work.signal, slot, c), load(work.quality, slot, c)
            step, recent = take_frame(work.harmonics, BAND_ORDER, frame, place, c, value)
            muscle_step, muscle = take_frame(work.muscle, MUSCLE_ORDER, frame, place, c, value)
            spike = slide_lanes(work.spike_window, spike_place, c, step)
            # Learning resumes in the end, or an episode from a wrong baseline would never end.
            frozen = in_episode(own) & (frame - own.onset_at < work.rules.max_freeze)
            learns = (quality == GOOD) & ~frozen
            learn(work.muscle.baseline, c, frame, muscle_step, learns)
            read = learn(work.harmonics.baseline, c, frame, step, learns)
            if any_of(read):
                _review_start(work, own, c, frame - lateness(c), read)

            now = _Frame(
                recent, learned.level, muscle, block(work.muscle.baseline.blocks, c).level, spike
            )
            judged = (quality == GOOD) & (now.level > 0)
            calls = _judge(work, own, c, frame, now, lone, judged)
            if any_of(~judged):
                calls = where(_stand_by(own, frame, now, ~judged, quality), BAD_SIGNAL, calls)
            if any_of((calls != NO_CALL) | (learned.stale_by != 0)):
                own.call = calls
                n_calls = _write_calls(work.calls, n_calls, own, learned, c, frame)
        frame += 1
        place = place + 1 if place + 1 < places else 0
        spike_place = spike_place + 1 if spike_place + 1 < spike_places else 0
    return n_calls


@inlined
def _is_lone(work: Workspace, slot: int) -> bool:
    """Tell whether fewer than two of an animal's three or more usable channels are raised."""
    n_usable = n_raised = 0
    for c in range(0, LANES * len(work.blocks), LANES):
        n_usable += count(load(work.quality, slot, c) == GOOD)
        n_raised += count(block(work.blocks, c).raised > 0)
    return n_usable >= LEAST_TO_AGREE and n_raised < 2


@inlined
def _rhythm(work: Workspace, c: int, frame: int, window: int) -> tuple[Lanes, Lanes]:
    rules, history = work.rules, work.harmonics.history
    return measure_rhythm(history, c, frame, window, rules.min_lag, rules.max_lag, work.scratch)


@inlined
def _review_start(work: Workspace, own: Block, c: int, frame: int, among: Mask) -> None:
    """Doubt a young baseline that was learned largely from rhythm: the run began in a discharge."""
    baseline = work.harmonics.baseline
    learned = block(baseline.blocks, c)
    young = among & (own.readings < baseline.by_age.shape[1]) & (learned.calibrated == 0)
    learned.in_doubt = where(among, 0, learned.in_doubt)
    if any_of(young):
        anew = young & (learned.readings == 1)
        rhythmic = young & (_rhythm(work, c, frame, work.rules.rhythm_window)[0] >= CLEAR_RHYTHM)
        own.readings = where(anew, 0, own.readings) + where(young, 1, 0)
        own.rhythmic_readings = where(anew, 0, own.rhythmic_readings) + where(rhythmic, 1, 0)
        mostly = (own.rhythmic_readings >= 2) & (
            own.rhythmic_readings >= RHYTHMIC_SHARE * own.readings
        )
        learned.in_doubt = where(young & mostly, 1, learned.in_doubt)


@inlined
def _stand_by(own: Block, frame: int, now: _Frame, among: Mask, quality: Lanes) -> Mask:
    """Pass over what cannot be judged, ready to distrust what follows. Return the episodes cut."""
    forget_spikes(own, among)
    # A blanked episode waits, and its time limits start again when the signal is back.
    waits = among & (quality == BLANKED) & in_episode(own)
    own.blanked_at = where(waits, frame, own.blanked_at)
    among &= ~waits
    own.sharpness = where(
        among, limited(where(now.level > 0, now.recent / now.level, 1)), own.sharpness
    )
    own.evidence, own.rhythm = where(among, 0, own.evidence), where(among, 0, own.rhythm)
    own.raised = where(among, 0, own.raised)
    own.phase = where(among & ~in_episode(own), SPENT, own.phase)
    return among & in_episode(own)


@inlined
def _doubts(own: Block, rules: Rules, now: _Frame, raised: Mask) -> tuple[Mask, Mask, Mask]:
    """Tell where a raised signal is held, where it is muscle, and where it may just be louder."""
    open_to_doubt = raised & (own.phase != CONFIRMED)
    if not any_of(open_to_doubt):
        return raised, open_to_doubt, open_to_doubt
    fast, rise = now.muscle - now.muscle_level, now.recent - now.level
    muscular = open_to_doubt & (fast * rules.muscle_weight >= rise)
    share = ALIKE * now.muscle_level / now.level
    share = where(share > rules.gain_floor, share, rules.gain_floor)
    louder = open_to_doubt & (now.recent > LOUDER * now.level) & (fast >= share * rise)
    is_enough = (now.recent > rules.hold_ratio * now.level) & ~muscular
    return raised & (~open_to_doubt | is_enough), muscular, louder


@inlined
def _update_rhythm(work: Workspace, own: Block, c: int, frame: int, held: Mask) -> None:
    rules = work.rules
    confirmed = own.phase == CONFIRMED
    is_due = held & (
        (confirmed & (frame % rules.min_lag == 0)) | (~confirmed & (frame % rules.rhythm_hop == 0))
    )
    # One cycle answers soonest, for the onset; two are far less often alike by chance.
    for is_idle in range(2):
        among = is_due & (where(own.phase == IDLE, 1, 0) == is_idle)
        if any_of(among):
            rhythm, period = _rhythm(
                work, c, frame, rules.max_lag if is_idle else rules.rhythm_window
            )
            own.rhythm, own.period = (
                where(among, rhythm, own.rhythm),
                where(among, period, own.period),
            )


@inlined
def _judge(
    work: Workspace, own: Block, c: int, frame: int, now: _Frame, lone: bool, judged: Mask
) -> Lanes:
    rules = work.rules
    raised = judged & (now.recent > rules.release_ratio * now.level)
    own.raised = where(judged, where(raised, 1, 0), own.raised)
    held, muscular, louder = _doubts(own, rules, now, raised)

    envelope = now.spike / now.level
    own.distrusted_until = where(
        judged & (envelope > IMPLAUSIBLE), frame + rules.end_gap, own.distrusted_until
    )
    completed = follow_spikes(own, rules, frame, envelope, judged)
    own.rhythm = where(judged & ~held, 0, own.rhythm)
    if any_of(held):
        # A spike that stands alone does not extend an episode.
        counted = completed & held & in_episode(own) & (own.train_spikes >= 2)
        if any_of(counted):
            count_spikes(own, counted, work.signal, c, rules.spike_delay)
        _update_rhythm(work, own, c, frame, held)
    unsure = judged & (own.rhythm < SURE_RHYTHM) & (own.phase == IDLE)
    distrusted = unsure & (frame < own.distrusted_until)
    own.sharpness = where(distrusted, 1, own.sharpness)
    weigh(own, rules, where(distrusted | (muscular & ~louder), 1, envelope), lone, judged)

    doubted = louder & unsure & (own.evidence >= 1)
    own.louder_frames = where(doubted, own.louder_frames + 1, where(judged, 0, own.louder_frames))
    if any_of(doubted):
        own.phase = where(doubted & (own.louder_frames > rules.min_lag), SPENT, own.phase)
    return advance(own, rules, frame, held, judged & ~doubted)


@called
def _write_calls(
    calls: Records, n_calls: int, own: Block, learned: Block, c: int, frame: int
) -> int:
    for i in range(LANES):
        channel, baseline = lane(own, i), lane(learned, i)
        if baseline.stale_by:
            _write_call(calls[n_calls], channel, c + i, frame, STALE)
            calls[n_calls].strength, baseline.stale_by = baseline.stale_by, 0.0
            n_calls += 1
        if channel.call != NO_CALL:
            _write_call(calls[n_calls], channel, c + i, frame, int(channel.call))
            n_calls += 1
    return n_calls


@inlined
def _write_call(call: Record, channel: Record, c: int, frame: int, code: int) -> None:
    """Fill in a call from the channel's state, and leave the episode if the call closes it."""
    call.code, call.channel, call.frame = code, c, frame
    call.was_confirmed = channel.phase == CONFIRMED
    call.start, call.end, call.spikes = channel.start, channel.end, channel.spikes
    call.strength = channel.evidence
    call.period = channel.period_sum / max(1.0, channel.rhythmic_frames)
    call.amplitude = channel.amplitude_sum / max(1.0, channel.amplitudes)
    if code >= ENDED:
        close(channel, code)


@kernel
def close_all(address: int) -> int:
    """End every open episode, and return the number of calls."""
    work, n_calls = unpack(address), 0
    for c in range(0, LANES * len(work.blocks), LANES):
        own = block(work.blocks, c)
        own.call = where(in_episode(own), ENDED, NO_CALL)
        n_calls = _write_calls(
            work.calls, n_calls, own, block(work.harmonics.baseline.blocks, c), c, 0
        )
    return n_calls
