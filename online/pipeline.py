"""Source -> engine -> triggers -> outputs, on one thread. Every command that detects uses this."""

import dataclasses
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from online import realtime
from online.config import Settings
from online.detectors.swd.network.weights import weights_identity
from online.engine import BaseEngine, Engine
from online.events import Event, LatencyEvent, MarkerEvent, StatusEvent
from online.monitor.link import EVIDENCE_EVERY_S, Monitor
from online.monitor.messages import Setup
from online.outputs.alerts.command import Command
from online.outputs.alerts.troubles import DEFAULT_LONG_EPISODE_S
from online.outputs.background import Sink
from online.outputs.daily import DailyRecorder
from online.outputs.event_log import EventLog
from online.outputs.kept_limits import KeptLimits
from online.outputs.recorder import BaseRecorder, Recorder
from online.outputs.run_files import check_folder
from online.outputs.summary import Summary, Tally
from online.outputs.timing import Timing
from online.rig import Rig, load_kernels, new_engine
from online.settings.calibration import Calibration
from online.triggers.devices import Targets, open_outputs
from online.unattended import LOOK_S, Watch, hold_root, wait_for
from stream.address import DEFAULT_WAIT_S, SOURCES, open_source, split_address
from stream.errors import InputError, RunError, listing, notice
from stream.info import Chunk
from stream.live import WAKE_S, Closing, Marker, Source, SourceStatus, StoredSource
from stream.text import StrPath

_WATCH_EVERY_S = 0.2
_SLEEP_S = 0.002
"""A read times out only to the millisecond, so the last moment before a phase is slept."""


