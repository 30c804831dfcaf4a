"""The artefact guard: one second opinion on every detector's episodes, before they may trigger.

docs/closed-loop.md describes it. It changes no detection, so the published rules stay exact.
"""

import math

import numpy as np

from online.chain import DetectorChain
from online.detectors.swd.network.detector import NetworkDetector
from online.dsp.bands import Meter, measure, new_meter
from online.dsp.baseline import keep_reading
from online.dsp.jit import Floats, Record, Records, bind, inlined, kernel, new_records
from online.events import EpisodeEvent

BANDS_HZ = ((1.5, 6.0), (6.0, 14.0), (14.0, 28.0), (28.0, 42.0), (68.0, 92.0))
LOW, MID, SHARP, TOP, MUSCLE, HUM = range(6)
STEP_S = 0.04
READING_STEPS, READINGS, RECENT_READINGS = 12, 42, 16
"""A band's baseline is a low percentile of 20 s of readings, and its floor the least of 8 s."""
HUM_RISE = 10.0
"""Hum that is this many times its baseline, and twice all the rest, comes from a loose cable."""
MUSCLE_SHARE = 0.35
"""Of the rise at 14-42 Hz: a rise at 68-92 Hz that is as large is muscle."""
GLITCH_RISE = 2.5
"""A rise at 68-92 Hz of this many times that at 6-28 Hz is no discharge, whoever calls it one."""
GAIN_RISE, ALIKE, QUIET_STEPS = 2.2, 1.6, 4
"""A gain lifts all bands alike, within a factor, and even the quietest of the last few steps in the
finest band. Between its spikes, a discharge leaves that band as it was."""
COARSE_GAIN_RISE = 3.5
"""Without the band at 68-92 Hz, the finest one hears the spikes too, and must rise this far."""
_EMPTY = 0.004
"""With less than this share of the power at 28-42 Hz, 68-92 Hz holds only what leaks into it."""
SEIZURE_RISE, SEIZURE_UV, HUGE_RISE = 1.8, 400.0, 5.0
"""A seizure has risen this far, and is either this large, this far up, or 8 s without a dip."""
AGREES, CONVINCED, SURE = (math.log(p / (1 - p)) for p in (0.25, 0.8, 0.95))
"""The network's log-odds that pass an onset of the rules, which comes as early as its own; that
pass one of the slower detectors; and that overrule a suspected gain."""
_SECOND, _LOUD_STEPS = round(1 / STEP_S), round(600 / STEP_S)

_CLEAR, _HUMS, _LOUDER, _GLITCHES, _MUSCULAR = range(5)
_REASONS = (None, "hum", "gain_change", "muscle", "muscle")
_BLINDING = (_LOUDER, _GLITCHES)
"""These can fool the network too, so it must be sure."""
_NEED_EVIDENCE = ("swd", "spike-count", "line-length", "ridge", "spikes")
"""Others, such as hfo, look for something that the guard would not know for a discharge."""

_BAND_FIELDS = [
    *((name, "f8") for name in ("power", "total", "level", "floor")),
    *(("latest", "f8", (QUIET_STEPS,)), ("readings", "i8")),
    *(("by_age", "f8", (READINGS,)), ("by_size", "f8", (READINGS,))),
]
_FIELDS = [
    *((f"{name}_steps", "i8") for name in ("all", "hum", "gain", "loud")),
    *((f"{name}_steps", "i8") for name in ("agrees", "convinced", "sure")),
    *(("level_before", "f8"), ("seizure_power", "f8"), ("artefact", "i8"), ("is_seizure", "?")),
]


