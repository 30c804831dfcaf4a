"""Detect the discharges in a recording, and write the results."""

import argparse
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.messages import compiling_announced, notice, say
from spikewave.cli.options import (
    add_detection,
    add_labels,
    add_offline,
    add_reading,
    add_review,
    count,
    positive,
)
from spikewave.cli.outputs import claimed, inputs_of, may_write

EXAMPLE = "replay rat7.edf --out rat7-results"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording, or a recorded run")
    parser.add_argument("--out", metavar="DIR", help="write the tables, figures and report here")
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
    add_review(parser)
    parser.add_argument(
        "--positions",
        metavar="FILE.csv",
        help="with --offline and --out, for a focus map: channel,x,y",
    )
    add_detection(parser)
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    _check_outputs(options)
    with ExitStack() as stack:
        hold = spikewave.findings_folder if options.offline else spikewave.results_folder
        folder = options.out and stack.enter_context(hold(options.out, inputs_of(options)))
        stack.enter_context(claimed(options, options.report, options.scores))
        _replay(options, folder)


def _replay(options: argparse.Namespace, folder: Any) -> None:
    from spikewave.cli.detection import displayed, pipeline_options

    config, file = config_from(options), options.file
    has_results = options.report or (options.out and not options.offline)
    is_rehearsal = options.arm or options.trigger
    uses_log = config.is_as_recorded(file) and not (is_rehearsal or options.seconds)
    config = replace(config, as_stimulated=bool(has_results and not is_rehearsal and not uses_log))
    positions = options.positions and spikewave.read_positions(options.positions)
    events: list[spikewave.Event] = []
    with ExitStack() as stack, compiling_announced():
        labels = None  # These are read before any output is opened, so that bad ones cost nothing.
        if options.labels:
            (labels,) = spikewave.read_labels_for([file], config.for_file(file), [options.labels])
        if has_results:
            spikewave.find_review(file, config, options.review)
        chosen = pipeline_options(options, stack)
        if options.labels or options.out or options.report:
            chosen["sinks"].append(events.append)
        chosen["sinks"].append(kept := stack.enter_context(spikewave.EventCache(file, config)))
        marks = stack.enter_context(ExitStack())
        if chosen["monitor"] and options.review:
            named = None if options.review is True else options.review
            chosen["sinks"].append(marks.enter_context(spikewave.MarkKeeper(file, named)))
        pace = {"speed": options.speed, "chunk_size": options.chunk}
        pipeline = config.pipeline(file, use_targets=True, **chosen, **pace)
        if isinstance(pipeline.engine, spikewave.Rig) and pipeline.engine.follows_record:
            say("The run's trigger decisions are made again. Nothing is sent.")
        with displayed(pipeline):
            if not (pipeline.rig or options.seconds or pipeline.stop.is_set()):
                kept.keep()
            if chosen["monitor"] and not pipeline.stop.is_set():
                say(f"Review it at {chosen['monitor'].url}\nCtrl-C ends.")
                recording = cast(spikewave.Recording, pipeline.source)
                is_run = recording.format == "spikewave run"
                pipeline.review(spikewave.read_events(recording.name) if is_run else ())
            marks.close()
            if has_results:
                results = spikewave.Results.of(
                    file, config, None if uses_log else events, review=options.review
                )
                _write_results(options, pipeline, results, folder, labels)
            elif options.review and not options.offline:
                _tell_of_review(file, config, options.review)
    if options.out and options.offline and may_write(pipeline, Path(options.out, "episodes.csv")):
        engine = cast(spikewave.ExactEngine, pipeline.engine)
        spikewave.write_findings(folder, events, engine, positions)
        say(f"Wrote the methods' figures and tables to {options.out}.")
    if labels is not None:
        report = spikewave.ScoreReport.of(events, labels, options.target)
        say("\n".join(report.table() + report.errors()))
        if options.scores and may_write(pipeline, options.scores):
            report.save(options.scores)


def _tell_of_review(file: str, config: "spikewave.RunConfig", review: bool | str) -> None:
    with suppress(spikewave.InputError):  # A faulty one is refused when it is needed.
        if path := spikewave.find_review(file, config, review):
            notice(f"These counts are not corrected by {path.name}. For that, add --out DIR.")


def _write_results(
    options: argparse.Namespace,
    pipeline: "spikewave.Pipeline",
    results: "spikewave.Results",
    folder: Any,
    labels: "list[spikewave.Label] | None",
) -> None:
    if options.report and may_write(pipeline, options.report):
        with spikewave.collected_notices():  # Those about labels come with the scores.
            results.write_report(options.report, labels, targets=options.target)
        say(f"Wrote {options.report}.")
    if folder and not options.offline and may_write(pipeline, Path(options.out, "episodes.csv")):
        results.save(folder, labels, targets=options.target)
        say(f"\nResults, after any corrections\n{results}\nWrote the results to {options.out}.")


def _check_outputs(options: argparse.Namespace) -> None:
    if options.report:
        spikewave.check_report(options.report)
    if options.scores:
        if not options.labels or options.scores == options.events:
            raise spikewave.InputError("--scores needs --labels, and another place than --events.")
        spikewave.check_output(options.scores, [".json"], inputs_of(options), '"scores": [')
    if options.positions and not (options.out and options.offline):
        raise spikewave.InputError("--positions needs --offline and --out. Add what is missing.")
