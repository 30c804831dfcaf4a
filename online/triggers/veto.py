"""Watching a channel, such as an EMG, whose activity forbids a trigger."""

from collections.abc import Sequence

from online.config import Settings
from online.dsp.baseline import Baseline, learn, new_baseline
from online.dsp.filters import band_pass
from online.dsp.jit import Codes, Floats, bind, kernel
from online.dsp.line_length import Band, follow_band, mean_step, new_band
from online.dsp.preprocessor import GOOD, Preprocessor
from online.settings.trigger import TriggerSettings
from stream.channels import find_channels, searched_channels
from stream.errors import InputError
from stream.info import Samples, StreamInfo

BAND_HZ = (20.0, 100.0)
WINDOW_S = 0.25
_BASELINE_S = 120.0
_WARM_UP_S = 4.5


def without_veto_channel(info: StreamInfo, settings: Settings) -> Settings:
    """Return an animal's settings, with its veto channel left out of the search."""
    if settings.trigger.veto_channel is None:
        return settings
    (column,) = find_channels([settings.trigger.veto_channel], info.channels)
    if others := [c + 1 for c in searched_channels(info, settings.channels) if c != column]:
        return settings.changed(channels=others)
    raise InputError("The only channel to search is the veto_channel. Choose another.")


class Veto:
    """Compares one channel's line length with its running baseline."""

    def __init__(
        self, info: StreamInfo, trigger: TriggerSettings, mains_hz: Sequence[float]
    ) -> None:
        self._columns = find_channels([trigger.veto_channel or ""], info.channels)
        self._ratio = trigger.veto_ratio
        self.frames = Preprocessor(StreamInfo(info.rate_hz, ["veto"]), mains_hz)
        rate_hz, rings = self.frames.rate_hz, (self.frames.signal.rows, self.frames.quality.rows)
        self._band = new_band(band_pass(*BAND_HZ, 2, rate_hz), 1, round(WINDOW_S * rate_hz))
        self._baseline = new_baseline(1, rate_hz, _BASELINE_S, _WARM_UP_S)
        self._follow = bind(_follow, self._band, self._baseline, *rings, rest=(0, 0))

    def push(self, samples: Samples) -> None:
        """Take a short run of the stream's rows."""
        first_frame = self.frames.signal.written
        self.frames.push(samples.take(self._columns, axis=1))
        self._follow(first_frame, self.frames.signal.written)

    def objection(self) -> str | None:
        """Return why nothing may fire now. A veto that cannot see forbids too."""
        if not self.frames.usable()[0]:
            return "bad_channel"
        if not (level := self._baseline.channels["level"][0]):
            return "warm_up"
        return "veto" if mean_step(self._band.window, 0) > self._ratio * level else None


@kernel
def _follow(
    band: Band, baseline: Baseline, signal: Floats, quality: Codes, first: int, end: int
) -> None:
    for frame in range(first, end):
        slot = frame & (len(signal) - 1)
        follow_band(band, frame, signal[slot])
        learn(baseline, 0, band.step[0], quality[slot, 0] == GOOD)
