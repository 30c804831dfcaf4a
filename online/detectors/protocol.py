"""What the engine asks of a detector."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import msgspec

from online.events import EpisodeType
from online.frontend import FrontEnd
from online.jit import Flags, Floats
from online.settings import Settings


class Call(msgspec.Struct, frozen=True):
    """A detector's decision about one channel. The engine merges an animal's channels."""

    type: EpisodeType
    kind: str
    channel: int
    sample: int
    """The last input sample that the decision needed."""
    start_s: float
    end_s: float | None = None
    strength: float = 0.0
    """Of channels that call at the same sample, the strongest leads."""
    details: dict[str, Any] = msgspec.field(default_factory=dict)
    """Further fields of the event."""
    lone: bool = False
    """An `offset` that stands alone, such as one spike."""
    confidence: float | None = None


@dataclass(frozen=True, slots=True)
class StaleCalibration:
    """A channel's baseline has turned out to be `factor` times the calibrated one."""

    channel: int
    sample: int
    factor: float


Learned = dict[str, Floats]
"""What a detector knows of an animal: named values, one per channel."""


class Detector(Protocol):
    """Reads frames from the front end's ring buffer, and judges each channel."""

    LEARNS: ClassVar[tuple[str, ...]]
    """The names in its `Learned`."""

    def __init__(self, settings: Settings, front: FrontEnd, learned: Learned | None) -> None: ...

    def learned(self) -> Learned:
        """Return what a calibration keeps."""

    def process(self, first_frame: int, end_frame: int) -> Sequence[Call | StaleCalibration]:
        """Take new frames; return the calls in order of time."""

    def finish(self, sample: int, reason: str) -> list[Call]:
        """Close what is open, at a gap or at the end. Baselines are kept."""

    def ready(self) -> Flags:
        """Tell which channels have a baseline."""

    def active(self) -> Flags:
        """Tell which channels show their episode at this moment."""

    def evidence(self) -> Floats:
        """Return each channel's evidence for an onset, where 1 is the threshold."""
