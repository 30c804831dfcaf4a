"""What both methods of `swd` share: the states of a channel, and how their changes are told.

A kernel stops at the first frame at which any channel has news, and leaves it in that channel's
record for Python to read.
"""

from abc import abstractmethod
from enum import IntEnum
from typing import Any

from online.detectors.protocol import ChannelDetection, Detector, News, StaleCalibration
from online.detectors.swd.settings import SwdSettings
from online.dsp.jit import Record, Records, inlined
from online.events import EpisodeType


class Phase(IntEnum):
    """A channel's state. INHIBITED distrusts a signal that looked like a discharge and was none."""

    WATCHING, CANDIDATE, CONFIRMED, INHIBITED = range(4)


class Change(IntEnum):
    """A channel's `news`. Those from ENDED on close an episode, and their names are its reason."""

    NONE, ONSET, CONFIRM, ENDED, NO_RHYTHM, BAD_SIGNAL = range(6)


FIELDS = [
    *((name, "i8") for name in ("phase", "news", "onset_at", "blanked_at")),
    *((name, "i8") for name in ("first_spike", "last_spike", "spikes", "amplitudes")),
    *(("amplitude_sum", "f8"), ("was_confirmed", "?")),
]


@inlined
def in_episode(channel: Record) -> bool:
    """Tell whether an onset is open."""
    return bool(channel.phase == Phase.CANDIDATE or channel.phase == Phase.CONFIRMED)


@inlined
def close(channel: Record, news: Change) -> Change:
    """Leave an episode, and return the news that says why."""
    channel.was_confirmed = channel.phase == Phase.CONFIRMED
    channel.phase = Phase.INHIBITED if news == Change.NO_RHYTHM else Phase.WATCHING
    return news


class SwdDetector(Detector):
    """Turns the records of a method's kernel into detections."""

    SETTINGS = SwdSettings
    CRITERIA = ("min_duration_s", "end_gap_s")
    _channels: Records
    _baselines: Records

    @abstractmethod
    def _time_of(self, spike: int) -> float:
        """Return the signal time of a spike's peak."""

    @abstractmethod
    def _strength(self, c: int) -> tuple[float, float | None]:
        """Return the strength and the confidence of a channel's episode."""

    @abstractmethod
    def _frequency_hz(self, c: int) -> float | None:
        """Return the rate of spikes in the episode that a channel has just closed."""

    def _news(self, sample: int) -> News:
        stale_by, news = self._baselines["stale_by"], self._channels["news"]
        found: list[ChannelDetection | StaleCalibration] = []
        for c in stale_by.nonzero()[0].tolist():
            found.append(StaleCalibration(c, sample, stale_by.item(c)))
            stale_by[c] = 0
        for c in news.nonzero()[0].tolist():
            if (code := news.item(c)) >= Change.ENDED:
                found.append(self._closing(c, sample, Change(code).name.lower()))
            else:
                step: EpisodeType = "onset" if code == Change.ONSET else "confirmed"
                found.append(self._detection(step, c, sample))
        return found

    def _detection(
        self, step: EpisodeType, c: int, sample: int, end_s: float | None = None, **details: Any
    ) -> ChannelDetection:
        start_s = self._time_of(self._channels["first_spike"].item(c))
        strength, confidence = self._strength(c)
        return ChannelDetection(
            step, "swd", c, sample, start_s, end_s, strength, details, confidence=confidence
        )

    def _closing(self, c: int, sample: int, reason: str) -> ChannelDetection:
        channel = self._channels[c]
        end_s = self._time_of(int(channel["last_spike"]))
        if not channel["was_confirmed"]:
            return self._detection("retracted", c, sample, end_s, reason=reason)
        hz, size = self._frequency_hz(c), channel["amplitude_sum"] / max(1, channel["amplitudes"])
        measures = {
            "spike_count": int(channel["spikes"]),
            "frequency_hz": hz and round(hz, 2),
            "amplitude": float(f"{size:.4g}") or None,
        }
        return self._detection("offset", c, sample, end_s, reason=reason, **measures)
