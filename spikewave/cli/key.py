"""Make a key that encrypts ZMQ streams between computers."""

import argparse
import sys

import spikewave

EXAMPLE = "key rig.key"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="where the new key goes")


def main(options: argparse.Namespace) -> None:

    spikewave.make_key(options.file)
    print(
        f"Wrote {options.file}. Keep it secret, copy it to both machines, and add "
        f"?key={options.file} to the zmq: address on each.",
        file=sys.stderr,
    )
