"""Run the same detector on a stored file."""

import argparse
from contextlib import ExitStack

from spikewave.cli.options import (
    add_detection,
    add_labels,
    add_offline,
    add_reading,
    count,
    positive,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording, or a recorded run")
    parser.add_argument(
        "--speed", type=positive, metavar="X", help="pace at X times real time (default: no pacing)"
    )
    parser.add_argument("--chunk", type=count, metavar="N", help="feed N samples at a time")
    parser.add_argument("--report", metavar="FILE.html", help="write a report to open in a browser")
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
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    from offline_replay.episodes import gather
    from offline_replay.labels import read_labels
    from offline_replay.methods.focus import read_positions
    from offline_replay.methods.output import write_findings
    from offline_replay.pacing import timed_chunks
    from offline_replay.report import check_report, write_report
    from offline_replay.rerun import Rerun
    from offline_replay.scoring.measures import measure
    from offline_replay.scoring.runs import compare_outcome
    from online.events import Event
    from online.monitor.link import EVIDENCE_EVERY_S
    from online.run import Run
    from spikewave.cli.detection import displayed, open_publishers
    from spikewave.cli.display import say
    from spikewave.cli.engines import open_outputs, open_replay, plan_from
    from spikewave.cli.score_tables import errors_by_time, measures_table, write_scores
    from spikewave.cli.watching import open_monitor
    from stream.errors import InputError, collected_notices
    from stream.output import check_output

    plan = plan_from(options).for_file(options.file)
    if options.report:
        check_report(options.report)
    if options.scores:
        if not options.labels or options.scores == options.events:
            raise InputError("--scores needs --labels, and another place than --events.")
        check_output(options.scores, [".json"], [options.file, options.calibration])
    if (options.out and not options.offline) or (options.positions and not options.out):
        raise InputError("--out needs --offline, and --positions needs --out. Add what is missing.")
    positions = options.positions and read_positions(options.positions)
    events: list[Event] = []
    with ExitStack() as stack:
        monitor = open_monitor(options, stack)
        sinks = open_publishers(options, stack)
        outputs = open_outputs(plan.settings, options, stack)
        recording, engine = open_replay(options.file, plan, stack, outputs)
        labels = None
        if options.labels:
            labels = [] if options.labels == "none" else read_labels(options.labels, recording)
        if options.labels or options.out or options.report:
            sinks.append(events.append)
        size = options.chunk
        if monitor and not (size or options.speed or options.offline):
            size = round(EVIDENCE_EVERY_S * recording.info.rate_hz)
        if isinstance(engine, Rerun):
            say("The run's trigger decisions are made again. Nothing is sent.")
        with displayed(Run, engine, sinks, options, recording, monitor) as run:
            run.consume(timed_chunks(recording, options.speed, size))
        if options.report:
            with collected_notices():  # Those about the labels come with the scores, below.
                write_report(options.report, events, recording, labels, targets=options.target)
            say(f"Wrote {options.report}.")
    if options.out:
        write_findings(options.out, events, getattr(engine, "pictures", {}), positions)
        say(f"Wrote the methods' figures and tables to {options.out}.")
    if labels is not None:
        found = compare_outcome(gather(events), labels, options.target)
        scores = [measure(comparison, " ".join(key)) for key, comparison in found.items()]
        say("\n".join([*measures_table(scores), *errors_by_time(scores)]))
        if options.scores:
            write_scores(options.scores, scores)
