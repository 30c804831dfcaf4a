"""List the LSL streams on the network."""

import argparse
import sys

from spikewave.cli.options import positive
from spikewave.cli.tables import aligned


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait",
        type=positive,
        default=1.5,
        metavar="N",
        help="listen for N s (default: %(default)g)",
    )


def main(options: argparse.Namespace) -> None:
    from stream.lsl.library import list_streams

    rows = [
        (
            f"lsl:{stream.name}",
            stream.type,
            str(stream.n_channels),
            f"{stream.rate_hz:g} Hz" if stream.rate_hz else "irregular",
            stream.host,
        )
        for stream in list_streams(options.wait)
    ]
    if rows:
        print("\n".join(aligned([("Source", "Type", "Channels", "Rate", "Host"), *rows])))
    else:
        print("No LSL stream was found. Start the sender, and check the firewall.", file=sys.stderr)
