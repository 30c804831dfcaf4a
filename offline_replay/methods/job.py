"""What an offline form is given, and what it returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from offline_replay.methods.signals import Signals, Stretch
from online.config import Settings
from online.detectors import load_detector
from online.detectors.protocol import ChannelDetection
from online.detectors.published.marks import Marks, Rule, RuleBank
from online.detectors.published.readings import check_made_for
from online.settings.calibration import Calibration


@dataclass(frozen=True)
class Job:
    """A whole recording, and what to compare it with."""

    settings: Settings
    signals: Signals
    """The searched channels, and after them the empty channel if there is one."""
    n_searched: int
    end_sample: int
    baseline: Signals | None
    calibration: Calibration | None

    @property
    def rate_hz(self) -> float:
        """The sampling rate of the recording."""
        return self.signals.info.rate_hz

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the searched channels, without the empty channel."""
        return tuple(self.signals.info.channels[: self.n_searched])

    def baseline_of(self, channel: int) -> list[Stretch] | None:
        """Return a channel's normal signal, if the user has named any."""
        if self.baseline is not None:
            return self.baseline.read(channel)
        return self.settings.baseline and self.signals.read(channel, self.settings.baseline)


@dataclass
class Finding:
    """Something that a method has to say besides its events."""

    state: str
    message: str
    details: dict[str, Any]


@dataclass
class Result:
    """The outcome of one method."""

    calls: list[ChannelDetection] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    pictures: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """Functions that draw a figure, by its name."""


def calibrated(
    calibration: Calibration, detector: str, channel: str, **made_for: float
) -> dict[str, float]:
    """Return what a calibration holds of one channel, if it was made with these values."""
    learned = calibration.learned(detector, load_detector(detector).LEARNS, [channel])
    check_made_for(learned, detector, **made_for)
    return {name: float(values[0]) for name, values in learned.items()}


def apply_rule(
    rule: Rule, marks: Iterable[Marks], stretch: Stretch, end_sample: int
) -> list[ChannelDetection]:
    """Return the calls of a rule on the marks of one stretch, block after block."""
    bank = RuleBank(lambda _: rule)
    calls = [call for block in marks for call in bank.take(block)]
    end = stretch.first_sample + len(stretch.values)
    calls += bank.finish("end_of_stream" if end >= end_sample else "gap")
    return [call if call.sample < end else replace(call, sample=end - 1) for call in calls]
