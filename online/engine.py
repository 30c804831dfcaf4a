"""The engine: samples in, events out. It knows no socket, file or wall clock."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from online.calibration import Calibration
from online.detectors import load_detector
from online.detectors.protocol import Call, StaleCalibration
from online.episodes import Episodes
from online.events import AnyEvent, Event, GapEvent, QualityEvent, StatusEvent
from online.frontend import DEAD, DEAD_AFTER_S, MAX_FRAMES, FrontEnd
from online.settings import Settings
from stream.channels import searched_channels
from stream.errors import InputError, listing
from stream.info import Chunk, Samples, StreamInfo, check_limits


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


class Engine:
    """Detects episodes causally, with the same events however the samples are cut into chunks.

    Construction compiles or loads the kernels, so that `process` never waits for that.
    """

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        if not isinstance(info, StreamInfo) or not isinstance(settings, Settings | None):
            raise InputError("Engine takes a StreamInfo, such as `recording.info`, and Settings.")
        check_limits(info)
        self.info = info
        self.settings = settings = settings or Settings()
        columns = searched_channels(info, settings.channels)
        self.channels = tuple(info.channels[column] for column in columns)
        """The channels that are searched."""
        self._columns = None if self.channels == info.channels else np.array(columns)
        self._subjects = [
            name if settings.per_channel else settings.subject for name in self.channels
        ]
        self.subjects = tuple(dict.fromkeys(self._subjects))

        self._front = FrontEnd(info.rate_hz, len(columns), settings.mains_hz)
        self._front.push(np.empty((0, len(columns)), np.float32))
        self._units = [info.units[column] for column in columns]
        if calibration is not None:
            calibration.check_fit(self._front.rate_hz, self.channels, self._units, settings)
        self.calibrated = calibration is not None
        self._detectors = []
        for name in settings.detectors:
            kind = load_detector(name)
            learned = calibration.learned(name, kind.LEARNS, self.channels) if calibration else None
            self._detectors.append(kind(settings, self._front, learned))
        ids = itertools.count(1)
        self._episodes = [
            Episodes(name, self.channels, self._subjects, ids) for name in settings.detectors
        ]
        self._seq = itertools.count()
        self._origin: int | None = None
        self._next_sample = 0
        self._finished = False

    @property
    def time_s(self) -> float:
        """The seconds of signal so far, gaps included."""
        return self._next_sample / self.info.rate_hz

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Take a chunk, or a bare samples x channels array; return the events that it decides."""
        if self._finished:
            raise InputError("This engine has finished. Make a new Engine for more samples.")
        samples = self._checked(chunk.samples if isinstance(chunk, Chunk) else chunk)
        events: list[Event] = []
        if not len(samples):
            return events
        first_sample = chunk.first_sample if isinstance(chunk, Chunk) else None
        if self._origin is None:
            self._origin = int(first_sample or 0)
        elif first_sample is not None and first_sample - self._origin != self._next_sample:
            events += self._jump(int(first_sample) - self._origin)
        most = MAX_FRAMES * self._front.factor
        for start in range(0, len(samples), most):
            events += self._step(samples[start : start + most])
        self._next_sample += len(samples)
        return events

    def finish(self) -> list[Event]:
        """End the stream, and return the events that close open episodes."""
        self._finished = True
        return self._close("end_of_stream")

    def calibration(self) -> Calibration:
        """Return what has been learned of the animal, to start a later run with."""
        ready = np.all([detector.ready() for detector in self._detectors], axis=0)
        if not ready.all():
            lacking = [name for name, ok in zip(self.channels, ready, strict=True) if not ok]
            raise InputError(
                f"There is no baseline for {listing(lacking)} after {self.time_s:.1f} s. "
                "Give more signal, or leave flat channels out with --channels."
            )
        learned = dict(
            zip(self.settings.detectors, (d.learned() for d in self._detectors), strict=True)
        )
        return Calibration.of(
            self._front.rate_hz, self.channels, self._units, self.settings, learned
        )

    def number(self, event: AnyEvent) -> AnyEvent:
        """Give an event the next `seq`; for events of the run that join the engine's own."""
        return replace(event, seq=next(self._seq))

    def states(self, most: int | None = None) -> list[SubjectState]:
        """Describe each animal, or the first `most`, for display."""
        front = self._front
        stop = front.signal.written
        recent = front.signal.read(max(0, stop - round(front.rate_hz)), stop)
        amplitude = recent.std(axis=0) if stop else np.zeros(front.n_channels)
        dead = (front.quality.read(max(0, stop - 1), stop) == DEAD).any(axis=0)
        ready = np.any([detector.ready() for detector in self._detectors], axis=0) & ~dead
        evidence = np.max([detector.evidence() for detector in self._detectors], axis=0)
        states = []
        for index, subject in enumerate(self.subjects[:most]):
            own = slice(index, index + 1) if self.settings.per_channel else slice(None)
            idle = "watching" if ready[own].any() else "warming up"
            phase = next(filter(None, (each.phase(subject) for each in self._episodes)), idle)
            states.append(
                SubjectState(
                    subject,
                    "no signal" if dead[own].all() else phase,
                    float(evidence[own].max()),
                    float(amplitude[own].max()),
                    int(dead[own].sum()),
                )
            )
        return states

    def _checked(self, samples: ArrayLike) -> Samples:
        """Return the searched columns in the one array layout that the kernels are compiled for."""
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
        if self._columns is not None:
            array = array.take(self._columns, axis=1)
        if array.dtype == np.float32 and array.flags.carray:
            return array
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(array, np.float32, order="C")

    def _step(self, samples: Samples) -> list[Event]:
        front = self._front
        first_frame = front.signal.written
        found: list[tuple[int, int, Call | Event]] = []
        if front.push(samples):
            for frame, channel, dead in front.quality_changes(first_frame):
                sample = front.sample_of(frame)
                found.append((sample, -1, self._quality(sample, channel, dead)))
        for index, detector in enumerate(self._detectors):
            for call in detector.process(first_frame, front.signal.written):
                item = call if isinstance(call, Call) else self._stale(call)
                found.append((call.sample, index, item))
        return self._in_order(found) if found else []

    def _in_order(self, found: list[tuple[int, int, Call | Event]]) -> list[Event]:
        found.sort(key=lambda item: (item[0], item[1], -getattr(item[2], "strength", 0.0)))
        events = (
            self._episodes[index].take(item, self._time(sample)) if isinstance(item, Call) else item
            for sample, index, item in found
        )
        return [self.number(event) for event in events if event is not None]

    def _quality(self, sample: int, channel: int, dead: bool) -> QualityEvent:
        return QualityEvent(
            subject=self._subjects[channel],
            channel=self.channels[channel],
            state="flat" if dead else "good",
            start_s=round(max(0.0, self._time(sample) - dead * DEAD_AFTER_S), 6),
            decided_s=self._time(sample),
        )

    def _stale(self, news: StaleCalibration) -> StatusEvent:
        channel = self.channels[news.channel]
        return StatusEvent(
            subject=self._subjects[news.channel],
            channel=channel,
            state="calibration_stale",
            message=f"The baseline of {channel} is {news.factor:.2g} times its calibration, "
            "which is no longer used. Calibrate again.",
            decided_s=self._time(news.sample),
        )

    def _jump(self, sample: int) -> list[Event]:
        if sample < self._next_sample:
            raise InputError(
                f"This chunk starts {self._next_sample - sample} samples before the end of the "
                "last. Give chunks in order, and use a new Engine for each pass."
            )
        events = self._close("gap")
        start_s, end_s = self._time(self._next_sample), self._time(sample)
        events.append(self.number(GapEvent(start_s=start_s, end_s=end_s, decided_s=end_s)))
        self._next_sample = sample
        self._front.restart(sample)
        return events

    def _close(self, reason: str) -> list[Event]:
        last = self._next_sample - 1
        return self._in_order(
            [
                (last, index, call)
                for index, detector in enumerate(self._detectors)
                for call in detector.finish(last, reason)
            ]
        )

    def _time(self, sample: int) -> float:
        return sample / self.info.rate_hz


def load_kernels(settings: Settings | None = None) -> None:
    """Compile or load the kernels now. Call this before connecting, so that no samples queue up."""
    Engine(StreamInfo(1000.0, ("EEG",)), dataclasses.replace(settings or Settings(), channels=None))