class Pipeline(Closing):
    """A source, an engine, its triggers and its outputs, joined for one run.

    Construction opens and checks them all, `run` detects, and `close` releases what was opened
    here. `RunConfig.pipeline` makes one from a file's name.

    Parameters
    ----------
    source
        A live stream's address, such as "lsl:rat7"; or an open `Source` or `Recording`.
    settings, calibration
        As for `Engine`.
    engine
        An `Engine`, `ExactEngine` or `Rig` to use, in place of one made from the settings.
    trigger
        As for `Rig`. With it, with `arm`, or with a target in the settings, the loop is closed.
    arm
        Allow triggers from the start. Without a target, that is a dry run.
    sinks
        Functions to call with each event, on the detecting thread. A slow one delays detection.
    events
        The file for the event log; "-" is standard output.
    record
        A new folder, for the samples and the events.
    record_root
        In place of `record`, for a live source: a folder that gets a recorded run for each day. A
        later pipeline with the same root goes on there, and keeps to the limits of stimulation.
    on_folder
        Called with each finished folder under `record_root`, off the detecting thread. A
        `DailyResults` writes its tables and report.
    on_alert
        A program with its arguments, which is run for each alert and gets it on standard input.
    long_episode_s
        With `on_alert` or `record_root`: a longer episode raises an alert. By default, 300 s.
    monitor
        Shows the run in a browser.
    seconds
        Stop after this many seconds of signal. By default, there is no limit.
    stop
        Stop when this is set.
    speed, chunk_size
        For a recording: pace it at this multiple of real time, and feed it so many samples at once.
    wait_s, unit
        For an address: as for `open_source`. With `math.inf`, the devices are waited for too.
    priority
        For an address: ask Linux to run this thread first, from now on.

    Attributes
    ----------
    source, engine, stop
        As given, or as made here.
    rig : Rig or None
        The engine, if it has a trigger stage that may be armed.
    duration_s : float or None
        The signal that a recording will give.
    sinks : list
        More may be added before `run`.
    tally : Tally
        `tally.counts[subject]` counts episodes and triggers so far.
    recent_latency : LatencyEvent or None
        Live only: the last periodic report.
    summary : Summary or None
        Set when the run has ended, also if it failed.

    Examples
    --------
    >>> with Pipeline("lsl:rat7", trigger="serial:COM3", arm=True, record="day1") as pipeline:
    ...     summary = pipeline.run()
    """

    def __init__(
        self,
        source: str | Source | StoredSource,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
        *,
        engine: BaseEngine | None = None,
        trigger: Targets | None = None,
        arm: bool = False,
        sinks: Sequence[Sink] = (),
        events: StrPath | None = None,
        record: StrPath | None = None,
        monitor: Monitor | None = None,
        seconds: float | None = None,
        stop: threading.Event | None = None,
        speed: float | None = None,
        chunk_size: int | None = None,
        wait_s: float = DEFAULT_WAIT_S,
        unit: str | None = None,
        priority: bool = False,
        record_root: StrPath | None = None,
        on_folder: Callable[[Path], object] = lambda folder: None,
        on_alert: Command | None = None,
        long_episode_s: float = DEFAULT_LONG_EPISODE_S,
    ) -> None:
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(f"seconds is {seconds!r}. Give a positive number, or None.")
        if engine and (settings or calibration or trigger or (arm and not isinstance(engine, Rig))):
            raise InputError("An engine has its own settings and triggers. Give it, or those.")
        if not isinstance(source, str) and not hasattr(source, "info"):
            raise InputError(f"{source} is no stream. For a file, use RunConfig(...).pipeline.")
        if record_root is not None and (record is not None or isinstance(source, StoredSource)):
            raise InputError("record_root is for a live source, and in place of record. Give one.")
        if record is not None:
            check_folder(record)
        self.sinks, self.stop = list(sinks), stop or threading.Event()
        self.summary: Summary | None = None
        self.recent_latency: LatencyEvent | None = None
        self._monitor, self._posted = monitor, deque[Event]()
        self._chunk_sinks: list[BaseRecorder | Monitor] = []
        self._watch: Watch | None = None
        self._failure: BaseException | None = None
        self._timing: Timing | None = None
        self._next_sample: int | None = None
        self._start_time: datetime | None = None
        self.duration_s: float | None = None
        settings, address = settings or Settings(), source if isinstance(source, str) else None
        if address is not None:  # All that is slow comes first, so that no samples queue up.
            split_address(address, SOURCES)
            is_rig = bool(trigger or arm or settings.animals or any(settings.targets))
            used = engine.settings if engine else settings.suited_to(calibration)
            load_kernels(used, triggers=is_rig)
            if priority:
                realtime.ask_for_prompt_wakeups(real_time=bool(trigger) or any(settings.targets))
        with ExitStack() as stack:
            if on_alert is not None or record_root is not None:
                named = engine.settings if engine else settings
                self._watch = Watch(named, record_root, on_alert, long_episode_s)
                stack.enter_context(self._watch)
            root = None if record_root is None else hold_root(record_root, stack)
            attempt = partial(wait_for, wait_s=wait_s, watch=self._watch)
            outputs = open_outputs(
                settings, trigger, stack, arm=arm and not engine, attempt=attempt
            )
            if isinstance(source, str):
                look_s = LOOK_S if wait_s == math.inf else wait_s
                connect = partial(open_source, source, wait_s=look_s, unit=unit)
                source = stack.enter_context(wait_for(connect, wait_s, self._watch))
            self.source, rate_hz = source, source.info.rate_hz
            self.engine = engine = engine or new_engine(source.info, settings, calibration, outputs)
            self.rig = engine if isinstance(engine, Rig) and engine.can_trigger else None
            self.tally = Tally(engine.searches)
            self._samples_left = math.inf if seconds is None else round(seconds * rate_hz)
            if isinstance(source, StoredSource):
                title = Path(source.name).name
                self._take_stored(source, speed, chunk_size, seconds)
            else:
                self._chunks, self._timing = self._receive(source), Timing(rate_hz)
                self._start_time, title = datetime.now().astimezone(), address or "Live stream"
                if self.rig:
                    self.rig.draw_seed()
            kept = None if root is None else stack.enter_context(KeptLimits(root, self.rig))
            if arm and isinstance(engine, Rig):
                _arm(engine, kept.disarmed if kept else [])
            if events is not None:
                self.sinks.append(stack.enter_context(EventLog(events)))
            recorder = self._open_recorder(record, root, on_folder)
            self._chunk_sinks += [stack.enter_context(recorder)] if recorder else []
            self._show(title, is_recorded=bool(recorder), is_logged=events not in (None, "-"))
            if self._watch:
                self._watch.follow(engine, recorder, was_cut_off=bool(kept and kept.was_cut_off))
            self.sinks += filter(None, [kept, *self._chunk_sinks, self._watch])
            if outputs:  # Once more, so that the devices are switched off before all else.
                stack.callback(outputs.close)
            self.resources = stack.pop_all()
            """What `close` releases, the last first."""

    def _take_stored(
        self, source: StoredSource, speed: float | None, size: int | None, seconds: float | None
    ) -> None:
        if self._monitor and not (size or speed or self.engine.exact):
            size = round(EVIDENCE_EVERY_S * source.info.rate_hz)
        self._chunks = source.timed_chunks(speed, size)
        self._start_time = source.start_time
        self.duration_s = min(source.duration_s, seconds or math.inf)
        if self.rig:
            self.rig.triggers.schedule.follow_recording(source.start_time)

    def _open_recorder(
        self, record: StrPath | None, root: Path | None, on_folder: Callable[[Path], object]
    ) -> BaseRecorder | None:
        if root is not None:
            if not isinstance(self.engine, Engine):
                raise InputError(
                    "An offline form cannot be recorded as a run. Give an Engine or a Rig."
                )
            return DailyRecorder(root, self.engine, on_folder)
        is_stored = isinstance(self.source, StoredSource)
        return (
            None
            if record is None
            else Recorder(record, self.engine, self._start_time, patient=is_stored)
        )

    def _show(self, title: str, *, is_recorded: bool, is_logged: bool) -> None:
        engine, stored = self.engine, self.source if isinstance(self.source, StoredSource) else None
        if self._monitor:
            setup = Setup(
                title=self._monitor.title or title,
                info=engine.info,
                members=engine.members,
                can_arm=self.rig is not None,
                policies=self.rig.describe() if self.rig else [],
                in_dry_run=self.rig.in_dry_run if self.rig else (),
                is_recorded=is_recorded,
                start_time=self._start_time,
                duration_s=stored.duration_s if stored else None,
                archive=stored.reopen if stored else None,
                keeps_marks=is_recorded or is_logged,
            )
            triggers = self.rig.triggers if self.rig else None
            self._monitor.attach(setup, engine, triggers, self._posted.append)
            self._chunk_sinks.append(self._monitor)

    def close(self) -> None:
        """Write what is queued, switch the devices off, and release all that was opened here."""
        self.resources.close()

    def run(self, watch: "Callable[[Pipeline], None] | None" = None) -> Summary:
        """Detect until the signal ends, the time limit, `stop` or Ctrl-C.

        However the end comes, open episodes are closed and passed on. During a live run, Python's
        automatic garbage collection is off.

        Parameters
        ----------
        watch
            Called with this pipeline a few times a second, between chunks, to feed a display.
        """
        if self.summary is not None:
            raise InputError("This pipeline has run. Make a new Pipeline for more samples.")
        started_at, engine, latency = time.perf_counter(), self.engine, None
        with realtime.undisturbed() if self._timing else nullcontext():
            self._announce_start()
            try:
                self._consume(watch)
            except KeyboardInterrupt:
                self.stop.set()
            except Exception as error:
                self._failure = error
            try:
                self._emit_posted()
                self._emit(self._stamped(engine.finish()))
                if self._timing:
                    self._emit([latency := engine.number(self._timing.final(engine.time_s))])
            except (InputError, RunError) as error:
                self._failure = self._failure or error
            if self._failure:
                self._emit_alerts()
            if isinstance(self._failure, RunError | InputError):
                self._announce("failed", str(self._failure), duration_s=engine.time_s)
            elif self._failure is None:
                self._announce("finished", "The run has ended.", duration_s=engine.time_s)
        self.summary = self.tally.summary(engine.time_s, time.perf_counter() - started_at, latency)
        if self._failure is not None:
            raise self._failure
        return self.summary

    def review(self, earlier: Iterable[Event] = ()) -> None:
        """Keep a finished replay open in its monitor, and log what is done there, until `stop`.

        Parameters
        ----------
        earlier
            The events of the recorded run that was replayed, for their notes and marks.
        """
        if self._monitor:
            self._monitor.recall(earlier)
        while self._monitor and self._monitor.is_serving and not self.stop.is_set():
            time.sleep(WAKE_S / 2)
            self._emit_posted()
        self._emit_posted()

    def _consume(self, watch: "Callable[[Pipeline], None] | None") -> None:
        watched_at = -math.inf
        for chunk in self._chunks:
            if chunk is not None:
                self._feed(self._within_limit(chunk))
            elif isinstance(self.engine, Rig):  # A moment without samples.
                self._emit(self.engine.news())
            self._emit_posted()
            if self._watch and not self._failure:
                self._emit_alerts()
            if watch and time.perf_counter() - watched_at > _WATCH_EVERY_S:
                watched_at = time.perf_counter()
                watch(self)
            if self.stop.is_set() or self._samples_left <= 0 or self._failure:
                break

    def _receive(self, source: Source) -> Iterator[Chunk | None]:
        while True:
            wait_s = self.rig.triggers.seconds_to_wait() if self.rig else math.inf
            if self.rig and wait_s < _SLEEP_S:
                time.sleep(max(0.0, wait_s))
                self._emit(self.rig.triggers.fire_by_clock())
                continue
            item = source.read() if wait_s > WAKE_S else source.read(wait_s - 0.75 * _SLEEP_S)
            if isinstance(item, SourceStatus):
                self._announce(item.state, item.message)
            elif isinstance(item, Marker):
                start_s, now_s = item.sample / source.info.rate_hz, self.engine.time_s
                marker = MarkerEvent(
                    start_s=start_s, line=item.line, high=item.high, decided_s=now_s
                )
                self._emit([self.engine.number(marker)])
            else:
                yield item

    def _feed(self, chunk: Chunk) -> None:
        if not len(chunk.samples):
            return
        if self._timing:
            self._timing.begin(chunk)
        events = self.engine.process(chunk)  # Triggers go out in here, before all that follows.
        for sink in self._chunk_sinks:
            try:
                sink.take(self.engine.next_sample - len(chunk.samples), chunk)
            except RunError as error:
                self._failure = self._failure or error
        if events:
            self._emit(self._stamped(events))
        if self._timing and (report := self._timing.end(self.engine.time_s)):
            self.recent_latency = report
            self._emit([self.engine.number(report)])

    def _stamped(self, events: list[Event]) -> Iterable[Event]:
        timing, now_s = self._timing, self.engine.time_s
        return (timing.stamped(event, now_s) for event in events) if timing else events

    def _emit(self, events: Iterable[Event]) -> None:
        """Pass events on. A sink that fails ends the run, but the others miss nothing."""
        for event in events:
            self.tally.add(event)
            for sink in tuple(self.sinks):
                try:
                    sink(event)
                except Exception as error:
                    self._failure = self._failure or error
                    self.sinks.remove(sink)

    def _emit_posted(self) -> None:
        """Emit what the monitor's thread has posted, at the present signal time."""
        while self._posted:
            event = replace(self._posted.popleft(), decided_s=self.engine.time_s)
            self._emit([self.engine.number(event)])

    def _emit_alerts(self) -> None:
        if self._watch and (alerts := self._watch.news(self._failure)):
            self._emit(map(self.engine.number, alerts))

    def _announce(self, state: str, message: str, **details: Any) -> None:
        now_s = self.engine.time_s
        event = StatusEvent(state=state, message=message, details=details or None, decided_s=now_s)
        self._emit([self.engine.number(event)])

    def _announce_start(self) -> None:
        engine = self.engine
        self._announce(
            "started",
            f"Searching {len(engine.channels)} of {engine.info}.",
            version=version("spikewave"),
            start_time=self._start_time and self._start_time.isoformat(),
            rate_hz=engine.info.rate_hz,
            channels=list(engine.channels),
            units=[engine.info.units[engine.info.channels.index(c)] for c in engine.channels],
            subjects=list(engine.subjects),
            members={name: list(own) for name, own in engine.members.items()},
            exact=engine.exact,
            calibrated=engine.calibrated,
            settings=engine.settings.to_dict(),
            weights=list(map(weights_identity, engine.settings.weights_in_use)),
        )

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


def _arm(rig: Rig, left_disarmed: Sequence[str]) -> None:
    if not left_disarmed:
        return rig.arm()
    for subject in (name for name in rig.subjects if name not in left_disarmed):
        rig.arm(subject)
    return notice(
        f"Not armed, since somebody disarmed them in an earlier run: {listing(left_disarmed)}. "
        "Arm them in the monitor, or with the keys A and Y."
    )


def run_live(
    source: Source,
    engine: Engine,
    sinks: Sequence[Sink] = (),
    *,
    seconds: float | None = None,
    stop: threading.Event | None = None,
    record: StrPath | None = None,
) -> Summary:
    """Detect on a live source until the time limit, `stop` or Ctrl-C.

    Parameters
    ----------
    source, engine, sinks, seconds, stop, record
        As for `Pipeline`, of which this is a short form.
    """
    pipeline = Pipeline(
        source, engine=engine, sinks=sinks, seconds=seconds, stop=stop, record=record
    )
    with pipeline:
        return pipeline.run()
