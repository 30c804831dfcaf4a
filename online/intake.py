"""What every engine does with a stream: check chunks, count time, and turn calls into events."""

import itertools
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from online.calibration import Calibration
from online.detectors.protocol import Call
from online.episodes import Episodes
from online.events import AnyEvent, Event, GapEvent
from online.jit import Floats
from online.settings import Settings
from stream.channels import find_channels, searched_channels
from stream.errors import InputError
from stream.info import Chunk, Samples, StreamInfo, check_limits

_FLOAT32 = np.dtype(np.float32)

Found = list[tuple[int, int, Call | Event]]
"""Each with its sample, and the index of its detector or else -1."""


@dataclass(frozen=True)
class SubjectState:
    """What the engine makes of one animal at present."""

    subject: str
    state: str
    """ "no signal", "warming up", "watching", "onset" or "confirmed"."""
    evidence: float
    """For an onset, on the strongest channel; 1 is the threshold."""
    amplitude: float
    """The standard deviation over the last second, on the largest channel."""
    dead_channels: int


class Intake(ABC):
    """The base of the causal engine and of the exact one."""

    exact = False

    def __init__(
        self, info: StreamInfo, settings: Settings | None, calibration: Calibration | None
    ) -> None:
        if not isinstance(info, StreamInfo) or not isinstance(settings, Settings | None):
            raise InputError("Engine takes a StreamInfo, such as `recording.info`, and Settings.")
        check_limits(info)
        self.info = info
        settings = settings or Settings()
        self.settings = settings = calibration.suited(settings) if calibration else settings
        if settings.animals:
            raise InputError(
                "These settings have [[animals]], which only `run`, `replay` and a Rig take. "
                "Leave them out, and choose one animal with --channels."
            )
        self.calibrated, self.started_from = calibration is not None, calibration
        empty = settings.empty_channel
        self._empty_columns = [] if empty is None else find_channels([empty], info.channels)
        columns = [
            c for c in searched_channels(info, settings.channels) if c not in self._empty_columns
        ]
        if not columns:
            raise InputError("The only channel to search is the empty_channel. Choose another.")
        self.channels = tuple(info.channels[column] for column in columns)
        """The channels that are searched."""
        self.units = tuple(info.units[column] for column in columns)
        self._columns = None if self.channels == info.channels else np.array(columns)
        self._row_shape = (len(info.channels),)
        self._subjects = [
            name if settings.per_channel else settings.subject for name in self.channels
        ]
        self.subjects = tuple(dict.fromkeys(self._subjects))
        self.members = {
            subject: (subject,) if settings.per_channel else self.channels
            for subject in self.subjects
        }
        """Each animal's channels."""
        self.searches = list(itertools.product(self.subjects, settings.detectors))
        ids = iter(range(1, sys.maxsize))  # Unlike itertools.count, this can be copied.
        self._episodes = [
            Episodes(name, self.channels, self._subjects, ids) for name in settings.detectors
        ]
        self._seq = iter(range(sys.maxsize))
        self._origin: int | None = None
        self._next_sample = 0
        self._finished = False

    @abstractmethod
    def _take(self, searched: Samples, empty: Samples | None) -> list[Event]:
        """Take the samples from `_next_sample` on."""

    @abstractmethod
    def _skip(self, gap: GapEvent, sample: int) -> list[Event]:
        """Go on at `sample`, after a gap."""

    @abstractmethod
    def _end(self) -> list[Event]:
        """Return the last events."""

    @abstractmethod
    def states(self, most: int | None = None) -> list[SubjectState]:
        """Describe each animal, or the first `most`, for display."""

    def evidence(self) -> Floats:
        """Return each member channel's evidence for an onset: 1 is the threshold, NaN not ready."""
        return np.full(len(self.channels), np.nan)

    @property
    def time_s(self) -> float:
        """The seconds of signal so far, gaps included."""
        return self._next_sample / self.info.rate_hz

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Take a chunk, or a bare samples x channels array; return the events that it decides."""
        if self._finished:
            raise InputError("This engine has finished. Make a new Engine for more samples.")
        if isinstance(chunk, Chunk):
            array, first_sample = self.checked(chunk.samples), chunk.first_sample
        else:
            array, first_sample = self.checked(chunk), None
        if not len(array):
            return []
        if self._origin is None:
            self._origin = int(first_sample or 0)
        elif first_sample is not None and first_sample - self._origin != self._next_sample:
            return self.skip_to(int(first_sample) - self._origin) + self.follow_on(array)
        return self.follow_on(array)

    def follow_on(self, array: Samples) -> list[Event]:
        """Take samples that have been `checked`, and come right after the last."""
        events = self._take(
            array if self._columns is None else array.take(self._columns, axis=1),
            array.take(self._empty_columns, axis=1) if self._empty_columns else None,
        )
        self._next_sample += len(array)
        return events

    def finish(self) -> list[Event]:
        """End the stream, and return the events that close open episodes."""
        if self._finished:
            return []
        self._finished = True
        return self._end()

    def number(self, event: AnyEvent) -> AnyEvent:
        """Give an event the next `seq`; for events of the run that join the engine's own."""
        return replace(event, seq=next(self._seq))

    def checked(self, samples: ArrayLike) -> Samples:
        """Return the samples in the one array layout that the kernels are compiled for."""
        if (
            type(samples) is np.ndarray
            and samples.dtype is _FLOAT32
            and samples.shape[1:] == self._row_shape
            and samples.flags.c_contiguous
        ):
            return samples
        width = len(self.info.channels)
        try:
            array = np.asarray(samples)
        except ValueError:
            raise InputError(f"The rows differ in length. Give {width} values in each.") from None
        if array.dtype.kind not in "fiu":
            raise InputError(f"The samples are of type {array.dtype}. Give real numbers.")
        if array.ndim == 1 and (width == 1 or not array.size):
            array = array.reshape(-1, width)
        if array.ndim != 2 or array.shape[1] != width:
            transposed = array.ndim == 2 and len(array) == width
            raise InputError(
                f"The samples have shape {array.shape}, but must be samples x channels: "
                f"(n, {width}). {'Transpose them with .T' if transposed else 'Reshape them'}."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(array, np.float32, order="C")

    def skip_to(self, sample: int) -> list[Event]:
        """Go on after a gap, at this count of samples from the first."""
        if sample < self._next_sample:
            raise InputError(
                f"This chunk starts {self._next_sample - sample} samples before the end of the "
                "last. Give chunks in order, and use a new Engine for each pass."
            )
        start_s, end_s = self._time(self._next_sample), self._time(sample)
        events = self._skip(GapEvent(start_s=start_s, end_s=end_s, decided_s=end_s), sample)
        self._next_sample = sample
        return events

    def _in_order(self, found: Found) -> list[Event]:
        """Return the events of some calls, in an order that does not depend on the chunks."""
        events = []
        for sample, index, item in _sorted(found) if len(found) > 1 else found:
            event = (
                self._episodes[index].take(item, self._time(sample))
                if isinstance(item, Call)
                else item
            )
            if event is not None:
                events.append(self.number(event))
        return events

    def _time(self, sample: int) -> float:
        return sample / self.info.rate_hz


def _sorted(found: Found) -> Found:
    """Sort by time. Of channels that raise an onset at the same sample, the strongest is first."""
    leads = {
        (sample, index, item.channel): item.strength
        for sample, index, item in found
        if isinstance(item, Call) and item.type == "onset"
    }

    def order(entry: tuple[int, int, Call | Event]) -> tuple[int, int, float, int]:
        sample, index, item = entry
        channel = item.channel if isinstance(item, Call) else -1
        return sample, index, -leads.get((sample, index, channel), 0.0), channel

    return sorted(found, key=order)
