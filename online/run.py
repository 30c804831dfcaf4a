"""One run of the engine: what a live run and a replay have in common."""

import dataclasses
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from importlib.metadata import version
from typing import Any, Protocol

from msgspec.structs import replace

from online.detectors.swd.network.weights import weights_identity
from online.events import Event, LatencyEvent, StatusEvent
from online.intake import Intake
from online.sinks import Sink
from online.summary import Summary, Tally
from online.triggers.rig import Rig
from stream.errors import InputError, RunError
from stream.info import Chunk

_WATCH_EVERY_S = 0.2


class Witness(Protocol):
    """A sink that wants the samples too."""

    def take(self, chunk: Chunk, /) -> None: ...
    def __call__(self, event: Event, /) -> None: ...


class Run:
    """Feeds an engine up to a time limit, and passes its events to the sinks."""

    def __init__(
        self,
        engine: Intake | Rig,
        sinks: Sequence[Sink] = (),
        *,
        seconds: float | None = None,
        stop: threading.Event | None = None,
        watch: "Callable[[Run], None] | None" = None,
        start_time: datetime | None = None,
    ) -> None:
        """`watch` is called a few times a second, between chunks, to feed a display."""
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(f"seconds is {seconds!r}. Give a positive number, or None.")
        self.engine = engine
        self.tally = Tally(engine.searches)
        self.stop = stop or threading.Event()
        self.summary: Summary | None = None
        """Set when the run has ended, also if it failed."""
        self.start_time = start_time
        """Of the first sample."""
        self._sinks = list(sinks)
        self._taps: list[Callable[[Chunk], None]] = []
        self._posted: deque[Event] = deque()
        self._samples_left = math.inf if seconds is None else round(seconds * engine.info.rate_hz)
        self._next_sample: int | None = None
        self._watch = watch
        self._watched_at = -math.inf
        self._failure: BaseException | None = None

    def attach(self, witness: Witness) -> None:
        """Give something every chunk, once it is processed, and then its events."""
        self._taps.append(witness.take)
        self._sinks.append(witness)

    def show_on(self, display: Sink, watch: "Callable[[Run], None]") -> None:
        """Add a display, with the function that takes its snapshots."""
        self._sinks.append(display)
        self._watch = watch

    def post(self, event: Event) -> None:
        """Have an event logged between two chunks. Any thread may call this."""
        self._posted.append(event)

    def emit_posted(self) -> None:
        """Emit what was posted, at the present signal time."""
        while self._posted:
            event = replace(self._posted.popleft(), decided_s=self.engine.time_s)
            self.emit([self.engine.number(event)])

    def consume(self, chunks: Iterable[Chunk | None]) -> Summary:
        """Run to the end. However that comes, open episodes are closed and passed on.

        None stands for a moment without samples. Ctrl-C ends the run like `stop`.
        """
        started_at = time.perf_counter()
        self._announce_start()
        try:
            for chunk in chunks:
                if chunk is not None:
                    self._feed(self._within_limit(chunk))
                elif isinstance(self.engine, Rig):
                    self.emit(self.engine.news())
                if self._posted:
                    self.emit_posted()
                if self._watch and time.perf_counter() - self._watched_at > _WATCH_EVERY_S:
                    self._watched_at = time.perf_counter()
                    self._watch(self)
                if self.stop.is_set() or self._samples_left <= 0 or self._failure:
                    break
        except KeyboardInterrupt:
            self.stop.set()
        except Exception as error:
            self._failure = error
        latency = None
        try:
            self.emit_posted()
            latency = self._finish()
        except (InputError, RunError) as error:
            self._failure = self._failure or error
        if isinstance(self._failure, RunError | InputError):
            self.announce("failed", str(self._failure), {"duration_s": self.engine.time_s})
        elif self._failure is None:
            self.announce("finished", "The run has ended.", {"duration_s": self.engine.time_s})
        wall_s = time.perf_counter() - started_at
        self.summary = self.tally.summary(self.engine.time_s, wall_s, latency)
        if self._failure is not None:
            raise self._failure
        return self.summary

    def emit(self, events: Iterable[Event]) -> None:
        """Pass events on. A sink that fails ends the run, but the others miss nothing."""
        for event in events:
            self.tally.add(event)
            for sink in tuple(self._sinks):
                try:
                    sink(event)
                except Exception as error:
                    self._failure = self._failure or error
                    self._sinks.remove(sink)

    def announce(self, state: str, message: str, details: dict[str, Any] | None = None) -> None:
        """Emit a `status` event."""
        event = StatusEvent(
            state=state, message=message, details=details, decided_s=self.engine.time_s
        )
        self.emit([self.engine.number(event)])

    def _feed(self, chunk: Chunk) -> None:
        self.emit(self._process(chunk))

    def _process(self, chunk: Chunk) -> list[Event]:
        events = self.engine.process(chunk)
        for tap in self._taps:
            try:
                tap(chunk)
            except RunError as error:
                self._failure = self._failure or error
        return events

    def _finish(self) -> LatencyEvent | None:
        self.emit(self.engine.finish())
        return None

    def _announce_start(self) -> None:
        engine = self.engine
        details = {
            "version": version("spikewave"),
            "start_time": self.start_time and self.start_time.isoformat(),
            "rate_hz": engine.info.rate_hz,
            "channels": list(engine.channels),
            "subjects": list(engine.subjects),
            "exact": engine.exact,
            "calibrated": engine.calibrated,
            "settings": engine.settings.to_dict(),
            "weights": list(map(weights_identity, engine.settings.weights_in_use)),
        }
        self.announce("started", f"Searching {len(engine.channels)} of {engine.info}.", details)

    def _within_limit(self, chunk: Chunk) -> Chunk:
        """Cut a chunk at the time limit, towards which gaps count."""
        if chunk.first_sample is not None:
            if self._next_sample is not None:
                self._samples_left -= chunk.first_sample - self._next_sample
            self._next_sample = chunk.first_sample + len(chunk.samples)
        self._samples_left -= len(chunk.samples)
        if self._samples_left >= 0:
            return chunk
        kept = max(0, len(chunk.samples) + int(self._samples_left))
        cut_s = (len(chunk.samples) - kept) / self.engine.info.rate_hz
        stamp_s = None if chunk.source_time_s is None else chunk.source_time_s - cut_s
        return dataclasses.replace(chunk, samples=chunk.samples[:kept], source_time_s=stamp_s)
