"""Compare the detected episodes with your own labels."""

import argparse

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.messages import compiling_announced
from spikewave.cli.options import add_labels, add_offline, add_reading, add_settings
from spikewave.cli.outputs import claimed, inputs_of

EXAMPLE = "score rat7.edf rat8.edf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="an event log, or a recording to replay")
    add_labels(parser, several=True)
    add(
        "--animal",
        "--subject",
        dest="subject",
        metavar="NAME",
        help="the animal that the labels are of",
    )
    add(
        "--json",
        nargs="?",
        const="-",
        metavar="PATH",
        help="write JSON; without PATH, print only that",
    )
    add(
        "--roc",
        nargs="?",
        const="",
        metavar="FILE.png",
        help="sweep line-length's threshold, and draw that",
    )
    add_offline(parser)
    add_settings(parser)
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.progress import progress_bar

    if options.json not in (None, "-"):
        spikewave.check_output(options.json, [".json"], inputs_of(options), '"scores": [')
    with claimed(options, options.json, options.roc):
        with compiling_announced(), progress_bar("Replaying") as progress:
            report = spikewave.score_files(
                options.files,
                config_from(options),
                options.labels,
                targets=options.target,
                subject=options.subject,
                roc=options.roc or options.roc is not None,
                progress=progress,
            )
        if options.json:
            report.save(options.json)
    if options.json != "-":
        print("\n".join(report.table() + report.errors()))
