"""Write a small simulated study, to try the other commands on."""

import argparse

import spikewave
from spikewave.cli.messages import say

EXAMPLE = "example tutorial"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a new or empty folder")


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.progress import progress_bar

    with progress_bar("Simulating") as progress:
        files = spikewave.write_example(options.folder, progress)
    say(f"Wrote {len(files)} files of SIMULATED data to {options.folder}. Now try:")
    say(f'  cd "{options.folder}"')
    say("  spikewave replay rat7.edf --out rat7-results")
