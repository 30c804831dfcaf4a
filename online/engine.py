"""The engine: samples in, events out. It knows no socket, file or wall clock."""

import functools

import numpy as np

from online.calibration import Calibration
from online.detectors import load_detector
from online.detectors.protocol import Call, StaleCalibration
from online.events import Event, GapEvent, QualityEvent, StatusEvent
from online.frontend import DEAD, DEAD_AFTER_S, RAILED, FrontEnd
from online.intake import Found, Intake, SubjectState
from online.jit import Flags, Floats
from online.settings import Settings
from online.triggers.veto import Veto
from stream.errors import InputError, listing
from stream.info import Samples, StreamInfo


class Engine(Intake):
    """Detects episodes causally, with the same events however the samples are cut into chunks.

    Construction compiles or loads the kernels, so that `process` never waits for that.
    """

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        super().__init__(info, settings, calibration)
        settings = self.settings
        self._front = FrontEnd(
            StreamInfo(info.rate_hz, self.channels, self.units), settings.mains_hz
        )
        if self._empty_columns:
            self._front.empty = FrontEnd(StreamInfo(info.rate_hz, ["empty"]), ())
        if calibration is not None:
            calibration.check_fit(self._front.rate_hz, self.channels, self.units, settings)
        self._detectors = []
        for name in settings.detectors:
            kind = load_detector(name, settings.swd.method)
            learned = calibration.learned(name, kind.LEARNS, self.channels) if calibration else None
            self._detectors.append(kind(settings, self._front, learned))
        self._numbered = tuple(enumerate(self._detectors))

    def calibration(self) -> Calibration:
        """Return what has been learned of the animal, to start a later run with."""
        learned = [detector.learned() for detector in self._detectors]
        ready = self._ready()
        for values in (each for own in learned for each in own.values()):
            ready &= ~np.isnan(values)
        if not ready.all():
            lacking = [name for name, ok in zip(self.channels, ready, strict=True) if not ok]
            raise InputError(
                f"There is no baseline for {listing(lacking)} after {self.time_s:.1f} s. "
                "Give more signal, or leave flat channels out with --channels."
            )
        by_name = dict(zip(self.settings.detectors, learned, strict=True))
        return Calibration.of(
            self._front.rate_hz, self.channels, self.units, self.settings, by_name
        )

    def states(self, most: int | None = None) -> list[SubjectState]:
        front = self._front
        stop = front.signal.written
        recent = front.signal.read(max(0, stop - round(front.rate_hz)), stop)
        amplitude = recent.std(axis=0) if stop else np.zeros(front.n_channels)
        dead = np.asarray((front.quality.read(max(0, stop - 1), stop) >= DEAD).any(axis=0))
        ready = self._ready() & ~dead
        evidence = np.max([detector.evidence() for detector in self._detectors], axis=0)
        states = []
        for subject in self.subjects[:most]:
            own = self._columns_of(subject)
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

    def evidence(self) -> Floats:
        own = (np.where(each.ready(), each.evidence(), np.nan) for each in self._detectors)
        return functools.reduce(np.maximum, own)

    def blank(self, subject: str, *, blanked: bool) -> None:
        """Start or stop ignoring an animal's signal, from the next sample on."""
        self._front.blank(self._columns_of(subject), blanked=blanked)

    def objection(self, subject: str) -> str | None:
        """Return why an animal's episodes could not be seen now, if there is a reason."""
        usable = self._front.usable()[self._columns_of(subject)]
        ready = self._ready()
        if not usable.any():
            return "bad_channel"
        return None if (usable & ready[self._columns_of(subject)]).any() else "warm_up"

    def channels_in_episode(self, subject: str, detector: str) -> int:
        """Return how many of an animal's channels are in its open episode."""
        return self._episodes[self.settings.detectors.index(detector)].width(subject)

    def is_active(self, subject: str, detector: str) -> bool:
        """Tell whether an open episode shows in the signal now, rather than waits for its end."""
        active = self._detectors[self.settings.detectors.index(detector)].active()
        return bool(active[self._columns_of(subject)].any())

    def _ready(self) -> Flags:
        return np.asarray(np.all([detector.ready() for detector in self._detectors], axis=0))

    def _columns_of(self, subject: str) -> slice:
        index = self.subjects.index(subject)
        return slice(index, index + 1) if self.settings.per_channel else slice(None)

    def _take(self, searched: Samples, empty: Samples | None) -> list[Event]:
        front = self._front
        if len(searched) > front.max_rows:
            steps = (
                slice(at, at + front.max_rows) for at in range(0, len(searched), front.max_rows)
            )
            return [
                event
                for rows in steps
                for event in self._take(searched[rows], empty if empty is None else empty[rows])
            ]
        if empty is not None and front.empty:
            front.empty.push(empty)
        first_frame = front.signal.written
        found: Found = []
        if front.push(searched):
            for frame, channel, quality in front.quality_changes(first_frame):
                sample = front.sample_of(frame)
                found.append((sample, -1, self._quality(sample, channel, quality)))
        for index, detector in self._numbered:
            for call in detector.process(first_frame, front.signal.written):
                found.append(
                    (call.sample, index, call if isinstance(call, Call) else self._stale(call))
                )
        return self._in_order(found) if found else []

    def _quality(self, sample: int, channel: int, quality: int) -> QualityEvent:
        return QualityEvent(
            subject=self._subjects[channel],
            channel=self.channels[channel],
            state={DEAD: "flat", RAILED: "railed"}.get(quality, "good"),
            start_s=round(max(0.0, self._time(sample) - (quality == DEAD) * DEAD_AFTER_S), 6),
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

    def _skip(self, gap: GapEvent, sample: int) -> list[Event]:
        events = [*self._close("gap"), self.number(gap)]
        self._front.restart(sample)
        return events

    def _end(self) -> list[Event]:
        return self._close("end_of_stream")

    def _close(self, reason: str) -> list[Event]:
        last = self._next_sample - 1
        return self._in_order(
            [
                (last, index, call)
                for index, detector in enumerate(self._detectors)
                for call in detector.finish(last, reason)
            ]
        )


def load_kernels(settings: Settings | None = None) -> None:
    """Compile or load the kernels now. Call this before connecting, so that no samples queue up."""
    everyone = (settings or Settings()).each_animal
    for detectors, swd in dict.fromkeys((each.detectors, each.swd) for each in everyone):
        Engine(StreamInfo(1000.0, ("EEG",)), Settings(detectors=detectors, swd=swd))
    if any(each.trigger.veto_channel is not None for each in everyone):
        Veto(1000.0, 0, 1.0, ())
