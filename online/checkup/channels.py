"""What each channel carries: how large it is, how much of it is hum, and whether it is usable."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from online.dsp.cable import HIGH_HZ, LEAST_SLOPE, LOW_HZ
from online.dsp.jit import Floats
from online.engine import Engine
from online.events import QualityEvent
from stream.errors import listing
from stream.info import Chunk, Samples
from stream.units import MICROVOLTS

EEG_HZ = (1.0, 45.0)
MAINS_HZ = (50.0, 60.0)
USUAL_UV = (5.0, 3000.0)
"""The rms of rodent EEG lies well within these, in sleep and in a seizure too."""
MUCH_HUM = 1.0
"""Times the EEG's rms. The detector's notches remove far more, but it speaks of a poor ground."""
_SECONDS_FOR_SLOPE = 5
_REMEDIES = {
    "flat": "Flat: {}. Plug in the headstage, or leave unused channels out with --channels.",
    "railed": "At the amplifier's limit: {}. Lower the gain, and check the reference.",
    "noise": "Only noise, and no EEG: {}. Check the cable and the electrode.",
    "hum": "Only mains hum, and no EEG: {}. Check the cable and the electrode.",
    "much hum": "More hum than EEG: {}. Check the ground, and move mains cables away.",
    "too small": "Too small for EEG: {}. Check the cable, the gain and the unit (--unit).",
    "too large": "Too large for EEG: {}. Check the gain, and the unit (--unit).",
}


@dataclass(frozen=True)
class ChannelCheck:
    """One channel in a `Checkup`. Sizes are medians over seconds; None if no second was whole.

    Attributes
    ----------
    name, unit
        As the source gives them.
    subject
        The animal that it is searched for, or None if it is not searched.
    amplitude
        The rms from 1 to 45 Hz, in its unit.
    hum, hum_hz
        The rms at 50 or 60 Hz, whichever is larger, and that frequency. None at too low a rate.
    quality
        "good", "flat", "railed", "noise", "hum", "much hum", "too small", "too large", or "unknown"
        without samples. A channel that was bad for a moment keeps that word.
    """

    name: str
    unit: str
    subject: str | None
    amplitude: float | None
    hum: float | None
    hum_hz: float | None
    quality: str


class ChannelMeter:
    """Takes the spectrum of each whole second, and asks the engine for its verdicts."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._info = engine, engine.info
        self._size = round(self._info.rate_hz)
        self._pending: list[Samples] = []
        self._pending_rows = self._next_sample = 0
        self._sizes: list[Floats] = []
        self._states: defaultdict[str | None, Counter[str]] = defaultdict(Counter)

    def take(self, chunk: Chunk) -> None:
        """Measure one chunk."""
        for event in self._engine.process(chunk):
            if isinstance(event, QualityEvent) and event.state != "good":
                self._states[event.channel][event.state] += 1
        if chunk.first_sample not in (None, self._next_sample):
            self._pending, self._pending_rows = [], 0
        self._next_sample = (chunk.first_sample or 0) + len(chunk.samples)
        self._pending.append(chunk.samples)
        self._pending_rows += len(chunk.samples)
        if self._pending_rows >= self._size:
            rows, whole = (
                np.concatenate(self._pending),
                self._pending_rows // self._size * self._size,
            )
            self._sizes += map(self._measure, np.split(rows[:whole], whole // self._size))
            self._pending, self._pending_rows = [rows[whole:]], len(rows) - whole

    def _measure(self, second: Samples) -> Floats:
        """Return each channel's rms: of the EEG, its low and high band, and each kind of hum."""
        values, window = (
            np.nan_to_num(second.astype(float), posinf=0, neginf=0),
            np.hanning(self._size),
        )
        spectrum = np.fft.rfft((values - values.mean(axis=0)) * window[:, None], axis=0)
        power = 2 * np.abs(spectrum) ** 2 / (self._size * (window**2).sum())
        hz = np.fft.rfftfreq(self._size, 1 / self._info.rate_hz)
        bands = [EEG_HZ, LOW_HZ, HIGH_HZ, *((mains - 2, mains + 2) for mains in MAINS_HZ)]
        return np.sqrt(
            [power[(low - 0.5 <= hz) & (hz <= high + 0.5)].sum(0) for low, high in bands]
        )

    def result(self) -> tuple[ChannelCheck, ...]:
        """Sum up each channel."""
        info, found = self._info, []
        owners = {name: subject for subject, own in self._engine.members.items() for name in own}
        sizes = np.median(self._sizes, axis=0).T.tolist() if self._sizes else None
        for c, (name, unit) in enumerate(zip(info.channels, info.units, strict=True)):
            if sizes is None:
                found.append(
                    ChannelCheck(name, unit, owners.get(name), None, None, None, "unknown")
                )
                continue
            amplitude, low, high, *hums = sizes[c]
            seen = [pair for pair in zip(hums, MAINS_HZ, strict=True) if 2 * pair[1] < info.rate_hz]
            hum, hum_hz = max(seen) if seen else (None, None)
            states = self._states[name].most_common(1)
            is_noise = len(self._sizes) >= _SECONDS_FOR_SLOPE and low**2 < LEAST_SLOPE * high**2
            quality = states[0][0] if states else _quality(amplitude, hum or 0.0, unit, is_noise)
            found.append(
                ChannelCheck(name, unit, owners.get(name), amplitude, hum, hum_hz, quality)
            )
        return tuple(found)


def _quality(amplitude: float, hum: float, unit: str, is_noise: bool) -> str:
    if not amplitude:
        return "flat"
    if hum > MUCH_HUM * amplitude:
        return "much hum"
    if is_noise:
        return "noise"
    if unit == MICROVOLTS and not USUAL_UV[0] <= amplitude <= USUAL_UV[1]:
        return "too small" if amplitude < USUAL_UV[0] else "too large"
    return "good"


def channel_advice(channels: Sequence[ChannelCheck]) -> Iterator[str]:
    """Yield what to fix on the channels that are searched."""
    searched = [each for each in channels if each.subject]
    for quality, remedy in _REMEDIES.items():
        if names := [each.name for each in searched if each.quality == quality]:
            yield remedy.format(listing(names))
    if names := [each.name for each in searched if each.unit != MICROVOLTS]:
        yield f"No voltage unit: {listing(names)}. Give --unit, so that amplitudes are microvolts."
