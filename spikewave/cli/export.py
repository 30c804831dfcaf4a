"""Write the episodes as CSV, Excel, BIDS events or EDF+."""

import argparse
from pathlib import Path

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.messages import compiling_announced, say
from spikewave.cli.options import add_offline, add_reading, add_review, add_settings, add_subject
from spikewave.cli.outputs import inputs_of

EXAMPLE = "export rat7.edf --out rat7-marked.edf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="an event log, a recorded run, the root of a long run, or a recording to replay",
    )
    parser.add_argument(
        "--out",
        required=True,
        action="append",
        metavar="PATH",
        help="a .csv, .xlsx, .tsv (BIDS), .edf or .bdf file; may be repeated",
    )
    times = "seconds, a time of day such as 23:30, or 2026-03-14T23:30"
    parser.add_argument(
        "--from", "--start", dest="start", metavar="TIME", help=f"begin at: {times}"
    )
    parser.add_argument("--to", "--end", dest="end", metavar="TIME", help="end at this time")
    parser.add_argument(
        "--no-signal", action="store_true", help="write EDF+ with the annotations alone"
    )
    parser.add_argument(
        "--gaps",
        choices=("auto", "fill", "skip"),
        default="auto",
        help="fill and annotate them (EDF+C), or skip them (EDF+D); auto fills all but vast ones",
    )
    add_review(parser)
    add_subject(parser)
    add_offline(parser)
    add_reading(parser)
    add_settings(parser)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.progress import progress_bar

    config = config_from(options)
    for path in options.out:
        spikewave.check_output(path, [Path(path).suffix.lower()], inputs_of(options))
    with compiling_announced(), progress_bar("Replaying") as progress:
        count = spikewave.export_file(
            options.file,
            options.out,
            config,
            signal=not options.no_signal,
            gaps=options.gaps,
            review=options.review,
            progress=progress,
            start=options.start,
            end=options.end,
        )
    say(f"Wrote {count} episode{'s' * (count != 1)} to {', '.join(options.out)}.")
