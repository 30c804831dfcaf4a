"""List the LSL streams on the network."""

import argparse
import sys

import spikewave
from spikewave.cli.options import positive

EXAMPLE = "streams"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait",
        type=positive,
        default=1.5,
        metavar="N",
        help="listen for N s (default: %(default)g)",
    )


def main(options: argparse.Namespace) -> None:

    rows = [
        (
            f"lsl:{stream.name}",
            stream.type,
            str(stream.n_channels),
            f"{stream.rate_hz:g} Hz" if stream.rate_hz else "irregular",
            stream.host,
        )
        for stream in spikewave.list_streams(options.wait)
    ]
    if rows:
        print(
            "\n".join(
                spikewave.format_table([("Source", "Type", "Channels", "Rate", "Host"), *rows])
            )
        )
    else:
        print("No LSL stream was found. Start the sender, and check the firewall.", file=sys.stderr)
