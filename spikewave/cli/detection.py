"""The steps that `demo`, `run` and `replay` share."""

import argparse
import dataclasses
import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from offline_replay.episodes import Outcome, gather
from offline_replay.recording import Recording, open_recording
from online.calibration import Calibration, load_calibration
from online.engine import Engine, load_kernels
from online.event_log import EventLog, is_event_log, read_events
from online.events import Event
from online.jit import on_compile
from online.live import LiveRun
from online.publishers import open_publisher
from online.run import Run
from online.settings import Settings
from online.settings_file import load_settings
from online.sinks import Sink
from spikewave.cli.display import Display, say
from spikewave.cli.interrupts import stop_on_signals
from spikewave.cli.progress import progress_bar
from spikewave.cli.wording import summary_lines
from stream.address import open_source
from stream.errors import notice
from stream.info import check_limits

AnyRun = TypeVar("AnyRun", bound=Run)

_SWITCH_INTERVAL_S = 0.0002


def settings_from(options: argparse.Namespace) -> Settings:
    """Return the settings that the options ask for."""
    given = {
        "channels": options.channels,
        "per_channel": options.per_channel,
        "detectors": options.detector,
    }
    overrides: dict[str, Any] = {name: value for name, value in given.items() if value}
    return load_settings(options.config, preset=options.preset, **overrides)


def calibration_from(options: argparse.Namespace) -> Calibration | None:
    """Return the calibration that the options name, if any."""
    path = getattr(options, "calibration", None)
    return None if path is None else load_calibration(path)


def open_replay(
    file: str, settings: Settings, options: argparse.Namespace, stack: ExitStack
) -> tuple[Recording, Engine]:
    """Open a recording, and make its engine."""
    calibration, rate_hz = calibration_from(options), getattr(options, "rate", None)
    recording = stack.enter_context(open_recording(file, settings.channels, rate_hz=rate_hz))
    check_limits(recording.info)
    prepare_kernels(settings)
    # The recording has applied the choice of channels already.
    settings = dataclasses.replace(settings, channels=None)
    return recording, Engine(recording.info, settings, calibration)


def outcome_of(file: str, options: argparse.Namespace) -> Outcome:
    """Read an event log, or else replay a recording."""
    if is_event_log(file):
        return gather(read_events(file))
    events: list[Event] = []
    with ExitStack() as stack:
        recording, engine = open_replay(file, settings_from(options), options, stack)
        progress = stack.enter_context(progress_bar("Replaying"))
        run = Run(
            engine, [events.append], watch=lambda _: progress(engine.time_s / recording.duration_s)
        )
        run.consume(recording.chunks())
    if run.stop.is_set():
        raise KeyboardInterrupt
    return gather(events)


def prepare_kernels(settings: Settings) -> None:
    """Load the kernels, and say so if that will take a while."""
    with on_compile(lambda: notice("Compiling the detector for this machine. This happens once.")):
        load_kernels(settings)


def open_publishers(options: argparse.Namespace, stack: ExitStack) -> list[Sink]:
    """Open publishers. Do so early: subscribers need a moment to join."""
    return [stack.enter_context(open_publisher(target)) for target in options.publish]


@contextmanager
def displayed(
    kind: type[AnyRun],
    engine: Engine,
    publishers: list[Sink],
    options: argparse.Namespace,
    total_s: float | None = None,
) -> Iterator[AnyRun]:
    """Give a run with its log and display, and print its summary however it ends."""
    run = None
    total_s = total_s and min(total_s, options.seconds or total_s)
    with stop_on_signals() as stop:
        try:
            with ExitStack() as stack:
                log = [stack.enter_context(EventLog(options.events))] if options.events else []
                display = stack.enter_context(Display(engine, total_s))
                sinks: list[Sink] = [*publishers, *log, display]
                run = kind(engine, sinks, seconds=options.seconds, stop=stop, watch=display.watch)
                yield run
        finally:
            if run is not None and run.summary is not None:
                say("\n".join(summary_lines(run.summary)))
                if all(state.state in ("warming up", "no signal") for state in engine.states()):
                    notice("The detector ended without a baseline or without a signal.")


def detect_live(
    address: str, settings: Settings, options: argparse.Namespace, wait_s: float
) -> None:
    """Detect on a live stream until the time limit or Ctrl-C."""
    with ExitStack() as stack:
        calibration = calibration_from(options)
        publishers = open_publishers(options, stack)
        prepare_kernels(settings)
        # Keep the collector and the display's thread from holding up detection for long.
        gc.freeze()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        source = stack.enter_context(open_source(address, wait_s=wait_s))
        with displayed(
            LiveRun, Engine(source.info, settings, calibration), publishers, options
        ) as run:
            run.follow(source)
