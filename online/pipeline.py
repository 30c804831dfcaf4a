"""Source -> engine -> triggers -> outputs, on one thread. Every command that detects uses this."""

import dataclasses
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from msgspec.structs import replace
from numpy.typing import ArrayLike

from online import realtime
from online.config import Settings
from online.detectors.swd.network.weights import weights_identity
from online.engine import BaseEngine, Engine
from online.events import Event, LatencyEvent, MarkerEvent, StatusEvent
from online.monitor.link import EVIDENCE_EVERY_S, Monitor
from online.monitor.messages import Setup
from online.outputs.background import Sink
from online.outputs.event_log import EventLog
from online.outputs.recorder import Recorder, check_folder
from online.outputs.summary import Summary, Tally
from online.outputs.timing import Timing
from online.settings.calibration import Calibration
from online.triggers.devices import Targets, TriggerOutputs, open_outputs
from online.triggers.stage import TriggerStage
from online.triggers.veto import Veto, without_veto_channel
from stream.address import DEFAULT_WAIT_S, SOURCES, open_source, split_address
from stream.errors import InputError, RunError
from stream.info import Chunk, Samples, StreamInfo
from stream.live import WAKE_S, Closing, Marker, Source, SourceStatus, StoredSource
from stream.text import StrPath

_WATCH_EVERY_S = 0.2
_SLEEP_S = 0.002
"""A read times out only to the millisecond, so the last moment before a phase is slept."""


class Rig(Engine, Closing):
    """An `Engine` followed by the trigger stage: it also decides, fires and logs triggers.

    It starts disarmed. Devices are opened and checked here, and switched off by `close`.

    Parameters
    ----------
    info, settings, calibration
        As for `Engine`.
    trigger
        A target such as "serial:COM3" or a function, or one for each animal by name. It replaces
        those of the settings.
    """

    STAGE = TriggerStage
    follows_record = False
    """It makes the decisions of a recorded run again, and sends nothing."""

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
        *,
        trigger: Targets | TriggerOutputs | None = None,
    ) -> None:
        super().__init__(info, settings, calibration)
        self.can_trigger = trigger is not None or any(self.settings.targets)
        """It has a trigger to decide on, rather than only several animals to search."""
        with ExitStack() as stack:
            if not isinstance(trigger, TriggerOutputs):
                trigger = stack.enter_context(TriggerOutputs(trigger))
            self.triggers = self.STAGE(self, trigger)
            self._devices = stack.pop_all()

    def _group_settings(self) -> tuple[Settings, ...]:
        return tuple(without_veto_channel(self.info, each) for each in self.settings.each_animal)

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Take the next samples, fire whatever is due, and return all events."""
        samples, resume = self._accept(chunk)
        events = self.triggers.news()
        if resume is not None:
            events += self.skip_to(resume)
        self.triggers.ages.take(chunk, self.next_sample, len(samples))
        return events + self.follow_on(samples)

    def follow_on(self, array: Samples) -> list[Event]:
        """Pass samples through the engine and the trigger stage, in pieces on the stage's grid."""
        events, row, grid = list[Event](), 0, self.triggers.grid
        while row < len(array):
            piece = array[row : row + grid - self.next_sample % grid]
            events += self.triggers.follow(self._detect(piece), piece)
            row += len(piece)
        return events

    def skip_to(self, sample: int) -> list[Event]:
        """Go on after a gap, at `sample`, and refuse the triggers that waited."""
        return self.triggers.interrupt(self._break_off(sample))

    def finish(self) -> list[Event]:
        """End the stream: close open episodes, refuse what still waits, and disarm."""
        events = self.triggers.news(ask_devices=True, wait=True)
        events += self.triggers.interrupt(self._break_off(None))
        self.disarm()
        return events + self.news()

    @property
    def armed(self) -> tuple[str, ...]:
        """The animals that may be stimulated."""
        return tuple(name for name, policy in self.triggers.policies.items() if policy.armed)

    def arm(self, subject: str | None = None) -> None:
        """Allow triggers. Any thread may call this.

        Parameters
        ----------
        subject
            The one animal to arm; by default, all.
        """
        self.triggers.set_armed(subject, armed=True)

    def disarm(self, subject: str | None = None) -> None:
        """Forbid triggers at once, also those that wait out a delay. Any thread may call this.

        Parameters
        ----------
        subject
            The one animal to disarm; by default, all.
        """
        self.triggers.set_armed(subject, armed=False)

    def news(self) -> list[Event]:
        """Return the events for arming and disarming since the last call. `process` does so too."""
        return self.triggers.news(ask_devices=True)

    def describe(self) -> list[str]:
        """Return a line for each animal: its device, its limits and its share of shams."""
        return list(map(self.triggers.describe, self.subjects))

    def draw_seed(self) -> None:
        """Give a fresh seed to each animal without one, and put it into `settings`.

        A `Pipeline` does so for a live source. It must come before the first sample.
        """
        policies, seed = self.triggers.policies, secrets.randbelow(10**9)
        if self.next_sample or not (
            lacking := [n for n in policies if policies[n].settings.seed is None]
        ):
            return
        self.triggers.seed(dict.fromkeys(lacking, seed))
        seeded = [
            each.changed(trigger={"seed": seed}) if each.trigger.seed is None else each
            for each in self.settings.each_animal
        ]
        self.settings = (
            self.settings.changed(animals=seeded) if self.settings.animals else seeded[0]
        )

    def close(self) -> None:
        """Disarm, switch the outputs off, and release them."""
        self.disarm()
        self._devices.close()


