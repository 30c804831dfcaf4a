"""`--monitor` and `--record`: their start, and their place in a run."""

import argparse
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from offline_replay.recording import Recording, open_recording
from offline_replay.rerun import Rerun
from online.event_log import read_events
from online.monitor.link import LOOPBACK, Monitor
from online.monitor.messages import Setup
from online.record.layout import is_run
from online.record.recorder import check_folder
from online.run import Run
from online.triggers.rig import Rig
from spikewave.cli.display import say
from spikewave.cli.options import reading_from
from stream.errors import InputError, notice
from stream.live import WAKE_S


def open_monitor(options: argparse.Namespace, stack: ExitStack) -> Monitor | None:
    """Check both options before anything is opened, and start the server if it is wanted."""
    if options.record:
        check_folder(options.record)
    if options.monitor_host and options.monitor is None:
        raise InputError("--monitor-host needs --monitor. Add it.")
    if getattr(options, "offline", False) and options.record:
        raise InputError("A recorded run is causal. Leave out --offline or --record.")
    if options.monitor is None:
        return None
    browse = getattr(options, "browse", False)
    monitor = stack.enter_context(
        Monitor(options.monitor, options.monitor_host or LOOPBACK, browse=browse)
    )
    say(f"Monitor: {monitor.url}")
    if monitor.is_public:
        notice("The monitor is open to the network, unencrypted. Whoever has that address can arm.")
    return monitor


def setup_of(run: Run, options: argparse.Namespace, recording: Recording | None) -> Setup:
    """Describe a run to its monitor."""
    engine, info = run.engine, run.engine.info
    archive: Callable[[], Any] | None = None
    if recording:
        archive = partial(open_recording, recording.name, info.channels, **reading_from(options))
    return Setup(
        title=Path(recording.name).name
        if recording
        else getattr(options, "source", "Simulated rat"),
        rate_hz=info.rate_hz,
        channels=tuple(info.channels),
        units=tuple(info.units),
        members=engine.members,
        can_arm=isinstance(engine, Rig) and not isinstance(engine, Rerun) and engine.can_trigger,
        is_recorded=bool(options.record),
        duration_s=recording.duration_s if recording else None,
        archive=archive,
        keeps_marks=bool(options.record) or options.events not in (None, "-"),
    )


def review(run: Run, monitor: Monitor, recording: Recording) -> None:
    """Keep a finished replay open to its page, and log what is done there, until Ctrl-C."""
    if run.stop.is_set():
        return
    if is_run(recording.name):
        monitor.recall(read_events(recording.name))
    say(f"Review it at {monitor.url}\nCtrl-C ends.")
    while not run.stop.is_set() and monitor.is_serving:
        time.sleep(WAKE_S / 2)
        run.emit_posted()
    run.emit_posted()
