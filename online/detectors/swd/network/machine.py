"""From the network's outputs to episodes: the states of a channel, and the kernel over them all."""

from typing import NamedTuple

from online.detectors.swd import states
from online.detectors.swd.network import inputs
from online.detectors.swd.network.baseline import LEAST_READINGS, experience
from online.detectors.swd.network.inputs import RATE_HZ, STEP_SAMPLES, Source
from online.detectors.swd.network.layers import NEVER, rest_network, run_network
from online.detectors.swd.network.spikes import begin_train, follow_train, keep_envelope
from online.detectors.swd.network.weights import LASTING, PRESENT
from online.detectors.swd.states import Change, Phase, in_episode
from online.dsp.jit import Codes, Floats, Record, Records, inlined, kernel
from online.dsp.preprocessor import BLANKED, GOOD, SETTLING

CANDIDATE_LOG_ODDS, CONFIRMED_LOG_ODDS = -2.0, -5.0
"""Of PRESENT: an episode goes on above these. Less is needed to stay in one than to enter."""
SPIKE_MARGIN = 1.0
"""A peak counts as one of the discharge's spikes only if PRESENT is this much higher still."""
SURE_LOG_ODDS, SURE_MARGIN = 1.73, 2.4
"""Of LASTING: an episode is confirmed only once it has reached a confidence of 0.85, or, under a
low threshold, that much more than the threshold. So an artefact that just crossed never counts."""
CANDIDATE_GAP = round(0.4 * RATE_HZ)
"""An onset that comes to nothing is retracted soon, so that it does not hide the next."""
PATIENCE = round(2 * RATE_HZ)
"""How long an episode may go without a spike, beyond the gap that would end it."""
_TO_SEE = round(0.75 * RATE_HZ)
MAX_FREEZE = round(300 * RATE_HZ)
"""Learning resumes in the end, or an episode from a wrong baseline would never end."""

FIELDS = [
    *states.FIELDS,
    *((name, "f8") for name in ("log_odds", "peak_log_odds")),
    *((name, "i8") for name in ("steps_above", "present_from", "present_at", "free_from")),
]
"""Of a channel's record. Times count samples at 100 Hz, from the start of an unbroken stretch."""


class Limits(NamedTuple):
    """The settings, in the kernel's units."""

    log_odds: float
    sustain_steps: int
    min_duration: int
    end_gap: int
    frames_per_sample: float


@kernel
def detect(
    channels: Records,
    network: Records,
    filters: Records,
    limits: Limits,
    signal: Floats,
    quality: Codes,
    origin: int,
    step: int,
    end_step: int,
) -> int:
    """Take steps up to the first at which a channel has news. Return that step, or `end_step`."""
    while step < end_step:
        now, has_news = STEP_SAMPLES * (step + 1) - 1, False
        inputs.take_step(channels, filters, signal, origin, step, limits.frames_per_sample)
        slot = inputs.last_frame(origin, step, limits.frames_per_sample) & (len(quality) - 1)
        for c, channel in enumerate(channels):
            is_open = in_episode(channel)
            may_learn = not is_open or now - channel.onset_at >= MAX_FREEZE
            channel.is_awake = inputs.observe(channel, step, quality[slot, c], may_learn, is_open)
            if not channel.is_awake and quality[slot, c] != BLANKED:
                rest_network(network[0], channel)
        run_network(network[0], channels)
        for c, channel in enumerate(channels):
            source, state = Source(signal, c, origin, limits.frames_per_sample), quality[slot, c]
            keep_envelope(channel, now)
            if state == GOOD and experience(channel) >= LEAST_READINGS:
                channel.news = _judge(channel, limits, now, source)
            else:
                channel.news = _stand_by(channel, now, state)
            has_news |= channel.news != Change.NONE or channel.stale_by != 0
        if has_news:
            break
        step += 1
    return step


@inlined
def _stand_by(channel: Record, now: int, state: int) -> Change:
    """Pass over a step that cannot be judged. A blanked episode waits, and any other ends."""
    channel.log_odds, channel.steps_above = NEVER, 0
    if state != GOOD and state != SETTLING:
        channel.free_from = channel.searched_to = now
    if state == BLANKED:
        channel.blanked_at = now
    elif in_episode(channel):
        return _close(channel, Change.BAD_SIGNAL)
    return Change.NONE


@inlined
def _judge(channel: Record, limits: Limits, now: int, source: Source) -> Change:
    """Move a channel on by one step, and return its news."""
    channel.log_odds = channel.outputs[LASTING]
    is_above = channel.log_odds >= limits.log_odds
    channel.steps_above = max(0, channel.steps_above + (1 if is_above else -1))
    hold = CONFIRMED_LOG_ODDS if channel.phase == Phase.CONFIRMED else CANDIDATE_LOG_ODDS
    if is_above or channel.outputs[PRESENT] >= hold:
        if now - channel.present_at > CANDIDATE_GAP:
            channel.present_from = now
        channel.present_at = now

    if channel.phase == Phase.INHIBITED:
        if not is_above:
            channel.phase = Phase.WATCHING
        return Change.NONE
    if channel.phase == Phase.WATCHING:
        if not is_above or channel.steps_above <= limits.sustain_steps:
            return Change.NONE
        channel.phase, channel.onset_at, channel.peak_log_odds = (
            Phase.CANDIDATE,
            now,
            channel.log_odds,
        )
        begin_train(channel, now, channel.free_from, channel.present_from)
        follow_train(channel, now, True, source)
        return Change.ONSET

    channel.peak_log_odds = max(channel.peak_log_odds, channel.log_odds)
    follow_train(channel, now, channel.outputs[PRESENT] >= hold + SPIKE_MARGIN, source)
    gap = limits.end_gap
    if channel.phase == Phase.CANDIDATE:
        is_sure = channel.peak_log_odds >= min(limits.log_odds + SURE_MARGIN, SURE_LOG_ODDS)
        if is_sure and channel.last_spike - channel.first_spike >= limits.min_duration:
            channel.phase = Phase.CONFIRMED
            return Change.CONFIRM
        gap = min(gap, CANDIDATE_GAP)
    # Time limits start again when blanking ends, and the network then needs a moment to see.
    if now - channel.present_at > gap and now - channel.blanked_at > max(gap, _TO_SEE):
        return _close(channel, Change.ENDED)
    if now - max(channel.last_spike, channel.blanked_at) > gap + PATIENCE:
        return _close(channel, Change.NO_RHYTHM)
    return Change.NONE


@inlined
def _close(channel: Record, news: Change) -> Change:
    channel.steps_above = 0
    channel.free_from = max(channel.free_from, channel.last_spike + STEP_SAMPLES)
    return states.close(channel, news)