def new_engine(
    info: StreamInfo,
    settings: Settings,
    calibration: Calibration | None,
    outputs: TriggerOutputs | None,
) -> Engine:
    """Return a rig where there are triggers or several animals, and else the bare engine."""
    if outputs is None and not settings.animals:
        return Engine(info, settings, calibration)
    return Rig(
        info, settings if outputs else settings.without_targets(), calibration, trigger=outputs
    )


def load_kernels(settings: Settings | None = None) -> None:
    """Compile or load the kernels now. Call this before connecting, so that no samples queue up.

    Parameters
    ----------
    settings
        Those that will be used; by default, the defaults.
    """
    info, animals = StreamInfo(1000.0, ("EEG",)), (settings or Settings()).each_animal
    for detectors, swd in dict.fromkeys((each.detectors, each.swd) for each in animals):
        Rig(info, Settings(detectors=detectors, swd=swd))
    if any(each.trigger.veto_channel is not None for each in animals):
        Veto(info, dataclasses.replace(animals[0].trigger, veto_channel=1), ())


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
    monitor
        Shows the run in a browser.
    seconds
        Stop after this many seconds of signal. By default, there is no limit.
    stop
        Stop when this is set.
    speed, chunk_size
        For a recording: pace it at this multiple of real time, and feed it so many samples at once.
    wait_s, unit
        For an address: as for `open_source`.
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
    ) -> None:
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(f"seconds is {seconds!r}. Give a positive number, or None.")
        if engine and (settings or calibration or trigger or (arm and not isinstance(engine, Rig))):
            raise InputError("An engine has its own settings and triggers. Give it, or those.")
        if not isinstance(source, str) and not hasattr(source, "info"):
            raise InputError(f"{source} is no stream. For a file, use RunConfig(...).pipeline.")
        if record is not None:
            check_folder(record)
        self.sinks, self.stop = list(sinks), stop or threading.Event()
        self.summary: Summary | None = None
        self.recent_latency: LatencyEvent | None = None
        self._monitor, self._posted = monitor, deque[Event]()
        self._chunk_sinks: list[Recorder | Monitor] = []
        self._failure: BaseException | None = None
        self._timing: Timing | None = None
        self._next_sample: int | None = None
        self.duration_s: float | None = None
        settings, address = settings or Settings(), source if isinstance(source, str) else None
        if address is not None:  # All that is slow comes first, so that no samples queue up.
            split_address(address, SOURCES)
            load_kernels(engine.settings if engine else settings.suited_to(calibration))
            if priority:
                realtime.ask_for_prompt_wakeups(real_time=bool(trigger) or any(settings.targets))
        with ExitStack() as stack:
            outputs = open_outputs(settings, trigger, stack, arm=arm and not engine)
            if isinstance(source, str):
                source = stack.enter_context(open_source(source, wait_s=wait_s, unit=unit))
            self.source, rate_hz = source, source.info.rate_hz
            self.engine = engine = engine or new_engine(source.info, settings, calibration, outputs)
            self.rig = engine if isinstance(engine, Rig) and engine.can_trigger else None
            self.tally = Tally(engine.searches)
            self._samples_left = math.inf if seconds is None else round(seconds * rate_hz)
            if isinstance(source, StoredSource):
                if monitor and not (chunk_size or speed or engine.exact):
                    chunk_size = round(EVIDENCE_EVERY_S * rate_hz)
                self._chunks = source.timed_chunks(speed, chunk_size)
                self._start_time, title = source.start_time, Path(source.name).name
                self.duration_s = min(source.duration_s, seconds or math.inf)
            else:
                self._chunks, self._timing = self._receive(source), Timing(rate_hz)
                self._start_time, title = datetime.now().astimezone(), address or "Live stream"
                if self.rig:
                    self.rig.draw_seed()
            if arm and isinstance(engine, Rig):
                engine.arm()
            self._open_sinks(stack, events, record, title)
            if outputs:  # Once more, so that the devices are switched off before all else.
                stack.callback(outputs.close)
            self.resources = stack.pop_all()
            """What `close` releases, the last first."""

    def _open_sinks(
        self, stack: ExitStack, events: StrPath | None, record: StrPath | None, title: str
    ) -> None:
        engine, stored = self.engine, self.source if isinstance(self.source, StoredSource) else None
        if events is not None:
            self.sinks.append(stack.enter_context(EventLog(events)))
        if record is not None:
            kind = {"closed_loop": isinstance(engine, Rig), "patient": stored is not None}
            recorder = Recorder(record, engine, self._start_time, **kind)
            self._chunk_sinks.append(stack.enter_context(recorder))
        if self._monitor:
            setup = Setup(
                title=self._monitor.title or title,
                info=engine.info,
                members=engine.members,
                can_arm=self.rig is not None,
                policies=self.rig.describe() if self.rig else [],
                is_recorded=record is not None,
                start_time=self._start_time,
                duration_s=stored.duration_s if stored else None,
                archive=stored.reopen if stored else None,
                keeps_marks=record is not None or events not in (None, "-"),
            )
            triggers = self.rig.triggers if self.rig else None
            self._monitor.attach(setup, engine, triggers, self._posted.append)
            self._chunk_sinks.append(self._monitor)
        self.sinks += self._chunk_sinks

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
