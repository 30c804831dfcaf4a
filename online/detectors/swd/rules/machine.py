"""The states of a channel under the rules, in the order of the table in docs/rules.md.

Times are in frames. A channel is INHIBITED while its signal is sharp from the start, or has been
sharp without rhythm, until it calms or shows rhythm.
"""

from typing import NamedTuple

from online.detectors.swd import states
from online.detectors.swd.states import Change, Phase, in_episode
from online.dsp.jit import Record, inlined

CLEAR_RHYTHM = 0.65
"""The rhythm that noise seldom reaches. Only the excess counts as evidence."""
RHYTHMIC_SHARE = 0.4
"""The part of the minimum duration that must be clearly rhythmic."""

FIELDS = [
    *states.FIELDS,
    *((name, "f8") for name in ("sharpness", "evidence", "rhythm", "period", "period_sum")),
    *((name, "f8") for name in ("mean_period", "envelope", "echo", "spike_height")),
    *((name, "i8") for name in ("rhythmic_frames", "rhythmic_at", "distrusted_until")),
    *((name, "i8") for name in ("spike_at", "previous_spike_at", "train_start", "train_spikes")),
    *((name, "i8") for name in ("louder_frames", "readings", "rhythmic_readings")),
    *(("raised", "?"), ("spike_open", "?")),
]


class Rules(NamedTuple):
    """The settings, as the kernel uses them."""

    onset_ratio: float
    onset_weight: float
    rhythm_gain: float
    hold_ratio: float
    muscle_weight: float
    echo_decay: float
    lone_factor: float
    gain_floor: float
    min_lag: int
    max_lag: int
    rhythm_window: int
    rhythm_hop: int
    spike_delay: int
    min_duration: int
    end_gap: int
    candidate_gap: int
    patience: int
    max_freeze: int


@inlined
def advance(channel: Record, rules: Rules, frame: int, held: bool) -> Change:
    """Move a channel on by a frame, and return its news. `held`: it is sharp, and not muscle."""
    if held and channel.phase != Phase.WATCHING and channel.rhythm >= CLEAR_RHYTHM:
        channel.rhythmic_frames += 1
        channel.period_sum += channel.period
        channel.rhythmic_at = frame
    elif not in_episode(channel) and frame - channel.rhythmic_at > rules.max_lag:
        channel.rhythmic_frames, channel.period_sum = 0, 0.0
    is_rhythmic = channel.rhythmic_frames >= RHYTHMIC_SHARE * rules.min_duration

    if channel.phase == Phase.INHIBITED and (is_rhythmic or channel.sharpness < rules.hold_ratio):
        channel.phase = Phase.WATCHING
        channel.train_start = max(channel.train_start, frame - rules.min_duration)
    if channel.phase == Phase.WATCHING:
        return _from_watching(channel, rules, frame, held)
    if channel.phase == Phase.CANDIDATE:
        return _from_candidate(channel, rules, frame, is_rhythmic)
    if channel.phase == Phase.CONFIRMED:
        return _from_confirmed(channel, rules, frame)
    return Change.NONE


@inlined
def _from_watching(channel: Record, rules: Rules, frame: int, held: bool) -> Change:
    in_train = channel.train_spikes >= 2 and frame - channel.spike_at <= rules.max_lag
    if not (held and in_train and channel.evidence >= 1):
        return Change.NONE
    channel.phase, channel.onset_at = Phase.CANDIDATE, frame
    channel.first_spike, channel.last_spike = channel.train_start, channel.spike_at
    channel.spikes = channel.train_spikes - int(channel.spike_open)
    channel.amplitude_sum, channel.amplitudes = 0.0, 0
    return Change.ONSET


@inlined
def _from_candidate(channel: Record, rules: Rules, frame: int, is_rhythmic: bool) -> Change:
    if is_rhythmic and channel.last_spike - channel.first_spike >= rules.min_duration:
        channel.phase = Phase.CONFIRMED
        return Change.CONFIRM
    if _since(channel, frame, channel.last_spike) > rules.candidate_gap and not channel.spike_open:
        return close(channel, Change.ENDED)
    if _since(channel, frame, channel.onset_at) > rules.min_duration + rules.patience:
        return close(channel, Change.NO_RHYTHM)
    return Change.NONE


@inlined
def _from_confirmed(channel: Record, rules: Rules, frame: int) -> Change:
    if _since(channel, frame, channel.last_spike) > rules.end_gap and not channel.spike_open:
        return close(channel, Change.ENDED)
    if _since(channel, frame, channel.rhythmic_at) > rules.end_gap + rules.patience:
        channel.last_spike = max(channel.rhythmic_at, channel.first_spike + rules.min_duration)
        return close(channel, Change.NO_RHYTHM)
    return Change.NONE


@inlined
def _since(channel: Record, frame: int, earlier: int) -> int:
    """Return the frames that count towards a time limit, which starts again after blanking."""
    return int(frame - max(earlier, channel.blanked_at))


@inlined
def close(channel: Record, news: Change) -> Change:
    """Leave an episode, and return the news that says why."""
    channel.mean_period = channel.period_sum / max(1, channel.rhythmic_frames)
    channel.rhythmic_frames, channel.train_spikes, channel.period_sum = 0, 0, 0.0
    return states.close(channel, news)
