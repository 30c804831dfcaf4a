"""Noticing a dead cable: a channel that still moves, but holds only mains hum or amplifier noise.

EEG is far stronger at low frequencies than at high ones, awake, asleep or anaesthetised. An
amplifier's own noise is not. docs/detector.md has the limits.
"""

from collections.abc import Iterator

import numpy as np

from online.dsp.bands import Meter, measure, new_meter
from online.dsp.jit import Record, Records, bind, inlined, kernel, new_records
from online.dsp.preprocessor import DEAD, Preprocessor
from stream.units import MICROVOLTS

STATES = ("good", "noise", "hum")
_LIVE, _NOISE, _HUM = range(3)
LOW_HZ, HIGH_HZ = (1.5, 9.0), (24.0, 38.0)
LEAST_SLOPE, DOUBTFUL_SLOPE = 0.9, 1.4
"""The power of the low band over the high one's. White noise has 0.55, and EEG mostly over 2. The
second limit is for a channel that has lost most of its power, or is mostly hum."""
MOST_HUM = 2500.0
"""Hum of this many times the EEG's power is an open input, whatever its clipping leaves below."""
COLLAPSE, COLLAPSED_UV = 0.01, 6.0
"""Noise of any colour: under this share of the channel's usual power, and under this size."""
AMPLIFIER_UV = 5.0
"""In the two bands. White noise that is larger, and always was, is not an amplifier's own."""
DEAD_AFTER, LIVE_AFTER = 8, 3
"""In seconds that speak for a change, less those that speak against it."""

_FIELDS = [
    *((name, "i8") for name in ("state", "doubt", "doubted_s")),
    *(("usual_log_power", "f8"), ("in_microvolts", "?"), ("has_news", "?")),
]


class CableCheck:
    """Judges each second of every channel. It only reports: detectors go on as before."""

    def __init__(self, frames: Preprocessor) -> None:
        self._frames, self._second = frames, round(frames.rate_hz)
        self.channels = new_records(frames.n_channels, _FIELDS)
        self.channels["in_microvolts"] = [unit == MICROVOLTS for unit in frames.units]
        self.channels["usual_log_power"] = np.nan
        self._judge = bind(_judge, new_meter(frames, (LOW_HZ, HIGH_HZ)), self.channels, rest=(0, 0))
        self.due_frame = self._second
        """`changes` has nothing to do until so many frames are written."""

    def changes(self) -> Iterator[tuple[int, int, str, float]]:
        """Yield the frame, channel and state of each change, and how many seconds ago it began."""
        while (end := self.due_frame) <= self._frames.signal.written:
            self.due_frame += self._second
            if self._judge(end - self._second, end):
                for c in np.flatnonzero(self.channels["has_news"]).tolist():
                    channel = self.channels[c]
                    yield end - 1, c, STATES[channel["state"]], float(channel["doubted_s"])


@kernel
def _judge(meter: Meter, channels: Records, first_frame: int, end_frame: int) -> bool:
    measure(meter, first_frame, end_frame)
    has_news = False
    for c, channel in enumerate(channels):
        channel.has_news = False
        if meter.usable[c]:
            low, high, hum = meter.powers[0, c], meter.powers[1, c], meter.powers[2, c]
            _weigh(channel, _state_of(channel, low, high, hum))
            has_news |= channel.has_news
        else:
            # A flat or railed channel is reported as that, and afterwards as good.
            for frame in range(first_frame, end_frame):
                if meter.quality[frame & (len(meter.quality) - 1), c] >= DEAD:
                    channel.state, channel.doubt = _LIVE, 0
    return has_news


@inlined
def _state_of(channel: Record, low: float, high: float, hum: float) -> int:
    """Return what one second looks like, and learn the usual power from those of EEG."""
    power, usual = low + high + 1e-200, np.exp(channel.usual_log_power)
    if 6 * power < usual or hum > 20 * power:
        least_slope = DOUBTFUL_SLOPE
    else:
        is_large = channel.in_microvolts and power > AMPLIFIER_UV**2
        least_slope = 0.0 if is_large else LEAST_SLOPE
    is_open = hum > MOST_HUM * power or hum > MOST_HUM * usual
    is_small = channel.in_microvolts and power < COLLAPSED_UV**2 and power < COLLAPSE * usual
    if low < least_slope * high or is_open or is_small:
        return _HUM if hum > 4 * power else _NOISE
    if np.isnan(channel.usual_log_power):
        channel.usual_log_power = np.log(power)
    channel.usual_log_power += 0.02 * (np.log(power) - channel.usual_log_power)
    return _LIVE


@inlined
def _weigh(channel: Record, state: int) -> None:
    channel.doubted_s = channel.doubted_s + 1 if channel.doubt else 1
    if (state == _LIVE) == (channel.state == _LIVE):
        channel.doubt = max(0, channel.doubt - 1)
        return
    channel.doubt += 1
    if channel.doubt == (LIVE_AFTER if state == _LIVE else DEAD_AFTER):
        channel.state, channel.doubt, channel.has_news = state, 0, True
