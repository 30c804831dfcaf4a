"""Detect on a live stream."""

import argparse

from spikewave.cli.configuring import live_settings
from spikewave.cli.options import add_detection, add_wait


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="lsl:NAME, zmq:tcp://HOST:PORT or openephys:tcp://HOST:PORT",
    )
    add_wait(parser)
    add_detection(parser)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.detection import detect_live

    detect_live(options.source, *live_settings(options), options)
