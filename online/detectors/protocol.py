"""What the engine asks of a detector."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import msgspec
import numpy as np

from online.dsp.jit import Flags, Floats
from online.dsp.preprocessor import Preprocessor
from online.events import EpisodeType
from online.settings.calibration import Learned
from online.settings.common import CommonSettings
from online.settings.validation import ValidatedSettings


class ChannelDetection(msgspec.Struct, frozen=True):
    """A detector's decision about one channel. The engine merges an animal's channels.

    Parameters
    ----------
    type
        "onset", then "confirmed" and "offset", or else "retracted".
    kind
        One of the detector's `KINDS`.
    channel
        The column, from 0, among those searched.
    sample
        The last input sample that the decision needed, as `Preprocessor.sample_of` gives it.
    start_s, end_s
        The episode's bounds in seconds, as `Preprocessor.time_of` gives them. Only an "offset" or a
        "retracted" has an end.
    strength
        Of channels that raise an onset at the same sample, the strongest leads. By default, 0.
    details
        Further fields of the closing `EpisodeEvent`, such as `reason` or `spike_count`. The reason
        is "ended" unless it is given.
    lone
        True for an "offset" that stands alone, such as one spike. By default, False.
    confidence
        From 0 to 1, if the detector has one.
    """

    type: EpisodeType
    kind: str
    channel: int
    sample: int
    start_s: float
    end_s: float | None = None
    strength: float = 0.0
    details: dict[str, Any] = msgspec.field(default_factory=dict)
    lone: bool = False
    confidence: float | None = None


@dataclass(frozen=True, slots=True)
class StaleCalibration:
    """A channel's baseline has turned out to be `factor` times the calibrated one."""

    channel: int
    sample: int
    factor: float


@dataclass(frozen=True)
class NoSettings(ValidatedSettings):
    """The table of a detector that has no settings."""


News = Sequence[ChannelDetection | StaleCalibration]


class Detector(ABC):
    """The base class of detectors, which read clean frames and judge each channel.

    A frame is one sample of every channel at the working rate: see `Preprocessor`.

    A subclass takes these three arguments, calls this constructor, and writes `process` and
    `finish`. The other methods are optional. `register_detector` gives it a name for the setting
    `detectors`. Its own settings go under that name in the setting `plugins`.

    On each channel, an episode is "onset", "confirmed" and "offset", or else "onset" and
    "retracted". The decisions must not depend on how many frames `process` gets at a time.

    Parameters
    ----------
    settings
        All the animal's settings. `settings.table(SETTINGS)` gives the detector's own.
    frames
        The source of its frames. This constructor keeps it as `self.frames`.
    learned
        What the method `learned` returned when the animal was calibrated. None without a
        calibration.

    Attributes
    ----------
    KINDS
        The kinds of episode that it finds. By default, only "swd".
    SETTINGS
        The class of its settings: a frozen dataclass that derives from `ValidatedSettings`, with a
        default for each field. By default, it has no settings.
    LEARNS
        The names of the values that a calibration keeps for it. By default, there are none.
    CRITERIA
        The names of its two settings for the minimum duration and the merge gap, if it has them.
    USES_BASELINE
        True if it compares with the setting `baseline`, where there is one. By default, False.
    """

    KINDS: ClassVar[tuple[str, ...]] = ("swd",)
    SETTINGS: ClassVar[type[ValidatedSettings]] = NoSettings
    LEARNS: ClassVar[tuple[str, ...]] = ()
    CRITERIA: ClassVar[tuple[str, str] | None] = None
    USES_BASELINE: ClassVar[bool] = False

    def __init__(
        self, settings: CommonSettings, frames: Preprocessor, learned: Learned | None
    ) -> None:
        self.frames = frames

    @abstractmethod
    def process(self, first_frame: int, end_frame: int) -> News:
        """Judge the new frames, which `self.frames.signal.read(first_frame, end_frame)` gives.

        Judge and learn only where `self.frames.quality` is 0. Elsewhere the channel is blanked,
        settling, flat or railed.

        Parameters
        ----------
        first_frame, end_frame
            The number of the first new frame, and the number after the last. There are at most 512
            new frames, and there may be none.

        Returns
        -------
        sequence of ChannelDetection
            What these frames decide, in order of time on each channel.
        """

    @abstractmethod
    def finish(self, sample: int, reason: str) -> list[ChannelDetection]:
        """Close every open episode, at a gap or at the end of the stream.

        After a gap, `process` goes on. So put filters at rest here, but keep the baselines.

        Parameters
        ----------
        sample
            The last input sample before the break. Give it as each decision's `sample`.
        reason
            "gap" or "end_of_stream". Give it as the `reason` in each decision's `details`.

        Returns
        -------
        list of ChannelDetection
            An "offset" for each confirmed episode, and a "retracted" for each other one.
        """

    def learned(self) -> Learned:
        """Return what a calibration keeps: for each name in `LEARNS`, a value per channel.

        No value may be negative. NaN means that the channel has not been learned yet.
        """
        return {}

    def ready(self) -> Flags:
        """Tell which channels have a baseline, and so can be judged. By default, all."""
        return np.ones(self.frames.n_channels, np.bool_)

    def active(self) -> Flags:
        """Tell which channels show their episode at this moment. By default, all usable ones.

        A trigger is repeated only while one of the animal's channels does.
        """
        return self.frames.usable()

    def evidence(self) -> Floats:
        """Return each channel's evidence for an onset, for display. The threshold is 1.

        By default, it is always 0.
        """
        return np.zeros(self.frames.n_channels)