class ArtefactGuard:
    """Follows the channels of one chain, a step at each look of the trigger stage."""

    def __init__(self, chain: DetectorChain) -> None:
        self._frames, self._places = chain.frames, chain.group.places
        self._column = {name: c for c, name in enumerate(chain.group.channels)}
        networks = [each for each in chain.detectors if isinstance(each, NetworkDetector)]
        self._has_its_own = not networks
        self._network = (networks or [NetworkDetector(chain.group.settings, chain.frames, None)])[0]
        width = self._frames.n_channels
        self._channels = new_records(width, _FIELDS)
        in_uv = np.array([unit == "uV" for unit in self._frames.units])
        self._channels["seizure_power"] = np.where(in_uv, SEIZURE_UV**2, np.inf)
        bands = new_records(width * (HUM + 1), _BAND_FIELDS).reshape(width, HUM + 1)
        work = (new_meter(self._frames, BANDS_HZ), self._channels, bands, chain.cable.channels)
        self._step = bind(_step, *work, rest=(self._network.log_odds(), 0, 0))
        self._frame = 0

    def look(self) -> None:
        """Take the frames since the last look."""
        first, self._frame = self._frame, self._frames.signal.written
        if self._has_its_own:
            self._network.process(first, self._frame)
        self._step(self._network.log_odds(), first, self._frame)

    def restart(self) -> None:
        """Go on after a gap."""
        self._frame = self._frames.signal.written
        if self._has_its_own:
            self._network.finish(0, "gap")

    def hums(self, episode: EpisodeEvent) -> bool:
        """Tell whether an episode's leading channel is swamped by hum."""
        return bool(self._channels["artefact"].item(self._column[episode.channel]) == _HUMS)

    def swamped_by_hum(self) -> list[str]:
        """Return the animals of which all channels are."""
        hums = (self._channels["artefact"] == _HUMS).tolist()
        return [name for name, at in self._places.items() if all(hums[at])] if any(hums) else []

    def objection(self, episode: EpisodeEvent) -> str | None:
        """Return why an episode may not trigger at present, if there is a reason."""
        channels, c = self._channels, self._column[episode.channel]
        artefact = channels["artefact"].item(c)
        if artefact == _HUMS or (artefact in _BLINDING and not channels["sure_steps"].item(c)):
            return _REASONS[artefact]
        if episode.detector == "swd" and not self._has_its_own:
            return None
        needed = "agrees_steps" if episode.detector == "swd" else "convinced_steps"
        if _any_agrees(channels[self._places[episode.subject]], needed):
            return None
        if artefact == _MUSCULAR:
            return _REASONS[artefact]
        is_enough = episode.detector not in _NEED_EVIDENCE or channels["is_seizure"][c]
        return None if is_enough else "uncorroborated"


def _any_agrees(channels: Records, needed: str) -> bool:
    is_clear = np.isin(channels["artefact"], (_CLEAR, _MUSCULAR)) & (channels[needed] > 0)
    return bool((is_clear | (channels["sure_steps"] > 0)).any())


@kernel
def _step(
    meter: Meter,
    channels: Records,
    bands: Records,
    cables: Records,
    log_odds: Floats,
    first: int,
    end: int,
) -> None:
    measure(meter, first, end)
    for c, channel in enumerate(channels):
        channel.agrees_steps = _kept(channel.agrees_steps, log_odds[c] >= AGREES, 2 * _SECOND)
        is_convinced = log_odds[c] >= CONVINCED
        channel.convinced_steps = _kept(channel.convinced_steps, is_convinced, 2 * _SECOND)
        channel.sure_steps = _kept(channel.sure_steps, log_odds[c] >= SURE, _SECOND)
        if meter.usable[c]:
            _learn(channel, bands[c], meter.powers[:, c], cables[c])
        if bands[c, LOW].readings >= 2:
            _judge(channel, bands[c])


@inlined
def _kept(steps: int, is_renewed: bool, for_steps: int) -> int:
    """Count the steps down for which something is remembered."""
    return for_steps if is_renewed else max(0, steps - 1)


