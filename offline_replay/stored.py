"""What every file format offers: its channels as stored, and their samples piece by piece."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.info import Samples
from stream.live import Closing


@dataclass(frozen=True)
class StoredChannel:
    """A signal channel as the file describes it."""

    name: str
    unit: str
    rate_hz: float
    n_samples: int
    """Over all segments."""


@dataclass(frozen=True)
class Segment:
    """An unbroken stretch, in seconds from the first sample."""

    start_s: float
    end_s: float


class StoredFile(Closing):
    """An open file of signals."""

    format: str
    channels: Sequence[StoredChannel]
    segments: Sequence[Segment]

    @abstractmethod
    def read(
        self, columns: Sequence[int], start: int, stop: int, factors: NDArray[np.float64]
    ) -> Samples:
        """Return stored samples of channels of one rate, in their unit times `factors`."""

    def describe(self) -> dict[str, Any]:
        """Return what `info --json` prints."""
        return {
            "format": self.format,
            "duration_s": self.segments[-1].end_s,
            "channels": [vars(channel).copy() for channel in self.channels],
            "segments": [vars(segment).copy() for segment in self.segments],
        }
