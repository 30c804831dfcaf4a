"""The steps that `demo`, `run` and `replay` share."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from spikewave import Calibration, InputError, Monitor, Pipeline, Settings, open_publisher
from spikewave.cli.display import Display, has_loop
from spikewave.cli.interrupts import stop_on_signals
from spikewave.cli.keyboard import keys_for
from spikewave.cli.messages import compiling_announced, notice, say
from spikewave.cli.outputs import claimed
from spikewave.cli.wording import summary_lines


def pipeline_options(options: argparse.Namespace, stack: ExitStack, **shown: Any) -> dict[str, Any]:
    """Start the monitor and the publishers, and return the keywords of a `Pipeline`.

    They start first, since pages and subscribers need a moment to join.
    """
    if options.monitor_host and options.monitor is None:
        raise InputError("--monitor-host needs --monitor. Add it.")
    if (options.events or "").lower().endswith((".csv", ".tsv", ".xls", ".xlsx")):
        notice(
            f"{options.events} will be a log in JSON Lines, which a spreadsheet cannot open. For "
            "tables, use `spikewave replay FILE --out DIR`, or `spikewave export` on the log."
        )
    monitor = None
    if options.monitor is not None:
        host = options.monitor_host or "127.0.0.1"
        monitor = stack.enter_context(Monitor(options.monitor, host, **shown))
        say(f"Monitor: {monitor.url}")
        if monitor.is_public:
            notice(
                "The monitor is open to the network, unencrypted. Whoever has that address can arm."
            )
    sinks = [stack.enter_context(open_publisher(target)) for target in options.publish]
    given = {name: getattr(options, name) for name in ("trigger", "arm", "seconds")}
    outputs = {"events": options.events or None, "record": options.record or None}
    return given | outputs | {"monitor": monitor, "sinks": sinks}


@contextmanager
def displayed(pipeline: Pipeline) -> Iterator[None]:
    """Run a pipeline on the terminal, and print its summary however it ends. Close it at the end.

    Until then, Ctrl-C only asks it to stop.
    """
    with stop_on_signals(pipeline.stop), pipeline:
        with ExitStack() as stack:
            stack.callback(_sum_up, pipeline)
            display = stack.enter_context(Display(pipeline))
            pipeline.sinks.append(display)
            if pipeline.rig:
                rig = pipeline.rig
                for subject, description in zip(rig.subjects, rig.describe(), strict=True):
                    if subject in rig.armed:
                        say(f"Armed: {description}.")
                stack.enter_context(keys_for(pipeline.rig))
            pipeline.run(display.watch)
        yield


def _sum_up(pipeline: Pipeline) -> None:
    if pipeline.summary is not None:
        summary = pipeline.summary if has_loop(pipeline) else replace(pipeline.summary, triggers=())
        say("\n".join(summary_lines(summary)))
        states = {state.state for state in pipeline.engine.states()}
        if states and states <= {"warming up", "no signal"}:
            notice("The detector ended without a baseline or without a signal.")


def detect_live(
    address: str,
    settings: Settings,
    calibration: Calibration | None,
    options: argparse.Namespace,
    unattended: dict[str, Any] | None = None,
    **shown: Any,
) -> None:
    """Detect on a live stream until the time limit or Ctrl-C."""
    with ExitStack() as stack, compiling_announced(), claimed(options):
        chosen = pipeline_options(options, stack, **shown)
        stream = {"wait_s": options.wait, "unit": options.unit, "priority": True}
        stream |= unattended or {}
        with displayed(Pipeline(address, settings, calibration, **chosen, **stream)):
            pass
