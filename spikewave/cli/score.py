"""Score event logs or recordings against labels."""

import argparse
from pathlib import Path

from spikewave.cli.options import add_labels, add_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="an event log, or a recording to replay"
    )
    add_labels(parser, several=True)
    parser.add_argument("--subject", metavar="NAME", help="the animal that the labels are of")
    parser.add_argument(
        "--json",
        nargs="?",
        const="-",
        metavar="PATH",
        help="write JSON, in place of the table if no PATH",
    )
    add_settings(parser)


def main(options: argparse.Namespace) -> None:
    from offline_replay.scoring.matching import Comparison
    from offline_replay.scoring.measures import measure
    from offline_replay.scoring.runs import compare_outcome, labels_for
    from spikewave.cli.detection import outcome_of
    from spikewave.cli.score_tables import errors_by_time, measures_table, write_scores
    from stream.output import check_output

    if options.json not in (None, "-"):
        check_output(options.json, [".json"], [*options.files, options.calibration])
    scores = []
    by_detector: dict[str, Comparison] = {}
    for file, labels in zip(options.files, labels_for(options.files, options.labels), strict=True):
        found = compare_outcome(outcome_of(file, options), labels, options.target, options.subject)
        for key, comparison in found.items():
            scores.append(measure(comparison, " ".join([Path(file).name, *key * (len(found) > 1)])))
            by_detector[key[1]] = by_detector.get(key[1], Comparison()) + comparison
    pooled = []
    if len(options.files) > 1:
        pooled = [measure(total, f"all, {detector}") for detector, total in by_detector.items()]
    if options.json:
        write_scores(options.json, scores, pooled)
    if options.json != "-":
        print("\n".join([*measures_table(scores + pooled), *errors_by_time(scores)]))
