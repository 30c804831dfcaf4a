"""Send one test pulse to a trigger device."""

import argparse
import sys
import threading

import spikewave
from spikewave.cli.interrupts import stop_on_signals

EXAMPLE = "pulse serial:COM3 --arm"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET", help="as for --trigger")
    parser.add_argument("--arm", action="store_true", help="needed, as for every trigger")


def main(options: argparse.Namespace) -> None:
    if not options.arm:
        raise spikewave.InputError(
            "Nothing is sent without --arm. Check what is connected, and add it."
        )

    with stop_on_signals(threading.Event()):  # The output must be switched off again.
        spikewave.send_test_pulse(options.target)
    print(f"Sent one pulse to {options.target}.", file=sys.stderr)