@inlined
def _learn(channel: Record, bands: Records, powers: Floats, cable: Record) -> None:
    """Follow the bands. A dead cable sets no baseline, or the EEG's return would be a seizure."""
    channel.all_steps += 1
    for b, band in enumerate(bands):
        band.power += 0.2 * (powers[b] - band.power)
        band.total += powers[b]
        band.latest[channel.all_steps % QUIET_STEPS] = powers[b]
        if cable.state or cable.doubt > 1:
            band.total = 0.0
        elif channel.all_steps % READING_STEPS == 0:
            count = keep_reading(band, band.by_age, band.by_size, band.total / READING_STEPS)
            band.total, band.level = 0.0, band.by_size[(count - 1) * 2 // 5] + 1e-200
            band.floor = np.inf
            for age in range(min(count, RECENT_READINGS)):
                band.floor = min(band.floor, band.by_age[(band.readings - 1 - age) % READINGS])


@inlined
def _rise(band: Record, power: float) -> float:
    """Return an amplitude as a multiple of the band's baseline."""
    return math.sqrt(power / band.level)


@inlined
def _rise_now(band: Record) -> float:
    return _rise(band, band.power)


@inlined
def _has_muscle_band(bands: Records) -> bool:
    return bool(bands[MUSCLE].level > _EMPTY * bands[TOP].level)


@inlined
def _gain_of(bands: Records) -> float:
    """Return the gain by which the signal seems to have grown, or 0 if its shape has changed."""
    sharp, top = _rise_now(bands[SHARP]), _rise_now(bands[TOP])
    if _has_muscle_band(bands):
        finest, least = bands[MUSCLE], min(top, _rise_now(bands[MUSCLE]))
    else:
        finest, least = bands[TOP], min(top, _rise_now(bands[LOW]))
    is_alike = max(sharp, top) <= ALIKE * least and sharp >= GAIN_RISE / ALIKE
    return _rise(finest, min(finest.latest)) if is_alike else 0.0


@inlined
def _follow_gain(channel: Record, bands: Records) -> None:
    """Suspect a gain for a second; while the signal stays that large, size proves no seizure."""
    top, gain = bands[TOP], _gain_of(bands)
    is_louder = gain >= GAIN_RISE
    is_suspect = is_louder and (_has_muscle_band(bands) or gain >= COARSE_GAIN_RISE)
    channel.gain_steps = _kept(channel.gain_steps, is_suspect, _SECOND)
    if is_louder and not channel.loud_steps:
        channel.level_before = top.level
    channel.loud_steps = _kept(channel.loud_steps, is_louder, _LOUD_STEPS)
    if top.power < channel.level_before:  # It is back where it was, so it was no gain.
        channel.loud_steps = 0


@inlined
def _judge(channel: Record, bands: Records) -> None:
    low, mid, sharp, top = bands[LOW], bands[MID], bands[SHARP], bands[TOP]
    muscle, hum = bands[MUSCLE], bands[HUM]
    eeg_power = low.power + mid.power + sharp.power + top.power
    eeg_level = low.level + mid.level + sharp.level + top.level
    hums = _rise_now(hum) > HUM_RISE and hum.power > 4 * eeg_power
    channel.hum_steps = _kept(channel.hum_steps, hums, 2 * _SECOND)
    _follow_gain(channel, bands)

    muscle_rise = _rise_now(muscle) if _has_muscle_band(bands) else 0.0
    fast = math.sqrt(muscle.power) - math.sqrt(muscle.level)
    slow = math.sqrt(sharp.power + top.power) - math.sqrt(sharp.level + top.level)
    if channel.hum_steps:
        channel.artefact = _HUMS
    elif channel.gain_steps:
        channel.artefact = _LOUDER
    elif muscle_rise > GLITCH_RISE * max(1.0, _rise_now(mid), _rise_now(sharp)):
        channel.artefact = _GLITCHES
    elif muscle_rise > 2 and _rise_now(sharp) > 1.5 and fast > MUSCLE_SHARE * slow:
        channel.artefact = _MUSCULAR
    else:
        channel.artefact = _CLEAR
    is_sustained = min(_rise(mid, mid.floor), _rise(sharp, sharp.floor)) >= SEIZURE_RISE
    is_sustained &= top.floor > top.level  # A long train of spindles has no sharp spikes.
    has_risen = eeg_power > SEIZURE_RISE**2 * eeg_level and not channel.loud_steps
    is_huge = min(_rise_now(mid), _rise_now(sharp)) >= HUGE_RISE
    is_large = is_huge or eeg_power > channel.seizure_power
    channel.is_seizure = has_risen and (is_large or is_sustained)
