"""The kernel of the rules: it measures each frame, and hands the evidence to the state machine."""

from typing import NamedTuple

from online.detectors.swd.rules.machine import CLEAR_RHYTHM, RHYTHMIC_SHARE, Rules, advance, close
from online.detectors.swd.rules.rhythm import Scratch, measure_rhythm
from online.detectors.swd.states import Change, Phase, in_episode
from online.dsp.baseline import Baseline, learn
from online.dsp.jit import Codes, Floats, Record, Records, inlined, kernel
from online.dsp.line_length import Band, LineLength, follow_band, mean_step, slide
from online.dsp.preprocessor import BLANKED, GOOD

SPIKE_RATIO = 3.0
"""The least line length of a spike, over its own short window."""
SAME_SPIKE = 0.7
"""Peaks closer than this part of a cycle belong to one complex."""
SHARPNESS_LIMIT = 10.0
"""The most that one frame counts for, so that lasting matters more than size."""
LOUDER, ALIKE = 2.0, 0.6
"""A signal over LOUDER times its baseline, whose muscle band has risen this much alike, may just
have been turned up."""
IMPLAUSIBLE = 50.0
"""Times the baseline: a cable being handled, rather than a brain."""
SURE_RHYTHM = 0.8
"""Overrules both doubts."""
LEAST_TO_AGREE = 3
"""With fewer usable channels, one of them may well be the only one over the right cortex."""
_LONG_AGO = -(2**40)


class Workspace(NamedTuple):
    """All that the kernel reads and writes."""

    channels: Records
    signal: Floats
    quality: Codes
    harmonics: Band
    muscle: Band
    baseline: Baseline
    muscle_baseline: Baseline
    spike_window: LineLength
    scratch: Scratch


class _Measures(NamedTuple):
    """One channel's mean steps at the latest frame: over a cycle, at baseline, and over a spike."""

    recent: float
    level: float
    muscle: float
    muscle_level: float
    spike: float


@kernel
def detect(work: Workspace, rules: Rules, first_frame: int, end_frame: int) -> int:
    """Judge frames up to the first at which a channel has news. Return that, or `end_frame`."""
    levels, muscle_levels = work.baseline.channels, work.muscle_baseline.channels
    for frame in range(first_frame, end_frame):
        slot, has_news = frame & (len(work.signal) - 1), False
        follow_band(work.harmonics, frame, work.signal[slot])
        follow_band(work.muscle, frame, work.signal[slot])
        slide(work.spike_window, frame, work.harmonics.step)
        threshold = _threshold(work.channels, work.quality[slot], rules)
        for c, channel in enumerate(work.channels):
            quality = work.quality[slot, c]
            # Learning resumes in the end, or an episode from a wrong baseline would never end.
            is_frozen = in_episode(channel) and frame - channel.onset_at < rules.max_freeze
            is_usable = quality == GOOD and not is_frozen
            learn(work.muscle_baseline, c, work.muscle.step[c], is_usable)
            if learn(work.baseline, c, work.harmonics.step[c], is_usable):
                _review_start(work, rules, c, frame)
            now = _Measures(
                mean_step(work.harmonics.window, c),
                levels[c].level,
                mean_step(work.muscle.window, c),
                muscle_levels[c].level,
                mean_step(work.spike_window, c),
            )
            if quality == GOOD and now.level > 0:
                channel.news = _judge(work, rules, c, frame, now, threshold)
            else:
                channel.news = _stand_by(channel, frame, now, quality)
            has_news |= channel.news != Change.NONE or levels[c].stale_by != 0
        if has_news:
            return frame
    return end_frame


@inlined
def _threshold(channels: Records, quality: Codes, rules: Rules) -> float:
    """Return the sharpness that raises an onset. A channel that is raised alone needs more."""
    n_usable = n_raised = 0
    for c, channel in enumerate(channels):
        n_usable += quality[c] == GOOD
        n_raised += channel.raised
    is_lone = n_usable >= LEAST_TO_AGREE and n_raised < 2
    return rules.onset_ratio * (rules.lone_factor if is_lone else 1.0)


@inlined
def _rhythm(work: Workspace, rules: Rules, c: int, frame: int, window: int) -> tuple[float, float]:
    return measure_rhythm(work.harmonics.history, c, frame, window, rules.min_lag, work.scratch)


@inlined
def _review_start(work: Workspace, rules: Rules, c: int, frame: int) -> None:
    """Doubt a young baseline that was learned largely from rhythm: the run began in a discharge."""
    channel, baseline = work.channels[c], work.baseline.channels[c]
    baseline.in_doubt = False
    if channel.readings < work.baseline.readings.shape[2] and not baseline.calibrated:
        if baseline.readings == 1:
            channel.readings = channel.rhythmic_readings = 0
        rhythm, _ = _rhythm(work, rules, c, frame, rules.rhythm_window)
        channel.readings += 1
        channel.rhythmic_readings += rhythm >= CLEAR_RHYTHM
        baseline.in_doubt = channel.rhythmic_readings >= max(2, RHYTHMIC_SHARE * channel.readings)


