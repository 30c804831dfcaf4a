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

    Attributes
    ----------
    type
        "onset", then "confirmed" and "offset", or else "retracted".
    kind
        One of the detector's `KINDS`.
    channel
        The column, among those searched.
    sample
        The last input sample that the decision needed.
    start_s, end_s
        The episode's bounds. Only a closing decision has an end.
    strength
        Of channels that raise an onset at the same sample, the strongest leads.
    details
        Further fields of a closing event, such as its `reason`.
    lone
        It is an `offset` that stands alone, such as one spike.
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


News = Sequence[ChannelDetection | StaleCalibration]


class Detector(ABC):
    """Reads clean frames, and judges each channel. Only `process` and `finish` must be written.

    Its decisions must not depend on how the frames are cut into calls.

    Parameters
    ----------
    settings
        All the animal's settings. `settings.table(SETTINGS)` gives the detector's own.
    frames
        The source of its frames.
    learned
        What `learned` returned when the animal was calibrated, if it was.

    Attributes
    ----------
    KINDS
        The kinds of episode that it finds.
    SETTINGS
        The class of its frozen settings.
    LEARNS
        The names of the values that a calibration keeps for it.
    CRITERIA
        Its settings for the minimum duration and the merge gap, if it has them.
    USES_BASELINE
        It compares with the setting `baseline`, if there is one.
    """

    KINDS: ClassVar[tuple[str, ...]] = ("swd",)
    SETTINGS: ClassVar[type[ValidatedSettings]] = ValidatedSettings
    LEARNS: ClassVar[tuple[str, ...]] = ()
    CRITERIA: ClassVar[tuple[str, str] | None] = None
    USES_BASELINE: ClassVar[bool] = False

    def __init__(
        self, settings: CommonSettings, frames: Preprocessor, learned: Learned | None
    ) -> None:
        self.frames = frames

    @abstractmethod
    def process(self, first_frame: int, end_frame: int) -> News:
        """Take the frames from `first_frame` up to `end_frame`; return what they decide."""

    @abstractmethod
    def finish(self, sample: int, reason: str) -> list[ChannelDetection]:
        """Close what is open at `sample`, for the `reason` of a gap or the end. Keep baselines."""

    def learned(self) -> Learned:
        """Return what a calibration keeps: for each of `LEARNS`, a value per channel."""
        return {}

    def ready(self) -> Flags:
        """Tell which channels have a baseline."""
        return np.ones(self.frames.n_channels, np.bool_)

    def active(self) -> Flags:
        """Tell which channels show their episode at this moment."""
        return self.frames.usable()

    def evidence(self) -> Floats:
        """Return each channel's evidence for an onset, where 1 is the threshold."""
        return np.zeros(self.frames.n_channels)
