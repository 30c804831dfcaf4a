"""The live loop: receive, process and emit on one thread, and time it."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import datetime

from msgspec.structs import replace

from online.engine import Engine
from online.events import Event, LatencyEvent, MarkerEvent
from online.interpreter import undisturbed
from online.latency import Timing
from online.record.recorder import Recorder
from online.run import Run
from online.sinks import Sink
from online.summary import Summary
from online.triggers.rig import Rig
from stream.info import Chunk
from stream.live import Marker, Source, SourceStatus
from stream.text import StrPath

LATENCY_EVERY_S = 5.0


class LiveRun(Run):
    """A run whose events carry their latency, and which reports on its timing."""

    recent_latency: LatencyEvent | None = None
    """The last periodic report."""

    _chunk: Chunk | None = None

    def follow(self, source: Source) -> Summary:
        """Detect on a source until the time limit, `stop` or Ctrl-C."""
        self._whole, self._recent = Timing(), Timing()
        self._report_at_s = LATENCY_EVERY_S
        with undisturbed():
            return self.consume(self._read(source))

    def _read(self, source: Source) -> Iterator[Chunk | None]:
        while True:
            item = source.read()
            if isinstance(item, Chunk):
                yield item
            elif isinstance(item, SourceStatus):
                self.announce(item.state, item.message)
            elif isinstance(item, Marker):
                start_s, now_s = item.sample / source.info.rate_hz, self.engine.time_s
                marker = MarkerEvent(
                    start_s=start_s, line=item.line, high=item.high, decided_s=now_s
                )
                self.emit([self.engine.number(marker)])
            else:
                yield item

    def _feed(self, chunk: Chunk) -> None:
        if not len(chunk.samples):
            return
        self._chunk, self._arrived_at = chunk, chunk.arrived_at or time.perf_counter()
        if events := self._process(chunk):
            self.emit(map(self._stamped, events))
        busy_s = time.perf_counter() - self._arrived_at
        signal_s = len(chunk.samples) / self.engine.info.rate_hz
        for timing in (self._whole, self._recent):
            timing.add(signal_s=signal_s, busy_s=busy_s, age_s=chunk.age_s)
        if self.engine.time_s >= self._report_at_s:
            self._report_at_s = (self.engine.time_s // LATENCY_EVERY_S + 1) * LATENCY_EVERY_S
            self.recent_latency = self._recent.event(self.engine.time_s, final=False)
            self.emit([self.engine.number(self.recent_latency)])
            self._recent = Timing()

    def _stamped(self, event: Event) -> Event:
        if self._chunk is None:
            return event
        chunk, arrived_at = self._chunk, self._arrived_at
        before_last_s = self.engine.time_s - 1 / self.engine.info.rate_hz - event.decided_s
        stamp_s, age_s = chunk.source_time_s, chunk.age_s
        return replace(
            event,
            latency_ms=round(1000 * (time.perf_counter() - arrived_at), 4),
            source_time_s=None if stamp_s is None else stamp_s - before_last_s,
            transport_age_ms=None if age_s is None else round(1000 * (age_s + before_last_s), 4),
        )

    def _finish(self) -> LatencyEvent:
        self.emit(map(self._stamped, self.engine.finish()))
        event = self.engine.number(self._whole.event(self.engine.time_s, final=True))
        self.emit([event])
        return event


def run_live(
    source: Source,
    engine: Engine | Rig,
    sinks: Sequence[Sink] = (),
    *,
    seconds: float | None = None,
    stop: threading.Event | None = None,
    record: StrPath | None = None,
) -> Summary:
    """Detect on a live source until `seconds` of signal, `stop` or Ctrl-C.

    Each sink is called with each event, on this thread, so a slow one delays detection.
    `record` is a new folder, for the samples and the events.
    """
    run = LiveRun(engine, sinks, seconds=seconds, stop=stop, start_time=datetime.now().astimezone())
    with ExitStack() as stack:
        if record is not None:
            run.attach(stack.enter_context(Recorder(record, engine, run.start_time, patient=False)))
        return run.follow(source)