@inlined
def _stand_by(channel: Record, frame: int, now: _Measures, quality: int) -> Change:
    """Pass over a frame that cannot be judged, ready to distrust what follows."""
    channel.spike_at = channel.previous_spike_at = _LONG_AGO
    channel.spike_open, channel.train_spikes, channel.echo = False, 0, 0.0
    if quality == BLANKED and in_episode(channel):
        channel.blanked_at = frame
        return Change.NONE
    channel.sharpness = min(now.recent / now.level, SHARPNESS_LIMIT) if now.level > 0 else 1.0
    channel.evidence, channel.rhythm, channel.raised = 0.0, 0.0, False
    if in_episode(channel):
        return close(channel, Change.BAD_SIGNAL)
    channel.phase = Phase.INHIBITED
    return Change.NONE


@inlined
def _judge(
    work: Workspace, rules: Rules, c: int, frame: int, now: _Measures, threshold: float
) -> Change:
    """Add a frame to a channel's evidence, and return its news."""
    channel, envelope = work.channels[c], now.spike / now.level
    held = channel.raised = now.recent > (1 + rules.hold_ratio) / 2 * now.level
    is_muscle = is_louder = False
    if held and channel.phase != Phase.CONFIRMED:
        fast, rise = now.muscle - now.muscle_level, now.recent - now.level
        share = max(ALIKE * now.muscle_level / now.level, rules.gain_floor)
        is_muscle = fast * rules.muscle_weight >= rise
        is_louder = now.recent > LOUDER * now.level and fast >= share * rise
        held = now.recent > rules.hold_ratio * now.level and not is_muscle

    has_spike = _follow_spikes(channel, rules, frame, envelope)
    # A spike that stands alone does not extend an episode.
    if has_spike and held and in_episode(channel) and channel.train_spikes >= 2:
        _count_spike(channel, work.signal[:, c], rules.spike_delay)
    if not held:
        channel.rhythm = 0.0
    elif frame % (rules.min_lag if channel.phase == Phase.CONFIRMED else rules.rhythm_hop) == 0:
        # One cycle answers soonest, for the onset; two are far less often alike by chance.
        window = rules.max_lag if channel.phase == Phase.WATCHING else rules.rhythm_window
        channel.rhythm, channel.period = _rhythm(work, rules, c, frame, window)

    if envelope > IMPLAUSIBLE:
        channel.distrusted_until = frame + rules.end_gap
    is_unsure = channel.phase == Phase.WATCHING and channel.rhythm < SURE_RHYTHM
    if is_unsure and frame < channel.distrusted_until:
        channel.sharpness = envelope = 1.0
    _weigh(channel, rules, 1.0 if is_muscle and not is_louder else envelope, threshold)

    if is_louder and is_unsure and channel.evidence >= 1:
        channel.louder_frames += 1
        if channel.louder_frames > rules.min_lag:
            channel.phase = Phase.INHIBITED
        return Change.NONE
    channel.louder_frames = 0
    return advance(channel, rules, frame, held)


@inlined
def _weigh(channel: Record, rules: Rules, envelope: float, threshold: float) -> None:
    weighted = min(envelope, SHARPNESS_LIMIT)
    if channel.rhythm > CLEAR_RHYTHM:
        weighted *= 1 + rules.rhythm_gain / (1 - CLEAR_RHYTHM) * (channel.rhythm - CLEAR_RHYTHM)
    sharpness = channel.sharpness + rules.onset_weight * (weighted - channel.sharpness)
    channel.sharpness = max(1.0, sharpness)
    channel.evidence = channel.sharpness * (1 / threshold)


@inlined
def _follow_spikes(channel: Record, rules: Rules, frame: int, envelope: float) -> bool:
    """Take the next value of the short line length; tell if a spike has just been completed.

    A spike counts from its rising flank, so that no onset waits for its peak. It must stand above
    the filter's echo of the one before, or a single knock would pass for a train.
    """
    previous, since = channel.envelope, frame - channel.spike_at
    channel.envelope = envelope
    # An echo below any spike is dropped, before it can decay into slow, denormal numbers.
    channel.echo = channel.echo * rules.echo_decay if channel.echo > 1 else 0.0
    if not channel.spike_open:
        if not envelope > max(SPIKE_RATIO, previous, channel.echo):
            return False
        channel.spike_open, channel.previous_spike_at = True, channel.spike_at
        channel.train_spikes = 1 if since > rules.max_lag else channel.train_spikes + 1
    elif envelope <= channel.spike_height:
        channel.spike_open = since < SAME_SPIKE * rules.min_lag
        return not channel.spike_open
    channel.spike_at, channel.spike_height, channel.echo = frame, envelope, envelope
    if channel.train_spikes == 1:
        channel.train_start = frame
    return False


@inlined
def _count_spike(channel: Record, signal: Floats, delay: int) -> None:
    """Extend an episode to its latest spike, and measure that from peak to peak."""
    channel.spikes += 1 if channel.previous_spike_at <= channel.last_spike else 2
    channel.last_spike = channel.spike_at
    low = high = signal[channel.spike_at & (len(signal) - 1)]
    for frame in range(channel.spike_at - 2 * delay, channel.spike_at):
        value = signal[frame & (len(signal) - 1)]
        low, high = min(low, value), max(high, value)
    channel.amplitude_sum += high - low
    channel.amplitudes += 1
