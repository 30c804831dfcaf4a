"""Write the episodes of a log or a recording as CSV, Excel, BIDS events or EDF+."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from spikewave.cli.options import add_offline, add_reading, add_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="an event log, a recorded run, or a recording to replay"
    )
    parser.add_argument(
        "--out",
        required=True,
        action="append",
        metavar="PATH",
        help="a .csv, .xlsx, .tsv (BIDS), .edf or .bdf file; may be repeated",
    )
    parser.add_argument(
        "--no-signal", action="store_true", help="write EDF+ with the annotations alone"
    )
    add_offline(parser)
    add_reading(parser)
    add_settings(parser)


def main(options: argparse.Namespace) -> None:
    from offline_replay.episodes import gather
    from offline_replay.export import check_export, write_export
    from offline_replay.recording import open_recording
    from online.event_log import is_event_log, read_events
    from spikewave.cli.display import say
    from spikewave.cli.engines import is_as_recorded, open_replay, outcome_of, plan_from, replayed

    plan = plan_from(options)
    for path in options.out:
        check_export(path, [options.file, plan.baseline_file])
    with ExitStack() as stack:
        if is_event_log(options.file):
            recording, outcome = None, outcome_of(options.file, plan)
        elif is_as_recorded(options.file, plan):
            recording = stack.enter_context(open_recording(options.file))
            outcome = gather(read_events(options.file), recording.duration_s)
        else:
            recording, engine = open_replay(options.file, plan, stack)
            outcome = replayed(recording, engine)
        for path in options.out:
            write_export(outcome, Path(path), None if options.no_signal else recording)
    count = sum(episode.confirmed for episode in outcome.episodes)
    say(f"Wrote {count} episode{'s' * (count != 1)} to {', '.join(options.out)}.")
