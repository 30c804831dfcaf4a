"""Score event logs or recordings against labels."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spikewave.cli.options import add_labels, add_offline, add_reading, add_settings

if TYPE_CHECKING:
    from offline_replay.plan import Plan
    from offline_replay.spans import Label


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="an event log, or a recording to replay")
    add_labels(parser, several=True)
    add("--subject", metavar="NAME", help="the animal that the labels are of")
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
    from offline_replay.figures import check_figure
    from offline_replay.scoring.classes import class_matrix, class_scores
    from offline_replay.scoring.matching import Comparison
    from offline_replay.scoring.measures import measure
    from offline_replay.scoring.runs import compare_outcome
    from spikewave.cli import score_tables
    from spikewave.cli.engines import labels_from, outcome_of, plan_from
    from stream.errors import notices_once
    from stream.output import check_output

    if options.json not in (None, "-"):
        check_output(options.json, [".json"], [*options.files, options.calibration])
    if options.roc:
        check_figure(options.roc)
    plan = plan_from(options)
    scores, matrices = [], []
    by_detector: dict[str, Comparison] = {}
    with notices_once():
        labels = labels_from(options, plan)
        extra = {} if options.roc is None else {"roc": _roc(options, plan, labels)}
        for file, own in zip(options.files, labels, strict=True):
            outcome = outcome_of(file, plan)
            found = compare_outcome(outcome, own, options.target, options.subject)
            for key, comparison in found.items():
                name = " ".join([Path(file).name, *key * (len(found) > 1)])
                scores.append(measure(comparison, name))
                by_detector[key[1]] = by_detector.get(key[1], Comparison()) + comparison
            if "line-length" in outcome.detectors:
                matrices.append(class_matrix(outcome, own, options.subject))
    if matrices:
        extra["classes"] = class_scores(sum(matrices[1:], matrices[0]))
    pooled = []
    if len(options.files) > 1:
        pooled = [measure(total, f"all, {detector}") for detector, total in by_detector.items()]
    if options.json:
        score_tables.write_scores(options.json, scores, pooled, extra)
    if options.json != "-":
        tables = [*score_tables.measures_table(scores + pooled), *score_tables.class_tables(extra)]
        print("\n".join([*tables, *score_tables.errors_by_time(scores)]))


def _roc(options: argparse.Namespace, plan: "Plan", labels: "list[list[Label]]") -> dict[str, Any]:
    from offline_replay.figures import save_figure
    from offline_replay.scoring.classes import ROC_FACTORS, class_matrix, plot_roc, roc_curves
    from online.event_log import is_event_log
    from spikewave.cli.engines import outcome_of
    from stream.errors import InputError

    if "line-length" not in plan.settings.detectors or any(map(is_event_log, options.files)):
        raise InputError(
            "--roc replays recordings with line-length. Give those, and --detector line-length."
        )
    matrices = {}
    for factor in ROC_FACTORS:
        swept = plan.settings.changed(
            detectors=["line-length"], line_length={"threshold_factor": factor}
        )
        first, *others = (
            class_matrix(
                outcome_of(file, replace(plan, settings=swept, changes=None)),
                spans,
                options.subject,
            )
            for file, spans in zip(options.files, labels, strict=True)
        )
        matrices[factor] = sum(others, first)
    roc = roc_curves(matrices)
    if options.roc:
        save_figure(plot_roc(roc), options.roc)
    return roc
