"""Run the same detector on a stored file."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.messages import compiling_announced, say
from spikewave.cli.options import (
    add_detection,
    add_labels,
    add_offline,
    add_reading,
    count,
    positive,
)
from spikewave.cli.outputs import claimed, inputs_of, may_write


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
    _check_outputs(options)
    with ExitStack() as stack:
        findings = None
        if options.out:
            findings = stack.enter_context(
                spikewave.findings_folder(options.out, inputs_of(options))
            )
        stack.enter_context(claimed(options, options.report, options.scores))
        _replay(options, findings)


def _replay(options: argparse.Namespace, findings: Any) -> None:
    from spikewave.cli.detection import displayed, pipeline_options

    config = config_from(options)
    positions = options.positions and spikewave.read_positions(options.positions)
    events: list[spikewave.Event] = []
    with ExitStack() as stack, compiling_announced():
        labels = None
        if options.labels:  # Before any output is opened, so that bad ones cost nothing.
            reading = config.for_file(options.file)
            (labels,) = spikewave.read_labels_for([options.file], reading, [options.labels])
        chosen = pipeline_options(options, stack)
        if options.labels or options.out or options.report:
            chosen["sinks"].append(events.append)
        pace = {"speed": options.speed, "chunk_size": options.chunk}
        pipeline = config.pipeline(options.file, use_targets=True, **chosen, **pace)
        recording = cast(spikewave.Recording, pipeline.source)
        if isinstance(pipeline.engine, spikewave.Rig) and pipeline.engine.follows_record:
            say("The run's trigger decisions are made again. Nothing is sent.")
        with displayed(pipeline):
            if chosen["monitor"] and not pipeline.stop.is_set():
                say(f"Review it at {chosen['monitor'].url}\nCtrl-C ends.")
                is_run = recording.format == "spikewave run"
                pipeline.review(spikewave.read_events(recording.name) if is_run else ())
            if options.report and may_write(pipeline, options.report):
                with spikewave.collected_notices():  # Those about labels come with the scores.
                    spikewave.write_report(
                        options.report, events, recording, labels, targets=options.target
                    )
                say(f"Wrote {options.report}.")
    if options.out and may_write(pipeline, Path(options.out, "episodes.csv")):
        engine = cast(spikewave.ExactEngine, pipeline.engine)
        spikewave.write_findings(findings, events, engine, positions)
        say(f"Wrote the methods' figures and tables to {options.out}.")
    if labels is not None:
        report = spikewave.ScoreReport.of(events, labels, options.target)
        say("\n".join(report.table() + report.errors()))
        if options.scores and may_write(pipeline, options.scores):
            report.save(options.scores)


def _check_outputs(options: argparse.Namespace) -> None:
    if options.report:
        spikewave.check_report(options.report)
    if options.scores:
        if not options.labels or options.scores == options.events:
            raise spikewave.InputError("--scores needs --labels, and another place than --events.")
        spikewave.check_output(options.scores, [".json"], inputs_of(options), '"scores": [')
    if (options.out and not options.offline) or (options.positions and not options.out):
        raise spikewave.InputError(
            "--out needs --offline, and --positions needs --out. Add what is missing."
        )
