"""Scoring event logs and recordings, by their names."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from offline_replay.analysis import analysed, timebase_of
from offline_replay.analysis.corrections import with_unreviewed
from offline_replay.episodes import gather
from offline_replay.figures import check_figure, save_figure
from offline_replay.labels import ReviewLabels, label_files, read_timed
from offline_replay.run_config import RunConfig
from offline_replay.scoring.classes import (
    ROC_FACTORS,
    class_matrix,
    class_scores,
    plot_roc,
    roc_curves,
)
from offline_replay.scoring.matching import Comparison
from offline_replay.scoring.measures import measure
from offline_replay.scoring.runs import compare_outcome
from offline_replay.scoring.tables import ScoreReport
from offline_replay.spans import Label
from online.outputs.event_log import is_event_log
from stream.errors import InputError, notices_once
from stream.text import StrPath


def read_labels_for(
    files: Sequence[StrPath], config: RunConfig, labels: Sequence[StrPath] | None = None
) -> list[list[Label]]:
    """Read the labels of each of some files.

    Parameters
    ----------
    files
        Recordings or event logs.
    config
        How the recordings are read, where the labels' times need that.
    labels
        A file for each, or "none" for one without discharges. By default, `NAME.labels.csv`,
        or else `NAME.review.csv`. Episodes that a review does not judge become `ignore`.
    """
    found = []
    for file, path in zip(files, label_files(files, labels), strict=True):
        own = [] if path is None else read_timed(path, partial(timebase_of, file, config))
        if isinstance(own, ReviewLabels):
            own = with_unreviewed(own, gather(analysed(file, config)))
        found.append(own)
    return found


def score_files(
    files: Sequence[StrPath],
    config: RunConfig,
    labels: Sequence[StrPath] | None = None,
    *,
    targets: Collection[str] | None = None,
    subject: str | None = None,
    roc: bool | StrPath = False,
    progress: Callable[[float], None] = lambda share: None,
) -> ScoreReport:
    """Score event logs or recordings against their labels, each alone and all together.

    Parameters
    ----------
    files, config, labels
        As for `read_labels_for`. Recordings are replayed with `config`.
    targets, subject
        As for `score`.
    roc
        Sweep line-length's threshold too. A file name draws the curves there.
    progress
        Called with the share of the present file that has been replayed.
    """
    if not isinstance(roc, bool):
        check_figure(roc)
    scores, matrices, extra = [], [], dict[str, Any]()
    by_detector: dict[str, Comparison] = {}
    with notices_once():
        labelled = list(zip(files, read_labels_for(files, config, labels), strict=True))
        if roc:
            extra["roc"] = _roc(labelled, config, subject, progress)
        if not isinstance(roc, bool):
            save_figure(plot_roc(extra["roc"]), roc)
        for file, spans in labelled:
            outcome = gather(config.events(file, progress))
            found = compare_outcome(outcome, spans, targets, subject)
            for key, comparison in found.items():
                name = " ".join([Path(file).name, *key * (len(found) > 1)])
                scores.append(measure(comparison, name))
                by_detector[key[1]] = by_detector.get(key[1], Comparison()) + comparison
            if "line-length" in outcome.detectors:
                matrices.append(class_matrix(outcome, spans, subject))
    if matrices:
        extra["classes"] = class_scores(sum(matrices[1:], matrices[0]))
    pooled = [measure(total, f"all, {by}") for by, total in by_detector.items() if len(files) > 1]
    return ScoreReport(scores, pooled, extra)


def _roc(
    labelled: Sequence[tuple[StrPath, list[Label]]],
    config: RunConfig,
    subject: str | None,
    progress: Callable[[float], None],
) -> dict[str, Any]:
    if "line-length" not in config.settings.detectors or any(is_event_log(f) for f, _ in labelled):
        raise InputError(
            "--roc replays recordings with line-length. Give those, and --detector line-length."
        )
    matrices = {}
    for factor in ROC_FACTORS:
        settings = config.settings.changed(
            detectors=["line-length"], line_length={"threshold_factor": factor}
        )
        swept = replace(config, settings=settings, changes=None)
        first, *others = (
            class_matrix(gather(swept.events(file, progress)), spans, subject)
            for file, spans in labelled
        )
        matrices[factor] = sum(others, first)
    return roc_curves(matrices)
