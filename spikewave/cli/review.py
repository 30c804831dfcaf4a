"""Accept, reject and correct the detected episodes in a browser."""

import argparse
import threading

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.interrupts import stop_on_signals
from spikewave.cli.messages import compiling_announced, say
from spikewave.cli.options import add_offline, add_reading, add_settings, add_subject, port

EXAMPLE = "review rat7.edf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a recording, a recorded run, a folder or a manifest")
    add("--blind", action="store_true", help="hide the animal, its group and the triggers")
    add("--review", metavar="FILE.csv", help="keep the decisions here (default: NAME.review.csv)")
    add("--port", type=port, default=0, help="serve the page on this port (default: any free one)")
    add("--no-browser", action="store_true", help="only print the page's address")
    add_subject(parser)
    add_offline(parser)
    add_settings(parser)
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.progress import progress_bar

    with compiling_announced(), progress_bar("Analysing") as progress:
        review = spikewave.Review(
            options.file,
            config_from(options),
            review=options.review,
            blind=options.blind,
            port=options.port,
            browse=not options.no_browser and spikewave.Monitor.can_browse(),
            progress=progress,
        )
    with stop_on_signals(stop := threading.Event()), review:
        say(f"Review it at {review.url}\nEach decision is saved at once. Ctrl-C ends.")
        while not stop.wait(0.2):  # On Windows, an endless wait would not hear Ctrl-C.
            pass
