"""What may forbid a trigger: activity on a veto channel, such as an EMG, or a sample's age."""

import math
import time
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
from stream.info import Chunk, Samples, StreamInfo

BAND_HZ = (20.0, 100.0)
WINDOW_S = 0.25
_BASELINE_S = 120.0
_WARM_UP_S = 4.5
_MEMORY_S = 1.0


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


class SampleAgeTracker:
    """Takes the worse of the transport age, and of how far the stream has just fallen behind.

    The second catches a backlog whose timestamps are missing, or were only made at sending.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._least_lags_s = [math.inf, math.inf]
        self._turned_at = -math.inf
        self._taken_at: float | None = None
        self._last_sample = 0

    def take(self, chunk: object, last_sample: int) -> None:
        """Note the arrival of a chunk that ends with `last_sample`."""
        if not isinstance(chunk, Chunk) or chunk.arrived_at is None:
            self._taken_at = None
            return
        lag_s = chunk.arrived_at - last_sample / self._rate_hz
        if chunk.arrived_at - self._turned_at > _MEMORY_S:
            self._turned_at = chunk.arrived_at
            self._least_lags_s = [lag_s, self._least_lags_s[0]]
        least_s, before_s = self._least_lags_s
        if lag_s < least_s:
            least_s = self._least_lags_s[0] = lag_s
        behind_s, age_s = lag_s - (least_s if least_s < before_s else before_s), chunk.age_s or 0.0
        self._taken_at = chunk.arrived_at - (behind_s if behind_s > age_s else age_s)
        self._last_sample = last_sample

    def age_s(self, sample: int) -> float:
        """Return the age, now, of a sample of that chunk. Stored samples have none."""
        if self._taken_at is None:
            return 0.0
        return time.perf_counter() - self._taken_at + (self._last_sample - sample) / self._rate_hz
