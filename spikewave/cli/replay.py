"""Run the same detector on a stored file."""

import argparse
from contextlib import ExitStack

from spikewave.cli.options import add_detection, add_labels, add_offline, count, positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an EDF, EDF+ or BDF file")
    parser.add_argument(
        "--speed", type=positive, metavar="X", help="pace at X times real time (default: no pacing)"
    )
    parser.add_argument("--chunk", type=count, metavar="N", help="feed N samples at a time")
    parser.add_argument("--rate", type=positive, metavar="HZ", help="replace the file's rate")
    add_labels(parser, several=False)
    parser.add_argument(
        "--scores", metavar="FILE.json", help="with --labels, write the scores as JSON"
    )
    add_offline(parser)
    parser.add_argument("--out", metavar="DIR", help="with --offline, where figures and tables go")
    parser.add_argument(
        "--positions", metavar="FILE.csv", help="with --out, for a focus map: channel,x,y"
    )
    add_detection(parser)


def main(options: argparse.Namespace) -> None:
    from offline_replay.episodes import gather
    from offline_replay.methods.focus import read_positions
    from offline_replay.methods.output import write_findings
    from offline_replay.pacing import timed_chunks
    from offline_replay.scoring.measures import measure
    from offline_replay.scoring.runs import compare_outcome, labels_for
    from online.events import Event
    from online.run import Run
    from spikewave.cli.detection import displayed, open_publishers
    from spikewave.cli.display import say
    from spikewave.cli.engines import open_replay, settings_from
    from spikewave.cli.score_tables import errors_by_time, measures_table, write_scores
    from stream.errors import InputError
    from stream.output import check_output

    settings = settings_from(options)
    labels = labels_for([options.file], [options.labels])[0] if options.labels else None
    if options.scores:
        if labels is None or options.scores == options.events:
            raise InputError("--scores needs --labels, and another place than --events.")
        check_output(options.scores, [".json"], [options.file, options.calibration])
    if (options.out and not options.offline) or (options.positions and not options.out):
        raise InputError("--out needs --offline, and --positions needs --out. Add what is missing.")
    positions = options.positions and read_positions(options.positions)
    events: list[Event] = []
    with ExitStack() as stack:
        sinks = open_publishers(options, stack)
        recording, engine = open_replay(options.file, settings, options, stack)
        if labels is not None or options.out:
            sinks.append(events.append)
        with displayed(Run, engine, sinks, options, recording.duration_s) as run:
            run.consume(timed_chunks(recording, options.speed, options.chunk))
    if options.out:
        write_findings(options.out, events, getattr(engine, "pictures", {}), positions)
        say(f"Wrote the methods' figures and tables to {options.out}.")
    if labels is not None:
        found = compare_outcome(gather(events), labels, options.target)
        scores = [measure(comparison, " ".join(key)) for key, comparison in found.items()]
        say("\n".join([*measures_table(scores), *errors_by_time(scores)]))
        if options.scores:
            write_scores(options.scores, scores)
