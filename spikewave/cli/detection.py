"""The steps that `demo`, `run` and `replay` share."""

import argparse
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from typing import TypeVar

from offline_replay.plan import Plan, causal_engine
from offline_replay.recording import Recording
from offline_replay.rerun import Rerun
from online.event_log import EventLog
from online.intake import Intake
from online.live import LiveRun
from online.monitor.link import Monitor
from online.priority import ask_for_prompt_wakeups
from online.publishers import open_publisher
from online.record.recorder import Recorder
from online.run import Run
from online.sinks import Sink
from online.triggers.rig import Rig
from spikewave.cli.display import Display, say
from spikewave.cli.engines import open_outputs, prepare_kernels
from spikewave.cli.interrupts import stop_on_signals
from spikewave.cli.keyboard import keys_for
from spikewave.cli.watching import open_monitor, review, setup_of
from spikewave.cli.wording import summary_lines
from stream.address import open_source
from stream.errors import notice

AnyRun = TypeVar("AnyRun", bound=Run)


def open_publishers(options: argparse.Namespace, stack: ExitStack) -> list[Sink]:
    """Open publishers. Do so early: subscribers need a moment to join."""
    return [stack.enter_context(open_publisher(target)) for target in options.publish]


@contextmanager
def displayed(
    kind: type[AnyRun],
    engine: Intake | Rig,
    publishers: list[Sink],
    options: argparse.Namespace,
    recording: Recording | None = None,
    monitor: Monitor | None = None,
) -> Iterator[AnyRun]:
    """Give a run with its log, record and displays, and print its summary however it ends."""
    total_s = min(recording.duration_s, options.seconds or math.inf) if recording else None
    start_time = recording.start_time if recording else datetime.now().astimezone()
    with stop_on_signals() as stop, ExitStack() as lasting:
        log = [lasting.enter_context(EventLog(options.events))] if options.events else []
        run = kind(
            engine, [*publishers, *log], seconds=options.seconds, stop=stop, start_time=start_time
        )
        if options.record:
            recorder = Recorder(options.record, engine, start_time, patient=recording is not None)
            run.attach(lasting.enter_context(recorder))
        if monitor:
            monitor.attach(run, setup_of(run, options, recording))
            run.attach(monitor)
        with ExitStack() as shown:
            shown.callback(_sum_up, run)
            display = shown.enter_context(Display(engine, total_s))
            run.show_on(display, display.watch)
            if isinstance(engine, Rig) and not isinstance(engine, Rerun):
                shown.enter_context(keys_for(engine))
                if getattr(options, "arm", False):
                    engine.arm()
            yield run
        if monitor and recording:
            review(run, monitor, recording)


def _sum_up(run: Run) -> None:
    if run.summary is not None:
        say("\n".join(summary_lines(run.summary)))
        states = {state.state for state in run.engine.states()}
        if states and states <= {"warming up", "no signal"}:
            notice("The detector ended without a baseline or without a signal.")


def detect_live(address: str, plan: Plan, options: argparse.Namespace, wait_s: float) -> None:
    """Detect on a live stream until the time limit or Ctrl-C."""
    with ExitStack() as stack:
        settings, monitor = plan.settings, open_monitor(options, stack)
        publishers = open_publishers(options, stack)
        prepare_kernels(settings)
        calibration = plan.calibration()
        # Before the sockets start their threads.
        targets = [
            options.trigger,
            *(each.trigger.target for each in (settings, *settings.animals)),
        ]
        ask_for_prompt_wakeups(real_time=any(targets))
        outputs = open_outputs(settings, options, stack)
        source = stack.enter_context(open_source(address, wait_s=wait_s, unit=options.unit))
        engine = causal_engine(source.info, settings, calibration, outputs)
        with displayed(LiveRun, engine, publishers, options, monitor=monitor) as run:
            run.follow(source)
