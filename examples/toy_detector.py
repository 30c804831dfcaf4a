"""A detector of your own: an episode lasts while the signal keeps crossing a fixed level.

spikewave.register_detector("toy", ToyDetector)
settings = spikewave.Settings(detectors=["toy"], plugins={"toy": {"level_uv": 300}})
"""

from dataclasses import dataclass

import spikewave
from spikewave import ChannelDetection


@dataclass(frozen=True, kw_only=True)
class ToySettings(spikewave.ValidatedSettings):
    level_uv: float = 250.0
    pause_s: float = 0.5


class ToyDetector(spikewave.Detector):
    SETTINGS = ToySettings
    KINDS = ("burst",)

    def __init__(
        self, settings: spikewave.Settings, frames: spikewave.Preprocessor, learned: None
    ) -> None:
        super().__init__(settings, frames, learned)
        self.settings = settings.table(ToySettings)
        self.open: dict[int, tuple[float, float]] = {}  # By channel: the first and latest crossing.

    def process(self, first_frame: int, end_frame: int) -> list[ChannelDetection]:
        found = []
        for frame, row in enumerate(self.frames.signal.read(first_frame, end_frame), first_frame):
            sample, now_s = self.frames.sample_of(frame), self.frames.time_of(frame)
            for channel, value in enumerate(row):
                start_s, latest_s = self.open.get(channel, (now_s, now_s))
                if abs(value) > self.settings.level_uv:
                    for step in () if channel in self.open else ("onset", "confirmed"):
                        found.append(ChannelDetection(step, "burst", channel, sample, start_s))
                    self.open[channel] = (start_s, now_s)
                elif now_s - latest_s > self.settings.pause_s:
                    found.append(self.close(channel, sample, "ended"))
        return found

    def finish(self, sample: int, reason: str) -> list[ChannelDetection]:
        return [self.close(channel, sample, reason) for channel in list(self.open)]

    def close(self, channel: int, sample: int, reason: str) -> ChannelDetection:
        bounds_s, details = self.open.pop(channel), {"reason": reason}
        return ChannelDetection("offset", "burst", channel, sample, *bounds_s, details=details)
