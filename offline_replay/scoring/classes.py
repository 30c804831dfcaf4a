"""Second-by-second scoring of classes, and the ROC curve, as Bergstrom and others did them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.episodes import Outcome
from offline_replay.figures import BLUE, GREEN, GREY, ORANGE, new_figure
from offline_replay.scoring.grid import coverage
from offline_replay.scoring.runs import of_animals, subject_named
from offline_replay.spans import IGNORE, TARGETS, Label

CLASSES = ("normal", "abnormal", "spike", "seizure")
"""Where two share a second, the later one counts."""
ROC_FACTORS = tuple(np.arange(0.5, 10.25, 0.5).tolist())

Matrix = NDArray[np.int64]
"""Seconds, by labelled class and by called class."""


def class_matrix(outcome: Outcome, labels: Sequence[Label], subject: str | None = None) -> Matrix:
    """Count the seconds of `line-length`. A second belongs to any event that reaches into it."""
    subject = subject_named(outcome, subject)
    labels = of_animals(labels, [subject] if subject else outcome.subjects, outcome.subjects)
    called = [
        Label(episode.last.start_s, episode.end_s, episode.last.kind)
        for episode in outcome.episodes
        if episode.confirmed
        and episode.last.detector == "line-length"
        and subject in (None, episode.last.subject)
    ]
    skipped = [*outcome.gaps, *((x.start_s, x.end_s) for x in labels if x.label == IGNORE)]
    layers = [*_by_class(labels), *_by_class(called), list(map(_seconds, skipped))]
    seconds, (*covered, is_skipped) = coverage(0, math.ceil(outcome.duration_s), layers)
    truth, found = (np.reshape(covered, (2, 3, -1)) * np.arange(1, 4)[:, None]).max(axis=1)
    counts = np.bincount(4 * truth + found, seconds * ~is_skipped, minlength=16)
    return counts.astype(np.int64).reshape(4, 4)


def _seconds(span: tuple[float, float]) -> tuple[float, float]:
    return float(int(span[0])), float(max(int(span[0]) + 1, math.ceil(span[1])))


def _by_class(spans: Sequence[Label]) -> list[list[tuple[float, float]]]:
    """Return the seconds of each class above normal."""
    named = [("seizure" if x.label in TARGETS else x.label, (x.start_s, x.end_s)) for x in spans]
    return [[_seconds(span) for name, span in named if name == own] for own in CLASSES[1:]]


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def binary_measures(matrix: Matrix, least_class: int) -> dict[str, float | None]:
    """Return the measures of telling the classes from `least_class` up from those below it."""
    k = least_class
    hit, missed = matrix[k:, k:].sum(), matrix[k:, :k].sum()
    false, quiet = matrix[:k, k:].sum(), matrix[:k, :k].sum()
    return {
        "accuracy": _ratio(hit + quiet, matrix.sum()),
        "precision": _ratio(hit, hit + false),
        "recall": _ratio(hit, hit + missed),
        "f": _ratio(2 * hit, 2 * hit + false + missed),
    }


def class_scores(matrix: Matrix) -> dict[str, Any]:
    """Return the matrix with its measures, as plain values."""
    return {
        "classes": list(CLASSES),
        "seconds": matrix.tolist(),
        "all events": binary_measures(matrix, 1),
        "spikes and seizures": binary_measures(matrix, 2),
        "seizures": binary_measures(matrix, 3),
    }


def roc_curves(matrices: Mapping[float, Matrix]) -> dict[str, Any]:
    """Return, for all events and each labelled class, how its seconds are told from normal ones.

    `matrices` has one for each threshold factor.
    """
    curves = {}
    for name, rows in {"all events": [1, 2, 3], **{CLASSES[k]: [k] for k in (3, 2, 1)}}.items():
        false = [_ratio(m[0, 1:].sum(), m[0].sum()) for m in matrices.values()]
        true = [_ratio(m[rows, 1:].sum(), m[rows].sum()) for m in matrices.values()]
        if None not in false + true:
            x, y = np.transpose(sorted([(0.0, 0.0), *zip(false, true, strict=True), (1.0, 1.0)]))
            area = float(np.diff(x) @ (y[1:] + y[:-1]) / 2)
            curves[name] = {"auc": area, "false_positive_rate": false, "true_positive_rate": true}
    measures = [binary_measures(matrix, 1) for matrix in matrices.values()]
    return {"threshold_factors": list(matrices), "curves": curves, "measures": measures}


def plot_roc(roc: Mapping[str, Any]) -> Any:
    """Draw the curves of `roc_curves`, and the measures against the threshold."""
    figure = new_figure(10, 4.5)
    left, right = figure.subplots(1, 2)
    styles = list(zip((BLUE, ORANGE, GREEN, GREY), "osd^", strict=True))
    for (name, curve), (colour, marker) in zip(roc["curves"].items(), styles, strict=False):
        rates = curve["false_positive_rate"], curve["true_positive_rate"]
        left.plot(
            *rates, color=colour, marker=marker, ms=3, label=f"{name}, AUC {curve['auc']:.3f}"
        )
    left.plot((0, 1), (0, 1), "k:", lw=0.8, label="chance")
    left.set(xlabel="False positive rate", ylabel="True positive rate")
    for name, (colour, marker) in zip(roc["measures"][0], styles, strict=True):
        values = np.array([each[name] for each in roc["measures"]], np.float64)
        right.plot(roc["threshold_factors"], values, color=colour, marker=marker, ms=3, label=name)
    right.set(xlabel="Threshold factor", ylabel="All events, second by second", ylim=(0, 1.02))
    for axes in (left, right):
        axes.legend()
    return figure
