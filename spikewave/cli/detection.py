"""The steps that `demo`, `run` and `replay` share."""

import argparse
import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from online.engine import Engine, load_kernels
from online.event_log import EventLog
from online.jit import on_compile
from online.live import LiveRun
from online.publishers import open_publisher
from online.run import Run
from online.settings import Settings
from online.settings_file import load_settings
from online.sinks import Sink
from spikewave.cli.display import Display, say
from spikewave.cli.interrupts import stop_on_signals
from spikewave.cli.wording import summary_lines
from stream.address import open_source
from stream.errors import notice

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
        publishers = open_publishers(options, stack)
        prepare_kernels(settings)
        # Keep the collector and the display's thread from holding up detection for long.
        gc.freeze()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        source = stack.enter_context(open_source(address, wait_s=wait_s))
        with displayed(LiveRun, Engine(source.info, settings), publishers, options) as run:
            run.follow(source)
