"""Detect live, and trigger a stimulator if you arm one."""

import argparse
import math
import sys
from contextlib import ExitStack
from typing import Any

import spikewave
from spikewave.cli.configuring import live_settings
from spikewave.cli.messages import say
from spikewave.cli.options import add_detection, add_source, add_wait, positive

EXAMPLE = "run lsl:rat7 --record day1 --monitor"
_WAIT_S = 10.0
_SHUTDOWN_S = 60.0
"""systemd kills a service that takes 90 s to stop."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_wait(parser, f"{_WAIT_S:g}, and forever with --record-root")
    add_detection(parser)
    add = parser.add_argument_group("with nobody in the room").add_argument
    add(
        "--record-root", metavar="DIR", help="record into a folder a day, and go on after a restart"
    )
    add("--on-alert", metavar="COMMAND", help="run this for each alert, which it gets as JSON")
    add(
        "--long-episode",
        type=positive,
        metavar="S",
        help="raise an alert when an episode lasts this long (default: 300)",
    )


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.detection import detect_live

    root = options.record_root
    if root is not None and (options.record or not root):
        raise spikewave.InputError("--record-root needs a folder, and replaces --record. Give one.")
    if options.long_episode and options.on_alert is None and not root:
        raise spikewave.InputError("--long-episode needs --on-alert. Add it.")
    options.wait = options.wait or (math.inf if root else _WAIT_S)
    unattended: dict[str, Any] = {"record_root": root, "on_alert": options.on_alert}
    unattended |= {"long_episode_s": options.long_episode} if options.long_episode else {}
    settings, calibration = live_settings(options)
    with ExitStack() as stack:
        if results := root and stack.enter_context(spikewave.DailyResults()):
            unattended["on_folder"] = results
        try:
            detect_live(options.source, settings, calibration, options, unattended)
            if results and results.is_busy:
                say(f"Writing the tables and reports under {root}. Ctrl-C leaves them for later.")
                results.wait(math.inf if sys.stderr.isatty() else _SHUTDOWN_S)
        except KeyboardInterrupt:  # While it waits, a service is stopped as orderly as later on.
            if not root:
                raise
